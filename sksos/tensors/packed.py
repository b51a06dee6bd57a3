"""A symmetric tensor in memory, stored for fast products."""

from functools import cached_property

import numpy as np

from sksos._types import Array
from sksos.arrays.blocks import BLOCK_BYTES
from sksos.tensors.base import SymmetricTensor


class PackedTensor(SymmetricTensor):
    """A tensor stored as its fibres ``T[i, j, :]`` for ``i ≤ j``: half of its entries.

    The pairs are ordered by their cyclic offset ``j − i``. That makes the products
    ``v[i] v[j]`` of a whole batch one multiplication of two strided views, with no
    gather, and a batch of ``T(v, v, ·)`` one GEMM on them.
    """

    def __init__(self, fibres: Array, scale: float = 1.0) -> None:
        self.dim, self.scale = fibres.shape[1], scale
        self.eps = float(np.finfo(fibres.dtype).eps)
        self._counts = pair_counts(self.dim).astype(fibres.dtype)
        self._weighted = fibres * self._counts[:, None]
        self.norm = float(np.sqrt(np.vdot(self._weighted, fibres)))

    def apply(self, vectors: Array) -> Array:
        dim, dtype = self.dim, self._weighted.dtype
        columns = np.ascontiguousarray(vectors.T, dtype=dtype)
        offsets = max(BLOCK_BYTES // 4 // max(columns.nbytes, 1), 1)
        result = np.zeros((len(vectors), dim), dtype)
        for first in range(0, dim // 2 + 1, offsets):
            products = pair_products(columns, slice(first, first + offsets))
            result += products.T @ self._weighted[first * dim : (first + offsets) * dim]
        return result

    def contract(self, vector: Array) -> Array:
        return self._unpack(self._weighted @ vector.astype(self._weighted.dtype))

    def traces(self) -> Array:
        return self._weighted[: self.dim].sum(axis=0, dtype=np.float64)

    def to_array(self) -> Array:
        return self._unpack(self._weighted)

    def coarse(self) -> SymmetricTensor:
        return self._single

    @cached_property
    def _single(self) -> SymmetricTensor:
        fibres = self._weighted.astype(np.float32)
        fibres /= self._counts[:, None]
        return PackedTensor(fibres)

    def _unpack(self, weighted: Array) -> Array:
        first, second = pair_indices(self.dim)
        full = np.empty((self.dim, self.dim, *weighted.shape[1:]))
        full[first, second] = full[second, first] = (weighted.T / self._counts).T
        return full

    def _small_distance(self, factors: Array) -> float:
        columns = np.ascontiguousarray(factors.T)
        square = 0.0
        for offset in range(self.dim // 2 + 1):
            rows = slice(offset * self.dim, (offset + 1) * self.dim)
            count = self._counts[rows.start]
            model = pair_products(columns, slice(offset, offset + 1)) @ factors
            gap = self._weighted[rows] / count - model
            square += count * np.vdot(gap, gap)
        return float(np.sqrt(square))


def pair_indices(dim: int) -> tuple[Array, Array]:
    """Return the pairs ``(i, j)`` that `PackedTensor` stores, in its order."""
    offset, first = np.divmod(np.arange((dim // 2 + 1) * dim), dim)
    return first, (first + offset) % dim


def pair_counts(dim: int) -> Array:
    """Return how many of the ``dim²`` ordered pairs each stored pair stands for."""
    offset = np.repeat(np.arange(dim // 2 + 1), dim)
    return np.where(2 * offset % dim == 0, 1.0, 2.0)


def pair_products(columns: Array, offsets: slice = slice(None)) -> Array:
    """Return ``columns[i] * columns[j]`` for the stored pairs with the given offsets."""
    dim, count = columns.shape
    wrapped = np.concatenate([columns, columns[: dim // 2]])
    shape, strides = (dim // 2 + 1, dim, count), (wrapped.strides[0], *wrapped.strides)
    shifted = np.ndarray(shape, wrapped.dtype, wrapped, strides=strides)[offsets]
    return (shifted * columns).reshape(len(shifted) * dim, count)
