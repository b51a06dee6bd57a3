"""Checks of a fit to a tensor, whose noise is measured on the fit's residual."""

from collections.abc import Iterator

import numpy as np

from sksos.diagnostics.cp_checks import not_unique
from sksos.diagnostics.kinds import Diagnostic, Kind
from sksos.diagnostics.residual_checks import check_residual
from sksos.refine.optimum import Optimum
from sksos.solvers.decomposition.cp_search import CPSearch
from sksos.solvers.decomposition.residual_tests import count_significant, has_peak
from sksos.solvers.decomposition.tensor_rank import significant_rank
from sksos.solvers.options import SolverOptions
from sksos.solvers.tensor_fit import TensorFit
from sksos.tensors.factors import Factors
from sksos.tensors.incomplete import IncompleteTensor, without_diagonals
from sksos.tensors.symmetric import SymmetricTensor

ZERO_TENSOR = Diagnostic(
    Kind.ZERO_INPUT,
    "The symmetric part of X is zero. All weights are zero and the components are arbitrary.",
)


def check_tensor_fit(
    tensor: SymmetricTensor, fit: TensorFit, rank: int | None, options: SolverOptions
) -> Iterator[Diagnostic]:
    """Check the residual of a least-squares decomposition."""
    if fit.optimum is None:
        return
    target, optimum = tensor.packed(), fit.optimum
    if rank is None and (off_diagonal := without_diagonals(target)):
        # The rank was chosen without the zeros on the diagonals, which have their own check.
        target = off_diagonal
        optimum = CPSearch(target, "auto", options.silent()).polished(optimum)
    yield from check_residual(CPSearch(target, "auto", options), optimum, rank)


def check_observed_entries(
    tensor: IncompleteTensor, count: int, rank: int | None
) -> Iterator[Diagnostic]:
    """Report too few observed entries for the unknowns of a feature, or for all unknowns."""
    seldom = np.flatnonzero(tensor.observations() < count).tolist()
    if seldom:
        yield Diagnostic(
            Kind.UNOBSERVED_FEATURES,
            f"The features {seldom} are never observed, or too seldom for {count} components, "
            "so their entries in components_ are arbitrary. Drop those features.",
        )
    if tensor.n_entries <= max(count, rank or 0) * tensor.dim:
        yield not_unique(count)


def check_spikes(
    tensor: SymmetricTensor, fit: TensorFit, options: SolverOptions
) -> Iterator[Diagnostic]:
    """Report spikes that are no larger than the best fit to noise like the residual."""
    if fit.error <= options.exact_error:
        return
    search = CPSearch(tensor, "auto", options.silent())
    count, optimum = len(fit.weights), _optimum(tensor, fit)
    if _can_estimate_noise(tensor, count):
        n_significant = significant_rank(search, optimum)
    else:  # only whether there is any spike at all
        n_significant = count if count_significant(tensor, optimum, fit.weights**2) else 0
    if n_significant == 0:
        yield Diagnostic(
            Kind.NO_SIGNAL,
            "No spike stands out: the best rank-one component is no larger than noise alone "
            "would give. A weak spike may need more starts, such as n_init=2000, and several "
            'alike need n_components="auto". sksos.detection.significance gives a p-value.',
        )
    elif n_significant < count:
        yield _spare_components(n_significant, count)


def check_components(
    tensor: SymmetricTensor, fit: TensorFit, rank: int | None, options: SolverOptions
) -> Iterator[Diagnostic]:
    """Report components of a decomposition that only fit noise."""
    optimum, count = _optimum(tensor, fit), len(fit.weights)
    search = CPSearch(tensor.packed(gather=True), "auto", options.silent())
    # An automatic rank has tested all components but the first, which it always returns.
    is_tested = rank is None and (count > 1 or search.is_tiny)
    if is_tested or search.is_exact(optimum) or not fit.converged:
        return
    if not _can_estimate_noise(tensor, count):
        return
    n_significant = significant_rank(search, optimum)
    if n_significant == count:
        return
    # With too low a rank the residual holds further components, and says nothing of the noise.
    if has_peak(search.target, optimum, options):
        return
    if n_significant:
        yield _spare_components(n_significant, count)
        return
    yield Diagnostic(
        Kind.NO_SIGNAL,
        "No component is larger than the best fit to noise of the residual's size, so the "
        "result may be arbitrary. If X has many components of similar weight, pass a higher "
        f"rank, up to n_components={tensor.max_rank}. For one weak "
        "component, use SpikedTensorPCA.",
    )


def _can_estimate_noise(tensor: SymmetricTensor, count: int) -> bool:
    """Tell whether more degrees of freedom are left than one component would absorb."""
    return tensor.degrees_of_freedom(count) >= tensor.noise_threshold**2


def _optimum(tensor: SymmetricTensor, fit: TensorFit) -> Optimum:
    factors = Factors.of(fit.weights, fit.components, tensor.order)
    return Optimum(factors, fit.error, fit.n_iter, fit.converged)


def _spare_components(n_significant: int, count: int) -> Diagnostic:
    return Diagnostic(
        Kind.SPARE_COMPONENTS,
        f"Only {n_significant} of the {count} components can be told from the noise of X. The "
        f"others fit that noise; to drop them, pass n_components={n_significant}. If X should "
        "have more, some are too weak, or lie in a plane with others and are not unique.",
    )
