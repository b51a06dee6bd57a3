"""What the displays share: their axes, their text, and the check of their input."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted

from sksos._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Properties under which matplotlib draws a user's label as it is, dollar signs included.
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


class Display:
    """A picture that keeps its axes in `ax_`, and their figure in `figure_`."""

    def _axes(self, ax: Axes | None, **labels: Any) -> Axes:
        ax = self._new_axes() if ax is None else ax
        ax.set(**labels)
        self.ax_, self.figure_ = ax, ax.figure
        return ax

    def _new_axes(self, **options: Any) -> Axes:
        try:
            import matplotlib.pyplot as plt
        except ImportError as error:
            raise ImportError(
                f"{type(self).__name__} needs matplotlib. Run pip install matplotlib, "
                "or install sksos with its plot extra."
            ) from error
        return plt.subplots(**options)[1]


def as_vector(values: ArrayLike, name: str, allow_nan: bool = False) -> Array:
    """Return a 1-D array of float64, or raise an error that uses this `name`."""
    finite = "allow-nan" if allow_nan else True
    vector = check_array(
        values, ensure_2d=False, dtype=np.float64, ensure_all_finite=finite, input_name=name
    )
    if vector.ndim != 1:
        raise ValueError(f"{name} must be 1-D, not of shape {vector.shape}.")
    return vector


def label_at(labels: Any, position: int) -> str:
    """Return the label at a position of any sequence, also of a Series with its own index."""
    return str(getattr(labels, "iloc", labels)[int(position)])


def best_of(estimator: Any) -> Any:
    """Return the best estimator of a search such as ``GridSearchCV``; any other as it is."""
    if not (hasattr(estimator, "refit") and hasattr(estimator, "estimator")):
        return estimator
    check_is_fitted(estimator)
    if not hasattr(estimator, "best_estimator_"):
        raise ValueError("This search has no best_estimator_. Fit it with refit=True.")
    return best_of(estimator.best_estimator_)


def step_with(estimator: Any, *attributes: str) -> Any:
    """Return the last step, within searches and pipelines, that has such an attribute."""
    steps = _steps(estimator)
    check_is_fitted(best_of(estimator))
    for step in reversed(steps):
        if any(hasattr(step, name) for name in attributes):
            return step
    raise TypeError(
        f"{type(steps[-1]).__name__} has no {' or '.join(attributes)}. Pass an estimator that "
        "has, or a Pipeline or a search that holds one."
    )


def _steps(estimator: Any) -> list:
    estimator = best_of(estimator)
    if not isinstance(estimator, Pipeline):
        return [estimator]
    return [inner for _, step in estimator.steps for inner in _steps(step)]
