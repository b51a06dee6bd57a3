"""Sets of rows as index ranges, and a view of an array that holds only those rows.

A set of rows is an integer array of shape (n_ranges, 2). Each of its rows is a start and a
stop, as in a slice. Unless a function says otherwise, the ranges are sorted and disjoint. Their
size then grows with the number of gaps, and not with the length of the table.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from sksos._types import Array, Data
from sksos.arrays.blocks import dense, reduce_blocks
from sksos.arrays.lazy import is_lazy, map_rows, whole_rows


def select(X: Data, ranges: Array) -> Data:
    """Return the rows in `ranges`: as a `Selection`, lazily, or as a sparse copy."""
    ranges = _without_empty(ranges)
    if sparse.issparse(X):
        return X[original_rows(ranges, np.arange(np.diff(ranges).sum()))]
    if not is_lazy(X):
        return Selection(X, ranges)
    X = whole_rows(X)
    # The number of selected rows before an index rises within a range, and is flat between.
    chunk_edges = np.cumsum((0, *X.chunks[0]), dtype=np.int64)
    before_bounds = _offsets(ranges).repeat(2)[1:-1]
    before_edges = np.interp(chunk_edges, ranges.ravel(), before_bounds)
    lengths = np.diff(before_edges).round().astype(np.int64)
    return map_rows(partial(_select_in_chunk, ranges), X, lengths)


def rows_where(test: Callable[[Array], Array], X: Data) -> Array:
    """Return the ranges of the rows for which ``test(block)`` is true, in one pass."""

    def matching(rows: slice, block: Array) -> list[Array]:
        return [ranges_of(rows.start + np.flatnonzero(test(block)))]

    return merge_ranges(np.vstack(reduce_blocks(matching, X)))


def complement_ranges(ranges: Array, n_rows: int) -> Array:
    """Return the ranges of those of `n_rows` rows that are not in `ranges`."""
    bounds = np.r_[0, ranges.ravel(), n_rows].astype(np.int64)
    return _without_empty(bounds.reshape(-1, 2))


def ranges_of(indices: Array) -> Array:
    """Return the fewest ranges that hold exactly these sorted, distinct rows."""
    return merge_ranges(np.c_[indices, indices + 1])


def merge_ranges(ranges: Array) -> Array:
    """Return the union of ranges that may overlap, touch, or be in any order."""
    if not len(ranges):
        return np.empty((0, 2), np.int64)
    starts, stops = ranges[np.argsort(ranges[:, 0])].T
    stops = np.maximum.accumulate(stops)
    is_gap = starts[1:] > stops[:-1]
    return np.c_[starts[np.r_[True, is_gap]], stops[np.r_[is_gap, True]]].astype(np.int64)


def original_ranges(selected: Array, ranges: Array) -> Array:
    """Translate ranges of ``select(X, selected)`` into ranges of ``X``."""
    # Cut them wherever the selection skips rows, so that each piece is contiguous in X.
    cuts = np.union1d(_offsets(selected), ranges)
    inside = _contains(ranges, cuts[:-1])
    starts = original_rows(selected, cuts[:-1][inside])
    lengths = np.diff(cuts)[inside]
    return merge_ranges(np.c_[starts, starts + lengths])


def original_rows(ranges: Array, rows: Array) -> Array:
    """Translate row indices of ``select(X, ranges)`` into row indices of ``X``."""
    offsets = _offsets(ranges)
    which = np.searchsorted(offsets, rows, side="right") - 1
    return ranges[which, 0] + rows - offsets[which]


class Selection:
    """Some rows of an array that is not lazy. Only the rows that are indexed are copied."""

    def __init__(self, X: Data, ranges: Array) -> None:
        self._X, self._ranges = X, ranges
        self.shape = (int(np.diff(ranges).sum()), *X.shape[1:])
        self.dtype, self.ndim = X.dtype, X.ndim

    def __getitem__(self, key: Any) -> Data:
        rows, *other_axes = key if isinstance(key, tuple) else (key,)
        if isinstance(rows, slice):
            rows = np.arange(*rows.indices(self.shape[0]), dtype=np.int64)
        rows = original_rows(self._ranges, rows)
        return self._X[(rows, *other_axes) if other_axes else rows]


def _without_empty(ranges: Array) -> Array:
    return ranges[ranges[:, 1] > ranges[:, 0]]


def _offsets(ranges: Array) -> Array:
    """Return where each range starts in the selection, and then the selection's length."""
    return np.r_[0, np.cumsum(ranges[:, 1] - ranges[:, 0])]


def _contains(ranges: Array, rows: Array) -> Array:
    """Tell which rows are in the ranges: those that follow an odd number of their bounds."""
    return np.searchsorted(ranges.ravel(), rows, side="right") % 2 == 1


def _select_in_chunk(ranges: Array, start: int, chunk: Data) -> Array:
    rows = np.arange(start, start + chunk.shape[0], dtype=np.int64)
    return dense(chunk, None, masks=True)[_contains(ranges, rows)]
