"""The estimator of a tensor's components, which may outnumber its dimensions."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_array

from sksos._types import Array, Data, Seed
from sksos.arrays.blocks import require_unmasked
from sksos.arrays.rows import WhitenedRows
from sksos.estimators.base import warn
from sksos.estimators.tensor_base import TensorEstimator
from sksos.solvers.decomposition import decompose
from sksos.solvers.decomposition.attempts import require_room_for_attempts
from sksos.solvers.decomposition.rank import RankCriterion, sampling_criterion
from sksos.solvers.run import Refine, Run, TensorFit
from sksos.tensors.base import SymmetricTensor
from sksos.tensors.slabs import SlabTensor

# Typical number of tensor products for each component, and a guess at an unknown rank.
PRODUCTS_PER_COMPONENT, TYPICAL_RANK = 500, 30


class OvercompleteTensorDecomposition(TensorEstimator):
    """Write a symmetric tensor as ``Σ w a⊗a⊗a``, with more terms than dimensions.

    On samples that mix independent skewed sources, the components of the third moment
    are the mixing directions, even with Gaussian noise and more sources than features.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        The rank, at most about (d+1)(d+2)/6. "auto" takes the fewest components that are
        exact, or as many as stand above the noise, or one for each row of `init`.
    init : {"auto", "spectral", "random"} or array-like, default="auto"
        Where components start: from the paper's attempts, at random, or at the rows of
        an array of shape (n_components, n_features). "auto" is "spectral" unless
        `refine` is True, when it uses attempts only to repair a fit that is stuck.
    refine : bool or "agj", default=True
        False is the paper's spectral algorithm, and "agj" follows it with the local
        search of Anandkumar, Ge and Janzamin. True is joint least squares, which is both
        the most accurate and the fastest.
    whiten : bool, default=True
        Fit the third moment of samples in whitened coordinates, which makes the result
        independent of the features' units. Ignored for tensors.
    max_iter : int, default=2000
        Most iterations of one local search.
    tol : float, default=1e-8
        Least squares stops when its relative gradient is below `tol` times the relative
        error, and AGJ when a sweep moves the components by less than `tol`.
    random_state : int, RandomState or None, default=None
        Seeds the starts. An int gives the same result every time.
    verbose : int, default=0
        If positive, show a progress bar.

    Attributes
    ----------
    components_ : ndarray of shape (n_components_, n_features)
        Unit rows in the caller's coordinates, strongest first.
    weights_ : ndarray of shape (n_components_,)
        Their non-negative weights; a sign goes into the component.
    mean_ : ndarray of shape (n_features,)
        The mean of the samples; zero for tensors.
    reconstruction_err_ : float
        The error relative to the symmetric tensor, in the coordinates of the fit.
    n_components_ : int
        Number of components; fewer than asked if fewer are exact.
    n_iter_ : int
        Iterations of the last local search; 1 without `refine`.
    converged_ : bool
        False if it ran out of iterations, or a rank near the limit left the fit in doubt.
    history_ : ndarray of shape (n_steps,)
        The relative error at every iteration of every local search, and at the end.
    n_features_in_ : int
        The dimension d.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Names of the features, if they were all strings.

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
    ) -> None:
        self.n_components = n_components
        self.init = init
        self.refine = refine
        self.whiten = whiten
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.verbose = verbose

    def _check_request(self, X: Data) -> int | None:
        self._check_option("n_components", "auto", least=1)
        rank = None if self.n_components == "auto" else int(self.n_components)
        if isinstance(self.init, str):
            self._check_option("init", "auto", "spectral", "random")
            if self.init == "spectral" or (
                self.init == "auto" and self._refinement is not True
            ):
                whitened = X.ndim == 2 and self.whiten
                require_room_for_attempts(min(X.shape) if whitened else X.shape[-1])
            return rank

        shape = np.shape(self.init)
        if len(shape) != 2 or shape != (rank or shape[0], X.shape[-1]):
            raise ValueError(
                f"init has shape {shape}, but must be 'auto', 'spectral', 'random' or an "
                f"array of shape ({rank or 'n_components'}, {X.shape[-1]})."
            )
        return len(self._init_rows(None))

    def _n_products(self, rank: int | None) -> int:
        return PRODUCTS_PER_COMPONENT * (rank or TYPICAL_RANK)

    def _solve(
        self, tensor: SymmetricTensor, rows: WhitenedRows | None, rank: int | None, run: Run
    ) -> TensorFit:
        if isinstance(tensor, SlabTensor) and tensor.asymmetry > 0.5:
            warn(
                f"The tensor is mostly asymmetric ({tensor.asymmetry:.0%} of its squared "
                "norm), and only its symmetric part is fitted. For a decomposition with "
                "different factors in each mode, use TensorLy's parafac."
            )
        target = rank or (
            sampling_criterion(rows, tensor.norm) if rows else RankCriterion(tensor.dim)
        )
        init = self.init if isinstance(self.init, str) else self._init_rows(rows)
        return decompose(tensor, target, init=init, refine=self._refinement, run=run)

    def _init_rows(self, rows: WhitenedRows | None) -> Array:
        """Return the rows of `init` in the solver's coordinates, at a safe scale."""
        require_unmasked(self.init)
        start = check_array(self.init, dtype=np.float64, input_name="init")
        if rows:
            start = np.dot(start, rows.whitening.matrix)
        peaks = np.abs(start).max(axis=1, keepdims=True)
        if not peaks.all():
            raise ValueError("A row of init is zero, or outside the span of the samples.")
        return start / peaks
