"""The filters and directions of a recording's sources, in the caller's coordinates."""

from functools import partial
from typing import Any, TypedDict

import numpy as np

from sksos._types import Array, Data
from sksos.arrays.blocks import HELD_ENTRIES, spread_rows
from sksos.arrays.memory import require_memory
from sksos.arrays.rows import WhitenedRows
from sksos.arrays.whitening import Whitening, whiten
from sksos.evidence.bad_rows import tidy
from sksos.evidence.covariances import Covariances, covariance_sums, n_sums
from sksos.model.coordinates import mixing_of
from sksos.model.sources import Sources, describe, source_scales
from sksos.problems.recording import RecordingFit
from sksos.solvers.separation.rotation import rotate
from sksos.tensors.factors import unit_rows

# Sums that a score keeps (64 MB), where one point for each dimension would take more.
SCORED_SUMS = 2**24


class Unmixed(TypedDict):
    """A row for each source. It is stored with the estimator, so it is a plain dict."""

    mean: Array
    filters: Array
    mixing: Array
    #: The regression of the centred rows on the linear codes.
    restoring: Array
    #: The fields of the rows' `Whitening`, from which the other decoders are made.
    whitening: dict[str, Any]


def unmix(fit: RecordingFit) -> Unmixed:
    """Undo the whitening. A source takes the sign of its skew, or of its largest entry."""
    found, fitted, given = fit.separation, fit.whitening, fit.given
    filters = found.filters @ fitted.matrix.T
    whitened = filters @ given.inverse.T
    spreads = np.linalg.norm(whitened, axis=1, keepdims=True)
    mixing = restoring = mixing_of(whitened / spreads, given).T
    if not found.exact:
        mixing = found.directions @ fitted.inverse
        scales = source_scales(mixing, fitted) if found.powers is None else found.powers**0.5
        mixing = mixing * scales[:, None] * spreads
    peaks = mixing[np.arange(len(mixing)), np.abs(mixing).argmax(axis=1)]
    signs = np.sign(np.where(fit.skews == 0, peaks, fit.skews))[:, None]
    return Unmixed(
        mean=given.mean,
        filters=signs * filters / spreads,
        mixing=signs * mixing,
        restoring=signs * restoring,
        whitening=dict(vars(given)),
    )


def decoder(model: Unmixed) -> Sources:
    """Describe the sources for the decoders that are not linear."""
    mixing = model["mixing"]
    return describe(mixing, np.ones(len(mixing)), Whitening(**model["whitening"]))


def covariance_share(X: Data, mixing: Array) -> float:
    """Return the share of the generalised covariances of `X` that these directions predict.

    The points come from `X` alone, so that the scores of different models can be compared.
    """
    whitening = whiten(X, center=True)
    if whitening.dim == 0:
        return 0.0
    rows = tidy(WhitenedRows(X, whitening)).rows
    size = n_sums(1, rows.dim)
    require_memory(4 * size, f"A score on {rows.dim:,} features", "Reduce them with PCA.")
    z = rows.take(spread_rows(rows.count, HELD_ENTRIES // rows.dim))
    directions = rotate(z)[: max(SCORED_SUMS // size, 1)]
    sums = rows.reduce(partial(covariance_sums, directions, rows.count))
    return Covariances(sums, directions, z).predicted(unit_rows(mixing @ rows.whitening.matrix))
