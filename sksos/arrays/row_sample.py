"""A sample of a table's rows that depends neither on their order nor on the columns' units.

The rows are ranked by their distance from the mean, with each column divided by its root mean
square, and evenly spaced ranks are taken. That is systematic sampling: a repeated row appears
in proportion to its copies, and the tails in proportion to their weight. A sample by position
would depend on the order, and one by a hash of the values on the units.
"""

from functools import partial

import numpy as np
from scipy import sparse

from sksos._types import Array, Data
from sksos.arrays.blocks import dense, reduce_blocks, rows_among
from sksos.arrays.vectors import dot_rows
from sksos.arrays.whitening import Whitening

# A longer table is sampled by position, since ranking takes a pass, and memory for each row.
MAX_RANKED_ROWS = 500_000
# A sample of this many rows gives the quantiles of an outlier score to a few percent. A
# covariance needs more of them if the columns are many.
MIN_SAMPLE_ROWS, SAMPLE_ROWS_PER_COLUMN = 2048, 20
# The sample takes no more than 16 MB, unless that leaves it fewer rows than this.
MAX_SAMPLE_ENTRIES, WIDE_SAMPLE_ROWS = 2**21, 256


def sample_size(n_features: int) -> int:
    """Return the number of rows that stand for a longer table."""
    wanted = max(MIN_SAMPLE_ROWS, SAMPLE_ROWS_PER_COLUMN * n_features)
    return max(min(wanted, MAX_SAMPLE_ENTRIES // n_features), WIDE_SAMPLE_ROWS)


def rank_rows(X: Data, whitening: Whitening) -> Array:
    """Return the indices of the rows, from the nearest to the farthest. It takes one pass."""
    scales = whitening.scales
    weights = np.divide(1, scales, out=np.zeros_like(scales), where=scales > 0)
    squares = reduce_blocks(partial(_squared_distances, whitening.mean, weights), X)
    return np.argsort(np.concatenate(squares))


def take_rows(X: Data, indices: Array) -> Array:
    """Return a dense copy of the rows at sorted `indices`. It takes one pass."""
    if sparse.issparse(X):
        return dense(X[indices])
    return np.vstack(reduce_blocks(lambda *block: [rows_among(indices, *block)], X))


def _squared_distances(mean: Array, weights: Array, _: slice, block: Array) -> list[Array]:
    scaled = block - mean
    scaled *= weights
    return [dot_rows(scaled, scaled)]
