"""Whitening: coordinates in which the columns of a table are uncorrelated, of variance 1.

The columns are standardised first, so that their units do not matter. With the SVD
``(X − mean) / (std √n) = U S Vᵀ``, the whitened rows are ``z = (x − mean) / std · V S⁻¹ Q``,
for a fixed rotation ``Q``. Directions that hold only rounding errors are left out, so ``z`` may
be shorter than ``x``.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from sksos._random import own_generator
from sksos._types import Array, Data
from sksos.arrays.blocks import float_type, reduce_blocks
from sksos.arrays.column_moments import Columns, column_moments, is_safe
from sksos.arrays.memory import require_memory
from sksos.arrays.precision import BINARY_ERRORS, LARGEST_ROUNDING, Precision
from sksos.arrays.repeats import Repeats
from sksos.arrays.vectors import peak_signs, polar_factor

# A Gram matrix squares the condition number. Up to this one it keeps ten digits.
GRAM_CONDITION = 1e3
# Relative rounding error that arithmetic on float64 data is assumed to have left in it.
MIN_ROUNDING = 1e-14
# Columns count as orthonormal if a product with their Gram matrix is right to this many
# rounding errors, which allows for those of the QR or SVD that made them.
ORTHONORMAL_MARGIN = 100


@dataclass(frozen=True)
class Whitening:
    """The affine map ``z = (x − mean) · matrix`` and its inverse.

    Attributes
    ----------
    mean : ndarray of shape (d,)
    matrix : ndarray of shape (d, dim), or ()
        A scalar stands for that multiple of the identity, so use ``np.dot``.
    inverse : ndarray of shape (dim, d), or ()
    rounding : float
        The rounding error of ``z``, whose entries are of order 1. It is that of the most
        precise column, since an imprecise column affects only its own direction.
    subsample : ndarray of shape (n_subsample, d)
        A small stratified sample of the rows ``x``, if the map was estimated from a table.
    repeats : Repeats or None
        The counts of that table's repeated rows.
    unreduced_scales : ndarray of shape (d,) or None
        If ``z`` keeps only the leading principal directions: the `scales` before that.
    """

    mean: Array
    matrix: Array
    inverse: Array
    rounding: float = MIN_ROUNDING
    subsample: Array = field(default_factory=lambda: np.empty((0, 0)))
    repeats: Repeats | None = None
    unreduced_scales: Array | None = None

    @property
    def is_reduced(self) -> bool:
        """Whether a PCA has dropped some of the table's dimensions."""
        return self.unreduced_scales is not None

    @property
    def scales(self) -> Array:
        """The root mean square of each column about `mean`."""
        if self.unreduced_scales is not None:
            return self.unreduced_scales
        return np.hypot.reduce(np.atleast_2d(self.inverse), axis=0, initial=0)

    @property
    def dim(self) -> int:
        """Number of whitened coordinates."""
        return self.matrix.shape[1] if self.matrix.ndim else len(self.mean)

    @classmethod
    def identity(cls, dim: int, scale: float = 1.0) -> "Whitening":
        """Return the map ``z = x / scale``."""
        return cls(np.zeros(dim), np.array(1 / scale), np.array(scale))

    def then(self, matrix: Array) -> "Whitening":
        """Follow this map by ``z ← z · matrix``."""
        inverse = np.linalg.pinv(matrix, rcond=0) @ self.inverse
        return replace(self, matrix=self.matrix @ matrix, inverse=inverse)

    def axes(self) -> tuple[Array, Array]:
        """Return the principal axes of the table, in its own units, by decreasing variance.

        Returns
        -------
        axes : ndarray of shape (dim, dim)
            Orthogonal. ``z @ axes`` are the principal components, scaled to variance 1.
        deviations : ndarray of shape (dim,)
            Their standard deviations, up to a common factor that prevents overflow.
        """
        return np.linalg.svd(self.inverse / np.abs(self.inverse).max(), full_matrices=False)[:2]

    def principal(self, count: float) -> "Whitening":
        """Keep the directions of most variance in the table's units, as PCA does.

        A `count` below 1 is the fraction of the variance to keep.
        """
        axes, deviations = self.axes()
        if count < 1:
            wanted = count * (deviations @ deviations)
            count = 1 + int(np.count_nonzero(np.cumsum(deviations**2) <= wanted))
        if count >= self.dim:
            return self
        leading = axes[:, : int(count)]
        return replace(self.then(leading * peak_signs(leading.T)), unreduced_scales=self.scales)

    def patterns(self, directions: Array) -> Array:
        """Return the regression of the centred columns on the sources ``z @ directions.T``.

        Column ``j`` of the result, of shape (d, n_directions), is how source ``j`` shows in
        them.
        """
        return np.dot(np.linalg.pinv(directions).T, self.inverse).T

    def unscaling(self) -> Array:
        """Return the (dim, dim) matrix that gives ``z`` the geometry of the table again.

        ``z @ unscaling`` has the angles and relative lengths of the centred rows ``x``, and
        its columns have a mean variance of 1.
        """
        axes, deviations = self.axes()
        # The floor keeps the matrix invertible.
        deviations = np.maximum(deviations, MIN_ROUNDING**2 * deviations[0])
        relative = deviations / np.sqrt((deviations**2).mean())
        return axes * relative @ axes.T


def whiten(X: Data, center: bool, n_subsample: int | None = None) -> Whitening:
    """Find uncorrelated coordinates of mean square 1, leaving out what is only rounding.

    `X` has shape (n, d). Without `center`, the moments are taken about zero. It takes one pass,
    and one or two more if the columns are nearly dependent.
    """
    n_features = X.shape[1]
    require_memory(  # for Gram matrices, eigenvectors and the map
        6 * n_features * min(X.shape),
        f"Working on {n_features:,} features",
        "Reduce them first, for example with TruncatedSVD.",
    )
    columns = column_moments(X, center, n_subsample)
    mean, std = columns.mean, columns.spread
    # Rounding errors scale with a column's size before centring.
    size = np.hypot(std, mean)
    varying = _varying(X, columns)
    if not varying.any():
        return Whitening(mean, np.empty((n_features, 0)), np.empty((0, n_features)))
    scaling = np.divide(1, std, out=np.zeros(n_features), where=varying)
    singular, axes = _principal_axes(X, mean, scaling, columns.correlation)

    # Drop the axes that are within the errors of float64 arithmetic.
    axis_sizes = np.linalg.norm(axes * (size * scaling), axis=1)
    n_varying = np.count_nonzero(varying)
    keep = singular > MIN_ROUNDING * np.maximum(axis_sizes, singular[0]) * np.sqrt(n_varying)
    # Of the small ones, drop those that a coarser rounding of the values explains.
    small = keep & (singular < LARGEST_ROUNDING)
    if small.any():
        precision = Precision.read(columns.subsample, size)
        keep[small] = ~precision.explains(X, mean, axes[small] * scaling, singular[small])
    keep[0] = True  # some column varies, so one axis is real
    singular, axes = singular[keep], axes[keep]
    rotation = _stable_rotation(axes)
    return Whitening(
        mean,
        matrix=(scaling[:, None] * axes.T / singular) @ rotation,
        inverse=rotation.T @ (singular[:, None] * axes * std),
        rounding=rounding_of(X) * min(size[varying] / std[varying]),
        subsample=columns.requested_subsample,
        repeats=columns.repeats,
    )


def _varying(X: Data, columns: Columns) -> Array:
    """Tell which columns vary by more than their rounding errors."""
    size = np.hypot(columns.spread, columns.mean)
    varying = columns.spread > MIN_ROUNDING * size
    # A constant that was computed in float32 varies in its last bits.
    faint = np.flatnonzero(varying & (columns.spread < BINARY_ERRORS[np.float32] * size))
    if len(faint) and columns.correlation is not None:
        filters = np.zeros((len(faint), len(size)))
        filters[np.arange(len(faint)), faint] = 1 / size[faint]
        precision = Precision.of_float32(columns.subsample, size)
        deviations = columns.spread[faint] / size[faint]
        varying[faint] = ~precision.explains(X, columns.mean, filters, deviations)
    return varying


def _principal_axes(
    X: Data, mean: Array, scaling: Array, correlation: Array | None
) -> tuple[Array, Array]:
    """Return the singular values and right vectors of ``(X − mean) · scaling / √n``.

    The vectors are rows of length d, by decreasing singular value. They come from the
    eigenvectors of the correlation matrix. If that is ill-conditioned, a second pass repeats
    the step on the roughly whitened table, as CholeskyQR2 does.
    """
    if correlation is None:  # the rows take less room than their Gram matrix
        rows = reduce_blocks(lambda _, block: [(block - mean) * scaling], X)
        root = np.vstack(rows) / np.sqrt(X.shape[0])
        return np.linalg.svd(root, full_matrices=False)[1:]

    varying = scaling > 0
    variances, vectors = np.linalg.eigh(correlation[np.ix_(varying, varying)])
    singular = np.sqrt(np.maximum(variances, variances[-1] * MIN_ROUNDING))[::-1]
    axes = np.zeros((len(singular), len(mean)))
    axes[:, varying] = vectors.T[::-1]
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


def recognize_orthonormal(X: Data, rng: np.random.Generator) -> Whitening | None:
    """Return the scalar whitening if ``XᵀX`` is a multiple of the identity.

    One random product decides this in O(nd), where the Gram matrix takes O(nd²).
    """
    probe = rng.standard_normal(X.shape[1])
    image = reduce_blocks(lambda _, block: (block @ probe) @ block, X)
    if not is_safe(np.abs(image).max()):
        return None
    multiple = image @ probe / (probe @ probe)
    if np.abs(image / multiple - probe).max() > ORTHONORMAL_MARGIN * rounding_of(X):
        return None
    scale = np.sqrt(multiple / X.shape[0])
    return replace(Whitening.identity(len(probe), scale), rounding=rounding_of(X))


def rounding_of(X: Data) -> float:
    """Return the relative rounding error that the dtype of `X` implies."""
    return max(float(np.finfo(float_type(X)).eps), MIN_ROUNDING)


def _stable_rotation(axes: Array) -> Array:
    """Return a rotation that cancels the arbitrary signs and bases of an SVD's axes.

    The whitened coordinates then depend continuously on the data, so that a seed means
    the same starts however the sums were ordered. At full rank this is ZCA whitening of the
    standardised columns. Otherwise the axes are aligned with a fixed random matrix, by the
    polar factor that solves the orthogonal Procrustes problem.
    """
    if len(axes) == axes.shape[1]:
        return axes
    return polar_factor(axes @ own_generator(0).standard_normal(axes.T.shape))
