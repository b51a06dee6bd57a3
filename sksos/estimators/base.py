"""What all three estimators share."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from pathlib import Path
from sys import _getframe
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags

from sksos._random import own_generator
from sksos._types import Array, Data, Seed
from sksos.arrays.blocks import float_type, map_blocks
from sksos.estimators.progress import progress
from sksos.solvers.run import Run, Stop

_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"


class SpectralEstimator(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Parameter checks, progress, convergence and the affine transform."""

    max_iter: int
    tol: float
    random_state: Seed
    verbose: int
    components_: Array

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        # A fit that fails after reading X has set n_features_in_, but is no fit.
        return hasattr(self, "components_")

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def _check_option(self, name: str, *options: Any, least: int | None = None) -> None:
        """Require a parameter to be one of `options`, or an int of at least `least`."""
        value = getattr(self, name)
        if isinstance(value, bool | np.bool_):
            valid = any(bool(value) is option for option in options)
        elif isinstance(value, Integral):
            valid = least is not None and int(value) >= least
        else:
            valid = isinstance(value, str) and value in options
        if not valid:
            choices = [repr(option) for option in options]
            choices += [] if least is None else [f"an int of at least {least}"]
            raise ValueError(f"{name} must be {' or '.join(choices)}, not {value!r}.")

    @contextmanager
    def _running(self, n_components: int | None) -> Iterator[Run]:
        """Check the shared parameters, and yield a solver's `Run` under a progress bar."""
        self._check_option("max_iter", least=1)
        self._check_option("verbose", True, False, least=0)
        if not (isinstance(self.tol, Real) and 0 <= float(self.tol) < np.inf):
            raise ValueError(f"tol must be a finite number of at least 0, not {self.tol!r}.")
        rng = own_generator(self.random_state)
        with progress(self.verbose, n_components) as show:
            yield Run(int(self.max_iter), float(self.tol), rng, show=show)

    def _store_outcome(self, run: Run, n_iter: int, stop: Stop) -> None:
        self.n_components_ = len(self.components_)
        self.n_iter_ = n_iter
        self.history_ = np.array(run.errors)
        self.converged_ = stop is Stop.CONVERGED
        if stop is Stop.MAX_ITER:
            warn(
                f"{type(self).__name__} did not converge in max_iter={self.max_iter} "
                "iterations. Raise max_iter or tol, or lower n_components.",
                ConvergenceWarning,
            )
        elif stop is Stop.LOCAL_MINIMUM:
            warn(
                f"With {self.n_components_} components, close to the most that the tensor "
                "can identify, independent searches ended in different local minima, so "
                "the components may be wrong. Lower n_components or try another "
                "random_state.",
                ConvergenceWarning,
            )


def project(X: Data, center: Array, filters: Array, offsets: Array | float = 0.0) -> Data:
    """Return ``(X − center) @ filters.T + offsets``, worked out in float64."""
    filters = filters.astype(np.float64)

    def codes(block: Array) -> Array:
        return (block - center if center.any() else block) @ filters.T + offsets

    return map_blocks(codes, X, len(filters), float_type(X))


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the nearest caller outside this package."""
    level = 2
    while _getframe(level - 1).f_code.co_filename.startswith(_PACKAGE):
        level += 1
    warnings.warn(message, category, stacklevel=level)
