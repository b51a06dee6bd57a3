"""What all estimators share. A fit has three stages: select rows, solve, diagnose.

`SpectralEstimator._fit` runs them in order, and each estimator fills in the methods that it
calls.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sksos._random import own_generator
from sksos._sklearn import COUNT, NON_NEGATIVE, SEED, StrOptions, outputs_frames
from sksos._types import Array, Data, Seed
from sksos.arrays.blocks import held_if_small
from sksos.arrays.whitening import Whitening, whiten
from sksos.diagnostics.code_checks import check_zero_codes
from sksos.diagnostics.kinds import Diagnostic, has_converged
from sksos.diagnostics.row_checks import check_omitted_rows
from sksos.estimators.columns import validate_columns
from sksos.estimators.containers import Input, read_array
from sksos.estimators.progress import progress
from sksos.estimators.refusals import advising_conversion
from sksos.estimators.shapes import require_table
from sksos.estimators.stored import Stored
from sksos.estimators.warn import warn_of
from sksos.problems.input_precision import with_precision_of
from sksos.problems.row_selection import SelectedRows, no_ranges, select_rows
from sksos.solvers.options import Progress, SolverOptions


class SpectralEstimator(
    Stored, ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator, ABC
):
    """Input, missing values, progress, the outcome of a fit, and pickling."""

    _parameter_constraints: ClassVar[dict[str, list]] = {
        "n_components": [COUNT],
        "nan_policy": [StrOptions({"raise", "omit"})],
        "outlier_policy": [StrOptions({"omit", "keep"})],
        "max_iter": [COUNT],
        "tol": [NON_NEGATIVE],
        "random_state": SEED,
        "verbose": ["verbose"],
    }

    n_components: Any
    nan_policy: str
    outlier_policy: str
    max_iter: int
    tol: float
    random_state: Seed
    verbose: int
    components_: Array

    def _requested_count(self, X: Data) -> int | None:
        """Check the request against the shape of `X`; return the count, if it is given."""
        return int(self.n_components) if isinstance(self.n_components, Integral) else None

    @abstractmethod
    def _summarize(self, X: Data, count: int | None, options: SolverOptions) -> Any:
        """Make the first pass over the samples, whose result becomes ``rows.summary``."""

    @abstractmethod
    def _pose(self, rows: SelectedRows, count: int | None) -> Any:
        """Return the problem: the selected rows, in the form that the solver takes."""

    @abstractmethod
    def _solve(self, problem: Any, count: int | None, options: SolverOptions) -> Any:
        """Return the result, which has ``n_iter``. With `count` None the solver chooses it."""

    def _find_artefacts(self, problem: Any, result: Any) -> Array:
        """Return the ranges of the rows without which the fit should be made again."""
        return no_ranges()

    @abstractmethod
    def _store(
        self, rows: SelectedRows, problem: Any, result: Any, components_only: bool
    ) -> None:
        """Set the attributes of the result; with `components_only`, no costly ones."""

    @abstractmethod
    def _diagnose(
        self,
        rows: SelectedRows,
        problem: Any,
        result: Any,
        count: int | None,
        options: SolverOptions,
    ) -> Iterator[Diagnostic]:
        """Yield what speaks against the result, and change nothing."""

    def _checked_shape(self, X: Data, fitted: bool) -> Data:
        """Return `X` if it has a form that `fit` takes, or that the `fitted` model does."""
        require_table(X)
        return X

    def _holds_samples(self, X: Data) -> bool:
        """Tell whether `X` has samples that can be left out, as a tensor has not."""
        return True

    # What `sksos.detection` asks of an estimator.

    #: Whether the fit needed its widest search, which fits to noise then make too.
    _extended_search = True

    def _is_one_tensor(self, X: Data) -> bool:
        """Tell whether `X` is a single observation, which cannot be split."""
        return False

    def _comparison_whitening(self, X: Data) -> Whitening:
        """Return the coordinates in which the components of two fits are compared."""
        return whiten(X, center=True) if X.ndim == 2 else Whitening.identity(X.shape[-1])

    def _whitened_components(self, whitening: Whitening) -> Array:
        """Return the components in those coordinates, with shape (n_components, dim)."""
        return np.dot(self.components_, whitening.matrix)

    def _params_for_part(self, count: int) -> dict[str, Any]:
        """Return the parameters to change for a fit of `count` components to some rows."""
        return {"n_components": count}

    def _follows_extreme_rows(self, X: Data) -> bool:
        """Tell whether a few extreme rows of `X` can make a component."""
        return X.ndim == 2

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self._omits
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    @property
    def _omits(self) -> bool:
        """Whether NaN marks a missing value. Tags ask before the parameters are validated."""
        return isinstance(self.nan_policy, str) and self.nan_policy == "omit"

    def _check_params(self) -> None:
        if not get_config()["skip_parameter_validation"]:
            self._validate_params()

    def _fit_and_warn(self, X: Any) -> Self:
        """Fit a copy and take its state, so that a fit that does not finish changes nothing."""
        copy = object.__new__(type(self))
        copy.__dict__ = dict(self.__dict__)
        warn_of(copy._fit(X))
        self.__dict__ = copy.__dict__
        return self

    def _fit(
        self, X: Any, components_only: bool = False, extended_search: bool = True
    ) -> list[Diagnostic]:
        """Fit, and return the findings of the diagnosis.

        The refits of `sksos.detection` ask for `components_only`, which skips the diagnosis.
        For `extended_search`, see `SolverOptions`.
        """
        given = self._read_new(X)
        count = self._requested_count(given.data)
        history: list[float] = []
        with progress(self.verbose, count) as show:
            options = SolverOptions(
                max_iter=int(self.max_iter),
                tol=float(self.tol),
                rng=own_generator(self.random_state),
                extended_search=extended_search,
                progress=Progress(show, history.append),
            )
            if given.data.ndim > 2:
                options = with_precision_of(given.data, options)
            rows, problem, result = self._select_and_solve(given, count, options)
            self._store(rows, problem, result, components_only)
            findings: list[Diagnostic] = []
            if not components_only:
                findings += check_omitted_rows(rows)
                findings += self._diagnose(rows, problem, result, count, options.silent())
            show("done", len(self.components_), history[-1] if history else 0.0)
        validate_columns(self, given.labelled)
        self.n_components_ = len(self.components_)
        self.n_iter_ = result.n_iter
        self.history_ = np.array(history)
        self.converged_ = has_converged(findings)
        self.omitted_rows_ = rows.omitted
        self._fitted_params = self.get_params(deep=False)
        return findings

    def _select_and_solve(
        self, given: Input, count: int | None, options: SolverOptions
    ) -> tuple[SelectedRows, Any, Any]:
        """Run the first two stages, and once more if the result shows rows to be artefacts.

        Artefacts are rows that are extreme in most sources of an ICA at once. There is no third
        time: without them the next largest rows look extreme, and those may be real events.
        """
        summarize = partial(self._summarize, count=count, options=options)
        rows = self._select_rows(given, summarize, min_rows=2 if given.data.ndim == 2 else 1)
        problem = self._pose(rows, count)
        result = self._solve(problem, count, options)
        may_omit = self.outlier_policy == "omit"
        if may_omit and len(artefacts := self._find_artefacts(problem, result)):
            rows = rows.without_artefacts(artefacts, summarize)
            problem = self._pose(rows, count)
            result = self._solve(problem, count, options)
        return rows, problem, result

    def _select_rows(
        self, given: Input, summarize: Callable[[Data], Any] | None = None, min_rows: int = 1
    ) -> SelectedRows:
        """Return the rows that count, for ``fit``, ``score`` and `sksos.detection` alike."""
        if not self._holds_samples(given.data):
            return SelectedRows.all_of(given.data)
        return select_rows(
            given.data,
            omit_nan=self._omits,
            omit_fill=self.outlier_policy == "omit",
            summarize=summarize,
            column_names=given.column_names,
            min_rows=min_rows,
        )

    def _read_new(self, X: Any) -> Input:
        """Check the parameters, `X` and its column names, leaving the estimator as it is."""
        self._check_params()
        data, labelled = read_array(X, masks=self._omits, any_length=False)
        with advising_conversion(X):
            data = self._checked_shape(data, fitted=False)
        validate_columns(BaseEstimator(), labelled)
        if data.ndim == 2 and data.shape[0] < 2:
            raise ValueError("X has 1 sample, which has no structure to find. Pass more rows.")
        return Input(held_if_small(data), labelled)

    def _read_fitted(self, X: Any, any_length: bool = False) -> Input:
        """Check `X` against the fit. `any_length` admits Dask arrays of unknown length."""
        check_is_fitted(self)
        self._check_params()  # some may have been set since the fit
        data, labelled = read_array(X, masks=self._omits, any_length=any_length)
        with advising_conversion(X):
            data = self._checked_shape(data, fitted=True)
        validate_columns(self, labelled, reset=False)
        return Input(data, labelled)

    def _read_scored(self, X: Any) -> Data:
        """Return the rows of `X` that count in ``score``."""
        return self._select_rows(self._read_fitted(X)).data

    def _read_codes(self, X: Any) -> Data:
        """Check the input of ``inverse_transform``."""
        check_is_fitted(self)
        codes = read_array(X, masks=self._omits, any_length=True).data
        with advising_conversion(X):
            require_table(codes)
        if codes.shape[1] != len(self.components_):
            raise ValueError(
                f"X has {codes.shape[1]} columns, but inverse_transform needs "
                f"{len(self.components_)}, one for each component, as transform returns."
            )
        return codes

    def _checked_codes(self, codes: Data) -> Data:
        """Warn of sparse codes that are zero throughout, and return them."""
        warn_of(check_zero_codes(codes))
        return codes

    def _delivered(self, codes: Data) -> Data:
        """Compute lazy codes if they are to become a data frame."""
        return np.asarray(codes) if outputs_frames(self) else codes
