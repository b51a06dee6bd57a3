"""The most probable sparse sources behind each row, by reweighted ADMM.

A row is ``z = rest + s A + noise``, where the sources ``s`` and the noise have unit variance
and ``A = axes · diag(gains)`` is in its singular coordinates. Each source costs
``TAIL · log(|s| + knee)``, which spares large ones, as the lasso does not.
"""

import numpy as np

from sksos._types import Array

# The prior falls off with this power. Its knee is a standard deviation of a source, plus
# this many times the row's typical source, so that loud and quiet rows are treated alike.
TAIL, KNEE = 6, 2
# ADMM's penalty, relative to the prior's curvature, and its over-relaxation.
PENALTY, RELAXATION = 1.5, 1.6
# Every row takes the same steps, whatever rows it comes with. The first ones are the lasso's.
N_STEPS, LASSO_STEPS, REWEIGHT_EVERY = 32, 8, 4
# Decodings in which the resting point settles.
REST_ROUNDS = 4


def decode(z: Array, axes: Array, gains: Array, nonnegative: bool) -> Array:
    """Return the sources of rows that are measured from the resting point."""
    return _admm(z, axes, gains, nonnegative, free=False)[0]


def resting_point(z: Array, axes: Array, gains: Array, nonnegative: bool) -> Array:
    """Return the point from which these rows have the most probable sources."""
    rest = np.zeros(len(gains))
    for _ in range(REST_ROUNDS):
        rest += _admm(z - rest, axes, gains, nonnegative, free=True)[1]
    return rest


def _admm(
    z: Array, axes: Array, gains: Array, nonnegative: bool, free: bool
) -> tuple[Array, Array]:
    """Return the sources and, if it is `free`, the shift that all rows share."""
    squares, shift = gains**2, np.zeros(len(gains))
    sources = (z * (gains / (squares + 1))) @ axes.T
    typical = np.sqrt(np.mean(sources**2, axis=1, keepdims=True))
    knee = 1 + KNEE * typical
    penalty = PENALTY * TAIL / (knee * (typical + 0.5 / np.median(gains)))
    response, stiffness = gains / (squares + penalty), penalty / (squares + penalty)
    threshold, dual = TAIL / penalty / (typical + knee), np.zeros_like(sources)
    for step in range(N_STEPS):
        gaps = z - (sources - dual) @ axes * gains
        if free:
            shift = np.average(gaps, axis=0, weights=stiffness)
            gaps -= shift
        if step >= LASSO_STEPS and step % REWEIGHT_EVERY == 0:
            threshold = TAIL / penalty / (np.abs(sources) + knee)
        sources += (RELAXATION * response * gaps) @ axes.T + (1 - RELAXATION) * dual
        dual = np.minimum(sources, threshold)
        if not nonnegative:
            np.maximum(dual, -threshold, out=dual)
        sources -= dual
    return sources, shift
