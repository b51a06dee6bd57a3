"""The paper's matrix from all rows, and a sample of them on which to search."""

from functools import partial

import numpy as np

from sksos._types import Array
from sksos.arrays.blocks import spread_rows
from sksos.arrays.lazy import is_lazy
from sksos.arrays.memory import fits_in_memory
from sksos.arrays.span import Span
from sksos.linalg.partial_trace import leverage_gram, leverage_matrix
from sksos.tensors.factors import dot_rows

# Entries that are held in memory (8 MB), if they give this many rows for each column.
SAMPLE_ENTRIES, MIN_ROWS_PER_COLUMN = 2**20, 20
# Share of a sample that goes to the rows of highest leverage. Every row on which some
# unit vector of the span is large is among them.
LEVERAGE_SHARE = 0.25


def take_survey(whole: Span) -> tuple[Array, Span]:
    """Return the matrix, and all rows in memory, or a weighted sample, or `whole`."""
    rows = whole.rows
    size = SAMPLE_ENTRIES // rows.dim
    least = MIN_ROWS_PER_COLUMN * rows.dim
    # A pass over a cluster costs so much that a few times the memory of the matrix is worth it.
    if is_lazy(rows.X) and fits_in_memory(3 * least * rows.dim):
        size = max(size, least)
    if rows.count <= size:
        z = rows.gather()
        return leverage_matrix(leverage_gram(z), rows.count), whole.held(z)

    n_top = int(LEVERAGE_SHARE * size)
    top, gram = rows.reduce(partial(_visit, n_top), partial(_combine, n_top))
    matrix = leverage_matrix(gram, rows.count)
    if size < least:
        return matrix, whole
    top = top[1].astype(int)
    indices = np.union1d(top, spread_rows(rows.count, size - n_top))
    weights = np.where(np.isin(indices, top), 1, (rows.count - n_top) / (len(indices) - n_top))
    return matrix, whole.held(whole.rows.take(indices), weights)


def _visit(n_top: int, rows: slice, z: Array) -> tuple[Array, Array]:
    return _largest(n_top, np.array([dot_rows(z, z), np.r_[rows]])), leverage_gram(z)


def _combine(n_top: int, left: tuple, right: tuple) -> tuple[Array, Array]:
    return _largest(n_top, np.hstack([left[0], right[0]])), left[1] + right[1]


def _largest(count: int, columns: Array) -> Array:
    if columns.shape[1] <= count:
        return columns
    return columns[:, np.argpartition(-columns[0], count)[:count]]
