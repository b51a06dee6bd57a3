"""Newton's method for one summit of ``|T(v, …, v)|`` on the unit sphere."""

import numpy as np

from sksos._types import Array
from sksos.tensors.base import SymmetricTensor
from sksos.tensors.factors import is_definite

# Convergence is quadratic, so a step this short leaves about its square.
LAST_STEP = 1e-4
# The quadratic model is not trusted further; a power step is taken instead.
MAX_STEP = 0.5


def newton_ascent(tensor: SymmetricTensor, vector: Array, n_steps: int) -> tuple[float, Array]:
    """Climb from a unit vector for as long as steps ascend; return the value and the end.

    With ``M = T(v, …, v, ·, ·)`` and ``λ = vᵀMv``, a step solves ``(λ − (p − 1) M) δ = Mv``
    across ``v``, at order p. It takes one pass, like a power step, and a third as many.
    """
    best, height = vector, 0.0
    for _ in range(n_steps):
        matrix = tensor.contract(vector)
        value = float(vector @ matrix @ vector)
        if abs(value) <= abs(height):
            break
        best, height = vector, value

        matrix = matrix / value
        gradient = matrix @ vector - vector
        cross = np.outer(gradient + vector / 2, vector)
        hessian = np.eye(len(vector)) - (tensor.order - 1) * (matrix - cross - cross.T)
        step = np.linalg.solve(hessian, gradient) if is_definite(hessian) else gradient
        if np.linalg.norm(step) > MAX_STEP:
            step = gradient
        vector = (vector + step) / np.linalg.norm(vector + step)
        if np.linalg.norm(step) < LAST_STEP:
            return height, vector
    return height, best
