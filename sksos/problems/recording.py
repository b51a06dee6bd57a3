"""A table of mixed sources: try the simplest method first, and another where it misfits."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sksos._types import Array, Data
from sksos.arrays.blocks import HELD_ENTRIES, rows_among, spread_rows
from sksos.arrays.memory import fits_in_memory, require_memory
from sksos.arrays.rows import WhitenedRows
from sksos.arrays.whitening import Whitening
from sksos.evidence.covariances import N_PARTS, Covariances, covariance_sums, n_sums
from sksos.evidence.directions import Departures, is_elliptical
from sksos.evidence.odd_rows import wild_rows
from sksos.problems.limits import check_sources
from sksos.problems.table import fit_and_refit, read_rows, reduced
from sksos.refine.rotation import rotate
from sksos.solvers.run import Doubt, Run
from sksos.solvers.separation.joint import JointFit, JointSearch, is_tangled
from sksos.solvers.separation.lags import lag_rotation, lag_sums
from sksos.solvers.separation.likelihood import Unmixing, most_likely
from sksos.solvers.separation.lines import find_lines
from sksos.solvers.separation.scores import fit_scores, score_sums
from sksos.tensors.factors import unit_rows
from sksos.tensors.separation import Separation

# The search is on a sample in memory, which has at least this many rows for each dimension.
ROWS_PER_DIMENSION = 200
# Newton steps that take a sample's answer to that of all rows. One would do in the limit.
FINISHING_STEPS = 2
# Directions along which the likelihood's answer is checked. More seldom show anything else.
N_CHECKED = 24
# Sources are sparse if the mean size of their codes is below that of a Laplace source.
SPARSE = 0.5**0.5
# In more dimensions few rows have one source alone, and the covariances have room for many.
FEW_SENSORS = 6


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


def separate(X: Data, count: int | None, run: Run) -> RecordingFit:
    """Find `count` sources, or one for each dimension and as many more as the rows demand."""
    return fit_and_refit(partial(_separate, count, run), read_rows(X, run), run)


def _separate(count: int | None, run: Run, table: WhitenedRows) -> tuple[RecordingFit, Array]:
    check_sources(count, table.dim)
    rows = reduced(table, count, run)
    recording = Recording(rows, run)
    found, n_iter = recording.best_separation(count)

    information, departures = (
        recording.information(found),
        Departures.along(rows, found.filters),
    )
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
        size = max(2 * HELD_ENTRIES // rows.dim, ROWS_PER_DIMENSION * rows.dim)
        require_memory(
            2 * min(size, rows.count) * rows.dim + 40 * rows.dim**2,
            f"Separating {rows.dim:,} sources",
            "Ask for fewer with n_components.",
        )
        take = partial(_sampled, spread_rows(rows.count, size))
        self._columns = np.hstack(rows.reduce(take))
        self.z = self._columns.T
        self._joint = JointSearch(self._covariances, replace(run.aside(), tol=0, show=run.show))

    def best_separation(self, count: int | None) -> tuple[Separation, int]:
        """Return the answer of the first method that suits, and the likelihood's steps."""
        self.run.show("rotating", 0, 1.0)
        square = self._most_likely(rotate(self.z))
        found = self._beyond_likelihood(square, count)
        if found is None:
            if not square.converged:
                self.run.doubt(Doubt.MAX_ITER)
            filters = self._by_smoothness(self._finished(square.filters))
            found = Separation(filters, np.linalg.inv(filters).T, exact=True)
        return found, square.n_iter

    def information(self, found: Separation) -> Array:
        """Return how far from Gaussian each code is."""
        return (
            fit_scores(score_sums(found.filters.astype(np.float32) @ self._columns)).stiffness[
                :, 0
            ]
            - 1
        )

    def _most_likely(self, start: Array) -> Unmixing:
        return most_likely(
            lambda filters: fit_scores(score_sums(filters.astype(np.float32) @ self._columns)),
            start,
            max_iter=self.run.max_iter,
            tol=self.run.tol,
            report=self.run.reporter("likelihood", self.dim),
        )

    def _finished(self, filters: Array) -> Array:
        """Take the sample's answer on to that of all rows."""
        if len(self.z) == self.rows.count:
            return filters
        return most_likely(
            lambda filters: fit_scores(self.rows.reduce_codes(filters, _score_sums)),
            filters,
            max_iter=FINISHING_STEPS,
            tol=self.run.tol,
            report=self.run.reporter("finishing", self.dim),
        ).filters

    def _by_smoothness(self, filters: Array) -> Array:
        """Turn the filters whose codes look Gaussian among themselves, in one pass."""
        departures = Departures.in_memory(filters.astype(np.float32) @ self._columns)
        (free,) = np.nonzero(~departures.holding(self.dim))
        if len(free) < 2:
            return filters
        left, _, right = np.linalg.svd(filters[free], full_matrices=False)
        white, n_rows = left @ right, self.rows.count
        rotation = lag_rotation(
            self.rows.reduce_codes(white, partial(lag_sums, n_rows)), n_rows
        )
        filters, moved = filters.copy(), rotation.diagonal() != 1
        filters[free[moved]] = rotation[moved] @ white
        return filters

    def _covariances(self, directions: Array) -> Covariances:
        n_rows = len(self.z)
        return Covariances(
            covariance_sums(directions, n_rows, slice(0, n_rows), self.z), directions, self.z
        )

    def _beyond_likelihood(self, square: Unmixing, count: int | None) -> Separation | None:
        """Return a separation that allows for noise or more sources, if one is called for."""
        order = np.argsort(-square.slopes.stiffness[:, 0], kind="stable")
        filters, more = square.filters[order], (count or 0) > self.dim
        directions = unit_rows(np.linalg.inv(filters).T)
        if (more or not count) and (sparse := self._lines(filters, directions, count)):
            return sparse
        if self.dim == 1 or not (more or self._can_be_checked()):
            return None
        covariances = self._covariances(filters[:N_CHECKED])
        misfit = covariances.misfit(directions)
        if not (more or misfit.is_real):
            return None

        start = directions[: max(np.count_nonzero(square.slopes.stiffness > 1), 1)]
        if self.dim > N_CHECKED:
            covariances = self._covariances(filters)
        limit = count or max(covariances.stack.max_rank, self.dim)
        fit = self._joint.supported(self._joint.moved(covariances, start), limit)
        if more:
            fit = self._joint.renewed(fit, count)
        unsuited = fit.misfit.is_real or (len(fit) > self.dim and is_tangled(fit.directions))
        if unsuited and not more:
            return None  # the sources depend on each other, and no mixture of them suits
        if unsuited or (more and not fit.holds.all()):
            self.run.doubt(Doubt.MISFIT)
        directions = self._completed(self._on_all_rows(fit))
        holds = np.r_[fit.holds, np.zeros(len(directions) - len(fit), bool)]
        return Separation(directions, directions, holds=holds)

    def _can_be_checked(self) -> bool:
        size = 4 * n_sums(self.dim, self.dim)
        return len(self.z) > 4 * N_PARTS * self.dim and fits_in_memory(size)

    def _lines(self, filters: Array, directions: Array, count: int | None) -> Separation | None:
        """Return the sources' lines, if they are sparse and outnumber the dimensions."""
        if not 1 < self.dim <= FEW_SENSORS:
            return None
        if np.median(np.abs(filters.astype(np.float32) @ self._columns).mean(axis=1)) > SPARSE:
            return None
        self.run.show("lines", self.dim, 1.0)
        if (lines := find_lines(self.z, directions, count)) is None:
            return None
        if not lines.holds.all():
            self.run.doubt(Doubt.MISFIT)
        return Separation(
            lines.directions, lines.directions, powers=lines.powers, holds=lines.holds
        )

    def _on_all_rows(self, fit: JointFit) -> Array:
        sums = self.rows.reduce(partial(covariance_sums, fit.directions, self.rows.count))
        return self._joint.moved(
            Covariances(sums, fit.directions, self.z), fit.directions
        ).directions

    def _completed(self, directions: Array) -> Array:
        """Add the directions that the others leave, up to one for each dimension."""
        rest = np.linalg.svd(directions)[2][len(directions) :]
        return np.vstack([directions, rotate(self.z @ rest.T) @ rest if len(rest) else rest])


def _sampled(indices: Array, rows: slice, z: Array) -> list[Array]:
    return [rows_among(indices, rows, z).T.astype(np.float32, order="C")]


def _score_sums(_: slice, codes: Array) -> tuple[Array, Array, Array]:
    return score_sums(codes.astype(np.float32))
