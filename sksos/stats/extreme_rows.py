"""Two tests on the tails of fitted sources: for artefact rows, and for rows that dominate.

Both take whitened rows and filters of shape (n_sources, dim), and return ranges of rows as in
`sksos.arrays.ranges`.
"""

from functools import partial

import numpy as np
from scipy.special import pdtrc

from sksos._types import Array
from sksos.arrays.ranges import rows_where
from sksos.arrays.whitened_rows import WhitenedRows

# A value is extreme if its distance from the source's median is this many times this quantile
# of such distances.
EXTREME_FACTOR, EXTREME_QUANTILE = 2, 0.97
# A source of unit variance with a smaller quantile than this is constant but for a few rows.
NO_SCALE = 1e-6
# The level of the test for artefacts, and the least ratio of their number to its expectation.
# The ratio keeps a slight dependence between sources from counting in a long recording.
ARTEFACT_LEVEL, MIN_EXCESS = 1e-3, 2
# At most this many rows can be said to dominate a source.
MAX_DOMINANT_ROWS = 5
# One row must hold this fraction of the source's moment, and each further row this much more.
DOMINANT_FRACTION, FRACTION_PER_ROW = 0.75, 0.05

_NO_ROWS = np.empty((0, 2), np.int64)


def artefact_rows(rows: WhitenedRows, filters: Array, subsample: Array) -> Array:
    """Return the rows that are extreme in most sources at once, if too many are for chance.

    A row that is extreme in a few sources is an event of those sources, and stays.

    Null: the sources are independent, each extreme at the rate that `subsample` shows.
    Statistic: the number of rows that are extreme in more than half of the sources, which is
    then Poisson. Level: `ARTEFACT_LEVEL`.
    """
    n_sources = len(filters)
    majority = max(n_sources // 2 + 1, 2)
    centres, limits = np.zeros(n_sources), np.zeros(n_sources)
    # Entry k is the probability that exactly k of the sources so far are extreme on a row.
    probabilities = np.ones(1)
    for i, own in enumerate(filters.astype(subsample.dtype)):
        source = subsample @ own
        centres[i] = np.sort(source)[len(source) // 2]
        distances = np.sort(np.abs(source - centres[i]))
        limits[i] = EXTREME_FACTOR * distances[int(EXTREME_QUANTILE * len(distances))]
        rate = np.mean(distances > limits[i] + NO_SCALE)
        probabilities = np.convolve(probabilities, [1 - rate, rate])
    # Where nearly all rows are one row, the others are the data.
    if limits.max() < NO_SCALE:
        return _NO_ROWS
    ranges = _rows_beyond(rows, filters, centres, limits + NO_SCALE, majority)
    observed, expected = np.diff(ranges).sum(), rows.count * probabilities[majority:].sum()
    if observed > MIN_EXCESS * expected and pdtrc(observed - 1, expected) < ARTEFACT_LEVEL:
        return ranges
    return _NO_ROWS


def dominant_rows(
    rows: WhitenedRows, filters: Array, tails: Array, totals: Array, order: int
) -> Array:
    """Return the few rows that hold most of the moment of some source, if any do.

    `totals` is ``Σ |y|^order`` of each source ``y``. `tails` comes from their `NormalityTests`:
    the count and the summed size of the values beyond each of several thresholds, highest
    first. So a pass over the data is taken only to name rows.
    """
    counts, _, summed_sizes = tails
    # By Jensen's inequality this is a lower bound on the fraction of the moment in each tail.
    fractions = counts * (summed_sizes / counts.clip(min=1)) ** order / totals[:, None]
    needed = DOMINANT_FRACTION + FRACTION_PER_ROW * (counts - 1)
    is_dominant_tail = (counts <= MAX_DOMINANT_ROWS) & (fractions >= needed)
    is_dominated = is_dominant_tail.any(axis=1)
    if not is_dominated.any():
        return _NO_ROWS
    # The squared thresholds are 4, 8, 16, … from the last tail to the first.
    doublings = counts.shape[1] - 1 - is_dominant_tail[is_dominated].argmax(axis=1)
    limits = np.sqrt(4 * 2.0**doublings)
    return _rows_beyond(rows, filters[is_dominated], np.zeros_like(limits), limits, 1)


def _rows_beyond(
    rows: WhitenedRows, filters: Array, centres: Array, limits: Array, n_needed: int
) -> Array:
    """Return the rows on which at least `n_needed` sources are beyond their limits."""
    filters = filters @ rows.whitening.matrix.T
    test = partial(_is_beyond, rows.whitening.mean, filters, centres, limits, n_needed)
    return rows_where(test, rows.X)


def _is_beyond(
    mean: Array, filters: Array, centres: Array, limits: Array, n_needed: int, block: Array
) -> Array:
    distances = np.abs((block - mean) @ filters.T - centres)
    return (distances > limits).sum(axis=1) >= n_needed
