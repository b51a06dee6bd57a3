"""Samples, which stand for their third moment or fourth cumulant."""

import numpy as np

from sksos._types import Array, Data
from sksos.arrays.rows import WhitenedRows
from sksos.arrays.selection import source_spans
from sksos.arrays.whitening import Whitening
from sksos.evidence.components import Verdict, judge_components
from sksos.evidence.judge import holds_up
from sksos.evidence.odd_rows import dominant_rows
from sksos.evidence.samples import Samples
from sksos.problems.moment import Problem
from sksos.problems.table import read_rows, reduced
from sksos.refine import Descent
from sksos.solvers.decomposition.search import Search
from sksos.solvers.decomposition.supported import fit_given, fit_supported, leaves_signal
from sksos.solvers.doubts import Doubt
from sksos.solvers.run import Run, TensorFit
from sksos.tensors.factors import Factors, unit_rows


class SampleProblem(Problem):
    """The moment of samples. Its components are judged on the rows, always whitened."""

    # Most of what a fit leaves of real rows is no noise, so only a singular Jacobian counts.
    most_turn = np.inf

    def __init__(self, samples: Samples, table: WhitenedRows, whitened: bool) -> None:
        self._samples, self._table = samples, table
        self.tensor, self.whitening = samples.moment, samples.rows.whitening
        self.sample_whitening = self.whitening
        self._map = None if whitened else self.whitening.unscaling()
        if self._map is not None:
            self.tensor = samples.moment.mapped(self._map)
            self.whitening = self.whitening.then(self._map)

    def yardstick(self) -> tuple[Whitening, float]:
        samples = self._samples
        if samples.rows.dim < self._table.dim:
            samples = Samples.survey(self._table, self.tensor.order, many=False)
        return self._table.whitening, np.inf if samples.is_zero() else samples.moment.norm

    def is_zero(self, run: Run) -> bool:
        if zero := self._samples.is_zero():
            run.doubt(Doubt.ZERO_MOMENT)
        return zero

    def fit_jointly(
        self, rank: int | None, source: str, start: Factors | None, run: Run
    ) -> Descent:
        samples = self._samples
        search = Search(samples.moment, source, run)
        if rank:
            start = start and start.moved(self._whitened(start.rows))
            end = fit_given(samples, search, rank, start)
        else:
            end = fit_supported(samples, search)
        if rank and end.fit.converged and search.in_doubt(end.fit):
            run.doubt(Doubt.LOCAL_MINIMUM)
        if run.wary:
            self._warn_of(end.verdict, run)
            if not (rank or run.doubts) and leaves_signal(samples, search, end.fit.factors):
                run.doubt(Doubt.UNLIKE_NOISE, error=end.fit.error)
        if self._map is None:
            return end.fit
        # With too few factors, the best ones in these coordinates may be others.
        search = Search(self.tensor, source, run)
        mapped = end.fit.factors.moved(end.fit.factors.rows @ self._map)
        return search.fit(rank, mapped) if rank else search.polish(mapped)

    def judge(self, fit: TensorFit, run: Run) -> None:
        run.doubts.pop(Doubt.NO_SPIKE, None)  # the rows know their noise better
        units = unit_rows(self._whitened(fit.components))
        self._warn_of(self._samples.judge(units), run)

    def _warn_of(self, verdict: Verdict, run: Run) -> None:
        rows, holds = self._samples.rows, verdict.holds
        shown = verdict.departures.holding(rows.dim)
        spans = dominant_rows(rows, verdict.filters[shown], verdict.departures.tails[:, shown])
        if len(spans):
            run.doubt(Doubt.ROWS_DOMINATE, spans=source_spans(run.kept, spans))
        elif not holds.any():
            run.doubt(Doubt.ONLY_NOISE)
        # Components that were asked to fill the principal directions are features, not finds.
        elif len(holds) <= rows.dim - (rows.dim < self._table.dim) and not holds.all():
            run.doubt(Doubt.UNSUPPORTED, holding=int(holds.sum()))

    def skews(self, components: Array) -> Array:
        if self.tensor.order == 3:
            return super().skews(components)
        units = unit_rows(self._whitened(components))
        standings = judge_components(self._samples.rows, units, 3).standings
        return np.sign(standings) * holds_up(np.abs(standings), 0)

    def _whitened(self, rows: Array) -> Array:
        return rows if self._map is None else rows @ np.linalg.pinv(self._map, rcond=0)


def pose_samples(
    X: Data, order: int, whitened: bool, kept: float | None, many: bool, run: Run
) -> Problem:
    """Read samples, for a solver that takes `many` products, or a few."""
    table = read_rows(X, run)
    samples = Samples.survey(reduced(table, kept, run), order, many)
    return SampleProblem(samples, table, whitened)
