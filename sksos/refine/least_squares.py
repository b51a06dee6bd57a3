"""Fit all factors of a symmetric CP decomposition at once, by preconditioned L-BFGS.

SciPy's L-BFGS takes no preconditioner, works in float64 only, and stops where the loss
loses its digits, at a relative error near 1e-8; hence this one.
"""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from sksos._types import Array
from sksos.arrays.vectors import length
from sksos.refine.lbfgs import Memory
from sksos.refine.losses import RIDGE, Loss, Penalty, loss_of
from sksos.refine.optimum import Optimum
from sksos.tensors.factors import Factors
from sksos.tensors.target import Evaluation, Target

# Iterations between two inversions of the whole Gauss–Newton matrix of a small problem.
GAUSS_NEWTON_EVERY = 3
# Below this relative error, Gauss–Newton steps gain three digits each if the fit can be exact.
NEARLY_EXACT = 2e-3
# If it cannot, they are wasted. So the next one waits until the gradient has shrunk this much.
NEWTON_SHRINK = 0.5
# The longest step, as a fraction of the factors' norm. Beyond it the loss is far from
# quadratic.
MAX_STEP = 0.5
# The backtracking line search: Armijo's constant, the factor of each retreat, and their number.
SUFFICIENT_DECREASE = 1e-4
BACKTRACK = 0.3
MAX_BACKTRACKS = 12
# Iterations over which a stall is measured.
STALL_WINDOW = 10
# Relative rounding error of the loss and of the gradient, in units of the target's eps.
ROUNDING_ERROR = 16

_FLOAT64_EPS = float(np.finfo(np.float64).eps)


def least_squares(
    target: Target,
    factors: Factors,
    *,
    max_iter: int,
    tol: float,
    penalty: Penalty = RIDGE,
    target_error: float = 0.0,
    stall: float = 0.0,
    report: Callable[[float], None] = lambda error: None,
) -> Optimum:
    """Minimise the distance from `target`, in the precision of its products.

    Parameters
    ----------
    target : Target
    factors : Factors
        The start, with rows of shape (k, d).
    max_iter : int
    tol : float
        Stop when the relative gradient is below `tol` times the relative error. An exact fit
        therefore runs on to rounding error.
    penalty : Penalty
    target_error : float
        Stop at this relative error. If it is zero, Gauss–Newton steps finish a nearly exact
        fit.
    stall : float
        Stop when `STALL_WINDOW` iterations lower the squared error by less than this fraction.
    report : callable
        Receives the relative error at each iteration.
    """
    dtype = np.float32 if target.eps > _FLOAT64_EPS else np.float64
    loss = loss_of(target, penalty, factors)
    point = loss.at(factors.moved(factors.rows.astype(dtype)))
    memory = Memory(point.gradient)
    errors: deque[float] = deque(maxlen=STALL_WINDOW + 1)
    newton_below = 0.0 if target_error else np.inf  # the gradient norm that allows such a step
    precondition = None
    n_iter, converged = 0, False

    while n_iter < max_iter:
        n_iter += 1
        error = _relative_error(point, target)
        errors.append(error)
        report(error)
        loss.rescale_penalty(error)
        value, gradient = loss.penalized(point)

        gradient_norm = length(gradient)
        tolerance = max(tol * error, ROUNDING_ERROR * target.eps) * point.gradient_scale
        if gradient_norm <= tolerance or error < target_error or _has_stalled(errors, stall):
            converged = True
            break

        uphill = None
        if error < NEARLY_EXACT and gradient_norm < newton_below:
            uphill = loss.newton_step(point, gradient)
            newton_below = NEWTON_SHRINK * gradient_norm
        if uphill is None:
            if precondition is None or _preconditioner_is_due(n_iter, loss.is_small):
                precondition = loss.preconditioner(point)
            uphill = memory.solve(gradient, precondition)
        point, step, new_gradient = _line_search(loss, point, value, gradient, -uphill)
        memory.remember(step, new_gradient - gradient)

    if n_iter > 1 or not converged:  # a start that needs no step keeps its float64 digits
        factors = factors.moved(point.factors.rows.astype(np.float64))
    return Optimum(factors, _relative_error(point, target), n_iter, converged)


def _relative_error(point: Evaluation, target: Target) -> float:
    return max(point.squared_error, 0) ** 0.5 / target.norm


def _preconditioner_is_due(n_iter: int, is_small: bool) -> bool:
    """Tell whether to compute the preconditioner again.

    That of a large problem costs O(k³), and changes less as the factors settle. So it is
    renewed ever less often, at iterations 1, 4, 9, 16 and so on.
    """
    if is_small:
        return n_iter % GAUSS_NEWTON_EVERY == 1
    return math.isqrt(n_iter) ** 2 == n_iter


def _has_stalled(errors: deque[float], stall: float) -> bool:
    if len(errors) <= STALL_WINDOW:
        return False
    # Errors that are equal only because both are lost in rounding are no stall.
    least_change = stall * errors[-1] ** 2 - _FLOAT64_EPS
    return abs(errors[0] ** 2 - errors[-1] ** 2) < least_change


def _line_search(
    loss: Loss, point: Evaluation, value: float, gradient: Array, step: Array
) -> tuple[Evaluation, Array, Array]:
    """Shorten the step until Armijo's condition holds.

    Returns the new point, the step that was taken, and the penalised gradient at its end.
    """
    rows = point.factors.rows
    resolution = ROUNDING_ERROR * loss.target.eps * loss.target.norm**2
    shortening = min(1, MAX_STEP * length(rows) / (length(step) or 1))
    for _ in range(MAX_BACKTRACKS):
        step = shortening * step
        trial = loss.at(point.factors.moved(rows + step))
        trial_value, trial_gradient = loss.penalized(trial)
        predicted_change = np.vdot(gradient, step)
        change = trial_value - value
        if abs(change) < resolution:
            # The values agree to rounding, so integrate the gradient by the trapezoidal rule.
            change = (predicted_change + np.vdot(trial_gradient, step)) / 2
        if change <= SUFFICIENT_DECREASE * predicted_change:
            break
        shortening = BACKTRACK
    return trial, step, trial_gradient
