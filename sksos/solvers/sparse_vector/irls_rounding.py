"""Round a nearly sparse vector to a sparse one by iteratively reweighted least squares (IRLS).

The entries ``y = Zw`` get the Gaussian (Welsch) weights ``b = exp(−y² / 2σ²)``. Each step takes
one pass, and

1. forms the weighted Gram matrix ``G = Σ b z zᵀ / Σ b``, of shape (dim, dim);
2. minimises ``vᵀGv`` over the ``v`` with ``v · w = 1``, and normalises ``v``;
3. moves the bandwidth ``σ`` toward the one with the most evidence of zeros.

That evidence is the log-likelihood ratio per row, or Bernoulli divergence, ``KL(s ‖ g)`` of the
mean weight ``s`` against its value ``g`` on Gaussian entries. Around exact zeros the bandwidth
shrinks to nothing, and around noisy ones it settles at a few times the noise.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import rel_entr

from sksos._types import Array
from sksos.arrays.span import Span
from sksos.arrays.vectors import is_definite
from sksos.solvers.options import SolverOptions
from sksos.solvers.sparse_vector.projection_pursuit import gaussian_weights, null_mean_weight
from sksos.stats.thresholds import zeros_threshold

# A Gram matrix has half the digits of the entries, and resolves no narrower bandwidth.
MIN_BANDWIDTH = 1e-7
# A mean square below this is that matrix's rounding error, which would keep the bandwidth open.
GRAM_ROUNDING = 2e-15
# The bandwidth also spans this many rounding errors of the data, and at most the entries'
# scale.
ROUNDING_ERRORS_IN_BANDWIDTH, MAX_BANDWIDTH = 3, 1.0
# With less than this fraction of its entries near zero, a vector is not sparse.
MIN_INLIER_FRACTION = 0.1
# The root mean square of those entries below which a vector is exactly sparse, and nearly so.
EXACT_RMS, NEARLY_SPARSE_RMS = 1e-4, 0.3
# A direction vanishes on a vector's zeros if its variance there is below this fraction of the
# least that noise gives. Where two mixed ±1 vectors cancel, that variance can reach a half.
VANISHING_FRACTION = 0.9
# Relative to the trace, the ridge that keeps a singular Gram matrix solvable.
GRAM_RIDGE = 1e-12
# A sparse vector among Gaussian ones takes fewer steps than this. On a heavy-tailed table the
# iteration can creep for dozens, from a few outlying rows toward a tighter bulk.
N_USUAL_STEPS = 10
# On noise the bandwidth closes within about this many steps, as IRLS fits a few rows ever more
# tightly. Evidence that is to become significant must do so sooner.
N_CLOSING_STEPS = 50


@dataclass(frozen=True)
class Rounded:
    """The result of rounding one direction."""

    direction: Array
    bandwidth: float
    #: The mean weight of the entries, and their weighted root mean square.
    inlier_fraction: float
    inlier_rms: float
    #: The evidence of zeros; 0 unless it is more than a search finds among Gaussian vectors.
    log_likelihood_ratio: float
    is_exact: bool
    n_iter: int
    #: Whether IRLS ended by itself: at a fixed point, or for want of small entries.
    converged: bool

    @classmethod
    def of(
        cls,
        span: Span,
        direction: Array,
        bandwidth: float,
        inlier_fraction: float,
        inlier_rms: float,
        n_iter: int,
        converged: bool,
    ) -> "Rounded":
        """Weigh the evidence of zeros at the end of an iteration."""
        ratio = _log_likelihood_ratio(span, inlier_fraction, bandwidth)
        is_exact = ratio > 0 and inlier_rms < max(EXACT_RMS, narrowest_bandwidth(span))
        return cls(
            direction,
            bandwidth,
            inlier_fraction,
            inlier_rms,
            ratio,
            is_exact,
            n_iter,
            converged,
        )

    @property
    def is_sparse(self) -> bool:
        """Whether significantly many entries are zero, or nearly."""
        return self.log_likelihood_ratio > 0 and self.inlier_rms < NEARLY_SPARSE_RMS


def round_to_sparse(
    span: Span,
    direction: Array,
    bandwidth: float,
    options: SolverOptions,
    n_found: int,
    is_hopeless: Callable[[Array], bool] = lambda direction: False,
    patient: bool = True,
) -> Rounded:
    """Run IRLS until the small entries and the bandwidth change by less than `options.tol`.

    A slow iteration ends early, unconverged, once `is_hopeless` says so of its direction.
    Unless `patient`, it also ends once its evidence of zeros stalls short of significance.
    `n_found` is the number of vectors that the progress report shows.
    """
    report = options.progress.reporter("rounding", n_found)
    rms, n_iter, converged = math.inf, 0, False
    evidence: list[float] = []
    while not converged and n_iter < options.max_iter:
        n_iter += 1
        gram, mean_weight = span.gram(direction, partial(gaussian_weights, bandwidth))
        fraction = inlier_fraction(span, mean_weight)
        previous_rms = rms
        mean_square = direction @ gram @ direction
        rms = math.sqrt(mean_square) if mean_square > GRAM_ROUNDING else 0.0
        report(rms)
        direction = _least_squares_step(gram, direction)

        wanted = next_bandwidth(span, bandwidth, fraction, rms)
        is_closed = wanted == bandwidth == narrowest_bandwidth(span)
        change = relative_change(previous_rms, rms, bandwidth, wanted)
        converged = is_closed or change <= options.tol or fraction < MIN_INLIER_FRACTION
        evidence.append(_divergence(fraction, bandwidth))
        converged = converged or (not patient and _has_stalled(span, evidence))
        if not converged:
            bandwidth = wanted
            if n_iter >= N_USUAL_STEPS and is_hopeless(direction):
                break
    return Rounded.of(span, direction, bandwidth, fraction, rms, n_iter, converged)


def evidence_at(span: Span, directions: Array, bandwidths: Array) -> list[float]:
    """Return each direction's evidence of zeros at its bandwidth, in one pass."""
    (mean_weights,) = span.correlate(
        directions, lambda entries: (entries, gaussian_weights(bandwidths[:, None], entries))
    )[1]
    return [
        _log_likelihood_ratio(span, inlier_fraction(span, mean_weight), bandwidth)
        for mean_weight, bandwidth in zip(mean_weights, bandwidths, strict=True)
    ]


def vanishing_directions(span: Span, rounded: Rounded) -> Array:
    """Return orthonormal rows that are smaller on a vector's zeros than noise makes any.

    The vector itself is one. If there are more, it is a mixture of sparse vectors.
    """
    gram = span.gram(rounded.direction, partial(gaussian_weights, rounded.bandwidth))[0]
    limit = vanishing_variance(span, rounded.inlier_fraction)
    own = np.outer(rounded.direction, rounded.direction)
    if is_definite(gram + own - limit * np.eye(span.dim)):
        return rounded.direction[None]
    variances, axes = np.linalg.eigh(gram)
    return axes.T[variances < limit]


def vanishing_variance(span: Span, fraction: float) -> float:
    """Return a variance below the Marchenko–Pastur edge for this fraction of the rows."""
    aspect_ratio = span.dim / (fraction * span.count)
    return VANISHING_FRACTION * max(1 - math.sqrt(aspect_ratio), 0) ** 2


def inlier_fraction(span: Span, mean_weight: float) -> float:
    """Discount the ``dim − 1`` zeros that some vector has in any span; stay inside (0, 1)."""
    free = min((span.dim - 1) / span.count, 0.99)
    return min(max((mean_weight - free) / (1 - free), 1e-9), 1 - 1e-9)


def narrowest_bandwidth(span: Span) -> float:
    """Return the bandwidth within which an entry counts as exactly zero."""
    return max(MIN_BANDWIDTH, ROUNDING_ERRORS_IN_BANDWIDTH * span.rounding)


def next_bandwidth(span: Span, bandwidth: float, fraction: float, rms: float) -> float:
    """Take a fixed-point step toward the ``σ`` that maximises ``KL(s ‖ g)``.

    With ``ds/dσ = s rms² / σ³`` and ``dg/dσ = g (1 − g²) / σ``, its derivative vanishes at
    ``σ² = rms² s L / ((s − g)(1 + g))``, where ``L`` is the log odds ratio of ``s`` to ``g``.
    """
    null = null_mean_weight(bandwidth)
    fraction = max(fraction, null * (1 + 1e-6))  # the formula is 0/0 at s = g
    log_odds = math.log(fraction * (1 - null) / (null * (1 - fraction)))
    best = rms * math.sqrt(fraction * log_odds / (fraction - null) / (1 + null))
    return min(max(best, narrowest_bandwidth(span)), MAX_BANDWIDTH)


def relative_change(previous_rms: float, rms: float, bandwidth: float, wanted: float) -> float:
    """Return the larger relative change in one step: of the small entries, or the bandwidth."""
    return max(abs(previous_rms - rms) / max(rms, MIN_BANDWIDTH), abs(wanted / bandwidth - 1))


def _least_squares_step(gram: Array, direction: Array) -> Array:
    """Minimise ``vᵀGv`` over ``v = direction − step``, with the step orthogonal to it."""
    image = gram @ direction
    mean_square = image @ direction
    gradient = image - mean_square * direction
    # This is P G P + wwᵀ for the projector P = I − wwᵀ. It is definite even if Gw = 0.
    cross = np.outer(image - (1 + mean_square) / 2 * direction, direction)
    hessian = gram - cross - cross.T
    hessian.flat[:: len(gram) + 1] += GRAM_RIDGE * np.trace(hessian)
    minimiser = direction - np.linalg.solve(hessian, gradient)
    return minimiser / math.sqrt(minimiser @ minimiser)


def _has_stalled(span: Span, evidence: list[float]) -> bool:
    """Tell whether the evidence is slowing down, at a pace that will not make it significant.

    Near a sparse vector each step gains more than the last.
    """
    if len(evidence) < 3:
        return False
    earlier_gain, gain = np.diff(evidence[-3:])
    reach = evidence[-1] + N_CLOSING_STEPS * max(gain, 0)
    return bool(gain <= earlier_gain and reach < zeros_threshold(span.count, span.dim))


def _divergence(fraction: float, bandwidth: float) -> float:
    """Return ``KL(s ‖ g)``, with a minus sign if fewer entries are small than in noise."""
    null = null_mean_weight(bandwidth)
    divergence = rel_entr(fraction, null) + rel_entr(1 - fraction, 1 - null)
    return math.copysign(divergence, fraction - null)


def _log_likelihood_ratio(span: Span, fraction: float, bandwidth: float) -> float:
    divergence = _divergence(fraction, bandwidth)
    is_significant = divergence > zeros_threshold(span.count, span.dim)
    return divergence if is_significant and fraction >= MIN_INLIER_FRACTION else 0.0
