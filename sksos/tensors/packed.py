"""A symmetric tensor in memory, stored by pairs of indices for fast products.

The stored matrix has shape (n_pairs, d) at order 3 and (n_pairs, n_pairs) at order 4, with
``n_pairs`` about d²/2. That is a half or a quarter of the entries. Its columns are called the
*tail*: they stand for the last index, or for the last pair.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sksos._types import Array
from sksos.arrays.blocks import BLOCK_BYTES, row_slices
from sksos.arrays.memory import require_memory
from sksos.tensors.factors import Factors
from sksos.tensors.pairs import Pairs, pairs_of
from sksos.tensors.symmetric import SymmetricTensor


class PackedTensor(SymmetricTensor):
    """A tensor stored as a matrix with one row for each pair ``i ≤ j`` of indices.

    A row is the fibre ``T[i, j, :]`` at order 3, and ``T[i, j, k, l]`` for ``k ≤ l`` at
    order 4. A batch of products is then one GEMM.
    """

    in_memory = True

    def __init__(
        self, fibres: Array, dim: int, order: int, scale: float = 1.0, overwrite: bool = False
    ) -> None:
        """Store the matrix `fibres`. With `overwrite` it is taken over, and not copied."""
        self.dim, self.order, self.scale = dim, order, scale
        self.eps = float(np.finfo(fibres.dtype).eps)
        self.pairs = pairs_of(dim)
        self._counts = self.pairs.counts.astype(fibres.dtype)
        # Each row times the number of ordered pairs that it stands for, as products need it.
        self._weighted = fibres if overwrite else fibres.copy(order="K")
        self._weighted *= self._counts[:, None]

    @classmethod
    def of(cls, entries: Array, scale: float = 1.0) -> "PackedTensor":
        """Pack an array that is symmetric already."""
        pairs = pairs_of(len(entries))
        fibres = entries[pairs.first, pairs.second]
        if entries.ndim == 4:
            fibres = fibres[:, pairs.first, pairs.second]
        return cls(fibres, len(entries), entries.ndim, scale)

    @cached_property
    def norm(self) -> float:
        counts = self._tail_counts.astype(self._weighted.dtype)
        squares = np.einsum("ij,ij,j->i", self._weighted, self._weighted, counts)
        return float(np.sqrt(squares @ (1 / self.pairs.counts)))

    @property
    def fibres(self) -> Array:
        """A copy of the stored matrix."""
        return self._weighted / self._counts[:, None]

    def inner(self, fibres: Array) -> float:
        """Return the inner product with the tensor whose stored matrix is `fibres`."""
        by_column = np.einsum("ij,ij->j", self._weighted, fibres)
        return float(by_column @ self._tail_counts)

    def apply(self, vectors: Array) -> Array:
        dim, dtype = self.dim, self._weighted.dtype
        columns = np.ascontiguousarray(vectors.T, dtype=dtype)
        if self.order == 4:
            matrices = self._weighted.T @ self.pairs.products(columns)
            return self.pairs.multiply(matrices, columns).T
        result = np.zeros((len(vectors), dim), dtype)
        for rows, products in self.pairs.product_blocks(columns, _n_offsets(columns)):
            result += products.T @ self._weighted[rows]
        return result

    def contract(self, vector: Array) -> Array:
        tail = tails(self.pairs, vector[:, None], self.order)[:, 0] * self._tail_counts
        entries = self._weighted @ tail.astype(self._weighted.dtype) / self._counts
        return entries.astype(np.float64)[self.pairs.index]

    def traces(self) -> Array:
        # The first `dim` rows are those of the pairs (i, i).
        return self._unpack_tail(self._weighted[: self.dim].sum(axis=0, dtype=np.float64))

    @property
    def materialized(self) -> "PackedTensor":
        return self

    def to_array(self) -> Array:
        return self._unpack_tail(self.fibres.astype(np.float64, copy=False))[self.pairs.index]

    def as_float32(self) -> "PackedTensor":
        return self._float32

    def minus(self, factors: Factors) -> "PackedTensor":
        """Return the entries of the difference."""
        fibres = np.vstack([block for _, block in self._residual_fibres(factors)])
        return PackedTensor(fibres, self.dim, self.order, overwrite=True)

    def mapped(self, matrix: Array) -> "PackedTensor":
        """Return the tensor whose factors are ``a @ matrix``."""
        return PackedTensor.of(map_axes(self.to_array(), matrix))

    def restricted(self, basis: Array) -> "PackedTensor":
        if self.order == 4:
            return self.mapped(basis.T)
        # Shrinking the last axis first avoids unpacking the whole tensor.
        slices = (self._weighted @ basis.T / self._counts[:, None])[self.pairs.index]
        return PackedTensor.of(basis @ slices.transpose(2, 0, 1) @ basis.T)

    @cached_property
    def rough_gram(self) -> Array | None:
        if self.order == 4:
            return None
        gram = np.zeros((self.dim, self.dim))
        scales = (self._counts[:, None] ** -0.5).astype(np.float32)
        for rows in row_slices(self._weighted):
            block = self._weighted[rows].astype(np.float32)
            block *= scales[rows]
            gram += block.T @ block
        return gram

    def gram(self) -> Array:
        return self._gram

    @cached_property
    def _gram(self) -> Array:
        if self.order == 3:
            flat = self.flattening()
            return flat.T @ flat
        rows = (self._weighted / np.sqrt(self._counts)[:, None]).T.copy()
        gram = np.zeros((self.dim, self.dim))
        for positions in self.pairs.index:
            fibres = rows[positions]
            gram += fibres @ fibres.T
        return gram

    def distinct_sum(self) -> float:
        """Return the sum of the entries, counting each once for all its symmetric positions."""
        pairs = self.pairs
        tail = [pairs.first, pairs.second] if self.order == 4 else [np.arange(self.dim)]
        indices = [pairs.first[:, None], pairs.second[:, None], *tail]
        # A position is among its own order! transposes this many times: the product, over its
        # indices, of how often each has occurred so far.
        repeats = np.ones(self._weighted.shape, np.int8)
        for axis, index in enumerate(indices):
            occurrences = np.ones_like(repeats)
            for earlier in indices[:axis]:
                occurrences[np.broadcast_to(earlier == index, repeats.shape)] += 1
            repeats *= occurrences
        total = (self._weighted * repeats).sum(axis=0, dtype=np.float64) @ self._tail_counts
        return float(total) / math.factorial(self.order)

    def flattening(self) -> Array:
        """Return the stored matrix, weighted so that it has the tensor's norm."""
        return self._weighted / np.sqrt(self._counts)[:, None] * np.sqrt(self._tail_counts)

    @cached_property
    def _float32(self) -> "PackedTensor":
        fibres = self._weighted.astype(np.float32)
        fibres /= self._counts[:, None]
        single = PackedTensor(fibres, self.dim, self.order, overwrite=True)
        single.norm = self.norm
        return single

    @property
    def _tail_counts(self) -> Array:
        return self._counts if self.order == 4 else np.ones(self.dim)

    def _unpack_tail(self, fibres: Array) -> Array:
        return fibres[..., self.pairs.index] if self.order == 4 else fibres

    def _residual_fibres(self, factors: Factors) -> Iterator[tuple[slice, Array]]:
        """Yield the fibres of the difference in blocks, each with the range of its rows."""
        columns = np.ascontiguousarray(factors.rows.T)
        signed = (tails(self.pairs, columns, self.order) * factors.signs).T
        n_offsets = min(_n_offsets(columns), _n_offsets(self._weighted[: self.dim]))
        for rows, products in self.pairs.product_blocks(columns, n_offsets):
            yield rows, self._weighted[rows] / self._counts[rows, None] - products @ signed

    def _distance(self, factors: Factors) -> float:
        square = sum(
            self._counts[rows] @ np.square(block, out=block) @ self._tail_counts
            for rows, block in self._residual_fibres(factors)
        )
        return float(np.sqrt(square))


def _n_offsets(one_offset: Array) -> int:
    """Return how many arrays of this size to handle at once, so that they stay in the cache."""
    return max(BLOCK_BYTES // 4 // max(one_offset.nbytes, 1), 1)


def map_axes(entries: Array, matrix: Array) -> Array:
    """Multiply every axis of an array by the matrix."""
    shape = (matrix.shape[1],) * entries.ndim
    for _ in shape:  # each product moves the first axis to the end
        entries = entries.reshape(len(matrix), -1).T @ matrix
    return entries.reshape(shape)


def tails(pairs: Pairs, columns: Array, order: int) -> Array:
    """Return each column as the stored matrix's columns index it: itself, or its pairs."""
    return pairs.products(columns) if order == 4 else columns


def n_packed_entries(dim: int, order: int) -> int:
    """Return the size of the stored matrix."""
    n_pairs = (dim // 2 + 1) * dim
    return n_pairs * (n_pairs if order == 4 else dim)


def require_room_to_form(dim: int, order: int, copies: float) -> None:
    """Refuse to form a tensor if this many packed copies of it do not fit."""
    require_memory(
        copies * n_packed_entries(dim, order),
        f"Forming a tensor of order {order} on {dim:,} features",
        "Reduce the features with PCA, or fit samples with refine=True and a given rank.",
    )
