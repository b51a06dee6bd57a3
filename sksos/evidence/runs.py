"""Runs of neighbouring rows, which are nearly independent even where the rows are not."""

from collections.abc import Iterator

import numpy as np

from sksos._types import Array, Data
from sksos.arrays.selection import select

# More runs would let rare events reach every part; fewer would survive longer dependence.
N_RUNS = 64


def run_bounds(n_rows: int, n_runs: int = N_RUNS) -> Array:
    """Return the first row of each of at most `n_runs` equal runs, and then `n_rows`."""
    n_runs = min(n_runs, n_rows)
    return np.arange(n_runs + 1) * n_rows // n_runs


def pieces(bounds: Array, rows: slice) -> Iterator[tuple[int, slice]]:
    """Yield each run that meets a block, and its slice of that block."""
    first = int(np.searchsorted(bounds, rows.start, side="right")) - 1
    for run in range(first, int(np.searchsorted(bounds, rows.stop))):
        start, stop = max(bounds[run], rows.start), min(bounds[run + 1], rows.stop)
        yield run, slice(start - rows.start, stop - rows.start)


def run_sums(bounds: Array, rows: slice, values: Array) -> Array:
    """Return a block's share of the sum of `values`, one for each row, over each run."""
    runs, parts = zip(*pieces(bounds, rows), strict=True)
    sums = np.zeros((len(bounds) - 1, *values.shape[1:]))
    sums[list(runs)] = np.add.reduceat(values, [part.start for part in parts])
    return sums


def deal(X: Data, n_parts: int, n_runs: int = N_RUNS) -> list[Data]:
    """Deal the runs to disjoint parts in turn, without copying a row."""
    bounds = run_bounds(X.shape[0], n_runs)
    return [select(X, np.c_[bounds[:-1], bounds[1:]][i::n_parts]) for i in range(n_parts)]
