"""Maximum likelihood for a square unmixing matrix, by preconditioned L-BFGS (Picard).

The rows of ``W`` are the filters, and ``y = W z`` are the sources of a whitened row ``z``. A
step is relative, ``W ← (I + E) W``. For score functions ``φ``, the gradient of the negative
log-likelihood in ``E`` is ``G = E[φ(y) yᵀ] − I``. If the sources are independent, its Hessian
is block diagonal, with one block for each pair of entries ``(Eᵢⱼ, Eⱼᵢ)``::

    [[Hᵢⱼ, 1], [1, Hⱼᵢ]],    Hᵢⱼ = E[φᵢ′(yᵢ) yⱼ²]

The inverse of that approximation preconditions L-BFGS. The caller supplies ``G`` and ``H``, so
the same loop serves ICA (`score_functions`) and joint diagonalisation (`pham`).

References
----------
Ablin, Cardoso and Gramfort, "Faster independent component analysis by preconditioning with
Hessian approximations", IEEE Transactions on Signal Processing 66, 2018.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sksos._types import Array
from sksos.arrays.vectors import is_definite, unit_rows
from sksos.refine.lbfgs import Memory

# The largest rotation of a filter in one step, in radians. The score functions are fitted at
# the current filters, and describe the likelihood only near them.
MAX_STEP_ANGLE = 0.3
# The line search tries this many steps, each at least this fraction of the one before.
MAX_TRIAL_STEPS = 3
MIN_STEP_FRACTION = 0.1
# If the logarithm of an entry of H changes by this much in a step, the refitted score functions
# define another likelihood, and the L-BFGS memory of the old one is discarded.
MAX_HESSIAN_CHANGE = 0.2


@dataclass(frozen=True)
class Derivatives:
    """The derivatives of the negative log-likelihood of one row, at some filters."""

    #: ``G``, of shape (d, d). Its diagonal is zero, since the scale of a filter is fixed.
    gradient: Array
    #: ``H``, of shape (d, d), or (d, 1) if it does not depend on ``j``.
    hessian: Array
    #: The number of independent rows behind these means.
    n_rows: float

    def precondition(self, gradient: Array) -> Array:
        """Multiply a (d, d) gradient by the inverse of the block-diagonal Hessian.

        The block of two Gaussian sources is singular, so ``H`` gets a ridge of ``d / n``.
        """
        hessian = self.hessian + len(gradient) / self.n_rows + 1e-12
        determinants = hessian * hessian.T - 1
        return (hessian.T * gradient - gradient.T) / determinants

    def distance_to_optimum(self) -> float:
        """Return the largest Newton step of any filter, in that filter's standard errors.

        ``n Gᵀ H⁻¹ G`` is the squared step in the metric of the Fisher information. It is
        averaged over the entries of ``E`` that involve the filter.
        """
        squares = self.n_rows * self.gradient * self.precondition(self.gradient)
        per_filter = (squares + squares.T).mean(axis=1) / 2
        return float(np.sqrt(max(per_filter.max(), 0)))


@dataclass(frozen=True)
class Unmixing:
    """The result of `maximize_likelihood`."""

    #: Unit rows, of shape (d, d).
    filters: Array
    derivatives: Derivatives
    n_iter: int
    converged: bool
    #: Whether the matrix became nearly singular, in which case `filters` is the start.
    collapsed: bool = False


def maximize_likelihood(
    derivatives_at: Callable[[Array], Derivatives],
    start: Array,
    *,
    max_iter: int,
    tol: float,
    report: Callable[[float], None],
    min_singular_value: float = 0.0,
) -> Unmixing:
    """Improve the filters until each is within `tol` standard errors of a local optimum.

    Parameters
    ----------
    derivatives_at : callable
        Returns the `Derivatives` at (d, d) filters. Each call is one pass over the data.
    start : ndarray of shape (d, d)
        Unit filters for whitened data.
    max_iter : int
        The largest number of steps.
    tol : float
        The bound on `Derivatives.distance_to_optimum`.
    report : callable
        Is given that distance at every step.
    min_singular_value : float, default=0.0
        If the filters get a smaller singular value, give up and return the start.
    """
    filters, current = start, derivatives_at(start)
    memory = Memory(current.gradient)
    for n_iter in range(1, max_iter + 1):
        distance = current.distance_to_optimum()
        report(distance)
        if distance <= tol:
            return Unmixing(filters, current, n_iter, converged=True)

        step = -memory.solve(current.gradient, current.precondition)
        step *= min(1, MAX_STEP_ANGLE / np.linalg.norm(step, axis=1).max())
        step, filters, new, improved = _line_search(derivatives_at, filters, current, step)

        hessian_change = np.abs(np.log(new.hessian / current.hessian)).max()
        if not improved or hessian_change >= MAX_HESSIAN_CHANGE:
            memory.forget()
        if hessian_change < MAX_HESSIAN_CHANGE:
            memory.remember(step, new.gradient - current.gradient)
        current = new

        if min_singular_value > 0 and _has_smaller_singular_value(filters, min_singular_value):
            return Unmixing(
                start, derivatives_at(start), n_iter, converged=True, collapsed=True
            )
    return Unmixing(filters, current, max_iter, converged=False)


def _line_search(
    derivatives_at: Callable[[Array], Derivatives],
    filters: Array,
    current: Derivatives,
    step: Array,
) -> tuple[Array, Array, Derivatives, bool]:
    """Backtrack; return the last step tried, its filters and derivatives, and if it gained.

    Fitted score functions give no value of the likelihood. Its change over a step is taken
    from the slopes at both ends by the trapezoidal rule, and the next trial is where the
    secant of those slopes is zero.
    """
    for _ in range(MAX_TRIAL_STEPS):
        tried = step
        moved = unit_rows(filters + tried @ filters)
        new = derivatives_at(moved)
        slope_before = float(np.vdot(current.gradient, tried))
        slope_after = float(np.vdot(new.gradient, tried))
        if slope_before + slope_after < 0:
            return tried, moved, new, True
        step = tried * max(slope_before / (slope_before - slope_after), MIN_STEP_FRACTION)
    return tried, moved, new, False


def _has_smaller_singular_value(filters: Array, bound: float) -> bool:
    return not is_definite(filters @ filters.T - bound**2 * np.eye(len(filters)))
