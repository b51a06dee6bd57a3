"""Lines through the origin, along which the rows lie where one sparse source is active.

The directions of the rows are fitted by a uniform background and, for each line, angular
central Gaussians of a few widths. That works with two sensors, where moments cannot.
"""

from dataclasses import dataclass

import numpy as np

from sksos._types import Array
from sksos.arrays.blocks import spread_rows
from sksos.evidence.judge import holds_up, standing
from sksos.evidence.runs import run_bounds
from sksos.tensors.factors import dot_rows, unit_rows

# Rows that are drawn, in proportion to their length, and those of them tried as a new line.
N_DRAWN, N_TRIED = 8000, 200
# A line is a sharp core and two skirts, as other sources and noise add to it; in radians.
WIDTHS = np.array([0.01, 0.04, 0.16], np.float32)
# The radii within which a line must hold more rows than the ring around it.
RADII = 0.01 * 2.0 ** np.arange(5)
EM_STEPS = 12


@dataclass(frozen=True)
class Lines:
    """Unit directions, and the share of the rows' squared length that is nearest to each."""

    directions: Array
    powers: Array


def find_lines(z: Array, limit: int) -> Lines:
    """Add the line of most gain in turn, for as long as each is a peak; at most `limit`."""
    lengths = np.sqrt(dot_rows(z, z), dtype=np.float64)
    marks = (np.arange(N_DRAWN) + 0.5) / N_DRAWN * lengths.sum()
    drawn, copies = np.unique(np.searchsorted(np.cumsum(lengths), marks), return_counts=True)
    units, weights = (
        unit_rows(z[drawn]).astype(np.float32),
        (copies / N_DRAWN).astype(np.float32),
    )
    bounds = np.searchsorted(drawn, run_bounds(len(z)))
    tried = units[np.searchsorted(np.cumsum(copies), spread_rows(N_DRAWN, N_TRIED), "right")]
    sines = _squared_sines(tried, units)
    peaks = _peakedness(sines, weights, bounds)
    tried = tried[holds_up(peaks + 1, z.shape[1] - 1)]
    offers = _densities(_squared_sines(tried, units), z.shape[1]).mean(axis=0)

    lines, density = units[:0], np.ones(len(units), np.float32)
    while len(lines) < limit and len(tried):
        best = int((np.log1p(0.05 * (offers / density - 1)) @ weights).argmax())
        wider, fitted = _maximise(np.vstack([lines, tried[best]]), units, weights)
        if _are_peaks(wider, units, weights, bounds):
            lines, density = wider, fitted
        apart = (
            _squared_sines(np.vstack([wider[-1], tried[best]]), tried).min(axis=0)
            > WIDTHS[1] ** 2
        )
        tried, offers = tried[apart], offers[apart]
    directions = unit_rows(lines.astype(np.float64))
    if not len(lines):
        return Lines(directions, np.empty(0))
    nearest = np.abs(z @ lines.T).argmax(axis=1)
    return Lines(directions, np.bincount(nearest, lengths**2, len(lines)) / len(z))


def _squared_sines(lines: Array, units: Array) -> Array:
    return np.maximum(1 - np.square(lines @ units.T), 0)


def _densities(sines: Array, dim: int) -> Array:
    """Return the angular central Gaussian of each width, relative to the uniform density."""
    widths = WIDTHS[:, None, None]
    logs = np.log(1 + sines * (widths**-2 - 1)) * (-dim / 2) - (dim - 1) * np.log(widths)
    return np.exp(logs.clip(-60, 60))


def _maximise(lines: Array, units: Array, weights: Array) -> tuple[Array, Array]:
    """Move the lines by EM; return them, and the density of each row."""
    shares = np.full((len(WIDTHS), len(lines), 1), 0.7 / len(WIDTHS) / len(lines), np.float32)
    for _ in range(EM_STEPS):
        sines = _squared_sines(lines, units)
        parts = shares * _densities(sines, units.shape[1])
        density = parts.sum(axis=(0, 1)) + max(1 - shares.sum(), 1e-4)
        parts *= weights / density
        shares = parts.sum(axis=2, keepdims=True)
        pulls = (parts / (sines + WIDTHS[:, None, None] ** 2)).sum(axis=0) * (lines @ units.T)
        lines = unit_rows(pulls @ units)
    return lines, density


def _are_peaks(lines: Array, units: Array, weights: Array, bounds: Array) -> bool:
    """Tell whether each line is a peak, within half its distance from the next."""
    room = np.sqrt((_squared_sines(lines, lines) + np.eye(len(lines))).min(axis=1))
    peaks = _peakedness(_squared_sines(lines, units), weights, bounds, room)
    return bool(holds_up(peaks, units.shape[1] - 1).all())


def _peakedness(
    sines: Array, weights: Array, bounds: Array, room: Array | float = 1.0
) -> Array:
    """Return the standing of the rows within a radius, less those between it and twice it.

    That is zero on a ridge, where two sources are active, and negative on anything broader.
    """
    best, starts = np.full(len(sines), -np.inf), np.unique(bounds[bounds < len(weights)])
    for radius in RADII:
        excess = (
            2 * (sines < radius**2).astype(np.float32) - (sines < 4 * radius**2)
        ) * weights
        peaks = standing(np.add.reduceat(excess, starts, axis=1).astype(np.float64))
        best = np.where(3 * radius < room, np.maximum(best, peaks), best)
    return best
