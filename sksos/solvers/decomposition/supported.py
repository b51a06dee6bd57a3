"""The components of a moment that its rows support: grow while the judge admits more."""

from dataclasses import dataclass, replace

import numpy as np

from sksos._types import Array
from sksos.evidence.components import FACING, Verdict
from sksos.evidence.judge import holds_up
from sksos.evidence.samples import Samples
from sksos.refine import Descent
from sksos.refine.penalties import weight_decay
from sksos.solvers.decomposition.envelopes import refit_halves
from sksos.solvers.decomposition.growth import DECAY, GROWTH, grow
from sksos.solvers.decomposition.pruning import prune, untangle
from sksos.solvers.decomposition.rank import RankCriterion
from sksos.solvers.decomposition.search import COARSE_GOAL, Search
from sksos.solvers.run import weigh
from sksos.tensors.base import SymmetricTensor
from sksos.tensors.factors import Factors

# The halves start from a fit to both, so this share of what fitting noise gains leaks through.
LEAK = 0.08


@dataclass(frozen=True)
class Supported:
    """A fit, and the verdict on its components."""

    fit: Descent
    verdict: Verdict

    @property
    def count(self) -> int:
        """The number of components that hold up."""
        return int(self.verdict.holds.sum())


class HalvesCriterion(RankCriterion):
    """The logarithm of the squared error with which a fit to each half predicts the other."""

    def __init__(self, samples: Samples, search: Search) -> None:
        super().__init__(search.target)
        self._samples, self._run = samples, search.run
        self._costs: dict[bytes, float] = {}

    def __call__(self, fit: Descent, lenient: bool = False) -> float:
        if (key := fit.factors.rows.tobytes()) not in self._costs:
            fits = refit_halves(self._samples, fit.factors, self._run)
            pairs = zip(self._samples.halves[::-1], fits, strict=True)
            self._costs[key] = np.log(
                sum((half.error(f) * half.norm) ** 2 for half, f in pairs)
            )
        return (
            self._costs[key]
            + LEAK * len(fit.factors) * self.target.peak**2 / self.target.n_entries
        )


def fit_supported(samples: Samples, search: Search) -> Supported:
    """Grow until the evidence runs out; return at least one component.

    It starts from the signals that a bounded contrast finds, because in the moment itself one
    strong source's sampling noise can outweigh all the others.
    """
    sources = np.empty((0, samples.rows.dim))
    if samples.formed:  # otherwise that would cost more than the fit
        sources = samples.signals.filters[samples.signals.holding(samples.order % 2)]
    most = min(samples.rows.dim, search.max_rank)
    best, step = _judged(samples, search.descend(_start(search, sources), COARSE_GOAL)), 0
    while best.count and (count := len(kept := _kept(best))) < most:
        step = 1 if step < 0 else max(int((GROWTH - 1) * count), 1)
        wide = search.proposer.extend(kept, min(count + step, most))
        wide = search.descend(wide, COARSE_GOAL, weight_decay(DECAY)).factors
        trial = _judged(samples, search.descend(untangle(wide, search.run.rng), COARSE_GOAL))
        if trial.verdict.worth_keeping.sum() > trial.count > count - step:
            trial = _judged(samples, search.descend(_kept(trial), COARSE_GOAL))
        if trial.count > best.count and not _is_tangle(samples, search, best.fit, trial.fit):
            best = trial
        elif step > 1 and trial.count < best.count:
            step = -1  # the spares have crowded what held up, and one alone may not
        else:
            break
    best = _settled(samples, search, _kept(best))
    return (
        _overcomplete(samples, search, best) if samples.formed and best.count == most else best
    )


def _is_tangle(samples: Samples, search: Search, fewer: Descent, more: Descent) -> bool:
    """Tell whether more components crowd so that they share weight, and predict no better."""
    units = more.factors.components
    if not samples.formed or np.linalg.svd(units, compute_uv=False)[-1] > FACING:
        return False
    criterion = HalvesCriterion(samples, search)
    return criterion(more) > criterion(fewer)


def _overcomplete(samples: Samples, search: Search, square: Supported) -> Supported:
    """Go past the dimension, where no filter parts a component from the others.

    There they can stand in for each other, so their number is that which predicts one half of
    the runs from the other. That pays for the choice of directions, so the judge need not.
    """
    criterion = HalvesCriterion(samples, search)
    fit = grow(search, criterion, square.fit.factors)
    if len(fit.factors) <= square.count:
        return square
    fit = search.polish(search.improve(fit, criterion.limit, criterion).factors)
    while len(fit.factors) > square.count:
        verdict = samples.judge(fit.factors.components)
        sizes = np.abs(verdict.standings)
        if (holds := verdict.holds | holds_up(sizes, 0)).all():
            return Supported(fit, replace(verdict, holds=holds))
        fit = search.polish(
            fit.factors[np.arange(len(sizes)) != (sizes + holds * sizes.max()).argmin()]
        )
    return square


def fit_given(samples: Samples, search: Search, rank: int, start: Factors | None) -> Supported:
    """Fit `rank` components. Where least squares prefers noise, keep those that hold up."""
    best = _judged(samples, search.fit(rank, start))
    if best.verdict.holds.all() or start is not None:
        return best
    found = fit_supported(samples, search)
    if min(found.count, rank) <= best.count:
        return best
    start = search.proposer.extend(prune(found.fit.factors, rank), rank)
    return max(best, _judged(samples, search.polish(start)), key=lambda end: end.count)


def _start(search: Search, directions: Array) -> Factors:
    if not len(directions):
        return search.proposer.summits(search.target.no_factors(), 4)[:1]
    assert isinstance(search.target, SymmetricTensor)
    start = weigh(search.target, directions)
    return Factors.of(start.weights, start.components, search.target.order)


def _judged(samples: Samples, fit: Descent) -> Supported:
    return Supported(fit, samples.judge(fit.factors.components))


def _kept(end: Supported) -> Factors:
    factors, kept = end.fit.factors, end.verdict.worth_keeping
    return factors[kept] if kept.any() else prune(factors, 1)


def _settled(samples: Samples, search: Search, factors: Factors) -> Supported:
    """Polish, and drop what then fails, until all hold up or one is left."""
    while True:
        end = _judged(samples, search.polish(factors))
        if len(factors) in (1, end.count):
            return end
        factors = _kept(end)
