"""Drive the codes that are near zero to exactly zero, by reweighted least squares.

A soft window holds the share ``s`` of the codes, where Gaussian ones would give it ``g``.
The *evidence* of zeros is the divergence of ``s`` from ``g``. Each step turns the direction
so as to raise ``s``, and moves the window toward the width of most evidence. Around exact
zeros the window closes, and around noisy ones it settles at a few times the noise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import logit, rel_entr

from sksos._types import Array
from sksos.arrays.span import Span
from sksos.refine.lifting import bell, gaussian_height
from sksos.tensors.factors import is_definite, unit_rows

# A window is no narrower than the digits of a Gram matrix, and no wider than the codes.
MIN_WINDOW, MAX_WINDOW = 1e-7, 1.0
# A hard window this many times as wide holds as many rows as the soft one.
REACH = (np.pi / 2) ** 0.5
# With less than this share of the rows in the window, the vector is not sparse.
MIN_SHARE = 0.1
# Spreads of the small entries at which rounding is over, a vector is sparse, and nearly so.
LAST_SPREAD, EXACT_SPREAD, NEARLY_SPARSE = 1e-11, 1e-4, 0.3
# Share of the variance that noise would have on a vector's zeros, below which another
# direction counts as silent there. Where two mixed ±1 vectors cancel, it can reach half.
SILENT = 0.9


@dataclass(frozen=True)
class Rounded:
    """Where the rounding of one direction ended."""

    direction: Array
    window: float
    #: The share of the rows in the window, and the root mean square of their codes.
    share: float
    spread: float
    #: Zero unless it is more than a search among Gaussian vectors could find.
    evidence: float
    exact: bool
    n_iter: int
    converged: bool

    @property
    def sparse(self) -> bool:
        """Whether many codes are zero, or nearly."""
        return self.evidence > 0 and self.spread < NEARLY_SPARSE


def round_to_sparse(
    span: Span,
    starts: Array,
    windows: Array | float,
    *,
    max_iter: int,
    tol: float,
    report: Callable[[float], None],
    guide: Span | None = None,
) -> list[Rounded]:
    """Round all starts together, until their spreads change by less than the share `tol`.

    A step needs the covariance of the rows in the window. That costs O(nd²), and is close
    to the identity, or to that of a `guide`'s rows, so it is formed only once steps are slow.
    """
    count = len(starts)
    directions, windows = starts.copy(), np.full(count, windows)
    narrowest = max(MIN_WINDOW, 3 * span.rounding)
    grams = {i: guide.gram(starts[i], partial(bell, windows[i])) for i in range(count) if guide}
    shares, spreads, moves = np.zeros(count), np.full(count, np.inf), np.full(count, np.inf)
    n_iters, slow, active = np.zeros(count, int), np.zeros(count, bool), np.arange(count)
    while len(active) and n_iters.max() < max_iter:
        w, window = directions[active], windows[active]
        pulls, (share, square) = span.correlate(w, partial(_inside, window[:, None]))
        spread = np.sqrt(square / share)
        report(float(spread.min()))
        gradients = (pulls - square[:, None] * w) / share[:, None]
        # The covariance is at most 1 / share, so these steps cannot diverge.
        steps = gradients * np.minimum(2 * share, 1)[:, None]
        for row, i in enumerate(active.tolist()):
            if slow[i] and i in grams:
                grams[i] = span.gram(w[row], partial(bell, window[row]))
            elif slow[i]:
                grams[i] = span.gram_within(w[row], REACH * window[row])
            if i in grams:
                steps[row] = _solve_across(grams[i], w[row], gradients[row])
        share = _beyond_free_zeros(span, share)
        wanted = np.clip(_best_window(window, share, spread), narrowest, MAX_WINDOW)
        change = np.maximum(
            np.abs(spreads[active] - spread) / spread.clip(min=LAST_SPREAD),
            np.abs(wanted / window - 1),
        )
        done = (change <= tol) | (spread < LAST_SPREAD) | (share < MIN_SHARE)

        move = np.linalg.norm(steps, axis=1)
        slow[active] = ~slow[active] & (move > moves[active] / 2)
        directions[active] = unit_rows(w - steps)
        shares[active], spreads[active] = share, spread
        moves[active], n_iters[active] = move, n_iters[active] + 1
        windows[active] = np.where(done & (spread >= LAST_SPREAD), window, wanted)
        active = active[~done]

    evidence = _evidence(span, shares, windows)
    exact = (evidence > 0) & (spreads < max(EXACT_SPREAD, narrowest))
    converged = ~np.isin(np.arange(count), active)
    fields = directions, windows, shares, spreads, evidence, exact, n_iters.tolist(), converged
    return [Rounded(*own) for own in zip(*fields, strict=True)]


def silent_directions(span: Span, end: Rounded) -> Array:
    """Return orthonormal rows that are smaller on a vector's zeros than chance makes any."""
    gram = span.gram_within(end.direction, REACH * end.window)
    chance = max(1 - (span.dim / (end.share * span.count)) ** 0.5, 0) ** 2  # Marchenko–Pastur
    own = np.outer(end.direction, end.direction)
    if is_definite(gram + own - SILENT * chance * np.eye(span.dim)):
        return end.direction[None]
    variances, axes = np.linalg.eigh(gram)
    return axes.T[variances < SILENT * chance]


def _inside(windows: Array, codes: Array) -> tuple[Array, Array, Array]:
    weights = bell(windows, codes)
    pulls = weights * codes
    return pulls, weights, pulls * codes


def _solve_across(gram: Array, direction: Array, gradient: Array) -> Array:
    """Solve for a step orthogonal to `direction`; `gram` may be singular."""
    image = gram @ direction
    cross = np.outer(image - (1 + image @ direction) / 2 * direction, direction)
    matrix = gram - cross - cross.T
    matrix.flat[:: len(gram) + 1] += 100 * MIN_WINDOW**2 * np.trace(matrix)
    return np.linalg.solve(matrix, gradient)


def _beyond_free_zeros(span: Span, shares: Array) -> Array:
    """Any span holds a vector with d − 1 zeros, so those do not count."""
    free = min((span.dim - 1) / span.count, 0.99)
    return np.clip((shares - free) / (1 - free), 1e-9, 1 - 1e-9)


def _best_window(windows: Array, shares: Array, spreads: Array) -> Array:
    """Take a fixed-point step on the derivative of the evidence, given ``ds/dw``."""
    null = gaussian_height(windows)
    shares = np.maximum(shares, null * (1 + 1e-6))
    return spreads * np.sqrt(
        shares * (logit(shares) - logit(null)) / (shares - null) / (1 + null)
    )


def _evidence(span: Span, shares: Array, windows: Array) -> Array:
    null = gaussian_height(windows)
    divergence = rel_entr(shares, null) + rel_entr(1 - shares, 1 - null)
    # A search chooses among about as many vectors as there are sets of d rows.
    chance = span.dim / span.count * (1 + np.log(max(span.count / span.dim, 1)))
    return divergence * ((divergence > chance) & (shares > null) & (shares >= MIN_SHARE))
