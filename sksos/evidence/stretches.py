"""Stretches of a recording in which all channels change their loudness at once.

Independent sources do not do that, so it is a mishap: a change of gain, which can be undone,
or a dropout or a burst of noise, in which the sources are not to be had.
"""

from dataclasses import dataclass, replace

import numpy as np

from sksos._types import Array
from sksos.evidence.judge import holds_up
from sksos.evidence.runs import N_RUNS, run_bounds

# A run needs this many rows to have a loudness.
MIN_RUN = 6
# A change of power by less than this factor steers nothing.
SLIGHT = 1.5
# Gaussian rows whose power differs from the rest's by this factor have lost the sources.
LOST = 4
# A stretch with less than this share of the rows is too short to have a gain of its own.
BRIEF = 0.04


@dataclass(frozen=True)
class Stretch:
    """Rows from `start` to before `stop`, which ``(x − mean) / gain + level`` would mend."""

    start: int
    stop: int
    mean: Array
    gain: float
    level: Array
    #: Whether they hold nothing of the sources.
    lost: bool


def find_stretch(X: Array) -> Stretch | None:
    """Return the stretch of rows whose loudness differs most clearly, if that is a mishap."""
    if len(X) < MIN_RUN * N_RUNS or X.shape[1] < 2:
        return None
    bounds = run_bounds(len(X))
    sizes = np.diff(bounds)[:, None]
    means = np.add.reduceat(X, bounds[:-1]) / sizes
    variances = (np.add.reduceat(X * X, bounds[:-1]) / sizes - means**2).clip(min=0)
    # A high quantile is the scale of the sources, however many runs are silent.
    scales = np.sort(variances, axis=0)[-N_RUNS // 4]
    weights = np.divide(
        1 / len(scales), scales, out=np.zeros(len(scales)), where=scales > 1e-20
    )
    powers = variances @ weights + 1e-6
    for first, last in _odd_runs(np.log(powers)):
        inside = np.zeros(N_RUNS, bool)
        inside[first:last] = True
        # Each row's distance from each level, in units of that level's power.
        costs = [
            np.square(X - np.median(means[runs], axis=0)) @ weights / power + np.log(power)
            for runs in (~inside, inside)
            for power in [np.median(powers[runs])]
        ]
        odds = np.clip(costs[0] - costs[1], -3, 3)  # no row alone decides
        odds[: bounds[max(first - 1, 0)]] = odds[bounds[min(last + 1, N_RUNS)] :] = -3
        odds[bounds[first + 1] : bounds[max(last - 1, first + 1)]] = 3
        sums = np.r_[0, np.cumsum(odds)]
        stop = int((sums - np.minimum.accumulate(sums)).argmax())
        stretch = _judged(X, int(sums[: stop + 1].argmin()), stop, np.sqrt(weights))
        if stretch and not stretch.lost and _is_sorted(means):
            continue
        # Beside a few huge rows, anything seems quiet; the medians know better.
        if stretch and (stretch.gain > 1) == (
            np.median(powers[inside]) > np.median(powers[~inside])
        ):
            return stretch
    return None


def _is_sorted(means: Array) -> bool:
    """Tell whether the runs' means rise or fall all the way, in more columns than a clock.

    Such a table is loud at its ends because its large rows were put there.
    """
    steps = np.diff(means.reshape(8, -1, means.shape[1]).mean(axis=1), axis=0)
    return bool(np.count_nonzero((steps > 0).all(axis=0) | (steps < 0).all(axis=0)) > 1)


def _odd_runs(levels: Array) -> list[tuple[int, int]]:
    """Return the louder and the quieter span of runs that stand out most, if they hold up."""
    first, last = np.triu_indices(N_RUNS + 1, 1)
    first, last = (ends[last - first < N_RUNS] for ends in (first, last))
    sums, inside = np.r_[0, np.cumsum(levels - levels.mean())], last - first
    heights = (sums[last] - sums[first]) / np.sqrt(inside * (1 - inside / N_RUNS))
    spans = []
    for best in sorted([heights.argmax(), heights.argmin()], key=lambda i: -abs(heights[i])):
        own = np.zeros(N_RUNS, bool)
        own[first[best] : last[best]] = True
        centres = np.median(levels[~own]), np.median(levels[own])
        spread = np.quantile(np.abs(levels - np.where(own, *centres[::-1])), 0.68)
        if abs(centres[1] - centres[0]) > np.log(SLIGHT) and holds_up(
            abs(heights[best]) / (spread + 1e-9), 2
        ):
            spans.append((int(first[best]), int(last[best])))
    return spans


def _judged(X: Array, start: int, stop: int, scales: Array) -> Stretch | None:
    """Describe a stretch, unless its change is confined to one direction, as a source's is."""
    own, rest = X[start:stop], np.concatenate([X[:start], X[stop:]])
    if len(own) < 2 or len(rest) < BRIEF * len(X):
        return None
    mean, level = own.mean(axis=0), rest.mean(axis=0)
    own, rest = (own - mean) * scales, (rest - level) * scales
    variances, axes = np.linalg.eigh(rest.T @ rest / len(rest))
    # Sensor noise fills the weak directions, and need not change with the sources.
    strong = variances >= np.median(variances)
    strong[-2:] = True
    if variances[-2] <= 1e-12 * variances[-1]:
        return None
    matrix = axes[:, strong] / np.sqrt(variances[strong].clip(min=1e-12 * variances[-1]))
    changes = np.linalg.eigvalsh(matrix.T @ (own.T @ own) @ matrix / len(own)).clip(min=1e-300)
    power = max(float(np.vdot(own, own) / len(own) / variances.sum()), 1e-300)
    stretch = Stretch(start, stop, mean, power**0.5, level, lost=True)
    if len(own) < BRIEF * len(X):
        # A few sources can be loud or silent together for a moment, but not all of them, far
        # beyond the rest; and they do not fall silent away from their level.
        shift = ((mean - level) * scales) @ matrix
        loud = (
            min(changes[-min(len(own) // 2 + 1, len(changes))], power) > LOST and len(own) > 2
        )
        return (
            stretch
            if loud or (power < 1 / LOST and shift @ shift > LOST**2 * len(shift))
            else None
        )
    if min(power, changes[-2]) < SLIGHT and max(power, changes[1]) > 1 / SLIGHT:
        return None
    if power > LOST and is_gaussian(rest) and not is_gaussian(own):
        return None  # it is the rest that is lost
    if not is_gaussian(own):
        return replace(stretch, lost=False)
    # With no source inside, a slighter change is that of a class in a sorted table.
    return None if 1 / LOST < power < LOST else stretch


def is_gaussian(centred: Array) -> bool:
    """Tell whether the paper's matrix and the skew of the rows are within chance of zero."""
    variances, axes = np.linalg.eigh(centred.T @ centred / len(centred))
    live = variances > 1e-10 * max(variances[-1], 1e-10)
    z = centred @ (axes[:, live] / np.sqrt(variances[live]))
    (n_rows, dim), squares = z.shape, np.einsum("ij,ij->i", z, z)
    if not dim:
        return True
    matrix = z.T * squares @ z / n_rows - (dim + 2) * np.eye(dim)
    skew = squares @ z / n_rows
    chi_square = n_rows * (
        np.vdot(matrix, matrix) / (4 * dim + 16) + skew @ skew / (2 * dim + 4)
    )
    freedom = dim * (dim + 3) / 2
    return not holds_up((chi_square - freedom) / (2 * freedom) ** 0.5, 2)
