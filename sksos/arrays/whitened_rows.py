"""Sums over the whitened rows ``z = (x − mean) · matrix`` of a table, which are not stored."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from sksos._types import Array, Data
from sksos.arrays.blocks import add, listed, reduce_blocks, stratified_rows
from sksos.arrays.row_sample import MAX_RANKED_ROWS, rank_rows, sample_size, take_rows
from sksos.arrays.whitening import MIN_ROUNDING, Whitening

# A moment counts as zero up to this many times its expected rounding error.
ROUNDING_MARGIN = 10


class WhitenedRows:
    """The rows ``z`` of a table in whitened coordinates. Each method is one pass.

    Attributes
    ----------
    X : array of shape (count, d)
    whitening : Whitening
    count, dim : int
        The number of rows, and the length of ``z``.
    """

    def __init__(self, X: Data, whitening: Whitening) -> None:
        self.X = X
        self.whitening = whitening
        self.count: int = X.shape[0]
        self.dim = whitening.dim
        # What a pass reads, and the map from that to z.
        self._data, self._map = X, whitening

    def projected(self) -> "WhitenedRows":
        """Return the same rows with ``z`` in memory, so that no later pass reads the table."""
        rows = WhitenedRows(self.X, self.whitening)
        rows._data, rows._map = self.gather(), Whitening.identity(self.dim)
        return rows

    def moment_rounding(self, order: int) -> float:
        """Return the norm that rounding errors alone could give a moment of this order.

        The errors of the data average out over the rows, and those of the sum do not. The
        moment has ``dim ** order`` entries.
        """
        averaged = self.whitening.rounding / self.count**0.5
        return ROUNDING_MARGIN * (averaged + MIN_ROUNDING) * self.dim ** (order / 2)

    def reduce(
        self, func: Callable[[slice, Array], Any], combine: Callable = add, width: int = 0
    ) -> Any:
        """Combine ``func(rows, z)`` over blocks ``z`` of shape (n_block_rows, dim).

        The arguments are those of `reduce_blocks`, and `func` must not modify ``z``.
        """
        visit = partial(_whitened, func, self._map.mean, self._map.matrix)
        return reduce_blocks(visit, self._data, combine=combine, width=width)

    def gather(self) -> Array:
        """Return all the rows in memory, with shape (count, dim)."""
        X, mean, matrix = self._data, self._map.mean, self._map.matrix
        if sparse.issparse(X) and matrix.ndim == 2 and self.whitening.is_reduced:
            return X @ matrix - mean @ matrix
        return np.vstack(self.reduce(listed))

    def take(self, indices: Array) -> Array:
        """Return the rows at sorted `indices`, with shape (len(indices), dim)."""
        X = take_rows(self._data, indices)
        X -= self._map.mean
        return np.dot(X, self._map.matrix)

    def sample_indices(self, count: int) -> Array:
        """Return the sorted indices of at most `count` rows, as `row_sample` describes."""
        indices = stratified_rows(self.count, count)
        return (
            np.sort(self._ranked[indices]) if count < self.count <= MAX_RANKED_ROWS else indices
        )

    @cached_property
    def sample(self) -> Array:
        """Such a sample of the rows ``x``, in their order; all of them if they are few."""
        size, by_position = sample_size(self.X.shape[1]), self.whitening.subsample
        if len(by_position) == self.count or (
            len(by_position) == size and self.count > MAX_RANKED_ROWS
        ):
            return by_position
        return take_rows(self.X, self.sample_indices(size))

    @cached_property
    def _ranked(self) -> Array:
        return rank_rows(self.X, self.whitening)

    def reduce_codes(
        self, directions: Array, func: Callable[[slice, Array], Any], width: int = 1
    ) -> Any:
        """Sum ``func(rows, y)`` over blocks, where ``y`` holds the rows' projections.

        `directions` has shape (k, dim), and ``y[j, i] = directions[j] · z_i`` has shape
        (k, n_block_rows). `width` is the number of values that `func` makes from each entry.
        """
        filters = np.dot(directions, self._map.matrix.T)
        visit = partial(_on_codes, func, self._map.mean, filters)
        return reduce_blocks(visit, self._data, width=width * len(directions))

    def correlate(
        self, directions: Array, func: Callable[[slice, Array], tuple], width: int = 1
    ) -> tuple[Array, Array]:
        """For ``r, sums = func(rows, y)``, return the means of ``r z`` and of `sums`.

        The arguments are as in `reduce_codes`. ``r`` has shape (m, n_block_rows), so the first
        mean has shape (m, dim). The cost is O(nd) for each direction.
        """
        filters = np.dot(directions, self._map.matrix.T)
        visit = partial(_correlate, func, self._map.mean, filters)
        products, sums = reduce_blocks(visit, self._data, width=width * len(directions))
        return np.dot(products, self._map.matrix) / self.count, sums / self.count


def centred(block: Array, mean: Array) -> Array:
    """Subtract the mean, without a copy if it is zero."""
    return block - mean if mean.any() else block


def _whitened(func: Callable, mean: Array, matrix: Array, rows: slice, block: Array) -> Any:
    block = centred(block, mean)
    if matrix.ndim == 2:
        return func(rows, block @ matrix)
    return func(rows, block if matrix == 1 else block * matrix)


def _on_codes(func: Callable, mean: Array, filters: Array, rows: slice, block: Array) -> Any:
    return func(rows, filters @ centred(block, mean).T)


def _correlate(
    func: Callable, mean: Array, filters: Array, rows: slice, block: Array
) -> tuple[Array, Array]:
    block = centred(block, mean)
    responses, sums = func(rows, filters @ block.T)
    return responses @ block, sums
