"""How well a fitted model describes data that it may not have seen."""

import numpy as np

from sksos._types import Array, Data
from sksos.arrays.blocks import reduce_blocks, require_finite
from sksos.tensors.base import SymmetricTensor

# Log-likelihood of the best Laplace less the best Gaussian, if both have unit scale.
LAPLACE_OFFSET = np.log(2 * np.pi * np.e) / 2 - np.log(2 * np.e)


def sparsity_score(X: Data, center: Array, filters: Array, offsets: Array) -> float:
    """Sum, over the codes, the mean log-likelihood ratio of Laplace to Gaussian."""

    def sums(_: slice, block: Array) -> Array:
        require_finite(block)
        codes = np.abs((block - center) @ filters.T + offsets)
        return np.array([codes.sum(axis=0), (codes**2).sum(axis=0)])

    absolute, square = reduce_blocks(sums, X) / X.shape[0]
    live = square > 0
    return float((np.log(np.sqrt(square[live]) / absolute[live]) + LAPLACE_OFFSET).sum())


def explained_share(tensor: SymmetricTensor, factors: Array) -> float:
    """Return ``1 − ‖T − Σ a⊗a⊗a‖² / ‖T‖²``, or 0 if there is nothing to explain."""
    if tensor.norm == 0:
        return 0.0
    return float(1 - (tensor.distance(factors / np.cbrt(tensor.scale)) / tensor.norm) ** 2)
