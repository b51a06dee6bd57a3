"""What the two tensor estimators share: three forms of input, and the fitted CP model.

The forms are one symmetric tensor, a stack of noisy observations of one, and a table of samples
that stands for its moment. The model is ``Σ w a⊗…⊗a``, with unit vectors ``a``.
"""

from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sksos._sklearn import ORDER, PRINCIPAL, StrOptions
from sksos._types import Array, Data
from sksos.arrays.blocks import float_type
from sksos.arrays.lazy import with_known_shape
from sksos.arrays.memory import require_memory
from sksos.arrays.whitening import Whitening
from sksos.diagnostics.code_checks import check_inflation, check_weight_range
from sksos.diagnostics.kinds import Diagnostic
from sksos.estimators.base import SpectralEstimator
from sksos.estimators.shapes import principal_request, require_tensor_or_table
from sksos.estimators.warn import warn_of
from sksos.model.codes import (
    observed_weights,
    project,
    restore,
    restore_tensors,
    tensor_weights,
)
from sksos.model.coordinates import Model, amplification, unwhiten
from sksos.model.scores import ScoreModel, explained_fraction, held_out_gain, score_model_of
from sksos.model.sources import Sources, describe, source_codes, source_scales, with_baseline
from sksos.problems.cp_problem import CPProblem
from sksos.problems.limits import check_rank
from sksos.problems.row_selection import SelectedRows
from sksos.problems.sample_problem import SampleProblem
from sksos.problems.table import Table
from sksos.problems.tensor_problem import TensorProblem, tensor_problem
from sksos.problems.truncated_pca import whiten_principal
from sksos.solvers.options import Refine, SolverOptions
from sksos.solvers.tensor_fit import TensorFit
from sksos.tensors.factors import Factors

# With more components than dimensions, "auto" codes are Wiener codes if least squares would
# amplify noise more than this; see `amplification`.
MAX_OVERCOMPLETE_AMPLIFICATION = 2


class TensorEstimator(SpectralEstimator):
    """Fits ``Σ w a⊗…⊗a`` to a tensor, a stack of tensors, or the moment of samples."""

    _parameter_constraints: ClassVar[dict[str, list]] = {
        **SpectralEstimator._parameter_constraints,
        "refine": ["boolean", StrOptions({"agj"})],
        "whiten": ["boolean"],
        "order": [ORDER],
        "n_pca_components": PRINCIPAL,
        "transform_algorithm": [
            StrOptions({"auto", "lstsq", "wiener", "sparse", "nonnegative"})
        ],
    }

    refine: Refine
    whiten: bool
    order: int
    transform_algorithm: str
    n_pca_components: float | str | None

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
        return self._fit_and_warn(X)

    def transform(self, X: Any) -> Data:
        """Estimate the sources of samples, or the least-squares weights of tensors.

        The estimates for a sample, one for each component, are its *codes*. "lstsq" codes are
        least squares in the coordinates of the fit, which are whitened if it was made on
        samples with `whiten`. They and "wiener" codes have mean zero, while "sparse" and
        "nonnegative" codes are zero where a source is inactive.

        Parameters
        ----------
        X : array-like of shape (d, d, d), (m, d, d, d) or (n_samples, d)
            Any of the three forms, whichever was fitted.

        Returns
        -------
        ndarray of shape (1, k), (m, k) or (n_samples, k)
            One column for each component. Lazy if `X` is a Dask array.

        Warns
        -----
        IllConditionedWarning
            If least squares amplifies the noise greatly.
        NoSignalWarning
            If a column of sparse codes is zero on every row.
        """
        data = self._read_fitted(X, any_length=True).data
        if data.ndim > 2:
            fit_weights = observed_weights if self._omits else tensor_weights
            return self._delivered(fit_weights(data, self.components_, self._order))
        if sources := self._decoder():
            codes = source_codes(data, self._center, sources, self._algorithm, self._omits)
            return self._delivered(self._checked_codes(codes))
        # The fit has spoken of the default. This is for an algorithm that was set afterwards.
        warn_of(self._check_inflation(as_coordinates=self._automatic == "lstsq"))
        return self._delivered(project(data, self._center, self._filters, 0.0, self._omits))

    def inverse_transform(self, X: Any) -> Data:
        """Turn codes back into samples: ``X @ components_ + mean_``.

        For "sparse" and "nonnegative" codes the baseline, at which all sources are inactive,
        takes the place of the mean. A model that was fitted to tensors turns weights back into
        tensors instead, with any missing entries filled in.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_components_)
            Codes, as from `transform`.

        Returns
        -------
        ndarray of shape (n_samples, n_features) or (m, d, d, d)
            The samples, projected on the span of the components; or the tensors.
        """
        codes = self._read_codes(X)
        if self._restores_tensors:
            return restore_tensors(codes, self.components_, self._order, self._omits)
        origin = self._center
        if sources := self._decoder():
            origin = sources["rests"].get(self._algorithm, origin)
        return restore(codes, self.components_, origin, self._omits)

    def score(self, X: Any, y: Any = None) -> float:
        """Return how much the fitted model lowers the squared error of the tensor of `X`.

        For a tensor this is the fraction ``1 − ‖T − to_tensor()‖² / ‖T‖²``. The weights are not
        refitted, so on held-out data a component that fitted noise lowers the score.

        For samples it is ``(2⟨T, M⟩ − ‖M‖²) / ‖T₀‖²``, with their moment ``T``, the model ``M``
        and the training moment ``T₀``, in the coordinates that whiten the training rows. That
        is a fraction only on those rows. On others it has no bound, and a few extreme rows can
        raise it far above 1. Use it to compare models on the same rows.

        Parameters
        ----------
        X : array-like of shape (d, d, d), (m, d, d, d) or (n_samples, d)
            Any of the three forms.
        y : None
            Ignored.

        Returns
        -------
        float
            Higher is better, and a model of nothing scores 0.
        """
        data = self._read_scored(X)
        if data.ndim == 2 and self._score_model:
            return held_out_gain(data, self._center, self._score_model, self._order)
        return explained_fraction(data, self._factors(), self._omits)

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

    @property
    def _algorithm(self) -> str:
        """`transform_algorithm`, with "auto" replaced by what the fit chose."""
        name = self.transform_algorithm
        return self._automatic if name == "auto" else name

    def _check_inflation(self, as_coordinates: bool) -> Iterator[Diagnostic]:
        if self._algorithm == "lstsq":
            is_default = self.transform_algorithm == "auto"
            yield from check_inflation(self._amplification, as_coordinates, is_default)

    def _check_stored_model(self, fit: TensorFit) -> Iterator[Diagnostic]:
        """Check what depends on the caller's coordinates and precision."""
        if fit.weights.any():
            yield from check_weight_range(self.weights_)
        wants_features = (
            self.transform_algorithm == "lstsq" or self.n_pca_components == "n_components"
        )
        yield from self._check_inflation(wants_features and self._automatic == "lstsq")

    def _decoder(self) -> Sources | None:
        """Return what `transform_algorithm` needs; nothing for least squares."""
        if self._algorithm == "lstsq":
            return None
        self._check_params()  # it may have been set since the fit
        if self._sources is None:
            raise ValueError(
                f"transform_algorithm={self.transform_algorithm!r} needs the noise level of "
                "samples, but this model was fitted to a tensor, or stored by sksos 0.1.0. Fit "
                'it to samples, or use "lstsq".'
            )
        return with_baseline(self._sources, self._algorithm, self._center, self.components_)

    def _factors(self) -> Factors:
        """Return the fitted model in float64, where `weights_` may have overflowed."""
        rows = np.abs(self._roots)[:, None] * self.components_
        return Factors(rows, np.where(self._roots < 0, -1.0, 1.0), self._order)

    def _checked_shape(self, X: Data, fitted: bool) -> Data:
        order = self._order if fitted else int(self.order)
        X = with_known_shape(X) if X.ndim == order else X
        require_tensor_or_table(X, order)
        return X

    def _is_one_tensor(self, X: Data) -> bool:
        return X.ndim == self.order

    def _holds_samples(self, X: Data) -> bool:
        return X.ndim == 2

    def _requested_count(self, X: Data) -> int | None:
        if self.refine == "agj" and self.order == 4:
            raise ValueError('refine="agj" is defined at order 3 only. Use refine=True.')
        count = self._requested_rank(X)
        principal_request(self.n_pca_components, count, X)
        return count

    def _requested_rank(self, X: Data) -> int | None:
        return super()._requested_count(X)

    def _summarize(self, X: Data, count: int | None, options: SolverOptions) -> Whitening:
        return whiten_principal(X, True, principal_request(self.n_pca_components, count, X))

    def _pose(self, rows: SelectedRows, count: int | None) -> CPProblem:
        X, order = rows.data, int(self.order)
        problem: CPProblem
        if X.ndim == 2:
            table = Table.of(
                X, rows.summary, principal_request(self.n_pca_components, count, X)
            )
            problem = SampleProblem(table, order, self.whiten, many_products=bool(self.refine))
        else:
            problem = tensor_problem(X, order, self._refinement, allow_nan=self._omits)
        if count is None and isinstance(problem, TensorProblem):
            problem.drop_zero_features()
        check_rank(count or 1, problem.tensor.dim, order)
        return problem

    def _rank_attributes(self, fit: TensorFit) -> tuple[str, dict[str, Array] | None]:
        """Return `stop_reason_` and `rank_path_`."""
        if fit.record is None:
            return "given", None
        errors = fit.record.errors
        ranks = sorted(errors)
        path = {"rank": np.array(ranks), "error": np.array([errors[rank] for rank in ranks])}
        return fit.record.reason, path

    def _store(
        self, rows: SelectedRows, problem: CPProblem, fit: TensorFit, components_only: bool
    ) -> None:
        tensor, whitening = problem.tensor, problem.whitening
        dtype = float_type(rows.data)
        skews = problem.skews(fit.components)
        model = unwhiten(
            fit.weights, fit.components, skews, tensor.order, whitening, tensor.scale
        )
        with np.errstate(over="ignore"):
            self.weights_ = model.weights.astype(dtype)
        self.components_ = model.components.astype(dtype)
        self.mean_ = whitening.mean.astype(dtype)
        self.reconstruction_err_ = float(fit.error)
        self.stop_reason_, self.rank_path_ = self._rank_attributes(fit)
        self._order = tensor.order
        self._center = whitening.mean
        self._filters = model.filters
        self._roots = model.roots
        self._restores_tensors = rows.data.ndim > 2
        self._score_model: ScoreModel | None = None
        self._sources: Sources | None = None
        self._amplification = 1.0
        self._automatic = "lstsq"
        # Only samples have a covariance, from which the score and the decoders are scaled.
        if isinstance(problem, SampleProblem) and not components_only:
            self._store_sample_model(problem, model)

    def _store_sample_model(self, problem: SampleProblem, model: Model) -> None:
        self._score_model = score_model_of(self._factors(), *problem.score_scale())
        whitening = problem.table.rows.whitening
        scales = source_scales(model.components, whitening)
        self._sources = describe(model.components, scales, whitening, problem.samples.subsample)
        self._amplification = amplification(model, whitening)
        # With no more components than dimensions, only least squares loses nothing.
        is_overcomplete = len(model.components) > whitening.dim
        if is_overcomplete and self._amplification > MAX_OVERCOMPLETE_AMPLIFICATION:
            self._automatic = "wiener"
        self._sources = self._decoder() or self._sources  # spares `transform` the baseline
