"""Read what users pass, without copying, converting or scanning a large array.

Blocks are converted to floating point as they are used, and NaN and infinity are caught
in the first reduced result; see ``arrays.blocks``.
"""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from sksos._types import Data
from sksos.arrays.blocks import is_lazy, reduce_blocks, require_known_shape, require_unmasked
from sksos.tensors.slabs import SlabTensor


def read_table(X: Any, *, any_length: bool = False) -> Data:
    """Return a 2-D array of real numbers. If `any_length`, a lazy one may hide its length."""
    X = _read(X, any_length)
    if X.ndim != 2:
        raise ValueError(
            f"X has shape {X.shape}, but must be a table of shape (n_samples, n_features). "
            "Reshape your data."
        )
    return X


def read_tensor_or_table(X: Any, *, any_length: bool = False) -> Data:
    """Return a cube, a stack of cubes or a table of real numbers."""
    X = _read(X, any_length)
    if X.ndim == 3:
        require_known_shape(X)
    if X.ndim == 2 or (X.ndim in (3, 4) and len(set(X.shape[-3:])) == 1):
        return X
    raise ValueError(
        f"X has shape {X.shape}, but must be one tensor (d, d, d), a stack of "
        "observations (m, d, d, d) or samples (n_samples, d). Cross-validation causes "
        "this when it cuts a single tensor along its first axis. Search over a stack or "
        'over samples instead, or use n_components="auto", or pass the stack X[None] with '
        "cv=[([0], [0])] to score each candidate on the whole tensor."
    )


def as_symmetric(X: Data) -> SlabTensor:
    """Return the symmetric part of one tensor, or of the mean of a stack."""
    if X.ndim == 3:
        return SlabTensor(X)
    count = len(X)
    if count == 1:
        return SlabTensor(X[0])
    return SlabTensor(reduce_blocks(lambda _, block: (block / count).sum(axis=0), X))


def require_several_rows(X: Data) -> None:
    """Refuse to fit a table of one row."""
    if X.shape[0] < 2:
        raise ValueError("X has 1 sample, which has no structure to find. Pass more rows.")


def _read(X: Any, any_length: bool) -> Data:
    if is_lazy(X):
        require_known_shape(X, first_axis=int(any_length))
    elif sparse.issparse(X) and X.ndim != 2:
        raise TypeError("Only 2-D samples may be sparse. Pass X.toarray() instead.")
    else:
        _require_unmasked_items(X)
        X = check_array(
            np.asarray(X) if isinstance(X, list | tuple | np.matrix) else X,
            accept_sparse="csr",
            ensure_all_finite=False,
            allow_nd=True,
            input_name="X",
        )
    if X.dtype.kind not in "biuf":
        raise ValueError(f"X has dtype {X.dtype}. Convert it to real numbers.")
    if 0 in X.shape:
        raise ValueError(f"X is empty: it has shape {X.shape}.")
    return X


def _require_unmasked_items(X: Any) -> None:
    require_unmasked(X)
    if isinstance(X, list | tuple):
        for item in X:
            if not isinstance(item, int | float):
                _require_unmasked_items(item)
