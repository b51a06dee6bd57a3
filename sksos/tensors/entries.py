"""The distinct entries of a symmetric tensor in memory, as one vector.

Each value is multiplied by the root of the number of positions that its entry fills. Sums of
squares are then Frobenius norms, and symmetric Gaussian noise has one variance.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from sksos._types import Array
from sksos.tensors.factors import Factors
from sksos.tensors.incomplete import IncompleteTensor
from sksos.tensors.packed import PackedTensor
from sksos.tensors.pairs import pairs_of
from sksos.tensors.target import Target
from sksos.tensors.weighted import WeightedTensor


@dataclass(frozen=True)
class Layout:
    """Where the distinct entries lie in the matrix of a `PackedTensor`."""

    #: The sorted indices of each entry, of shape (order, n_entries).
    indices: Array
    #: Its position in the flattened matrix.
    positions: Array
    #: The root of its multiplicity: the number of distinct permutations of its indices.
    roots: Array

    @cached_property
    def on_main_diagonal(self) -> Array:
        """Whether all indices of each entry are equal."""
        return self.indices[0] == self.indices[-1]

    def __getitem__(self, chosen: Array) -> "Layout":
        return Layout(self.indices[:, chosen], self.positions[chosen], self.roots[chosen])


class DistinctEntries:
    """The distinct observed entries of a tensor, and of its residuals."""

    def __init__(self, tensor: PackedTensor | IncompleteTensor) -> None:
        self.tensor = tensor

    @classmethod
    def of(cls, target: Target) -> "DistinctEntries | None":
        """Return the entries, or None for a stack of matrices or a tensor that is not held."""
        return cls(target) if isinstance(target, PackedTensor | IncompleteTensor) else None

    @cached_property
    def layout(self) -> Layout:
        """The indices of the entries."""
        layout = _layout(self.tensor.dim, self.tensor.order)
        if isinstance(self.tensor, IncompleteTensor):
            return layout[self.tensor.weights.fibres.take(layout.positions) > 0]
        return layout

    def read(self, packed: PackedTensor) -> Array:
        """Return the entries of a tensor of the same shape."""
        return packed.fibres.take(self.layout.positions) * self.layout.roots

    def residual(self, factors: Factors) -> Array:
        """Return the entries of the tensor less the factors."""
        return self.read(self.tensor.minus(factors))

    @cached_property
    def values(self) -> Array:
        """The entries of the tensor."""
        return self.read(self.tensor.materialized)

    def weighted(self, weights: Array) -> WeightedTensor:
        """Return the tensor with a weight for each of these entries, and 0 for any other."""
        tensor = self.tensor
        sources = _sorted_positions(tensor.dim, tensor.order)
        flat = np.zeros(sources.size)
        flat[self.layout.positions] = weights
        observed = tensor.entries if isinstance(tensor, IncompleteTensor) else tensor
        return WeightedTensor(observed, PackedTensor(flat[sources], tensor.dim, tensor.order))


@lru_cache(maxsize=2)
def sorted_indices(dim: int, order: int) -> tuple[Array, Array]:
    """Return all sorted tuples of indices (order, n), and their multiplicities; shared."""
    indices = np.arange(dim, dtype=np.int16)[None]
    for _ in range(order - 1):
        shorter, last = np.nonzero(indices[-1][:, None] <= np.arange(dim))
        indices = np.vstack([indices[:, shorter], last.astype(np.int16)])
    multiplicities = np.full(indices.shape[1], float(math.factorial(order)))
    for axis in range(1, order):
        multiplicities /= 1 + np.count_nonzero(indices[:axis] == indices[axis], axis=0)
    return indices, multiplicities


@lru_cache(maxsize=2)
def _layout(dim: int, order: int) -> Layout:
    indices, multiplicities = sorted_indices(dim, order)
    return Layout(indices, _positions(indices, dim), np.sqrt(multiplicities))


@lru_cache(maxsize=1)
def _sorted_positions(dim: int, order: int) -> Array:
    """Return, for each cell of the packed matrix, the position of its sorted indices."""
    pairs = pairs_of(dim)
    tail = [pairs.first, pairs.second] if order == 4 else [np.arange(dim)]
    axes = [pairs.first[:, None], pairs.second[:, None], *tail]
    indices = np.array(np.broadcast_arrays(*axes), dtype=np.int16)
    return _positions(np.sort(indices, axis=0), dim)


def _positions(indices: Array, dim: int) -> Array:
    pairs = pairs_of(dim)
    rows = pairs.index[indices[0], indices[1]]
    if len(indices) == 3:
        return rows * dim + indices[2]
    return rows * len(pairs.first) + pairs.index[indices[2], indices[3]]
