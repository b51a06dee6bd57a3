"""The points to which planes are fitted, and the coordinates in which that is done.

A plane is judged by the number of points near it. Two things would spoil that count: copies of
one point, since some plane passes through any few points, and far points, which flatten all
others in whitened coordinates.
"""

from functools import partial

import numpy as np

from sksos._types import Array, Data
from sksos.arrays.blocks import HELD_ENTRIES, reduce_blocks, rows_among, stratified_rows
from sksos.arrays.ranges import complement_ranges, ranges_of, rows_where, select
from sksos.arrays.repeats import hash_rows
from sksos.arrays.whitening import Whitening
from sksos.problems.row_selection import no_ranges
from sksos.problems.table import Table
from sksos.problems.truncated_pca import whiten_principal

# Copies are sought in a sample of this many rows. It shows a point that holds a thousandth of
# the table about 16 times, and rarer points cannot make a plane.
N_SAMPLED_ROWS = 2**14
# On a grid of d columns, no point counts more often than the (10 d)th commonest. Any d points
# lie on a plane, and they then carry at most a tenth of the weight of those 10 d.
CAP_RANK_PER_COLUMN = 10
# A point is far if its distance from the median is this many times the upper quartile of those.
FAR_RATIO = 10


def counted_points(table: Table) -> Table:
    """Return the table without the copies of its points, whitened without its far points."""
    X, whitening = table.full.X, table.full.whitening
    copies = surplus_copies(X)
    if len(copies):
        distinct = select(X, complement_ranges(copies, X.shape[0]))
        own = whiten_principal(distinct, table.centred, table.n_principal)
        if own.dim >= whitening.dim:
            X, whitening = distinct, own
    whitening = _without_far_points(X, whitening, table.centred, table.n_principal)
    return Table.of(X, whitening, table.n_principal, table.centred)


def surplus_copies(X: Data) -> Array:
    """Return the ranges of the rows that repeat an earlier one. Takes one pass, or two.

    On a grid, as of counts, independent points coincide by chance and their frequencies are
    what marks a plane. Only the very commonest then lose copies, and none does if the grid is
    tiny. In one dimension a plane is itself a repeated point.
    """
    n_rows, n_features = X.shape
    indices = stratified_rows(n_rows, min(N_SAMPLED_ROWS, HELD_ENTRIES // n_features + 1))
    sample = np.vstack(reduce_blocks(partial(_sampled, indices), X))
    keys, firsts, counts = np.unique(hash_rows(sample), return_index=True, return_counts=True)
    repeated = keys[counts > 1]
    is_grid, cap_rank = _is_grid(sample[firsts]), CAP_RANK_PER_COLUMN * n_features
    if not len(repeated) or n_features == 1 or (is_grid and len(keys) < cap_rank):
        return no_ranges()

    indices, labels = map(np.concatenate, reduce_blocks(partial(_matches, repeated), X))
    counts = np.bincount(labels)
    n_allowed = 1
    if is_grid and len(counts) >= cap_rank:
        n_allowed = np.sort(counts)[-cap_rank]
    by_point = indices[np.argsort(labels, kind="stable")]
    n_earlier = np.arange(len(by_point)) - np.repeat(np.cumsum(counts) - counts, counts)
    return ranges_of(np.sort(by_point[n_earlier >= n_allowed]))


def _sampled(indices: Array, rows: slice, block: Array) -> list[Array]:
    return [rows_among(indices, rows, block)]


def _matches(keys: Array, rows: slice, block: Array) -> tuple[list, list]:
    """Return the indices of the rows that have one of the sorted `keys`, and which one."""
    own = hash_rows(block)
    found = np.flatnonzero(np.isin(own, keys))
    return [rows.start + found], [np.searchsorted(keys, own[found])]


def _is_grid(points: Array) -> bool:
    """Tell whether distinct points share their values, in every column, two or more to one."""
    changes = np.diff(np.sort(points, axis=0), axis=0)
    most_values = 1 + np.count_nonzero(changes, axis=0).max()
    return bool(2 * most_values <= len(points))


def _without_far_points(
    X: Data, whitening: Whitening, centred: bool, n_principal: float | None
) -> Whitening:
    """Whiten the near points alone, unless they span fewer dimensions than all do."""
    subsample = whitening.subsample
    centre = np.median(subsample, axis=0) if centred else np.zeros(X.shape[1])
    radius = FAR_RATIO * np.quantile(np.abs(subsample - centre).max(axis=1), 0.75)
    near = rows_where(lambda block: np.abs(block - centre).max(axis=1) <= radius, X)
    if np.diff(near).sum() == X.shape[0]:
        return whitening
    own = whiten_principal(select(X, near), centred, n_principal)
    return own if own.dim >= whitening.dim else whitening
