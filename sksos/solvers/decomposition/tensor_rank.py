"""The automatic rank of a tensor or a stack: the least that is exact, or leaves only noise.

1. `exact_fit` tries the algebraic methods.
2. Otherwise a path of fits starts, from Jennrich's algorithm if the spectrum has a gap.
3. Unless that leaves Gaussian noise of one variance, and no higher rank replaces it, a search
   in balanced coordinates adds its fits to the path. That search is also skipped if the
   tensor needs no balancing, or some of its directions hold only noise and the residual is
   white noise of their level.
4. The path is completed. If its best fit may be a local minimum, restarts follow: first in
   balanced coordinates if that fit is nearly exact, and then in the caller's.
5. `choose_rank` picks the answer from the path.

An exact fit ends the search wherever it turns up. In a tiny tensor that may be the saturated
fit, with as many parameters as entries, which is tried last.
"""

from dataclasses import replace

from sksos.refine.optimum import Optimum, RankRecord
from sksos.solvers.decomposition.balanced_fits import balanced_fits, balanced_target
from sksos.solvers.decomposition.cp_search import FLOAT32_ERROR, CPSearch
from sksos.solvers.decomposition.exact_fit import exact_fit, fewest_exact, saturated_fit
from sksos.solvers.decomposition.pruning import unique_contributions
from sksos.solvers.decomposition.rank_choice import RankCriterion, peak_of_gains
from sksos.solvers.decomposition.rank_path import RankPath, refit
from sksos.solvers.decomposition.rank_search import next_rank
from sksos.solvers.decomposition.residual_tests import count_significant, fills_every_direction
from sksos.solvers.decomposition.weighted_path import path_for
from sksos.tensors.factors import Factors

# A saturated fit matches noise too, so it is taken only if the chosen one has an error above
# this.
SATURATE_ABOVE_ERROR = 0.05
# Balancing amplifies noise, so a balanced fit whose relative error is below this is more likely
# a local minimum for an exact tensor than a fit to a noisy one. Its search is restarted,
# unless its gains fell before the path reached the largest rank.
MAX_LOCAL_MINIMUM_ERROR = 0.02
# A component that is estimated to gain this many times the critical value needs no refit.
CLEAR_MARGIN = 2


def fit_automatic_rank(
    search: CPSearch, start: Factors | None = None, criterion: RankCriterion | None = None
) -> Optimum:
    """Fit the fewest components that are exact, or as many as `choose_rank` takes.

    `start` is the path's first fit. A `criterion` replaces the path's default one, usually to
    lower the rank up to which it grows; the exact methods ignore it.
    """
    if fit := exact_fit(search):
        return _as_exact(fewest_exact(search, fit), {})

    path = path_for(search, criterion)
    if start := start or search.proposer.gap_start():
        path.add(search.settle(start))

    if not _confirm_choice(path) and (exact := _search_balanced(path)):
        return _as_exact(exact, path.errors)

    path.complete()
    is_confirmed = False
    if _needs_restarts(path):
        if exact := _restart_balanced(path):
            return _as_exact(exact, path.errors)
        is_confirmed = path.improve()
        path.complete()

    fit, reason = path.chosen, path.choice.reason
    if reason == "exact":
        return _as_exact(fewest_exact(search, fit), path.errors)
    if fit.error > SATURATE_ABOVE_ERROR and (saturated := saturated_fit(search)):
        return _as_exact(fewest_exact(search, saturated), path.errors)
    fit = replace(search.polished(fit), confirmed=is_confirmed or path.needs_no_restart())
    if search.is_exact(fit):
        # Only this polish has made the fit exact, so it may still have spare components.
        pruned = refit(search, fit, fit.rank)
        fit = pruned if search.is_exact(pruned) else fit
        return _as_exact(fewest_exact(search, fit), path.errors)
    return replace(fit, record=RankRecord(reason, path.errors | {fit.rank: fit.error}))


def _search_balanced(path: RankPath) -> Optimum | None:
    """Add the balanced search's fits to the path. Return the fit instead if it is exact."""
    balanced = balanced_target(path.search)
    # A residual that looks like heteroscedastic noise may be the small components of an exact
    # tensor. That is ruled out if balancing has found directions that hold only noise.
    if balanced is None or (balanced.has_noise and _leaves_noise_floor(path)):
        return None
    for proposal in balanced_fits(path.search, balanced, _propose):
        if proposal.is_exact:
            return proposal.fit
        if not proposal.is_close:
            # It may be mostly amplified noise, so the noise is first measured on smaller fits.
            path.look_ahead(path.search.target.dim)
        path.add(proposal.fit)
        if _confirm_choice(path):
            break
    return None


def _restart_balanced(path: RankPath) -> Optimum | None:
    """Return an exact fit, if restarts in balanced coordinates reach one from the chosen fit.

    The first balanced search stops at the peak of its gains. That comes too early for an exact
    tensor with some very weak components, which then leave a tiny error in the chosen fit.
    """
    chosen = path.chosen
    balanced = balanced_target(path.search) if chosen.error < FLOAT32_ERROR else None
    if balanced is None or balanced.has_noise:
        return None

    def restart(search: CPSearch, start: Factors | None) -> Optimum:
        limit = RankCriterion.of(search.target).limit
        fit = search.fit(min(next_rank(chosen.rank), limit), start)
        return fewest_exact(search, fit) if search.is_exact(fit) else fit

    for proposal in balanced_fits(path.search, balanced, restart, chosen.factors):
        if proposal.is_exact:
            return proposal.fit
    return None


def _leaves_noise_floor(path: RankPath) -> bool:
    """Tell whether the chosen fit leaves only the noise that every direction holds."""
    if not path.fits or path.choice.reason != "noise":
        return False
    return fills_every_direction(path.search.target, path.chosen)


class BalancedPath(RankPath):
    """A path that stops growing once its gains have passed their peak.

    The components of a balanced tensor are of like size, so each explains a larger share of
    what is left than the last, until the fit is exact. Gains that fall are those of amplified
    noise, which stay significant up to a very high rank.
    """

    def reaches_far_enough(self) -> bool:
        peak = peak_of_gains(self.ordered_points, self.criterion)
        return peak is not None or super().reaches_far_enough()


def _propose(search: CPSearch, start: Factors | None) -> Optimum:
    """Return an exact fit to a balanced tensor, or the best on a path that only grows.

    The best is the fit at the peak of the gains. With no peak it is the chosen one, restarted
    if its error is small. An exact fit is pruned here, since the test of uniqueness is well
    conditioned only in the balanced coordinates.
    """
    if start is None and (fit := exact_fit(search)):
        return fewest_exact(search, fit)
    path = BalancedPath(search)
    if start is not None:
        path.add(search.polish(start))
    path.look_ahead(path.criterion.limit)
    fit, peak = path.chosen, peak_of_gains(path.ordered_points, path.criterion)
    # At the limit the gains also fall where an exact tensor has ended in a local minimum.
    if peak and not search.is_exact(fit) and max(path.fits) < path.criterion.limit:
        return path.fits[peak.rank]
    if fit.error < MAX_LOCAL_MINIMUM_ERROR:
        fit = search.improve(fit, fit.rank)
    return fewest_exact(search, fit) if search.is_exact(fit) else fit


def _confirm_choice(path: RankPath) -> bool:
    """Tell whether the chosen fit is exact, or leaves even noise once the path looks ahead."""
    return bool(path.fits) and (path.choice.reason == "exact" or path.confirm_even_noise())


def _needs_restarts(path: RankPath) -> bool:
    """Tell whether restarts could improve the chosen fit, and are worth their time."""
    search, (rank, reason) = path.search, path.choice
    if reason == "exact" or path.needs_no_restart():
        return False
    # In a large tensor they are slow. At the far end of a scree they find only more of the
    # noise, and at a low rank the steps around it would have shown a missing component.
    is_settled = reason == "elbow" or (reason == "noise" and not search.is_high(rank))
    return search.is_small or not is_settled


def _as_exact(fit: Optimum, errors: dict[int, float]) -> Optimum:
    record = RankRecord("exact", errors | {fit.rank: fit.error})
    return replace(fit, converged=True, record=record)


def significant_rank(search: CPSearch, fit: Optimum) -> int:
    """Return how many components of a fit of a given rank can be told from noise.

    A spare one may share a true component's weight, so that only a refit without it shows how
    little it explains. So the fit is pruned, unless all its components are clearly needed.
    """
    target = search.target
    if fit.rank > 1:
        least_gains = unique_contributions(fit.factors, target) ** 2
        if count_significant(target, fit, least_gains / CLEAR_MARGIN) == fit.rank:
            return fit.rank
        path = path_for(search, replace(RankCriterion.of(target), limit=fit.rank))
        path.add(fit)
        path.prune()
        fit = path.fits[path.least_cost.rank]
    return count_significant(target, fit)
