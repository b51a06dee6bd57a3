"""Symmetric CP decomposition at one rank: least squares, with restarts out of local minima.

Least squares alone ends in local minima that miss a weak component. So the search goes in
rounds of over-parameterisation:

1. Add a few spare components, fitted to the residual.
2. Descend under weight decay, which lets components vanish and merge.
3. Prune to the rank again, and descend without the decay.

Errors are relative to the norm of the target. Each descent has a *target error*, the least that
it tries to resolve. A fit that reaches it may be exact: it loses every component that it can do
without, and is then *polished*, that is, taken to the caller's tolerance in float64.
"""

from dataclasses import replace

import numpy as np

from sksos.refine.least_squares import least_squares
from sksos.refine.losses import RIDGE, Penalty, weight_decay
from sksos.refine.optimum import Optimum
from sksos.solvers.decomposition.pruning import merge_dependent, prune, unique_contributions
from sksos.solvers.decomposition.residual_tests import (
    fills_every_direction,
    whiteness_statistic,
)
from sksos.solvers.decomposition.starts import proposer_for
from sksos.solvers.options import SolverOptions
from sksos.tensors.factors import Factors
from sksos.tensors.target import Target

# Descents

# The smallest errors that a descent can measure in float32 and in float64.
FLOAT32_ERROR, FLOAT64_ERROR = 1.5e-3, 1e-7
# Descents stay in float32 while the error is this many times what float32 can measure.
FLOAT32_HEADROOM = 5
# After that, each aims at this fraction of the error before it.
ERROR_REDUCTION = 0.03
# The relative gradient at which a descent ends, unless it is the polish.
DESCENT_TOL = 1e-4
# A descent has stalled if ten iterations lower the squared error by less than this fraction.
DESCENT_STALL = 0.02
# The same near the largest rank, where a plateau this flat comes before the exact fit.
NEAR_LIMIT_STALL = 0.002
# The same for the polish, in units of the tolerance. It can stall when components fit noise.
POLISH_STALL = 100
# A descent among nearly parallel components can stall at an error of up to about this. A polish
# can then still lower the error to that of the noise.
MAX_STALLED_ERROR = 0.03
# A component is needed if it explains this many times the target error. Refitting the others
# makes up for about two thirds of it.
NEEDED_RATIO = 10

# Rounds

MAX_ROUNDS = 40
# Every round has at least this many spare components.
MIN_SPARES = 2
# A round has made progress if it lowers the log squared error by this much.
MIN_ROUND_GAIN = 0.02
# Of this many rounds in a row without progress, the last is a restart.
RESTART_EVERY = 3
# The rounds without progress that end the search: at a low rank, at a high rank, and at a rank
# above the dimension of a small target, whose rounds are cheap.
LOW_RANK_PATIENCE, HIGH_RANK_PATIENCE, SMALL_TARGET_PATIENCE = 2, 6, 12
# Fractions of the largest identifiable rank. Above the first, local minima are common. Above
# the second, most starts end in one.
HIGH_RANK_FRACTION, NEAR_LIMIT_FRACTION = 0.2, 0.75
# Below this dimension the restarts cover the few local minima that there are, at any rank.
MIN_NEAR_LIMIT_DIM = 10

# When a fit needs no further round

# A round on up to this many entries (d = 21 at order 3) takes a small fraction of a second.
SMALL_TARGET = 2000
# With so few entries, a residual that passes for noise may be just a few components.
TINY_TARGET = 100
# That is ruled out if the weakest component is this many times the whole residual.
WIDE_GAP = 100


class CPSearch:
    """The least-squares search on one target. `init` names the starts, as in `Proposer`."""

    #: The weight decay in successive rounds. A strong one finds the way at a high rank, and a
    #: weak one preserves weak components.
    decays: tuple[float, ...] = (0.25, 0.1, 0.2, 0.05)
    #: The further spare components, as a fraction of the rank. With many more, a wrong fit can
    #: be exact.
    spare_fraction = 1 / 16

    def __init__(self, target: Target, init: str, options: SolverOptions) -> None:
        self.target, self.init, self.options = target, init, options
        self.proposer = proposer_for(target, init, options)
        self.is_small = target.n_entries <= SMALL_TARGET
        self.is_tiny = target.n_entries <= TINY_TARGET
        self.max_rank = target.max_rank

    def on(self, target: Target) -> "CPSearch":
        """Return the same kind of search on another target."""
        return type(self)(target, self.init, self.options)

    def fit(self, rank: int, start: Factors | None = None) -> Optimum:
        """Fit `rank` components, or the fewest that are exact."""
        if start is None:
            start, target_error = self._overparameterize(None, rank, self.decays[0])
        else:
            target_error = self.next_target_error(self.target.error(start))
            start = self.proposer.extend(start, rank)
        fit = self.improve(self.eliminate(start, rank, target_error), rank)
        if self.is_exact(fit):
            return fit
        polished = self.polish(self.proposer.extend(fit.factors, rank))
        return replace(polished, confirmed=fit.confirmed)

    # Rounds

    def improve(self, best: Optimum, rank: int) -> Optimum:
        """Run rounds until the fit needs no restart, or several in a row make no progress.

        The result has at most `rank` components. It is `confirmed` if it needs no restart, or a
        restart has ended at the same error.
        """
        patience_used, confirmed = 0, False
        for index in range(1, MAX_ROUNDS):
            if self.is_exact(best) or patience_used >= self._patience(rank):
                break
            if patience_used == 0 and best.rank == rank and self.needs_no_restart(best):
                confirmed = True
                break

            is_restart = (patience_used + 1) % RESTART_EVERY == 0
            decay = self.decays[index % len(self.decays)]
            factors, target_error = self._overparameterize(
                None if is_restart else best, rank, decay
            )
            previous, fit = best, self.eliminate(factors, rank, target_error)
            gain = self._log_gain(best, fit)
            if gain > 0:
                best = fit
            if not (previous.converged or fit.converged):
                break  # max_iter is too small for rounds to mean anything

            if gain > MIN_ROUND_GAIN:
                patience_used, confirmed = 0, False
            elif is_restart and gain > -MIN_ROUND_GAIN:
                # A restart that is no worse, and no progress, saves a whole cycle of rounds.
                patience_used += 1 + RESTART_EVERY
                confirmed = True
            else:
                patience_used += 1
        return replace(best, confirmed=confirmed)

    def _overparameterize(
        self, fit: Optimum | None, rank: int, decay: float
    ) -> tuple[Factors, float]:
        """Descend with spare components, from a fit or anew; return the end and its target."""
        total = rank + int(self.spare_fraction * rank) + MIN_SPARES
        if fit is None:
            start, target_error = self.proposer.start(total), FLOAT32_ERROR
        else:
            start = self.proposer.extend(fit.factors, total)
            target_error = self.next_target_error(fit.error)
        return self.descend(start, target_error, weight_decay(decay)).factors, target_error

    def _log_gain(self, old: Optimum, new: Optimum) -> float:
        floor = self.options.exact_error
        return float(2 * np.log(max(old.error, floor) / max(new.error, floor)))

    def _patience(self, rank: int) -> int:
        if not self.is_high(rank):
            return LOW_RANK_PATIENCE
        if self.is_small and rank > self.target.dim:
            return SMALL_TARGET_PATIENCE
        return HIGH_RANK_PATIENCE

    def is_high(self, rank: int) -> bool:
        """Tell whether a rank is so high that local minima are common."""
        return rank > max(HIGH_RANK_FRACTION * self.max_rank, 1)

    def is_near_limit(self, rank: int) -> bool:
        """Tell whether a rank is so high that descents are slow, and often stuck."""
        return self.target.dim >= MIN_NEAR_LIMIT_DIM and self._is_near_max_rank(rank)

    def _has_plateaus(self, rank: int) -> bool:
        """Tell whether the error can stay nearly flat for many iterations before an exact fit.

        That happens near the largest identifiable rank; at order 4, also in few dimensions.
        """
        if self.target.order == 4:
            return self._is_near_max_rank(rank)
        return self.is_near_limit(rank)

    def _is_near_max_rank(self, rank: int) -> bool:
        return rank > NEAR_LIMIT_FRACTION * self.max_rank

    # Pruning

    def eliminate(self, factors: Factors, rank: int, target_error: float) -> Optimum:
        """Prune to `rank`, and on while the target error is met.

        This is backward elimination in batches, which double while they succeed.
        """
        fit = self.reduce(factors, rank, target_error)
        if fit.error > target_error:
            return fit
        if self._needs_all(fit, target_error):
            return self.polish(fit.factors)
        batch = 1
        while fit.rank > 1:
            fewer = self.reduce(fit.factors, max(fit.rank - batch, 1), target_error)
            if fewer.error <= target_error:
                fit, batch = fewer, 2 * batch
            elif batch > 1:
                batch = 1
            else:
                break
        return self.polish(fit.factors)

    def reduce(self, factors: Factors, count: int, target_error: float) -> Optimum:
        """Prune to `count` components and descend. Dependent ones are merged if that helps."""
        loadings = self.target.loadings(factors)
        merged = merge_dependent(factors, self.options.rng, loadings=loadings)
        fits = []
        if len(merged) < len(factors):
            merged = prune(merged, count, self.target)
            merged = self.proposer.extend(merged, min(count, len(factors)))
            fits.append(self.descend(merged, target_error))
        if not fits or fits[0].error > target_error:
            fits.append(self.descend(prune(factors, count, self.target), target_error))
        return min(fits, key=lambda fit: fit.error)

    def _needs_all(self, fit: Optimum, target_error: float) -> bool:
        """Tell without a costly descent that one component fewer cannot reach the error."""
        if self.is_small or not self.target.is_complete or self.is_near_limit(fit.rank):
            return False
        if self.least_contribution(fit) < NEEDED_RATIO * target_error:
            return False
        return not self.can_merge(fit)

    def can_merge(self, fit: Optimum) -> bool:
        """Tell whether some components lie in a subspace that fewer of them would span."""
        loadings = self.target.loadings(fit.factors)
        return len(merge_dependent(fit.factors, self.options.rng, loadings)) < fit.rank

    # Descents

    def next_target_error(self, error: float) -> float:
        """Return the target of the descent that follows a fit with this error.

        It is never below the error that counts as exact, so that an exact fit is always pruned.
        """
        if error > FLOAT32_HEADROOM * FLOAT32_ERROR:
            return FLOAT32_ERROR
        return max(ERROR_REDUCTION * error, FLOAT64_ERROR, self.options.exact_error)

    def descend(
        self, factors: Factors, target_error: float, penalty: Penalty = RIDGE
    ) -> Optimum:
        """Descend to the target error or a stall, in float32 if that can measure the target."""
        return least_squares(
            self.target.as_float32() if target_error >= FLOAT32_ERROR else self.target,
            factors,
            max_iter=self.options.max_iter,
            tol=max(self.options.tol, DESCENT_TOL),
            penalty=penalty,
            target_error=target_error,
            stall=NEAR_LIMIT_STALL if self._has_plateaus(len(factors)) else DESCENT_STALL,
            report=self.options.progress.reporter("searching", len(factors)),
        )

    def polish(self, factors: Factors) -> Optimum:
        """Descend to the caller's tolerance, and measure the error to full precision."""
        fit = least_squares(
            self.target,
            factors,
            max_iter=self.options.max_iter,
            tol=self.options.tol,
            stall=POLISH_STALL * self.options.tol,
            report=self.options.progress.reporter("polishing", len(factors)),
        )
        fit = replace(fit, error=self.target.error(fit.factors))
        return replace(fit, converged=fit.converged or self.is_exact(fit))

    def settle(self, factors: Factors) -> Optimum:
        """Descend in float32, and polish only if the error is then small."""
        fit = self.descend(factors, FLOAT32_ERROR)
        return fit if fit.error > MAX_STALLED_ERROR else self.polish(fit.factors)

    def polished(self, fit: Optimum) -> Optimum:
        """Polish a fit, and keep what the search has found out about it."""
        end = self.polish(fit.factors)
        return replace(
            fit,
            factors=end.factors,
            error=end.error,
            n_iter=end.n_iter,
            converged=end.converged,
        )

    # When a fit needs no further round

    def is_exact(self, fit: Optimum) -> bool:
        """Tell whether the fit is as exact as the data."""
        return fit.error <= self.options.exact_error

    def needs_no_restart(self, fit: Optimum) -> bool:
        """Tell whether the fit is exact, or every component is well above a residual of noise.

        No round could then replace a component.
        """
        if self.is_exact(fit):
            return True
        if not (fit.converged and self._exceeds_residual(fit)):
            return False
        if fills_every_direction(self.target, fit):
            return True
        # Uneven noise need not fill every direction, but it is white. A statistic of 0 means
        # that the entries are not in memory, so that nothing was tested.
        return 0 < whiteness_statistic(self.target, fit.factors) < 1

    def has_wide_gap(self, fit: Optimum) -> bool:
        """Tell whether the weakest component is `WIDE_GAP` times the whole residual."""
        return self.least_contribution(fit) >= WIDE_GAP * fit.error

    def may_be_local_minimum(self, fit: Optimum) -> bool:
        """Tell whether an inexact fit near the largest rank was reached only once."""
        return self.is_near_limit(fit.rank) and not (self.is_exact(fit) or fit.confirmed)

    def least_contribution(self, fit: Optimum) -> float:
        """Return about the least that any component explains, relative to the target's norm."""
        return float(unique_contributions(fit.factors, self.target).min()) / self.target.norm

    def _exceeds_residual(self, fit: Optimum) -> bool:
        """Tell whether the weakest component is larger than any that the residual may hide."""
        # Many components can together imitate a missing one.
        if fit.rank > self.target.dim and self.is_high(fit.rank - 1):
            return self.has_wide_gap(fit)
        weakest = self.least_contribution(fit)
        if weakest >= fit.error:
            return True
        # Two merged components leave a residual in a plane, of at most √2 times this bound.
        bound = self.target.minus(fit.factors).spectral_norm_bound()
        return weakest * self.target.norm >= 2**0.5 * bound
