"""The estimator of a symmetric CP decomposition, whose rank may exceed the dimension."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_array

from sksos._sklearn import COUNT, HasMethods, StrOptions
from sksos._types import Array, Data, Seed
from sksos.arrays.blocks import require_unmasked
from sksos.diagnostics.kinds import Diagnostic
from sksos.diagnostics.tensor_diagnosis import diagnose_decomposition
from sksos.estimators.containers import factor_rows
from sksos.estimators.tensor_base import TensorEstimator
from sksos.linalg.attempt import require_room_for_attempts
from sksos.problems.cp_problem import CPProblem, decompose
from sksos.problems.row_selection import SelectedRows
from sksos.solvers.options import Refine, SolverOptions
from sksos.solvers.tensor_fit import TensorFit


class OvercompleteTensorDecomposition(TensorEstimator):
    """Symmetric CP decomposition, with possibly more components than dimensions.

    Writes a symmetric tensor as ``T = Σ wᵣ aᵣ⊗…⊗aᵣ``, its canonical polyadic (CP)
    decomposition. A table of samples stands for its third moment or fourth cumulant. If the
    samples mix independent sources, the ``aᵣ`` are then the mixing directions, even with
    Gaussian noise and more sources than features.

    Read more in the manual, at ``docs/decomposition.md``.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        The rank, at most about (d+1)(d+2)/6 at order 3. For a tensor, "auto" takes the least
        rank that is exact or leaves only noise. For samples it takes as many components as
        are significant on the training rows, after a correction for selection; a rank above d
        is chosen by two-fold cross-validation. With an array as `init`, it takes one
        component for each row.
    init : {"auto", "spectral", "random"} or array-like, default="auto"
        Where the components start: from the paper's spectral algorithm, at random, or at the
        rows of an array of shape (n_components, n_features) or the factors of a CP tensor.
        "auto" is "spectral" unless `refine` is True. It then uses Jennrich's algorithm where
        that applies, and otherwise power iterations that start from the partial trace.
    refine : bool or "agj", default=True
        False is the paper's spectral algorithm, and "agj" follows it with the local
        search of Anandkumar, Ge and Janzamin (at order 3). True is joint least squares,
        which is both the most accurate and the fastest.
    whiten : bool, default=True
        Fit the moment of samples in whitened coordinates, which makes the result
        independent of the features' units. Ignored for tensors.
    max_iter : int, default=2000
        Maximum number of iterations of one local search. A fit may run several.
    tol : float, default=1e-8
        Least squares stops when its relative gradient is below `tol` times the relative
        error, and AGJ when a sweep moves the components by less than `tol`.
    random_state : int, RandomState or None, default=None
        Seeds the starts. None draws from NumPy's global state.
    verbose : int, default=0
        If positive, show a progress bar.
    order : {3, 4}, default=3
        The number of axes of a tensor. Samples stand for their third moment, which sees
        skewed sources, or their fourth cumulant, which sees heavy or light tails.
    transform_algorithm : {"auto", "lstsq", "wiener", "sparse", "nonnegative"}, default="auto"
        How `transform` estimates the sources of samples. "lstsq" is least squares, and keeps
        the data. "wiener" is the linear estimate of least mean squared error, and shows the
        sources best under noise. "sparse" is sparse coding, for sources that are seldom
        active together, and "nonnegative" also keeps each source above its baseline. "auto"
        is "lstsq", or "wiener" where more components than dimensions would make least
        squares amplify noise. It can be changed without a refit.
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit", NaN or a mask marks a missing entry. A tensor is fitted on its observed
        entries. Samples with missing entries are left out of the fit, and transform to NaN.
    outlier_policy : {"omit", "keep"}, default="omit"
        "omit" leaves out identical rows that lie far outside the range of all others, such as
        rows of the fill value −9999, and warns. Rows that are merely extreme always count.
    n_pca_components : int, float, "n_components" or None, default=None
        First reduce a table to this many principal components, or to enough for this fraction
        of its variance. "n_components" gives features that describe all rows, as those of PCA
        do. None searches every direction, and so can find what PCA misses.

    Attributes
    ----------
    components_ : ndarray of shape (n_components_, n_features)
        The unit vectors ``aᵣ``, strongest first. They are patterns, not filters: each shows
        what a component looks like in the columns of `X`, and `transform` is not a product
        with them.
    weights_ : ndarray of shape (n_components_,)
        Their weights: of either sign at order 4, while at order 3 a sign goes into the
        component.
    mean_ : ndarray of shape (n_features,)
        The mean of the samples; zero for tensors.
    reconstruction_err_ : float
        ``‖T − model‖ / ‖T‖`` in the Frobenius norm, for the symmetric tensor in the
        coordinates of the fit.
    omitted_rows_ : ndarray of shape (n_ranges, 2)
        The start and stop of each range of rows that was left out, for NaN too.
    n_components_ : int
        Number of components; fewer than asked if fewer are exact.
    stop_reason_ : {"given", "exact", "noise", "elbow", "limit"}
        Why the rank is what it is. With "noise", further components fit only noise. With
        "elbow", the residual is unlike noise, but further components each explain far less.
        With "limit", no rank stood out as far as the search could look.
    rank_path_ : dict or None
        After an automatic rank, the arrays "rank" and "error": each rank that was tried, and
        the least relative error that was found there. For samples that error is in
        whitened coordinates. None if the rank was given.
    n_iter_ : int
        Iterations of the last local search; 1 without `refine`.
    converged_ : bool
        False if it ran out of iterations, or may have stopped short of the best fit.
    history_ : ndarray of shape (n_steps,)
        The relative error at every iteration of every local search, and at the end.
    n_features_in_ : int
        The dimension d.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Names of the features, if they were all strings.

    Warns
    -----
    ConvergenceWarning
        If the search stopped short, or leaves a residual that is more than noise.
    NoSignalWarning
        If some or all of the components cannot be told from noise.
    IllConditionedWarning
        If the components are not unique, cancel each other, or amplify noise.
    OmittedRowsWarning
        If rows were left out, or a few rows dominate the moment.
    InputWarning
        If `X` looks like another kind of input than it is read as.

    See Also
    --------
    SpikedTensorPCA : The strongest few components of a tensor that is mostly noise.
    OvercompleteICA : Separates the sources of a recording, more accurately than a moment can.
    MatrixStackDecomposition : The components that a stack of symmetric matrices share.
    sksos.detection.stability : Refits on parts of the rows, to see which components recur.

    References
    ----------
    Hopkins, Schramm, Shi and Steurer, "Fast spectral algorithms from sum-of-squares
    proofs: tensor decomposition and planted sparse vectors", arXiv:1512.02337.

    Examples
    --------
    >>> from sksos.datasets import make_overcomplete_tensor
    >>> tensor, _, _ = make_overcomplete_tensor(10, 15, random_state=0)
    >>> model = OvercompleteTensorDecomposition(random_state=0).fit(tensor)
    >>> model.n_components_, model.reconstruction_err_ < 1e-10
    (15, True)
    """

    _parameter_constraints: ClassVar[dict[str, list]] = {
        **TensorEstimator._parameter_constraints,
        "n_components": [COUNT, StrOptions({"auto"})],
        "init": [
            StrOptions({"auto", "spectral", "random"}),
            "array-like",
            HasMethods("to_tensor"),
        ],
    }

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        init: str | ArrayLike = "auto",
        refine: Refine = True,
        whiten: bool = True,
        max_iter: int = 2000,
        tol: float = 1e-8,
        random_state: Seed = None,
        verbose: int = 0,
        order: int = 3,
        transform_algorithm: str = "auto",
        nan_policy: str = "raise",
        outlier_policy: str = "omit",
        n_pca_components: float | str | None = None,
    ) -> None:
        self.n_components = n_components
        self.init = init
        self.refine = refine
        self.whiten = whiten
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.verbose = verbose
        self.order = order
        self.transform_algorithm = transform_algorithm
        self.nan_policy = nan_policy
        self.outlier_policy = outlier_policy
        self.n_pca_components = n_pca_components

    def _requested_rank(self, X: Data) -> int | None:
        rank = None if self.n_components == "auto" else int(self.n_components)
        if self._makes_attempts():
            require_room_for_attempts(min(X.shape[-2:]))
        if isinstance(self.init, str):
            return rank
        shape = np.shape(factor_rows(self.init))
        if len(shape) != 2 or shape != (rank or shape[0], X.shape[-1]):
            raise ValueError(
                f"init has shape {shape}, but must be 'auto', 'spectral', 'random' or an "
                f"array of shape ({rank or 'n_components'}, {X.shape[-1]})."
            )
        return len(self._init_rows(np.array(1.0)))  # which also checks their values

    def _makes_attempts(self) -> bool:
        """Tell whether the fit runs the paper's algorithm, which needs memory of its own."""
        if self.order == 4:
            return False
        if not isinstance(self.init, str):
            return self.refine == "agj"
        return self.init == "spectral" or (self.init == "auto" and self._refinement is not True)

    def _solve(
        self, problem: CPProblem, count: int | None, options: SolverOptions
    ) -> TensorFit:
        matrix = problem.whitening.matrix
        init = self.init if isinstance(self.init, str) else self._init_rows(matrix)
        fit = decompose(problem, count, init, self._refinement, options)
        options.progress.record(fit.error)
        return fit

    def _diagnose(
        self,
        rows: SelectedRows,
        problem: CPProblem,
        fit: TensorFit,
        count: int | None,
        options: SolverOptions,
    ) -> Iterator[Diagnostic]:
        spectral_start = isinstance(self.init, str) and self.init != "random"
        yield from diagnose_decomposition(
            rows,
            problem,
            fit,
            options,
            rank=count,
            refine=self._refinement,
            spectral_start=spectral_start,
        )
        yield from self._check_stored_model(fit)

    def _init_rows(self, matrix: Array) -> Array:
        """Return the rows of `init` times a whitening matrix, at a safe scale."""
        require_unmasked(rows := factor_rows(self.init))
        start = np.dot(check_array(rows, dtype=np.float64, input_name="init"), matrix)
        peaks = np.abs(start).max(axis=1, keepdims=True)
        if not peaks.all():
            raise ValueError("A row of init is zero, or outside the span of the samples.")
        return start / peaks

    def _params_for_part(self, count: int) -> dict[str, Any]:
        params = super()._params_for_part(count)
        if not isinstance(self.init, str) and len(factor_rows(self.init)) != count:
            params["init"] = "auto"
        return params
