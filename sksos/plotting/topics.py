"""The picture of a topic model: the most probable words of each topic."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted

from sksos.plotting.base import PLAIN_TEXT, Display, best_of, label_at

# Panels in a row, and the inches that one takes: across, and down for each word and its
# margins.
N_ACROSS = 5
PANEL_WIDTH, WORD_HEIGHT, PANEL_MARGIN = 2.3, 0.2, 0.7


class TopicDisplay(Display):
    """The most probable words of each topic, as one bar chart for each.

    A panel's title gives the topic's index, and its share of the sum of all `components`. For a
    topic model, that is about its share of the corpus.

    .. versionadded:: 0.6.0

    Parameters
    ----------
    components : array-like of shape (n_topics, n_features)
        The weight of each word in each topic, such as a topic model's ``components_``.
    feature_names : sequence of length n_features or None, default=None
        The words. None calls them x0, x1 and so on.
    n_words : int, default=10
        How many words to show for each topic.

    Attributes
    ----------
    words_ : ndarray of shape (n_topics, n_words)
        The words that are shown, from the top.
    axes_ : ndarray of matplotlib Axes, of shape (n_topics,)
        The panels.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> from sklearn.feature_extraction.text import CountVectorizer
    >>> from sklearn.pipeline import make_pipeline
    >>> from sksos import SpectralTopicModel
    >>> texts = ["goal match goal team", "team goal match", "vote party vote poll"] * 20
    >>> model = make_pipeline(CountVectorizer(), SpectralTopicModel(2)).fit(texts)
    >>> TopicDisplay.from_estimator(model, n_words=1).words_.tolist()
    [['goal'], ['vote']]
    """

    def __init__(
        self, components: ArrayLike, *, feature_names: Sequence | None = None, n_words: int = 10
    ) -> None:
        self.components = components
        self.feature_names = feature_names
        self.n_words = n_words

    @classmethod
    def from_estimator(
        cls, estimator: Any, feature_names: Any = None, *, n_words: int = 10, ax: Any = None
    ) -> Self:
        """Plot the topics of a fitted model.

        Parameters
        ----------
        estimator : topic model, Pipeline or search
            Fitted. Any model with ``components_`` that are not negative will do, so also
            ``LatentDirichletAllocation`` and ``NMF``. A search gives its best estimator.
        feature_names : vectoriser, sequence or None, default=None
            The words, a ``vocabulary_``, or a fitted object with ``get_feature_names_out``.
            None takes them from the pipeline's earlier steps, or from the frame that the model
            was fitted to.
        n_words : int, default=10
            How many words to show for each topic.
        ax : array-like of matplotlib Axes or None, default=None
            One for each topic. None makes a new figure.

        Returns
        -------
        TopicDisplay
            The display, drawn.
        """
        model, names = _topic_step(best_of(estimator))
        if hasattr(feature_names, "get_feature_names_out"):
            feature_names = feature_names.get_feature_names_out()
        elif isinstance(feature_names, Mapping):  # a vocabulary_, from each word to its column
            feature_names = sorted(feature_names, key=feature_names.__getitem__)
        names = names if feature_names is None else feature_names
        return cls(model.components_, feature_names=names, n_words=n_words).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the picture.

        Parameters
        ----------
        ax : array-like of matplotlib Axes or None, default=None
            One for each topic. None makes a new figure.

        Returns
        -------
        self : TopicDisplay
            The display, drawn.
        """
        weights = check_array(self.components, dtype=np.float64, ensure_non_negative=True)
        n_topics, n_features = weights.shape
        names = None if self.feature_names is None else list(self.feature_names)
        if names is not None and len(names) != n_features:
            raise ValueError(f"feature_names must name each of {n_features} words.")
        if not isinstance(self.n_words, Integral) or self.n_words < 1:
            raise ValueError(f"n_words must be a positive integer, not {self.n_words!r}.")
        tops = np.argsort(-weights, axis=1, kind="stable")[:, : self.n_words]
        self.words_ = np.array(
            [[f"x{j}" if names is None else label_at(names, j) for j in top] for top in tops]
        )

        self.axes_ = self._grid(*tops.shape) if ax is None else np.ravel(ax)
        if len(self.axes_) != n_topics:
            raise ValueError(f"ax must hold one Axes for each of the {n_topics} topics.")
        self.figure_, sizes = self.axes_[0].figure, weights.sum(axis=1).clip(min=1e-300)
        for index, (panel, top) in enumerate(zip(self.axes_, tops, strict=True)):
            places = -np.arange(len(top))
            panel.barh(places, 100 * weights[index, top] / sizes[index], color="C0")
            panel.set_yticks(places, self.words_[index], **PLAIN_TEXT)
            panel.set_title(f"topic {index} ({sizes[index] / sizes.sum():.0%})", size="medium")
            panel.set_xlabel("% of its words", size="small")
            panel.tick_params(axis="y", length=0)
            panel.spines[["top", "right"]].set_visible(False)
        return self

    def _grid(self, n_topics: int, n_words: int) -> np.ndarray:
        down = math.ceil(n_topics / N_ACROSS)
        across = math.ceil(n_topics / down)
        size = PANEL_WIDTH * across, (WORD_HEIGHT * n_words + PANEL_MARGIN) * down
        grid = self._new_axes(nrows=down, ncols=across, figsize=size, layout="constrained")
        panels = np.ravel(np.array(grid, dtype=object))
        for spare in panels[n_topics:]:
            spare.remove()
        return panels[:n_topics]


def _topic_step(estimator: Any) -> tuple[Any, Any]:
    """Return the last step that has components, and the names of its input if known."""
    steps = (
        [best_of(step) for _, step in estimator.steps]
        if isinstance(estimator, Pipeline)
        else [estimator]
    )
    check_is_fitted(estimator)
    for index in reversed(range(len(steps))):
        if hasattr(steps[index], "components_"):
            names = getattr(steps[index], "feature_names_in_", None)
            if index and all(hasattr(step, "get_feature_names_out") for step in steps[:index]):
                names = estimator[:index].get_feature_names_out()
            return steps[index], names
    raise TypeError(
        f"{type(estimator).__name__} has no components_. Pass a fitted topic model, or a "
        "Pipeline that holds one."
    )
