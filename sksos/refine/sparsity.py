"""Local search for a direction ``w`` whose codes ``y = Z w`` are sparse.

``Z`` is whitened and ``w`` is a unit vector, so the codes have mean square 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from sksos._types import Array
from sksos.arrays.rows import WhitenedRows
from sksos.tensors.base import dot_rows, unit_rows

# Width of the bell exp(−y² / 2σ²) whose mean the lift climbs. Being bounded, it cannot
# be captured by a single row, as the 4-norm can.
BELL = 0.7
# The bell's mean on Gaussian codes.
GAUSSIAN_HEIGHT = BELL / (1 + BELL**2) ** 0.5
# Fitting d parameters to n rows of noise raises it by less than this times √(d/n).
OVERFIT = 0.6
# Newton's step divides by a curvature that vanishes on Gaussian codes.
MIN_CURVATURE = 0.05
# The lift only has to reach the basin of the rounding.
LIFT_TOL = 0.02
# The rounding's window, in units of the spread of the entries inside it. Above 1 it
# settles on Gaussian noise; at 1.5 it still closes when 45% of entries are non-zero.
WINDOW = 1.5
FIRST_WINDOW = 0.5
# A spread read off a Gram matrix has no digits below this.
MIN_WINDOW = 1e-7
# Convergence is superlinear, so the error after so small a step is far smaller.
EXACT_STEP = 1e-8
# Share of the variance that noise would have on a vector's zeros, below which another
# direction counts as silent there. Where two mixed ±1 vectors cancel, it can reach half.
SILENT = 0.9
# Unmixing, like the lift, only has to reach the basin of the rounding.
UNMIX_TOL = 1e-3
# Enough to leave a saddle point, too little to leave the basin of a pure vector.
NUDGE = 0.2
# With less than this share of the rows in the window, the vector is not sparse.
MIN_SHARE = 0.3


@dataclass(frozen=True)
class Lifted:
    """Directions with two measures of how sparse their codes are."""

    directions: Array
    #: The mean of the bell, which counts the entries near zero.
    heights: Array
    #: The mean fourth power, which the paper maximises.
    fourth_moments: Array


@dataclass(frozen=True)
class Rounded:
    """Where the rounding ended."""

    direction: Array
    #: Spread of the entries near zero; infinite if too few are.
    spread: float
    n_iter: int
    converged: bool
    #: Orthonormal rows that span the directions that are small on this one's zeros.
    silent: Array | None = None


def lift(
    rows: WhitenedRows,
    starts: Array,
    avoid: Array,
    n_steps: int,
    report: Callable[[float], None],
) -> tuple[Lifted, Lifted]:
    """Climb the bell's mean from each start, orthogonally to the rows of `avoid`.

    The step is FastICA's, halved whenever it fails to ascend. Returns the directions
    before and after.
    """
    directions = starts.copy()
    pulls, statistics = rows.correlate(directions, _bell)
    before = Lifted(starts, statistics[0].copy(), statistics[2].copy())
    rates = np.ones(len(starts))
    significant = GAUSSIAN_HEIGHT + OVERFIT * (rows.dim / rows.count) ** 0.5
    for _ in range(n_steps):
        heights, slopes, _fourth = statistics
        radial = dot_rows(pulls, directions)
        tangents = pulls - radial[:, None] * directions
        tangents -= tangents @ avoid.T @ avoid
        steps = tangents * (rates / np.maximum(slopes - radial, MIN_CURVATURE))[:, None]
        sizes, leader = np.linalg.norm(steps, axis=1), heights.argmax()
        report(sizes[leader])
        if (sizes[leader] if heights[leader] > significant else sizes.max()) < LIFT_TOL:
            break
        trials = unit_rows(directions - steps)
        trial_pulls, trial_statistics = rows.correlate(trials, _bell)
        better = trial_statistics[0] > heights
        directions[better], pulls[better] = trials[better], trial_pulls[better]
        statistics[:, better] = trial_statistics[:, better]
        rates = np.where(better, np.minimum(1.5 * rates, 1), rates / 2)
    return before, Lifted(directions, statistics[0], statistics[2])


def _bell(codes: Array) -> tuple[Array, Array]:
    """Return ``ψ(y) = y · bell``, and the sums of the bell, of ``ψ′`` and of ``y⁴``."""
    squares = codes * codes
    bell = _weights(BELL, codes)
    height = bell.sum(axis=1)
    slope = height - dot_rows(bell, squares) / BELL**2
    return bell * codes, np.array([height, slope, dot_rows(squares, squares)])


def round_to_sparse(
    rows: WhitenedRows,
    direction: Array,
    *,
    max_iter: int,
    tol: float,
    report: Callable[[float], None],
) -> Rounded:
    """Drive the entries near zero to exactly zero, by reweighted least squares.

    Each step minimises ``Σ ω y²`` for weights ``ω`` that fade outside a window, then
    fits the window to the entries inside it. If the span holds a sparse vector, the
    window closes superlinearly. Otherwise it settles at the noise, and the search ends
    when it changes by less than the share `tol`.
    """
    window, narrowest = FIRST_WINDOW, max(MIN_WINDOW, 3 * rows.whitening.rounding)
    # Any span holds a vector with d − 1 zeros, so those do not count.
    least_share = MIN_SHARE + (1 - MIN_SHARE) * (rows.dim - 1) / rows.count / 2
    for n_iter in range(1, max_iter + 1):
        gram, share = rows.weighted_gram(direction, partial(_weights, window))
        if share < least_share / 2 or (share < least_share and window < FIRST_WINDOW):
            return Rounded(direction, np.inf, n_iter, converged=True)
        before, direction = direction, _inverse_iteration(gram, direction)
        spread = float(max(direction @ gram @ direction, 0) / share) ** 0.5
        report(spread)
        previous, window = window, max(WINDOW * spread, narrowest)
        settled = abs(window - previous) <= tol * previous
        if settled or np.linalg.norm(direction - before) < EXACT_STEP:
            silent = _silent_directions(gram / share, share * rows.count)
            return Rounded(direction, spread, n_iter, True, silent)
    return Rounded(direction, spread, max_iter, converged=False)


def _inverse_iteration(gram: Array, direction: Array) -> Array:
    """Turn a unit vector toward the least eigenvectors of a matrix that may be singular."""
    shift = MIN_WINDOW**2
    try:
        image = np.linalg.solve(gram + shift * np.eye(len(gram)), direction)
    except np.linalg.LinAlgError:  # rounding errors have cancelled the shift exactly
        variances, axes = np.linalg.eigh(gram)
        image = axes @ (direction @ axes / (np.maximum(variances, 0) + shift))
    return image * np.sign(image @ direction) / np.linalg.norm(image)


def _silent_directions(covariance: Array, n_rows: float) -> Array:
    """Return the axes whose variance is below the least that chance gives."""
    variances, axes = np.linalg.eigh(covariance)
    chance = max(1 - (len(covariance) / n_rows) ** 0.5, 0) ** 2  # Marchenko–Pastur
    return axes.T[variances < SILENT * chance]


def unmix(rows: WhitenedRows, direction: Array, subspace: Array, n_steps: int) -> Array:
    """Climb the 4-norm within a subspace of sparse vectors, to a pure one.

    A sum of very sparse vectors is sparse too, and the bell is flat around it.
    """

    def step(start: Array) -> Array:
        image = rows.correlate(start[None], lambda y: (y * y * y, 0.0))[0]
        return unit_rows(image @ subspace.T @ subspace)[0]

    # An even mixture of ±1 vectors is a saddle point, so start beside it. Taking the
    # uphill side keeps the result independent of the basis.
    across = subspace - np.outer(subspace @ direction, direction)
    aside = across[np.linalg.norm(across, axis=1).argmax()]
    direction = direction + np.copysign(NUDGE, step(direction) @ aside) * aside
    for _ in range(n_steps):
        before, direction = direction, step(direction)
        if np.linalg.norm(direction - before) < UNMIX_TOL:
            break
    return direction


def _weights(window: float, codes: Array) -> Array:
    # The cap keeps products of weights clear of slow subnormal numbers.
    return np.exp(-np.minimum((codes / window) ** 2 / 2, 100))
