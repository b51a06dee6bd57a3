"""The estimator of the components that a stack of symmetric matrices shares."""

from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.utils import Tags

from sksos._sklearn import COUNT, StrOptions
from sksos._types import Data, Seed
from sksos.arrays.blocks import float_type
from sksos.arrays.missing import with_zero_diagonals
from sksos.arrays.whitening import Whitening
from sksos.diagnostics.kinds import Diagnostic
from sksos.diagnostics.stack_checks import check_stack
from sksos.estimators.base import SpectralEstimator
from sksos.estimators.shapes import require_stack
from sksos.model.codes import restore_tensors
from sksos.model.matrices import (
    log_powers,
    matrix_weights,
    stack_model,
    stack_r2,
    weights_of_log_powers,
)
from sksos.problems.row_selection import SelectedRows
from sksos.problems.stack_problem import (
    StackFit,
    StackProblem,
    decompose_stack,
    require_room_for_stack,
)
from sksos.solvers.options import SolverOptions
from sksos.tensors.stack_summary import StackSummary


class MatrixStackDecomposition(SpectralEstimator):
    """Joint diagonalisation, or INDSCAL, of a stack of symmetric matrices.

    The model is ``X[i] ≈ Σⱼ weights_[i, j] aⱼ aⱼᵀ``: all matrices share the components ``aⱼ``,
    and each has its own weights. The components need not be orthogonal, and may outnumber the
    dimensions. Each matrix is one sample, such as the covariance of a trial.

    Read more in the manual, at ``docs/stack.md``.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        The rank, at most about d(d−1)/2. "auto" takes the fewest components that are exact,
        or as many as can be told from noise.
    transform_into : {"weights", "log_power"}, default="weights"
        What `transform` returns for a matrix: its least-squares weights, or ``log aᵀ X a`` in
        the coordinates of the fit, which suits a linear classifier of covariances. It can be
        changed without a refit.
    whiten : bool, default=True
        If the matrices look like covariances, whiten them by a robust mean and give each the
        same weight. The result is then independent of the features' units.
    nan_policy : {"raise", "omit"}, default="raise"
        "omit" leaves matrices with NaN or masked entries out of the fit, and `transform` gives
        them NaN. If all diagonals are NaN, they count as unknown and no matrix is left out.
    max_iter : int, default=2000
        Most iterations of one local search.
    tol : float, default=1e-8
        Least squares stops when its relative gradient is below `tol` times the relative error.
    random_state : int, RandomState or None, default=None
        Seeds the starts. None draws from NumPy's global state.
    verbose : int, default=0
        If positive, show a progress bar.
    outlier_policy : {"omit", "keep"}, default="omit"
        "omit" leaves out the copies of a fill matrix, such as one of −9999, and warns.

    Attributes
    ----------
    components_ : ndarray of shape (n_components_, n_features)
        Patterns: how each component shows in the features, as unit rows, strongest first. They
        are not filters.
    weights_ : ndarray of shape (n_matrices, n_components_)
        The weights of the matrices that were passed to `fit`, of either sign. For covariances
        they estimate the variances of the sources.
    reconstruction_err_ : float
        The norm of the residual over that of the matrices, in the coordinates of the fit. A
        noise floor counts as residual.
    omitted_rows_ : ndarray of shape (n_ranges, 2)
        The start and stop of each range of matrices that was left out, for NaN too.
    n_components_ : int
        Number of components; fewer than requested if fewer are exact.
    n_iter_ : int
        Iterations of the last local search.
    converged_ : bool
        False if it ran out of iterations, or may have stopped short of the best fit.
    history_ : ndarray of shape (n_steps,)
        At each iteration of least squares, and at the end, the relative error. At each
        iteration of Pham's likelihood, the distance from its optimum in standard errors.
    n_features_in_ : int
        The dimension d.

    Warns
    -----
    IllConditionedWarning
        If the components are not unique, or noise makes them uncertain by 25 degrees or more.
    ConvergenceWarning
        If the search ran out of iterations, or the fit leaves more than noise.
    NoSignalWarning
        If all the matrices are zero.
    OmittedRowsWarning
        If fill matrices were left out, or most matrices hold NaN.
    InputWarning
        If the matrices are not symmetric.

    See Also
    --------
    OvercompleteTensorDecomposition : For one tensor that is symmetric in all its axes.
    OvercompleteICA : Separates sources by their distributions, from the rows themselves.

    References
    ----------
    Carroll and Chang, "Analysis of individual differences in multidimensional scaling via an
    N-way generalization of Eckart-Young decomposition", Psychometrika 35, 1970.

    Pham, "Joint approximate diagonalization of positive definite Hermitian matrices", SIAM
    Journal on Matrix Analysis and Applications 22, 2001.

    Examples
    --------
    Twenty matrices of size 6 × 6 that share eight components:

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> weights, rows = rng.standard_normal((20, 8)), rng.standard_normal((8, 6))
    >>> X = np.einsum("ij,jk,jl->ikl", weights, rows, rows)
    >>> model = MatrixStackDecomposition(random_state=0).fit(X)
    >>> model.n_components_, model.reconstruction_err_ < 1e-10
    (8, True)
    """

    _parameter_constraints: ClassVar[dict[str, list]] = {
        **SpectralEstimator._parameter_constraints,
        "n_components": [COUNT, StrOptions({"auto"})],
        "transform_into": [StrOptions({"weights", "log_power"})],
        "whiten": ["boolean"],
    }

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        transform_into: str = "weights",
        whiten: bool = True,
        nan_policy: str = "raise",
        max_iter: int = 2000,
        tol: float = 1e-8,
        random_state: Seed = None,
        verbose: int = 0,
        outlier_policy: str = "omit",
    ) -> None:
        self.n_components = n_components
        self.transform_into = transform_into
        self.whiten = whiten
        self.nan_policy = nan_policy
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.verbose = verbose
        self.outlier_policy = outlier_policy

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the components that the matrices share.

        Parameters
        ----------
        X : array-like of shape (n_matrices, d, d)
            Symmetric matrices. May be a memory map or a Dask array.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        return self._fit_and_warn(X)

    def transform(self, X: Any) -> Data:
        """Return each matrix's weights, or its log power along each component.

        Parameters
        ----------
        X : array-like of shape (n_matrices, d, d)
            Symmetric matrices; positive definite for "log_power".

        Returns
        -------
        ndarray of shape (n_matrices, n_components_)
            Lazy if `X` is a Dask array.
        """
        stack = self._read_fitted(X, any_length=True).data
        encode = log_powers if self.transform_into == "log_power" else matrix_weights
        return self._delivered(encode(stack, self._model, self._omits))

    def inverse_transform(self, X: Any) -> Data:
        """Rebuild matrices from their weights or log powers.

        Parameters
        ----------
        X : array-like of shape (n_matrices, n_components_)
            As from `transform`.

        Returns
        -------
        ndarray of shape (n_matrices, d, d)
            The part of each matrix that the components explain.
        """
        weights = self._read_codes(X)
        self._check_params()
        if self.transform_into == "log_power":
            weights = weights_of_log_powers(weights, self._model, self._omits)
        return restore_tensors(weights, self._model["components"], 2, self._omits)

    def score(self, X: Any, y: Any = None) -> float:
        """Return the R² of the whitened matrices, by generalised cross-validation.

        It is corrected for the weights that each matrix gets, so on held-out matrices a
        component that fitted noise lowers the score.

        Parameters
        ----------
        X : array-like of shape (n_matrices, d, d)
            Symmetric matrices.
        y : None
            Ignored.

        Returns
        -------
        float
            At most 1; higher is better.
        """
        return stack_r2(self._read_scored(X), self._model)

    def _checked_shape(self, X: Data, fitted: bool) -> Data:
        require_stack(X)
        allows_unknown_diagonals = not fitted or len(self._model["fixed"]) > 0
        return with_zero_diagonals(X) if self._omits and allows_unknown_diagonals else X

    def _requested_count(self, X: Data) -> int | None:
        count = super()._requested_count(X)
        require_room_for_stack(X, count)
        return count

    def _summarize(self, X: Data, count: int | None, options: SolverOptions) -> StackSummary:
        return StackSummary.of(X)

    def _pose(self, rows: SelectedRows, count: int | None) -> StackProblem:
        return StackProblem(rows.data, rows.summary, bool(self.whiten))

    def _solve(
        self, problem: StackProblem, count: int | None, options: SolverOptions
    ) -> StackFit:
        fit = decompose_stack(problem, count, options)
        options.progress.record(fit.optimum.error)
        return fit

    def _diagnose(
        self,
        rows: SelectedRows,
        problem: StackProblem,
        fit: StackFit,
        count: int | None,
        options: SolverOptions,
    ) -> Iterator[Diagnostic]:
        return check_stack(problem, fit, count, options)

    def _store(
        self, rows: SelectedRows, problem: StackProblem, fit: StackFit, components_only: bool
    ) -> None:
        units = fit.optimum.factors.components
        self._model = stack_model(units, fit.stack.nuisance, fit.strengths, fit.whitening)
        self.components_ = self._model["components"].astype(float_type(rows.data))
        self.reconstruction_err_ = float(fit.optimum.error)
        if not components_only:
            self.weights_ = np.asarray(matrix_weights(rows.given, self._model, self._omits))

    def _comparison_whitening(self, X: Data) -> Whitening:
        return StackSummary.of(X).whitening().whitening
