"""What the two tensor estimators share: three input forms, and the fitted model."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted, validate_data

from sksos._types import Array, Data
from sksos.arrays.blocks import float_type, map_blocks
from sksos.arrays.memory import require_memory
from sksos.arrays.rows import WhitenedRows
from sksos.arrays.whitening import Whitening, rescale, whiten
from sksos.estimators.base import SpectralEstimator, project, warn
from sksos.estimators.inputs import (
    as_symmetric,
    read_table,
    read_tensor_or_table,
    require_several_rows,
)
from sksos.model.coordinates import tensor_weights, unwhiten
from sksos.model.scores import explained_share
from sksos.solvers.decomposition.rank import max_rank
from sksos.solvers.run import Refine, Run, TensorFit
from sksos.tensors.base import SymmetricTensor, compose, to_factors
from sksos.tensors.moments import third_moment

# A rank above both this and three times the identifiable one is refused.
ABSURD_RANK = 30
# A weight of this many times the tensor's norm is mostly cancelled by other components.
CANCELLING = 5
# Building a tensor in floating point leaves a relative error of up to this many eps.
INPUT_ROUNDING = 4


class TensorEstimator(SpectralEstimator, ABC):
    """Fits ``Σ w a⊗a⊗a`` to a tensor, a stack of tensors, or the moment of samples."""

    n_components: int | str
    refine: Refine
    whiten: bool

    @abstractmethod
    def _check_request(self, X: Data) -> int | None:
        """Check the subclass's parameters; return the number of components, if given."""

    @abstractmethod
    def _n_products(self, rank: int | None) -> int:
        """Return about how many products ``T(v, v, ·)`` the solver will take."""

    @abstractmethod
    def _solve(
        self, tensor: SymmetricTensor, rows: WhitenedRows | None, rank: int | None, run: Run
    ) -> TensorFit:
        """Fit a non-zero tensor, which is the third moment of `rows` if they are given."""

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the components of a tensor.

        Parameters
        ----------
        X : array-like of shape (d, d, d), (m, d, d, d) or (n_samples, d)
            One tensor; a stack of noisy observations of one, whose mean is fitted; or
            samples, whose third central moment is. Only a tensor's symmetric part counts.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._check_option("refine", True, False, "agj")
        self._check_option("whiten", True, False)
        data = read_tensor_or_table(X)
        rank, dtype = self._check_request(data), float_type(data)
        with self._running(rank) as run:
            rows = self._whitened(data) if data.ndim == 2 else None
            _check_rank(rank, rows.dim if rows else data.shape[-1])
            if rows:
                tensor = third_moment(rows, self._n_products(rank))
            else:
                tensor = as_symmetric(data)
                run.exact = max(run.exact, INPUT_ROUNDING * float(np.finfo(dtype).eps))
            if tensor.norm > (rows.moment_rounding() if rows else 0):
                fit = self._solve(tensor, rows, rank, run)
                _warn_if_fewer(fit, rank)
                _warn_if_cancelling(fit, tensor.norm, run.exact)
            else:
                fit = _zero_fit(tensor.dim, rank or 1, data.ndim == 2)
            run.reporter("done", len(fit.weights))(fit.error)

        validate_data(self, X, skip_check_array=True)
        identity = Whitening(np.zeros(tensor.dim), np.array(1.0), np.array(1.0))
        self._store_model(fit, rows.whitening if rows else identity, tensor.scale, dtype)
        self._store_outcome(run, fit.n_iter, fit.stop)
        return self

    def transform(self, X: Any) -> Data:
        """Return least-squares weights of tensors, or least-squares codes of samples.

        Codes are least squares in the coordinates of the fit: whitened ones if it was
        made on samples with `whiten`.

        Parameters
        ----------
        X : array-like of shape (d, d, d), (m, d, d, d) or (n_samples, d)
            Any of the three forms, whichever was fitted.

        Returns
        -------
        ndarray of shape (1, k), (m, k) or (n_samples, k)
            One column for each component. Lazy if `X` is a Dask array.
        """
        data = self._read_fitted(X, any_length=True)
        if data.ndim == 2:
            return project(data, self._center, self._filters)
        return tensor_weights(data, self.components_)

    def inverse_transform(self, X: Any) -> Data:
        """Turn codes back into samples: ``X @ components_ + mean_``.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_components_)
            Codes, as from `transform`.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The samples, projected on the span of the components.
        """
        check_is_fitted(self)
        codes = read_table(X, any_length=True)
        components, center = self.components_, self._center
        if codes.shape[1] != len(components):
            raise ValueError(
                f"X has {codes.shape[1]} columns, but codes have {len(components)}: one "
                "for each component."
            )
        return map_blocks(
            lambda block: block @ components + center, codes, len(center), float_type(codes)
        )

    def score(self, X: Any, y: Any = None) -> float:
        """Return the share of the tensor of `X` that the fitted model explains.

        This is ``1 − ‖T − to_tensor()‖² / ‖T‖²``. The weights are not refitted, so on
        held-out data a component that fitted noise lowers the score. Samples are compared
        in their own whitened coordinates, whatever `whiten` is.

        Parameters
        ----------
        X : array-like of shape (d, d, d), (m, d, d, d) or (n_samples, d)
            Any of the three forms.
        y : None
            Ignored.

        Returns
        -------
        float
            At most 1; higher is better.
        """
        data, factors = self._read_fitted(X), self._factors()
        if data.ndim > 2:
            return explained_share(as_symmetric(data), factors)
        rows = WhitenedRows(data, whiten(data, center=True))
        if rows.dim == 0:
            return 0.0
        moment = third_moment(rows, n_products=0)
        if moment.norm <= rows.moment_rounding():
            return 0.0
        return explained_share(moment, factors @ rows.whitening.matrix)

    def to_tensor(self) -> Array:
        """Return the fitted tensor ``Σ w a⊗a⊗a``.

        Returns
        -------
        ndarray of shape (d, d, d)
            In the caller's coordinates.
        """
        check_is_fitted(self)
        require_memory(
            2 * self.n_features_in_**3,
            f"A tensor on {self.n_features_in_:,} features",
            "Work with weights_ and components_ instead.",
        )
        return compose(self._factors()).astype(self.components_.dtype, copy=False)

    @property
    def _refinement(self) -> Refine:
        return "agj" if self.refine == "agj" else bool(self.refine)

    def _factors(self) -> Array:
        return to_factors(self.weights_.astype(float), self.components_.astype(float))

    def _whitened(self, X: Data) -> WhitenedRows:
        require_several_rows(X)
        whitening = whiten(X, center=True) if self.whiten else rescale(X)
        if whitening.dim == 0:
            raise ValueError(
                "All rows of X are identical, so it has no variance and no third moment."
            )
        return WhitenedRows(X, whitening)

    def _read_fitted(self, X: Any, any_length: bool = False) -> Data:
        check_is_fitted(self)
        data = read_tensor_or_table(X, any_length=any_length)
        validate_data(self, X, reset=False, skip_check_array=True)
        return data

    def _store_model(
        self, fit: TensorFit, whitening: Whitening, scale: float, dtype: np.dtype
    ) -> None:
        model = unwhiten(fit, whitening, scale)
        with np.errstate(over="ignore"):
            self.weights_ = model.weights.astype(dtype)
        self.components_ = model.components.astype(dtype)
        self.mean_ = whitening.mean.astype(dtype)
        self.reconstruction_err_ = float(fit.error)
        self._center, self._filters = whitening.mean, model.filters
        if fit.weights.any() and not 0 < self.weights_[0] < np.inf:
            warn(
                f"weights_ lie outside the range of {dtype}, as they grow with the cube of "
                "the samples. Components and codes are right; rescale X to get weights too."
            )


def _check_rank(rank: int | None, dim: int) -> None:
    bound = max_rank(dim)
    if rank is None:
        return
    excess = (
        f"n_components={rank} is more than a symmetric tensor in {dim} dimensions can "
        f"identify, which is about (d+1)(d+2)/6 = {bound}."
    )
    if rank > max(3 * bound, ABSURD_RANK):
        raise ValueError(f"{excess} Ask for at most that many.")
    require_memory(8 * rank**2, f"Fitting {rank:,} components", "Ask for fewer.")
    if rank > bound:
        warn(f"{excess} Beyond that number the components are not unique.")


def _warn_if_fewer(fit: TensorFit, rank: int | None) -> None:
    if rank and len(fit.weights) < rank:
        warn(
            f"n_components={rank} is too many: the tensor has an exact decomposition of "
            f"rank {len(fit.weights)}, so only that many components are returned."
        )


def _warn_if_cancelling(fit: TensorFit, norm: float, exact: float) -> None:
    if fit.error > exact and fit.weights.max() > CANCELLING * norm:
        warn(
            f"A weight is {fit.weights.max() / norm:.0f} times the tensor's norm, so some "
            "components cancel and mean little one by one. The tensor has no best fit of "
            "this rank; try another n_components."
        )


def _zero_fit(dim: int, rank: int, from_samples: bool) -> TensorFit:
    cause = (
        "The third moment of X is zero, as for symmetric samples, which suit FastICA"
        if from_samples
        else "The symmetric part of the tensor is zero"
    )
    warn(f"{cause}. All weights are zero and the components are arbitrary.")
    return TensorFit(np.zeros(rank), np.eye(dim)[np.arange(rank) % dim], error=0.0)
