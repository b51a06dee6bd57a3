"""Exact decompositions: fits are proposed, and one is accepted only if its error is rounding.

No statistics enter. The proposals come from linear algebra:

- Jennrich's algorithm finds up to d linearly independent components, of a tensor or a stack.
- At order 4 the flattening shows higher ranks, and the subspace power method their components.
  Where that is not exact, least squares is tried at the flattening's rank.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sksos.refine.optimum import Optimum
from sksos.solvers.decomposition.cp_search import CPSearch
from sksos.solvers.decomposition.pruning import contributions, prune
from sksos.solvers.decomposition.uniqueness import angular_error
from sksos.tensors.factors import Factors
from sksos.tensors.target import Target

# A proposal with a larger relative error than this is not worth a polish.
CLOSE_START_ERROR = 1e-2
# From there, Gauss–Newton steps reach an exact fit well within this many iterations.
MAX_POLISH_ITER = 40
# At order 3 and up to this dimension, a fit with as many parameters as entries can be unique.
MAX_SATURATED_DIM = 4


def exact_fit(search: CPSearch) -> Optimum | None:
    """Return the first proposal that is exact once it is polished, or else None."""
    max_iter = min(search.options.max_iter, MAX_POLISH_ITER)
    short_search = type(search)(
        search.target, search.init, replace(search.options, max_iter=max_iter)
    )
    for start in _proposals(search):
        if start and _is_worth_polishing(start, search.target):
            fit = short_search.polish(start)
            if search.is_exact(fit):
                return fit
    return None


def _is_worth_polishing(start: Factors, target: Target) -> bool:
    """Tell whether a proposal has a small error, and no components that only fit noise.

    Faint noise gives the unfolding full rank, so that Jennrich's algorithm returns d
    components. Those that fit the noise each explain less than the norm of the residual.
    """
    error = target.error(start)
    if error >= CLOSE_START_ERROR:
        return False
    has_full_rank = target.is_complete and len(start) == target.dim
    return not has_full_rank or contributions(start, target).min() >= error * target.norm


def _proposals(search: CPSearch) -> Iterator[Factors | None]:
    proposer = search.proposer
    yield proposer.jennrich_start(None)
    yield proposer.algebraic_start(None)
    if rank := proposer.algebraic_rank():
        yield search.fit(rank).factors


def saturated_fit(search: CPSearch) -> Optimum | None:
    """Return the exact fit with as many parameters as entries, where that is unique."""
    target = search.target
    is_saturated = search.max_rank * target.n_parameters == target.n_entries
    if not (is_saturated and target.order == 3 and target.dim <= MAX_SATURATED_DIM):
        return None
    fit = search.fit(search.max_rank)
    return fit if search.is_exact(fit) else None


def fewest_exact(search: CPSearch, fit: Optimum) -> Optimum:
    """While an exact fit is not unique, search for an exact one with a component less.

    Several components in a subspace, or two that differ only in missing entries, can share the
    work of fewer in such a way that none can simply be dropped. The test is left out for
    stacks, and for large complete tensors, where it is costly and the rounds of the search
    merge such components.
    """
    target = search.target
    if target.eliminates_weights or (target.is_complete and not search.is_small):
        return fit
    while fit.rank > 1 and angular_error(target, fit, search.options) == np.inf:
        fewer = search.fit(fit.rank - 1, prune(fit.factors, fit.rank - 1, target))
        if not search.is_exact(fewer):
            break
        fit = fewer
    return fit
