"""Copies of an estimator, which `sksos.detection` fits to noise or to parts of the data.

A fit returns its findings, so none has to be silenced by a filter that all threads share.
"""

from collections.abc import Collection
from dataclasses import dataclass
from numbers import Real
from typing import Any, Protocol, runtime_checkable

import numpy as np
from sklearn.base import clone

from sksos._types import Data
from sksos.diagnostics.kinds import Kind
from sksos.estimators.base import SpectralEstimator
from sksos.estimators.warn import warn_of
from sksos.problems.row_selection import SelectedRows
from sksos.stats.monte_carlo import NullSampler

#: The findings that a test of significance is there to settle.
LIKE_NOISE = (Kind.NO_SIGNAL, Kind.SPARE_COMPONENTS)


@runtime_checkable
class HasNullModel(Protocol):
    """An estimator that has a Monte Carlo test against Gaussian noise."""

    def _test_statistic(self, X: Data) -> float:
        """Return the strength of what the fit found in its data `X`, whatever their scale."""

    def _null_sampler(self, X: Data) -> NullSampler:
        """Return a way to draw noise that the fit cannot tell from Gaussian data like `X`."""


@dataclass(frozen=True)
class Refits:
    """An unfitted, seeded copy of an estimator."""

    template: Any

    @classmethod
    def of(cls, estimator: SpectralEstimator, seed: int, as_fitted: bool = False) -> "Refits":
        """Copy its parameters; if `as_fitted`, those that its fit had, if there was one."""
        model = clone(estimator).set_output(transform="default")
        if as_fitted and hasattr(estimator, "components_"):
            model.set_params(**estimator._fitted_params)
            model.set_params(nan_policy=estimator.nan_policy)
        if model.random_state is None:
            model.set_params(random_state=seed)
        return cls(model)

    def read(self, X: Any, fitted: SpectralEstimator | None = None) -> SelectedRows:
        """Return the samples that a fit would use, checked against a `fitted` model if any."""
        given = fitted._read_fitted(X) if fitted else self.template._read_new(X)
        return self.template._select_rows(given)

    def fit(self, X: Any, expected: Collection[Kind] = ()) -> Any:
        """Fit a copy, and warn of all its findings but the `expected` ones."""
        model = clone(self.template)
        warn_of(model._fit(X), expected)
        return model

    def with_counts_of(self, fitted: SpectralEstimator, X: Data) -> "Refits":
        """Fix the numbers of components and of principal directions that a fit to `X` chose.

        A fraction of the variance would keep other numbers in noise, or in a part of `X`.
        """
        params: dict[str, Any] = self.template._params_for_part(len(fitted.components_))
        request = getattr(self.template, "n_pca_components", None)
        if isinstance(request, Real) and request < 1:
            whitening = self.template._comparison_whitening(X)
            params["n_pca_components"] = whitening.principal(request).dim
        return Refits(clone(self.template).set_params(**params))

    def noise_fit(self, noise: Data, rng: np.random.Generator, like: Any) -> Any:
        """Fit a copy to noise, with as wide a search as the fitted model `like` needed."""
        model = clone(self.template).set_params(verbose=0, random_state=rng)
        model._fit(noise, components_only=True, extended_search=like._extended_search)
        return model

    def part_fit(self, part: Data, count: int) -> Any:
        """Fit `count` components to a part of the data, without a diagnosis."""
        params = self.template._params_for_part(count)
        model = clone(self.template).set_params(verbose=0, **params)
        model._fit(part, components_only=True)
        return model
