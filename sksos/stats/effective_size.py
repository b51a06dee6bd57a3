"""The effective sample size of rows that are autocorrelated or repeated.

``n`` rows with the autocorrelation time ``τ`` carry as much information as ``n / τ``
independent ones. ``τ`` is estimated from a variogram, the mean of ``√|y(t + h) − y(t)|`` as a
function of the lag ``h`` (the robust form of Cressie and Hawkins, 1980). It rises for as long
as rows depend on each other, and ``τ`` is at least a fixed fraction of the lag at which it
levels off.

In a table that is sorted by class, or that drifts slowly under its noise, the variogram is
level from the first lag. That is right: neighbours there are as independent as any two rows of
one class.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.fft import dct, idct

from sksos._types import Array
from sksos.arrays.whitened_rows import WhitenedRows

LAGS = 2 ** np.arange(20)
# About this many pairs of rows are taken from one block at each lag.
N_PAIRS = 2048
# The variogram has levelled off if doubling the lag raises it by less than this fraction plus
# its sampling error.
LEVELLING_TOLERANCE = 0.015
# That lag is this many times τ. The tests use higher moments of the rows, which decorrelate
# faster than the rows themselves.
LAG_TO_TIME_RATIO = 4
# The effective sample size is kept at this or more, so that a slow signal, or a mixture of a
# few repeated points, can still be significant.
MIN_EFFECTIVE_SIZE = 32
# Whitened rows that agree to this precision in every column are copies of one observation.
COPY_TOLERANCE = 1e-3


def lag_sums(codes: Array) -> Array:
    """Return what a (k, n) block of projections adds to their variograms.

    The result has a row for each of `LAGS`, with the k sums of ``√|difference|`` and then the
    number of pairs. The root keeps the few large steps between classes from counting.
    """
    count, n_rows = codes.shape
    # An odd stride does not alias with lags that are powers of two.
    stride = (n_rows // N_PAIRS) | 1
    sums = np.zeros((len(LAGS), count + 1))
    for total, lag in zip(sums, LAGS[n_rows > 2 * LAGS], strict=False):
        roots = np.sqrt(np.abs(codes[:, lag::stride] - codes[:, :-lag:stride]))
        total[:-1] = roots.sum(axis=1)
        total[-1] = roots.shape[1]
    return sums


def autocorrelation_time_of(sums: Array, n_rows: int) -> Array:
    """Return ``τ ≥ 1`` for each projection, from the total of its `lag_sums`."""
    sums = sums[sums[:, -1] > 0]
    n_pairs = sums[:, -1:]
    variogram = sums[:, :-1] / n_pairs
    sampling_error = n_pairs[1:] ** -0.5
    is_level = variogram[1:] < (1 + LEVELLING_TOLERANCE + sampling_error) * variogram[:-1]
    # A variogram that never levels off gets the longest time.
    lags = np.r_[LAGS[: len(is_level)], LAG_TO_TIME_RATIO * n_rows]
    first_level = np.vstack([is_level, np.ones(variogram.shape[1], bool)]).argmax(axis=0)
    times = np.maximum(
        lags[first_level] / LAG_TO_TIME_RATIO, _integrated_time(variogram, first_level)
    )
    return np.clip(times, 1, max(n_rows / MIN_EFFECTIVE_SIZE, 1))


def _integrated_time(variogram: Array, first_level: Array) -> Array:
    """Return ``Σ ρ(h)³`` over all lags, which is ``τ`` for the skewness of a Gaussian process.

    Its variogram is proportional to ``(1 − ρ)^¼``. A low-pass filter keeps ``ρ`` high almost up
    to the lag at which that levels off, so the sum then exceeds the fixed fraction of the lag.
    """
    if not len(variogram):
        return np.ones(variogram.shape[1])
    sill = variogram[first_level, np.arange(variogram.shape[1])]
    ratios = np.divide(variogram, sill, out=np.ones_like(variogram), where=sill > 0)
    correlations = 1 - np.minimum(ratios, 1) ** 4
    correlations[np.arange(len(variogram))[:, None] >= first_level] = 0
    cubes = np.vstack([np.ones(len(sill)), correlations**3])
    return np.diff(LAGS[: len(variogram)], prepend=0) @ (cubes[:-1] + cubes[1:])


def mean_multiplicity(rows: WhitenedRows) -> float:
    """Return how often a typical row occurs in the table, in any order; at least 1."""
    repeats = rows.whitening.repeats
    if not repeats:
        return 1.0
    return max(min(repeats.copies, rows.count / (2 * MIN_EFFECTIVE_SIZE)), 1)


def surrogates(rows: Array) -> Callable[[np.random.Generator], Array]:
    """Return a function that draws surrogate data for whitened `rows` (n, d).

    Surrogates (Theiler and others, 1992) are nearly Gaussian, and have the auto-spectra of the
    rows. One random draw for all columns keeps the cross-spectra too (Prichard and Theiler,
    "Generating surrogate data for time series with several simultaneously measured variables",
    Physical Review Letters 73, 1994). Here each coefficient of the rows' discrete cosine
    transform gets a random sign. A Fourier transform would mistake the jump at the ends of a
    drift for noise.

    A repeated row is one observation, and new signs would turn it into several. So only the
    distinct rows are drawn, and each is repeated where the original was.
    """
    # In one or two dimensions, rows come within the tolerance of each other by chance.
    cells = np.rint(rows / COPY_TOLERANCE) if rows.shape[1] > 2 else rows
    # Each row becomes one string of bytes. Adding zero turns −0 into +0.
    keys = np.ascontiguousarray(cells + 0.0).view(f"V{rows[0].nbytes}").ravel()
    _, first_occurrences, distinct_of_row = np.unique(
        keys, return_index=True, return_inverse=True
    )
    in_time_order = np.argsort(first_occurrences)
    spectrum = dct(rows[first_occurrences[in_time_order]], axis=0, norm="ortho")
    return partial(_draw, spectrum, np.argsort(in_time_order)[distinct_of_row])


def _draw(spectrum: Array, distinct_of_row: Array, rng: np.random.Generator) -> Array:
    """Give each frequency one random sign, which all columns share."""
    signs = rng.choice([-1.0, 1.0], (len(spectrum), 1))
    return idct(spectrum * signs, axis=0, norm="ortho")[distinct_of_row]
