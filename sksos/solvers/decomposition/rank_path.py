"""The path of a CP decomposition: the best fit that is known at each rank.

A step takes one fit, adds, splits or prunes components, and descends again. The path keeps the
choice of `choose_rank` in view, only to know which step to take next and when to stop:

1. `look_ahead` grows the largest fit by about 40% a step, past the chosen rank. A few more
   components can be insignificant where many more are exact.
2. `walk` tries the ranks just below or above the chosen one, for as long as the choice follows.
3. `_split_component` and `_prune_from_above` reach the rank above the chosen one in two other
   ways, in case one fitted component has taken the place of two similar ones.
4. `improve` restarts the search near the rank of least cost, to leave a local minimum.
"""

from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import Literal, NamedTuple

from sksos.refine.losses import RIDGE, weight_decay
from sksos.refine.optimum import Optimum, keep_least_error
from sksos.solvers.decomposition.cp_search import (
    FLOAT64_ERROR,
    MIN_SPARES,
    CPSearch,
)
from sksos.solvers.decomposition.rank_choice import (
    Choice,
    Point,
    RankCriterion,
    choose_rank,
    least_cost,
)
from sksos.solvers.decomposition.rank_search import DECAY, next_rank

# A fit replaces another of its rank if it lowers the error by this fraction.
MIN_IMPROVEMENT = 1e-3
# A change of the noise model can reopen earlier steps, so this bound makes sure that a path
# ends.
MAX_STEPS = 200

# The choice is asked for far more often than the path changes.
_choose = lru_cache(maxsize=1)(choose_rank)


class Step(NamedTuple):
    """What identifies a step, so that none is taken twice."""

    kind: Literal["refit", "split"]
    search: CPSearch
    start_rank: int
    start_error: float
    end_rank: int


class RankPath:
    """The fits of one search, compared by their relative errors.

    It does not test their residuals for whiteness, so it never chooses an elbow. That serves
    stacks of matrices and balanced tensors. Subclasses override `measure`.
    """

    def __init__(self, search: CPSearch, criterion: RankCriterion | None = None) -> None:
        self.search = search
        self.criterion = criterion or RankCriterion.of(
            search.target, search.options.exact_error
        )
        #: The search that takes the steps next to the chosen rank.
        self.local_search = search
        self.fits: dict[int, Optimum] = {}
        self.points: dict[int, Point] = {}
        #: The least unweighted relative error that any fit of each rank has had.
        self.errors: dict[int, float] = {}
        self._taken: set[Step] = set()
        #: The answers of `needs_no_restart` so far.
        self._restart_verdicts: dict[Point, bool] = {}

    @property
    def ordered_points(self) -> tuple[Point, ...]:
        """The points, from the lowest rank to the highest."""
        return tuple(sorted(self.points.values()))

    @property
    def choice(self) -> Choice:
        """What `choose_rank` makes of the path so far."""
        return _choose(self.ordered_points, self.criterion)

    @property
    def chosen(self) -> Optimum:
        """The fit of the chosen rank."""
        return self.fits[self.choice.rank]

    @property
    def least_cost(self) -> Point:
        """The point that the criterion prefers, whatever its residual."""
        return least_cost(self.ordered_points, self.criterion)

    def measure(self, fit: Optimum) -> Point:
        """Return the point by which a fit is compared."""
        return Point(fit.rank, fit.error)

    def add(self, fit: Optimum) -> None:
        """Keep a fit if it is the best of its rank."""
        # A descent measures its own target, which may be weighted, and often in float32.
        fit = replace(fit, error=self.search.target.error(fit.factors))
        keep_least_error(self.errors, fit)
        point, known = self.measure(fit), self.points.get(fit.rank)
        if known is None or point.error < (1 - MIN_IMPROVEMENT) * known.error:
            self.fits[fit.rank], self.points[fit.rank] = fit, point

    def needs_no_restart(self) -> bool:
        """Tell whether the chosen fit needs no restart.

        That is so if its residual could hide nothing as large as its weakest component, and its
        statistic of whiteness is below 1, which is stricter than `Point.is_white`. A tiny
        target needs a wide gap instead.
        """
        search, point = self.search, self.points[self.choice.rank]
        if point not in self._restart_verdicts:
            fit = self.fits[point.rank]
            # In a tiny target, so few entries can hide several components from any test.
            self._restart_verdicts[point] = (
                search.has_wide_gap(fit)
                if search.is_tiny
                else point.whiteness_statistic < 1 and search.needs_no_restart(fit)
            )
        return self._restart_verdicts[point]

    def leaves_even_noise(self) -> bool:
        """Tell whether the chosen fit needs no restart, and leaves homoscedastic noise.

        Any other residual may still be components that are sparse or badly scaled. The noise
        counts as homoscedastic until a model finds otherwise, so always on a plain `RankPath`.
        """
        is_unweighted = self.local_search is self.search
        return is_unweighted and self.needs_no_restart()

    # Steps

    def complete(self) -> None:
        """Take steps until the path reaches far enough, and the choice has its neighbours."""
        self.look_ahead(self.criterion.limit)
        while (
            self.walk(-1) or self.walk(1) or self._split_component() or self._prune_from_above()
        ):
            self.look_ahead(self.criterion.limit)

    def look_ahead(self, limit: int) -> None:
        """Grow the largest fit, up to the rank `limit`, until the path reaches far enough."""
        if not self.fits:
            empty = Optimum(self.search.target.no_factors(), 1.0, 0, True)
            self.add(refit(self.search, empty, 1))
        while self._step_ahead(min(limit, self.criterion.limit)):
            pass

    def confirm_even_noise(self) -> bool:
        """Tell whether the chosen fit leaves even noise, and no higher rank replaces it.

        This grows the path until it reaches far enough, or either condition fails.
        """
        rank = self.choice.rank
        while self.choice.rank <= rank and self.leaves_even_noise():
            if not self._step_ahead(self.criterion.limit):
                return True
        return False

    def walk(self, stride: int) -> bool:
        """Step from the chosen rank, twice as far each time, for as long as the choice follows.

        Returns whether any step was taken.
        """
        n_before, rank = len(self._taken), self.choice.rank
        if stride < 0 and self._has_no_spare_component():
            return False
        while self._step(self.local_search, rank, rank + stride):
            if (self.choice.rank - rank) * stride <= 0:
                break
            rank, stride = self.choice.rank, 2 * stride
        return len(self._taken) > n_before

    def prune(self) -> None:
        """Step down for as long as the choice follows: backward elimination."""
        while self.walk(-1):
            pass

    def improve(self) -> bool:
        """Search anew with a few components more than the best fit, and prune to a few less.

        The restarts are unweighted, and the pruning is that of `local_search`. Returns whether
        the search needed no restart, or two independent ones ended at the same error.
        """
        search, best = self.local_search, self.fits[self.least_cost.rank]
        fit = self.search.improve(best, min(best.rank + MIN_SPARES, self.criterion.limit))
        confirmed = fit.confirmed
        self.add(fit)
        while fit.rank > max(best.rank - MIN_SPARES, 1) and not search.is_exact(fit):
            # Two components may share the work of one. Under a strong decay they merge.
            decay = weight_decay(search.decays[0])
            merged = search.descend(fit.factors, search.next_target_error(fit.error), decay)
            fit = refit(search, merged, fit.rank - 1)
            self.add(fit)
        return confirmed

    def reaches_far_enough(self) -> bool:
        """Tell whether the last steps beyond the chosen rank gained no more than noise would.

        One such step is enough if the chosen fit stands above the noise, and otherwise it takes
        two. In a small target steps are cheap, so if the choice needs a restart they go on to
        the limit, or to where `CPSearch.is_near_limit` holds.
        """
        search, criterion, ahead = self.search, self.criterion, self._points_ahead()
        if search.is_small and not (
            search.is_near_limit(ahead[-1].rank) or self.needs_no_restart()
        ):
            return False
        gains = [criterion.gain(*step) for step in pairwise(ahead)]
        needed = 1 if self._stands_above_noise() else 2
        return len(gains) >= needed and max(gains[-needed:]) < criterion.noise_gain

    def _points_ahead(self) -> list[Point]:
        """Return the points, from the chosen one upward, by which further steps are judged."""
        return [point for point in self.ordered_points if point.rank >= self.choice.rank]

    def _stands_above_noise(self) -> bool:
        """Tell whether the chosen fit needs no restart, and noise cannot have made a component.

        Uneven noise can put most of itself into one term. So unless the noise is even, every
        component must be larger than the whole residual. The tensor must also be complete,
        since among few entries a sum of missing components passes for uneven white noise.
        """
        search, fit = self.search, self.chosen
        if self.leaves_even_noise():
            return True
        is_tested = search.target.is_complete and self.needs_no_restart()
        return is_tested and search.least_contribution(fit) >= fit.error

    def _has_no_spare_component(self) -> bool:
        """Tell without a descent that no chosen component is spare.

        In a small target, several large components often fit what fewer would, and the descent
        is cheap. So it is skipped there only if `has_wide_gap` holds. In any target, linearly
        dependent components may be redundant, however large they are.
        """
        search, fit = self.search, self.chosen
        if search.is_small and not search.has_wide_gap(fit):
            return False
        return self._stands_above_noise() and not search.can_merge(fit)

    def _step_ahead(self, limit: int) -> bool:
        top = max(self.fits)
        if top >= limit or self.choice.reason == "exact" or self.reaches_far_enough():
            return False
        is_one_enough = top == self.choice.rank and self.needs_no_restart()
        return self._step(
            self.search, top, top + 1 if is_one_enough else min(next_rank(top), limit)
        )

    def _split_component(self) -> bool:
        """Split a chosen component in two, and tell whether that was done.

        That needs the entries of a tensor, so only `WeightedPath` does it.
        """
        return False

    def _prune_from_above(self) -> bool:
        """Reach the rank above the chosen one by pruning a larger fit; tell whether it did.

        If one component has taken the place of two similar ones, adding one more seldom
        separates them, whereas adding several does.
        """
        rank = self.choice.rank + 1
        higher = [other for other in self.fits if other > rank]
        if not higher or self._stands_above_noise():
            return False
        return self._step(self.local_search, min(higher), rank)

    def _step(self, search: CPSearch, source: int, rank: int) -> bool:
        """Refit one fit at another rank, unless that is needless. Tell whether it was done."""
        fit, rank = self.fits[source], min(max(rank, 1), self.criterion.limit)
        step = Step("refit", search, source, fit.error, rank)
        if rank == source or not self._record_if_new(step):
            return False
        if rank < source and search is not self.search:
            # The weights are low where the fitted values are large, so a strong component can
            # seem cheap to delete. The unweighted search therefore picks what is pruned.
            fit = refit(self.search, fit, rank)
            rank = fit.rank
            keep_least_error(self.errors, fit)
        self.add(refit(search, fit, rank))
        return True

    def _record_if_new(self, step: Step) -> bool:
        """Record a step and return True, unless it was taken before or the path has ended."""
        # No descent can measure an improvement on a smaller error than this.
        is_exact = self.chosen.error < FLOAT64_ERROR or self.choice.reason == "exact"
        if step in self._taken or is_exact or len(self._taken) >= MAX_STEPS:
            return False
        self._taken.add(step)
        return True


def refit(search: CPSearch, fit: Optimum, rank: int) -> Optimum:
    """Add or prune components and descend.

    A fit that reaches the target error of the descent is pruned for as long as it still does.
    """
    search.options.progress.show("choosing the rank", rank, fit.error)
    target_error = search.next_target_error(fit.error)
    if rank < fit.rank:
        return search.eliminate(fit.factors, rank, target_error)
    # A weak decay lets spare components vanish, but would hide what a single one can explain.
    penalty = weight_decay(DECAY) if rank > fit.rank + 1 else RIDGE
    end = search.descend(search.proposer.extend(fit.factors, rank), target_error, penalty)
    return (
        end if end.error > target_error else search.eliminate(end.factors, rank, target_error)
    )
