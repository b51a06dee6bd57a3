"""Pictures of the components of a fit: their weights, convergence, recovery and stability."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.preprocessing import normalize

from sksos._types import Seed
from sksos.detection import STABLE_COSINE, stability
from sksos.estimators.ica import OvercompleteICA
from sksos.metrics import match_components
from sksos.plotting.base import PLAIN_TEXT, Display, as_vector, best_of, step_with

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class WeightsDisplay(Display):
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

    Examples
    --------
    >>> from sksos import OvercompleteTensorDecomposition
    >>> from sksos.datasets import make_overcomplete_tensor
    >>> tensor, true, _ = make_overcomplete_tensor(5, 4, random_state=0)
    >>> model = OvercompleteTensorDecomposition(4, random_state=0).fit(tensor)
    >>> len(WeightsDisplay.from_estimator(model).ax_.patches)
    4
    """

    def __init__(self, weights: ArrayLike, *, name: str = "weight") -> None:
        self.weights = weights
        self.name = name

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Axes | None = None) -> Self:
        """Plot `weights_`, or else `eigenvalues_` or `non_gaussianity_`.

        Parameters
        ----------
        estimator : estimator, Pipeline or search
            Fitted. The last step that has such an attribute is drawn.
        ax : matplotlib Axes or None, default=None
            None makes a new figure.

        Returns
        -------
        WeightsDisplay
            The display, drawn.
        """
        estimator = step_with(estimator, "weights_", "eigenvalues_", "non_gaussianity_")
        if hasattr(estimator, "eigenvalues_"):
            return cls(estimator.eigenvalues_, name="eigenvalue").plot(ax)
        if hasattr(estimator, "non_gaussianity_"):
            return cls(estimator.non_gaussianity_, name="non-Gaussianity").plot(ax)
        if estimator.weights_.ndim == 2:
            sizes = np.sqrt(np.nanmean(np.square(estimator.weights_, dtype=float), axis=0))
            return cls(sizes, name="root mean square weight").plot(ax)
        return cls(estimator.weights_).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the picture.

        Parameters
        ----------
        ax : matplotlib Axes or None, default=None
            None makes a new figure.

        Returns
        -------
        self : WeightsDisplay
            The display, drawn.
        """
        weights = as_vector(self.weights, "weights")
        ax = self._axes(ax, xlabel="component")
        ax.set_ylabel(str(self.name), **PLAIN_TEXT)
        ax.bar(np.arange(len(weights)), weights)
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        return self


class ConvergenceDisplay(Display):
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

    Examples
    --------
    >>> ConvergenceDisplay([0.5, 0.1, 1e-4, 1e-8]).plot().ax_.get_yscale()
    'log'
    """

    def __init__(self, history: ArrayLike) -> None:
        self.history = history

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Axes | None = None) -> Self:
        """Plot the `history_` of a fit.

        Parameters
        ----------
        estimator : estimator, Pipeline or search
            Fitted. The last step that has such an attribute is drawn.
        ax : matplotlib Axes or None, default=None
            None makes a new figure.

        Returns
        -------
        ConvergenceDisplay
            The display, drawn.
        """
        estimator = step_with(estimator, "history_")
        if not len(estimator.history_):
            raise ValueError("This fit did not iterate. Fit with refine=True.")
        return cls(estimator.history_).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the picture.

        Parameters
        ----------
        ax : matplotlib Axes or None, default=None
            None makes a new figure.

        Returns
        -------
        self : ConvergenceDisplay
            The display, drawn.
        """
        history = as_vector(self.history, "history")
        steps = np.flatnonzero(history > 0)
        ax = self._axes(ax, xlabel="iteration", ylabel="error", yscale="log")
        ax.plot(steps + 1, history[steps], marker=".", markersize=3, linewidth=1)
        return self


class RecoveryDisplay(Display):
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

    Examples
    --------
    >>> from sksos import OvercompleteTensorDecomposition
    >>> from sksos.datasets import make_overcomplete_tensor
    >>> tensor, true, _ = make_overcomplete_tensor(5, 4, random_state=0)
    >>> model = OvercompleteTensorDecomposition(4, random_state=0).fit(tensor)
    >>> RecoveryDisplay.from_estimator(model, true).matching_.cosines.round(3)
    array([1., 1., 1., 1.])
    """

    def __init__(self, true: ArrayLike, found: ArrayLike) -> None:
        self.true = true
        self.found = found

    @classmethod
    def from_estimator(cls, estimator: Any, true: ArrayLike, *, ax: Axes | None = None) -> Self:
        """Plot `components_`, or for `OvercompleteICA` `mixing_`, against the true ones.

        Parameters
        ----------
        estimator : estimator, Pipeline or search
            Fitted. The last step that has components is drawn.
        true : array-like of shape (n_true, n_features)
            The true components, one in each row, in the coordinates of that step's input.
        ax : matplotlib Axes or None, default=None
            None makes a new figure.

        Returns
        -------
        RecoveryDisplay
            The display, drawn.
        """
        estimator = step_with(estimator, "components_")
        if isinstance(estimator, OvercompleteICA):
            return cls(true, estimator.mixing_.T).plot(ax)
        return cls(true, estimator.components_).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the picture.

        Parameters
        ----------
        ax : matplotlib Axes or None, default=None
            None makes a new figure.

        Returns
        -------
        self : RecoveryDisplay
            The display, drawn.
        """
        self.matching_ = match_components(self.true, self.found)
        indices, cosines = self.matching_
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


class StabilityDisplay(Display):
    """How well each component is found again in disjoint parts of the data.

    Parameters
    ----------
    cosines : array-like of shape (n_components,)
        The heights of the bars, from `sksos.detection.stability`. NaN, for a component that
        rests on too few rows, is drawn as a note.
    split_cosines : array-like of shape (n_splits, n_components) or None, default=None
        The cosine in each part, drawn as a dot.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> from sksos import SpikedTensorPCA
    >>> from sksos.datasets import make_skewed_mixture
    >>> X, _, _ = make_skewed_mixture(2000, 4, 2, noise=0.1, random_state=0)
    >>> display = StabilityDisplay.from_estimator(SpikedTensorPCA(2), X, random_state=0)
    >>> display.cosines.round(1)
    array([1., 1.])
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
        """Run `sksos.detection.stability`, and plot the result.

        Parameters
        ----------
        estimator : estimator or search
            As `sksos.detection.stability` takes it, or a fitted search that holds one.
        X : array-like
            A table, or a stack of tensors or matrices.
        n_splits : int, default=5
            Number of disjoint parts to fit.
        n_jobs : int or None, default=None
            Fits to run in parallel.
        random_state : int, RandomState or None, default=None
            Seeds the fits if the estimator has no seed of its own.
        ax : matplotlib Axes or None, default=None
            None makes a new figure.

        Returns
        -------
        StabilityDisplay
            The display, drawn.
        """
        result = stability(
            best_of(estimator), X, n_splits=n_splits, n_jobs=n_jobs, random_state=random_state
        )
        return cls(result.cosines, split_cosines=result.split_cosines).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the picture.

        Parameters
        ----------
        ax : matplotlib Axes or None, default=None
            None makes a new figure.

        Returns
        -------
        self : StabilityDisplay
            The display, drawn.
        """
        cosines = as_vector(self.cosines, "cosines", allow_nan=True)
        ax = self._axes(ax, xlabel="component", ylabel="matched cosine", ylim=(0, 1.03))
        colors = np.where(cosines > STABLE_COSINE, "C0", "0.7")
        ax.bar(np.arange(len(cosines)), np.nan_to_num(cosines), color=colors)
        for component in np.flatnonzero(np.isnan(cosines)).tolist():
            ax.text(
                component, 0.5, "too few rows to tell", rotation=90, ha="center", va="center"
            )
        if self.split_cosines is not None:
            ax.plot(np.transpose(self.split_cosines), ".", color="0.2", markersize=3)
        ax.axhline(STABLE_COSINE, color="C3", linewidth=0.8)
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        return self
