"""The symmetric part of a cubic array, read in place one slab of slices at a time."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from sksos._types import Array, Data
from sksos.linalg.blocks import float_type, is_lazy, reduce_blocks
from sksos.linalg.columns import column_peaks
from sksos.linalg.packed import PackedTensor, pair_indices
from sksos.linalg.tensors import SymmetricTensor, compose, unit_rows

# Reading all six transposes costs as much as twenty passes. Above this dimension the
# norm of the asymmetric part is therefore estimated from a few slices.
EXACT_NORM_DIM = 128
SAMPLED_SLICES = 2
# A packed copy, with its float32 twin, takes 200 MB at this dimension.
MAX_PACKED_DIM = 320


class SlabTensor(SymmetricTensor):
    """The mean of the six transposes of an array, divided by the array's norm.

    Each product is a mean of three contractions of the array, which is not copied.
    Construction takes three passes, of which two touch only a few entries.
    """

    def __init__(self, X: Data) -> None:
        # A transpose has the same symmetric part, and may be the faster one to read.
        fortran = isinstance(X, np.ndarray) and X.flags.f_contiguous
        self.X = X.T if fortran else X
        self.dim = len(X)
        self._dtype = float_type(X)
        self.eps = float(np.finfo(self._dtype).eps)
        self._unit = 1.0

        traces, matrix, square = self._survey()
        limits = np.finfo(self._dtype)
        if not float(limits.tiny) ** 0.8 < square < float(limits.max) ** 0.8:
            self._unit = float(column_peaks(X).max()) or 1.0
            self._dtype = np.dtype(np.float64)
            traces, matrix, square = self._survey()
        self._divisor = np.sqrt(square) or 1.0
        self.scale = self._unit * self._divisor
        self._traces = traces / self._divisor
        self._partial_trace = matrix / self._divisor * np.linalg.norm(self._traces)

        #: Share of the array's squared norm that lies outside its symmetric part.
        self.asymmetry, self.norm = self._measure_symmetry() if square else (0.0, 0.0)

    def apply(self, vectors: Array) -> Array:
        return self._sum(_apply, vectors, width=self.dim * len(vectors)) / self._divisor

    def values(self, vectors: Array) -> Array:
        return (
            self._sum(_values, vectors, width=self.dim * len(vectors)) / self._divisor
        )

    def contract(self, vector: Array) -> Array:
        return _symmetric(self._sum(_contract, vector)) / self._divisor

    def traces(self) -> Array:
        return self._traces

    def partial_trace(self) -> Array:
        return self._partial_trace

    def to_array(self) -> Array:
        return self._packed.to_array()

    def packed(self) -> SymmetricTensor:
        return self if is_lazy(self.X) or self.dim > MAX_PACKED_DIM else self._packed

    @cached_property
    def _packed(self) -> PackedTensor:
        first, second = pair_indices(self.dim)
        fibres = np.empty((len(first), self.dim))
        X, scale = np.asarray(self.X), self.scale

        def store(rows: slice, *slabs: Array) -> int:
            fibres[:, rows] = _symmetrize(scale, *slabs)[:, first, second].T
            return 0

        reduce_blocks(store, *_rotations(X))
        return PackedTensor(fibres, scale)

    def _small_distance(self, factors: Array) -> float:
        scale = self.scale

        def square(rows: slice, slab: Array) -> float:
            gap = slab / scale - compose(factors, rows)
            return float(np.vdot(gap, gap))

        return float(np.sqrt(max(reduce_blocks(square, self.X) - self.asymmetry, 0)))

    def _sum(self, func: Callable[..., Any], vectors: Array, width: int = 0) -> Any:
        visit = partial(_visit, func, self._unit, vectors.astype(self._dtype))
        total = reduce_blocks(visit, self.X, dtype=self._dtype, width=width)
        return total if isinstance(total, tuple) else total.astype(np.float64)

    def _survey(self) -> tuple[Array, Array, float]:
        """Return the traces, the contraction with their direction, and ``‖X‖²``."""
        traces = self._sum(_traces, np.empty(0))
        with np.errstate(over="ignore", invalid="ignore"):
            matrix, square = self._sum(_contract_and_square, unit_rows(traces[None])[0])
            return traces, _symmetric(matrix.astype(np.float64)), float(square)

    def _measure_symmetry(self) -> tuple[float, float]:
        count = self.dim if self.dim <= EXACT_NORM_DIM else SAMPLED_SLICES
        scale = self.scale

        def squares(_: slice, *slabs: Array) -> Array:
            symmetric = _symmetrize(scale, *slabs)
            rest = slabs[0] / scale - symmetric
            return np.array([np.vdot(symmetric, symmetric), np.vdot(rest, rest)])

        sample = [rotation[:count] for rotation in _rotations(self.X)]
        symmetric, rest = reduce_blocks(squares, *sample, width=4 * self.dim**2)
        if count < self.dim:
            rest = min(rest * self.dim / count, 1 - symmetric)
            symmetric = 1 - rest
        return rest, np.sqrt(symmetric) if symmetric > self.eps**2 else 0.0


def slice_forms(slab: Array, vectors: Array) -> Array:
    """Return ``vᵀ A v`` for each slice ``A`` (rows) and each vector ``v`` (columns)."""
    dim = slab.shape[-1]
    images = (slab.reshape(-1, dim) @ vectors.T).reshape(-1, dim, len(vectors))
    return np.einsum("ijr,rj->ir", images, vectors)


def _rotations(X: Data) -> tuple[Data, Data, Data]:
    return X, X.transpose(1, 2, 0), X.transpose(2, 0, 1)


def _symmetrize(scale: float, *slabs: Array) -> Array:
    cyclic = slabs[0] / scale
    for slab in slabs[1:]:
        cyclic += slab / scale
    return (cyclic + cyclic.transpose(0, 2, 1)) / 6


def _symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2


def _visit(
    func: Callable[..., Any], unit: float, vectors: Array, rows: slice, slab: Array
) -> Any:
    return func(rows, slab if unit == 1 else slab / unit, vectors)


def _traces(rows: slice, slab: Array, _: Array) -> Array:
    own = np.arange(len(slab))
    total = slab[own, own + rows.start].sum(axis=0, dtype=np.float64)
    total += slab[own, :, own + rows.start].sum(axis=0)
    total[rows] += np.einsum("ijj->i", slab)
    return total / 3


def _contract(rows: slice, slab: Array, vector: Array) -> Array:
    """Return the slab's share of ``T(vector, ·, ·)``, up to a transpose of each term."""
    dim, third = len(vector), vector / 3
    last = (slab.reshape(-1, dim) @ third).reshape(-1, dim)
    total = np.dot(third[rows], slab.reshape(len(slab), -1)).reshape(dim, dim)
    total[rows] += last + third @ slab
    return total


def _contract_and_square(
    rows: slice, slab: Array, vector: Array
) -> tuple[Array, float]:
    return _contract(rows, slab, vector), float(np.vdot(slab, slab))


def _apply(rows: slice, slab: Array, vectors: Array) -> Array:
    count, dim = vectors.shape
    last = (slab.reshape(-1, dim) @ vectors.T).reshape(-1, dim, count)
    pairs = (vectors[:, rows, None] * vectors[:, None, :]).reshape(count, -1)
    total = pairs @ slab.reshape(-1, dim)
    total += np.einsum("ijr,ri->rj", last, vectors[:, rows])
    total[:, rows] += np.einsum("ijr,rj->ri", last, vectors)
    return total / 3


def _values(rows: slice, slab: Array, vectors: Array) -> Array:
    return np.einsum("ir,ri->r", slice_forms(slab, vectors), vectors[:, rows])
