"""Joint least squares: all factors move at once, by preconditioned L-BFGS.

With the factors as the rows of ``A``, their signs in ``S`` and ``C = A Aᵀ``, the loss
``‖T − Σ s a⊗…⊗a‖² / 2p`` at order p has the gradient ``S (C^(p−1) S A − T(A, …, A, ·))``,
with an entrywise power. That takes one product with the tensor.

SciPy's L-BFGS takes no preconditioner, works in float64 only, and stops where the loss
loses its digits, at a relative error near 1e-8; hence this one.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sksos._types import Array
from sksos.refine import Descent
from sksos.refine.curvature import Solve, gauss_newton_inverse, gauss_newton_step, gram_inverse
from sksos.refine.penalties import RIDGE, Penalty
from sksos.tensors.base import SymmetricTensor
from sksos.tensors.factors import Factors, dot_rows, power
from sksos.tensors.noise import noise_level

# Curvature pairs kept. More save few iterations and make each one slower.
HISTORY = 6
# The preconditioner costs O(k³), so it is renewed at these iterations only.
EARLY_REFRESHES, REFRESH_EVERY = (1, 4, 8, 13), 20
# Up to this many unknowns the whole Gauss–Newton matrix is cheap to invert, and often.
# Small problems need it most: they are the worst conditioned.
MAX_GAUSS_NEWTON, GAUSS_NEWTON_EVERY = 100, 3
# Below this error Gauss–Newton steps gain three digits each, if the fit can be exact.
# The next is taken only once the gradient has shrunk to this share.
NEARLY_EXACT, NEWTON_SHRINK = 2e-3, 0.5
# Longest step, as a share of the factors' norm: the loss is far from quadratic beyond.
MAX_STEP = 0.5
SUFFICIENT_DECREASE, BACKTRACK, MAX_BACKTRACKS = 1e-4, 0.3, 12
# Iterations over which a stall is judged.
STALL_WINDOW = 10
# Rounding error of the loss and of the gradient, in units of the tensor's eps.
ROUNDING = 16


@dataclass(frozen=True)
class _Point:
    factors: Factors
    square: float  # ‖T − factors‖², good to about eps · ‖T‖²
    gradient: Array
    pull: float  # ‖T(A, …, A, ·)‖, the scale of the gradient

    @property
    def distance(self) -> float:
        return max(self.square, 0) ** 0.5


def least_squares(
    tensor: SymmetricTensor,
    factors: Factors,
    *,
    max_iter: int,
    tol: float,
    penalty: Penalty = RIDGE,
    goal: float = 0.0,
    stall: float = 0.0,
    report: Callable[[float], None] = lambda error: None,
) -> Descent:
    """Minimise the distance from `tensor`, in the precision of its products.

    Converges when the relative gradient falls below `tol` times the relative error, so
    exact fits run on to rounding error. A search can stop sooner: at the relative error
    `goal`, or once ten iterations lower the squared error by less than the share `stall`.
    Without a goal, a nearly exact fit is finished by Gauss–Newton steps.
    """
    single = tensor.eps > np.finfo(np.float64).eps
    point = _evaluate(tensor, factors.moved(factors.rows.astype("f4" if single else "f8")))
    small = factors.rows.size <= MAX_GAUSS_NEWTON
    if len(factors) == 1:  # nothing to cancel or merge with, so a penalty only adds steps
        penalty = replace(penalty, strength=0.0)
    history: deque[tuple[Array, Array, float]] = deque(maxlen=HISTORY)
    errors: deque[float] = deque(maxlen=STALL_WINDOW + 1)
    n_iter, converged, solve = 0, False, None
    newton_below = 0.0 if goal else np.inf
    while n_iter < max_iter:
        n_iter += 1
        errors.append(point.distance / tensor.norm)
        report(errors[-1])
        noise = float(errors[-1] * noise_level(tensor) * tensor.dim**0.5)
        coefficient = penalty.coefficient(
            noise, tensor.norm / len(factors) ** 0.5, tensor.order
        )
        objective = partial(_penalized, penalty, coefficient)
        loss, gradient = objective(point)
        slope = float(np.linalg.norm(gradient))
        flat = slope <= max(tol * errors[-1], ROUNDING * tensor.eps) * point.pull
        if converged := bool(flat or errors[-1] < goal or _stalled(errors, stall)):
            break

        if not small and errors[-1] < NEARLY_EXACT and slope < newton_below:
            direction = -gauss_newton_step(point.factors, noise, gradient)
            newton_below = NEWTON_SHRINK * slope
        else:
            if solve is None or _refresh_is_due(n_iter, small):
                solve = (gauss_newton_inverse if small else gram_inverse)(point.factors, noise)
            direction = -_two_loop(gradient, history, solve)
        point, step, turn = _line_search(tensor, objective, point, loss, gradient, direction)
        if (curvature := float(np.vdot(step, turn))) > 0:
            history.append((step, turn, curvature))
        else:
            history.clear()

    if n_iter > 1 or not converged:  # a start that needs no step keeps all its digits
        factors = factors.moved(point.factors.rows.astype(np.float64))
    return Descent(factors, point.distance / tensor.norm, n_iter, converged)


def _refresh_is_due(n_iter: int, small: bool) -> bool:
    if small:
        return n_iter % GAUSS_NEWTON_EVERY == 1
    return n_iter in EARLY_REFRESHES or n_iter % REFRESH_EVERY == 0


def _stalled(errors: deque[float], stall: float) -> bool:
    # Errors that are equal only because both are lost in rounding are no stall.
    threshold = stall * errors[-1] ** 2 - float(np.finfo(np.float64).eps)
    return len(errors) > STALL_WINDOW and abs(errors[0] ** 2 - errors[-1] ** 2) < threshold


def _line_search(
    tensor: SymmetricTensor,
    objective: Callable[[_Point], tuple[float, Array]],
    point: _Point,
    loss: float,
    gradient: Array,
    step: Array,
) -> tuple[_Point, Array, Array]:
    """Shorten the step until it descends; return its end, itself, and the gradient's change."""
    length = min(1, MAX_STEP * np.linalg.norm(point.factors.rows) / np.linalg.norm(step))
    for _ in range(MAX_BACKTRACKS):
        step = length * step
        trial = _evaluate(tensor, point.factors.moved(point.factors.rows + step))
        trial_loss, trial_gradient = objective(trial)
        slope, change = np.vdot(gradient, step), trial_loss - loss
        if abs(change) < ROUNDING * tensor.eps * tensor.norm**2:
            # The losses agree to rounding; the gradients still tell them apart.
            change = (slope + np.vdot(trial_gradient, step)) / 2
        if change <= SUFFICIENT_DECREASE * slope:
            break
        length = BACKTRACK
    return trial, step, trial_gradient - gradient


def _evaluate(tensor: SymmetricTensor, factors: Factors) -> _Point:
    rows, signed = factors.rows, factors.signed
    # The copy turns NumPy's SYRK into a GEMM, which is faster at these sizes.
    gram = power(rows @ rows.T.copy(), tensor.order - 1)
    data = signed(tensor.apply(rows).astype(rows.dtype, copy=False))
    gradient = signed(gram @ signed(rows)) - data
    change = dot_rows(gradient - data, rows).sum(dtype=np.float64)
    square = float(tensor.norm**2 + change)
    return _Point(factors, square, gradient, float(np.linalg.norm(data)))


def _penalized(penalty: Penalty, coefficient: float, point: _Point) -> tuple[float, Array]:
    term, gradient = penalty.evaluate(point.factors, coefficient)
    return point.square / (2 * point.factors.order) + term, point.gradient + gradient


def _two_loop(
    gradient: Array, history: deque[tuple[Array, Array, float]], solve: Solve
) -> Array:
    """Multiply by the L-BFGS inverse Hessian."""
    direction, shares = gradient.copy(), []
    for step, turn, curvature in reversed(history):
        shares.append(float(np.vdot(step, direction)) / curvature)
        direction -= shares[-1] * turn
    direction = solve(direction)
    if history:
        _, turn, curvature = history[-1]
        direction *= curvature / float(np.vdot(turn, solve(turn)))
    for step, turn, curvature in history:
        direction += (shares.pop() - float(np.vdot(turn, direction)) / curvature) * step
    return direction
