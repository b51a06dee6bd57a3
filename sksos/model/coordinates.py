"""Carry a fit from the solver's coordinates back to the caller's."""

from dataclasses import dataclass

import numpy as np

from sksos._types import Array, Data
from sksos.arrays.blocks import float_type, map_blocks
from sksos.arrays.whitening import Whitening
from sksos.solvers.run import TensorFit
from sksos.tensors.base import cubed_gram
from sksos.tensors.slabs import slice_forms


@dataclass(frozen=True)
class Model:
    """Unit components in the caller's coordinates, strongest first."""

    weights: Array
    components: Array
    #: Rows that turn a centred sample into its least-squares codes.
    filters: Array


def unwhiten(fit: TensorFit, whitening: Whitening, scale: float) -> Model:
    """Undo the whitening, and the division of the tensor by `scale`.

    The codes are least squares in whitened coordinates, and of least norm there when the
    components outnumber the dimensions, so they do not depend on the columns' units.
    """
    components = np.dot(fit.components, whitening.inverse)
    lengths = np.hypot.reduce(components, axis=1, initial=0)
    filters = np.dot(np.linalg.pinv(fit.components).T, whitening.matrix.T)
    roots = np.cbrt(fit.weights) * np.cbrt(scale) * lengths
    order = np.argsort(-roots, kind="stable")
    with np.errstate(over="ignore"):
        weights = roots**3
    return Model(
        weights[order],
        (components / lengths[:, None])[order],
        (filters * lengths[:, None])[order],
    )


def tensor_weights(X: Data, components: Array) -> Data:
    """Return the least-squares weights of a tensor, or of each in a stack, as rows."""
    components = components.astype(np.float64)
    count, dim = components.shape
    solve = np.linalg.pinv(cubed_gram(components), hermitian=True)

    def weights(stack: Array) -> Array:
        forms = slice_forms(stack, components).reshape(-1, dim, count)
        return np.einsum("mir,ri->mr", forms, components) @ solve

    if X.ndim == 4:
        return map_blocks(weights, X, count, float_type(X))
    forms = map_blocks(lambda slab: slice_forms(slab, components), X, count, np.float64)
    return ((forms * components.T).sum(axis=0, keepdims=True) @ solve).astype(float_type(X))
