"""Signs that an inexact fit has left more than noise."""

import numpy as np

from sksos.refine import Descent
from sksos.solvers.decomposition.pruning import prune
from sksos.solvers.decomposition.rank import ResidualCriterion
from sksos.solvers.decomposition.search import Search, next_goal
from sksos.solvers.tensor_pca import FIRST_BATCH, best_summit
from sksos.tensors.noise import noise_level, noise_peak

# What a fit leaves of noise has peaks up to 1.15 times as high as noise of the same norm.
STRUCTURED = 1.3
# A rank is clear if this many last components gain this many times what as many more would.
# Right ranks gave 3.4 or more, and ranks that stopped short of the truth 2.4 or less.
SPAN, GAP = 3, 2.7


def leaves_structure(search: Search, fit: Descent) -> bool:
    """Tell whether the residual has a peak that noise would not have."""
    residual = search.tensor.minus(fit.factors)
    (height,) = np.abs(best_summit(residual, FIRST_BATCH, search.run.aside()).weights)
    return height > STRUCTURED * noise_peak(residual.dim, residual.order) * noise_level(
        residual
    )


def fades_into_residual(search: Search, fit: Descent) -> bool:
    """Tell whether the next components would explain nearly as much as the last ones do.

    Hundreds of missing components add up to something that has no higher peak than noise,
    but they leave no gap at the rank.
    """
    count, criterion = len(fit.factors), ResidualCriterion(search.tensor)
    if not SPAN < count <= criterion.limit - SPAN:
        return False
    quiet = Search(search.tensor, search.proposer.source, search.run.aside())
    starts = prune(fit.factors, count - SPAN), quiet.proposer.extend(fit.factors, count + SPAN)
    fewer, more = (quiet.descend(start, next_goal(fit.error)) for start in starts)
    last = np.log(fewer.error / fit.error) / (
        criterion.price(count) - criterion.price(count - SPAN)
    )
    following = np.log(fit.error / max(more.error, search.run.exact))
    return last < GAP * following / (criterion.price(count + SPAN) - criterion.price(count))
