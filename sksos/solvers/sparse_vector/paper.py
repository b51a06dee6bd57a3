"""The paper's algorithm: the top eigenvectors of ``Σ (‖aᵢ‖² − d/n) aᵢ aᵢᵀ``."""

import numpy as np

from sksos._types import Array, Data
from sksos.arrays.lazy import is_lazy
from sksos.arrays.rows import WhitenedRows
from sksos.arrays.whitening import recognize_orthonormal, whiten
from sksos.linalg.eigensolver import top_eigenpairs
from sksos.linalg.partial_trace import SparseVectorOperator

# From this many columns, ARPACK's O(nd) products beat forming the matrix in O(nd²).
MATRIX_FREE_DIM = 1000


def orthonormalize(
    X: Data, *, center: bool, matrix_free: bool, rng: np.random.Generator
) -> WhitenedRows:
    """Return an orthonormal basis of the span of the columns, times ``√n``.

    If `matrix_free`, a wide basis that is already orthonormal is used as it is.
    """
    whitening = None
    if matrix_free and X.shape[1] >= MATRIX_FREE_DIM and not (center or is_lazy(X)):
        whitening = recognize_orthonormal(X, rng)
    return WhitenedRows(X, whitening or whiten(X, center))


def spectral_directions(
    rows: WhitenedRows, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the top eigenpairs of the paper's matrix."""
    operator = SparseVectorOperator(rows)
    matrix_free = rows.whitening.matrix.ndim == 0
    return top_eigenpairs(
        operator if matrix_free else operator.toarray(), count, random_state=rng
    )
