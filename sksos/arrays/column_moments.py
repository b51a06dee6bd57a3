"""Means, standard deviations and correlations of the columns of a table, in one pass.

Each block's scatter matrix is taken about its own mean, and blocks are pooled by the update
``S = S₁ + S₂ + (n₁n₂/n) δδᵀ``, with ``δ`` the difference of their means. That avoids the
cancellation of ``Σ xxᵀ − n x̄x̄ᵀ``. Columns whose squares would overflow or underflow are
rescaled, at the cost of two more passes.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from sksos._types import Array, Data
from sksos.arrays.blocks import (
    dense,
    reduce_blocks,
    require_finite,
    rows_among,
    stratified_rows,
)
from sksos.arrays.repeats import Repeats

# Numbers between this and its reciprocal can be squared and summed in float64.
SAFE_MAGNITUDE = 1e125
# The subsample shows how the values were rounded. It has between so many rows, and within
# those limits as many as fit in `SUBSAMPLE_ENTRIES`.
MIN_SUBSAMPLE_ROWS, SUBSAMPLE_ROWS = 16, 256
SUBSAMPLE_ENTRIES = 2**14


class Moments(NamedTuple):
    """Sums over some rows. Their `scatter` is about their own mean, or only its diagonal."""

    n_rows: int
    mean: Array
    scatter: Array
    #: Blocks of the rows that were asked for.
    kept: list[Array]
    repeats: Repeats


class Columns(NamedTuple):
    """What one pass tells of the columns of a table."""

    mean: Array
    #: The root mean square about `mean`: the standard deviation, if the columns were centred.
    spread: Array
    #: None if there are more columns than rows, or it was left out.
    correlation: Array | None
    #: A small stratified sample of the rows.
    subsample: Array
    repeats: Repeats
    #: A stratified sample of the size that was asked for, or else `subsample`.
    requested_subsample: Array


def column_peaks(X: Data) -> Array:
    """Return the largest magnitude at each index of the last axis; refuse NaN and inf."""
    peaks = reduce_blocks(
        lambda _, block: np.abs(block).reshape(-1, block.shape[-1]).max(axis=0),
        X,
        combine=np.maximum,
    )
    require_finite(peaks)
    return peaks


def is_safe(magnitudes: Array) -> Array:
    """Tell which magnitudes can be squared without overflow or underflow."""
    return (magnitudes > 1 / SAFE_MAGNITUDE) & (magnitudes < SAFE_MAGNITUDE)


def column_moments(X: Data, center: bool, n_subsample: int | None = None) -> Columns:
    """Measure the columns, about their means if `center` and otherwise about zero.

    The same pass keeps `n_subsample` rows. NaN and infinity show in the sums, so finding them
    costs no pass of its own.
    """
    n_rows, n_features = X.shape
    full = n_rows >= n_features
    small, requested = _subsamples(X, n_subsample)
    kept = np.union1d(small, requested)

    def measure(units: Array | None) -> tuple[Moments, Array]:
        func = partial(_block_moments, units, center, full, kept, len(small))
        sums = reduce_blocks(func, X, combine=_pool)
        squares = sums.scatter.diagonal() if full else sums.scatter
        return sums, np.sqrt(squares / n_rows)

    units = np.ones(n_features)
    sums, spread = measure(None)
    if not is_safe(spread).all():
        peaks = column_peaks(X)
        extreme = (peaks > 0) & ~is_safe(peaks)
        if extreme.any():
            units[extreme] = peaks[extreme]
            sums, spread = measure(units)
    divisor = np.where(spread > 0, spread, 1)
    correlation = sums.scatter / n_rows / divisor / divisor[:, None] if full else None
    kept_rows = np.vstack(sums.kept)
    return Columns(
        mean=sums.mean * units,
        spread=spread * units,
        correlation=correlation,
        subsample=kept_rows[np.searchsorted(kept, small)],
        repeats=sums.repeats,
        requested_subsample=kept_rows[np.searchsorted(kept, requested)],
    )


def sparse_column_moments(X: Data, center: bool, n_subsample: int | None = None) -> Columns:
    """Do as `column_moments` for a CSR array in O(non-zeros), but leave out `correlation`."""
    require_finite(X.data)
    n_rows, n_features = X.shape
    X = X.astype(np.float64)  # a copy, whose entries may be merged
    X.sum_duplicates()
    mean = X.sum(axis=0) / n_rows if center else np.zeros(n_features)
    n_zeros = n_rows - np.bincount(X.indices, minlength=n_features)
    with np.errstate(over="ignore", invalid="ignore"):
        squares = np.bincount(X.indices, (X.data - mean[X.indices]) ** 2, n_features)
        spread = np.sqrt((squares + n_zeros * mean**2) / n_rows)
    small, requested = (dense(X[rows]) for rows in _subsamples(X, n_subsample))
    return Columns(mean, spread, None, small, Repeats.of(X, len(small)), requested)


def _subsamples(X: Data, n_requested: int | None) -> tuple[Array, Array]:
    """Return the indices of the rows of the small subsample, and of the requested one."""
    n_rows, n_features = X.shape
    n_small = min(max(SUBSAMPLE_ENTRIES // n_features, MIN_SUBSAMPLE_ROWS), SUBSAMPLE_ROWS)
    small = stratified_rows(n_rows, n_small)
    return small, stratified_rows(n_rows, n_requested) if n_requested else small


def _block_moments(
    units: Array | None,
    center: bool,
    full: bool,
    kept: Array,
    n_distinct: int,
    rows: slice,
    block: Array,
) -> Moments:
    """Return the sums over one block, whose columns are first divided by `units`."""
    kept_rows = rows_among(kept, rows, block)
    repeats = Repeats.of(block, n_distinct)
    if units is not None:
        block = block / units
    mean = np.zeros(block.shape[1])
    if center:
        # Measuring from the first row makes a constant column exactly zero.
        origin = block[0]
        block = block - origin
        shift = np.ones(len(block)) @ block / len(block)
        block -= shift
        mean = origin + shift
    scatter = block.T @ block if full else np.einsum("ij,ij->j", block, block)
    return Moments(len(block), mean, scatter, [kept_rows], repeats)


@np.errstate(over="ignore", invalid="ignore")
def _pool(left: Moments, right: Moments) -> Moments:
    """Pool two scatters, each about its own mean."""
    count = left.n_rows + right.n_rows
    gap = right.mean - left.mean
    scatter = left.scatter + right.scatter
    if gap.any():
        between = np.outer(gap, gap) if scatter.ndim == 2 else gap**2
        scatter += left.n_rows * right.n_rows / count * between
    mean = left.mean + gap * (right.n_rows / count)
    return Moments(count, mean, scatter, left.kept + right.kept, left.repeats + right.repeats)
