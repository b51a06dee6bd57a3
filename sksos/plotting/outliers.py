"""The picture of an outlier detector: its scores, and the columns behind the highest."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from sksos._types import Array
from sksos.estimators.frames import column_names
from sksos.plotting.base import PLAIN_TEXT, Display, as_vector, best_of, label_at

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The axis of the scores is logarithmic if they reach this many times the limit, which would
# otherwise lie flat on the ordinary rows.
LOG_SCALE_FROM = 8
# The room for a row's label, as fractions of the width and height of the panel.
LABEL_SIZE = (0.15, 0.05)
# A cell shows its number from this fraction of the total.
MIN_PRINTED = 0.1


class OutlierDisplay(Display):
    """The outlier score of each row, and the columns behind the highest scores.

    The left panel shows the scores with their limit. The right one has the worst rows across,
    and the columns of the table down. Each cell is the percentage of the row's score, or of its
    square, that the detector's ``feature_contributions`` puts down to that column.

    .. versionadded:: 0.5.0

    Parameters
    ----------
    scores : array-like of shape (n_samples,)
        High for outliers, so the negative of ``score_samples``.
    limit : float
        The score above which a row is flagged: the negative of ``offset_``.
    contributions : array-like of shape (n_samples, n_features) or None, default=None
        From ``feature_contributions``. None leaves the right panel out.
    feature_names : sequence of length n_features or None, default=None
        None calls the columns x0, x1 and so on.
    row_labels : sequence of length n_samples or None, default=None
        None counts the rows from 0.
    n_rows : int, default=8
        How many of the worst rows to explain.
    n_features : int, default=8
        How many columns to show. The leading column of each of those rows is shown anyway.
    power : {1, 2}, default=2
        Whether the contributions are parts of the score, or of its square.

        .. versionadded:: 0.6.0

    Attributes
    ----------
    rows_ : ndarray of shape (n_rows,)
        The positions of the worst rows, worst first.
    features_ : ndarray of shape (n_shown,)
        The positions of the columns shown, from the top; empty without `contributions`.
    ax_ : matplotlib Axes
        The panel of the scores.
    contributions_ax_ : matplotlib Axes or None
        The panel of the columns.
    figure_ : matplotlib Figure
        Their figure.

    See Also
    --------
    sksos.PlantedSparseVector.feature_contributions : The numbers behind the right panel.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from sksos import PlantedSparseVector
    >>> X = load_wine(as_frame=True).data
    >>> X.loc[7, "alcohol"] *= 10
    >>> model = PlantedSparseVector(fit_intercept=True).fit(X)
    >>> display = OutlierDisplay.from_estimator(model, X)
    >>> int(display.rows_[0]), X.columns[display.features_[0]]
    (7, 'alcohol')
    """

    def __init__(
        self,
        scores: ArrayLike,
        *,
        limit: float,
        contributions: Any = None,
        feature_names: Sequence | None = None,
        row_labels: Sequence | None = None,
        n_rows: int = 8,
        n_features: int = 8,
        power: int = 2,
    ) -> None:
        self.scores = scores
        self.limit = limit
        self.contributions = contributions
        self.feature_names = feature_names
        self.row_labels = row_labels
        self.n_rows = n_rows
        self.n_features = n_features
        self.power = power

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        n_rows: int = 8,
        n_features: int = 8,
        ax: Axes | None = None,
    ) -> Self:
        """Score the rows of `X`, and plot them.

        Parameters
        ----------
        estimator : outlier detector, a Pipeline that ends in one, or a search over either
            Fitted. The columns are those that reach the last step. Without the combined
            score, and for a detector such as ``IsolationForest``, only the scores are drawn.
        X : array-like of shape (n_samples, n_features)
            Training rows or new ones. The index of a DataFrame labels them.
        n_rows : int, default=8
            How many of the worst rows to explain.
        n_features : int, default=8
            How many columns to show.
        ax : matplotlib Axes or None, default=None
            Its room is divided between the two panels. None makes a new figure.

        Returns
        -------
        OutlierDisplay
            The display, drawn.
        """
        detector, table, names = _last_step(estimator, X)
        check_is_fitted(detector)
        if not (hasattr(detector, "score_samples") and hasattr(detector, "offset_")):
            raise TypeError(
                f"{type(detector).__name__} has no score_samples and offset_. Pass an outlier "
                "detector, such as PlantedSparseVector, or a Pipeline that ends in one."
            )
        scores = -np.asarray(detector.score_samples(table))
        power = getattr(detector, "_contribution_power", None)
        display = cls(
            scores,
            limit=-detector.offset_,
            contributions=detector.feature_contributions(table) if power else None,
            feature_names=names,
            row_labels=_index_of(X),
            n_rows=n_rows,
            n_features=n_features,
            power=power or 2,
        )
        return display.plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the picture.

        Parameters
        ----------
        ax : matplotlib Axes or None, default=None
            Its room is divided between the two panels. None makes a new figure.

        Returns
        -------
        self : OutlierDisplay
            The display, drawn.
        """
        scores = as_vector(self.scores, "scores", allow_nan=True)
        self._check(len(scores))
        order = np.argsort(-scores, kind="stable")  # NaN comes last
        self.rows_ = order[: min(self.n_rows, np.count_nonzero(~np.isnan(scores)))]
        self.features_ = np.empty(0, int)
        self.contributions_ax_ = None

        if ax is None:
            width = 6.4 if self.contributions is None else 11
            ax = self._new_axes(figsize=(width, 4), layout="constrained")
        self._plot_scores(self._axes(ax, xlabel="row", ylabel="outlier score"), scores)
        if self.contributions is not None:
            self.contributions_ax_ = _split_off(ax)
            self._plot_contributions(self.contributions_ax_, scores)
        return self

    def _check(self, n_samples: int) -> None:
        for name, count in ("n_rows", self.n_rows), ("n_features", self.n_features):
            if not isinstance(count, Integral) or count < 1:
                raise ValueError(f"{name} must be a positive integer, not {count!r}.")
        if self.row_labels is not None and len(self.row_labels) != n_samples:
            raise ValueError(f"row_labels must have one label for each of {n_samples} scores.")
        if self.contributions is None:
            return
        shape = np.shape(self.contributions)
        # A Dask array may not know its length, which is then NaN.
        if len(shape) != 2 or abs(shape[0] - n_samples) > 0:
            raise ValueError(
                f"contributions must have shape ({n_samples}, n_features), not {shape}."
            )
        if self.feature_names is not None and len(self.feature_names) != shape[1]:
            raise ValueError(f"feature_names must name each of {shape[1]} columns.")

    def _label(self, row: int) -> str:
        if self.row_labels is None:
            return str(row)
        return label_at(self.row_labels, row).removesuffix(" 00:00:00")

    def _plot_scores(self, ax: Axes, scores: Array) -> None:
        flagged = np.flatnonzero(scores > self.limit)
        ax.plot(scores, ".", color="0.6", markersize=3)
        ax.plot(flagged, scores[flagged], "o", color="C3", markersize=4)
        ax.axhline(self.limit, color="C3", linewidth=0.8, linestyle="--")
        ax.margins(y=0.1)  # room for the labels
        ax.set_title(f"{len(flagged):,} of {len(scores):,} rows are above the limit")
        if self.limit > 0 and (scores > LOG_SCALE_FROM * self.limit).any():
            # It starts out linear, since ordinary scores may be zero.
            ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(self.limit)))
            ax.autoscale_view()
            ax.set_ylim(bottom=0)
        self._label_worst_rows(ax, scores)

    def _label_worst_rows(self, ax: Axes, scores: Array) -> None:
        """Label those that are flagged, unless a worse row's label is in the way."""
        ax.autoscale_view()
        to_panel = ax.transScale + ax.transLimits
        taken: list[Array] = []
        for row in self.rows_[scores[self.rows_] > self.limit]:
            point = (float(row), scores[row])
            place = to_panel.transform(point)
            if not any((abs(place - other) < LABEL_SIZE).all() for other in taken):
                ax.annotate(
                    self._label(row),
                    point,
                    (4, 2),
                    textcoords="offset points",
                    size=8,
                    **PLAIN_TEXT,
                )
                taken.append(place)

    def _plot_contributions(self, ax: Axes, scores: Array) -> None:
        totals = scores[self.rows_, None] ** self.power
        worst = np.asarray(self.contributions, np.float64)[self.rows_]
        fractions = np.divide(worst, totals, out=np.zeros_like(worst), where=totals > 0)
        self.features_ = _leading_columns(fractions, self.n_features)
        shown = fractions[:, self.features_].T

        ax.imshow(shown, vmin=0, vmax=1, cmap="Reds", aspect="auto")
        for down, across in np.argwhere(shown >= MIN_PRINTED):
            fraction = shown[down, across]
            color = "white" if fraction > 0.6 else "black"
            text = f"{100 * fraction:.0f}"
            ax.text(across, down, text, ha="center", va="center", color=color, size=8)
        names = self.feature_names
        ax.set_yticks(
            range(len(self.features_)),
            [f"x{j}" if names is None else label_at(names, j) for j in self.features_],
            **PLAIN_TEXT,
        )
        labels = [self._label(row) for row in self.rows_]
        ax.set_xticks(range(len(labels)), labels, rotation=45, ha="right", **PLAIN_TEXT)
        for tick, row in zip(ax.get_xticklabels(), self.rows_, strict=True):
            tick.set_color("C3" if scores[row] > self.limit else "0.4")
        total = "squared score" if self.power == 2 else "score"
        ax.set(xlabel="row, worst first", title=f"% of the {total} due to a column")


def _last_step(estimator: Any, X: Any) -> tuple[Any, Any, list | None]:
    """Return the detector, the table that reaches it, and the names of that table's columns."""
    estimator = best_of(estimator)
    if not isinstance(estimator, Pipeline):
        names = column_names(X) or getattr(estimator, "feature_names_in_", None)
        return estimator, X, None if names is None else list(names)
    if len(estimator) == 1:
        return _last_step(estimator[-1], X)
    earlier = estimator[:-1]
    detector, table, names = _last_step(estimator[-1], earlier.transform(X))
    if names is None:
        try:
            names = list(earlier.get_feature_names_out())
        except AttributeError:  # some step does not name its output
            names = None
    return detector, table, names


def _index_of(X: Any) -> Sequence | None:
    """Return the row labels of a pandas DataFrame. A list's `index` is a method."""
    index = getattr(X, "index", None)
    return index if hasattr(index, "get_loc") else None


def _leading_columns(fractions: Array, count: int) -> Array:
    """Return the first column of each row, in their order, and then the next largest."""
    leaders = list(dict.fromkeys(fractions.argmax(axis=1)))
    by_size = np.argsort(-fractions.max(axis=0), kind="stable")
    others = [column for column in by_size if column not in leaders]
    return np.array(leaders + others[: max(count - len(leaders), 0)])


def _split_off(ax: Axes) -> Axes:
    """Shrink the axes to the left of their room, and return new ones on the right."""
    spec = ax.get_subplotspec()
    if spec is None:
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom, 0.4 * width, height))
        return ax.figure.add_axes((left + 0.65 * width, bottom, 0.35 * width, height))
    # A layout engine finds room for the names of the columns by itself.
    grid = spec.subgridspec(1, 2, wspace=None if ax.figure.get_layout_engine() else 0.8)
    ax.set_subplotspec(grid[0])
    return ax.figure.add_subplot(grid[1])
