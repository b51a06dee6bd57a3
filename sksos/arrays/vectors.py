"""Small operations on vectors that are held as the rows of a matrix."""

import numpy as np

from sksos._types import Array

# Two results of a search with a larger cosine (18° apart) count as the same direction.
SAME_DIRECTION = 0.95
# Two starts with a larger cosine (37° apart) are expected to reach the same local maximum.
DISTINCT = 0.8


def unit_rows(vectors: Array) -> Array:
    """Scale each row to length 1, leaving zero rows as they are."""
    norms = np.sqrt(dot_rows(vectors, vectors))[:, None]
    return vectors / np.where(norms > 0, norms, 1)


def length(array: Array) -> float:
    """Return the Frobenius norm, with less overhead than ``np.linalg.norm``."""
    return float(np.vdot(array, array)) ** 0.5


def dot_rows(left: Array, right: Array) -> Array:
    """Return the inner products of corresponding rows."""
    return np.einsum("ij,ij->i", left, right)


def distinct_by_value(units: Array, values: Array, cosine: float) -> Array:
    """Sort unit rows by decreasing value, drop near duplicates, and return the indices.

    A row is dropped if its absolute cosine with any row of higher value reaches `cosine`.
    """
    order = np.argsort(-values, kind="stable")
    cosines = np.abs(units[order] @ units[order].T)
    closest_higher = np.tril(cosines, -1).max(axis=1)
    return order[closest_higher < cosine]


def power(values: Array, exponent: int) -> Array:
    """Raise to a small positive power by products, many times faster than ``**``."""
    result = values
    for _ in range(exponent - 1):
        result = result * values
    return result


def is_definite(matrix: Array) -> bool:
    """Tell whether a symmetric matrix is positive definite, by trying its Cholesky factor."""
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True


def peak_signs(rows: Array) -> Array:
    """Return the sign of each row's entry of largest magnitude, as a sign convention."""
    return np.sign(rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)])


def polar_factor(matrix: Array) -> Array:
    """Return the nearest matrix with orthonormal rows: ``U Vᵀ``, for the SVD ``U S Vᵀ``.

    `scipy.linalg.polar` would wake the threads of a second BLAS, which compete with NumPy's.
    """
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right
