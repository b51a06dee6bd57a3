"""Pictures of a fit, in the manner of scikit-learn's Display classes.

They need matplotlib, which the ``plot`` extra installs.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri
from sklearn.preprocessing import normalize
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted

from sksos._types import Seed
from sksos.detection import stability
from sksos.estimators.ica import OvercompleteICA
from sksos.metrics import match_components

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "ConvergenceDisplay",
    "RecoveryDisplay",
    "SparseVectorDisplay",
    "StabilityDisplay",
    "WeightsDisplay",
]

# Entries below this share of the largest are zeros with rounding error.
ROUNDING = 1e-6
# The cosine that real components exceed.
STABLE = 0.95


class _Display:
    def _axes(self, ax: Axes | None, **labels: Any) -> Axes:
        if ax is None:
            try:
                import matplotlib.pyplot as plt
            except ImportError as error:
                raise ImportError(
                    f"{type(self).__name__} needs matplotlib. Run pip install matplotlib, "
                    "or install sksos with its plot extra."
                ) from error
            ax = plt.subplots()[1]
        ax.set(**labels)
        self.ax_, self.figure_ = ax, ax.figure
        return ax


class SparseVectorDisplay(_Display):
    """A sparse vector, with its outstanding entries marked.

    Parameters
    ----------
    vector : array-like of shape (n_samples,)
        The entries.
    threshold : float or None, default=None
        Distance from the median beyond which an entry stands out. None takes the
        distance that Gaussian noise like the bulk of the entries would not reach.

    Attributes
    ----------
    outstanding_ : ndarray of shape (n_outstanding,)
        Indices of the marked entries, largest first.
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> SparseVectorDisplay([0, 0, 3, 0, -5, 0]).plot().outstanding_
    array([4, 2])
    """

    def __init__(self, vector: ArrayLike, *, threshold: float | None = None) -> None:
        self.vector = vector
        self.threshold = threshold

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        component: int = 0,
        threshold: float | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Plot column `component` of ``estimator.transform(X)`` on `ax`, or on new axes."""
        codes = np.asarray(estimator.transform(X))
        if not 0 <= component < codes.shape[1]:
            raise ValueError(f"component must be from 0 to {codes.shape[1] - 1}.")
        return cls(codes[:, component], threshold=threshold).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw on `ax`, or on new axes, and return the display."""
        vector = _vector(self.vector, "vector", finite="allow-nan")  # omitted rows are NaN
        distances, threshold = np.abs(vector - np.nanmedian(vector)), self.threshold
        if threshold is None:
            spread = np.nanmedian(distances) / ndtri(0.75)
            reach = -ndtri(0.025 / len(vector))
            threshold = max(reach * spread, ROUNDING * np.nanmax(distances))
        order = np.argsort(-distances, kind="stable")
        marked = self.outstanding_ = order[distances[order] > threshold]

        ax = self._axes(ax, xlabel="sample", ylabel="entry")
        ax.plot(vector, ".", color="0.6", markersize=3)
        ax.vlines(marked, np.nanmedian(vector), vector[marked], color="C3", linewidth=0.5)
        label = f"{len(marked)} outstanding"
        ax.plot(marked, vector[marked], "o", color="C3", markersize=4, label=label)
        ax.margins(y=0.25)  # room for the legend
        ax.legend(loc="upper right")  # "best" would search all the points
        return self


class WeightsDisplay(_Display):
    """The weight of each component, strongest first.

    Parameters
    ----------
    weights : array-like of shape (n_components,)
        The heights of the bars.
    name : str, default="weight"
        Label of the vertical axis.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    """

    def __init__(self, weights: ArrayLike, *, name: str = "weight") -> None:
        self.weights = weights
        self.name = name

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Axes | None = None) -> Self:
        """Plot `weights_`, or else `eigenvalues_` or `non_gaussianity_`."""
        check_is_fitted(estimator)
        if hasattr(estimator, "eigenvalues_"):
            return cls(estimator.eigenvalues_, name="eigenvalue").plot(ax)
        if hasattr(estimator, "non_gaussianity_"):
            return cls(estimator.non_gaussianity_, name="non-Gaussianity").plot(ax)
        if estimator.weights_.ndim == 2:
            sizes = np.sqrt(np.nanmean(np.square(estimator.weights_, dtype=float), axis=0))
            return cls(sizes, name="root mean square weight").plot(ax)
        return cls(estimator.weights_).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw on `ax`, or on new axes, and return the display."""
        weights = _vector(self.weights, "weights")
        ax = self._axes(ax, xlabel="component", ylabel=self.name)
        ax.bar(np.arange(len(weights)), weights)
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        return self


class ConvergenceDisplay(_Display):
    """The error at each iteration of a fit, on a logarithmic scale.

    It jumps wherever the search drops a component or starts afresh. Iterations cannot
    measure a tensor's error below about 1e-8, so an exact fit levels off there, and its
    last point gives the true error.

    Parameters
    ----------
    history : array-like of shape (n_steps,)
        The errors. Zeros, which are below what an iteration can measure, are left out.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    """

    def __init__(self, history: ArrayLike) -> None:
        self.history = history

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Axes | None = None) -> Self:
        """Plot the `history_` of a fitted estimator."""
        check_is_fitted(estimator)
        if not len(estimator.history_):
            raise ValueError("This fit did not iterate. Fit with refine=True.")
        return cls(estimator.history_).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw on `ax`, or on new axes, and return the display."""
        history = _vector(self.history, "history")
        steps = np.flatnonzero(history > 0)
        ax = self._axes(ax, xlabel="iteration", ylabel="error", yscale="log")
        ax.plot(steps + 1, history[steps], marker=".", markersize=3, linewidth=1)
        return self


class RecoveryDisplay(_Display):
    """Cosines of recovered against true components, with partners on the diagonal.

    Parameters
    ----------
    true : array-like of shape (n_true, n_features)
        The true components.
    found : array-like of shape (n_found, n_features)
        The recovered ones.

    Attributes
    ----------
    matching_ : Matching
        The pairs, from `sksos.metrics.match_components`.
    image_ : matplotlib AxesImage
        The matrix of absolute cosines.
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    """

    def __init__(self, true: ArrayLike, found: ArrayLike) -> None:
        self.true = true
        self.found = found

    @classmethod
    def from_estimator(cls, estimator: Any, true: ArrayLike, *, ax: Axes | None = None) -> Self:
        """Plot `components_`, or for `OvercompleteICA` `mixing_`, against the true ones."""
        check_is_fitted(estimator)
        if isinstance(estimator, OvercompleteICA):
            return cls(true, estimator.mixing_.T).plot(ax)
        return cls(true, estimator.components_).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw on `ax`, or on new axes, and return the display."""
        indices, cosines = self.matching_ = match_components(self.true, self.found)
        true, found = (normalize(np.atleast_2d(rows)) for rows in (self.true, self.found))
        rows = np.argsort(-cosines, kind="stable")
        partners = indices[rows][indices[rows] >= 0]
        columns = np.concatenate([partners, np.setdiff1d(np.arange(len(found)), partners)])

        ax = self._axes(ax, xlabel="recovered component", ylabel="true component")
        matrix = np.abs(true[rows] @ found[columns].T)
        self.image_ = ax.imshow(matrix, vmin=0, vmax=1, cmap="Blues")
        ax.locator_params(integer=True, min_n_ticks=1)
        ax.figure.colorbar(self.image_, ax=ax, label="|cosine|")
        return self


class StabilityDisplay(_Display):
    """How well each component is found again in disjoint parts of the data.

    Parameters
    ----------
    cosines : array-like of shape (n_components,)
        The heights of the bars, from `sksos.detection.stability`.
    split_cosines : array-like of shape (n_splits, n_components) or None, default=None
        The cosine in each part, drawn as a dot.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.
    """

    def __init__(self, cosines: ArrayLike, *, split_cosines: ArrayLike | None = None) -> None:
        self.cosines = cosines
        self.split_cosines = split_cosines

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        n_splits: int = 5,
        n_jobs: int | None = None,
        random_state: Seed = None,
        ax: Axes | None = None,
    ) -> Self:
        """Run `sksos.detection.stability`, and plot it on `ax` or on new axes."""
        result = stability(
            estimator, X, n_splits=n_splits, n_jobs=n_jobs, random_state=random_state
        )
        return cls(result.cosines, split_cosines=result.split_cosines).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw on `ax`, or on new axes, and return the display."""
        cosines = _vector(self.cosines, "cosines")
        ax = self._axes(ax, xlabel="component", ylabel="matched cosine", ylim=(0, 1.03))
        ax.bar(np.arange(len(cosines)), cosines, color=np.where(cosines > STABLE, "C0", "0.7"))
        if self.split_cosines is not None:
            ax.plot(np.transpose(self.split_cosines), ".", color="0.2", markersize=3)
        ax.axhline(STABLE, color="C3", linewidth=0.8)
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        return self


def _vector(values: ArrayLike, name: str, finite: bool | str = True) -> np.ndarray:
    vector = check_array(
        values, ensure_2d=False, dtype=np.float64, ensure_all_finite=finite, input_name=name
    )
    if vector.ndim != 1:
        raise ValueError(f"{name} must be 1-D, not of shape {vector.shape}.")
    return vector
