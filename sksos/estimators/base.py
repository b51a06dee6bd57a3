"""What all three estimators share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from sksos._random import own_generator
from sksos._sklearn import COUNT, NON_NEGATIVE, SEED, outputs_frames
from sksos._types import Array, Data, Seed
from sksos.estimators.inputs import Input, read_table
from sksos.estimators.messages import UNCONVERGED, warn_of
from sksos.estimators.progress import progress
from sksos.estimators.stored import migrated, stamped
from sksos.solvers.run import Run


class SpectralEstimator(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator, ABC):
    """Column names, progress, the outcome of a fit, and pickling."""

    _parameter_constraints: ClassVar[dict[str, list]] = {
        "n_components": [COUNT],
        "max_iter": [COUNT],
        "tol": [NON_NEGATIVE],
        "random_state": SEED,
        "verbose": ["verbose"],
    }

    max_iter: int
    tol: float
    random_state: Seed
    verbose: int
    components_: Array

    @abstractmethod
    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the components."""

    @abstractmethod
    def _read(self, X: Any, fitted: bool, any_length: bool = False) -> Input:
        """Read `X` in any form that `fit` takes, or that the `fitted` model does."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return stamped(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(migrated(state))

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def _read_new(self, X: Any) -> Input:
        """Check the parameters, `X` and its column names, leaving the estimator as it is."""
        self._validate_params()
        read = self._read(X, fitted=False)
        validate_data(BaseEstimator(), read.labelled, skip_check_array=True)
        if read.data.ndim == 2 and read.data.shape[0] < 2:
            raise ValueError("X has 1 sample, which has no structure to find. Pass more rows.")
        return read

    def _fit_noise(self, X: Data) -> Self:
        """Fit what is known to be noise, perhaps sparing the checks that would say so."""
        return self.fit(X)

    def _read_fitted(self, X: Any, any_length: bool = False) -> Data:
        check_is_fitted(self)
        read = self._read(X, fitted=True, any_length=any_length)
        validate_data(self, read.labelled, reset=False, skip_check_array=True)
        return read.data

    def _read_codes(self, X: Any) -> Data:
        check_is_fitted(self)
        codes = read_table(X, any_length=True).data
        if codes.shape[1] != len(self.components_):
            raise ValueError(
                f"X has {codes.shape[1]} columns, but codes have {len(self.components_)}: one "
                "for each component."
            )
        return codes

    def _delivered(self, codes: Data) -> Data:
        """Compute lazy codes if they are to become a data frame."""
        return np.asarray(codes) if outputs_frames(self) else codes

    @contextmanager
    def _running(self, n_components: int | None) -> Iterator[Run]:
        """Yield a solver's `Run` under a progress bar."""
        rng = own_generator(self.random_state)
        with progress(self.verbose, n_components) as show:
            yield Run(int(self.max_iter), float(self.tol), rng, show=show)

    def _conclude(self, read: Input, run: Run, n_iter: int) -> None:
        """Store what every fit has, and warn of its doubts."""
        validate_data(self, read.labelled, skip_check_array=True)
        self.n_components_ = len(self.components_)
        self.n_iter_ = n_iter
        self.history_ = np.array(run.errors)
        self.converged_ = UNCONVERGED.isdisjoint(run.doubts)
        warn_of(run.doubts, self)
