"""Signs that an inexact fit has left more than noise."""

import numpy as np

from sksos.refine import Descent
from sksos.solvers.decomposition.proposals import proposer_for
from sksos.solvers.decomposition.pruning import prune
from sksos.solvers.decomposition.rank import RankCriterion
from sksos.solvers.decomposition.search import Search, next_goal
from sksos.solvers.run import Doubt
from sksos.solvers.tensor_pca import FIRST_BATCH

# A given rank that leaves more than this error is taken as a deliberate approximation.
APPROXIMATION = 5e-3
# What a fit leaves of noise has peaks up to 1.15 times as high as noise of the same norm.
STRUCTURED = 1.3
# A rank is clear if this many last components gain this many times what as many more would.
# Right ranks gave 3.4 or more, and ranks that stopped short of the truth 2.4 or less.
SPAN, GAP = 3, 2.7


def doubted(search: Search, end: Descent, rank: int | None) -> Descent:
    """Record what speaks against a fit, and return it."""
    if search.is_exact(end):
        return end
    if end.converged and search.in_doubt(end):
        search.run.doubt(Doubt.LOCAL_MINIMUM)
    elif (rank is None and fades_into_residual(search, end)) or (
        (rank is None or end.error < APPROXIMATION) and leaves_structure(search, end)
    ):
        search.run.doubt(Doubt.UNLIKE_NOISE, error=end.error)
    return end


def leaves_structure(search: Search, fit: Descent) -> bool:
    """Tell whether the residual has a peak that noise would not have."""
    residual = search.target.minus(fit.factors)
    size = fit.error * search.target.norm
    # A residual with holes is scaled to be unbiased, so its norm sets the level.
    noise = STRUCTURED * residual.peak * residual.noise_level
    if size <= noise:
        return False
    summit = proposer_for(residual, "auto", search.run.aside()).summits(
        residual.no_factors(), FIRST_BATCH // 2
    )[:1]
    return bool(np.linalg.norm(residual.profiles(summit)) > noise)


def fades_into_residual(search: Search, fit: Descent) -> bool:
    """Tell whether the next components would explain nearly as much as the last ones do.

    Hundreds of missing components add up to something that has no higher peak than noise,
    but they leave no gap at the rank.
    """
    count, criterion = len(fit.factors), RankCriterion(search.target)
    if not SPAN < count <= criterion.limit - SPAN:
        return False
    quiet = Search(search.target, search.source, search.run.aside())
    starts = (
        prune(fit.factors, count - SPAN, search.target),
        quiet.proposer.extend(fit.factors, count + SPAN),
    )
    fewer, more = (quiet.descend(start, next_goal(fit.error)) for start in starts)
    last = np.log(fewer.error / fit.error) / (
        criterion.price(count) - criterion.price(count - SPAN)
    )
    following = np.log(fit.error / max(more.error, search.run.exact))
    return last < GAP * following / (criterion.price(count + SPAN) - criterion.price(count))
