"""The estimator for independent component analysis."""

from collections.abc import Iterator
from typing import Any, ClassVar, Self

from sksos._sklearn import COUNT, Options, StrOptions
from sksos._types import Array, Data, Seed
from sksos.arrays.blocks import float_type
from sksos.arrays.whitening import Whitening
from sksos.diagnostics.ica_checks import check_separation
from sksos.diagnostics.kinds import Diagnostic
from sksos.estimators.base import SpectralEstimator
from sksos.model.codes import project, restore
from sksos.model.coordinates import decoder, principal_whitening, unmix
from sksos.model.sources import source_codes
from sksos.problems.ica_problem import (
    RecordingFit,
    find_artefacts,
    generalized_covariance_r2,
    separate,
)
from sksos.problems.row_selection import SelectedRows
from sksos.problems.table import Table
from sksos.problems.truncated_pca import whiten_principal
from sksos.solvers.options import SolverOptions


class OvercompleteICA(SpectralEstimator):
    """Independent component analysis (ICA), with sensor noise or more sources than features.

    The model is ``X = S @ mixing_.T + mean_``, plus any Gaussian noise, where the columns of
    ``S`` are independent sources. The estimator takes the place of scikit-learn's `FastICA`.
    It estimates each source's distribution, so there is no contrast function to choose.

    Read more in the manual, at ``docs/ica.md``.

    Parameters
    ----------
    n_components : int, "auto" or None, default="auto"
        The number of sources. If it is below the rank of `X`, the table is reduced by PCA
        first; if above, the fit is overcomplete. "auto" takes one for each dimension, and any
        more that are significant. None takes one for each dimension and no noise model, as
        `FastICA` does.
    transform_algorithm : {"wiener", "sparse", "nonnegative"}, default="wiener"
        How `transform` estimates the sources. "wiener" applies the linear filters in
        `components_`. "sparse" assumes that few sources are active at once, and "nonnegative"
        that none falls below its baseline; both can separate more sources than features. It
        can be changed without a refit.
    nan_policy : {"raise", "omit"}, default="raise"
        "omit" leaves rows with NaN or masked entries out of the fit, and `transform` gives them
        NaN.
    max_iter : int, default=500
        Most iterations of one local search.
    tol : float, default=0.2
        The likelihood is maximised until every filter is within this many of its own standard
        errors of the optimum.
    random_state : int, RandomState or None, default=None
        Seeds the starts of the method "covariances"; the others are deterministic. None draws
        from NumPy's global state.
    verbose : int, default=0
        If positive, show a progress bar.
    outlier_policy : {"omit", "keep"}, default="omit"
        "omit" leaves out the copies of a fill row, such as one of −9999. It also fits again
        without any rows that are extreme in most sources at once, as artefacts are. It warns of
        both. "keep" fits every row.
    method : {"auto", "likelihood", "covariances", "lines"}, default="auto"
        "likelihood" is maximum likelihood without noise, for no more sources than dimensions.
        "covariances" diagonalises generalised covariances, for sensor noise or more sources.
        "lines" clusters the orientations of the rows, for sparse sources. "auto" keeps the
        first, unless more sources than dimensions are requested, or another is clearly better.
        It compares them on tables of at least 2,000 rows and at most 12 dimensions.
    whiten : {"unit-variance", "arbitrary-variance", False}, default="unit-variance"
        The scale of the sources, as in `FastICA`: a variance of 1, or a sum of squares of 1 on
        the training rows. False says that the rows are white already, so `transform` takes no
        mean off them.

        .. versionchanged:: 0.5.0
           "arbitrary-variance" also scales sparse and non-negative sources.

    Attributes
    ----------
    components_ : ndarray of shape (n_components_, n_features)
        Filters, the least Gaussian source first: ``(X − mean_) @ components_.T`` are the linear
        estimates of the sources. A skewed source has its long tail on the positive side.
    mixing_ : ndarray of shape (n_features, n_components_)
        Patterns: how each source shows in the columns. Plot these to interpret a source. Only
        if `method_` is "likelihood" are they the pseudoinverse of the filters.
    whitening_ : ndarray of shape (min(n_components_, rank), n_features)
        The filters that turn centred rows into principal components of unit variance.
    method_ : str
        The method that gave the result.
    mean_ : ndarray of shape (n_features,)
        The mean of the rows that were fitted.
    non_gaussianity_ : ndarray of shape (n_components_,)
        The Fisher information of each linear estimate at unit variance, less a Gaussian's 1.
    omitted_rows_ : ndarray of shape (n_ranges, 2)
        The start and stop of each range of rows that was left out, for NaN too.
    n_components_ : int
        Number of components.
    n_sources_ : int
        How many of them, the first, can be told from Gaussian noise.
    n_iter_ : int
        Iterations of the maximisation of the likelihood, with which every method starts.
    converged_ : bool
        False if that ran out of iterations, and its result is returned.
    history_ : ndarray of shape (n_steps,)
        The distance from the optimum at each iteration, in standard errors.
    n_features_in_ : int
        Number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if they were all strings.

    Warns
    -----
    NoSignalWarning
        If no component can be told from Gaussian noise.
    IllConditionedWarning
        If the filters became nearly dependent, or no mixture of so many sources suits `X`.
    ConvergenceWarning
        If the search ran out of iterations.
    OmittedRowsWarning
        If fill rows or artefacts were left out, or most rows hold NaN.
    InputWarning
        If `X` has too many columns for its rows, or looks like another kind of input.

    See Also
    --------
    sklearn.decomposition.FastICA : ICA with a fixed contrast function and no noise model.
    OvercompleteTensorDecomposition : Finds directions from the third or fourth moment.
    MatrixStackDecomposition : Separates sources by their variances in many trials.
    sksos.interop.fit_mne : Fits this estimator to a recording of MNE.

    References
    ----------
    Pham and Garat, "Blind separation of mixture of independent sources through a
    quasi-maximum likelihood approach", IEEE Transactions on Signal Processing 45, 1997.

    Ablin, Cardoso and Gramfort, "Faster independent component analysis by preconditioning with
    Hessian approximations", IEEE Transactions on Signal Processing 66, 2018.

    Yeredor, "Blind source separation via the second characteristic function", Signal
    Processing 80, 2000.

    Examples
    --------
    Count six sources in four sensors:

    >>> from sksos.datasets import make_skewed_mixture
    >>> X, _, _ = make_skewed_mixture(20_000, 4, 6, random_state=0)
    >>> OvercompleteICA(random_state=0).fit(X).n_sources_
    6
    """

    _parameter_constraints: ClassVar[dict[str, list]] = {
        **SpectralEstimator._parameter_constraints,
        "n_components": [COUNT, StrOptions({"auto"}), None],
        "method": [StrOptions({"auto", "likelihood", "covariances", "lines"})],
        "whiten": [StrOptions({"arbitrary-variance", "unit-variance"}), Options(bool, {False})],
        "transform_algorithm": [StrOptions({"wiener", "sparse", "nonnegative"})],
    }

    def __init__(
        self,
        n_components: int | str | None = "auto",
        *,
        transform_algorithm: str = "wiener",
        nan_policy: str = "raise",
        max_iter: int = 500,
        tol: float = 0.2,
        random_state: Seed = None,
        verbose: int = 0,
        outlier_policy: str = "omit",
        method: str = "auto",
        whiten: str | bool = "unit-variance",
    ) -> None:
        self.n_components = n_components
        self.transform_algorithm = transform_algorithm
        self.nan_policy = nan_policy
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.verbose = verbose
        self.outlier_policy = outlier_policy
        self.method = method
        self.whiten = whiten

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the mixing of the sources.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows of a time series should be in order, since their autocorrelation is used.
            May be sparse, a memory map or a Dask array.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        return self._fit_and_warn(X)

    def transform(self, X: Any, copy: bool = True) -> Data:
        """Estimate the sources of each row.

        "wiener" estimates have mean zero. The others are zero where a source is inactive. All
        are on the scale of `mixing_`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows to separate.
        copy : bool, default=True
            Accepted as by `FastICA`. `X` is never modified.

        Returns
        -------
        ndarray of shape (n_samples, n_components_)
            Lazy if `X` is a Dask array.
        """
        table, name = self._read_fitted(X, any_length=True).data, self.transform_algorithm
        center, filters = self._model["mean"], self._model["filters"]
        if name == "wiener":
            return self._delivered(project(table, center, filters, 0.0, self._omits))
        sources = decoder(self._model, name)
        sources["scales"] = sources["scales"] / self._mixing_scale
        codes = source_codes(table, center, sources, name, self._omits)
        return self._delivered(self._checked_codes(codes))

    def inverse_transform(self, X: Any, copy: bool = True) -> Data:
        """Mix sources back into rows. Set a column to zero first to remove that source.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_components_)
            Sources, as from `transform`.
        copy : bool, default=True
            Accepted as by `FastICA`. `X` is never modified.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The rows that have these sources, within the span of the components.
        """
        codes, model, name = self._read_codes(X), self._model, self.transform_algorithm
        self._check_params()
        if name == "wiener":
            return restore(codes, model["restoring"], model["mean"], self._omits)
        patterns = model["mixing"] * self._mixing_scale
        return restore(codes, patterns, decoder(model, name)["rests"][name], self._omits)

    def score(self, X: Any, y: Any = None) -> float:
        """Return how much of the non-Gaussian structure of `X` the patterns explain.

        The score is an R² on the generalised covariances of `X`. The patterns' weights are
        fitted on one half of the rows and tested on the other, so a spurious pattern lowers it.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows, which may be held out.
        y : None
            Ignored.

        Returns
        -------
        float
            At most 1; higher is better.
        """
        return generalized_covariance_r2(self._read_scored(X), self._model["mixing"])

    def _summarize(self, X: Data, count: int | None, options: SolverOptions) -> Whitening:
        return whiten_principal(X, True, count)

    def _pose(self, rows: SelectedRows, count: int | None) -> Table:
        return Table.of(rows.data, rows.summary, n_principal=count)

    def _solve(self, table: Table, count: int | None, options: SolverOptions) -> RecordingFit:
        like_fastica = self.n_components is None and self.method == "auto"
        return separate(table, count, "likelihood" if like_fastica else self.method, options)

    def _find_artefacts(self, table: Table, fit: RecordingFit) -> Array:
        return find_artefacts(table, fit)

    def _diagnose(
        self,
        rows: SelectedRows,
        table: Table,
        fit: RecordingFit,
        count: int | None,
        options: SolverOptions,
    ) -> Iterator[Diagnostic]:
        return check_separation(table, fit, options)

    def _store(
        self, rows: SelectedRows, table: Table, fit: RecordingFit, components_only: bool
    ) -> None:
        dtype = float_type(rows.data)
        self._model = model = unmix(fit.separation, fit.whitening, fit.given, fit.skews)
        scale = rows.data.shape[0] ** 0.5 if self.whiten == "arbitrary-variance" else 1
        model["filters"] /= scale
        model["restoring"] = model["restoring"] * scale
        model["mean"] = model["mean"] * bool(self.whiten)
        self._mixing_scale = scale
        self.components_ = model["filters"].astype(dtype)
        self.mixing_ = (model["mixing"].T * scale).astype(dtype)
        self.whitening_ = principal_whitening(fit.given, len(fit.skews)).astype(dtype)
        self.method_ = fit.separation.method
        self.mean_ = model["mean"].astype(dtype)
        self.non_gaussianity_ = fit.information.astype(dtype)
        self.n_sources_ = fit.n_sources

    def _whitened_components(self, whitening: Whitening) -> Array:
        return self.mixing_.T @ whitening.matrix

    def _params_for_part(self, count: int) -> dict[str, Any]:
        params = super()._params_for_part(count)
        if self.n_components is None and self.method == "auto":
            params["method"] = "likelihood"  # as in the fit to all rows
        return params
