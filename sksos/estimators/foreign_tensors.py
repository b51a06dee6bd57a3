"""Tensors as other libraries hold them: as factors, sparse, or flattened to a matrix.

These are the classes of TensorLy, pyttb, ``sparse`` and SciPy, and the plain pairs
``(weights, factors)`` that TensorLy takes in place of a ``CPTensor``. None of the libraries is
imported: each object is asked to form itself.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from sksos._types import Array
from sksos.arrays.blocks import is_pydata_sparse
from sksos.arrays.memory import require_memory
from sksos.estimators.refusals import UnreadableInputError, as_refusal, packages_of

# Arrays of the tensor's size that a library may hold at once while it forms the tensor.
COPIES_WHILE_FORMING = 3


def is_foreign_tensor(X: Any) -> bool:
    """Tell whether `X` needs `dense_form` to become an array."""
    is_sparse = sparse.issparse(X) or is_pydata_sparse(X)
    return is_sparse or _is_cp_pair(X) or bool(packages_of(X) & {"pyttb", "tensorly"})


def dense_form(X: Any) -> Array:
    """Return all the entries, if they fit in memory."""
    if _is_cp_pair(X):
        return _cp_to_array(*X)
    if type(X).__name__ == "tensor":  # pyttb's dense class
        return X.data
    if hasattr(X, "projections"):  # PARAFAC2, whose shape lists those of its slices
        return np.asarray(X.to_tensor())
    # pyttb's flattened classes keep the tensor's shape in `tshape`.
    require_room_for(getattr(X, "tshape", None) or X.shape)
    if type(X).__name__ == "sptenmat":
        X = X.to_sptensor()
    method = next(name for name in ("to_tensor", "full", "todense") if hasattr(X, name))
    formed = getattr(X, method)()
    return formed.data if type(formed).__name__ == "tensor" else np.asarray(formed)


def first_factor(X: Any) -> Any:
    """Return the first factor matrix, of shape (d, k), of a CP tensor in any form; or None."""
    if _is_cp_pair(X):
        factors = X[1]
        return factors if _ndim(factors) == 2 else factors[0]
    factors = getattr(X, "factor_matrices", getattr(X, "factors", None))
    return None if factors is None else factors[0]


@as_refusal()
def require_room_for(shape: tuple) -> None:
    """Refuse to form a dense array of this shape if it does not fit in memory."""
    shape = tuple(map(int, shape))
    require_memory(
        COPIES_WHILE_FORMING * math.prod(shape),
        f"A dense tensor of shape {shape}",
        "Pass fewer features.",
    )


def _ndim(X: Any) -> int | None:
    return getattr(X, "ndim", None)


def _is_cp_pair(X: Any) -> bool:
    """Tell whether `X` is ``(weights, factors)``, or ``(weights, factor)`` for all axes alike.

    No array can be mistaken for that, because the two parts differ in their number of axes.
    """
    if not (isinstance(X, tuple | list) and len(X) == 2):
        return False
    weights, factors = X
    matrices = factors if isinstance(factors, tuple | list) else [factors]
    if not matrices or any(_ndim(matrix) != 2 for matrix in matrices):
        return False
    is_list_of_numbers = isinstance(weights, tuple | list) and all(map(np.isscalar, weights))
    if weights is None:
        ranks = set()
    elif _ndim(weights) == 1 or is_list_of_numbers:
        ranks = {len(weights)}
    else:
        return False
    return len(ranks | {matrix.shape[1] for matrix in matrices}) == 1


def _cp_to_array(weights: Any, factors: Any) -> Array:
    """Return ``Σᵣ wᵣ aᵣ⊗bᵣ⊗…``, where the vectors are the columns of the `factors`."""
    if _ndim(factors) == 2:
        raise UnreadableInputError(
            "X is a pair (weights, factor), which does not tell how many axes the tensor has. "
            "For three, pass (X[0], [X[1]] * 3)."
        )
    first, *others = (np.asarray(factor) for factor in factors)
    shape = (len(first), *map(len, others))
    require_room_for(shape)
    if weights is not None:
        # The factors set the precision. Complex weights stay so, to be refused later.
        least = np.complex64 if np.iscomplexobj(weights) else np.float32
        first = first * np.asarray(weights, dtype=np.result_type(first, least))
    # One term at a time, so that nothing larger than the tensor is held.
    tensor = np.zeros(shape, np.result_type(first, *others, np.float32))
    for r, term in enumerate(first.T):
        for factor in others:
            term = np.multiply.outer(term, factor[:, r])
        tensor += term
    return tensor
