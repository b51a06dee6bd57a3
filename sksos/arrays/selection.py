"""Some of the rows of an array, or all of them changed, without a copy."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np

from sksos._types import Array, Data
from sksos.arrays.blocks import dense, float_type
from sksos.arrays.lazy import is_lazy, map_rows, whole_rows


def select(X: Data, spans: Array) -> Data:
    """Return the rows in sorted, disjoint `spans`, each a start and a stop."""
    spans = spans[spans[:, 1] > spans[:, 0]]
    if not is_lazy(X):
        return Selection(X, spans)
    X = whole_rows(X)
    edges = np.cumsum((0, *X.chunks[0]))
    lengths = np.diff(np.interp(edges, spans.ravel(), _positions(spans).repeat(2)[1:-1]))
    return map_rows(partial(_of_chunk, spans), X, lengths.round().astype(int))


def other_spans(spans: Array, n_rows: int) -> Array:
    """Return the spans of the rows that sorted, disjoint `spans` leave."""
    others = np.r_[0, spans.ravel(), n_rows].astype(int).reshape(-1, 2)
    return others[others[:, 1] > others[:, 0]]


def spans_of(indices: Array) -> Array:
    """Return the fewest spans that hold exactly these sorted, distinct rows."""
    return joined(np.c_[indices, indices + 1])


def joined(spans: Array) -> Array:
    """Return the fewest sorted, disjoint spans that hold the rows of any `spans`."""
    if not len(spans):
        return np.empty((0, 2), int)
    starts, stops = spans[np.argsort(spans[:, 0])].T
    stops = np.maximum.accumulate(stops)
    gaps = starts[1:] > stops[:-1]
    return np.c_[starts[np.r_[True, gaps]], stops[np.r_[gaps, True]]].astype(int)


def source_spans(selected: Array, spans: Array) -> Array:
    """Return where some `spans` of a selection lie in the array, without the rows it skips."""
    cuts = np.union1d(_positions(selected), spans)
    inside = np.searchsorted(spans.ravel(), cuts[:-1], side="right") % 2 == 1
    starts = source_rows(selected, cuts[:-1][inside])
    return joined(np.c_[starts, starts + np.diff(cuts)[inside]])


def source_rows(spans: Array, rows: Array) -> Array:
    """Return where some rows of a selection of these spans lie in the array."""
    positions = _positions(spans)
    span = np.searchsorted(positions, rows, side="right") - 1
    return spans[span, 0] + rows - positions[span]


class View(ABC):
    """A local array that exists only as the blocks that are read from it."""

    shape: tuple[int, ...]
    dtype: np.dtype
    ndim: int

    def __getitem__(self, rows: slice | Array) -> Data:
        return self._rows(
            np.arange(*rows.indices(self.shape[0])) if isinstance(rows, slice) else rows
        )

    @abstractmethod
    def _rows(self, rows: Array) -> Data:
        """Return the rows at these indices."""


class Selection(View):
    """Some spans of the rows of a local array."""

    def __init__(self, X: Data, spans: Array) -> None:
        self._X, self._spans = X, spans
        self.shape = (int(np.diff(spans).sum()), *X.shape[1:])
        self.dtype, self.ndim = X.dtype, X.ndim

    def _rows(self, rows: Array) -> Data:
        return self._X[source_rows(self._spans, rows)]


def _positions(spans: Array) -> Array:
    return np.r_[0, np.cumsum(spans[:, 1] - spans[:, 0])]


def _of_chunk(spans: Array, start: int, chunk: Data) -> Array:
    rows = np.arange(start, start + chunk.shape[0])
    return dense(chunk, None, masks=True)[
        np.searchsorted(spans.ravel(), rows, side="right") % 2 == 1
    ]


def edited(X: Data, edit: Callable[[Array, Array], Array]) -> Data:
    """Return ``edit(rows, block)`` in place of each block, where `rows` are its indices."""
    if is_lazy(X):
        return map_rows(partial(_edited_chunk, edit), X, dtype=float_type(X))
    return Edited(X, edit)


class Edited(View):
    """A local array whose blocks are changed as they are read."""

    def __init__(self, X: Data, edit: Callable[[Array, Array], Array]) -> None:
        self._X, self._edit = X, edit
        self.shape, self.dtype, self.ndim = X.shape, float_type(X), X.ndim

    def _rows(self, rows: Array) -> Data:
        return self._edit(rows, dense(self._X[rows], masks=True))


def _edited_chunk(edit: Callable[[Array, Array], Array], start: int, chunk: Data) -> Array:
    rows = np.arange(start, start + chunk.shape[0])
    return edit(rows, dense(chunk, masks=True)).astype(float_type(chunk), copy=False)
