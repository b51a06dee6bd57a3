"""Split a fitted component that has taken the place of two similar ones.

Two similar components can be fitted by one between them. What that leaves is no rank-one term,
so a search for the residual's maxima misses it. At order p, replacing ``w a⊗…⊗a`` by halves
along ``a ± ε u`` adds, to second order, ``C(p, 2) w ε²`` times the symmetrised
``a⊗…⊗a⊗u⊗u``. For the residual ``R``, the best ``u`` is therefore the top eigenvector of the
matrix ``R(a, …, a, ·, ·)``. With its eigenvalue λ, the squared error falls by ``C(p, 2) λ²``
at ``w ε² = λ``.

Under noise of level σ that matrix is a Wigner matrix, and the edge of the semicircle law
gives a fall of about ``2 d σ²``. A split must gain more than that to be worth a descent.

References
----------
Wu, Wang and Liu, "Splitting steepest descent for growing neural architectures", NeurIPS 2019.
"""

import math

import numpy as np

from sksos._types import Array
from sksos.arrays.vectors import unit_rows
from sksos.tensors.factors import Factors
from sksos.tensors.symmetric import SymmetricTensor
from sksos.tensors.weighted import WeightedTensor


def split_component(tensor: SymmetricTensor, factors: Factors) -> Factors | None:
    """Make the split that lowers the error most; return None if noise would gain as much."""
    residual, weights, units = tensor.minus(factors), factors.weights, factors.components
    splits = [
        _best_split(sign * residual.contract(unit), _slice_weights(tensor, unit), unit)
        for sign, unit in zip(factors.signs, units, strict=True)
    ]
    index = int(np.argmax([gain for gain, _, _ in splits]))
    gain, coefficient, direction = splits[index]

    squared_error = (tensor.error(factors) * tensor.norm) ** 2
    variance = squared_error / tensor.degrees_of_freedom(len(factors))
    if math.comb(tensor.order, 2) * gain <= 2 * tensor.dim * variance:
        return None
    size = max(abs(weights[index]), coefficient)  # so that ε ≤ 1
    step = np.sqrt(coefficient / size) * direction
    halves = np.array([units[index] + step, units[index] - step])
    others = factors[np.arange(len(units)) != index]
    return others + Factors.of(np.full(2, weights[index] / 2), halves, tensor.order)


def _slice_weights(tensor: SymmetricTensor, unit: Array) -> Array:
    """Return the weights (d, d) that the entries of ``R(a, …, a, ·, ·)`` have in the loss."""
    if isinstance(tensor, WeightedTensor):
        return tensor.slice_weights(unit)
    return np.ones((tensor.dim, tensor.dim))


def _best_split(matrix: Array, weights: Array, unit: Array) -> tuple[float, float, Array]:
    """Return ``λ²``, ``w ε²`` and ``u``, or their counterparts under weighted least squares.

    The matrix is first scaled on both sides, so that its noise has about one variance.
    """
    tiny, roots = np.finfo(float).tiny, np.sqrt(weights.sum(axis=1))
    scales = np.divide(1, roots, out=np.zeros(len(roots)), where=roots > 0)
    direction = scales * np.linalg.eigh(scales[:, None] * matrix * scales)[1][:, -1]
    (direction,) = unit_rows((direction - (unit @ direction) * unit)[None])
    value = max(float(direction @ matrix @ direction), 0.0)
    coefficient = value / max(float(direction**2 @ weights @ direction**2), tiny)
    return coefficient * value, coefficient, direction
