"""What the two tensor estimators share: three input forms, and the fitted model."""

from abc import abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sksos._sklearn import ORDER, StrOptions
from sksos._types import Array, Data
from sksos.arrays.blocks import float_type
from sksos.arrays.memory import require_memory
from sksos.estimators.base import SpectralEstimator
from sksos.estimators.inputs import Input, read_tensor_or_table
from sksos.model.codes import project, restore, tensor_weights
from sksos.model.coordinates import unwhiten
from sksos.model.scores import explained_share
from sksos.model.sources import Sources, describe, source_codes
from sksos.problems.limits import check_rank, check_weights
from sksos.problems.moment import Problem
from sksos.problems.samples import pose_samples
from sksos.problems.tensor import TensorProblem
from sksos.solvers.run import Doubt, Refine, Run, TensorFit
from sksos.tensors.factors import Factors


class TensorEstimator(SpectralEstimator):
    """Fits ``Σ w a⊗…⊗a`` to a tensor, a stack of tensors, or the moment of samples."""

    _parameter_constraints: ClassVar[dict[str, list]] = {
        **SpectralEstimator._parameter_constraints,
        "refine": ["boolean", StrOptions({"agj"})],
        "whiten": ["boolean"],
        "order": [ORDER],
        "transform_algorithm": [StrOptions({"lstsq", "wiener", "sparse", "nonnegative"})],
    }

    n_components: int | str
    refine: Refine
    whiten: bool
    order: int
    transform_algorithm: str

    @abstractmethod
    def _requested_rank(self, X: Data) -> int | None:
        """Check the request against the shape of `X`; return the rank, if it is given."""

    @abstractmethod
    def _n_products(self, rank: int | None) -> int:
        """Return about how many products ``T(v, …, v, ·)`` the solver will take."""

    @abstractmethod
    def _solve(self, problem: Problem, rank: int | None, run: Run) -> TensorFit:
        """Fit a tensor that is not zero."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the components of a tensor.

        Parameters
        ----------
        X : array-like of shape (d, d, d), (m, d, d, d) or (n_samples, d)
            One tensor; a stack of noisy observations of one, whose mean is fitted; or
            samples, whose third central moment is. Only a tensor's symmetric part counts.
            With ``order=4`` a tensor has four axes, and samples give their fourth cumulant.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        read = self._read_new(X)
        rank = self._checked_rank(read.data)
        with self._running(rank) as run:
            problem = self._pose(read.data, rank, run)
            fit = self._solve_and_diagnose(problem, rank, run)
            run.reporter("done", len(fit.weights))(fit.error)
        self._store(fit, problem, float_type(read.data), run)
        self._conclude(read, run, fit.n_iter)
        return self

    def transform(self, X: Any) -> Data:
        """Return least-squares weights of tensors, or the codes of samples.

        "lstsq" codes are least squares in the coordinates of the fit: whitened ones if it
        was made on samples with `whiten`. They and "wiener" codes have mean zero, while
        "sparse" and "nonnegative" ones are zero where a source rests.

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
        if data.ndim > 2:
            return self._delivered(tensor_weights(data, self.components_, self._order))
        if sources := self._decoder():
            codes = source_codes(data, self._center, sources, self.transform_algorithm)
            return self._delivered(codes)
        return self._delivered(project(data, self._center, self._filters))

    def inverse_transform(self, X: Any) -> Data:
        """Turn codes back into samples: ``X @ components_ + mean_``.

        For "sparse" and "nonnegative" codes, the sample in which all sources rest takes the
        place of the mean.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_components_)
            Codes, as from `transform`.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The samples, projected on the span of the components.
        """
        codes, sources = self._read_codes(X), self._decoder()
        rests = sources["rests"] if sources else {}
        return restore(
            codes, self.components_, rests.get(self.transform_algorithm, self._center)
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
        return explained_share(self._read_fitted(X), self._factors())

    def to_tensor(self) -> Array:
        """Return the fitted tensor ``Σ w a⊗…⊗a``.

        Returns
        -------
        ndarray of shape (d, d, d) or (d, d, d, d)
            In the caller's coordinates.
        """
        check_is_fitted(self)
        require_memory(
            2 * self.n_features_in_**self._order,
            f"A tensor on {self.n_features_in_:,} features",
            "Work with weights_ and components_ instead.",
        )
        return self._factors().to_array().astype(self.components_.dtype, copy=False)

    @property
    def _refinement(self) -> Refine:
        return "agj" if self.refine == "agj" else bool(self.refine)

    def _decoder(self) -> Sources | None:
        """Return what `transform_algorithm` needs; nothing for least squares."""
        if self.transform_algorithm == "lstsq":
            return None
        self._validate_params()  # it may have been set since the fit
        if self._sources is None:
            raise ValueError(
                f"transform_algorithm={self.transform_algorithm!r} needs the noise level of "
                "samples, but this model was fitted to a tensor, or stored by sksos 0.1.0. Fit "
                'it to samples, or use "lstsq".'
            )
        return self._sources

    def _factors(self) -> Factors:
        weights, components = self.weights_.astype(float), self.components_.astype(float)
        return Factors.of(weights, components, self._order)

    def _read(self, X: Any, fitted: bool, any_length: bool = False) -> Input:
        order = self._order if fitted else int(self.order)
        return read_tensor_or_table(X, order, any_length=any_length)

    def _checked_rank(self, X: Data) -> int | None:
        if self.refine == "agj" and self.order == 4:
            raise ValueError('refine="agj" is defined at order 3 only. Use refine=True.')
        return self._requested_rank(X)

    def _pose(self, X: Data, rank: int | None, run: Run) -> Problem:
        if X.ndim > 2:
            return TensorProblem(X, int(self.order), run)
        return pose_samples(X, int(self.order), self.whiten, self._n_products(rank), run)

    def _fit_noise(self, X: Data) -> Self:
        rank = self._checked_rank(X)
        with self._running(rank) as run:
            problem = self._pose(X, rank, run)
            problem.sample_whitening = None  # there are no sources to describe
            self._store(self._solve(problem, rank, run), problem, float_type(X), run)
        return self

    def _solve_and_diagnose(self, problem: Problem, rank: int | None, run: Run) -> TensorFit:
        tensor, count = problem.tensor, rank or 1
        check_rank(count, tensor.dim, tensor.order, run)
        if problem.is_zero(run):
            axes = np.eye(tensor.dim)[np.arange(count) % tensor.dim]
            return TensorFit(np.zeros(count), axes, error=0.0)
        fit = self._solve(problem, rank, run)
        check_weights(fit, tensor, rank, run)
        return fit

    def _store(self, fit: TensorFit, problem: Problem, dtype: np.dtype, run: Run) -> None:
        tensor, whitening = problem.tensor, problem.whitening
        skews = problem.skews(fit.components)
        model = unwhiten(
            fit.weights, fit.components, skews, tensor.order, whitening, tensor.scale
        )
        with np.errstate(over="ignore"):
            self.weights_ = model.weights.astype(dtype)
        self.components_ = model.components.astype(dtype)
        self.mean_ = whitening.mean.astype(dtype)
        self.reconstruction_err_ = float(fit.error)
        self._order, self._center, self._filters = tensor.order, whitening.mean, model.filters
        measured = problem.sample_whitening
        self._sources = describe(model.components, measured) if measured else None
        if fit.weights.any() and not 0 < abs(self.weights_[0]) < np.inf:
            run.doubt(Doubt.WEIGHTS_OUT_OF_RANGE, dtype=dtype)
