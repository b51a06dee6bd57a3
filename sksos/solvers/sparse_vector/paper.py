"""The paper's algorithm: the top eigenvectors of ``Σ (‖aᵢ‖² − d/n) aᵢ aᵢᵀ``."""

import numpy as np

from sksos._types import Array, Data
from sksos.arrays.lazy import is_lazy
from sksos.arrays.rows import WhitenedRows
from sksos.arrays.whitening import recognize_orthonormal
from sksos.linalg.eigensolver import top_eigenpairs
from sksos.linalg.partial_trace import SparseVectorOperator

# From this many columns, ARPACK's O(nd) products beat forming the matrix in O(nd²).
MATRIX_FREE_DIM = 1000


def as_orthonormal(X: Data, rng: np.random.Generator) -> WhitenedRows | None:
    """Return a wide basis that is orthonormal already as it is, times ``√n``."""
    if X.shape[1] < MATRIX_FREE_DIM or is_lazy(X):
        return None
    return WhitenedRows(X, whitening) if (whitening := recognize_orthonormal(X, rng)) else None


def spectral_directions(
    rows: WhitenedRows, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the top eigenpairs of the paper's matrix."""
    operator = SparseVectorOperator(rows)
    matrix_free = rows.whitening.matrix.ndim == 0
    return top_eigenpairs(
        operator if matrix_free else operator.toarray(), count, random_state=rng
    )
