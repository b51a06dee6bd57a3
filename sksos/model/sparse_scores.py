"""Outlier scores from the sparse vectors alone: ``outlier_score="sparse"``, and planes.

With ``z`` for a row's entries in the vectors and ``w`` for their weights, the score is
``‖w ∘ z‖``. For planes it is ``min |w ∘ z|``, the distance to the nearest one.
"""

import numpy as np
from scipy.special import chdtri

from sksos._types import Array, Data
from sksos.arrays.whitened_rows import WhitenedRows
from sksos.arrays.whitening import Whitening
from sksos.stats.outlier_fence import FALSE_ALARMS

# The relative error that the fit leaves in the coefficients of an exactly sparse vector.
FILTER_ERROR = 1e-6
# The weight of a plane that cannot be told from noise, which puts every point far from it.
SPURIOUS_PLANE_WEIGHT = 1 / np.finfo(np.float32).eps


def sparse_scores(entries: Data, weights: Array, planes: bool) -> Data:
    """Return the score of each row, from entries of shape (n_samples, n_components)."""
    weighted = entries * weights.astype(entries.dtype)
    if planes:
        return abs(weighted).min(axis=1)
    return (weighted * weighted).sum(axis=1) ** 0.5


def rounding_error(filters: Array, whitening: Whitening) -> float:
    """Return the size of an exact zero, from the errors of the fit and of the means."""
    errors = FILTER_ERROR * whitening.scales + np.finfo(filters.dtype).eps * np.abs(
        whitening.mean
    )
    return float((np.abs(filters) @ errors).max()) + 1e-30  # never zero, as it is a divisor


def sparse_weights(spreads: Array, n_planes: int | None) -> Array:
    """Bring all vectors to the least of their `spreads`; only the first `n_planes` count."""
    weights = spreads.min() / spreads
    if n_planes is not None:
        weights[n_planes:] = SPURIOUS_PLANE_WEIGHT
    return weights


def sparse_limit(spread: float, n_terms: int, rows: WhitenedRows) -> float:
    """Return the score that `n_terms` Gaussian entries exceed in a fraction `FALSE_ALARMS`.

    `spread` is their robust standard deviation on the training `rows`.
    """
    # Fitting makes the spread too small, by at most the least singular value of whitened
    # Gaussian rows, which is 1 − √(d/n).
    spread /= max(1 - (rows.dim / rows.count) ** 0.5, 1 / rows.count)
    return float(spread * chdtri(n_terms, FALSE_ALARMS) ** 0.5)
