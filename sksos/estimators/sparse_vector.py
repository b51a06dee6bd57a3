"""The estimator of a sparse vector planted in a subspace."""

from typing import Any, Self

from sklearn.utils.validation import check_is_fitted, validate_data

from sksos._types import Data, Seed
from sksos.arrays.blocks import float_type
from sksos.estimators.base import SpectralEstimator, project, warn
from sksos.estimators.inputs import read_table, require_several_rows
from sksos.model.scores import sparsity_score
from sksos.solvers.sparse_vector import find_sparse_vectors, orthonormalize


class PlantedSparseVector(SpectralEstimator):
    """Find the sparse vector hidden in the span of a table's columns.

    The vector runs along the samples: ``fit_transform(X)[:, 0]`` is the combination of
    columns that is zero on most rows, scaled to mean square 1 with its largest entry
    positive. On new rows the same combination is an anomaly score. The result does not
    depend on the basis in which the columns are given.

    Parameters
    ----------
    n_components : int, default=1
        Number of sparse vectors, at most the number of independent columns.
    refine : bool, default=True
        False is the paper's spectral algorithm. True goes on to the exact sparse vector
        if the span holds one, and otherwise to the best candidate by the 4-norm.
    fit_intercept : bool, default=False
        Centre the columns, and look for a vector that is sparse up to a constant,
        as it is after a scaler. With `refine`, that constant is fitted and taken off.
        Centring hides a non-negative vector with about a fifth of its entries set.
    max_iter : int, default=500
        Most steps of reweighted least squares for each vector.
    tol : float, default=1e-2
        On noisy data, stop when the spread of the small entries changes by less than
        this share. An exactly sparse vector is found to rounding error regardless.
    random_state : int, RandomState or None, default=None
        Seeds the eigensolver, which affects the result only where eigenvalues tie.
    verbose : int, default=0
        If positive, show a progress bar.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        Coefficients: ``transform(X)`` is ``X @ components_.T + intercept_``.
    intercept_ : ndarray of shape (n_components,)
        Zero unless `fit_intercept`.
    eigenvalues_ : ndarray of shape (n_components,)
        The top eigenvalues of the paper's matrix, in decreasing order.
    n_components_ : int
        Number of components.
    n_iter_ : int
        Most steps that the rounding of one vector took; 1 without `refine`.
    converged_ : bool
        False if a rounding ran out of steps.
    history_ : ndarray of shape (n_steps,)
        The spread of the small entries after each step of rounding.
    n_features_in_ : int
        Number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if they were all strings.

    References
    ----------
    Hopkins, Schramm, Shi and Steurer, "Fast spectral algorithms from sum-of-squares
    proofs: tensor decomposition and planted sparse vectors", arXiv:1512.02337.

    Examples
    --------
    >>> from sksos.datasets import make_planted_sparse_vector
    >>> X, (planted,) = make_planted_sparse_vector(1000, 20, random_state=0)
    >>> vector = PlantedSparseVector().fit_transform(X)[:, 0]
    >>> bool(((abs(vector) > 1e-8) == (planted != 0)).all())
    True
    """

    def __init__(
        self,
        n_components: int = 1,
        *,
        refine: bool = True,
        fit_intercept: bool = False,
        max_iter: int = 500,
        tol: float = 1e-2,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.n_components = n_components
        self.refine = refine
        self.fit_intercept = fit_intercept
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the sparse vectors in the span of the columns of `X`.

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
        self._check_option("n_components", least=1)
        self._check_option("refine", True, False)
        self._check_option("fit_intercept", True, False)
        table = read_table(X)
        require_several_rows(table)
        with self._running(self.n_components) as run:
            refine, intercept = bool(self.refine), bool(self.fit_intercept)
            rows = orthonormalize(table, center=intercept, matrix_free=not refine, rng=run.rng)
            self._check_rank(rows.dim, rows.count)
            fit = find_sparse_vectors(
                rows, self.n_components, refine=refine, intercept=intercept, run=run
            )

        validate_data(self, X, skip_check_array=True)
        dtype = float_type(table)
        self.components_ = fit.filters.astype(dtype)
        # The intercept is kept in two parts, so that a large mean cancels before rounding.
        self._center, self._offsets = rows.whitening.mean, fit.offsets
        self.intercept_ = (fit.offsets - self.components_ @ self._center).astype(dtype)
        self.eigenvalues_ = fit.eigenvalues.astype(dtype)
        self._store_outcome(run, fit.n_iter, fit.stop)
        return self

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
        table = self._read_fitted(X, any_length=True)
        return project(table, self._center, self.components_, self._offsets)

    def score(self, X: Any, y: Any = None) -> float:
        """Measure how sparse the codes of `X` are; higher is better.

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
            The score.
        """
        return sparsity_score(
            self._read_fitted(X), self._center, self.components_, self._offsets
        )

    def _read_fitted(self, X: Any, any_length: bool = False) -> Data:
        check_is_fitted(self)
        table = read_table(X, any_length=any_length)
        validate_data(self, X, reset=False, skip_check_array=True)
        return table

    def _check_rank(self, rank: int, n_samples: int) -> None:
        if rank == 0:
            cause = "All rows of X are identical" if self.fit_intercept else "X is all zero"
            raise ValueError(f"{cause}, so its rank is 0 and it spans no vector.")
        if self.n_components > rank:
            raise ValueError(
                f"n_components={self.n_components} exceeds the rank of X, which has "
                f"{rank} independent columns. Ask for at most {rank}."
            )
        if rank + self.fit_intercept >= n_samples:
            warn(
                f"The columns of X span all of R^{n_samples}, so every vector is in their "
                "span and the result is arbitrary. The sparse vector runs along the "
                "samples: transpose X, or reduce its columns with PCA."
            )
