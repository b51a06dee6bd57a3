"""The default decomposition of a tensor: joint least squares, in balanced coordinates."""

from dataclasses import replace

import numpy as np

from sksos.refine import Descent
from sksos.refine.least_squares import least_squares
from sksos.solvers.decomposition.growth import fit_automatic_rank
from sksos.solvers.decomposition.pruning import common_eigenvectors
from sksos.solvers.decomposition.rank import ResidualCriterion
from sksos.solvers.decomposition.search import COARSE_GOAL, FINE_GOAL, Search
from sksos.solvers.decomposition.verdict import fades_into_residual, leaves_structure
from sksos.solvers.run import Doubt, Run, weigh
from sksos.tensors.balancing import Balanced, balance
from sksos.tensors.base import SymmetricTensor
from sksos.tensors.factors import Factors, unit_rows

# A given rank that leaves more than this error is taken as a deliberate approximation.
APPROXIMATION = 5e-3
# A spectral start with a smaller error is worth polishing before any search.
ROUGHLY_EXACT = 0.02
# Balancing makes noise uneven, so that a fit to it explains up to this many times as much.
UNEVEN_NOISE = 2.5
# Where the loss is very ill conditioned, a long descent wanders in its rounding errors.
SHORT_DESCENTS = (1, 1, 1, 3, 10, 30, 100)


def decompose_jointly(
    tensor: SymmetricTensor, rank: int | None, source: str, start: Factors | None, run: Run
) -> Descent:
    """Fit `rank` factors, or as many as stand above the noise; doubt what is left."""
    search = Search(tensor, source, run)
    end = _by_fastest_route(search, rank, source, start)
    if search.is_exact(end):
        return end
    if end.converged and search.in_doubt(end):
        run.doubt(Doubt.LOCAL_MINIMUM)
    elif (rank is None and fades_into_residual(search, end)) or (
        (rank is None or end.error < APPROXIMATION) and leaves_structure(search, end)
    ):
        run.doubt(Doubt.UNLIKE_NOISE, error=end.error)
    return end


def _by_fastest_route(
    search: Search, rank: int | None, source: str, start: Factors | None
) -> Descent:
    """Solve directly if that is exact; else search, in balanced coordinates if those differ."""
    if start is None and source == "auto" and (end := _undercomplete(search, rank)):
        return end
    if balanced := balance(search.tensor, search.run.exact):
        end, final = _through_balancing(search, balanced, rank, source, start)
        if final:
            return end
        start = end.factors
    return _search_in_place(search, rank, start)


def _through_balancing(
    search: Search, balanced: Balanced, rank: int | None, source: str, start: Factors | None
) -> tuple[Descent, bool]:
    """Fit the balanced tensor and carry the fit back; tell also whether it is final.

    It is if only rounding is left. Noise is amplified unevenly, so it is fitted wrongly.
    """
    tensor, run = search.tensor, search.run
    rounding = np.clip(
        run.rounding * balanced.amplification, run.exact, max(run.exact, COARSE_GOAL)
    )
    inside = Search(balanced.tensor, source, replace(run, exact=float(rounding)))
    count = rank and min(rank, inside.max_rank)
    start = None if start is None else balanced.forth(start)[:count]
    rough = _search_in_place(inside, count, start, UNEVEN_NOISE)
    back = balanced.back(rough.factors)
    if balanced.tensor.dim < tensor.dim or rough.error > max(rounding, FINE_GOAL):
        end = search.polish(back)
        return end, search.is_exact(end)

    end = Descent(back, tensor.error(back), rough.n_iter, True)
    for n_steps in SHORT_DESCENTS:
        if search.is_exact(end):
            break
        trial = least_squares(tensor, end.factors, max_iter=n_steps, tol=run.tol).factors
        if (error := tensor.error(trial)) < end.error:
            end = replace(end, factors=trial, error=error)
    return end, True


def _search_in_place(
    search: Search, rank: int | None, start: Factors | None, margin: float = 1.0
) -> Descent:
    """Fit in the coordinates of the search."""
    if start is None and (start := search.proposer.informed(rank)):
        close = search.tensor.error(start) < ROUGHLY_EXACT
        if close and search.is_exact(end := search.polish(start)):
            return end
    if rank:
        return search.fit(rank, start)
    return fit_automatic_rank(search, ResidualCriterion(search.tensor, margin), start)


def _undercomplete(search: Search, rank: int | None) -> Descent | None:
    """Solve directly if the tensor lies in a subspace with one component per dimension."""
    tensor, run = search.tensor, search.run
    g, h = unit_rows(run.rng.standard_normal((2, tensor.dim)))
    values, vectors = np.linalg.eigh(tensor.contract(g))
    present = np.abs(values) > run.exact * tensor.norm
    if not 0 < present.sum() <= min(rank or ResidualCriterion(tensor).limit, tensor.dim - 1):
        return None
    basis = vectors.T[present]
    core = common_eigenvectors(np.diag(values[present]), basis @ tensor.contract(h) @ basis.T)
    start = weigh(tensor, core @ basis)
    if start.error >= run.exact**0.5:
        return None
    end = search.polish(Factors.of(start.weights, start.components, tensor.order))
    return end if search.is_exact(end) else None
