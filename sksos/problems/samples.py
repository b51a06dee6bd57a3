"""Samples, which stand for their third moment or fourth cumulant."""

import numpy as np

from sksos._types import Array, Data
from sksos.arrays.rows import WhitenedRows
from sksos.arrays.whitening import whiten
from sksos.evidence.bad_rows import without_glitches
from sksos.evidence.samples import Samples
from sksos.problems.limits import check_orientation
from sksos.problems.moment import Problem
from sksos.refine import Descent
from sksos.solvers.decomposition.envelopes import sharpen
from sksos.solvers.decomposition.held_out import fit_samples, has_direction, supported_factors
from sksos.solvers.decomposition.search import Search
from sksos.solvers.run import Doubt, Run, TensorFit
from sksos.tensors.factors import Factors, unit_rows
from sksos.tensors.noise import noise_peak


class SampleProblem(Problem):
    """The moment of samples. Its noise is judged on held-out runs, always whitened."""

    def __init__(self, samples: Samples, whitened: bool) -> None:
        self._samples, self._judged = samples, False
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
        self._judged = rank is None
        start = start and start.moved(self._whitened(start.rows))
        end = fit_samples(self._samples, rank, source, start, run)
        if self._map is None:
            return sharpen(self._samples, end, run)
        # With too few factors, the best ones in these coordinates may be others.
        search = Search(self.tensor, source, run)
        mapped = end.factors.moved(end.factors.rows @ self._map)
        return search.fit(rank, mapped) if rank else search.polish(mapped)

    def skews(self, components: Array) -> Array:
        if self.tensor.order == 3:
            return super().skews(components)
        return self._samples.lasting_signs(unit_rows(self._whitened(components)), 3)

    def _whitened(self, rows: Array) -> Array:
        return rows if self._map is None else np.linalg.solve(self._map, rows.T).T

    def diagnose(self, fit: TensorFit, run: Run) -> None:
        samples = self._samples
        factors = Factors.of(fit.weights, fit.components, samples.order)
        factors = factors.moved(self._whitened(factors.rows))
        if self._judged or (samples.has_clear_trace() and self._has_direction(factors)):
            return
        top = factors.rows[[np.abs(factors.weights).argmax()]]
        if not (
            samples.has_burst(top)
            or len(supported_factors(samples, "auto", run.aside(), thorough=False))
        ):
            run.doubt(Doubt.ONLY_NOISE)

    def _has_direction(self, factors: Factors) -> bool:
        peak = noise_peak(self.tensor.dim, factors.order)  # both halves chose the factors
        return all(has_direction(half, factors, peak) for half in self._samples.halves)


def pose_samples(X: Data, order: int, whitened: bool, n_products: int, run: Run) -> Problem:
    """Read samples, for a solver that takes about `n_products`."""
    whitening = whiten(X, center=True)
    if whitening.dim == 0:
        raise ValueError("All rows of X are identical, so it has no variance and no moment.")
    check_orientation(X.shape, whitening.dim, True, run)
    samples = Samples(WhitenedRows(X, whitening), order, n_products)
    clean, rows = without_glitches(samples, n_products)
    if len(rows):
        kind = Doubt.ROWS_DOMINATE if clean is samples else Doubt.ROWS_SET_ASIDE
        run.doubt(kind, rows=rows.tolist())
    return SampleProblem(clean, whitened)
