"""Tests of whether the residual of a tensor is white, that is, has independent entries.

Each returns its statistic over the critical value, so that a white
residual gives less than 1. They see what the largest rank-one term of a residual does not: a
sum of many small components, and noise that is correlated.
"""

import numpy as np
from scipy.special import chdtri

from sksos._types import Array
from sksos.tensors.entries import sorted_indices
from sksos.tensors.packed import PackedTensor

# The second level is lower because the variances on the main diagonal are extrapolated.
CORRELATION_LEVEL, DIAGONAL_LEVEL = 1e-2, 1e-4
# A fit that takes a fraction u of the degrees of freedom confines the noise to the rest, which
# correlates its slices. On simulated noise the statistic grows as (1 − u) to minus this power.
LEVERAGE_EXPONENT = 1.3


def slice_correlation(residual: PackedTensor, used: float) -> float:
    """Test the inner products of different slices, whatever the variances of the entries.

    Let the slices be the columns of ``F``. If the entries are independent with mean zero, then
    ``G = FᵀF`` has mean zero off its diagonal, and ``V = (F∘F)ᵀ(F∘F)`` estimates its variances.
    The statistic ``Σ G² / Σ V`` over those pairs is then about χ²/ν, with Satterthwaite's
    ``ν = (Σ V)² / Σ V²``. A sum of k random components at order 3 raises it by ``d² / 2k``.

    `used` is the fraction of the degrees of freedom that the fit has taken.
    """
    slices, above = _slices(residual), ~np.tri(residual.dim, dtype=bool)
    products = (slices.T @ slices)[above].astype(np.float64)
    slices *= slices
    variances = (slices.T @ slices)[above].astype(np.float64)
    if not variances.any():
        return 0.0
    variances, products = variances / variances.max(), products / variances.max() ** 0.5
    statistic = products @ products / variances.sum() * max(1 - used, 0) ** LEVERAGE_EXPONENT
    return float(
        statistic / _critical(variances.sum() ** 2 / (variances @ variances), CORRELATION_LEVEL)
    )


def diagonal_excess(squares: Array, on_main_diagonal: Array) -> float:
    """Test the mean of the standardised squares on the main diagonal against that of all.

    A component along the axis of a feature fills one entry, and so correlates no slices.
    """
    diagonal = squares[on_main_diagonal]
    if not diagonal.any():
        return 0.0
    return float(diagonal.mean() / squares.mean() / _critical(len(diagonal), DIAGONAL_LEVEL))


def _critical(freedom: float, level: float) -> float:
    return float(chdtri(freedom, level) / freedom)


def _slices(tensor: PackedTensor) -> Array:
    """Return the distinct entries of each slice as a column, in float32.

    Each is weighted by the root of its multiplicity, so that the inner products are those of
    the slices. The tensor is first divided by its largest entry, to suit the range of float32.
    """
    others, multiplicities = sorted_indices(tensor.dim, tensor.order - 1)
    index = tensor.pairs.index
    rows = index[others[0], others[1]]
    fibres = tensor.fibres
    fibres /= max(fibres.max(), -fibres.min()) or 1.0
    fibres = fibres.astype(np.float32)
    slices = fibres[rows] if tensor.order == 3 else fibres[rows[:, None], index[others[2]]]
    slices *= np.sqrt(multiplicities, dtype=np.float32)[:, None]
    return slices
