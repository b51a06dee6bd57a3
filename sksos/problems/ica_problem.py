"""Independent component analysis of a table: the choice among three models, and the score.

The whitened rows are ``z = Σⱼ sⱼ aⱼ + noise``, with independent sources ``sⱼ``.

1. *Likelihood.* As many sources as dimensions, and no noise. It is always fitted, by Picard,
   from a FastICA start and, if the rows are autocorrelated, from a SOBI start too.
2. *Lines.* More sources than dimensions, which are seldom active together.
3. *Covariances.* Gaussian noise and any number of sources, by generalised covariances.

The first stands unless the caller asks for another, or another is clearly better. The search
runs on a subsample in memory, and its result is then refined on all rows.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sksos._types import Array, Data
from sksos.arrays.blocks import HELD_ENTRIES, rows_among, stratified_rows
from sksos.arrays.memory import require_memory
from sksos.arrays.vectors import polar_factor, unit_rows
from sksos.arrays.whitened_rows import WhitenedRows
from sksos.arrays.whitening import Whitening, whiten
from sksos.problems.limits import check_sources
from sksos.problems.row_selection import no_ranges
from sksos.problems.table import Table
from sksos.refine.fastica import fastica
from sksos.solvers.options import SolverOptions
from sksos.solvers.separation.covariance_fit import JointFit, JointSearch
from sksos.solvers.separation.line_clustering import find_lines
from sksos.solvers.separation.picard import Derivatives, Unmixing, maximize_likelihood
from sksos.solvers.separation.score_functions import (
    likelihood_derivatives,
    negative_log_likelihood,
    score_sums,
)
from sksos.solvers.separation.sobi import lagged_covariances, sobi
from sksos.stats.extreme_rows import artefact_rows
from sksos.stats.generalized_covariances import Covariances, covariance_sums, n_sums
from sksos.stats.normality import NormalityTests, is_elliptical
from sksos.tensors.separation import Separation

# The subsample has this many values (8 MB of float32), counting a narrow row as 8, and at least
# this many rows for each dimension.
SUBSAMPLE_VALUES, MIN_ROW_WIDTH = 2 * HELD_ENTRIES, 8
ROWS_PER_DIMENSION = 200
# The Newton steps that take the subsample's optimum to that of all rows. Asymptotically one
# step from a consistent estimate is enough.
FINISHING_STEPS = 2
# Independent sources are uncorrelated, so their filters are nearly orthogonal. With few rows or
# dependent sources the likelihood can grow while two filters merge. This singular value is that
# of two sources with a correlation of 0.95.
MIN_SINGULAR_VALUE = 0.23
# Unless the caller asks, the other models are tried only where they cost a few times as much as
# the likelihood, and where there are enough rows for their tests to be clear.
MAX_CHECKED_DIM, MIN_CHECKED_ROWS = 12, 2000
# E|y| for a Laplace source of unit variance. Sources with less count as sparse.
LAPLACE_MEAN_SIZE = 0.5**0.5
# In more dimensions few rows have only one active source, while the generalised covariances
# can identify many sources.
MAX_LINES_DIM = 6
# The most sums that the score keeps (64 MB). Beyond that, it uses fewer points.
MAX_SCORE_SUMS = 2**24


@dataclass(frozen=True)
class RecordingFit:
    """A `Separation` of k sources in whitened coordinates, the least Gaussian first."""

    separation: Separation
    #: The coordinates of the separation, which may keep only the leading principal components.
    whitening: Whitening
    #: The whitening of the same rows in all their dimensions.
    given: Whitening
    #: Shape (k,): the Fisher information of each source estimate, less a Gaussian's.
    information: Array
    #: Shape (k,): the sign of each source's skewness, or 0 where that is not significant.
    skews: Array
    #: How many of the sources, the first, can be told from Gaussian noise.
    n_sources: int
    n_iter: int
    #: The whitened rows on which the search ran.
    subsample: Array


def separate(
    table: Table, count: int | None, method: str, options: SolverOptions
) -> RecordingFit:
    """Find `count` sources; if None, one for each dimension and any significant others."""
    check_sources(count, table.full.dim, method)
    rows = table.rows
    recording = Recording(rows, options)
    found, n_iter = recording.best_separation(count, method)

    normality = NormalityTests.along(rows, found.filters)
    significant = _significant_sources(found, normality, recording.z)
    # Column 0 is each source's Fisher information, which is 1 for a Gaussian.
    information = recording.derivatives(found.filters).hessian[:, 0] - 1
    statistics = normality.independent().statistics()
    order = np.lexsort((-statistics, -information, ~significant))
    return RecordingFit(
        separation=found[order],
        whitening=rows.whitening,
        given=table.full.whitening,
        information=information[order],
        skews=normality.skews()[order],
        n_sources=int(significant.sum()),
        n_iter=n_iter,
        subsample=recording.z,
    )


def _significant_sources(found: Separation, normality: NormalityTests, z: Array) -> Array:
    """Tell which sources can be told from Gaussian noise.

    None can unless the rows are non-Gaussian along some filter. Then a model that tests its
    own sources decides. Otherwise the non-Gaussian ones count, unless the rows are elliptical.
    """
    non_gaussian = normality.non_gaussian(z.shape[1])
    if not non_gaussian.any():
        return non_gaussian
    if found.significant is not None:
        return found.significant
    if is_elliptical(z, found.filters[non_gaussian]):
        return np.zeros(len(non_gaussian), bool)
    return non_gaussian


def find_artefacts(table: Table, fit: RecordingFit) -> Array:
    """Return the ranges of the rows that are extreme in most of the fitted sources at once."""
    directions = fit.separation.directions
    # With more sources than dimensions, one source alone is extreme along most filters.
    if len(directions) != table.rows.dim:
        return no_ranges()
    return artefact_rows(table.rows, unit_rows(np.linalg.pinv(directions).T), fit.subsample)


class Recording:
    """Whitened rows, with what one pass gathers: a subsample and the lagged covariances."""

    def __init__(self, rows: WhitenedRows, options: SolverOptions) -> None:
        self.rows, self.options, self.dim = rows, options, rows.dim
        size = max(
            SUBSAMPLE_VALUES // max(rows.dim, MIN_ROW_WIDTH), ROWS_PER_DIMENSION * rows.dim
        )
        require_memory(
            2 * min(size, rows.count) * rows.dim + 40 * rows.dim**2,
            f"Separating {rows.dim:,} sources",
            f"Ask for fewer, such as n_components={max(rows.dim // 4, 1)}.",
        )
        chosen = stratified_rows(rows.count, size)
        columns, self._lagged = rows.reduce(partial(_gather, chosen, rows.count))
        self._columns = np.hstack(columns)
        #: The subsample, of shape (n, dim), in the order of the rows.
        self.z = self._columns.T
        self._joint = JointSearch(self._covariances, replace(options.unrecorded(), tol=0))

    def best_separation(self, count: int | None, method: str) -> tuple[Separation, int]:
        """Return the chosen model's separation, and the iterations of the likelihood."""
        self.options.progress.show("rotating", 0, 1.0)
        unmixing = self._maximize(fastica(self.z))
        sobi_start = sobi(self._lagged, np.eye(self.dim), self.rows.count)
        if sobi_start is not None:
            unmixing = min(unmixing, self._maximize(sobi_start), key=self._loss)

        if method != "likelihood" and self.dim > 1:
            other = self._other_model(unmixing, count, method)
            if other is not None:
                return other, unmixing.n_iter

        filters = unmixing.filters
        if len(self.z) < self.rows.count and not unmixing.collapsed:
            filters = self._maximize_on_all_rows(filters)
        if sobi_start is not None:
            filters = self._separate_gaussian_sources(filters)
        found = Separation(
            filters,
            np.linalg.inv(filters).T,
            "likelihood",
            converged=unmixing.converged,
            collapsed=unmixing.collapsed,
        )
        return found, unmixing.n_iter

    def derivatives(self, filters: Array) -> Derivatives:
        """Return the derivatives of the likelihood on the subsample."""
        return likelihood_derivatives(score_sums(filters, self._columns))

    def _loss(self, unmixing: Unmixing) -> float:
        return negative_log_likelihood(unmixing.filters, self._columns)

    def _maximize(self, start: Array) -> Unmixing:
        return maximize_likelihood(
            self.derivatives,
            start,
            max_iter=self.options.max_iter,
            tol=self.options.tol,
            report=self.options.progress.reporter("likelihood", self.dim),
            min_singular_value=MIN_SINGULAR_VALUE,
        )

    def _maximize_on_all_rows(self, start: Array) -> Array:
        def derivatives(filters: Array) -> Derivatives:
            sums = self.rows.reduce(lambda _, z: score_sums(filters, z.T))
            return likelihood_derivatives(sums)

        return maximize_likelihood(
            derivatives,
            start,
            max_iter=FINISHING_STEPS,
            tol=self.options.tol,
            report=self.options.progress.reporter("finishing", self.dim),
        ).filters

    def _separate_gaussian_sources(self, filters: Array) -> Array:
        """Rotate the Gaussian sources, which the likelihood cannot separate, by SOBI."""
        gaussian = ~NormalityTests.along(self.rows, filters).non_gaussian(self.dim)
        if not gaussian.any():
            return filters
        rotated = sobi(self._lagged, polar_factor(filters[gaussian]), self.rows.count)
        if rotated is None:
            return filters
        filters = filters.copy()
        filters[gaussian] = rotated
        return filters

    def _other_model(
        self, unmixing: Unmixing, count: int | None, method: str
    ) -> Separation | None:
        """Return a separation with noise or more sources, if one is requested or better."""
        overcomplete = count is not None and count > self.dim
        requested = method != "auto" or overcomplete
        worth_trying = self.dim <= MAX_CHECKED_DIM and len(self.z) >= MIN_CHECKED_ROWS
        if not (requested or worth_trying):
            return None

        fisher_information = unmixing.derivatives.hessian[:, 0]
        filters = unmixing.filters[np.argsort(-fisher_information, kind="stable")]
        directions = unit_rows(np.linalg.inv(filters).T)
        may_add_sources = method == "auto" and (overcomplete or count is None)
        if method == "lines" or (may_add_sources and self._suit_lines(filters)):
            found = self._by_lines(directions, count, forced=method == "lines")
            if found is not None:
                return found
        n_non_gaussian = int(np.count_nonzero(fisher_information > 1))
        return self._by_covariances(filters, directions, n_non_gaussian, count, requested)

    def _suit_lines(self, filters: Array) -> bool:
        """Tell whether the dimensions are few, and most source estimates are sparse."""
        if self.dim > MAX_LINES_DIM:
            return False
        mean_sizes = [np.abs(self.z @ row).mean() for row in filters.astype(np.float32)]
        return bool(np.median(mean_sizes) <= LAPLACE_MEAN_SIZE)

    def _by_lines(
        self, directions: Array, count: int | None, forced: bool
    ) -> Separation | None:
        self.options.progress.show("lines", self.dim, 1.0)
        lines = find_lines(self.z, directions, count, forced)
        if lines is None:
            return None
        return Separation(
            lines.directions,
            lines.directions,
            "lines",
            lines.variances,
            lines.significant,
            lack_of_fit=not lines.significant.all(),
        )

    def _by_covariances(
        self,
        filters: Array,
        directions: Array,
        n_non_gaussian: int,
        count: int | None,
        requested: bool,
    ) -> Separation | None:
        """Fit the generalised covariances, from the likelihood's least Gaussian `directions`.

        Unless `requested`, return None if the likelihood's directions explain them already, or
        if the new ones are not clearly better.
        """
        require_memory(
            4 * n_sums(self.dim, self.dim),
            "The generalised covariances",
            f"Ask for fewer components, such as n_components={max(self.dim // 2, 1)}.",
        )
        covariances = self._covariances(filters)
        if not (requested or covariances.misfit(directions).is_real):
            return None

        start = directions[: max(n_non_gaussian, 1)]
        limit = count or max(covariances.stack.max_rank, self.dim)
        fit = self._joint.select_rank(self._joint.fit(covariances, start), limit)
        overcomplete = count is not None and count > self.dim
        if overcomplete:
            fit = self._joint.fit_at_new_points(fit, count)
        if not (requested or fit.beats(directions, self.options)):
            return None

        found = self._completed(self._refit_on_all_rows(fit))
        significant = np.zeros(len(found), bool)
        significant[: len(fit)] = fit.significant
        has_spare_sources = overcomplete and not fit.significant.all()
        return Separation(
            found,
            found,
            "covariances",
            significant=significant,
            lack_of_fit=fit.misfit.is_real or has_spare_sources,
        )

    def _covariances(self, directions: Array) -> Covariances:
        """Return the subsample's generalised covariances, at points along these directions."""
        n_rows = len(self.z)
        sums = covariance_sums(directions, n_rows, slice(0, n_rows), self.z)
        return Covariances(sums, directions, self.z)

    def _refit_on_all_rows(self, fit: JointFit) -> Array:
        sums = self.rows.reduce(partial(covariance_sums, fit.directions, self.rows.count))
        covariances = Covariances(sums, fit.directions, self.z)
        return self._joint.fit(covariances, fit.directions).directions

    def _completed(self, directions: Array) -> Array:
        """Add FastICA's directions in the orthogonal complement, to keep all dimensions."""
        complement = np.linalg.svd(directions)[2][len(directions) :]
        if len(complement) == 0:
            return directions
        return np.vstack([directions, fastica(self.z @ complement.T) @ complement])


def _gather(chosen: Array, n_rows: int, rows: slice, z: Array) -> tuple[list[Array], Array]:
    """Return a block's `chosen` rows as columns, and its part of the lagged covariances."""
    columns = rows_among(chosen, rows, z).T.astype(np.float32, order="C")
    return [columns], lagged_covariances(z, n_rows)


def generalized_covariance_r2(X: Data, mixing: Array) -> float:
    """Return the R² with which (k, d) patterns predict the generalised covariances of `X`.

    The points of the covariances depend on `X` alone, so different models can be compared.
    """
    whitening = whiten(X, center=True)
    if whitening.dim == 0:
        return 0.0
    rows = WhitenedRows(X, whitening)
    size = n_sums(1, rows.dim)
    require_memory(4 * size, f"A score on {rows.dim:,} features", "Reduce them with PCA.")
    z = rows.take(stratified_rows(rows.count, HELD_ENTRIES // rows.dim))
    directions = fastica(z)[: max(MAX_SCORE_SUMS // size, 1)]
    sums = rows.reduce(partial(covariance_sums, directions, rows.count))
    covariances = Covariances(sums, directions, z)
    return covariances.cross_validated_r2(unit_rows(mixing @ whitening.matrix))
