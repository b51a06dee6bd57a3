"""The paper's three operators, none of which forms a d² × d² matrix.

Each sum-of-squares proof points to a large matrix whose top eigenvector holds the
answer. For two of the problems a partial trace shrinks that matrix to d × d. For the
third, a product with it factors into two matrix multiplications.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from sksos._types import Array
from sksos.arrays.blocks import reduce_blocks
from sksos.arrays.vectors import dot_rows
from sksos.arrays.whitened_rows import WhitenedRows
from sksos.arrays.whitening import Whitening
from sksos.tensors.slabs import SlabTensor

__all__ = [
    "DecompositionOperator",
    "Preconditioner",
    "SparseVectorOperator",
    "TensorPCAOperator",
    "partial_trace",
    "streaming_partial_trace",
]


def partial_trace(matrix: ArrayLike) -> Array:
    """Trace out the first factor of a d² × d² matrix, so ``A ⊗ B`` gives ``Tr(A) B``.

    Parameters
    ----------
    matrix : array-like of shape (d * d, d * d)

    Returns
    -------
    ndarray of shape (d, d)

    Examples
    --------
    >>> import numpy as np
    >>> partial_trace(np.kron(np.eye(2), [[1, 2], [3, 4]]))
    array([[2., 4.],
           [6., 8.]])
    """
    matrix = _real_array(matrix, "matrix", ndim=2)
    dim = round(len(matrix) ** 0.5)
    if matrix.shape != (dim * dim, dim * dim):
        raise ValueError(f"matrix must have shape (d², d²), not {matrix.shape}.")
    return np.einsum("ijik->jk", matrix.reshape(dim, dim, dim, dim))


def streaming_partial_trace(slices: Iterable[ArrayLike]) -> Array:
    """Return ``Σ Tr(T[i]) T[i]`` in one pass and O(d²) memory.

    This is the partial trace of ``Σ T[i] ⊗ T[i]``, exactly as in the paper: the slices
    are not symmetrised, so the result need not be symmetric.

    Parameters
    ----------
    slices : iterable of array-like of shape (d, d)
        Read once, so a generator will do.

    Returns
    -------
    ndarray of shape (d, d)

    Examples
    --------
    >>> import numpy as np
    >>> streaming_partial_trace(i * np.eye(2) for i in (1, 2))
    array([[10.,  0.],
           [ 0., 10.]])
    """
    total = None
    for item in slices:
        matrix = _real_array(item, "Each slice", ndim=2)
        if total is None:
            total = np.zeros((len(matrix), len(matrix)))
        if matrix.shape != total.shape:
            raise ValueError(f"Slices must have shape {total.shape}, not {matrix.shape}.")
        total += np.trace(matrix) * matrix
    if total is None:
        raise ValueError(
            "slices is empty. Pass square matrices; an iterator can be read only once."
        )
    return total


class _SymmetricOperator(LinearOperator):
    def __init__(self, size: int) -> None:
        super().__init__(np.float64, (size, size))

    def _adjoint(self) -> LinearOperator:
        return self

    _transpose = _adjoint


class SparseVectorOperator(_SymmetricOperator):
    """``Σ (‖aᵢ‖² − d/n) aᵢ aᵢᵀ`` for the rows ``aᵢ`` of an orthonormal basis.

    It is the partial trace of ``Σ (aᵢ ⊗ aᵢ)(aᵢ ⊗ aᵢ)ᵀ``, less its mean ``d/n · I``.
    A product costs O(nd).

    Parameters
    ----------
    basis : array-like of shape (n, d)
        Orthonormal columns.

    Examples
    --------
    >>> import numpy as np
    >>> basis = np.array([[1, 0], [0, 0.5**0.5], [0, 0.5**0.5], [0, 0]])
    >>> SparseVectorOperator(basis).toarray().round(2)
    array([[0.5, 0. ],
           [0. , 0. ]])
    """

    def __init__(self, basis: ArrayLike | WhitenedRows) -> None:
        if not isinstance(basis, WhitenedRows):
            basis = _real_array(basis, "basis", ndim=2)
            basis = WhitenedRows(basis, Whitening.identity(basis.shape[1], len(basis) ** -0.5))
        super().__init__(basis.dim)
        self._rows = basis

    def _matmat(self, vectors: Array) -> Array:
        # Only a multiple of the stored rows is applied matrix-free, so they are not copied.
        vectors = np.asarray(vectors)
        X, square = self._rows.X, float(self._rows.whitening.matrix) ** 2

        def visit(_: slice, block: Array) -> Array:
            leverage = square * dot_rows(block, block) - block.shape[1]
            return block.T @ (leverage[:, None] * (block @ vectors))

        return reduce_blocks(visit, X) * square / self._rows.count**2

    def toarray(self) -> Array:
        """Return the d × d matrix, in one pass of O(nd²)."""
        rows = self._rows
        return leverage_matrix(rows.reduce(lambda _, z: leverage_gram(z)), rows.count)


def leverage_gram(z: Array) -> Array:
    """Return ``Σ ‖z‖² z zᵀ`` over the rows."""
    z = z * np.sqrt(dot_rows(z, z))[:, None]
    return z.T @ z


def leverage_matrix(gram: Array, n_rows: int) -> Array:
    """Turn the `leverage_gram` of all whitened rows into `SparseVectorOperator`'s matrix."""
    return (gram / n_rows - len(gram) * np.eye(len(gram))) / n_rows


class TensorPCAOperator(_SymmetricOperator):
    """``Σ Tr(T[i]) T[i]`` for the symmetric part ``T`` of a tensor.

    It is the partial trace of ``Σ T[i] ⊗ T[i]``. The tensor is read at construction,
    without a copy, and only the d × d result is kept.

    Parameters
    ----------
    tensor : array-like of shape (d, d, d)

    Examples
    --------
    >>> import numpy as np
    >>> TensorPCAOperator(np.ones((2, 2, 2))) @ np.array([1.0, 0.0])
    array([4., 4.])
    """

    def __init__(self, tensor: ArrayLike) -> None:
        cube = _cube(tensor)
        try:
            symmetric = SlabTensor(cube)
        except ValueError:
            # For NaN, that message advises nan_policy, which only the estimators have.
            _require_finite(np.array([cube.min(), cube.max()]), "tensor")
            raise
        super().__init__(symmetric.dim)
        self._matrix = symmetric.partial_trace() * symmetric.scale**2

    def _matmat(self, vectors: Array) -> Array:
        return self._matrix @ vectors

    def toarray(self) -> Array:
        """Return the d × d matrix."""
        return self._matrix.copy()


class Preconditioner(_SymmetricOperator):
    """The paper's ``R = √2 (Σ⁺)^½``, with ``Σ = E (a ⊗ a)(a ⊗ a)ᵀ`` for ``a ~ N(0, I)``.

    On a flattened d × d matrix ``V`` with symmetric part ``S`` it gives
    ``S − (1 − √(2 / (d + 2))) Tr(S) / d · I``. That damps the identity matrix, which
    would otherwise be the top eigenvector of `DecompositionOperator`.

    Parameters
    ----------
    dim : int
        The dimension d. The operator has shape (d², d²).

    Examples
    --------
    >>> Preconditioner(2) @ [0.0, 2.0, 0.0, 0.0]
    array([0., 1., 1., 0.])
    """

    def __init__(self, dim: int) -> None:
        if dim < 1:
            raise ValueError(f"dim must be at least 1, not {dim}.")
        super().__init__(dim * dim)
        self._dim = dim

    def _matvec(self, vector: Array) -> Array:
        dim = self._dim
        matrix = np.asarray(vector).reshape(dim, dim)
        result = ((matrix + matrix.T) / 2).ravel()
        result[:: dim + 1] -= (1 - (2 / (dim + 2)) ** 0.5) * np.trace(matrix) / dim
        return result


class DecompositionOperator(_SymmetricOperator):
    """``R M R``, where ``M = Σᵢⱼ ⟨g, T(aᵢ ⊗ aⱼ)⟩ (aᵢ ⊗ aⱼ)(aᵢ ⊗ aⱼ)ᵀ``.

    Here ``T = Σ aᵢ⊗³`` and ``R`` is the `Preconditioner`. The unknown ``aᵢ`` drop out:
    with ``G = T(g, ·, ·)``, ``(M V)[i, j] = ⟨T[i] V, G T[j]⟩``. The matrices ``G T[j]``
    are formed once, so that a product is two GEMMs of 2d⁴ flops each.

    Parameters
    ----------
    tensor : array-like of shape (d, d, d)
        Symmetric.
    g : array-like of shape (d,)
        The random vector of one attempt.

    Examples
    --------
    >>> import numpy as np
    >>> DecompositionOperator(np.ones((3, 3, 3)), [1.0, 0.0, 0.0]).shape
    (9, 9)
    """

    def __init__(self, tensor: ArrayLike, g: ArrayLike) -> None:
        tensor = real_cube(tensor)
        g, dim = _real_array(g, "g", ndim=1), len(tensor)
        if len(g) != dim:
            raise ValueError(f"g must have shape ({dim},), not {g.shape}.")
        super().__init__(dim * dim)
        self._precondition = Preconditioner(dim)._matvec
        self._fibres = tensor.reshape(dim * dim, dim)
        contraction = (self._fibres @ g).reshape(dim, dim)
        self._contracted = (contraction @ tensor).reshape(dim, dim * dim)

    def _matvec(self, vector: Array) -> Array:
        dim = len(self._contracted)
        images = self._fibres @ self._precondition(vector).reshape(dim, dim)
        return self._precondition(images.reshape(dim, -1) @ self._contracted.T)


def real_cube(tensor: ArrayLike) -> Array:
    """Return a finite array of float64 and shape (d, d, d), or raise an error."""
    return _real_array(_cube(tensor), "tensor", ndim=3)


def _cube(tensor: ArrayLike) -> Array:
    tensor = np.asanyarray(tensor)
    if tensor.shape != tensor.shape[:1] * 3 or not tensor.size or not tensor.ndim:
        raise ValueError(f"tensor must have shape (d, d, d), not {tensor.shape}.")
    if tensor.dtype.kind not in "biuf":
        raise ValueError(f"tensor must be real, not {tensor.dtype}.")
    _require_unmasked(tensor, "tensor")
    return np.asarray(tensor)


def _real_array(values: ArrayLike, name: str, ndim: int) -> Array:
    _require_unmasked(values, name)
    values = np.asarray(values)
    if values.ndim != ndim or not values.size or values.dtype.kind not in "biuf":
        raise ValueError(
            f"{name} must be a non-empty real {ndim}-D array, "
            f"not {values.dtype} of shape {values.shape}."
        )
    _require_finite(values, name)
    return np.ascontiguousarray(values, dtype=np.float64)


def _require_finite(values: Array, name: str) -> None:
    if not np.isfinite(values).all():
        message = f"{name} must hold no NaN or infinity. Replace those entries."
        raise ValueError(message) from None


def _require_unmasked(values: ArrayLike, name: str) -> None:
    if np.ma.is_masked(values):
        raise ValueError(f"{name} must have no masked entries. Fill them, with filled(value).")
