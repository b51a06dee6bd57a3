"""Balancing: a change of basis after which every direction holds as much of a tensor.

The map ``a ↦ a M`` takes ``Σ w a⊗…⊗a`` to another decomposition of the same rank. With ``G``
the Gram matrix of the tensor's d × d^(order−1) unfolding, each round multiplies every axis by
``G^(−1 / (2 order))``, until ``G`` is near a multiple of the identity. This is operator
scaling, the analogue for tensors of Sinkhorn's balancing of a matrix. Components that were
nearly parallel or badly scaled are then spread out as if drawn at random, which the searches
assume.

Directions that hold only noise or rounding errors are dropped first, since balancing would
amplify them. "Spectrum" below means the eigenvalues of ``G``.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtr

from sksos._types import Array
from sksos.arrays.memory import fits_in_memory
from sksos.tensors.factors import Factors
from sksos.tensors.packed import PackedTensor, map_axes
from sksos.tensors.symmetric import SymmetricTensor
from sksos.tensors.target import n_unique_entries

# A tensor needs balancing if the geometric mean of its spectrum is below this fraction of the
# arithmetic mean. Random components that outnumber the dimensions give 0.6 or more.
MIN_FLATNESS = 0.45
# The rounds end when the unfolding has at most this condition number.
BALANCED_CONDITION = 1.5
# Some tensors cannot be balanced exactly, so the number of rounds is limited too.
MAX_ROUNDS = 30
# A Gram matrix resolves singular values down to this fraction of the largest.
GRAM_RESOLUTION = 1e-6
# The singular values of directions that hold only noise lie within this factor of each other.
NOISE_SPREAD = 3
# The block of fewer directions has too few entries to test for noise.
MIN_NOISE_DIM = 4
# Uneven noise may leave that block with only this fraction of what even noise would put there.
MIN_NOISE_FRACTION = 0.5
# The significance level at which weak directions are taken for more than noise.
NOISE_TEST_LEVEL = 1e-3
# Dense tensors that exist at the peak of a balancing.
PEAK_TENSORS = 5.1


@dataclass(frozen=True)
class Balanced:
    """The balanced tensor, of unit norm, whose factors are ``a @ matrix``."""

    tensor: PackedTensor
    #: Of shape (d, dim) and (dim, d), where dim counts the directions that were kept.
    matrix: Array
    inverse: Array
    #: How many times larger the relative rounding errors of the entries have become.
    amplification: float
    #: Whether directions were dropped as noise, so that no fit to the rest is exact.
    has_noise: bool

    def forth(self, factors: Factors) -> Factors:
        """Carry factors into the balanced coordinates."""
        return factors.moved(factors.rows @ self.matrix)

    def back(self, factors: Factors) -> Factors:
        """Carry factors back to the original coordinates."""
        return factors.moved(factors.rows @ self.inverse)


def balance(tensor: SymmetricTensor, rounding: float) -> Balanced | None:
    """Balance a tensor. Return None if it needs no balancing, or that does not fit in memory.

    Directions whose singular value is below `rounding` times the largest are dropped.
    """
    if not tensor.in_memory:
        return None
    if not fits_in_memory(PEAK_TENSORS * tensor.dim**tensor.order):
        return None
    if not _is_unbalanced(np.linalg.eigvalsh(tensor.gram())):
        return None
    entries = tensor.to_array()
    squares, axes = _spectrum(entries)
    keep = squares > rounding**2 * squares[0]
    weak = keep & (squares < NOISE_SPREAD**2 * squares[keep][-1])
    has_noise = _is_noise(tensor, axes[:, weak], squares[weak].sum(), keep.sum())
    if has_noise:
        keep &= ~weak
    if not _is_unbalanced(squares[keep]):
        return None

    exponent = -1 / (2 * tensor.order)
    # The first map is symmetric, if it can be, so that small features keep their digits.
    matrix = axes[:, keep] * squares[keep] ** exponent
    if keep.all():
        matrix = matrix @ axes.T
    mapped = map_axes(entries, matrix)
    for _ in range(MAX_ROUNDS):
        squares, axes = _spectrum(mapped)
        if squares[0] < BALANCED_CONDITION**2 * squares[-1]:
            break
        step = axes * np.maximum(squares, rounding**2 * squares[0]) ** exponent @ axes.T
        mapped, matrix = map_axes(mapped, step), matrix @ step

    norm = np.linalg.norm(mapped)
    matrix /= norm ** (1 / tensor.order)
    # The squared norm, after the map, of independent errors that are as large as the entries.
    error_square = map_axes(entries * entries, np.square(matrix).sum(axis=1, keepdims=True))
    inverse = np.linalg.inv(matrix) if keep.all() else np.linalg.pinv(matrix, rcond=0)
    amplification = error_square.item() ** 0.5
    return Balanced(PackedTensor.of(mapped / norm), matrix, inverse, amplification, has_noise)


def _spectrum(entries: Array) -> tuple[Array, Array]:
    """Return the unfolding's squared singular values, largest first, and their axes."""
    unfolding = entries.reshape(len(entries), -1)
    squares, axes = np.linalg.eigh(unfolding @ unfolding.T)
    if squares[0] > GRAM_RESOLUTION**2 * squares[-1]:
        return squares[::-1], axes[:, ::-1]
    triangle = np.linalg.qr(unfolding.T, mode="r")
    axes, singular, _ = np.linalg.svd(np.transpose(triangle))
    return singular**2, axes


def _is_unbalanced(squares: Array) -> bool:
    """Tell whether a spectrum is far from flat."""
    logs = np.log(np.maximum(squares, np.finfo(float).tiny))
    return len(squares) > 1 and np.exp(logs.mean()) < MIN_FLATNESS * squares.mean()


def _is_noise(tensor: SymmetricTensor, axes: Array, slices_square: float, dim: int) -> bool:
    """Test whether the weakest directions hold only noise.

    Parameters
    ----------
    axes : ndarray of shape (d, m)
        The weak directions, among `dim` in all.
    slices_square : float
        The squared norm of the tensor's slices along them.

    Notes
    -----
    The null is that those slices are filled evenly. The m × … × m block in which every axis is
    weak then holds the fraction ``(m / dim)^(order−1)`` of `slices_square`. A signal that is
    weak along these directions is weaker still along several at once, so it leaves the block
    nearly empty. The statistic is the block's squared norm over `MIN_NOISE_FRACTION` of that
    expectation. It is compared with the lower tail of χ²/ν at the level `NOISE_TEST_LEVEL`,
    where ν counts the block's distinct entries.
    """
    n_weak = axes.shape[1]
    if n_weak < MIN_NOISE_DIM:
        return False
    expected = slices_square * (n_weak / dim) ** (tensor.order - 1)
    ratio = tensor.restricted(axes.T).norm ** 2 / (MIN_NOISE_FRACTION * expected)
    degrees_of_freedom = n_unique_entries(n_weak, tensor.order)
    return chdtr(degrees_of_freedom, degrees_of_freedom * ratio) > NOISE_TEST_LEVEL
