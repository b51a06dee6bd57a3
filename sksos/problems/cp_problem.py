"""Problems whose answer is a symmetric CP decomposition ``T ≈ Σ w a⊗…⊗a``.

A tensor, a tensor with missing entries and the moment of samples differ in how the noise is
measured, and so in how the rank is chosen. Each has a subclass of `CPProblem`.
"""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from sksos._types import Array
from sksos.arrays.whitening import Whitening
from sksos.refine.optimum import RankRecord
from sksos.solvers.decomposition.agj_search import decompose_by_paper
from sksos.solvers.options import Refine, SolverOptions
from sksos.solvers.tensor_fit import TensorFit, fit_weights, weighted_factors
from sksos.solvers.tensor_pca.deflation import find_spikes
from sksos.tensors.factors import Factors
from sksos.tensors.symmetric import SymmetricTensor


class CPProblem(ABC):
    """A symmetric tensor, and the map from the caller's coordinates to the tensor's."""

    tensor: SymmetricTensor
    whitening: Whitening

    @abstractmethod
    def is_zero(self) -> bool:
        """Tell whether the tensor is only rounding error."""

    @abstractmethod
    def fit_least_squares(
        self, rank: int | None, init: str, start: Factors | None, options: SolverOptions
    ) -> TensorFit:
        """Fit `rank` components jointly, or with None as many as are more than noise."""

    def find_spikes(
        self, count: int, refine: Refine, n_init: int | None, options: SolverOptions
    ) -> TensorFit:
        """Find the `count` strongest spikes, one after the other."""
        return find_spikes(self.tensor, count, refine=refine, n_init=n_init, options=options)

    def find_significant_spikes(self, n_init: int | None, options: SolverOptions) -> TensorFit:
        """Find as many spikes as can be told from noise, and at least one."""
        return self.fit_least_squares(None, "auto", None, replace(options, n_init=n_init))

    def skews(self, components: Array) -> Array:
        """Return the side to which each source is skewed; zero where it is not known."""
        return np.zeros(len(components))


def zero_fit(tensor: SymmetricTensor, rank: int | None) -> TensorFit:
    """Return the fit to a tensor that is zero: coordinate axes with no weight."""
    count, record = (rank, None) if rank else (1, RankRecord("exact", {1: 0.0}))
    axes = np.eye(tensor.dim)[np.arange(count) % tensor.dim]
    return TensorFit(np.zeros(count), axes, error=0.0, record=record)


def tensor_pca(
    problem: CPProblem,
    count: int | None,
    refine: Refine,
    n_init: int | None,
    options: SolverOptions,
) -> TensorFit:
    """Find `count` spikes, or with None as many as can be told from noise."""
    if problem.is_zero():
        return zero_fit(problem.tensor, count)
    if count is not None:
        return problem.find_spikes(count, refine, n_init, options)
    # As in `decompose`, only least squares can choose the number.
    fit = problem.find_significant_spikes(n_init, options)
    if refine is True:
        return fit
    unrefined = problem.find_spikes(len(fit.weights), refine, n_init, options)
    return replace(unrefined, record=fit.record)


def decompose(
    problem: CPProblem,
    rank: int | None,
    init: str | Array,
    refine: Refine,
    options: SolverOptions,
) -> TensorFit:
    """Find the components by least squares, or by the paper's algorithm, as `refine` says.

    `init` names a kind of start, or holds the starting directions, of shape (rank, dim).
    """
    if problem.is_zero():
        return zero_fit(problem.tensor, rank)
    # A tensor on disk is loaded, because the search reads it hundreds of times.
    tensor = problem.tensor.packed(gather=True)
    start = None
    if not isinstance(init, str):
        start, init = weighted_factors(tensor, init), "auto"
    if refine is True:
        return problem.fit_least_squares(rank, init, start, options)

    # The paper's components are approximate, so their residual looks like more components.
    # Least squares therefore chooses the rank.
    rank_fit = None
    if rank is None:
        rank_fit = problem.fit_least_squares(None, "auto", None, options)
        rank = len(rank_fit.weights)
    end = decompose_by_paper(tensor, rank, init, start, bool(refine), options)
    fit = fit_weights(tensor, end.factors.rows, end.n_iter, end.converged)
    if rank_fit is None:
        return fit
    return replace(fit, optimum=rank_fit.optimum, tests=rank_fit.tests, record=rank_fit.record)
