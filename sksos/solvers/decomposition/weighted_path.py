"""The path of a tensor in memory, whose fits are compared under the model of its noise.

The model is only as good as the residual to which it is fitted. That of too small a fit holds
signal, and the rank would collapse. That of far too large a fit has lost the noisiest entries,
and the rank would run on. So the noise is taken as even until the gains have dropped at an
elbow, or some fit leaves a nearly white residual. That fit is the first *reference*, to which
the model is fitted. From then on the reference follows the rank of least cost, wherever that
leaves a white residual.
"""

import numpy as np

from sksos.arrays.vectors import power
from sksos.refine.optimum import Optimum
from sksos.solvers.decomposition.cp_search import CPSearch
from sksos.solvers.decomposition.rank_choice import (
    MAX_WHITENESS_STATISTIC,
    Point,
    RankCriterion,
    last_elbow,
)
from sksos.solvers.decomposition.rank_path import RankPath, Step, refit
from sksos.solvers.decomposition.rank_search import next_rank
from sksos.solvers.decomposition.residual_tests import whiteness_statistic
from sksos.solvers.decomposition.splitting import split_component
from sksos.stats.entry_noise import EntryNoise
from sksos.stats.whiteness import diagonal_excess
from sksos.tensors.entries import DistinctEntries
from sksos.tensors.symmetric import SymmetricTensor

# Unit terms are collinear if their Gram matrix has an eigenvalue below this. It is about 0.5
# for random or sparse components, and 0.1 for those with a strong common mean.
COLLINEAR = 0.05
# The fit itself raises the test of whiteness to about this under uneven noise. A sum of many
# components gives more.
NEARLY_WHITE = 1.3


def path_for(search: CPSearch, criterion: RankCriterion | None = None) -> RankPath:
    """Return an empty path: weighted for a tensor in memory, and else plain."""
    entries = DistinctEntries.of(search.target)
    return WeightedPath(search, entries, criterion) if entries else RankPath(search, criterion)


class WeightedPath(RankPath):
    """A path whose points are deviances, and whose local steps are weighted least squares."""

    def __init__(
        self, search: CPSearch, entries: DistinctEntries, criterion: RankCriterion | None
    ) -> None:
        super().__init__(search, criterion)
        self._entries = entries
        #: The model of uneven noise, or None for even noise.
        self._noise: EntryNoise | None = None
        #: The rank of the fit to whose residual the model was fitted.
        self._reference: int | None = None
        #: The model and the local search of each reference so far. A rank keeps its first
        #: model, since one that is refitted to its own weighted fits can drift without end.
        self._models: dict[int, tuple[EntryNoise | None, CPSearch]] = {}

    def measure(self, fit: Optimum) -> Point:
        if self.search.is_exact(fit):
            return Point(fit.rank, fit.error)
        target, units = self.search.target, fit.factors.components
        error = self._noise.error(fit.factors) if self._noise else fit.error
        statistic = whiteness_statistic(target, fit.factors, self._noise)
        least = np.linalg.eigvalsh(power(units @ units.T, target.order))[0]
        return Point(fit.rank, error, statistic, bool(least < COLLINEAR))

    def add(self, fit: Optimum) -> None:
        super().add(fit)
        reference = self._best_reference()
        if reference is not None and reference != self._reference:
            self._use_noise_of(reference)

    def _step_ahead(self, limit: int) -> bool:
        # A step of several components may have overshot. Prune before the noise is absorbed.
        has_overshot = self.choice == (max(self.fits), "noise") and self.walk(-1)
        return has_overshot or super()._step_ahead(limit)

    def _split_component(self) -> bool:
        search, fit = self.local_search, self.chosen
        if fit.rank >= self.criterion.limit or self.leaves_even_noise():
            return False
        if not self._record_if_new(Step("split", search, fit.rank, fit.error, fit.rank + 1)):
            return False
        assert isinstance(search.target, SymmetricTensor)
        start = split_component(search.target, fit.factors)
        if start is not None:
            self.add(search.descend(start, search.next_target_error(fit.error)))
        return start is not None

    def _points_ahead(self) -> list[Point]:
        # Components along the axes of the features make the noise seem uneven. Until all of
        # them are fitted, they lower the plain error far more than the deviance.
        ahead = super()._points_ahead()
        if ahead[0].is_white or not self._has_diagonal_excess():
            return ahead
        return [Point(point.rank, self.errors[point.rank]) for point in ahead]

    def _has_diagonal_excess(self) -> bool:
        """Tell whether the chosen fit leaves more on the main diagonal than the noise would."""
        if self._noise is None:
            return False
        squares = self._noise.standardized_squares(self.chosen.factors)
        excess = diagonal_excess(squares, self._entries.layout.on_main_diagonal)
        return excess >= MAX_WHITENESS_STATISTIC

    def _best_reference(self) -> int | None:
        """Return the rank whose residual shows the noise best, or None to keep the model."""
        if self.choice.reason == "exact":
            return None
        path, best = self.ordered_points, self.least_cost
        if self._reference is None:
            # With no drop in the gains, only a stricter test tells noise from many components.
            first = last_elbow(path, self.criterion) or next(
                (point for point in path if point.whiteness_statistic < NEARLY_WHITE), None
            )
            return first and first.rank
        # The true rank may lie between the point of least cost and the next step from it.
        near = [point for point in path if best.rank <= point.rank <= next_rank(best.rank)]
        return next((point.rank for point in near if point.is_white), None)

    def _use_noise_of(self, rank: int) -> None:
        """Measure all fits again, under the noise that the fit of this rank shows."""
        is_new, previous = rank not in self._models, self._noise
        if is_new:
            noise = EntryNoise(self._entries, self.fits[rank].factors)
            self._models[rank] = (
                (None, self.search)
                if noise.is_even
                else (noise, self.search.on(noise.weighted_tensor()))
            )
        self._reference, (self._noise, self.local_search) = rank, self._models[rank]
        if self._noise is not previous:
            self.points = {fit.rank: self.measure(fit) for fit in self.fits.values()}
        if is_new and self._noise:
            super().add(refit(self.local_search, self.fits[rank], rank))
