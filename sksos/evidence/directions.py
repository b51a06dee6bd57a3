"""Evidence that the rows are not Gaussian along a direction.

It is the mean of ``exp(i r y)`` less a Gaussian's. Being bounded, it is as sure of a rare
source as of a common one, where a moment would hang on the size of the largest row.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import chdtri, roots_jacobi

from sksos._types import Array
from sksos.arrays.rows import WhitenedRows
from sksos.evidence.judge import MAX_LIKENESS, holds_up, standing
from sksos.evidence.runs import run_bounds, run_sums

# The Gaussian means of y, y², the cosines of y and of 2y, and their sines.
_GAUSSIAN = np.array([0, 1, np.exp(-0.5), np.exp(-2), 0, 0])
# The last four's regressions on the first two, and the variances that those leave.
_SLOPES = np.array([[0, -0.5], [0, -2], [1, 0], [2, 0]]) * np.tile(_GAUSSIAN[2:4], 2)[:, None]
_VARIANCES = (1 + np.array([1, 1, -1, -1]) * np.exp([-2, -8, -2, -8])) / 2 - (
    _GAUSSIAN[2:] ** 2 + _SLOPES**2 @ [1, 2]
)


@dataclass(frozen=True)
class Departures:
    """Each function's mean less a Gaussian's, as (functions, directions, runs)."""

    terms: Array
    n_rows: int

    @classmethod
    def along(cls, rows: WhitenedRows, units: Array) -> "Departures":
        """Measure them, in one pass."""
        bounds = run_bounds(rows.count)
        visit = partial(departure_sums, bounds)
        return cls.of(rows.reduce_codes(units, visit, width=4), bounds)

    @classmethod
    def in_memory(cls, codes: Array) -> "Departures":
        """Measure codes that have a row for each direction."""
        bounds = run_bounds(codes.shape[1])
        return cls.of(departure_sums(bounds, slice(0, codes.shape[1]), codes), bounds)

    @classmethod
    def of(cls, sums: Array, bounds: Array) -> "Departures":
        """Take the total of `departure_sums`."""
        means = sums / np.diff(bounds)
        means[3], means[5] = 2 * means[3] - 1, 2 * means[5]  # the double angles
        return cls(means - _GAUSSIAN[:, None, None], int(bounds[-1]))

    @cached_property
    def dependence(self) -> Array:
        """How many neighbouring rows say no more along each direction than one would."""
        sines = self.terms[4] - np.median(self.terms[4], axis=-1, keepdims=True)
        independent = (1 - np.exp(-2)) / 2 * sines.shape[-1] / self.n_rows
        return np.maximum(np.median(sines**2, axis=-1) / chdtri(1, 0.5) / independent, 1)

    def skews(self) -> Array:
        """Return the side of each direction's long tail, or zero where it has none."""
        bend = (self.terms[4] - _SLOPES[2, 0] * self.terms[0]).mean(axis=-1)
        return -np.sign(bend) * holds_up(self.standings(1), 0)

    def standings(self, parity: int | None = None) -> Array:
        """Return the standing of each direction: of its even part, its odd part, or either.

        A run has little more to say than a row if it holds a whole burst or a whole class. So
        the total is also set against a Gaussian's spread, with its rows as dependent as these.
        """
        kept = slice(4) if parity is None else slice(2 * parity, 2 * parity + 2)
        by_runs = standing(self.terms[2:][kept], self.terms[:2].swapaxes(0, 1))
        means = self.terms.mean(axis=-1)
        gaps = np.abs(means[2:] - _SLOPES @ means[:2]) / np.sqrt(
            _VARIANCES[:, None] / self.n_rows
        )
        # A search can find light tails in noise, and those spread less than noise does. These
        # functions forget the past about four times as fast as the rows. What changes more
        # slowly than the runs is taken for a signal, as in `standing`.
        brief = self.dependence < MAX_LIKENESS * self.n_rows / self.terms.shape[-1]
        least = np.sqrt(np.maximum(brief * self.dependence / 4, 1))
        by_runs = np.minimum(np.abs(by_runs), gaps[kept] / least)
        by_rows = gaps[kept] / np.sqrt(self.dependence)
        return np.maximum(by_runs, by_rows * (parity is None)).max(axis=0)


def departure_sums(bounds: Array, rows: slice, codes: Array) -> Array:
    """Return a block's share of the sums behind `Departures`."""
    values = np.empty((len(_GAUSSIAN), *codes.shape), np.float32)
    y, square, cosine, cosine_squared, sine, product = values
    y[:] = codes
    np.multiply(y, y, out=square)
    np.multiply(np.cos(y, out=cosine), cosine, out=cosine_squared)
    np.multiply(np.sin(y, out=sine), cosine, out=product)
    return run_sums(bounds, rows, values)


def is_elliptical(z: Array, units: Array) -> bool:
    """Tell whether rows depart from a Gaussian in length, and along no unit more than others.

    Loudness that all sources share does that. It favours no direction.
    """
    n_rows, dim = z.shape
    if dim == 1:
        return False
    bounds, lengths = run_bounds(n_rows), np.sqrt(np.einsum("ij,ij->i", z, z))
    # The cosine of a direction at random takes these values, with these weights.
    cosines, weights = roots_jacobi(32, (dim - 3) / 2, (dim - 3) / 2)
    grid = np.linspace(0, 8 * dim**0.5, 256)
    table, uniform = (
        np.cos(np.outer(radii, cosines)) @ weights / weights.sum()
        for radii in (grid, dim**0.5 * np.array([1, 2]))
    )
    values = np.array([lengths**2 / dim - 1, np.interp(lengths, grid, table) - _GAUSSIAN[2]])
    square, anywhere = run_sums(bounds, slice(0, n_rows), values) / np.diff(bounds)
    if not holds_up(standing(anywhere, square[None]), 0):
        return False
    along = Departures.in_memory(units @ z.T).terms
    along[1:3] -= np.array([square, anywhere])[:, None]
    if holds_up(np.abs(standing(along[[2, 4, 5]], along[:2].swapaxes(0, 1))), dim - 1).any():
        return False
    # The rows' directions alone are free of the loudness, and so of its noise.
    shares = units @ z.T * (dim**0.5 / lengths.clip(min=1e-30))
    along = Departures.in_memory(shares).terms
    along[2:4] -= (uniform - _GAUSSIAN[2:4])[:, None, None]
    beyond = np.abs(standing(along[2:], along[:2].swapaxes(0, 1)))
    # Together they are a frame, with half as many numbers to choose.
    pooled = beyond.max(axis=0).sum() / len(units) ** 0.5
    return not (holds_up(beyond, dim - 1).any() or holds_up(pooled, len(units) * dim // 2))
