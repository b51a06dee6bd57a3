"""The interface between the least-squares solvers and the data that they fit.

A *target* is a symmetric tensor, a tensor with missing entries, or a stack of symmetric
matrices. Each is fitted by a sum of rank-one terms, held as `Factors`. Below, d is the
dimension and k the number of terms.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from sksos._types import Array
from sksos.arrays.vectors import power
from sksos.tensors.factors import Factors

#: A linear map from arrays of shape (k, d) to arrays of the same shape.
RowMap: TypeAlias = Callable[[Array], Array]

# The limit of max N(v, …, v) / √d over unit vectors, for symmetric Gaussian noise N of unit
# level: the ground-state energy of the spherical p-spin model, for each order p.
GROUND_STATE = {3: 1.657, 4: 1.794}
# Added to that maximum, in noise levels. The maximum of a Gaussian process of unit variance has
# a standard deviation below 1, and at finite d its mean lies below the limit.
PEAK_MARGIN = 1.0


def n_unique_entries(dim: int, order: int) -> int:
    """Return the dimension of the space of symmetric tensors."""
    return math.comb(dim + order - 1, order)


def max_rank(dim: int, order: int) -> int:
    """Return the largest rank with no more unknowns than the tensor has distinct entries."""
    return n_unique_entries(dim, order) // dim


def noise_peak(dim: int, order: int) -> float:
    """Return a bound, in noise levels, on the spectral norm of symmetric Gaussian noise."""
    return GROUND_STATE[order] * np.sqrt(dim) + PEAK_MARGIN


@dataclass(frozen=True)
class Evaluation:
    """The squared distance of some factors from a target, and its gradient."""

    factors: Factors
    #: Its absolute error is about eps times the target's squared norm, so it may be negative.
    squared_error: float
    #: The gradient of ``squared_error / (2 order)`` in the rows of `factors`, of shape (k, d).
    gradient: Array
    #: The norm of one of the two terms whose difference is the gradient. The gradient is
    #: judged small relative to it.
    gradient_scale: float
    #: The least-squares weights, of shape (n_slices, k), if the target `eliminates_weights`.
    loadings: Array | None = None


class Target(ABC):
    """Data that is to be fitted by a sum of symmetric rank-one terms."""

    dim: int
    order: int
    #: What the entries were divided by to bring them into a safe range.
    scale: float = 1.0
    #: Relative rounding error of the products.
    eps: float = float(np.finfo(np.float64).eps)
    #: Whether this is one tensor with every entry observed. The Gauss–Newton matrix then
    #: depends on the factors alone, and the theorems on the uniqueness of CP decompositions
    #: apply.
    is_complete: bool = False
    #: Whether this is one tensor with all entries in memory, so that `gram` is exact and the
    #: entries can be unpacked or flattened without a pass over the input.
    in_memory: bool = False
    #: Whether the weights follow from the directions by linear least squares (variable
    #: projection), so that the lengths of the factors' rows mean nothing.
    eliminates_weights: bool = False

    @property
    @abstractmethod
    def norm(self) -> float:
        """The Frobenius norm."""

    @property
    @abstractmethod
    def n_entries(self) -> int:
        """The number of distinct observed entries."""

    @property
    @abstractmethod
    def noise_threshold(self) -> float:
        """A bound, in noise levels, on the weight of the best one-term fit to noise."""

    @property
    def n_parameters(self) -> int:
        """The number of unknowns in one term."""
        return self.dim

    @property
    def max_rank(self) -> int:
        """The most terms that have no more unknowns than there are entries."""
        return self.n_entries // self.n_parameters

    def degrees_of_freedom(self, rank: int) -> int:
        """Return the distinct entries less the parameters of a fit of this rank; at least 1."""
        return max(self.n_entries - rank * self.n_parameters, 1)

    @property
    def noise_level(self) -> float:
        """The standard deviation, along any unit direction, of Gaussian noise of this norm."""
        return self.norm / self.n_entries**0.5

    @abstractmethod
    def apply(self, vectors: Array) -> Array:
        """Return, for each row, the image that power iteration takes as its next vector."""

    @abstractmethod
    def evaluate(self, factors: Factors, ridge: float = 0.0) -> Evaluation:
        """Return the squared distance from the factors, and its gradient.

        `ridge` penalises the squared weights while they are eliminated, and else is unused.
        """

    @abstractmethod
    def normal_matrix(self, factors: Factors, noise_level: float) -> RowMap:
        """Return the product with ``JᵀJ``, for the model's Jacobian in its components.

        The components and their weights are scaled to norm 1. Where weights are eliminated,
        what noise of this level adds to their products is taken off.
        """

    @abstractmethod
    def error(self, factors: Factors) -> float:
        """Return the distance from the factors, relative to the norm."""

    @abstractmethod
    def minus(self, factors: Factors) -> "Target":
        """Return the residual."""

    @abstractmethod
    def gram(self) -> Array:
        """Return the Gram matrix of the unfolding, of shape (d, d)."""

    def spectral_norm_bound(self) -> float:
        """Return the unfolding's top singular value, which bounds any one-term fit's weight."""
        return float(np.linalg.eigvalsh(self.gram())[-1]) ** 0.5

    def loadings(self, factors: Factors) -> Array:
        """Return the weights: shape (1, k) for a tensor, and (n_slices, k) for a stack."""
        return factors.weights[None]

    def term_gram(self, components: Array) -> Array:
        """Return the inner products of the terms of unit components, of shape (k, k)."""
        return power(components @ components.T, self.order)

    def no_factors(self) -> Factors:
        """Return the zero tensor of this shape."""
        return Factors.none(self.dim, self.order)

    def as_float32(self) -> "Target":
        """Return the same target with products in float32, if it has such a form."""
        return self
