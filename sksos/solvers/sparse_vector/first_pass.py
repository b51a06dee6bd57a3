"""The one pass that precedes the search: the paper's matrix, and the rows to search on.

A small table is held in memory whole. Of a large one the search gets a weighted sample: the
rows of highest leverage with weight 1, and a systematic sample that stands for the others. A
unit direction has ``|w · z| ≤ ‖z‖``, so the first kind holds every row on which some vector of
the span is very large, however rare such rows are.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from sksos._types import Array
from sksos.arrays.blocks import HELD_ENTRIES, reduce_blocks
from sksos.arrays.lazy import is_lazy
from sksos.arrays.memory import fits_in_memory
from sksos.arrays.span import Span
from sksos.arrays.vectors import dot_rows
from sksos.arrays.whitening import Whitening
from sksos.linalg.partial_trace import leverage_gram, leverage_matrix

# A sample is searched in place of the table only if it has this many rows for each column.
MIN_ROWS_PER_COLUMN = 20
# A sample beyond `HELD_ENTRIES` is worth its memory if the table is this many times as long.
MIN_TABLE_TO_SAMPLE = 4
# The fraction of a sample that goes to the rows of highest leverage.
HIGH_LEVERAGE_FRACTION = 0.25
# The pass over a large table is in float32, at twice the speed, if whitening magnifies rounding
# errors by less than this. The matrix then keeps about five digits, and it only gives starts.
MAX_FLOAT32_AMPLIFICATION = 300.0
# Columns whose scale is between this and its reciprocal neither overflow nor underflow there.
MAX_FLOAT32_SCALE = 1e15


class FirstPass(NamedTuple):
    """What the search starts from."""

    #: The paper's matrix ``Σ (‖aᵢ‖² − d/n) aᵢ aᵢᵀ``, of shape (dim, dim).
    matrix: Array
    #: All rows in memory, a weighted sample of them, or the table itself if neither fits.
    sample: Span


class _Sums(NamedTuple):
    """``Σ ‖z‖² z zᵀ`` over some rows, with the largest ``‖z‖²`` and the indices of those."""

    gram: Array
    leverages: Array
    indices: Array


def first_pass(whole: Span) -> FirstPass:
    """Form the paper's matrix, and choose the rows to search on."""
    rows = whole.rows
    size = HELD_ENTRIES // rows.dim
    min_size = MIN_ROWS_PER_COLUMN * rows.dim
    # Of many columns, a larger sample is held if it spares passes over a cluster or a long
    # table.
    is_long = rows.count >= MIN_TABLE_TO_SAMPLE * min_size
    if (is_lazy(rows.X) or is_long) and fits_in_memory(3 * min_size * rows.dim):
        size = max(size, min_size)
    if rows.count <= size:
        z = rows.gather()
        return FirstPass(leverage_matrix(leverage_gram(z), rows.count), whole.held(z))

    n_top = int(HIGH_LEVERAGE_FRACTION * size)
    dtype = np.float32 if _suits_float32(rows.whitening) else np.float64
    visit = partial(
        _block_sums, rows.whitening.mean, rows.whitening.matrix.astype(dtype), n_top
    )
    sums = reduce_blocks(visit, rows.X, combine=partial(_pool, n_top))
    matrix = leverage_matrix(sums.gram, rows.count)
    if size < min_size:
        return FirstPass(matrix, whole)

    indices = np.union1d(sums.indices, rows.sample_indices(size - n_top))
    weight_of_others = (rows.count - n_top) / (len(indices) - n_top)
    weights = np.where(np.isin(indices, sums.indices), 1, weight_of_others)
    return FirstPass(matrix, whole.held(rows.take(indices), weights))


def _suits_float32(whitening: Whitening) -> bool:
    scales = whitening.scales
    varying = scales[scales > 0]
    if varying.max() > MAX_FLOAT32_SCALE or varying.min() < 1 / MAX_FLOAT32_SCALE:
        return False
    if np.abs(whitening.mean).max() > MAX_FLOAT32_SCALE:
        return False
    amplification = np.linalg.norm(scales[:, None] * whitening.matrix, 2)
    return bool(amplification < MAX_FLOAT32_AMPLIFICATION)


def _block_sums(mean: Array, matrix: Array, n_top: int, rows: slice, block: Array) -> _Sums:
    """Return one block's sums, computed in the precision of `matrix`."""
    deviations = np.empty(block.shape, matrix.dtype)
    if mean.any():
        np.subtract(block, mean, out=deviations)  # rounded only after the mean has cancelled
    else:
        deviations[...] = block
    z = deviations @ matrix
    leverages = dot_rows(z, z)
    z *= np.sqrt(leverages)[:, None]
    gram = (z.T @ z).astype(np.float64)
    return _keep_largest(n_top, gram, leverages, np.arange(rows.start, rows.stop))


def _pool(n_top: int, left: _Sums, right: _Sums) -> _Sums:
    leverages = np.concatenate([left.leverages, right.leverages])
    indices = np.concatenate([left.indices, right.indices])
    return _keep_largest(n_top, left.gram + right.gram, leverages, indices)


def _keep_largest(count: int, gram: Array, leverages: Array, indices: Array) -> _Sums:
    if len(leverages) <= count:
        return _Sums(gram, leverages, indices)
    largest = np.argpartition(-leverages, count)[:count]
    return _Sums(gram, leverages[largest], indices[largest])
