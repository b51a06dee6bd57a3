"""The components of a moment that its rows support: grow while the judge admits more."""

from dataclasses import dataclass

import numpy as np

from sksos._types import Array
from sksos.evidence.components import Verdict
from sksos.evidence.samples import Samples
from sksos.refine import Descent
from sksos.refine.penalties import weight_decay
from sksos.solvers.decomposition.growth import DECAY, GROWTH
from sksos.solvers.decomposition.pruning import prune, untangle
from sksos.solvers.decomposition.search import COARSE_GOAL, Search
from sksos.solvers.run import weigh
from sksos.tensors.base import SymmetricTensor
from sksos.tensors.factors import Factors


@dataclass(frozen=True)
class Supported:
    """A fit, and the verdict on its components."""

    fit: Descent
    verdict: Verdict

    @property
    def count(self) -> int:
        """The number of components that hold up."""
        return int(self.verdict.holds.sum())


def fit_supported(samples: Samples, search: Search) -> Supported:
    """Grow until the evidence runs out; return at least one component.

    It starts from the signals that a bounded contrast finds, because in the moment itself one
    strong source's sampling noise can outweigh all the others.
    """
    sources = np.empty((0, samples.rows.dim))
    if samples.formed:  # otherwise that would cost more than the fit
        sources = samples.signals.filters[samples.signals.holding(samples.order % 2)]
    best, step = _judged(samples, search.descend(_start(search, sources), COARSE_GOAL)), 0
    while best.count and (count := len(kept := _kept(best))) < search.max_rank:
        step = 1 if step < 0 else max(int((GROWTH - 1) * count), 1)
        wide = search.proposer.extend(kept, min(count + step, search.max_rank))
        wide = search.descend(wide, COARSE_GOAL, weight_decay(DECAY)).factors
        trial = _judged(samples, search.descend(untangle(wide, search.run.rng), COARSE_GOAL))
        if trial.verdict.worth_keeping.sum() > trial.count > count - step:
            trial = _judged(samples, search.descend(_kept(trial), COARSE_GOAL))
        if trial.count > best.count:
            best = trial
        elif step > 1 and trial.count < best.count:
            step = -1  # the spares have crowded what held up, and one alone may not
        else:
            break
    return _settled(samples, search, _kept(best))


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
