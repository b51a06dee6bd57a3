"""Starts for the least-squares search: algebraic, spectral and random.

A `Proposer` supplies the first factors of a search, and the further ones that each round adds
where the residual is largest. There is one for tensors and one for stacks of matrices.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import singledispatch

import numpy as np

from sksos._types import Array
from sksos.arrays.vectors import DISTINCT, distinct_by_value, unit_rows
from sksos.refine.agj import POWER_STEPS, power_ascent
from sksos.solvers.decomposition.jennrich import common_eigenvectors
from sksos.solvers.decomposition.paper_decomposition import add_by_attempts
from sksos.solvers.decomposition.subspace_power import (
    flattening_rank,
    subspace_components,
    subspace_limit,
)
from sksos.solvers.options import SolverOptions
from sksos.solvers.tensor_fit import weighted_factors
from sksos.solvers.tensor_pca.multistart import best_rank_one, spectral_starts
from sksos.tensors.factors import Factors
from sksos.tensors.matrix_stack import MatrixStack
from sksos.tensors.symmetric import SymmetricTensor
from sksos.tensors.target import Target

# Random factors start at this fraction of a typical weight, and grow toward the tensor.
RANDOM_WEIGHT = 0.125
# Starts for each local maximum that is wanted, and beyond those, since many starts meet.
STARTS_PER_MAXIMUM = 2
EXTRA_STARTS = 8
# Power steps from each start, and the length of a step that ends them early. Least squares
# follows, so a rough maximum will do.
ASCENT_STEPS = 12
ASCENT_TOL = 1e-2
# An eigenvalue of a Gram matrix below this many eps of the largest is rounding error.
GRAM_ROUNDING = 100
# Neighbouring eigenvalues of the Gram matrix with a larger ratio than this have a gap.
# Homoscedastic noise gives no such ratio.
SPECTRAL_GAP = 2
# A gap counts in full if this fraction of the eigenvalues lies below it. With fewer, its
# logarithm counts in proportion, since the last few have gaps under uneven noise too.
FRACTION_BELOW_GAP = 1 / 3


class Proposer(ABC):
    """New factors for one target."""

    @abstractmethod
    def algebraic_start(self, count: int | None) -> Factors | None:
        """Return a start that is exact if the target is, where linear algebra gives one."""

    def jennrich_start(self, count: int | None) -> Factors | None:
        """Return `count` linearly independent factors, or as many as the target spans."""
        return None

    def gap_start(self) -> Factors | None:
        """Return Jennrich's factors for the eigenvalues above the Gram matrix's widest gap."""
        return None

    def algebraic_rank(self) -> int | None:
        """Return the rank that an exact target would have, where linear algebra shows it."""
        return None

    @abstractmethod
    def start(self, count: int) -> Factors:
        """Return `count` factors, different at each call."""

    @abstractmethod
    def local_maxima(self, factors: Factors, count: int) -> Factors:
        """Return from one to `count` factors: the best distinct fits to the residual."""

    def extend(self, factors: Factors, total: int) -> Factors:
        """Append factors that fit the residual until there are `total`."""
        while len(factors) < total:
            factors += self.local_maxima(factors, total - len(factors))
        return factors


@dataclass(frozen=True)
class TensorProposer(Proposer):
    """New factors for one tensor, by the method that `init` names.

    "spectral" uses the paper's attempts throughout, and "random" uses nothing from the paper.
    "auto" ascends from the starts of tensor PCA, and at order 4 tries the flattening first.
    """

    tensor: SymmetricTensor
    init: str
    options: SolverOptions

    def jennrich_start(self, count: int | None) -> Factors | None:
        tensor = self.tensor
        if not self._uses_jennrich or (count or 0) > tensor.dim:
            return None
        eigenvalues, eigenvectors = np.linalg.eigh(tensor.gram())
        span_dim = _span_dimension(eigenvalues, tensor, self.options)
        basis = eigenvectors.T[-min(count or span_dim, span_dim) :]
        probes = self.options.rng.standard_normal((2, len(basis))) @ basis
        contractions = (basis @ tensor.contract(probe) @ basis.T for probe in probes)
        return weighted_factors(tensor, common_eigenvectors(*contractions) @ basis)

    def gap_start(self) -> Factors | None:
        if not self._uses_jennrich:
            return None
        tensor = self.tensor
        eigenvalues = np.linalg.eigvalsh(tensor.gram())[::-1]
        eigenvalues = eigenvalues.clip(min=tensor.eps * eigenvalues[0])
        fractions_below = np.arange(tensor.dim - 1, 0, -1) / tensor.dim
        discounts = np.minimum(fractions_below / FRACTION_BELOW_GAP, 1)
        gaps = (eigenvalues[:-1] / eigenvalues[1:]) ** discounts
        if gaps.max(initial=0) <= SPECTRAL_GAP:
            return None
        return self.jennrich_start(int(gaps.argmax()) + 1)

    @property
    def _uses_jennrich(self) -> bool:
        return self.init == "auto" and self.tensor.in_memory

    def algebraic_start(self, count: int | None) -> Factors | None:
        """At order 4, return the answer of the subspace power method, if it has one."""
        tensor = self.tensor
        if not self._uses_flattening:
            return None
        if count is not None and count > subspace_limit(tensor.dim):
            return None
        return subspace_components(tensor, count, self.options) or None

    def algebraic_rank(self) -> int | None:
        """At order 4 the flattening shows ranks a little too high for `algebraic_start`."""
        if not self._uses_flattening:
            return None
        return flattening_rank(self.tensor, self.options.exact_error)

    @property
    def _uses_flattening(self) -> bool:
        return self.init != "random" and self.tensor.order == 4 and self.tensor.in_memory

    def start(self, count: int) -> Factors:
        tensor = self.tensor
        if self.init == "spectral" or (self.init == "auto" and _are_few(count, tensor)):
            return self.extend(tensor.no_factors(), count)
        vectors = unit_rows(self._starts(tensor, count))
        signs = np.where(tensor.values(vectors) < 0, -1, 1)
        weight = RANDOM_WEIGHT * tensor.norm / count**0.5
        return Factors.of(signs * weight, vectors, tensor.order)

    def extend(self, factors: Factors, total: int) -> Factors:
        if self.init == "spectral" and (count := total - len(factors)) > 0:
            factors = add_spectral(self.tensor, factors, count, POWER_STEPS, self.options)
        return super().extend(factors, total)

    def local_maxima(self, factors: Factors, count: int) -> Factors:
        residual = self.tensor - factors
        if self.options.n_init:
            return best_rank_one(residual, self.options.n_init, self.options)
        values, vectors = _distinct_maxima(residual, self._starts(residual, _n_starts(count)))
        # A term that lies in heavily weighted entries needs less weight to fit them.
        weights = values / np.maximum(self.tensor.term_squares(vectors), 1)
        return Factors.of(weights, vectors, residual.order)[:count]

    def _starts(self, residual: SymmetricTensor, count: int) -> Array:
        if self.init == "random":
            return self.options.rng.standard_normal((count, residual.dim))
        return spectral_starts(residual, count, self.options.rng)


@dataclass(frozen=True)
class StackProposer(Proposer):
    """New directions for a stack of matrices."""

    stack: MatrixStack
    options: SolverOptions

    def algebraic_start(self, count: int | None) -> Factors | None:
        """Diagonalise two random combinations of the matrices, by Jennrich's algorithm.

        That needs linearly independent components. With no `count`, the ranks of the
        unfoldings give it.
        """
        stack = self.stack
        n_slices = len(stack.slices)
        flat = stack.slices.reshape(n_slices, -1)
        n_independent = int(np.linalg.matrix_rank(flat @ flat.T, hermitian=True))
        if len(stack.nuisance):  # the diagonals are unknown, and must be filled in first
            count = count or n_independent
            if count >= min(stack.dim, n_slices):
                return None
            stack = stack.completed(count)

        eigenvalues, axes = np.linalg.eigh(stack.gram())
        span_dim = _span_dimension(eigenvalues, stack, self.options)
        count = count or span_dim
        if count > span_dim:
            return None
        basis = axes.T[-count:]
        if n_independent == 1:  # multiples of one matrix, which its eigenvectors diagonalise
            return Factors.along(basis)
        pencil = np.tensordot(self.options.rng.standard_normal((2, n_slices)), stack.slices, 1)
        first, second = basis @ pencil @ basis.T
        return Factors.along(common_eigenvectors(first, second) @ basis)

    def start(self, count: int) -> Factors:
        if _are_few(count, self.stack):
            return self.extend(self.stack.no_factors(), count)
        return Factors.along(self.options.rng.standard_normal((count, self.stack.dim)))

    def local_maxima(self, factors: Factors, count: int) -> Factors:
        starts = self.options.rng.standard_normal((_n_starts(count), self.stack.dim))
        _, vectors = _distinct_maxima(self.stack.minus(factors), starts)
        return Factors.along(vectors[:count])


@singledispatch
def proposer_for(target: Target, init: str, options: SolverOptions) -> Proposer:
    """Return the proposer that suits the type of the target."""
    raise TypeError(f"No starts are defined for {type(target).__name__}.")


@proposer_for.register
def _for_tensor(target: SymmetricTensor, init: str, options: SolverOptions) -> Proposer:
    return TensorProposer(target, init, options)


@proposer_for.register
def _for_stack(target: MatrixStack, init: str, options: SolverOptions) -> Proposer:
    return StackProposer(target, options)


def add_spectral(
    tensor: SymmetricTensor,
    factors: Factors,
    count: int,
    power_steps: int,
    options: SolverOptions,
) -> Factors:
    """Append up to `count` factors by the spectral method for the tensor's order."""
    if tensor.order == 3:
        return add_by_attempts(tensor, factors, count, power_steps, options)
    return factors + subspace_components(tensor - factors, count, options)


def _span_dimension(eigenvalues: Array, target: Target, options: SolverOptions) -> int:
    """Return the rank of the unfolding, from its Gram matrix's eigenvalues in rising order."""
    floor = max(options.exact_error**2, GRAM_ROUNDING * target.eps) * eigenvalues[-1]
    return int(np.count_nonzero(eigenvalues > floor))


def _are_few(count: int, target: Target) -> bool:
    """Tell whether so few random vectors would miss the components, unless they ascend first.

    From half the dimension on, they cover enough of the space for least squares to take over.
    """
    return 2 * count < target.dim


def _n_starts(n_maxima: int) -> int:
    return STARTS_PER_MAXIMUM * n_maxima + EXTRA_STARTS


def _distinct_maxima(residual: Target, starts: Array) -> tuple[Array, Array]:
    """Ascend from the starts; return the distinct values and vectors, the largest first."""
    values, vectors = power_ascent(residual.as_float32(), starts, ASCENT_STEPS, ASCENT_TOL)
    distinct = distinct_by_value(vectors, np.abs(values), DISTINCT)
    return values[distinct], vectors[distinct]
