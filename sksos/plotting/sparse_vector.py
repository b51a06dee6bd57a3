"""The picture of one sparse vector."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from sksos.plotting.base import Display, as_vector

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Entries below this fraction of the largest are zeros with rounding error.
ROUNDING = 1e-6
# The chance that any entry of a Gaussian vector is marked.
LEVEL = 0.05


class SparseVectorDisplay(Display):
    """A sparse vector, with its large entries marked.

    Parameters
    ----------
    vector : array-like of shape (n_samples,)
        The entries.
    threshold : float or None, default=None
        Distance from the median beyond which an entry is marked. None takes the distance
        that no entry would reach if all were Gaussian, with the same median absolute deviation.

    Attributes
    ----------
    outstanding_ : ndarray of shape (n_outstanding,)
        Indices of the marked entries, largest first.
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        Their figure.

    See Also
    --------
    OutlierDisplay : The outlier scores, which see all directions.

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
        """Plot one column of ``estimator.transform(X)``.

        Parameters
        ----------
        estimator : estimator, Pipeline or search
            Fitted; usually a `PlantedSparseVector`.
        X : array-like of shape (n_samples, n_features)
            Training rows or new ones.
        component : int, default=0
            The column to plot.
        threshold : float or None, default=None
            The distance from the median beyond which an entry is marked.
        ax : matplotlib Axes or None, default=None
            None makes a new figure.

        Returns
        -------
        SparseVectorDisplay
            The display, drawn.
        """
        codes = np.asarray(estimator.transform(X))
        if not 0 <= component < codes.shape[1]:
            raise ValueError(f"component must be from 0 to {codes.shape[1] - 1}.")
        return cls(codes[:, component], threshold=threshold).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the picture.

        Parameters
        ----------
        ax : matplotlib Axes or None, default=None
            None makes a new figure.

        Returns
        -------
        self : SparseVectorDisplay
            The display, drawn.
        """
        vector = as_vector(self.vector, "vector", allow_nan=True)  # omitted rows are NaN
        distances = np.abs(vector - np.nanmedian(vector))
        threshold = self.threshold
        if threshold is None:
            robust_std = np.nanmedian(distances) / ndtri(0.75)
            z_limit = -ndtri(LEVEL / 2 / len(vector))  # two-sided, with Bonferroni's correction
            threshold = max(z_limit * robust_std, ROUNDING * np.nanmax(distances))
        order = np.argsort(-distances, kind="stable")
        marked = order[distances[order] > threshold]
        self.outstanding_ = marked

        ax = self._axes(ax, xlabel="sample", ylabel="entry")
        ax.plot(vector, ".", color="0.6", markersize=3)
        ax.vlines(marked, np.nanmedian(vector), vector[marked], color="C3", linewidth=0.5)
        label = f"{len(marked)} outstanding"
        ax.plot(marked, vector[marked], "o", color="C3", markersize=4, label=label)
        ax.margins(y=0.25)  # room for the legend
        ax.legend(loc="upper right")  # "best" would search all the points
        return self
