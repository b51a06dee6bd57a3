"""The search around joint least squares that makes a decomposition exact.

Least squares alone ends in local minima that miss a weak component. So each round
*widens* the fit with spare factors, descends under weight decay, which lets factors die
and merge, and *narrows* it again to the rank.
"""

from dataclasses import dataclass, replace

import numpy as np

from sksos._types import Array
from sksos.linalg.tensors import (
    SymmetricTensor,
    n_unique_entries,
    noise_level,
    subtract,
    to_factors,
    unit_rows,
    weights_of,
)
from sksos.refine import Descent
from sksos.refine.agj import power_ascent
from sksos.refine.least_squares import RIDGE, Penalty, least_squares
from sksos.solvers.common import Run
from sksos.solvers.attempts import POWER_STEPS, add_by_attempts
from sksos.solvers.pruning import prune, untangle
from sksos.solvers.rank import RankCriterion, max_rank
from sksos.solvers.tensor_pca import informed_starts

# Strengths of the weight decay in successive rounds. A strong one finds the way at high
# rank, and a weak one spares weak components.
DECAYS = (0.25, 0.1, 0.2, 0.05)
# The smallest relative error that float32 can measure, and so the first round's goal.
COARSE_GOAL = 1.5e-3
# Below that, each round aims at this share of the error before it.
GOAL_SHARE = 0.03
# A descent has stalled once ten iterations lower the squared error by less than this.
STALL = 0.02
# A round counts as progress if it lowers the squared error by this share.
PROGRESS = 0.01
MAX_ROUNDS = 40
# Fits on up to this many entries (d = 21) take a small fraction of a second.
SMALL_TENSOR = 2000
# Shares of the largest identifiable rank from which local minima are common, and rife.
CROWDED, RIFE = 0.2, 0.75
# Below this dimension the restarts cover the few minima that there are.
MIN_RIFE_DIM = 10
# Each stage of the search for the rank has this many times the last one's factors.
GROWTH = 1.4
PROPOSAL_STEPS = 12
# Proposals with a larger cosine are climbing to the same summit.
DISTINCT = 0.8
# Spectral attempts join the repairs up to this dimension; their cost grows as d⁴.
MAX_ATTEMPT_DIM = 64
K = dict(att=1)


@dataclass
class Search:
    """One least-squares decomposition of one tensor."""

    tensor: SymmetricTensor
    run: Run
    #: Where new factors come from: "spectral", "random" or "auto".
    source: str
    #: Set when a fresh start ends at the same error as the best fit.
    confirmed: bool = False

    def given_rank(self, rank: int, start: Array | None = None) -> Descent:
        """Fit `rank` factors, or the fewest that are exact."""
        if start is None:
            fit = self._round(self._fresh(rank), rank, COARSE_GOAL, DECAYS[0])
        else:
            fit = self._narrow(start, rank, COARSE_GOAL)
        fit = self._improve(fit, rank, None)
        if fit.error > self.run.exact:
            # Weight decay kills factors that have only noise to fit.
            fit = self._polish(self._revive(fit, rank))
        return fit

    def automatic_rank(self, criterion: RankCriterion) -> Descent:
        """Fit the fewest factors that are exact, or as many as stand above the noise."""
        fit = self._improve(self._grow(criterion), criterion.limit, criterion)
        return fit if fit.error <= self.run.exact else self._polish(fit.factors)

    def in_doubt(self, fit: Descent) -> bool:
        """Tell whether the fit is inexact, unconfirmed, and of a rank rife with traps."""
        dim = self.tensor.dim
        rife = dim >= MIN_RIFE_DIM and len(fit.factors) > RIFE * max_rank(dim)
        return rife and fit.error > self.run.exact and not self.confirmed

    def _grow(self, criterion: RankCriterion) -> Descent:
        """Add factors in stages while that beats fitting noise; return the best stage."""
        dim = self.tensor.dim
        entries = n_unique_entries(dim)
        # A small tensor can hide an exact fit behind stages that look like noise.
        exhaustive = entries <= SMALL_TENSOR and criterion.noise_weight is None
        limit = criterion.limit if dim < 8 else int(0.85 * max_rank(dim))
        stages = [Descent(np.empty((0, dim)), 1.0, 0, True)]
        while len(stages[-1].factors) < limit:
            last, count = stages[-1], len(stages[-1].factors)
            wide = self._extend(
                last.factors, min(int(GROWTH * count) + 1, limit) - count
            )
            goal = _goal_after(last.error)
            fit = self._descend(wide, goal, Penalty(2, 1, DECAYS[1]))
            if fit.error <= goal:
                fit = self._narrow(fit.factors, limit, goal)
                if len(fit.factors) <= count:
                    break
            stages.append(fit)
            futile = count > 0 and criterion(fit, True) > criterion(last, True)
            if fit.error <= self.run.exact or (futile and not exhaustive):
                break
        best = min(stages[1:], key=criterion)
        if best.error <= self.run.exact:
            return best
        return self._narrow(best.factors, limit, _goal_after(best.error), criterion)

    def _improve(
        self, best: Descent, rank: int, criterion: RankCriterion | None
    ) -> Descent:
        """Run rounds until the fit is exact or several in a row bring nothing."""
        cost = criterion or (lambda fit: 2 * np.log(max(fit.error, self.run.exact)))
        failures = 0
        for index in range(1, MAX_ROUNDS):
            count = len(best.factors) if criterion else rank
            if best.error <= self.run.exact or not best.converged:
                break
            if failures >= self._patience(count):
                break
            restart = failures % 3 == 2
            if restart:
                wide, goal = self._fresh(count), COARSE_GOAL
            else:
                extra = count + _spares(count) - len(best.factors)
                wide = self._extend(best.factors, extra, attempts=failures % 3 == 1)
                goal = _goal_after(best.error)
            fit = self._round(wide, rank, goal, DECAYS[index % len(DECAYS)], criterion)
            gain = cost(best) - cost(fit)
            self.confirmed = abs(gain) < PROGRESS and (restart or self.confirmed)
            failures = (
                0
                if gain > PROGRESS
                else failures + 1 + 3 * (restart and self.confirmed)
            )
            if gain > 0:
                best = fit
        return best

    def _patience(self, rank: int) -> int:
        dim = self.tensor.dim
        if rank <= max(CROWDED * max_rank(dim), 1):
            return 2
        return 12 if n_unique_entries(dim) <= SMALL_TENSOR else 6

    def _round(
        self,
        wide: Array,
        rank: int,
        goal: float,
        decay: float,
        criterion: RankCriterion | None = None,
    ) -> Descent:
        wide = self._descend(wide, goal, Penalty(2, 1, decay)).factors
        return self._narrow(wide, rank, goal, criterion)

    def _narrow(
        self,
        wide: Array,
        rank: int,
        goal: float,
        criterion: RankCriterion | None = None,
    ) -> Descent:
        """Prune to `rank`, and on while the fit meets the goal or the criterion gains."""
        fit = self._reduce(wide, rank, goal)
        batch = 1
        while batch and len(fit.factors) > 1 and (criterion or fit.error <= goal):
            batch = min(batch, len(fit.factors) - 1)
            trial = self._reduce(fit.factors, len(fit.factors) - batch, goal)
            cheaper = criterion and criterion(trial) < criterion(fit)
            if trial.error <= goal or cheaper:
                fit, batch = trial, 2 * batch
            else:
                batch = min(batch - 1, 1)
        return self._polish(fit.factors) if fit.error <= goal else fit

    def _reduce(self, factors: Array, count: int, goal: float) -> Descent:
        """Go down to `count` factors and descend, untangled or not, whichever is better."""
        simpler, fits = untangle(factors, self.run.rng), []
        if len(simpler) < len(factors):
            simpler = self._extend(prune(simpler, count), count - len(simpler))
            fits.append(self._descend(simpler, goal))
        if not fits or fits[0].error > goal:
            fits.append(self._descend(prune(factors, count), goal))
        return min(fits, key=lambda fit: fit.error)

    def _descend(
        self, factors: Array, goal: float, penalty: Penalty = RIDGE
    ) -> Descent:
        tensor = self.tensor.coarse() if goal >= COARSE_GOAL else self.tensor
        fit = least_squares(
            tensor,
            factors,
            max_iter=self.run.max_iter,
            tol=max(self.run.tol, 1e-4),
            penalty=penalty,
            goal=goal,
            stall=STALL
            * (1 if len(factors) < RIFE * max_rank(tensor.dim) else K.get("st", 0.1)),
            report=self.run.reporter("searching", len(factors)),
        )
        if fit.error <= goal < COARSE_GOAL:
            return self._measured(fit)
        return fit

    def _polish(self, factors: Array) -> Descent:
        run = self.run
        report = run.reporter("polishing", len(factors))
        fit = least_squares(
            self.tensor,
            factors,
            max_iter=run.max_iter,
            tol=run.tol,
            stall=100 * run.tol,
            report=report,
        )
        return self._measured(fit)

    def _measured(self, fit: Descent) -> Descent:
        return replace(fit, error=self.tensor.distance(fit.factors) / self.tensor.norm)

    def _fresh(self, rank: int) -> Array:
        """Return a start with spares. Random factors do where they fill the space."""
        dim, count = self.tensor.dim, rank + _spares(rank)
        if self.source == "random" or (self.source == "auto" and rank > dim / 2):
            return self._random(self.tensor, count)
        return self._extend(np.empty((0, dim)), count)

    def _extend(self, factors: Array, count: int, attempts: bool = False) -> Array:
        """Append `count` factors that fit the residual."""
        tensor, total = self.tensor, len(factors) + count
        if self.source == "spectral":
            factors = add_by_attempts(tensor, factors, count, POWER_STEPS, self.run)
        elif (
            self.source == "auto"
            and attempts
            and tensor.dim <= MAX_ATTEMPT_DIM
            and K["att"]
        ):
            factors = add_by_attempts(
                tensor, factors, min(count, 2), POWER_STEPS, self.run
            )
        while len(factors) < total:
            proposals = self._propose(subtract(tensor, factors), total - len(factors))
            factors = np.vstack([factors, proposals])
        return factors

    def _propose(self, residual: SymmetricTensor, count: int) -> Array:
        """Return up to `count` factors from the highest distinct summits."""
        n_starts, rng = 2 * count + 8, self.run.rng
        if self.source == "random":
            starts = rng.standard_normal((n_starts, residual.dim))
        else:
            starts = informed_starts(residual, n_starts, rng)
        vectors, values = power_ascent(residual.coarse(), starts, PROPOSAL_STEPS, 1e-2)
        order = np.argsort(-values, kind="stable")
        vectors, values = vectors[order], values[order]
        distinct = np.tril(np.abs(vectors @ vectors.T), -1).max(axis=1) < DISTINCT
        return to_factors(values[distinct], vectors[distinct])[:count]

    def _random(self, residual: SymmetricTensor, count: int) -> Array:
        """Return random factors, small enough to grow toward what the residual holds."""
        vectors = unit_rows(self.run.rng.standard_normal((count, residual.dim)))
        if not count:
            return vectors
        signs = np.where(residual.values(vectors) < 0, -1, 1)
        return to_factors(signs * residual.norm / (8 * count**0.5), vectors)

    def _revive(self, fit: Descent, rank: int) -> Array:
        noise = noise_level(fit.error * self.tensor.norm, self.tensor.dim)
        alive = fit.factors[weights_of(fit.factors) > 0.1 * noise]
        return self._extend(alive, rank - len(alive))


def _spares(rank: int) -> int:
    return rank // 16 + 2


def _goal_after(error: float) -> float:
    """Return the next round's goal, staying in float32 while it can show progress."""
    return COARSE_GOAL if error > 5 * COARSE_GOAL else max(GOAL_SHARE * error, 1e-7)
