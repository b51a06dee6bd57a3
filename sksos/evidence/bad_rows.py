"""Set aside the few rows that would hide everything else in a moment."""

import numpy as np

from sksos._types import Array
from sksos.arrays.rows import WhitenedRows
from sksos.arrays.selection import other_spans, select, spans_of
from sksos.arrays.whitening import whiten
from sksos.evidence.samples import Samples

# Times that rows are set aside. Large glitches hide smaller ones.
GLITCH_ROUNDS = 3


def without_glitches(samples: Samples, n_products: int) -> tuple[Samples, Array]:
    """Set aside the few rows that dominate the moment, if they hide other structure.

    Returns the samples to fit, and those rows.
    """
    X, clean, omitted = samples.rows.X, samples, np.empty(0, int)
    for _ in range(GLITCH_ROUNDS):
        if not len(found := clean.dominant_rows()):
            break
        omitted = np.sort(np.r_[omitted, _original_indices(found, omitted)])
        rest = select(X, other_spans(spans_of(omitted), X.shape[0]))
        whitening = whiten(rest, center=True)
        if whitening.dim == 0:
            break
        clean = Samples(WhitenedRows(rest, whitening), samples.order, n_products)
    if not len(omitted):
        return samples, omitted
    hiding = clean is not samples and clean.has_clear_trace()
    return (clean if hiding else samples), omitted


def _original_indices(indices: Array, omitted: Array) -> Array:
    return indices + np.searchsorted(omitted - np.arange(len(omitted)), indices, side="right")
