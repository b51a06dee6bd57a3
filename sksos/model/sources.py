"""The noisy linear model behind the "wiener", "sparse" and "nonnegative" codes.

A row is ``x = baseline + Σ sⱼ aⱼ + noise``. The components ``aⱼ`` are known from the fit. This
module estimates the remainder from the covariance and a subsample of the rows: the variance of
each source ``sⱼ``, the covariance of the noise, and the baseline, which is the row at which all
sources are zero.

Shapes: k components of length d, and r = min(k, dim) for dim whitened coordinates.
"""

from functools import partial
from typing import TypedDict

import numpy as np
from scipy.optimize import nnls

from sksos._types import Array, Data
from sksos.arrays.blocks import stratified_rows
from sksos.arrays.missing import map_samples
from sksos.arrays.vectors import dot_rows
from sksos.arrays.whitening import Whitening
from sksos.model.codes import project
from sksos.model.decoding import decode, estimate_baseline

# Shrinks the sources' variances toward their mean, where the covariance has too few entries to
# determine them.
VARIANCE_RIDGE = 1e-3
# The least variance of a source, relative to their mean, so that no code is always zero.
MIN_SOURCE_VARIANCE = 0.05
# The least variance of the noise, relative to that of the rows, so that it can be whitened.
MIN_NOISE_VARIANCE = 1e-4
# Along the direction where they explain most, the sources explain at least this fraction of
# the variance.
MIN_EXPLAINED = 0.8
# So many rows give the baseline to about a sixteenth of a source's standard deviation.
N_BASELINE_ROWS = 256
# SciPy's default of 3 iterations for each unknown is too few for nearly parallel components.
NNLS_ITERATIONS = 30
# The values that `decode` holds for each source of a row, to size blocks that stay in cache.
DECODER_WORKSPACE = 24


class Sources(TypedDict):
    """What the decoders need. It is stored with the estimator, so it is a plain dict."""

    #: (k, d). The Wiener filters, which give the linear codes of least mean squared error.
    wiener: Array
    #: (r, d). These turn a row into the ``z`` of `decode`, in which the noise is white.
    filters: Array
    #: (k, r) and (r,). The mixing matrix in those coordinates, as `decode` takes it.
    axes: Array
    gains: Array
    #: (k,). The standard deviation of each source.
    scales: Array
    #: (m, r). A few centred training rows as ``z``, from which a baseline is estimated.
    #: Models stored before 0.6.0 have both baselines instead.
    subsample: Array
    #: The baseline (d,) of "sparse" or of "nonnegative" codes, where it has been estimated.
    rests: dict[str, Array]


def source_scales(components: Array, whitening: Whitening) -> Array:
    """Return the standard deviation of each component's source, with shape (k,)."""
    whitened = components @ whitening.matrix
    lengths = np.hypot.reduce(whitened, axis=1, initial=0)
    return np.sqrt(_source_variances(whitened / lengths[:, None], whitening)) / lengths


def describe(
    components: Array, scales: Array, whitening: Whitening, z: Array, equal_priors: bool = False
) -> Sources:
    """Split the covariance of the rows into noise, and sources of these `scales`.

    `z` (n, dim) are some whitened rows, of which `N_BASELINE_ROWS` are kept for the baseline.
    With `equal_priors`, the decoder takes all sources to be equally strong. In few dimensions
    it would otherwise always explain a weak source that lies between two strong ones as a sum
    of those two.
    """
    mixing = components @ whitening.matrix * scales[:, None]
    # The whitened rows have the covariance I, and what the sources leave of it is noise. A
    # negative eigenvalue shows the error of that estimate, so no variance is taken to be less.
    variances, noise_axes = np.linalg.eigh(np.eye(whitening.dim) - mixing.T @ mixing)
    least_variance = max(-variances[0], MIN_NOISE_VARIANCE)
    noise_whitening = noise_axes / np.sqrt(np.maximum(variances, least_variance))
    if equal_priors:
        lengths = np.linalg.norm(mixing, axis=1)
        factors = np.sqrt(np.mean(lengths**2)) / lengths
        mixing, scales = mixing * factors[:, None], scales * factors
    axes, gains, right = np.linalg.svd(mixing @ noise_whitening, full_matrices=False)
    filters = right @ (whitening.matrix @ noise_whitening).T
    return Sources(
        wiener=(axes * (gains / (gains**2 + 1)) * scales[:, None]) @ filters,
        filters=filters,
        axes=axes,
        gains=gains,
        scales=scales,
        subsample=z[stratified_rows(len(z), N_BASELINE_ROWS)] @ noise_whitening @ right.T,
        rests={},
    )


def with_baseline(sources: Sources, algorithm: str, mean: Array, components: Array) -> Sources:
    """Add the baseline of this algorithm, if it needs one that has not been estimated."""
    if algorithm not in ("sparse", "nonnegative") or algorithm in sources["rests"]:
        return sources
    axes, gains = sources["axes"], sources["gains"]
    rest = estimate_baseline(sources["subsample"], axes, gains, algorithm == "nonnegative")
    levels = axes @ (rest * gains / (gains**2 + 1e-12)) * sources["scales"]
    return sources | {"rests": {algorithm: mean + levels @ components}}


def source_codes(
    X: Data, center: Array, sources: Sources, algorithm: str, allow_nan: bool
) -> Data:
    """Return the codes (n, k) of the rows of `X`, whose training mean is `center`."""
    if algorithm == "wiener":
        return project(X, center, sources["wiener"], allow_nan=allow_nan)
    count = len(sources["scales"])
    func = partial(_decode_block, sources, algorithm)
    return map_samples(func, X, count, allow_nan, DECODER_WORKSPACE * count)


def _decode_block(sources: Sources, algorithm: str, block: Array) -> Array:
    z = (block - sources["rests"][algorithm]) @ sources["filters"].T
    codes = decode(z, sources["axes"], sources["gains"], algorithm == "nonnegative")
    return codes * sources["scales"]


def _source_variances(units: Array, whitening: Whitening) -> Array:
    """Return the variances ``v`` of sources along unit rows ``u`` (k, dim), when whitened.

    They fit the covariance by non-negative least squares: ``I ≈ Σ v u uᵀ + c N``. Here ``N`` is
    the covariance of independent noise that is the same fraction of every column's variance.
    After a PCA the columns are the principal components, as they would be in a pipeline.
    """
    count = len(units)
    noise_root = np.eye(whitening.dim)
    if not whitening.is_reduced:
        noise_root = whitening.matrix * whitening.scales[:, None]
    noise = noise_root.T @ noise_root
    noise /= np.linalg.norm(noise)

    # The normal equations in (v, c). The ridge acts on the differences between the variances.
    gram = np.ones((count + 1, count + 1))
    gram[:-1, :-1] = (units @ units.T) ** 2 + VARIANCE_RIDGE * (np.eye(count) - 1 / count)
    gram[-1, :-1] = gram[:-1, -1] = dot_rows(units @ noise, units)
    gram[-1, -1] += VARIANCE_RIDGE
    overlaps = np.r_[np.ones(count), np.trace(noise)]
    root = np.linalg.cholesky(gram)
    target = np.linalg.solve(root, overlaps)
    solution, _ = nnls(root.T, target, maxiter=NNLS_ITERATIONS * len(gram))

    variances = solution[:-1]
    typical = max(variances.mean(), 1 / count)
    variances = np.maximum(variances, MIN_SOURCE_VARIANCE * typical)
    # Uncorrelated columns, as after a PCA, are fitted by the noise alone. But the fit has found
    # sources in them, so scale those up.
    most_explained = np.linalg.eigvalsh(units.T * variances @ units)[-1]
    return variances * max(MIN_EXPLAINED / most_explained, 1)
