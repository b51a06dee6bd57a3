"""The estimator of sparse vectors in the span of a table's columns, and of its outliers."""

from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import OutlierMixin

from sksos._sklearn import CONTAMINATION, COUNT, PRINCIPAL, StrOptions
from sksos._types import Array, Data, Seed
from sksos.arrays.blocks import float_type
from sksos.arrays.ranges import complement_ranges, select
from sksos.arrays.row_sample import sample_size
from sksos.arrays.table_steps import table_steps
from sksos.arrays.whitening import Whitening, whiten
from sksos.diagnostics.kinds import Diagnostic
from sksos.diagnostics.outlier_checks import check_incomplete_rows, check_independence
from sksos.diagnostics.sparse_checks import check_sparse_vectors
from sksos.estimators.base import SpectralEstimator
from sksos.estimators.shapes import principal_request
from sksos.model.codes import project, restore
from sksos.model.outlier_scores import combined_score
from sksos.model.quadratic_form import QuadraticForm, column_contributions, row_scores
from sksos.model.scores import sparsity_score
from sksos.model.sparse_scores import (
    rounding_error,
    sparse_limit,
    sparse_scores,
    sparse_weights,
)
from sksos.problems.planes import fit_planes
from sksos.problems.row_selection import SelectedRows
from sksos.problems.subspace_problem import SparseVectors, find_sparse_vectors
from sksos.problems.table import Table
from sksos.problems.truncated_pca import whiten_principal
from sksos.solvers.options import SolverOptions
from sksos.solvers.sparse_vector.paper_sparse_vector import as_orthonormal
from sksos.stats.monte_carlo import NullSampler, null_tables
from sksos.stats.outlier_fence import limit_of_fraction


class PlantedSparseVector(OutlierMixin, SpectralEstimator):
    """Outlier detection, and recovery of sparse vectors from the span of a table's columns.

    A sparse vector is a linear combination of the columns that is zero, or nearly so, on most
    rows: a relation that ordinary rows obey and a few rows break. `transform` returns it, with
    mean square 1 on the training rows and its largest entry positive. As an outlier detector,
    the estimator adds these vectors to robust Mahalanobis distances. `predict` labels the
    rows, and `feature_contributions` tells which columns are behind a high score.

    Read more in the manual, at ``docs/outliers.md`` and ``docs/sparse-vector.md``.

    Parameters
    ----------
    n_components : int or "auto", default=1
        Number of sparse vectors, at most the number of independent columns. "auto" keeps as
        many as can be told from Gaussian noise, and at least one.

        .. versionadded:: 0.5.0
           The value "auto".
    refine : bool, default=True
        False is the paper's spectral algorithm. True goes on to the exact sparse vector
        if the span holds one, and otherwise to the best candidate by the `objective`.
    fit_intercept : bool, default=False
        Centre the columns, and look for a vector that is sparse up to a constant, which
        `refine` fits too. Set it to detect outliers in an ordinary table, and after a scaler.
        It is off by default because centring hides a non-negative vector with about a fifth of
        its entries set.
    max_iter : int, default=500
        Most steps of iteratively reweighted least squares (IRLS) for each vector.
    tol : float, default=1e-2
        On noisy data, IRLS stops when the root mean square of the small entries changes by less
        than this fraction. An exactly sparse vector is found to rounding error regardless.
    random_state : int, RandomState or None, default=None
        Seeds the eigensolver, which affects the result only where eigenvalues tie.
    verbose : int, default=0
        If positive, show a progress bar.
    objective : {"peaks", "zeros"}, default="peaks"
        "peaks" asks for rows that stand out: of the vectors that can be told from noise, the
        one of largest kurtosis comes first. "zeros" asks for the vector that is near zero on
        the most rows, whatever the others do, which fits a hyperplane among outliers. It needs
        `refine`.
    nan_policy : {"raise", "omit"}, default="raise"
        "omit" leaves rows with NaN or masked entries out of the fit, and `transform` gives them
        NaN. The combined outlier score judges them by their observed cells.
    outlier_policy : {"omit", "keep"}, default="omit"
        "omit" leaves out the copies of a fill row, such as one of −9999, and warns. Rows that
        are merely extreme always count.
    n_pca_components : int, float, "n_components" or None, default=None
        Search only so many leading principal directions, or enough for this fraction of the
        variance. "n_components" gives features that describe all rows, as those of PCA do.
        None searches every direction, and so can find what PCA misses. The Mahalanobis
        distances use all columns.
    contamination : "auto" or float, default="auto"
        The fraction of the training rows that `predict` flags; fewer if scores tie at the
        limit. "auto" sets the limit from the distribution of the scores of ordinary rows, or of
        a plane's points, so that one Gaussian row in 5,000 exceeds it. 0 says that the training
        rows are clean, and widens that limit until none is flagged. A large group of rows far
        out on a sparse vector counts as ordinary, unless this fraction allows for it.

        .. versionadded:: 0.6.0
           The value 0.
    outlier_score : {"combined", "sparse"}, default="combined"
        What `score_samples` measures. "combined" adds robust Mahalanobis distances over all
        columns to the sparse vectors, and is centred whatever `fit_intercept` is. "sparse" uses
        the vectors alone. ``objective="zeros"`` ignores this parameter.

        .. versionadded:: 0.5.0

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        Filters: ``transform(X)`` is ``X @ components_.T + intercept_``.
    intercept_ : ndarray of shape (n_components,)
        Zero unless `fit_intercept`.
    mixing_ : ndarray of shape (n_features, n_components)
        Patterns: how each vector shows in the columns. ``X − transform(X) @ mixing_.T`` is the
        table without those vectors.
    eigenvalues_ : ndarray of shape (n_components,)
        The top eigenvalues of the paper's matrix ``Σ (‖aᵢ‖² − d/n) aᵢ aᵢᵀ``, in decreasing
        order. The ``aᵢ`` are the rows of an orthonormal basis of the columns' span.
    offset_ : float
        The `score_samples` below which a row is flagged.
    omitted_rows_ : ndarray of shape (n_ranges, 2)
        The start and stop of each range of rows that was left out, for NaN too.
    n_components_ : int
        Number of vectors.
    n_iter_ : int
        Most steps of IRLS that one vector took; 1 without `refine`.
    converged_ : bool
        False if IRLS ran out of steps.
    history_ : ndarray of shape (n_steps,)
        The root mean square of the small entries after each step of IRLS.
    n_features_in_ : int
        Number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if they were all strings.

    Warns
    -----
    NoSignalWarning
        If no vector can be told from noise. That is to be expected of a table without
        outliers, and the combined outlier score holds all the same. Also if only some can,
        among planes or among so many columns that the search may have missed others.
    ConvergenceWarning
        If IRLS ran out of steps.
    IllConditionedWarning
        If the points do not determine a plane, under ``objective="zeros"``.
    OmittedRowsWarning
        If fill rows were left out, most rows hold NaN, or the rows with NaN are flagged far
        more often than the others.
    InputWarning
        If `X` has too many columns for its rows, or looks like another kind of input. Also if
        its rows are so autocorrelated that `predict` will flag many clean later ones.

    See Also
    --------
    CellwiseOutlierDetector : Finds wrong cells, in tables with categories and gaps too.
    sksos.plotting.OutlierDisplay : Plots the scores, and the columns behind the highest.
    sksos.detection.significance : Tests the vectors against Gaussian noise.
    sklearn.ensemble.IsolationForest : Also finds outliers that lie between clusters.

    References
    ----------
    Hopkins, Schramm, Shi and Steurer, "Fast spectral algorithms from sum-of-squares
    proofs: tensor decomposition and planted sparse vectors", arXiv:1512.02337.

    Alcala and Qin, "Reconstruction-based contribution for process monitoring", Automatica 45,
    2009.

    Examples
    --------
    Find a slipped decimal point, and the column that holds it:

    >>> from sklearn.datasets import load_wine
    >>> X = load_wine().data
    >>> X[7, 2] *= 10
    >>> model = PlantedSparseVector(fit_intercept=True).fit(X)
    >>> int(model.score_samples(X).argmin()), int(model.feature_contributions(X)[7].argmax())
    (7, 2)

    Recover the non-zero entries of a planted vector:

    >>> import numpy as np
    >>> from sksos.datasets import make_planted_sparse_vector
    >>> X, (planted,) = make_planted_sparse_vector(1000, 20, random_state=0)
    >>> vector = PlantedSparseVector().fit_transform(X)[:, 0]
    >>> np.array_equal(abs(vector) > 1e-8, planted != 0)
    True
    """

    _parameter_constraints: ClassVar[dict[str, list]] = {
        **SpectralEstimator._parameter_constraints,
        "n_components": [COUNT, StrOptions({"auto"})],
        "refine": ["boolean"],
        "fit_intercept": ["boolean"],
        "objective": [StrOptions({"peaks", "zeros"})],
        "n_pca_components": PRINCIPAL,
        "contamination": CONTAMINATION,
        "outlier_score": [StrOptions({"combined", "sparse"})],
    }

    _outlier_form: QuadraticForm | None

    def __init__(
        self,
        n_components: int | str = 1,
        *,
        refine: bool = True,
        fit_intercept: bool = False,
        max_iter: int = 500,
        tol: float = 1e-2,
        random_state: Seed = None,
        verbose: int = 0,
        objective: str = "peaks",
        nan_policy: str = "raise",
        outlier_policy: str = "omit",
        n_pca_components: float | str | None = None,
        contamination: float | str = "auto",
        outlier_score: str = "combined",
    ) -> None:
        self.n_components = n_components
        self.refine = refine
        self.fit_intercept = fit_intercept
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.verbose = verbose
        self.objective = objective
        self.nan_policy = nan_policy
        self.outlier_policy = outlier_policy
        self.n_pca_components = n_pca_components
        self.contamination = contamination
        self.outlier_score = outlier_score

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the sparse vectors of `X`, and fit the outlier score and its limit.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            May be sparse, a memory map or a Dask array.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        return self._fit_and_warn(X)

    def transform(self, X: Any) -> Data:
        """Return each row's entry in the sparse vectors.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows to score.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            Lazy if `X` is a Dask array.
        """
        return self._delivered(self._codes(self._read_fitted(X, any_length=True).data))

    def inverse_transform(self, X: Any) -> Data:
        """Return the part of the table that the sparse vectors explain.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_components)
            Entries of the vectors, as from `transform`.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            ``X @ mixing_.T``, plus the level of the columns if `fit_intercept`.
        """
        codes = self._read_codes(X)
        if not hasattr(self, "mixing_"):
            raise ValueError("This fit was stored by sksos 0.1.0, without mixing_. Fit again.")
        origin = self._center - self.mixing_ @ self._offsets
        return restore(codes, self.mixing_.T, origin, self._omits)

    def score_samples(self, X: Any) -> Data:
        """Return the negative of each row's outlier score, so that lower is more unusual.

        The combined score is ``√(D₁² / c₁ + D₂² / c₂ + Σⱼ (zⱼ / sⱼ)² / c)``. ``D₁`` and ``D₂``
        are robust Mahalanobis distances, with a ridge and with hardly any. ``zⱼ`` is the row's
        entry in vector ``j`` about the same centre, and ``sⱼ`` that vector's standard deviation
        on ordinary new rows. Each ``c`` is the gap between a term's median and upper decile.
        With `refine`, vectors that cannot be told from noise are left out. Missing cells take
        the values that make the score least.

        The sparse score is ``min(s) √Σⱼ (zⱼ / sⱼ)²``, where ``zⱼ`` is a column of `transform`
        and ``sⱼ`` its robust standard deviation. With ``objective="zeros"`` only the least term
        counts, which is that of the nearest plane. Both are NaN for a row with a missing cell.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows to score.

        Returns
        -------
        ndarray of shape (n_samples,)
            Lazy if `X` is a Dask array.
        """
        return -self._outlier_scores(self._read_fitted(X, any_length=True).data)

    def feature_contributions(self, X: Any) -> Data:
        """Tell which columns make each row an outlier.

        A column's contribution is the amount by which the row's squared score would fall if
        that column alone took its most usual value, given the other columns. Contributions
        overlap, so they do not add up to the squared score. Two columns that must agree get
        about the same one if they do not, since either could be wrong.

        .. versionadded:: 0.5.0

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows to explain.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            From 0 to ``score_samples(X) ** 2``; 0 for a missing cell. Lazy if `X` is a Dask
            array.
        """
        table = self._read_fitted(X, any_length=True).data
        if self._outlier_form is None:
            raise ValueError(
                "Only the combined outlier score has contributions, and this model was fitted "
                'without it. Fit again with outlier_score="combined" and objective="peaks".'
            )
        return column_contributions(table, self._outlier_form, self._omits)

    def decision_function(self, X: Any) -> Data:
        """Return ``score_samples(X) − offset_``, which is negative for outliers.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows to score.

        Returns
        -------
        ndarray of shape (n_samples,)
            Lazy if `X` is a Dask array.
        """
        scores = self.score_samples(X)
        if np.isnan(self.offset_):
            raise ValueError(
                "This fit was stored before sksos 0.4.0, without offset_. Fit again."
            )
        return scores - self.offset_

    def predict(self, X: Any) -> Data:
        """Return +1 for an inlier, or a point on a plane, and −1 for the others.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows to label. One whose `score_samples` is NaN gets −1.

        Returns
        -------
        ndarray of shape (n_samples,)
            Lazy if `X` is a Dask array.
        """
        return np.where(self.decision_function(X) >= 0, 1, -1)

    def score(self, X: Any, y: Any = None) -> float:
        """Measure how sparse ``transform(X)`` is; higher is better.

        This is the log-likelihood ratio per row of a Laplace against a Gaussian
        distribution, summed over the components. A Gaussian component adds −0.05, and
        one with a tenth of its entries set about 1.1.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows, which may be held out.
        y : None
            Ignored.

        Returns
        -------
        float
            The mean log-likelihood ratio, in nats per row.
        """
        table = self._read_scored(X)
        return sparsity_score(table, self._center, self.components_, self._offsets)

    @property
    def _contribution_power(self) -> int | None:
        """For `OutlierDisplay`: the contributions, if any, are parts of the squared score."""
        return None if self._outlier_form is None else 2

    def _codes(self, table: Data) -> Data:
        return project(table, self._center, self.components_, self._offsets, self._omits)

    def _outlier_scores(self, table: Data) -> Data:
        """Return the scores with the sign that makes them high for outliers."""
        if self._outlier_form is None:
            return sparse_scores(self._codes(table), self._code_weights, self._planes)
        return row_scores(table, self._outlier_form, self._omits)

    def _requested_count(self, X: Data) -> int | None:
        if self.objective == "zeros" and not self.refine:
            raise ValueError(
                'objective="zeros" is not the paper\'s algorithm. Use refine=True.'
            )
        return super()._requested_count(X)

    def _summarize(self, X: Data, count: int | None, options: SolverOptions) -> Whitening:
        # The paper's algorithm takes an orthonormal basis as it is, which saves a Gram matrix.
        as_in_paper = not (self.refine or self.fit_intercept or self.n_pca_components)
        if as_in_paper and (basis := as_orthonormal(X, options.rng)):
            return basis.whitening
        n_subsample = None if self.objective == "zeros" else sample_size(X.shape[1])
        n_principal = principal_request(self.n_pca_components, count, X)
        return whiten_principal(X, bool(self.fit_intercept), n_principal, n_subsample)

    def _pose(self, rows: SelectedRows, count: int | None) -> Table:
        n_principal = principal_request(self.n_pca_components, count, rows.data)
        return Table.of(rows.data, rows.summary, n_principal, bool(self.fit_intercept))

    def _solve(self, table: Table, count: int | None, options: SolverOptions) -> SparseVectors:
        if self.objective == "zeros":
            return fit_planes(table, count, options)
        return find_sparse_vectors(table, count, bool(self.refine), options)

    def _diagnose(
        self,
        rows: SelectedRows,
        table: Table,
        fit: SparseVectors,
        count: int | None,
        options: SolverOptions,
    ) -> Iterator[Diagnostic]:
        combined = self._outlier_form is not None
        doubts = list(self._check_limit(rows, table)) if combined else []
        yield from doubts
        yield from check_sparse_vectors(
            table, fit, options, planes=self._planes, combined=combined, limit_holds=not doubts
        )

    def _check_limit(self, rows: SelectedRows, table: Table) -> Iterator[Diagnostic]:
        """Report training rows that do not stand for the rows to be labelled."""
        if self.contamination not in ("auto", 0):  # the user has set the limit
            return
        yield from check_independence(table.full.sample)
        if len(rows.incomplete):
            incomplete, complete = (
                np.asarray(self._outlier_scores(X)) > -self.offset_
                for X in (select(rows.given, rows.incomplete), table.full.sample)
            )
            yield from check_incomplete_rows(incomplete, complete, rows.missing_columns)

    def _store(
        self, rows: SelectedRows, table: Table, fit: SparseVectors, components_only: bool
    ) -> None:
        dtype = float_type(rows.data)
        self.components_ = fit.filters.astype(dtype)
        # The intercept is kept in two parts, so that a large mean cancels before rounding.
        self._center, self._offsets = fit.rows.whitening.mean, fit.offsets
        self.intercept_ = (fit.offsets - self.components_ @ self._center).astype(dtype)
        self.mixing_ = fit.mixing.astype(dtype)
        self.eigenvalues_ = fit.eigenvalues.astype(dtype)
        self._extended_search = fit.extended_search
        if not components_only:
            self._store_detector(rows, table, fit)

    def _store_detector(self, rows: SelectedRows, table: Table, fit: SparseVectors) -> None:
        """Fit the outlier score, and set its limit."""
        self._planes = self.objective == "zeros"
        rounding = rounding_error(self.components_, fit.rows.whitening)
        spreads = np.maximum(fit.spreads, rounding)
        n_planes = (fit.n_significant or 1) if self._planes else None
        self._code_weights = sparse_weights(spreads, n_planes)
        least, fraction = (
            0.0,
            0.0 if self.contamination == "auto" else float(self.contamination),
        )
        if self._planes or self.outlier_score == "sparse":
            self._outlier_form = None
            n_terms = 1 if self._planes else len(spreads)
            limit = sparse_limit(spreads.min(), n_terms, fit.rows)
            if (fit.spreads < rounding).all():  # a lower limit would rank rounding errors
                least = rounding
        else:
            # A vector that cannot be told from noise would only blur the distances.
            filters = fit.filters[:0] if table.has_few_rows else fit.filters[fit.scored]
            steps = table_steps(table.full) if fit.steps is None else fit.steps
            self._outlier_form, limit = combined_score(
                table.full, steps, filters, table.rows.dim, fraction
            )
        if self.contamination != "auto":
            # Incomplete rows count towards the fraction if they have a score, as they do under
            # the combined one.
            scored = select(rows.given, complement_ranges(rows.fill, rows.n_given))
            scores = np.asarray(self._outlier_scores(scored))
            # Clean training rows are all inside the limit, but need not be the farthest of
            # clean rows: new ones score higher, by far if the columns are many.
            limit = max(limit_of_fraction(scores, fraction), least if fraction else limit)
        self.offset_ = -limit

    def _comparison_whitening(self, X: Data) -> Whitening:
        return whiten(X, center=bool(self.fit_intercept))

    def _whitened_components(self, whitening: Whitening) -> Array:
        return np.dot(self.components_, whitening.inverse.T)  # they are filters

    def _follows_extreme_rows(self, X: Data) -> bool:
        return self.objective == "peaks"

    def _test_statistic(self, X: Data) -> float:
        if not self.refine:
            return float(self.eigenvalues_[0])
        return sparsity_score(X, self._center, self.components_, self._offsets)

    def _null_sampler(self, X: Data) -> NullSampler:
        return null_tables(X, self._comparison_whitening(X))
