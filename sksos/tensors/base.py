"""The little that solvers need of a symmetric 3-tensor.

A low-rank tensor is given by its *factors*: the rows ``a`` of a matrix, each carrying
the cube root of its weight, so that the tensor is ``Σ a⊗a⊗a``.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from sksos._types import Array

# A distance found by expanding the square keeps few digits below this many √eps.
EXPANSION_LIMIT = 1e3
# max N(v, v, v) / √d for unit noise and large d: the spherical 3-spin ground state.
GROUND_STATE = 1.657
# The maximum fluctuates by less than one noise level, and lies lower at small d.
PEAK_MARGIN = 1.0


def unit_rows(vectors: Array) -> Array:
    """Scale each row to length 1, leaving zero rows as they are."""
    norms = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors / np.where(norms > 0, norms, 1)


def dot_rows(left: Array, right: Array) -> Array:
    """Return the inner products of corresponding rows."""
    return np.einsum("ij,ij->i", left, right)


def to_factors(weights: Array, components: Array) -> Array:
    """Fold weights of either sign into unit components."""
    return np.cbrt(weights)[:, None] * components


def weights_of(factors: Array) -> Array:
    """Return the weight ``‖a‖³`` of each factor."""
    return dot_rows(factors, factors) ** 1.5


def cubed_gram(factors: Array) -> Array:
    """Return the inner products ``⟨a⊗³, b⊗³⟩ = ⟨a, b⟩³`` of all pairs of rows."""
    gram = factors @ factors.T
    return gram * gram * gram


def compose(factors: Array, rows: slice = slice(None)) -> Array:
    """Return the slices `rows` of ``Σ a⊗a⊗a``."""
    return np.stack([(factors.T * column) @ factors for column in factors.T[rows]])


def n_unique_entries(dim: int) -> int:
    """Return the dimension of the space of symmetric tensors."""
    return dim * (dim + 1) * (dim + 2) // 6


def noise_level(norm: float, dim: int) -> float:
    """Return the standard deviation of ``N(v, v, v)`` for Gaussian noise of this norm."""
    return norm / np.sqrt(n_unique_entries(dim))


def noise_peak(dim: int) -> float:
    """Return the height, in noise levels, that the best rank-one fit to noise stays below."""
    return GROUND_STATE * np.sqrt(dim) + PEAK_MARGIN


def best_weights(components: Array, values: Array) -> Array:
    """Return the least-squares weights of unit `components`, given ``T(v, v, v)``."""
    return np.linalg.lstsq(cubed_gram(components), values, rcond=None)[0]


class SymmetricTensor(ABC):
    """A symmetric tensor ``T`` of shape ``(dim, dim, dim)``, known by its products."""

    dim: int
    #: Frobenius norm.
    norm: float
    #: What the entries were divided by to bring them into a safe range.
    scale: float = 1.0
    #: Relative rounding error of the products.
    eps: float = float(np.finfo(np.float64).eps)

    @abstractmethod
    def apply(self, vectors: Array) -> Array:
        """Return ``T(v, v, ·)`` for each row ``v``."""

    @abstractmethod
    def contract(self, vector: Array) -> Array:
        """Return the matrix ``T(vector, ·, ·)``."""

    @abstractmethod
    def traces(self) -> Array:
        """Return the trace of each slice ``T[i]``."""

    @abstractmethod
    def to_array(self) -> Array:
        """Return all entries, in an array that the caller must not modify."""

    def values(self, vectors: Array) -> Array:
        """Return ``T(v, v, v)`` for each row ``v``."""
        return dot_rows(self.apply(vectors), vectors)

    def partial_trace(self) -> Array:
        """Return the matrix ``Σ Tr(T[i]) T[i]``."""
        return self.contract(self.traces())

    def distance(self, factors: Array, values: Array | None = None) -> float:
        """Return ``‖T − Σ a⊗a⊗a‖``. Pass ``values(factors)`` if they are known."""
        if values is None:
            values = self.values(factors)
        square = self.norm**2 - 2 * values.sum() + cubed_gram(factors).sum()
        if square > (EXPANSION_LIMIT * self.norm) ** 2 * self.eps:
            return float(np.sqrt(square))
        return self._small_distance(factors)

    def _small_distance(self, factors: Array) -> float:
        return float(np.linalg.norm(self.to_array() - compose(factors)))

    def packed(self, gather: bool = False) -> "SymmetricTensor":
        """Return the form that is fastest for many products; from workers if `gather`."""
        return self

    def coarse(self) -> "SymmetricTensor":
        """Return a faster, less precise form of this tensor, if there is one."""
        return self


class Residual(SymmetricTensor):
    """A tensor minus the low-rank part ``Σ a⊗a⊗a``."""

    def __init__(self, tensor: SymmetricTensor, factors: Array) -> None:
        self.dim, self.eps = tensor.dim, tensor.eps
        self._tensor, self._factors = tensor, factors

    @cached_property
    def norm(self) -> float:  # type: ignore[override]
        return self._tensor.distance(self._factors)

    def apply(self, vectors: Array) -> Array:
        factors = self._factors
        return self._tensor.apply(vectors) - (vectors @ factors.T) ** 2 @ factors

    def contract(self, vector: Array) -> Array:
        factors = self._factors
        return self._tensor.contract(vector) - (factors.T * (factors @ vector)) @ factors

    def traces(self) -> Array:
        factors = self._factors
        return self._tensor.traces() - dot_rows(factors, factors) @ factors

    def to_array(self) -> Array:
        return self._tensor.to_array() - compose(self._factors)

    def packed(self, gather: bool = False) -> SymmetricTensor:
        return Residual(self._tensor.packed(gather), self._factors)

    def coarse(self) -> SymmetricTensor:
        coarse = self._tensor.coarse()
        if self.norm < EXPANSION_LIMIT * coarse.eps * self._tensor.norm:
            return self
        return Residual(coarse, self._factors)


def subtract(tensor: SymmetricTensor, factors: Array) -> SymmetricTensor:
    """Return ``T − Σ a⊗a⊗a``."""
    return Residual(tensor, factors) if len(factors) else tensor
