"""Runs of neighbouring rows, which are nearly independent even where the rows are not."""

from collections.abc import Iterator

import numpy as np

from sksos._types import Array, Data
from sksos.arrays.blocks import dense
from sksos.arrays.lazy import concatenate, is_lazy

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
    return [_select(X, bounds[i:-1:n_parts], bounds[i + 1 :: n_parts]) for i in range(n_parts)]


def without_rows(X: Data, indices: Array) -> Data:
    """Return all rows but those at `indices`, without copying them."""
    indices = np.sort(indices)
    return _select(X, np.r_[0, indices + 1], np.r_[indices, X.shape[0]])


def _select(X: Data, starts: Array, stops: Array) -> Data:
    if is_lazy(X):
        return concatenate([X[start:stop] for start, stop in zip(starts, stops, strict=True)])
    return Selection(X, starts[stops > starts], stops[stops > starts])


class Selection:
    """Some spans of the rows of a local array, which blocks can be read from."""

    def __init__(self, X: Data, starts: Array, stops: Array) -> None:
        self._X, self._starts = X, starts
        self._bounds = np.r_[0, np.cumsum(stops - starts)]
        self.shape = (int(self._bounds[-1]), *X.shape[1:])
        self.dtype, self.ndim = X.dtype, X.ndim

    def __getitem__(self, rows: slice) -> Array:
        blocks = []
        for span, part in pieces(self._bounds, rows):
            offset = self._starts[span] - self._bounds[span] + rows.start
            blocks.append(dense(self._X[part.start + offset : part.stop + offset]))
        return np.concatenate(blocks)
