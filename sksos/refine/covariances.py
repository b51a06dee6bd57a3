"""Directions whose squares ``a aᵀ`` span a set of symmetric matrices."""

import numpy as np
from scipy.optimize import minimize

from sksos._types import Array
from sksos.tensors.factors import unit_rows

# The loss is a share of the whole, and the matrices are noisy, so few digits will do.
TOL, MAX_ITER = 1e-10, 300


def span_matrices(matrices: Array, start: Array) -> Array:
    """Move unit rows so that ``Σ s a aᵀ``, with its own weights, comes nearest each matrix."""
    count, dim = start.shape
    flat = matrices.reshape(len(matrices), -1)
    flat = flat / (np.linalg.norm(flat) or 1)

    def loss(point: Array) -> tuple[float, Array]:
        rows = point.reshape(count, dim)
        squares = (rows[:, :, None] * rows[:, None]).reshape(count, -1)
        weights = flat @ squares.T @ np.linalg.pinv((rows @ rows.T) ** 2, hermitian=True)
        residual = flat - weights @ squares
        pulls = (weights.T @ residual).reshape(count, dim, dim)
        return np.vdot(residual, residual), -4 * (pulls @ rows[:, :, None]).ravel()

    options = {"ftol": TOL, "gtol": TOL, "maxiter": MAX_ITER}
    end = minimize(loss, start.ravel(), jac=True, method="L-BFGS-B", options=options)
    return unit_rows(end.x.reshape(count, dim))
