"""The default decomposition of a tensor: joint least squares, by the cheapest route.

For a given rank, three routes are tried in turn. The first two end the fit only if it is
exact, or every component is well above a residual of noise:

1. Jennrich's algorithm in the span of the signal, for ranks up to the dimension.
2. A search in balanced coordinates, if the components are nearly parallel or badly scaled.
3. A search in the caller's coordinates.

The automatic rank is in `tensor_rank`.
"""

from dataclasses import replace

from sksos.refine.optimum import Optimum
from sksos.solvers.decomposition.balanced_fits import balanced_fits, balanced_target
from sksos.solvers.decomposition.cp_search import CPSearch
from sksos.solvers.decomposition.exact_fit import CLOSE_START_ERROR
from sksos.solvers.decomposition.tensor_rank import fit_automatic_rank
from sksos.tensors.factors import Factors


def decompose_jointly(search: CPSearch, rank: int | None, start: Factors | None) -> Optimum:
    """Fit `rank` components, or with None as many as can be told from noise."""
    if rank is None:
        return fit_automatic_rank(search, start)

    def is_answer(fit: Optimum) -> bool:
        return search.is_exact(fit) or (fit.rank == rank and search.needs_no_restart(fit))

    def solve(inner: CPSearch, start: Factors | None) -> Optimum:
        count = min(rank, inner.max_rank)
        return fit_in_place(inner, count, start and start[:count])

    if start is None and (jennrich := search.proposer.jennrich_start(rank)):
        is_close = search.target.error(jennrich) <= CLOSE_START_ERROR
        fit = search.polish(jennrich) if is_close else search.settle(jennrich)
        if is_answer(fit):
            return replace(search.polished(fit), confirmed=True)
    if balanced := balanced_target(search):
        for fit, _, is_exact in balanced_fits(search, balanced, solve, start):
            if is_exact or is_answer(fit):
                return replace(search.polished(fit), confirmed=True)
            start = fit.factors
    return fit_in_place(search, rank, start)


def fit_in_place(search: CPSearch, rank: int, start: Factors | None = None) -> Optimum:
    """Fit in the target's own coordinates, from an algebraic start if there is one."""
    if start is None:
        start = search.proposer.algebraic_start(rank)
        if start and search.target.error(start) < CLOSE_START_ERROR:
            fit = search.polish(start)
            if search.needs_no_restart(fit):
                return replace(fit, confirmed=True)
    return search.fit(rank, start)
