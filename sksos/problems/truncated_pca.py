"""Whiten only the leading principal directions of a table with many columns.

With ``Y = (X − mean) / √n`` of shape (n, d), they are the top eigenvectors ``v`` of ``YᵀY``. If
the rows are fewer than the columns, they are ``Yᵀu / ‖Yᵀu‖`` for those, ``u``, of ``YYᵀ``.
Lanczos iteration finds a few of them without the O(min(n, d)³) of a full eigendecomposition. A
sparse table is centred implicitly, as ``Yv = (Xv − mean · v) / √n``, so it stays sparse.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from sksos._types import Array, Data
from sksos.arrays.blocks import reduce_blocks
from sksos.arrays.column_moments import Columns, column_moments, is_safe, sparse_column_moments
from sksos.arrays.memory import require_memory
from sksos.arrays.vectors import peak_signs
from sksos.arrays.whitening import GRAM_CONDITION, Whitening, rounding_of, whiten
from sksos.linalg.eigensolver import top_eigenpairs

# Up to this many columns the full whitening takes a fraction of a second. scikit-learn's PCA
# changes to a truncated solver at the same size.
MAX_FULL_COLUMNS = 500
# Beyond this fraction of the directions, a full decomposition is as fast.
MAX_TRUNCATED_FRACTION = 0.25
# The relative residual of the eigenvectors. The Gram matrix itself may keep no more digits.
LANCZOS_TOL = 1e-10


def has_many_columns(X: Data) -> bool:
    """Tell whether a PCA of the table should avoid its trailing directions."""
    return bool(X.shape[1] > MAX_FULL_COLUMNS)


def whiten_principal(
    X: Data, center: bool, n_principal: float | None, n_subsample: int | None = None
) -> Whitening:
    """Whiten at least the `n_principal` leading directions; all, if that is no count.

    The truncated solver is a fast path. Where its directions would lack digits, the result is
    that of `whiten`, which allows for any units and for rounding errors.
    """
    count = int(n_principal or 0)
    if has_many_columns(X) and 1 <= count <= MAX_TRUNCATED_FRACTION * min(X.shape):
        measure = sparse_column_moments if sparse.issparse(X) else column_moments
        if whitening := _truncated(X, measure(X, center, n_subsample), count):
            return whitening
    return whiten(X, center, n_subsample)


def _truncated(X: Data, columns: Columns, count: int) -> Whitening | None:
    """Return the whitening of `count` directions, or None if the last is too weak."""
    if not is_safe(columns.spread.max()):
        return None
    variances, axes = _leading_axes(X, columns, count)
    # Implicit centring loses digits to the mean, as the Gram matrix does to the first axis.
    largest = variances[0] + sparse.issparse(X) * (columns.mean @ columns.mean)
    if not GRAM_CONDITION**2 * variances[-1] > largest:
        return None
    axes = axes * (peak_signs(axes) / np.linalg.norm(axes, axis=1))[:, None]
    deviations = np.sqrt(variances)
    return Whitening(
        columns.mean,
        matrix=axes.T / deviations,
        inverse=axes * deviations[:, None],
        rounding=rounding_of(X),
        subsample=columns.requested_subsample,
        repeats=columns.repeats,
        unreduced_scales=columns.spread,
    )


def _leading_axes(X: Data, columns: Columns, count: int) -> tuple[Array, Array]:
    """Return the `count` largest variances, and their axes as rows of any length."""
    n_rows, n_features = X.shape

    def top(gram: LinearOperator | Array) -> tuple[Array, Array]:
        return top_eigenpairs(gram, count, tol=LANCZOS_TOL, random_state=0)

    if columns.correlation is not None:
        return top(columns.correlation * columns.spread * columns.spread[:, None])
    rows: LinearOperator | Array
    if sparse.issparse(X):
        rows = _CentredSparse(X, columns.mean)
    else:
        require_memory(
            n_rows * (2 * n_features + n_rows),
            f"A PCA of {n_features:,} features",
            "Reduce them first, for example with IncrementalPCA.",
        )
        rows = np.vstack(reduce_blocks(lambda _, block: [block - columns.mean], X))
    if n_rows >= n_features:
        squares, axes = top(rows.T @ rows)
    else:
        squares, left = top(rows @ rows.T)
        axes = (rows.T @ left.T).T
    return squares / n_rows, axes


class _CentredSparse(LinearOperator):
    """``X − mean`` for a sparse ``X``. A product takes O(non-zeros + n + d)."""

    def __init__(self, X: Data, mean: Array) -> None:
        super().__init__(np.float64, X.shape)
        self._X, self._mean = X.astype(np.float64, copy=False), mean
        self._transposed = self._X.T

    def _matmat(self, vectors: Array) -> Array:
        return self._X @ vectors - self._mean @ vectors

    def _rmatmat(self, vectors: Array) -> Array:
        return self._transposed @ vectors - np.multiply.outer(self._mean, vectors.sum(axis=0))

    _matvec, _rmatvec = _matmat, _rmatmat
