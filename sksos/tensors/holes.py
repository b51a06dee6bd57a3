"""A symmetric tensor of which only some entries are known."""

from functools import cached_property

import numpy as np

from sksos._types import Array
from sksos.tensors.base import SymmetricTensor
from sksos.tensors.factors import Factors
from sksos.tensors.packed import PackedTensor, tails


class HoledTensor(SymmetricTensor):
    """The observed entries of a tensor. `known` is 1 where one is observed, and else 0.

    Products see the tensor with zeros in its holes, divided by the share observed, which is
    unbiased if the holes are random. Distances are over the observed entries, scaled alike.
    """

    def __init__(self, filled: PackedTensor, known: PackedTensor) -> None:
        self.dim, self.order, self.scale = filled.dim, filled.order, filled.scale
        self.eps, self.known = filled.eps, known
        self.share = known.norm**2 / self.dim**self.order
        self._filled, self._fibres, self._mask = filled, filled.fibres, known.fibres

    @cached_property
    def n_entries(self) -> int:
        return round(self.known.distinct_sum())

    @cached_property
    def formed(self) -> PackedTensor:
        return self.minus(self.no_factors())

    def apply(self, vectors: Array) -> Array:
        return self.formed.apply(vectors)

    def contract(self, vector: Array) -> Array:
        return self.formed.contract(vector)

    def traces(self) -> Array:
        return self.formed.traces()

    def minus(self, factors: Factors) -> PackedTensor:
        gaps = self._gaps(factors)
        gaps /= self.share
        return PackedTensor(gaps, self.dim, self.order)

    def __sub__(self, factors: Factors) -> SymmetricTensor:
        return self.minus(factors)

    def error(self, factors: Factors, overlap: float | None = None) -> float:
        return self._distance(factors) / self.norm

    def project(self, components: Array) -> tuple[Array, float]:
        values = self.values(components)
        weights = np.linalg.lstsq(self.term_gram(components), values, rcond=None)[0]
        return weights, float(weights @ values)

    def term_gram(self, components: Array) -> Array:
        first, second = np.triu_indices(len(components))
        gram = np.empty((len(components),) * 2)
        for part in np.array_split(np.arange(len(first)), len(first) // 256 + 1):
            i, j = first[part], second[part]
            gram[i, j] = gram[j, i] = self.known.values(components[i] * components[j])
        return gram / self.share

    def coarse(self) -> "HoledTensor":
        return self._single

    @cached_property
    def _single(self) -> "HoledTensor":
        return HoledTensor(self._filled.coarse(), self.known.coarse())

    def _gaps(self, factors: Factors) -> Array:
        pairs, dtype = self._filled.pairs, self._fibres.dtype
        columns = np.ascontiguousarray(factors.rows.T, dtype=dtype)
        signed = tails(pairs, columns, self.order) * factors.signs.astype(dtype)
        model = pairs.products(columns) @ signed.T
        model *= self._mask
        return np.subtract(self._fibres, model, out=model)

    def _distance(self, factors: Factors) -> float:
        return self.minus(factors).norm * self.share**0.5
