"""Work on an array one block of axis 0 at a time, wherever the array lives.

A block reaches the caller's function as a dense, C-ordered floating-point array that
it must not modify. This is the only module that knows about Dask.
"""

import math
import sys
from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from sksos._types import Array, Data

# Small enough to stay in the last-level cache while several BLAS calls read it, large
# enough that each call is threaded.
BLOCK_BYTES = 2**22
# A view costs no memory, so work that makes no temporaries takes blocks this large.
VIEW_BYTES = 2**27
# Below this many rows, adding up d × d results costs as much as computing them.
MIN_TABLE_ROWS = 1024
# Size of the Dask chunks that are made by joining others, of which a worker holds several.
CHUNK_BYTES = 2**25
# Partial results that one Dask task combines.
FAN_IN = 8


def is_lazy(X: Data) -> bool:
    """Tell whether `X` is a Dask array, without importing Dask."""
    dask_array = sys.modules.get("dask.array")
    return dask_array is not None and isinstance(X, dask_array.Array)


def require_known_shape(X: Data, first_axis: int = 0) -> None:
    """Refuse a lazy array whose length is unknown along `first_axis` or beyond."""
    if any(math.isnan(length) for length in X.shape[first_axis:]):
        raise ValueError(
            f"The Dask array has unknown chunk sizes (shape {X.shape}). "
            "Call X.compute_chunk_sizes() first."
        )


def float_type(X: Data) -> np.dtype:
    """Return float32 for float32 data and float64 for anything else."""
    return np.dtype(np.float32 if X.dtype == np.float32 else np.float64)


def add(total: Any, term: Any) -> Any:
    """Add in place: arrays, lists (by joining), or tuples of those term by term."""
    if isinstance(total, tuple):
        return tuple(map(add, total, term))
    total += term
    return total


def reduce_blocks(
    func: Callable[..., Any],
    *arrays: Data,
    combine: Callable[[Any, Any], Any] = add,
    dtype: DTypeLike = np.float64,
    width: int = 0,
    views: bool = False,
) -> Any:
    """Combine ``func(rows, *blocks)`` over all blocks, in one pass over the data.

    `rows` is the slice of axis 0 that the blocks cover. `width` is the number of values
    that `func` makes from each row, where that exceeds the row's own length. With
    `views`, blocks that need no conversion are far larger. With Dask,
    `func` travels to the workers, so it should not hold a reference to the arrays.
    """
    local = partial(_reduce_local, func, combine, dtype, width, views)
    if not is_lazy(arrays[0]):
        return local(0, *arrays)

    from dask import delayed

    chunks = _whole_rows(arrays[0]).chunks
    starts = np.cumsum((0, *chunks[0][:-1])).tolist()
    # Optimising several arrays one by one would make each read the data again.
    alone = len(arrays) == 1
    pieces = [a.rechunk(chunks).to_delayed(optimize_graph=alone).ravel() for a in arrays]
    parts = [
        delayed(local)(start, *blocks)
        for length, start, *blocks in zip(chunks[0], starts, *pieces, strict=True)
        if length > 0
    ]
    while len(parts) > 1:
        groups = (parts[i : i + FAN_IN] for i in range(0, len(parts), FAN_IN))
        parts = [delayed(_combine_copies)(combine, group) for group in groups]
    return parts[0].compute()


def map_blocks(
    func: Callable[[Array], Array], X: Data, n_columns: int, dtype: DTypeLike
) -> Data:
    """Stack ``func(block)``, which has `n_columns` columns; lazily if `X` is lazy.

    Refuses NaN and infinity.
    """
    if is_lazy(X):
        X = _whole_rows(X)
        return X.map_blocks(
            partial(map_blocks, func, n_columns=n_columns, dtype=dtype),
            chunks=(X.chunks[0], (n_columns,)),
            drop_axis=list(range(2, X.ndim)),
            meta=np.empty((0, 0), dtype),
        )
    result = np.empty((X.shape[0], n_columns), dtype)
    for rows in row_slices(X, n_columns):
        block = _dense(X[rows], np.float64)
        require_finite(block)
        result[rows] = func(block)
    return result


def _combine_copies(combine: Callable[[Any, Any], Any], parts: list[Any]) -> Any:
    # A task's result may be read again, so it must not be added to in place.
    return reduce(combine, parts[1:], deepcopy(parts[0]))


def _whole_rows(X: Data) -> Data:
    if max(X.numblocks[1:]) == 1:
        return X
    rows = {} if math.isnan(X.shape[0]) else {0: "auto"}
    whole = dict.fromkeys(range(1, X.ndim), -1)
    return X.rechunk(rows | whole, block_size_limit=CHUNK_BYTES)


def _reduce_local(
    func: Callable[..., Any],
    combine: Callable[[Any, Any], Any],
    dtype: DTypeLike,
    width: int,
    views: bool,
    start: int,
    *arrays: Data,
) -> Any:
    views = views and all(a.dtype == dtype and a.flags.c_contiguous for a in arrays)
    results = (
        func(
            slice(start + rows.start, start + rows.stop),
            *(_dense(array[rows], dtype) for array in arrays),
        )
        for rows in row_slices(arrays[0], width, views)
    )
    # Callers check the reduced result for NaN and overflow, and name the cause.
    with np.errstate(over="ignore", invalid="ignore"):
        return reduce(combine, results)


def row_slices(X: Data, width: int = 0, views: bool = False) -> Iterator[slice]:
    """Cut axis 0 of a local array into blocks; see `reduce_blocks`."""
    size = VIEW_BYTES if views else BLOCK_BYTES
    step = max(size // (8 * max(math.prod(X.shape[1:]), width)), 1)
    if X.ndim == 2:
        step = max(step, min(X.shape[1], MIN_TABLE_ROWS))
    for start in range(0, X.shape[0], step):
        yield slice(start, min(start + step, X.shape[0]))


def _dense(block: Data, dtype: DTypeLike) -> Array:
    if sparse.issparse(block):
        block = block.toarray()
    require_unmasked(block)
    return np.ascontiguousarray(block, dtype=dtype)


def require_unmasked(X: Data) -> None:
    """Refuse masked entries, whose mask a conversion would drop."""
    if np.ma.isMaskedArray(X) and np.ma.is_masked(X):
        raise ValueError(
            "X has masked entries, and missing values are not supported. "
            "Impute them, or fill them with X.filled(value)."
        )


def require_finite(values: Array) -> None:
    """Refuse entries of the input, or their maxima, that are NaN or infinite."""
    if np.isfinite(values).all():
        return
    if np.isnan(values).any():
        raise ValueError("X contains NaN. Impute or remove the missing values.")
    raise ValueError("X contains infinity. Replace or remove those values.")
