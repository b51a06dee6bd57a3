"""A table of mixed sources: fit the simplest model first, try another, and score them."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sksos._types import Array, Data
from sksos.arrays.blocks import HELD_ENTRIES, rows_among, spread_rows
from sksos.arrays.memory import require_memory
from sksos.arrays.rows import WhitenedRows
from sksos.arrays.whitening import Whitening, whiten
from sksos.evidence.covariances import Covariances, covariance_sums, n_sums
from sksos.evidence.directions import Departures, is_elliptical
from sksos.evidence.odd_rows import wild_rows
from sksos.problems.limits import check_sources
from sksos.problems.table import fit_and_refit, read_rows, reduced
from sksos.refine.rotation import rotate
from sksos.solvers.doubts import Doubt
from sksos.solvers.run import Run
from sksos.solvers.separation.joint import JointFit, JointSearch
from sksos.solvers.separation.lags import lagged_rotation, lagged_sums
from sksos.solvers.separation.likelihood import COLLAPSED, Slopes, Unmixing, most_likely
from sksos.solvers.separation.lines import find_lines
from sksos.solvers.separation.scores import entropy, fit_scores, score_sums
from sksos.tensors.factors import unit_rows
from sksos.tensors.separation import Separation

# The search is on a sample in memory, which has at least this many rows for each dimension.
ROWS_PER_DIMENSION = 200
# Newton steps that take a sample's answer to that of all rows. One would do in the limit.
FINISHING_STEPS = 2
# Unless asked for, the other methods are tried only where they cost a few times the likelihood,
# and where the rows are enough for their evidence to be clear.
MAX_CHECKED_DIM, MIN_CHECKED_ROWS = 12, 2000
# Sources are sparse if the mean size of their codes is below that of a Laplace source.
SPARSE = 0.5**0.5
# In more dimensions few rows have one source alone, and the covariances have room for many.
FEW_SENSORS = 6
# Sums that a score keeps (64 MB), where points along every dimension would take more.
SCORED_SUMS = 2**24


@dataclass(frozen=True)
class RecordingFit:
    """A `Separation` in the coordinates of a whitening, least Gaussian first."""

    separation: Separation
    whitening: Whitening
    #: That of the same rows in all their dimensions.
    given: Whitening
    information: Array
    #: The side of each source's long tail; zero if it is not skewed.
    skews: Array
    n_sources: int
    n_iter: int


def separate(X: Data, count: int | None, method: str, run: Run) -> RecordingFit:
    """Find `count` sources, or one for each dimension and as many more as the rows demand."""
    return fit_and_refit(partial(_separate, count, method, run), read_rows(X, run), run)


def _separate(
    count: int | None, method: str, run: Run, table: WhitenedRows
) -> tuple[RecordingFit, Array]:
    check_sources(count, table.dim, method)
    rows = reduced(table, count, run)
    recording = Recording(rows, run)
    found, n_iter = recording.best_separation(count, method)

    information = recording.slopes(found.filters).stiffness[:, 0] - 1
    departures = Departures.along(rows, found.filters)
    standings = departures.independent().standings()
    if (holding := found.holds) is None:
        holding = departures.holding(rows.dim)
        holding &= holding.any() and not is_elliptical(recording.z, found.filters[holding])
    if not holding.any():
        run.doubt(Doubt.NO_SOURCE)
    order = np.lexsort((-standings, -information, ~holding))
    wild = np.empty((0, 2), np.int64)
    # With more sources than dimensions, one source alone is extreme in most codes.
    if run.omits and len(order) == rows.dim:
        wild = wild_rows(rows, unit_rows(np.linalg.pinv(found.directions).T), recording.z)
    fit = RecordingFit(
        separation=found[order],
        whitening=rows.whitening,
        given=table.whitening,
        information=information[order],
        skews=departures.skews()[order],
        n_sources=int(holding.sum()),
        n_iter=n_iter,
    )
    return fit, wild


class Recording:
    """Whitened rows, and a sample of them in memory on which to search."""

    def __init__(self, rows: WhitenedRows, run: Run) -> None:
        self.rows, self.run, self.dim = rows, run, rows.dim
        size = max(2 * HELD_ENTRIES // max(rows.dim, 8), ROWS_PER_DIMENSION * rows.dim)
        require_memory(
            2 * min(size, rows.count) * rows.dim + 40 * rows.dim**2,
            f"Separating {rows.dim:,} sources",
            "Ask for fewer with n_components.",
        )
        sample = spread_rows(rows.count, size)
        columns, self._lagged = rows.reduce(partial(_visit, sample, rows.count))
        self._columns = np.hstack(columns)
        self.z = self._columns.T
        self._joint = JointSearch(self._covariances, replace(run.aside(), tol=0, show=run.show))

    def best_separation(self, count: int | None, method: str) -> tuple[Separation, int]:
        """Return the likelihood's answer, unless another is asked for or clearly better."""
        self.run.show("rotating", 0, 1.0)
        square, n_rows = self._most_likely(rotate(self.z)), self.rows.count
        if (start := lagged_rotation(self._lagged, np.eye(self.dim), n_rows)) is not None:
            second = self._most_likely(start)
            square = min(square, second, key=lambda end: entropy(end.filters, self._columns))
        others = method != "likelihood" and self.dim > 1
        if others and (found := self._other(square, count, method)):
            return found, square.n_iter
        if square.collapsed or not square.converged:
            self.run.doubt(Doubt.COLLAPSED if square.collapsed else Doubt.MAX_ITER)
        filters = square.filters.copy()
        if len(self.z) < n_rows and not square.collapsed:
            filters = self._finished(filters)
        if start is not None:
            free = ~Departures.along(self.rows, filters).holding(self.dim)
            left, _, right = np.linalg.svd(filters[free], full_matrices=False)
            turned = lagged_rotation(self._lagged, left @ right, n_rows) if free.any() else None
            if turned is not None:
                filters[free] = turned  # their values cannot part these codes
        return Separation(filters, np.linalg.inv(filters).T, "likelihood"), square.n_iter

    def slopes(self, filters: Array) -> Slopes:
        """Measure the likelihood on the sample."""
        return fit_scores(score_sums(filters, self._columns))

    def _most_likely(self, start: Array) -> Unmixing:
        run, report = self.run, self.run.reporter("likelihood", self.dim)
        return most_likely(
            self.slopes,
            start,
            max_iter=run.max_iter,
            tol=run.tol,
            report=report,
            least=COLLAPSED,
        )

    def _finished(self, filters: Array) -> Array:
        """Take the sample's answer on to that of all rows."""
        return most_likely(
            lambda filters: fit_scores(self.rows.reduce(lambda _, z: score_sums(filters, z.T))),
            filters,
            max_iter=FINISHING_STEPS,
            tol=self.run.tol,
            report=self.run.reporter("finishing", self.dim),
        ).filters

    def _covariances(self, directions: Array) -> Covariances:
        n_rows = len(self.z)
        sums = covariance_sums(directions, n_rows, slice(0, n_rows), self.z)
        return Covariances(sums, directions, self.z)

    def _other(self, square: Unmixing, count: int | None, method: str) -> Separation | None:
        """Return a separation that allows for noise or more sources, if one is called for."""
        filters = square.filters[np.argsort(-square.slopes.stiffness[:, 0], kind="stable")]
        directions = unit_rows(np.linalg.inv(filters).T)
        asked = method != "auto" or (count or 0) > self.dim
        if not (asked or (self.dim <= MAX_CHECKED_DIM and len(self.z) >= MIN_CHECKED_ROWS)):
            return None
        may_add = method == "auto" and (asked or not count)
        if method == "lines" or (may_add and self._are_sparse(filters)):
            self.run.show("lines", self.dim, 1.0)
            if lines := find_lines(self.z, directions, count, forced=method == "lines"):
                if not lines.holds.all():
                    self.run.doubt(Doubt.MISFIT)
                units = lines.directions
                return Separation(units, units, "lines", lines.powers, lines.holds)
        size = 4 * n_sums(self.dim, self.dim)
        require_memory(size, "The generalised covariances", "Ask for fewer components.")
        covariances = self._covariances(filters)
        if not (asked or covariances.misfit(directions).is_real):
            return None
        start = directions[: max(np.count_nonzero(square.slopes.stiffness > 1), 1)]
        limit = count or max(covariances.stack.max_rank, self.dim)
        fit = self._joint.supported(self._joint.moved(covariances, start), limit)
        if more := (count or 0) > self.dim:
            fit = self._joint.renewed(fit, count)
        if not (asked or fit.beats(directions, self.run)):
            return None
        if fit.misfit.is_real or (more and not fit.holds.all()):
            self.run.doubt(Doubt.MISFIT)
        directions = self._completed(self._on_all_rows(fit))
        holds = np.r_[fit.holds, np.zeros(len(directions) - len(fit), bool)]
        return Separation(directions, directions, "covariances", holds=holds)

    def _are_sparse(self, filters: Array) -> bool:
        sizes = (np.abs(self.z @ own).mean() for own in filters.astype(np.float32))
        return self.dim <= FEW_SENSORS and bool(np.median(list(sizes)) <= SPARSE)

    def _on_all_rows(self, fit: JointFit) -> Array:
        sums = self.rows.reduce(partial(covariance_sums, fit.directions, self.rows.count))
        covariances = Covariances(sums, fit.directions, self.z)
        return self._joint.moved(covariances, fit.directions).directions

    def _completed(self, directions: Array) -> Array:
        """Add the directions that the others leave, up to one for each dimension."""
        rest = np.linalg.svd(directions)[2][len(directions) :]
        return np.vstack([directions, rotate(self.z @ rest.T) @ rest if len(rest) else rest])


def _visit(indices: Array, n_rows: int, rows: slice, z: Array) -> tuple[list[Array], Array]:
    columns = rows_among(indices, rows, z).T.astype(np.float32, order="C")
    return [columns], lagged_sums(n_rows, rows, z)


def covariance_share(X: Data, mixing: Array) -> float:
    """Return the share of the generalised covariances of `X` that these directions predict.

    The points come from `X` alone, so that the scores of different models can be compared.
    """
    whitening = whiten(X, center=True)
    if whitening.dim == 0:
        return 0.0
    rows = WhitenedRows(X, whitening)
    size = n_sums(1, rows.dim)
    require_memory(4 * size, f"A score on {rows.dim:,} features", "Reduce them with PCA.")
    z = rows.take(spread_rows(rows.count, HELD_ENTRIES // rows.dim))
    directions = rotate(z)[: max(SCORED_SUMS // size, 1)]
    sums = rows.reduce(partial(covariance_sums, directions, rows.count))
    return Covariances(sums, directions, z).predicted(unit_rows(mixing @ rows.whitening.matrix))
