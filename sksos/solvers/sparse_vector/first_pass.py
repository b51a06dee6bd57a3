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
from sksos.arrays.whitened_rows import centred
from sksos.arrays.whitening import Whitening
from sksos.linalg.partial_trace import leverage_gram, leverage_matrix

# A sample is searched in place of the table only if it has this many rows for each column.
MIN_ROWS_PER_COLUMN = 20
# A sample beyond `HELD_ENTRIES` is worth its memory if the table is this many times as long.
MIN_TABLE_TO_SAMPLE = 4
# The fraction of a sample that goes to the rows of highest leverage.
HIGH_LEVERAGE_FRACTION = 0.25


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
    visit = partial(_block_sums, rows.whitening, n_top)
    sums = reduce_blocks(visit, rows.X, combine=partial(_pool, n_top))
    matrix = leverage_matrix(sums.gram, rows.count)
    if size < min_size:
        return FirstPass(matrix, whole)

    indices = np.union1d(sums.indices, rows.sample_indices(size - n_top))
    weight_of_others = (rows.count - n_top) / (len(indices) - n_top)
    weights = np.where(np.isin(indices, sums.indices), 1, weight_of_others)
    return FirstPass(matrix, whole.held(rows.take(indices), weights))


def _block_sums(whitening: Whitening, n_top: int, rows: slice, block: Array) -> _Sums:
    # Not in float32: where no vector is sparse, an eigenvector may itself be the answer.
    z = centred(block, whitening.mean) @ whitening.matrix
    leverages = dot_rows(z, z)
    z *= np.sqrt(leverages)[:, None]
    return _keep_largest(n_top, z.T @ z, leverages, np.arange(rows.start, rows.stop))


def _pool(n_top: int, left: _Sums, right: _Sums) -> _Sums:
    leverages = np.concatenate([left.leverages, right.leverages])
    indices = np.concatenate([left.indices, right.indices])
    return _keep_largest(n_top, left.gram + right.gram, leverages, indices)


def _keep_largest(count: int, gram: Array, leverages: Array, indices: Array) -> _Sums:
    if len(leverages) <= count:
        return _Sums(gram, leverages, indices)
    largest = np.argpartition(-leverages, count)[:count]
    return _Sums(gram, leverages[largest], indices[largest])
