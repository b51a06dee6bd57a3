"""Take the numbers out of whatever a user passes, without copying or scanning a large array.

The result is a NumPy array, a CSR matrix or a Dask array of real numbers. Its blocks are
converted to floating point as they are used, and NaN and infinity are caught in the first pass
over them; see `sksos.arrays.blocks`. What cannot be read is refused by `refusals`.
"""

from collections import deque
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from sksos._types import Array, Data
from sksos.arrays import lazy
from sksos.arrays.blocks import is_pydata_sparse, require_unmasked
from sksos.arrays.missing import masked_as_nan
from sksos.arrays.ranges import Selection
from sksos.estimators import frames
from sksos.estimators.foreign_tensors import (
    dense_form,
    first_factor,
    is_foreign_tensor,
    require_room_for,
)
from sksos.estimators.refusals import (
    UnreadableInputError,
    as_refusal,
    own_errors,
    packages_of,
    refuse_non_array,
    unreadable,
)


class Input(NamedTuple):
    """Real numbers, and the object from which scikit-learn should take the column names."""

    data: Data
    labelled: Any

    @property
    def column_names(self) -> list | None:
        """The names of a frame's columns, or None."""
        return frames.column_names(self.labelled)


def read_array(X: Any, *, masks: bool, any_length: bool) -> Input:
    """Read an array of any shape.

    With `masks`, masked entries become NaN; otherwise they are an error. With `any_length`, a
    Dask array whose number of rows is unknown is not measured.
    """
    with own_errors(X):
        if type(X).__name__ == "LazyFrame":  # its remedy would not help with such columns
            frames.require_numeric_columns(X.head().collect())
        if not _is_column_of_arrays(X):
            refuse_non_array(X)
        data, header = _values(X, masks), _header(X)
    if lazy.is_lazy(data):
        data = lazy.with_known_shape(data, first_axis=1 if any_length else 0)
        data = masked_as_nan(data) if masks else data
    _require_entries(data)
    return Input(data, data if header is None else header)


def factor_rows(init: Any, name: str = "init") -> Array:
    """Return vectors as rows: those of an array, or the first factors of a CP tensor."""
    with own_errors(init, name):
        factor = first_factor(init)
        if factor is not None:
            return np.asarray(factor).T
        if isinstance(init, np.ndarray):
            return init
        return _dense_values(init, masks=False, name=name)


def _header(X: Any) -> Any:
    """Return a frame with the names of the columns of `X`, or None if they have none."""
    if lazy.is_lazy_frame(X):
        return frames.empty_frame(X.columns)
    if frames.is_frame(X):
        return X
    if "xarray" in packages_of(X) and X.ndim == 2:
        names = getattr(X, "indexes", {}).get(X.dims[1])
        if names is not None and all(isinstance(name, str) for name in names):
            return frames.empty_frame(names)
    return None


def _values(X: Any, masks: bool, name: str = "X") -> Data:
    """Return the real numbers of any container. Containers may hold others."""
    if isinstance(X, Selection):
        return X
    if lazy.is_lazy(X) or lazy.is_lazy_frame(X):
        with as_refusal():
            lazy.require_supported()
        return _real(X, name) if lazy.is_lazy(X) else _lazy_frame_values(X)
    if frames.is_frame(X):
        return _frame_values(X)
    if "xarray" in packages_of(X):
        return _values(X.data, masks, name)
    if _is_sparse_table(X):
        return _real(sparse.csr_array(_as_scipy(X)), name)
    if is_foreign_tensor(X):
        return _real(dense_form(X), name)
    if isinstance(X, list | tuple | deque) or _is_column_of_arrays(X):
        return _stacked(list(X), masks, name)
    return _array_values(X, masks, name)


def _dense_values(X: Any, masks: bool, name: str) -> Array:
    """Return `_values` in memory, as a NumPy array."""
    values = _values(X, masks, name)
    if isinstance(values, np.ndarray):
        return values
    values = lazy.with_known_shape(values)
    require_room_for(values.shape)
    if lazy.is_lazy(values):
        return _dense_values(values.compute(), masks, name)
    return values.toarray()


def _array_values(X: Any, masks: bool, name: str) -> Array:
    """Read what NumPy can: an array, a memory map, or an object with ``__array__``."""
    if masks and np.ma.isMaskedArray(X):
        X = masked_as_nan(X if X.dtype == object else _real(X, name))
    if np.ma.isMaskedArray(X):
        with as_refusal():
            require_unmasked(X)
    array = np.asarray(X)
    if array.dtype != object:
        return _real(array, name)
    if array.ndim == 0:  # NumPy found no array in it, and wrapped the object itself
        raise unreadable(X, name)
    array = frames.na_as_nan(array)
    try:
        return frames.as_floats(array)
    except (TypeError, ValueError, OverflowError):
        if array.ndim == 2 and name == "X":
            frames.require_numeric(enumerate(array.T))
        raise


def _frame_values(frame: Any) -> Data:
    """Read a frame of pandas, Polars or Arrow."""
    with own_errors(frame):  # for the partitions of a Dask frame, which are read later
        frame = frames.with_plain_columns(frame)
        frames.require_numeric_columns(frame)
        if 0 in frame.shape:
            return np.empty(frame.shape)
        frame = frames.without_repeated_names(frame)
        values = check_array(frame, accept_sparse="csr", ensure_all_finite=False)
        # Older scikit-learn leaves text that spells numbers as objects.
        return values.astype(np.float64) if values.dtype == object else _real(values, "X")


def _lazy_frame_values(frame: Any) -> Data:
    frames.require_numeric_columns(frame._meta)
    is_float32 = all(dtype == np.float32 for dtype in frame.dtypes)
    return lazy.frame_values(frame, _frame_values, np.float32 if is_float32 else np.float64)


def _is_sparse_table(X: Any) -> bool:
    """Tell whether `X` can stay sparse: it has two axes, and its absent entries are zero."""
    if is_pydata_sparse(X):
        return X.ndim == 2 and X.fill_value == 0
    return sparse.issparse(X) and X.ndim == 2


def _as_scipy(X: Any) -> Any:
    return X.asformat("coo").tocsr() if is_pydata_sparse(X) else X


def _is_column_of_arrays(X: Any) -> bool:
    """Tell whether `X` is a pandas Series or a vector of objects, whose entries are arrays."""
    if not (isinstance(X, np.ndarray) or "pandas" in packages_of(X)):
        return False
    if getattr(X, "ndim", None) != 1 or X.dtype != object or len(X) == 0:
        return False
    return _is_nested(next(iter(X)))


def _is_nested(item: Any) -> bool:
    """Tell whether an item of a list is a container, rather than one entry."""
    if isinstance(item, int | float):
        return False
    return isinstance(item, list | tuple | deque) or len(getattr(item, "shape", ())) > 0


def _stacked(items: list, masks: bool, name: str) -> Data:
    """Read a list of numbers, or join a list of containers along a new first axis."""
    if not any(map(_is_nested, items)):
        return _array_values(_entries(items), masks, name)
    if all(isinstance(item, list | tuple) and _are_numbers(item) for item in items):
        _require_same_shapes([(len(item),) for item in items], name)
        return _array_values(items, masks, name)
    if all(sparse.issparse(item) and item.shape[:-1] == (1,) for item in items):
        _require_same_shapes([item.shape for item in items], name)
        return _values(sparse.vstack(items), masks, name)  # the rows of a sparse table
    if _is_sparse_table(items[0]):
        require_room_for((len(items), *items[0].shape))
    arrays = [_item_values(item, masks, name) for item in items]
    _require_same_shapes([array.shape for array in arrays], name)
    return _array_values(arrays, masks, name)


def _are_numbers(items: list | tuple) -> bool:
    """The common case of nested lists, which NumPy reads in one call."""
    return all(isinstance(item, int | float) for item in items)


def _entries(items: list) -> Any:
    """Return single entries as an array, keeping the mask of any that is ``np.ma.masked``."""
    masked = [item is np.ma.masked for item in items]
    if not any(masked):
        return items
    return np.ma.array([0 if item is np.ma.masked else item for item in items], mask=masked)


def _item_values(item: Any, masks: bool, name: str) -> Array:
    return _dense_values(item, masks, name) if _is_nested(item) else np.asarray(item)


def _require_same_shapes(shapes: list[tuple], name: str) -> None:
    for index, shape in enumerate(shapes):
        if shape != shapes[0]:
            raise UnreadableInputError(
                f"The items of {name} differ in shape, so they do not form one array: item 0 "
                f"has the shape {shapes[0]}, and item {index} has {shape}. "
                + _remedy_for_shapes(shapes, name)
            )


def _remedy_for_shapes(shapes: list[tuple], name: str) -> str:
    first, second = shapes[:2]
    if all(len(shape) == 2 and shape[1] == first[1] for shape in shapes):
        return f"If they are parts of one table, pass np.vstack({name})."
    if len(shapes) == 2 and len(first) > 2 and len(second) == 3:
        return f"If they are a core and its factors, pass tensorly.tucker_to_tensor({name})."
    if len(first) > 1:
        return f"If a function returned them together, pass the data alone, such as {name}[0]."
    return "Pad the shorter ones with NaN, or leave them out."


def _real(X: Data, name: str) -> Data:
    """Return an array if its dtype is boolean, integer or floating; else refuse it."""
    kind = X.dtype.kind
    if kind in "biuf":
        return X
    if kind == "c":
        # scikit-learn's estimator checks look for the first four words.
        remedy = (
            f"Complex data not supported: pass real numbers, such as np.real({name}) or "
            f"np.abs({name})."
        )
    elif kind in "SUT":
        remedy = f"If its strings spell numbers, pass np.asarray({name}, dtype=float)."
    else:
        remedy = f"Convert it to real numbers, as with {name}.astype(float)."
    raise UnreadableInputError(f"{name} has dtype {X.dtype}. {remedy}")


def _require_entries(X: Data) -> None:
    if 0 in X.shape:
        # scikit-learn's estimator checks look for these words.
        missing = "sample" if X.shape[0] == 0 else "feature"
        raise ValueError(
            f"X is empty: it has 0 {missing}(s) (shape={X.shape}) while a minimum of 1 is "
            "required."
        )
