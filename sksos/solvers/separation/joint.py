"""The fewest directions whose terms leave only noise of the generalised covariances."""

from collections.abc import Callable
from dataclasses import dataclass

from sksos._types import Array
from sksos.evidence.covariances import Covariances, Misfit
from sksos.refine.penalties import weight_decay
from sksos.solvers.decomposition.growth import DECAY, GROWTH
from sksos.solvers.decomposition.pruning import prune, untangle
from sksos.solvers.decomposition.search import FINE_GOAL, Search
from sksos.solvers.run import Run
from sksos.tensors.factors import Factors


@dataclass(frozen=True)
class JointFit:
    """Unit directions, and the covariances that they were fitted to."""

    directions: Array
    covariances: Covariances
    misfit: Misfit


@dataclass(frozen=True)
class JointSearch:
    """`measure` gives the covariances at points along some directions."""

    measure: Callable[[Array], Covariances]
    run: Run

    def fewest(self, start: Array, covariances: Covariances, limit: int) -> JointFit:
        """Add directions, up to `limit`, until the misfit is noise or falls no faster than that."""
        fit = self.moved(covariances, start)
        while fit.misfit.is_real and (count := len(fit.directions)) < limit:
            total = min(int((1 + GROWTH) / 2 * count) + 1, limit)
            wider = self.moved(fit.covariances, fit.directions, total)
            # Any directions explain their share of the dimensions that are left.
            n_pairs = covariances.dim * (covariances.dim + 1) / 2
            chance = ((n_pairs - total) / (n_pairs - count)) ** 4
            if wider.misfit.is_real and wider.misfit.square > chance * fit.misfit.square:
                return fit
            fit = self.renewed(wider)
        while not fit.misfit.is_real and len(fit.directions) > 1:
            fewer = self.moved(fit.covariances, fit.directions, len(fit.directions) - 1)
            if fewer.misfit.is_real or len(fewer.directions) < len(start):
                break
            fit = fewer
        return fit

    def exactly(self, fit: JointFit, count: int) -> JointFit:
        """Fit `count` directions, by a search that leaves local minima."""
        search = Search(fit.covariances.stack, "auto", self.run, patient=False)
        end = search.fit(count, Factors.along(fit.directions)).factors
        return self.moved(self.measure(end.components), end.components, count)

    def renewed(self, fit: JointFit) -> JointFit:
        """Fit again, at points along the directions found."""
        return self.moved(self.measure(fit.directions), fit.directions)

    def moved(
        self, covariances: Covariances, start: Array, count: int | None = None
    ) -> JointFit:
        """Descend from the `start`, with directions added or taken away to make `count`."""
        search, factors = Search(covariances.stack, "auto", self.run), Factors.along(start)
        count = count or len(start)
        if count > len(start):
            factors = search.descend(
                search.proposer.extend(factors, count), FINE_GOAL, weight_decay(DECAY)
            ).factors
        directions = search.descend(
            prune(factors, count, search.target), FINE_GOAL
        ).factors.components
        return JointFit(directions, covariances, covariances.misfit(directions))

    def is_tangled(self, fit: JointFit) -> bool:
        """Tell whether some directions crowd a subspace, as they do to imitate dependence."""
        factors = Factors.along(fit.directions)
        profiles = fit.covariances.stack.profiles(factors)
        return len(untangle(factors, self.run.rng, profiles=profiles)) < len(factors)
