"""Approximate inverse Hessians of the least-squares loss, as preconditioners.

With ``C = A Aᵀ``, the Gauss–Newton matrix maps a step ``P`` to
``(C ∘ C) P + 2 (C ∘ A Pᵀ) A``.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from sksos._types import Array
from sksos.tensors.base import dot_rows, unit_rows

Solve: TypeAlias = Callable[[Array], Array]

# Keeps the inverse of C ∘ C bounded when two factors are nearly parallel.
DAMPING = 0.1
# The second term makes the loss three times as stiff along a factor as across it. This
# share is taken off before the solve and again after it.
RADIAL_SHRINK = 1 - 3**-0.5
# Least damping of the full matrix, which is singular when factors are spare.
MIN_DAMPING = 1e-10
# Conjugate gradients stop at this relative residual, which float32 reaches with ease.
CG_TOL, MAX_CG_STEPS = 1e-3, 200


def gram_inverse(factors: Array, noise: float) -> Solve:
    """Invert the first term and the diagonal of the second, in O(k³).

    `noise` is the weight of the best rank-one fit to the residual, roughly.
    """
    units, scale = unit_rows(factors), _scale(factors, noise)
    gram = (units @ units.T) ** 2
    gram.flat[:: len(gram) + 1] += DAMPING
    inverse = np.linalg.inv(gram) * scale * scale[:, None]

    def shrink(rows: Array) -> Array:
        return rows - (RADIAL_SHRINK * dot_rows(rows, units))[:, None] * units

    return lambda gradient: shrink(inverse @ shrink(gradient))


def gauss_newton_inverse(factors: Array, noise: float) -> Solve:
    """Invert the whole matrix, damped as by Levenberg and Marquardt, in O(k³d³)."""
    count, dim = factors.shape
    wide = factors.astype(np.float64)
    gram = wide @ wide.T
    matrix = 2 * np.einsum("ij,jp,iq->ipjq", gram, wide, wide)
    matrix[:, np.arange(dim), :, np.arange(dim)] += gram**2
    matrix = matrix.reshape(count * dim, count * dim)
    lengths = np.sqrt(gram.diagonal())
    damping = noise * (lengths + noise ** (1 / 3)) + MIN_DAMPING * lengths.max() ** 4
    matrix.flat[:: len(matrix) + 1] += np.repeat(damping, dim)
    inverse = np.linalg.inv(matrix)
    return lambda rows: (inverse @ rows.ravel()).reshape(rows.shape).astype(rows.dtype)


def gauss_newton_step(factors: Array, noise: float, gradient: Array) -> Array:
    """Solve with the whole matrix, by conjugate gradients in float32.

    Each of their steps costs O(k²d) and, unlike one of L-BFGS, does not read the tensor.
    """
    length, size = np.linalg.norm(factors), np.linalg.norm(gradient)
    rows = (factors / length).astype(np.float32)
    gram, columns = rows @ rows.T, 2 * rows.T.copy()
    squares = gram * gram

    def operator(func: Solve) -> LinearOperator:
        shape = (rows.size, rows.size)
        return LinearOperator(shape, lambda v: func(v.reshape(rows.shape)), dtype=rows.dtype)

    matrix = operator(lambda step: squares @ step + (gram * (step @ columns)).T @ rows)
    guide = operator(gram_inverse(rows, float(noise / length**3)))
    target = (gradient.ravel() / size).astype(np.float32)
    step, _ = cg(matrix, target, rtol=CG_TOL, maxiter=MAX_CG_STEPS, M=guide)
    return step.reshape(rows.shape).astype(factors.dtype) * (size / length**4)


def _scale(factors: Array, noise: float) -> Array:
    # A factor weaker than the residual takes its curvature from the residual.
    squares = dot_rows(factors, factors)
    return 1 / np.hypot(squares, noise ** (2 / 3) + 1e-6 * squares.max())
