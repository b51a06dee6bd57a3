"""Projection pursuit: local searches that bring a direction within reach of the rounding.

`pursue` is one-unit FastICA (Hyvärinen, IEEE Trans. Neural Networks 10, 1999) with a step size.
For an index ``G`` with ``G′ = −cψ``, ``c > 0``, it maximises ``E[G(y)]``, ``y = w · z``, by

    w ← w − (E[ψ(y) z] − βw) / (E[ψ′(y)] − β),    β = E[ψ(y) y],

followed by normalisation. Directions are the rows of an array of shape (n_starts, dim).
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from sksos._types import Array
from sksos.arrays.span import Span
from sksos.arrays.vectors import dot_rows, polar_factor, unit_rows

#: Maps the entries ``y`` to ``ψ(y)``, ``G(y)`` and ``ψ′(y)``.
Contrast: TypeAlias = Callable[[Array], tuple[Array, Array, Array]]

# Newton's step divides by a curvature that vanishes on Gaussian entries.
MIN_CURVATURE = 0.05
# The pursuit stops at a step of this length, since it only has to reach the rounding's basin.
PURSUIT_TOL = 0.02
# A start that has not settled by then is wandering on noise.
MAX_PURSUIT_STEPS = 60
# The step size is halved after a step that fails, and regains this factor after one that gains.
STEP_GROWTH = 1.5
# The joint pursuit converges cubically, so it is done once no direction turns further than
# this. It takes about ten steps, and never settles on starts that have only noise left to find.
JOINT_COSINE, MAX_JOINT_STEPS = 0.99, 15
# Unmixing starts this far aside: enough to leave a saddle point, too little to leave the basin
# of a pure vector.
NUDGE = 0.2
# It moves slowly near a saddle point, so only a very short step shows that it has converged.
UNMIX_TOL = 4e-4
MAX_UNMIX_STEPS = 60
# Weights stay above the exponential of this, which keeps their products clear of slow subnormal
# numbers.
MIN_EXPONENT = -100


def gaussian_weights(bandwidth: Array | float, entries: Array) -> Array:
    """Return ``exp(−y² / 2 bandwidth²)``, a soft count of the entries near zero."""
    exponents = entries * entries
    exponents *= -0.5 / bandwidth**2
    np.maximum(exponents, MIN_EXPONENT, out=exponents)
    return np.exp(exponents, out=exponents)


def null_mean_weight(bandwidth: float) -> float:
    """Return the mean of the `gaussian_weights` on standard normal entries."""
    return bandwidth / (1 + bandwidth * bandwidth) ** 0.5


def gaussian_contrast(bandwidth: float) -> Contrast:
    """Count the entries near zero. Unlike the kurtosis, this cannot be captured by one row."""

    def contrast(entries: Array) -> tuple[Array, Array, Array]:
        weights = gaussian_weights(bandwidth, entries)
        score = weights * entries
        derivative = score * entries
        derivative *= -1 / bandwidth**2
        derivative += weights
        return score, weights, derivative

    return contrast


def low_kurtosis_contrast(entries: Array) -> tuple[Array, Array, Array]:
    """Take minus the fourth power, which is highest for dense vectors of ±1."""
    squares = entries * entries
    return squares * entries, -squares * squares, 3 * squares


def pursue(
    span: Span, starts: Array, contrast: Contrast, avoid: Array, enough: float = np.inf
) -> tuple[Array, Array]:
    """Maximise a contrast from each start; return the directions and their mean contrasts.

    The steps are orthogonal to the orthonormal rows of `avoid`. Once some start's contrast
    exceeds `enough`, the starts below that value stay where they are.
    """
    directions, step_sizes = starts.copy(), np.ones(len(starts))
    gradients, (values, derivatives) = span.correlate(directions, contrast)
    for _ in range(MAX_PURSUIT_STEPS):
        radial = dot_rows(gradients, directions)
        steps = gradients - radial[:, None] * directions
        steps -= steps @ avoid.T @ avoid
        steps *= (step_sizes / np.maximum(derivatives - radial, MIN_CURVATURE))[:, None]
        moving = np.linalg.norm(steps, axis=1) > PURSUIT_TOL
        if values.max() > enough:
            moving &= values > enough
        active = np.flatnonzero(moving)
        if not len(active):
            break
        trials = unit_rows(directions[active] - steps[active])
        trial_gradients, trial_means = span.correlate(trials, contrast)
        gained = trial_means[0] > values[active]
        moved, failed = active[gained], active[~gained]
        directions[moved] = trials[gained]
        gradients[moved] = trial_gradients[gained]
        values[moved], derivatives[moved] = trial_means[:, gained]
        step_sizes[moved] = np.minimum(STEP_GROWTH * step_sizes[moved], 1)
        step_sizes[failed] /= 2
    return directions, values


def pursue_together(span: Span, starts: Array, avoid: Array) -> Array:
    """Run symmetric FastICA on the kurtosis, orthogonally to the orthonormal rows of `avoid`.

    The step is ``W ← E[y³ z] − 3W``, followed by the nearest matrix with orthonormal rows, so
    no two starts reach the same vector. Unlike the Gaussian contrast, the kurtosis has no local
    maximum at a sum of sparse vectors.
    """
    directions = starts
    for _ in range(MAX_JOINT_STEPS):
        previous = directions
        steps = span.correlate(previous, _cube)[0] - 3 * previous
        steps -= steps @ avoid.T @ avoid
        directions = span.extended(polar_factor(steps[:, : span.rows.dim]))
        if np.abs(dot_rows(directions, previous)).min() > JOINT_COSINE:
            break
    return directions


def unmix(span: Span, direction: Array, subspace: Array) -> Array:
    """Turn a mixture of sparse vectors into one of them, by power iteration on the kurtosis.

    A sum of very sparse vectors is sparse too, and the Gaussian contrast is flat around it.
    `subspace` has orthonormal rows that span the vectors.
    """

    def step(start: Array) -> Array:
        gradient = span.correlate(start[None], _cube)[0]
        return unit_rows(gradient @ subspace.T @ subspace)[0]

    # An even mixture of ±1 vectors is a saddle point, so start beside it. Taking the
    # uphill side keeps the result independent of the basis.
    orthogonal = subspace - np.outer(subspace @ direction, direction)
    aside = orthogonal[np.linalg.norm(orthogonal, axis=1).argmax()]
    direction = direction + np.copysign(NUDGE, step(direction) @ aside) * aside
    for _ in range(MAX_UNMIX_STEPS):
        previous = direction
        direction = step(previous)
        if np.linalg.norm(direction - previous) < UNMIX_TOL:
            break
    return direction


def _cube(entries: Array) -> tuple[Array]:
    return (entries * entries * entries,)
