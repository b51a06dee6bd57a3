"""Linear codes of samples and of tensors, and the way back."""

from functools import partial

import numpy as np

from sksos._types import Array, Data
from sksos.arrays.blocks import float_type, map_blocks
from sksos.arrays.rows import centred
from sksos.tensors.factors import power
from sksos.tensors.slabs import slice_forms


def project(X: Data, center: Array, filters: Array, offsets: Array | float = 0.0) -> Data:
    """Return ``(X − center) @ filters.T + offsets``, worked out in float64."""
    codes = partial(_affine, center, filters.astype(np.float64), offsets)
    return map_blocks(codes, X, len(filters), float_type(X))


def restore(codes: Data, components: Array, origin: Array) -> Data:
    """Return ``codes @ components + origin``."""
    return project(codes, np.zeros(len(components)), components.T, origin)


def tensor_weights(X: Data, components: Array, order: int) -> Data:
    """Return the least-squares weights of a tensor, or of each in a stack, as rows."""
    components = components.astype(np.float64)
    count, dim = components.shape
    solve = np.linalg.pinv(power(components @ components.T, order), hermitian=True)
    values = partial(_values, components)
    width = count * dim ** (X.ndim - 2)
    if X.ndim > order:
        return map_blocks(lambda stack: values(stack) @ solve, X, count, float_type(X), width)
    slices = map_blocks(values, X, count, np.float64, width)
    return ((slices * components.T).sum(axis=0, keepdims=True) @ solve).astype(float_type(X))


def _affine(center: Array, filters: Array, offsets: Array | float, block: Array) -> Array:
    return centred(block, center) @ filters.T + offsets


def _values(components: Array, stack: Array) -> Array:
    """Return ``T(a, …, a)`` for each array ``T`` (rows) and component ``a`` (columns)."""
    forms = slice_forms(stack, components)
    for _ in range(stack.ndim - 3):
        forms = np.einsum("mir,ri->mr", forms.reshape(-1, *components.T.shape), components)
    return forms
