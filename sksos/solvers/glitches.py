"""Set aside the few rows that would hide everything else in a moment."""

import numpy as np

from sksos._types import Array
from sksos.arrays.rows import WhitenedRows
from sksos.arrays.runs import without_rows
from sksos.arrays.whitening import whiten
from sksos.solvers.run import Doubt, Run
from sksos.tensors.samples import Samples

# Times that rows are set aside. Large glitches hide smaller ones.
GLITCH_ROUNDS = 3


def without_glitches(samples: Samples, n_products: int, run: Run) -> Samples:
    """Set aside the few rows that dominate the moment, if they hide other structure."""
    X, clean, omitted = samples.rows.X, samples, np.empty(0, int)
    for _ in range(GLITCH_ROUNDS):
        if not len(found := clean.dominant_rows()):
            break
        omitted = np.sort(np.r_[omitted, _original_indices(found, omitted)])
        rest = without_rows(X, omitted)
        whitening = whiten(rest, center=True)
        if whitening.dim == 0:
            break
        clean = Samples(WhitenedRows(rest, whitening), samples.order, n_products)
    if not len(omitted):
        return samples
    hiding = clean is not samples and clean.has_clear_trace()
    run.doubt(Doubt.ROWS_SET_ASIDE if hiding else Doubt.ROWS_DOMINATE, rows=omitted.tolist())
    return clean if hiding else samples


def _original_indices(indices: Array, omitted: Array) -> Array:
    return indices + np.searchsorted(omitted - np.arange(len(omitted)), indices, side="right")
