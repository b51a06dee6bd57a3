"""The columns of data frames: pandas, Polars and Arrow. None of them is imported here."""

import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

from sksos.estimators.refusals import UnreadableInputError

#: The name and the values of each column. Names may repeat.
Columns = Iterable[tuple[Any, Any]]


def is_frame(X: Any) -> bool:
    """Tell whether `X` is a table with named columns."""
    return hasattr(type(X), "columns")


def column_names(X: Any) -> list | None:
    """Return the names of a frame's columns, or None. Arrow's `columns` are the values."""
    if not is_frame(X):
        return None
    return list(X.column_names if hasattr(type(X), "column_names") else X.columns)


def without_repeated_names(frame: Any) -> Any:
    """Return a frame whose columns are numbered if their names repeat, so that it converts."""
    names = column_names(frame) or []
    if len(set(names)) == len(names):
        return frame
    numbers = [str(index) for index in range(len(names))]
    if hasattr(type(frame), "rename_columns"):  # Arrow
        return frame.rename_columns(numbers)
    return frame.set_axis(numbers, axis=1)


def empty_frame(names: Iterable) -> Any:
    """Return a pandas frame with these columns and no rows, to hand names to scikit-learn.

    The callers' containers, from xarray and Dask, have loaded pandas.
    """
    return sys.modules["pandas"].DataFrame(columns=list(names))


def with_plain_columns(frame: Any) -> Any:
    """Return a pandas frame in a form that scikit-learn converts; any other as it is.

    Columns of objects, text or decimals get NaN for ``pd.NA``. Sparse columns become dense,
    unless all are sparse around zero and so make a sparse matrix.
    """
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(frame, pandas.DataFrame):
        return frame
    if any(dtype.kind in "OSU" for dtype in frame.dtypes):
        values = na_as_nan(frame.to_numpy(object))
        return pandas.DataFrame(values, columns=frame.columns).infer_objects()
    fills = [d.fill_value for d in frame.dtypes if isinstance(d, pandas.SparseDtype)]
    if fills and fills != [0] * frame.shape[1]:
        return pandas.DataFrame(frame.to_numpy(), columns=frame.columns).infer_objects()
    return frame


def na_as_nan(objects: np.ndarray) -> np.ndarray:
    """Put NaN for pandas' missing values in an array of objects, in a copy."""
    pandas = sys.modules.get("pandas")
    return np.where(pandas.isna(objects), np.nan, objects) if pandas else objects


def as_floats(values: np.ndarray) -> np.ndarray:
    """Convert objects or text to float64. NumPy alone would drop some imaginary parts."""
    if any(issubclass(kind, np.complexfloating) for kind in set(map(type, values.flat))):
        raise TypeError("Complex data not supported: pass real numbers.")
    return values.astype(np.float64)


def require_numeric_columns(frame: Any) -> None:
    """Refuse a frame, by the names of its columns that do not hold numbers."""
    require_numeric(_doubtful_columns(frame))


def require_numeric(columns: Columns) -> None:
    """Refuse these columns, by the names of those that do not hold numbers."""
    if names := [name for name, values in columns if not _is_numeric(values)]:
        # scikit-learn's estimator checks look for the words of the second sentence.
        raise UnreadableInputError(
            "These columns of X hold dates, durations, text or other values that are not real "
            f"numbers: {names}. Each entry of this argument must be a number, or a string that "
            "spells a number. Drop those columns, or convert them to numbers."
        ) from None


def _doubtful_columns(frame: Any) -> Columns:
    """Return the columns, less those of pandas whose dtype is known to be numeric."""
    if hasattr(type(frame), "iloc"):  # pandas
        return (
            (frame.columns[i], frame.iloc[:, i])
            for i, dtype in enumerate(frame.dtypes)
            if dtype.kind not in "biuf"
        )
    if hasattr(type(frame), "column_names"):  # Arrow
        return zip(frame.column_names, frame.columns, strict=True)
    return ((name, frame[name]) for name in frame.columns)


def _is_numeric(column: Any) -> bool:
    try:
        values = np.asarray(column)
        # Dates with a time zone become objects in NumPy, so the column's own dtype counts too.
        own_kind = getattr(getattr(column, "dtype", None), "kind", "O")
        if values.ndim > 1 or {values.dtype.kind, own_kind} & set("mMc"):
            return False
        if values.dtype.kind not in "biuf":
            as_floats(values)
    except (TypeError, ValueError, OverflowError):
        return False
    return True
