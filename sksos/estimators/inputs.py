"""Read what users pass, without copying, converting or scanning a large array.

Blocks are converted to floating point as they are used, and NaN and infinity are caught
in the first reduced result; see ``arrays.blocks``.
"""

import sys
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from sksos._types import Data
from sksos.arrays import lazy
from sksos.arrays.blocks import is_pydata_sparse, require_unmasked
from sksos.arrays.selection import View


class Input(NamedTuple):
    """Real numbers, and what scikit-learn should take the column names from."""

    data: Data
    labelled: Any


def read_table(X: Any, *, any_length: bool = False) -> Input:
    """Read a 2-D array. If `any_length`, a lazy one may hide its length."""
    read = _read(X, any_length)
    if read.data.ndim != 2:
        raise ValueError(
            f"X has shape {read.data.shape}, but must be a table of shape (n_samples, "
            f"n_features). {_how_to_reshape(read.data.shape)}"
        )
    return read


def read_tensor_or_table(X: Any, order: int, *, any_length: bool = False) -> Input:
    """Read a tensor of this order, a stack of them, or a table."""
    read = _read(X, any_length)
    shape, axes = read.data.shape, ", ".join("d" * order)
    if len(shape) == order:
        lazy.require_known_shape(read.data)
    if len(shape) == 2 or (len(shape) - order in (0, 1) and len(set(shape[-order:])) == 1):
        return read
    if len(shape) == order and len(set(shape[1:])) == 1 and shape[0] < shape[1]:
        remedy = (
            "Cross-validation causes this when it cuts a single tensor along its first axis. "
            'Search over a stack or over samples instead, or use n_components="auto", or pass '
            "the stack X[None] with cv=[([0], [0])] to score each candidate on the whole "
            f"tensor. If X holds samples: {_how_to_reshape(shape)}"
        )
    elif len(shape) - (other := 7 - order) in (0, 1) and len(set(shape[-other:])) == 1:
        remedy = f"This shape needs order={other}."
    else:
        remedy = _how_to_reshape(shape)
    raise ValueError(
        f"X has shape {shape}, but must be one tensor ({axes}), a stack of observations "
        f"(m, {axes}) or samples (n_samples, d). {remedy}"
    )


def _how_to_reshape(shape: tuple[int, ...]) -> str:
    if len(shape) != 3:
        return "Reshape your data: X.reshape(-1, n_features) if features are its last axis."
    return (
        f"Reshape epochs (n, channels, times) with X.transpose(0, 2, 1).reshape(-1, {shape[1]})"
        f", and an image (height, width, bands) with X.reshape(-1, {shape[2]})."
    )


def _read(X: Any, any_length: bool) -> Input:
    data, labelled = _unwrap(X, any_length)
    if lazy.is_lazy(data):
        lazy.require_supported()
        lazy.require_known_shape(data, first_axis=int(any_length))
        _require_real(data)
    elif not isinstance(data, View):
        data = _numbers(data)
    if 0 in data.shape:
        raise ValueError(f"X is empty: it has shape {data.shape}.")
    return Input(data, labelled)


def _unwrap(X: Any, any_length: bool) -> Input:
    """Take the array out of a container that NumPy would load whole, or not read at all."""
    package = type(X).__module__.partition(".")[0]
    if lazy.is_lazy_frame(X):
        lazy.require_supported()
        _refuse_columns(X.columns, [dtype.kind in "mM" for dtype in X.dtypes])
        dtype = np.float32 if all(dtype == np.float32 for dtype in X.dtypes) else np.float64
        return Input(lazy.frame_values(X, _numbers, dtype, any_length), _named(X.columns))
    if package == "xarray":
        if not hasattr(X, "ndim"):
            raise TypeError("X is an xarray Dataset. Pass X.to_dataarray().T, or one variable.")
        names = X.indexes.get(X.dims[1]) if X.ndim == 2 else None
        named = names is not None and all(isinstance(name, str) for name in names)
        return Input(X.data, _named(names) if named else X.data)
    if package == "pyttb":
        if type(X).__name__ != "tensor":
            raise TypeError(f"X is a pyttb.{type(X).__name__}. Pass X.full() instead.")
        return Input(X.data, X.data)
    if (sparse.issparse(X) or is_pydata_sparse(X)) and X.ndim != 2:
        raise TypeError("Only 2-D samples may be sparse. Pass X.todense() instead.")
    return Input(X.asformat("coo").tocsr() if is_pydata_sparse(X) else X, X)


def _named(columns: Any) -> Any:
    """Return an empty frame with these columns; the containers that have any load pandas."""
    return sys.modules["pandas"].DataFrame(columns=list(columns))


def _numbers(X: Any) -> Data:
    _require_unmasked_items(X)
    X = np.asarray(X) if isinstance(X, list | tuple | np.matrix) else X
    try:
        array = check_array(
            X, accept_sparse="csr", ensure_all_finite=False, allow_nd=True, input_name="X"
        )
        if array.dtype == object:  # older scikit-learn leaves pandas' text columns so
            array = array.astype(np.float64)
        _require_real(array)
    except (TypeError, ValueError) as error:
        if hasattr(X, "columns"):
            _refuse_columns(X.columns, [not _is_numeric(X[name]) for name in X.columns])
        elif isinstance(error, ValueError) and np.ndim(X) == 2 and X.dtype == object:
            _refuse_columns(range(X.shape[1]), [not _is_numeric(column) for column in X.T])
        raise
    return array


def _is_numeric(column: Any) -> bool:
    if getattr(column.dtype, "kind", "O") in "biufc":
        return True
    try:
        values = np.asarray(column)
        return values.dtype.kind not in "mM" and values.astype(float) is not None
    except (TypeError, ValueError):
        return False


def _refuse_columns(names: Any, refused: list[bool]) -> None:
    if bad := [name for name, refuse in zip(names, refused, strict=True) if refuse]:
        raise ValueError(
            f"These columns of X hold dates, durations, text or other values that are not "
            f"numbers: {bad}. Drop them, or convert them to numbers."
        ) from None


def _require_real(X: Data) -> None:
    if X.dtype.kind not in "biuf":
        raise ValueError(f"X has dtype {X.dtype}. Convert it to real numbers.")


def _require_unmasked_items(X: Any) -> None:
    require_unmasked(X)
    if isinstance(X, list | tuple):
        for item in X:
            if not isinstance(item, int | float):
                _require_unmasked_items(item)
