"""Averages over the whitened rows of a table, which are never stored."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sksos._types import Array, Data
from sksos.arrays.blocks import reduce_blocks
from sksos.arrays.columns import SAFE_MAGNITUDE
from sksos.arrays.whitening import GRAM_CONDITION, MIN_ROUNDING, Whitening


class WhitenedRows:
    """The rows ``z`` of a table in whitened coordinates. Each method is one pass."""

    def __init__(self, X: Data, whitening: Whitening) -> None:
        self.X = X
        self.whitening = whitening
        self.count: int = X.shape[0]
        self.dim = whitening.dim

    def moment_rounding(self) -> float:
        """Return the norm that rounding errors alone could give the third moment."""
        averaged = self.whitening.rounding / self.count**0.5
        return 10 * (averaged + MIN_ROUNDING) * self.dim**1.5

    def mean(self, total: Callable[[Array], Array], width: int = 0) -> Array:
        """Average a statistic; `total` sums it over a block of rows, and may overwrite it.

        `width` is the number of values that `total` makes from each row.
        """
        whitening = self.whitening

        def visit(_: slice, block: Array) -> Array:
            return total(np.dot(whitening.center(block), whitening.matrix))

        return reduce_blocks(visit, self.X, width=width) / self.count

    def reduce_codes(
        self, directions: Array, func: Callable[[Array], Any], combine: Callable
    ) -> Any:
        """Combine ``func(y)`` over blocks, where ``y[j, i] = directions[j] · z_i``."""
        whitening = self.whitening
        filters = np.dot(directions, whitening.matrix.T)
        return reduce_blocks(
            lambda _, block: func(filters @ whitening.center(block).T),
            self.X,
            combine=combine,
            width=len(directions),
        )

    def correlate(
        self, directions: Array, func: Callable[[Array], tuple[Array, Any]]
    ) -> tuple[Array, Array]:
        """Return the means of ``f z`` and of ``s``, where ``f, Σ s = func(y)``.

        ``y`` is as in `reduce_codes`. The cost is O(nd) for each direction.
        """
        whitening = self.whitening
        filters = np.dot(directions, whitening.matrix.T)

        def visit(_: slice, block: Array) -> tuple[Array, Array]:
            block = whitening.center(block)
            response, statistics = func(filters @ block.T)
            return response @ block, np.asarray(statistics)

        products, statistics = reduce_blocks(visit, self.X, width=len(directions))
        return np.dot(products, whitening.matrix) / self.count, statistics / self.count

    def weighted_gram(
        self, direction: Array, weigh: Callable[[Array], Array]
    ) -> tuple[Array, float]:
        """Return the means of ``ω z zᵀ`` and of ``ω``, for ``ω = weigh(direction · z)``."""
        whitening = self.whitening
        matrix = whitening.matrix
        # Whitening the sum instead of the rows saves two thirds of the work, but squares
        # the condition number and the entries.
        largest = max(np.abs(matrix).max(), np.abs(whitening.inverse).max())
        early = whitening.condition > GRAM_CONDITION or largest > SAFE_MAGNITUDE
        vector = direction if early else np.dot(matrix, direction)

        def visit(_: slice, block: Array) -> tuple[Array, float]:
            block = whitening.center(block)
            if early:
                block = np.dot(block, matrix)
            weights = weigh(block @ vector)
            if weights.min() < 0:
                return (block.T * weights) @ block, weights.sum()
            block = block * np.sqrt(weights)[:, None]
            return block.T @ block, weights.sum()  # SYRK: half the flops

        gram, total = reduce_blocks(visit, self.X)
        if not early:
            gram = np.dot(np.dot(matrix.T, gram), matrix)
        return gram / self.count, total / self.count
