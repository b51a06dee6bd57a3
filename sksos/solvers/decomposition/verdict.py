"""Signs that an inexact fit has left more than noise."""

import numpy as np

from sksos.refine import Descent
from sksos.solvers.decomposition.pruning import prune
from sksos.solvers.decomposition.residual import Leftover, RankCriterion, leftover
from sksos.solvers.decomposition.search import Search, next_goal
from sksos.solvers.doubts import Doubt

# A given rank that leaves more than this error is taken as a deliberate approximation.
APPROXIMATION = 5e-3
# A rank is clear if this many last components gain this many times what as many more would.
# Right ranks gave 3.4 or more, and ranks that stopped short of the truth 2.4 or less.
SPAN, GAP = 3, 2.7


def doubted(search: Search, end: Descent, rank: int | None) -> Descent:
    """Record what speaks against a fit, and return it."""
    if search.is_exact(end):
        return end
    if end.converged and search.in_doubt(end):
        search.run.doubt(Doubt.LOCAL_MINIMUM)
    elif rank is None or end.error < APPROXIMATION:
        left = leftover(search.target, end, search.run)
        uneven = left is Leftover.UNEVEN and end.error > APPROXIMATION
        unlike = uneven or left is Leftover.STRUCTURE
        if unlike or (rank is None and fades_into_residual(search, end)):
            search.run.doubt(Doubt.UNLIKE_NOISE, error=end.error)
    return end


def fades_into_residual(search: Search, fit: Descent) -> bool:
    """Tell whether the next components would explain nearly as much as the last ones do.

    Hundreds of missing components add up to something that has no higher peak than noise,
    but they leave no gap at the rank.
    """
    count, criterion = len(fit.factors), RankCriterion(search.target)
    if not SPAN < count <= criterion.limit - SPAN or search.is_finished(fit, automatic=True):
        return False
    quiet = Search(search.target, search.source, search.run.aside())
    starts = (
        prune(fit.factors, count - SPAN, search.target),
        quiet.proposer.extend(fit.factors, count + SPAN),
    )
    fewer, more = (quiet.descend(start, next_goal(fit.error)) for start in starts)
    before, after = np.diff([criterion.price(count + step) for step in (-SPAN, 0, SPAN)])
    following = np.log(fit.error / max(more.error, search.run.exact))
    return np.log(fewer.error / fit.error) / before < GAP * following / after
