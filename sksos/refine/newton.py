"""Newton's method for one summit of ``T(v, v, v)`` on the unit sphere."""

import numpy as np

from sksos._types import Array
from sksos.tensors.base import SymmetricTensor

# Convergence is quadratic, so a step this short leaves about its square.
LAST_STEP = 1e-4
# The quadratic model is not trusted further; a power step is taken instead.
MAX_STEP = 0.5


def newton_ascent(tensor: SymmetricTensor, vector: Array, n_steps: int) -> tuple[Array, float]:
    """Climb from a unit vector for as long as steps ascend; return the end and its value.

    With ``M = T(v, ·, ·)`` and ``λ = vᵀMv``, a step solves ``(λ − 2M) δ = Mv`` across
    ``v``. It takes one pass, like a power step, and a third as many are needed.
    """
    best, height = vector, 0.0
    for _ in range(n_steps):
        matrix = tensor.contract(vector)
        image = matrix @ vector
        value = float(image @ vector)
        if abs(value) <= height:
            break
        if value < 0:
            vector, matrix, value = -vector, -matrix, -value
        best, height = vector, value

        gradient = image - value * vector
        cross = np.outer(gradient + value / 2 * vector, vector)
        hessian = value * np.eye(len(vector)) - 2 * (matrix - cross - cross.T)
        step = _solve_if_definite(hessian, gradient)
        if step is None or np.linalg.norm(step) > MAX_STEP:
            step = gradient / value
        vector = (vector + step) / np.linalg.norm(vector + step)
        if np.linalg.norm(step) < LAST_STEP:
            return vector, height
    return best, height


def _solve_if_definite(matrix: Array, vector: Array) -> Array | None:
    try:
        np.linalg.cholesky(matrix)
        return np.linalg.solve(matrix, vector)
    except np.linalg.LinAlgError:
        return None
