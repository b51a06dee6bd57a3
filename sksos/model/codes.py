"""The linear `transform` and `inverse_transform`, of samples and of tensors.

The *codes* of a sample are what `transform` returns for it: one value for each component. For a
tensor they are the least-squares weights ``w`` in ``T ≈ Σ w a⊗…⊗a``. Components have shape
(k, d), and codes (n, k). The results are lazy if the input is.
"""

from functools import partial

import numpy as np
from scipy import sparse

from sksos._types import Array, Data
from sksos.arrays.blocks import float_type, map_blocks, require_finite
from sksos.arrays.lazy import as_tensors, is_lazy
from sksos.arrays.memory import require_memory
from sksos.arrays.missing import map_samples
from sksos.arrays.vectors import power
from sksos.arrays.whitened_rows import centred
from sksos.tensors.factors import Factors
from sksos.tensors.incomplete import observed_part
from sksos.tensors.matrix_stack import rebuild
from sksos.tensors.slabs import slice_forms


def project(
    X: Data,
    center: Array,
    filters: Array,
    offsets: Array | float = 0.0,
    allow_nan: bool = False,
) -> Data:
    """Return ``(X − center) @ filters.T + offsets``, computed in float64."""
    filters = filters.astype(np.float64)
    if sparse.issparse(X):  # centring would fill it in
        require_finite(X.data, allow_nan)
        return (X @ filters.T + (offsets - filters @ center)).astype(float_type(X), copy=False)
    affine = partial(_affine, center, filters, offsets)
    return map_samples(affine, X, len(filters), allow_nan)


def restore(codes: Data, components: Array, origin: Array, allow_nan: bool) -> Data:
    """Return ``codes @ components + origin``."""
    return project(codes, np.zeros(len(components)), components.T, origin, allow_nan)


def restore_tensors(weights: Data, components: Array, order: int, allow_nan: bool) -> Data:
    """Return ``Σ w a⊗…⊗a`` for each row of weights, with shape (n, d, …, d)."""
    dim = components.shape[1]
    # Beside the result, two tensors are held while one is formed.
    n_held = 1 if is_lazy(weights) else weights.shape[0] + 2
    require_memory(
        n_held * dim**order,
        f"Restoring arrays of shape {(dim,) * order}",
        "Pass fewer rows at a time, or work with the weights and components_.",
    )
    func = partial(_entries, components.astype(np.float64), order)
    return as_tensors(map_samples(func, weights, dim**order, allow_nan), (dim,) * order)


def tensor_weights(X: Data, components: Array, order: int) -> Data:
    """Return the least-squares weights of a tensor (1, k), or of each in a stack (m, k).

    They solve the normal equations ``Σₛ (aᵣ · aₛ)^order wₛ = T(aᵣ, …, aᵣ)``.
    """
    components = components.astype(np.float64)
    count, dim = components.shape
    inverse_gram = np.linalg.pinv(power(components @ components.T, order), hermitian=True)
    values = partial(_values, components)
    width = count * dim ** (X.ndim - 2)
    if X.ndim > order:
        return map_blocks(
            lambda stack: values(stack) @ inverse_gram, X, count, float_type(X), width
        )
    # One tensor is read as the stack of its slices, and its first axis is contracted last.
    of_slices = map_blocks(values, X, count, np.float64, width)
    of_tensor = (of_slices * components.T).sum(axis=0, keepdims=True)
    return (of_tensor @ inverse_gram).astype(float_type(X))


def observed_weights(X: Data, components: Array, order: int) -> Data:
    """Return `tensor_weights` from the entries that are not NaN; NaN if there are none."""
    if X.ndim == order and observed_part(X, order) is None:
        return tensor_weights(X, components, order)
    func = partial(_observed_weights, components.astype(np.float64))
    stack = X if X.ndim > order else X[None]
    return map_blocks(func, stack, len(components), float_type(X), allow_nan=True)


def _observed_weights(components: Array, stack: Array) -> Array:
    weights = np.full((len(stack), len(components)), np.nan)
    for row, entries in zip(weights, stack, strict=True):
        if np.isnan(entries).all():
            continue
        if (tensor := observed_part(entries, entries.ndim)) is None:
            row[:] = tensor_weights(entries, components, entries.ndim)[0]
        else:
            row[:] = tensor.project(components)[0] * tensor.scale
    return weights


def _entries(components: Array, order: int, weights: Array) -> Array:
    if order == 2:
        return rebuild(weights, components).reshape(len(weights), -1)
    return np.array([Factors.of(row, components, order).to_array().ravel() for row in weights])


def _affine(center: Array, filters: Array, offsets: Array | float, block: Array) -> Array:
    return centred(block, center) @ filters.T + offsets


def _values(components: Array, stack: Array) -> Array:
    """Return ``T(a, …, a)`` for each array ``T`` (rows) and component ``a`` (columns)."""
    forms = slice_forms(stack, components)
    for _ in range(stack.ndim - 3):
        forms = np.einsum("mir,ri->mr", forms.reshape(-1, *components.T.shape), components)
    return forms
