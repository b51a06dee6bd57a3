"""Coordinates in which the columns of a table are orthonormal."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from sksos._random import own_generator
from sksos._types import Array, Data
from sksos.arrays.blocks import float_type, reduce_blocks
from sksos.arrays.columns import column_moments, is_safe
from sksos.arrays.memory import require_memory

# A Gram matrix squares the condition number. Up to this one it keeps ten digits.
GRAM_CONDITION = 1e3
# Relative rounding error that arithmetic on float64 data is assumed to have left in it.
MIN_ROUNDING = 1e-14


@dataclass(frozen=True)
class Whitening:
    """The affine map ``z = (x − mean) · matrix`` and its inverse.

    Attributes
    ----------
    mean : ndarray of shape (d,)
    matrix : ndarray of shape (d, dim), or ()
        A scalar stands for that multiple of the identity, so use ``np.dot``.
    inverse : ndarray of shape (dim, d), or ()
    condition : float
        Condition number of the table once its columns have equal norms.
    rounding : float
        Size of the rounding error in an entry of ``z``, whose entries are of order 1.
    constant : bool
        Whether a 1 is appended to each centred row, and so to ``z``.
    """

    mean: Array
    matrix: Array
    inverse: Array
    condition: float = 1.0
    rounding: float = MIN_ROUNDING
    constant: bool = False

    @property
    def dim(self) -> int:
        """Number of whitened coordinates."""
        return self.matrix.shape[1] if self.matrix.ndim else len(self.mean)

    def center(self, block: Array) -> Array:
        """Subtract the mean, without a copy if it is zero."""
        if self.constant:
            extended = np.ones((len(block), block.shape[1] + 1))
            np.subtract(block, self.mean, out=extended[:, :-1])
            return extended
        return block - self.mean if self.mean.any() else block

    def with_constant(self) -> "Whitening":
        """Append the constant coordinate, which is orthonormal to the centred ones."""
        matrix, inverse = block_diag(self.matrix, 1), block_diag(self.inverse, 1)
        return replace(self, matrix=matrix, inverse=inverse, constant=True)


def whiten(X: Data, center: bool) -> Whitening:
    """Find uncorrelated coordinates of mean square 1, one per independent column.

    Takes one pass over `X`, and a second if it is ill-conditioned or rank-deficient.
    """
    n_rows, n_features = X.shape
    _require_room(n_features, min(X.shape))
    mean, spread, correlation = column_moments(X, center, full=n_rows >= n_features)
    # Rounding errors scale with a column's size before centring. A column that varies
    # by no more than they do is constant.
    errors = _rounding(X) * np.hypot(spread, mean)
    live = spread > errors
    if not live.any():
        return _empty(mean)
    scaling = np.divide(1, spread, out=np.zeros(n_features), where=live)
    singular, axes = _principal_axes(X, mean, scaling, correlation)

    errors = np.linalg.norm(axes * errors * scaling, axis=1)
    keep = singular > np.maximum(errors, MIN_ROUNDING * singular[0]) * np.sqrt(live.sum())
    keep[0] = True
    singular, axes, errors = singular[keep], axes[keep], errors[keep]
    turn = _stable_rotation(axes)
    return Whitening(
        mean,
        matrix=(scaling[:, None] * axes.T / singular) @ turn,
        inverse=turn.T @ (singular[:, None] * axes * spread),
        condition=singular[0] / singular[-1],
        rounding=max(errors / singular),
    )


def _principal_axes(
    X: Data, mean: Array, scaling: Array, correlation: Array | None
) -> tuple[Array, Array]:
    """Return the singular values and right vectors of ``(X − mean) · scaling / √n``."""
    if correlation is None:  # the rows take less room than their Gram matrix
        rows = reduce_blocks(lambda _, block: [(block - mean) * scaling], X)
        root = np.vstack(rows) / np.sqrt(X.shape[0])
        return np.linalg.svd(root, full_matrices=False)[1:]

    live = scaling > 0
    variances, vectors = np.linalg.eigh(correlation[np.ix_(live, live)])
    singular = np.sqrt(np.maximum(variances, variances[-1] * MIN_ROUNDING))[::-1]
    axes = np.zeros((len(singular), len(mean)))
    axes[:, live] = vectors.T[::-1]
    if singular[0] <= GRAM_CONDITION * singular[-1]:
        return singular, axes

    # The Gram matrix of the roughly whitened table recovers the lost digits.
    rough = scaling[:, None] * axes.T / singular

    def gram(_: slice, block: Array) -> Array:
        whitened = (block - mean) @ rough
        return whitened.T @ whitened

    variances, vectors = np.linalg.eigh(reduce_blocks(gram, X) / X.shape[0])
    root = (vectors * np.sqrt(np.maximum(variances, 0))).T * singular @ axes
    return np.linalg.svd(root, full_matrices=False)[1:]


def rescale(X: Data) -> Whitening:
    """Centre the table and bring its mean variance to 1, keeping its axes."""
    _require_room(X.shape[1], X.shape[1])
    mean, spread, _ = column_moments(X, center=True, full=False)
    errors = _rounding(X) * np.hypot(spread, mean)
    live = spread > errors
    if not live.any():
        return _empty(mean)
    scale = np.hypot.reduce(spread) / np.sqrt(len(mean))
    rounding = errors[live].max() / scale
    return Whitening(mean, np.array(1 / scale), np.array(scale), rounding=rounding)


def recognize_orthonormal(X: Data, rng: np.random.Generator) -> Whitening | None:
    """Return the scalar whitening if ``XᵀX`` is a multiple of the identity.

    One random product decides this in O(nd), where the Gram matrix takes O(nd²).
    """
    probe = rng.standard_normal(X.shape[1])
    image = reduce_blocks(lambda _, block: (block @ probe) @ block, X)
    if not is_safe(np.abs(image).max()):
        return None
    multiple = image @ probe / (probe @ probe)
    if np.abs(image / multiple - probe).max() > 100 * _rounding(X):
        return None
    scale = np.sqrt(multiple / X.shape[0])
    return Whitening(
        np.zeros(len(probe)), np.array(1 / scale), np.array(scale), 1.0, _rounding(X)
    )


def _require_room(n_features: int, dim: int) -> None:
    # Gram matrices, eigenvectors and the map, in `dim` coordinates.
    require_memory(
        6 * n_features * dim,
        f"Working on {n_features:,} features",
        "Reduce them first, for example with TruncatedSVD.",
    )


def _empty(mean: Array) -> Whitening:
    return Whitening(mean, np.empty((len(mean), 0)), np.empty((0, len(mean))))


def _rounding(X: Data) -> float:
    return max(float(np.finfo(float_type(X)).eps), MIN_ROUNDING)


def _stable_rotation(axes: Array) -> Array:
    """Rotate away the arbitrary signs and bases that an SVD gives its axes.

    The whitened coordinates then depend continuously on the data, so that a seed means
    the same starts however the sums were ordered.
    """
    if len(axes) == axes.shape[1]:
        return axes
    generic = own_generator(0).standard_normal(axes.T.shape)
    left, _, right = np.linalg.svd(axes @ generic)
    return left @ right
