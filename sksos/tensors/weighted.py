"""A symmetric tensor whose entries have weights: the target of weighted least squares.

The squared distance from a model ``M`` is ``Σ W ∘ (T − M)² / mean(W)``. The weights are inverse
variances under heteroscedastic noise, and 0 or 1 where entries are missing.
"""

from functools import cached_property

import numpy as np

from sksos._types import Array
from sksos.arrays.vectors import length
from sksos.tensors.factors import Factors
from sksos.tensors.packed import PackedTensor, tails
from sksos.tensors.symmetric import SymmetricTensor
from sksos.tensors.target import Evaluation, RowMap

# The length of the step of a central difference, near the cube root of eps.
DIFFERENCE_STEP = 1e-5
# Pairs of components in one batch of products with the weights.
PAIRS_PER_BATCH = 256


class WeightedTensor(SymmetricTensor):
    """The entries ``T`` and their weights ``W``, of which at least one is positive.

    Products see ``W ∘ T / mean(W)``. That is unbiased for ``T`` if the weights are drawn at
    random, and its product with a fit's components is the gradient of the weighted loss.
    """

    is_complete = False

    def __init__(self, entries: PackedTensor, weights: PackedTensor) -> None:
        self.dim, self.order, self.scale = entries.dim, entries.order, entries.scale
        self.eps, self.entries, self.weights = entries.eps, entries, weights
        self._mean_weight = float(weights.values(np.ones((1, self.dim)))[0])
        self._mean_weight /= self.dim**self.order
        self._fibres, self._relative = entries.fibres, weights.fibres / self._mean_weight

    @cached_property
    def n_entries(self) -> int:
        observed = PackedTensor(np.sign(self._relative), self.dim, self.order, overwrite=True)
        return round(observed.distinct_sum())

    @cached_property
    def materialized(self) -> PackedTensor:
        return self.minus(self.no_factors())

    def apply(self, vectors: Array) -> Array:
        return self.materialized.apply(vectors)

    def contract(self, vector: Array) -> Array:
        return self.materialized.contract(vector)

    def traces(self) -> Array:
        return self.materialized.traces()

    def minus(self, factors: Factors) -> PackedTensor:
        return self._packed(self._relative * self._residual_fibres(factors))

    def __sub__(self, factors: Factors) -> SymmetricTensor:
        return self.minus(factors)

    def error(self, factors: Factors, overlap: float | None = None) -> float:
        return self._distance(factors) / self.norm

    def evaluate(self, factors: Factors, ridge: float = 0.0) -> Evaluation:
        """Evaluate the loss from the residual, which is formed explicitly."""
        plain = self._residual_fibres(factors)
        residual = self._packed(self._relative * plain)
        gradient = -factors.signed(residual.apply(factors.rows))
        scale = length(factors.apply(factors.rows))
        return Evaluation(factors, residual.inner(plain), gradient, scale)

    def normal_matrix(self, factors: Factors, noise_level: float) -> RowMap:
        """Differentiate the weighted entries by a central difference, good to ten digits."""
        units, signs = factors.components, np.ones(len(factors))

        def product(step: Array) -> Array:
            size = DIFFERENCE_STEP / np.linalg.norm(step)
            before = self.minus(Factors(units - size * step, signs, self.order))
            after = self.minus(Factors(units + size * step, signs, self.order))
            return self.order * (before.apply(units) - after.apply(units)) / (2 * size)

        return product

    def project(self, components: Array) -> tuple[Array, float]:
        values = self.values(components)
        weights = np.linalg.lstsq(self.term_gram(components), values, rcond=None)[0]
        return weights, float(weights @ values)

    def term_gram(self, components: Array) -> Array:
        first, second = np.triu_indices(len(components))
        gram = np.empty((len(components),) * 2)
        for part in np.array_split(np.arange(len(first)), len(first) // PAIRS_PER_BATCH + 1):
            i, j = first[part], second[part]
            gram[i, j] = gram[j, i] = self.weights.values(components[i] * components[j])
        return gram / self._mean_weight

    def term_squares(self, components: Array) -> Array:
        return self.weights.values(components**2) / self._mean_weight

    def slice_weights(self, unit: Array) -> Array:
        """Return ``W(a², …, a², ·, ·) / mean(W)``, of shape (d, d), for a unit vector ``a``."""
        return self.weights.contract(unit**2) / self._mean_weight

    def as_float32(self) -> "WeightedTensor":
        return self._float32

    @cached_property
    def _float32(self) -> "WeightedTensor":
        return WeightedTensor(self.entries.as_float32(), self.weights.as_float32())

    def _packed(self, fibres: Array) -> PackedTensor:
        return PackedTensor(fibres, self.dim, self.order, overwrite=True)

    def _residual_fibres(self, factors: Factors) -> Array:
        pairs, dtype = self.entries.pairs, self._fibres.dtype
        columns = np.ascontiguousarray(factors.rows.T, dtype=dtype)
        signed = tails(pairs, columns, self.order) * factors.signs.astype(dtype)
        model = pairs.products(columns) @ signed.T
        return np.subtract(self._fibres, model, out=model)

    def _distance(self, factors: Factors) -> float:
        return self._packed(np.sqrt(self._relative) * self._residual_fibres(factors)).norm
