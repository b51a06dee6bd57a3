"""How well some directions suit a recording, which they may not have been fitted to."""

from functools import partial

from sksos._types import Array, Data
from sksos.arrays.blocks import HELD_ENTRIES, spread_rows
from sksos.arrays.memory import require_memory
from sksos.arrays.rows import WhitenedRows
from sksos.arrays.whitening import whiten
from sksos.evidence.covariances import Covariances, covariance_sums, n_sums
from sksos.refine.rotation import rotate
from sksos.tensors.factors import unit_rows

# Sums that a score keeps (64 MB), where points along every dimension would take more.
SCORED_SUMS = 2**24


def covariance_share(X: Data, mixing: Array) -> float:
    """Return the share of the generalised covariances of `X` that these directions predict.

    The points come from `X` alone, so that the scores of different models can be compared.
    """
    whitening = whiten(X, center=True)
    if whitening.dim == 0:
        return 0.0
    rows = WhitenedRows(X, whitening)
    size = n_sums(1, rows.dim)
    require_memory(4 * size, f"A score on {rows.dim:,} features", "Reduce them with PCA.")
    z = rows.take(spread_rows(rows.count, HELD_ENTRIES // rows.dim))
    directions = rotate(z)[: max(SCORED_SUMS // size, 1)]
    sums = rows.reduce(partial(covariance_sums, directions, rows.count))
    return Covariances(sums, directions, z).predicted(unit_rows(mixing @ rows.whitening.matrix))
