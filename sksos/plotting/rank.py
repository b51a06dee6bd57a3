"""The picture of an automatic rank: the error at each rank that was tried."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sksos.plotting.base import PLAIN_TEXT, Display, as_vector, step_with

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class RankPathDisplay(Display):
    """The relative error at each rank, on a logarithmic scale, with the chosen rank marked.

    A true rank shows as a cliff, after which the error falls slowly.

    Parameters
    ----------
    ranks : array-like of shape (n_ranks,)
        The ranks that were tried, in rising order.
    errors : array-like of shape (n_ranks,)
        The relative error of the best fit at each. Zero is drawn at the machine precision.
    chosen : int or None, default=None
        The rank to mark.
    reason : str or None, default=None
        Why it was chosen, for the legend.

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
    >>> tensor, _, _ = make_overcomplete_tensor(10, 15, noise=0.01, random_state=0)
    >>> model = OvercompleteTensorDecomposition(random_state=0).fit(tensor)
    >>> RankPathDisplay.from_estimator(model).chosen
    15
    """

    def __init__(
        self,
        ranks: ArrayLike,
        errors: ArrayLike,
        *,
        chosen: int | None = None,
        reason: str | None = None,
    ) -> None:
        self.ranks = ranks
        self.errors = errors
        self.chosen = chosen
        self.reason = reason

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Axes | None = None) -> Self:
        """Plot the `rank_path_` of a fit.

        Parameters
        ----------
        estimator : estimator, Pipeline or search
            An `OvercompleteTensorDecomposition` or a `SpikedTensorPCA`, fitted with
            ``n_components="auto"``.
        ax : matplotlib Axes or None, default=None
            None makes a new figure.

        Returns
        -------
        RankPathDisplay
            The display, drawn.
        """
        estimator = step_with(estimator, "rank_path_", "history_")
        path = getattr(estimator, "rank_path_", None)
        if path is None:
            raise ValueError(
                f"This {type(estimator).__name__} has no path of ranks. Fit an "
                'OvercompleteTensorDecomposition or a SpikedTensorPCA with n_components="auto".'
            )
        chosen, reason = estimator.n_components_, estimator.stop_reason_
        return cls(path["rank"], path["error"], chosen=chosen, reason=reason).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the picture.

        Parameters
        ----------
        ax : matplotlib Axes or None, default=None
            None makes a new figure.

        Returns
        -------
        self : RankPathDisplay
            The display, drawn.
        """
        ranks, errors = as_vector(self.ranks, "ranks"), as_vector(self.errors, "errors")
        if len(ranks) != len(errors):
            raise ValueError(f"There are {len(ranks)} ranks but {len(errors)} errors.")
        ax = self._axes(ax, xlabel="rank", ylabel="relative error", yscale="log")
        ax.plot(ranks, np.maximum(errors, np.finfo(float).eps), marker="o", markersize=4)
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        if self.chosen is not None:
            label = f"rank {self.chosen}" + (f": {self.reason}" if self.reason else "")
            ax.axvline(self.chosen, color="C3", linestyle="--", linewidth=1, label=label)
            for text in ax.legend().get_texts():
                text.set(**PLAIN_TEXT)
        return self
