"""Symmetric FastICA, started from the eigenvectors of the paper's leverage-weighted covariance.

For whitened rows ``z``, an orthogonal ``W`` and a nonlinearity ``g``, one iteration is::

    U = E[g(W z) zᵀ] − diag(E[g′(W z)]) W
    W ← (U Uᵀ)^(−1/2) U

By Stein's lemma ``γᵢ = uᵢ·wᵢ`` is zero for a Gaussian source. A first run has ``g = tanh``,
which sees the weight of the tails. A second run adds ``g = tanh′``, which is even and so sees
skew, and weights the two updates of each source by ``γ / var g``. Skew comes second because it
can mislead: a blend of a sine wave and its harmonic is skewed.

The result is a start for other methods. It only has to leave the saddle points at which
sources are still blended, so the iteration ends well before it converges.

References
----------
Hyvärinen, "Fast and robust fixed-point algorithms for independent component analysis", IEEE
Transactions on Neural Networks 10, 1999.
"""

import numpy as np

from sksos._types import Array
from sksos.arrays.blocks import row_slices
from sksos.arrays.vectors import dot_rows, polar_factor, unit_rows
from sksos.linalg.partial_trace import leverage_gram

# The most iterations of one run.
MAX_STEPS = 60
# A run ends after this many iterations in a row without progress. The second starts near its
# optimum, so it has less need to wait.
TAILS_PATIENCE, SKEW_PATIENCE = 3, 2
# The contrast is a sum of squared z scores. A rise is progress if it exceeds what fitting noise
# gains for each source, plus this fraction of the contrast.
NOISE_GAIN_PER_SOURCE, MIN_RELATIVE_GAIN = 0.5, 1e-3
# The variances of tanh(y) and tanh′(y) for a standard Gaussian y, less their linear parts.
GAUSSIAN_VARIANCES = np.array([0.027, 0.098])
# A subsample of whitened rows can miss a rare source. Whitening it again amplifies no direction
# with less variance than this, so that direction stays small and the contrast finds it.
MIN_VARIANCE = 0.01


def fastica(z: Array) -> Array:
    """Return (d, d) unit filters that give uncorrelated, maximally non-Gaussian sources.

    `z` has shape (n, d) and is roughly white, as a subsample of whitened rows is.
    """
    mean = z.mean(axis=0, dtype=np.float64)
    variances, axes = np.linalg.eigh(z.T @ z / len(z) - np.outer(mean, mean))
    whitener = axes / np.sqrt(variances.clip(min=MIN_VARIANCE)) @ axes.T
    columns = whitener.astype(np.float32) @ z.T.astype(np.float32, copy=False)
    columns -= (whitener @ mean).astype(np.float32)[:, None]
    blocks = [columns[:, rows] for rows in row_slices(z, 8 * z.shape[1])]

    # These eigenvectors are the FOBI estimate, which separates sources of distinct kurtosis.
    fobi_matrix = sum(leverage_gram(block.T).astype(float) for block in blocks)
    rotation = np.linalg.eigh(fobi_matrix)[1].T
    rotation = _iterate(blocks, rotation, TAILS_PATIENCE, use_skew=False)
    rotation = _iterate(blocks, rotation, SKEW_PATIENCE, use_skew=True)
    return unit_rows(rotation @ whitener)


def _iterate(blocks: list[Array], rotation: Array, patience: int, use_skew: bool) -> Array:
    """Run the fixed-point iteration on (d, n) blocks until the contrast stops rising."""
    n_rows = sum(block.shape[1] for block in blocks)
    noise_gain = NOISE_GAIN_PER_SOURCE * len(rotation)
    best_contrast, n_stalled = 0.0, 0
    for _ in range(MAX_STEPS):
        updates = np.sum([_updates(block, rotation, use_skew) for block in blocks], axis=0)
        gammas = np.einsum("fij,ij->fi", updates, rotation)
        weights = gammas / GAUSSIAN_VARIANCES[: len(updates), None]
        contrast = float(np.vdot(weights, gammas)) / n_rows
        if not use_skew:
            weights = np.sign(weights)
        rotation = polar_factor(np.einsum("fi,fij->ij", weights, updates))

        if contrast < best_contrast + noise_gain + MIN_RELATIVE_GAIN * best_contrast:
            n_stalled += 1
        else:
            n_stalled = 0
        if n_stalled >= patience:
            break
        best_contrast = max(best_contrast, contrast)
    return rotation


def _updates(columns: Array, rotation: Array, use_skew: bool) -> Array:
    """Return ``U``, summed over a block, for each nonlinearity: shape (1 or 2, d, d)."""
    odd = np.tanh(rotation.astype(np.float32) @ columns)
    odd_derivatives = columns.shape[1] - dot_rows(odd, odd)
    updates = [odd @ columns.T - odd_derivatives[:, None] * rotation]
    if use_skew:
        even = 1 - odd * odd
        even_derivatives = -2 * dot_rows(odd, even)
        updates.append(even @ columns.T - even_derivatives[:, None] * rotation)
    return np.array(updates)
