"""Samples, which stand for their third moment or fourth cumulant."""

from dataclasses import replace

import numpy as np

from sksos._types import Array, Data
from sksos.evidence.components import judge_components
from sksos.evidence.judge import holds_up
from sksos.evidence.samples import Samples
from sksos.evidence.stretches import is_gaussian
from sksos.problems.moment import Problem
from sksos.problems.table import read_rows
from sksos.refine import Descent
from sksos.solvers.decomposition.envelopes import sharpened
from sksos.solvers.decomposition.search import Search
from sksos.solvers.decomposition.supported import (
    Supported,
    fit_given,
    fit_supported,
)
from sksos.solvers.run import Doubt, Run, TensorFit, weigh
from sksos.tensors.factors import Factors, unit_rows

# A component follows a signal if their cosine is above this.
FOLLOWS = 0.9
# A component with this share of a signal's variance is a trace beside it, as clipping leaves.
FAINT = 0.1


class SampleProblem(Problem):
    """The moment of samples. Its components are judged on runs of rows, always whitened."""

    def __init__(self, samples: Samples, whitened: bool) -> None:
        self._samples = samples
        self.tensor, self.whitening = samples.moment, samples.rows.whitening
        self.sample_whitening = self.whitening
        self._map = None if whitened else self.whitening.unscaling()
        if self._map is not None:
            self.tensor = samples.moment.mapped(self._map)
            self.whitening = self.whitening.then(self._map)

    def is_zero(self, run: Run) -> bool:
        if zero := self._samples.is_zero():
            run.doubt(Doubt.ZERO_MOMENT)
        return zero

    def fit_jointly(
        self, rank: int | None, source: str, start: Factors | None, run: Run
    ) -> Descent:
        samples = self._samples
        search = Search(samples.moment, source, run, patient=bool(rank))
        if rank:
            start = start and start.moved(self._whitened(start.rows))
            end = fit_given(samples, search, rank, start)
        else:
            end = fit_supported(samples, search)
        if rank and end.fit.converged and search.in_doubt(end.fit):
            run.doubt(Doubt.LOCAL_MINIMUM)
        finished = self._finished(end.fit, rank, source, run)
        if run.wary:
            self._doubt(end, unit_rows(self._whitened(finished.factors.rows)), rank, run)
        return finished

    def judge(self, fit: TensorFit, run: Run) -> None:
        units = unit_rows(self._whitened(fit.components))
        if not self._samples.judge(units).holds.any():
            run.doubt(Doubt.ONLY_NOISE)

    def skews(self, components: Array) -> Array:
        if self.tensor.order == 3:
            return super().skews(components)
        units = unit_rows(self._whitened(components))
        standings = judge_components(self._samples.rows, units, 3).standings
        return np.sign(standings) * holds_up(np.abs(standings), 0)

    def _whitened(self, rows: Array) -> Array:
        return rows if self._map is None else np.linalg.solve(self._map, rows.T).T

    def _doubt(self, end: Supported, units: Array, rank: int | None, run: Run) -> None:
        """Record the gravest thing that the rows, or a bounded contrast, say against a fit."""
        samples, holds = self._samples, end.verdict.holds
        if not holds.any():
            return run.doubt(Doubt.ONLY_NOISE)
        if not samples.formed:  # the other checks would cost more than the fit
            return None
        signals = samples.signals
        # A filter lies between its source's direction and that direction's dual.
        left, singular, right = np.linalg.svd(units, full_matrices=False)
        cosines = np.abs(signals.filters @ np.vstack([units, unit_rows(left @ right)]).T)
        shown = signals.holding(None if samples.order == 4 else 1)
        nearest = cosines.max(axis=1)
        confirmed = len(units) == shown.sum() and (nearest[shown] > FOLLOWS**0.5).all()
        if not (rank or confirmed or samples.repeats(end.fit.factors.components)):
            return run.doubt(Doubt.UNREPEATED)
        hidden = shown & (nearest < FOLLOWS)
        if holds.all():
            # Noise, or classes in place of sources, can turn them within their span.
            span = right[singular > 1 - FOLLOWS**2]
            hidden &= np.linalg.norm(signals.filters @ span.T, axis=1) < FOLLOWS
        if rank and rank < shown.sum():  # some must go, but not for the sake of mere traces
            hidden &= self._shares(units).min() < FAINT * self._shares(signals.filters)
        if hidden.any() and len(units) <= samples.rows.dim:
            return run.doubt(Doubt.HIDDEN_SOURCES, hidden=int(hidden.sum()))
        kept = holds | (cosines.max(axis=0).reshape(2, -1).max(axis=0) > FOLLOWS)
        if len(units) <= samples.rows.dim and not kept.all():
            run.doubt(Doubt.UNSUPPORTED, holding=int(kept.sum()))
        return None

    def _shares(self, units: Array) -> Array:
        """Return each whitened direction's mean share of the columns' variances."""
        inverse = self._samples.rows.whitening.inverse
        columns = unit_rows((inverse / np.abs(inverse).max(axis=0).clip(min=1e-300)).T)
        return np.square(units @ columns.T).mean(axis=1)

    def _finished(self, fit: Descent, rank: int | None, source: str, run: Run) -> Descent:
        """Sharpen a whitened fit if it can be, and carry it into the tensor's coordinates."""
        if (directions := sharpened(self._samples, fit, run)) is not None:
            end = weigh(
                self.tensor, directions if self._map is None else directions @ self._map
            )
            return replace(
                fit, factors=Factors.of(end.weights, end.components, 4), error=end.error
            )
        if self._map is None:
            return fit
        # With too few factors, the best ones in these coordinates may be others.
        search = Search(self.tensor, source, run)
        mapped = fit.factors.moved(fit.factors.rows @ self._map)
        return search.fit(rank, mapped) if rank else search.polish(mapped)


def pose_samples(X: Data, order: int, whitened: bool, n_products: int, run: Run) -> Problem:
    """Read samples, for a solver that takes about `n_products`."""
    table = read_rows(X, run)
    samples = Samples.survey(table.rows, order, n_products)
    if len(table.bad) and is_gaussian(samples.held):  # those rows are all that there is to find
        run.doubt(Doubt.ROWS_DOMINATE, **run.doubts.pop(Doubt.ROWS_SET_ASIDE))
        samples = Samples.survey(table.given, order, n_products)
    return SampleProblem(samples, whitened)
