"""The steps of the columns of a whole table, of which only a subsample is in memory.

A subsample shows the step of most columns. It misses that of a rare indicator, such as one of
the many small levels of a one-hot encoded category, which together can hold many rows.
"""

from functools import partial

import numpy as np

from sksos._types import Array
from sksos.arrays.blocks import reduce_blocks
from sksos.arrays.steps import column_steps
from sksos.arrays.whitened_rows import WhitenedRows

# A subsample that leaves a column's commonest value on fewer rows than this does not show
# whether the other values are one level or are continuous.
MIN_SEEN = 3
# So many of those other values are then looked up in the table.
N_LOOKED_UP = 16


def table_steps(rows: WhitenedRows) -> Array:
    """Return the step of each column, as `column_steps` does.

    This takes a pass only if some column varies in the table, but hardly in the subsample.
    """
    whitening, sample = rows.whitening, rows.sample
    steps = column_steps(sample)
    if len(sample) == rows.count:
        return steps
    # Any column that is nearly constant in the subsample has that constant as this median.
    commonest = np.median(sample[: 2 * MIN_SEEN - 1], axis=0)
    is_unseen = np.count_nonzero(sample != commonest, axis=0) < MIN_SEEN
    is_constant = np.isclose(whitening.scales, abs(commonest - whitening.mean), 1e-12, 0)
    columns = np.flatnonzero(is_unseen & ~is_constant)
    if len(columns):
        usual = commonest[columns]
        rare = reduce_blocks(partial(_rare_in_block, columns, usual), rows.X, combine=_joined)
        steps[columns] = column_steps(np.vstack([np.tile(usual, (2 * N_LOOKED_UP, 1)), rare]))
    return steps


def _first_rare(is_rare: Array, values: Array) -> Array:
    """Return the first `N_LOOKED_UP` rare values of each column, padded with NaN."""
    columns, rows = np.nonzero(is_rare.T)
    places = np.arange(len(columns)) - np.searchsorted(columns, columns)
    is_early = places < N_LOOKED_UP
    first = np.full((N_LOOKED_UP, values.shape[1]), np.nan)
    first[places[is_early], columns[is_early]] = values[rows[is_early], columns[is_early]]
    return first


def _rare_in_block(columns: Array, usual: Array, _: slice, block: Array) -> Array:
    values = block[:, columns]
    return _first_rare(values != usual, values)


def _joined(left: Array, right: Array) -> Array:
    values = np.vstack([left, right])
    return _first_rare(~np.isnan(values), values)
