"""The choice of a rank from a path of fits, by a likelihood-ratio criterion.

Nothing here reads a tensor or fits anything. A path is a list of points in order of rank, and
`choose_rank` is a pure function of that list and of a `RankCriterion`.

References
----------
Cattell, "The scree test for the number of factors", Multivariate Behavioral Research 1, 1966.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sksos.refine.optimum import StopReason
from sksos.tensors.target import PEAK_MARGIN, Target

# A residual counts as white until its statistic is this many times the critical value. That
# value is approximate, and a false alarm here would cost the right rank.
MAX_WHITENESS_STATISTIC = 1.7
# A rank has a gap if the components before it gain this many times as much as those after it.
# On planted tensors that ratio is above 3 at the true rank, and near 1 short of it.
MIN_GAP = 2.7
# The components on each side over which those gains are averaged.
GAP_WINDOW = 3
# Components that fit correlated noise gain less than this on average, and leave at least this
# fraction of the error. Those that fit the sampling noise of a moment leave 0.15 to 0.4 of it.
MAX_SCREE_GAIN, MIN_SCREE_ERROR = 4, 0.1
# The gains have passed their peak if an earlier step gained this many times as much as the
# last, and as the critical value.
MIN_PEAK_RATIO = 2

_EPS = float(np.finfo(float).eps)


class Point(NamedTuple):
    """The best fit that is known at one rank."""

    rank: int
    #: The relative error, or under uneven noise its counterpart from the deviance.
    error: float
    #: The residual's test statistic over its critical value. White noise gives less than 1.
    whiteness_statistic: float = 0.0
    #: Whether the rank-one terms are nearly linearly dependent.
    is_collinear: bool = False

    @property
    def is_white(self) -> bool:
        """Whether the residual has no clear structure."""
        return self.whiteness_statistic < MAX_WHITENESS_STATISTIC


NO_FIT = Point(0, 1.0)


class Choice(NamedTuple):
    """A rank, and why it is that one."""

    rank: int
    reason: StopReason


@dataclass(frozen=True)
class RankCriterion:
    """An information criterion, with the level of the noise estimated from each residual.

    For k components of p parameters each, and N distinct entries, the cost of a fit is
    ``log(error²) − (τ² / p) log(1 − k p / N)``.

    The best rank-one fit to noise of level σ has a weight below ``τ σ``, so the penalty of one
    more component is what that fit would gain. Comparing two ranks is then a likelihood-ratio
    test with the critical value ``τ²``.
    """

    n_entries: int
    n_parameters: int
    #: τ, which noise exceeds in about one tensor of a hundred.
    threshold: float
    #: The rank up to which a path may grow.
    limit: int
    #: The relative error at which a fit is exact.
    exact_error: float = 0.0

    @classmethod
    def of(cls, target: Target, exact_error: float = 0.0) -> "RankCriterion":
        """Allow every rank that leaves some degrees of freedom for the noise."""
        n_entries, n_parameters = target.n_entries, target.n_parameters
        limit = max(min((n_entries - 1) // n_parameters, target.max_rank), 1)
        return cls(n_entries, n_parameters, target.noise_threshold, limit, exact_error)

    @property
    def noise_gain(self) -> float:
        """About the largest `gain` of several components on noise: ``((τ − 1) / τ)²``."""
        return (1 - PEAK_MARGIN / self.threshold) ** 2 if self.threshold else np.inf

    def cost(self, point: Point) -> float:
        """Return the criterion; lower is better."""
        return _log_square(point.error) + self._penalty(point.rank)

    def gain(self, low: Point, high: Point) -> float:
        """Return the fall in the log squared error over the rise in the penalty.

        It is above 1 if the further components are significant, and about 0.6 on noise.
        """
        fall = _log_square(low.error) - _log_square(high.error)
        return fall / max(self._penalty(high.rank) - self._penalty(low.rank), _EPS)

    def _penalty(self, rank: int) -> float:
        free = max(1 - rank * self.n_parameters / self.n_entries, _EPS)
        return float(-(self.threshold**2) / self.n_parameters * np.log(free))


def choose_rank(path: Sequence[Point], criterion: RankCriterion) -> Choice:
    """Choose a rank from the path, and name the reason.

    - "exact": the least rank that is exact.
    - "noise": the rank of least cost, if its residual is white and further components would
      gain far less than its last ones. `_has_gap` states the exceptions.
    - "elbow": the last rank at which the gains drop, if the components beyond it are a scree
      that fits correlated noise. They gain little, though they may be significant.
    - "limit": the rank of least cost, where the path is inconclusive as far as it reaches.
    """
    for point in path:
        if point.error <= criterion.exact_error:
            return Choice(point.rank, "exact")
    best, elbow = least_cost(path, criterion), last_elbow(path, criterion)
    is_noise = best.is_white and _has_gap(best, path, criterion)
    if elbow and _is_scree(elbow, best, criterion):
        # Enough components can fit a moment's sampling noise until the rest is white, but they
        # are then nearly collinear.
        fits_noise = best.is_collinear and best.rank >= elbow.rank + GAP_WINDOW
        if fits_noise or not (is_noise or elbow.is_white):
            return Choice(elbow.rank, "elbow")
    return Choice(best.rank, "noise" if is_noise else "limit")


def least_cost(path: Sequence[Point], criterion: RankCriterion) -> Point:
    """Return the point that the criterion prefers, or the first if it prefers no fit at all."""
    best = min(NO_FIT, *path, key=criterion.cost)
    return best if best.rank else path[0]


def _is_scree(low: Point, high: Point, criterion: RankCriterion) -> bool:
    """Tell whether the components between two points explain as little as correlated noise."""
    return (
        criterion.gain(low, high) < MAX_SCREE_GAIN and high.error > MIN_SCREE_ERROR * low.error
    )


def _has_gap(point: Point, path: Sequence[Point], criterion: RankCriterion) -> bool:
    """Tell whether the last components gain far more than the next ones would.

    Many missing components can add up to a residual that passes for white, but they leave no
    gap. A rank of up to `GAP_WINDOW` needs no gap, unless the path reaches several higher
    ranks and they gain more than they would on noise. The last point of a path passes while the
    path can still grow. At the limit, its own gain must exceed `MIN_GAP`.
    """
    if point is path[-1]:
        needs_no_gap = point.rank <= GAP_WINDOW or point.rank < criterion.limit
        return needs_no_gap or criterion.gain((NO_FIT, *path)[-2], point) > MIN_GAP
    higher = [other for other in path if other.rank >= point.rank + GAP_WINDOW] or path[-1:]
    after = max(criterion.gain(point, other) for other in higher)
    if point.rank <= GAP_WINDOW and (after < criterion.noise_gain or len(higher) == 1):
        return True
    lower = [other for other in path if other.rank <= point.rank - GAP_WINDOW] or [NO_FIT]
    return criterion.gain(lower[-1], point) > MIN_GAP * after


def last_elbow(path: Sequence[Point], criterion: RankCriterion) -> Point | None:
    """Return the last point after which the gains drop, on the lower convex hull of the path.

    The hull passes over local minima, and over gains that rise as true components run out.
    """
    gain, hull = criterion.gain, [NO_FIT]
    for point in path:
        while len(hull) > 1 and gain(hull[-2], hull[-1]) <= gain(hull[-1], point):
            hull.pop()
        hull.append(point)
    elbows = [
        point
        for before, point, after in zip(hull, hull[1:], hull[2:], strict=False)
        if gain(before, point) > MIN_GAP * max(gain(point, after), 1)
        and not (point.is_collinear and _is_scree(before, point, criterion))
    ]
    return elbows[-1] if elbows else None


def peak_of_gains(path: Sequence[Point], criterion: RankCriterion) -> Point | None:
    """Return the end of the step that gained most, if the last step gained far less."""
    gains = [criterion.gain(*step) for step in pairwise((NO_FIT, *path))]
    has_fallen = max(gains) > MIN_PEAK_RATIO * max(gains[-1], 1)
    return path[int(np.argmax(gains))] if has_fallen else None


def _log_square(error: float) -> float:
    return float(2 * np.log(error + _EPS))
