"""The most likely filters, for as many sources as dimensions.

A step is ``W ← (I − E) W``. The gradient in ``E`` is ``E[φ(y) yᵀ] − I``, and where the codes
are independent each pair of its entries has the Hessian ``[[1 + γᵢ, 1], [1, 1 + γⱼ]]``, with
``γ`` the information. That preconditions L-BFGS, as in Picard (Ablin, Cardoso and Gramfort).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from sksos._types import Array
from sksos.refine.lbfgs import Memory
from sksos.solvers.separation.scores import Scores
from sksos.tensors.factors import unit_rows

# No filter turns further in one step, in radians: the scores would no longer suit it.
MAX_TURN = 0.3
MAX_BACKTRACKS = 3
# Scores whose information changes by more than this share in a step are those of another
# likelihood, of which earlier steps say nothing.
SETTLED = 0.2


@dataclass(frozen=True)
class Unmixing:
    """Unit filters on whitened rows."""

    filters: Array
    information: Array
    n_iter: int
    converged: bool


def most_likely(
    measure: Callable[[Array], Scores],
    start: Array,
    n_rows: int,
    *,
    max_iter: int,
    tol: float,
    report: Callable[[float], None],
) -> Unmixing:
    """Descend until the next step is below `tol` standard errors; `measure` reads the rows."""
    filters, scores, memory = start, measure(start), Memory()
    gradient = _gradient(scores)
    for n_iter in range(1, max_iter + 1):
        information = scores.information
        newton = partial(_newton, information, len(start) / n_rows)
        # Each filter's distance from the optimum, in its own standard errors.
        squares = n_rows * gradient * newton(gradient)
        error = float(np.sqrt(max((squares + squares.T).mean(axis=1).max() / 2, 0)))
        report(error)
        if error <= tol:
            return Unmixing(filters, information, n_iter, True)
        step = -memory.solve(gradient, newton)
        step *= min(1, MAX_TURN / np.linalg.norm(step, axis=1).max())
        for _ in range(MAX_BACKTRACKS):
            ahead = unit_rows(filters + step @ filters)
            scores = measure(ahead)
            # The likelihood is not at hand, but the slopes at both ends give its change.
            before, after = (float(np.vdot(at, step)) for at in (gradient, _gradient(scores)))
            if before + after < 0:
                break
            taken, step = step, step * max(before / (before - after), 0.1)
        else:
            step, memory = taken, Memory()
        if np.abs(np.log((1 + scores.information) / (1 + information))).max() < SETTLED:
            memory.remember(step, _gradient(scores) - gradient)
        else:
            memory = Memory()
        filters, gradient = ahead, _gradient(scores)
    return Unmixing(filters, scores.information, max_iter, False)


def _gradient(scores: Scores) -> Array:
    gradient = scores.pulls + scores.covariance / scores.covariance.diagonal()[:, None]
    np.fill_diagonal(gradient, 0)
    return gradient


def _newton(information: Array, damping: float, gradient: Array) -> Array:
    """Solve each pair's system. Between two Gaussian codes only the damping is left."""
    stiffness = 1 + information + damping
    return (stiffness * gradient - gradient.T) / (np.outer(stiffness, stiffness) - 1)
