"""The filters and directions of a recording's sources, in the caller's coordinates."""

from typing import Any, TypedDict

import numpy as np

from sksos._types import Array
from sksos.arrays.whitening import Whitening, peak_signs
from sksos.model.coordinates import mixing_of
from sksos.model.sources import Sources, describe, source_scales
from sksos.tensors.separation import Separation


class Unmixed(TypedDict):
    """A row for each source. It is stored with the estimator, so it is a plain dict."""

    mean: Array
    filters: Array
    mixing: Array
    #: The regression of the centred rows on the linear codes.
    restoring: Array
    #: The fields of the rows' `Whitening`, from which the other decoders are made.
    whitening: dict[str, Any]
    from_lines: bool


def unmix(found: Separation, fitted: Whitening, given: Whitening, skews: Array) -> Unmixed:
    """Undo the whitening. A source takes the sign of its skew, or of its largest entry.

    The sources were `fitted` in some of the dimensions of the rows as `given`.
    """
    filters = found.filters @ fitted.matrix.T
    whitened = filters @ given.inverse.T
    spreads = np.linalg.norm(whitened, axis=1, keepdims=True)
    mixing = restoring = mixing_of(whitened / spreads, given).T
    if found.method != "likelihood":
        mixing = found.directions @ fitted.inverse
        scales = source_scales(mixing, fitted) if found.powers is None else found.powers**0.5
        mixing = mixing * scales[:, None] * spreads
    signs = np.where(skews == 0, peak_signs(mixing), skews)[:, None]
    return Unmixed(
        mean=given.mean,
        filters=signs * filters / spreads,
        mixing=signs * mixing,
        restoring=signs * restoring,
        whitening=vars(given) | {"repeats": None},
        from_lines=found.powers is not None,
    )


def principal_whitening(whitening: Whitening, count: int) -> Array:
    """Return the rows that give at most `count` principal components, of unit variance."""
    left = np.linalg.svd(whitening.inverse / np.abs(whitening.inverse).max(), False)[0]
    rows = left.T[:count] @ whitening.matrix.T
    return rows * peak_signs(rows)[:, None]


def decoder(model: Unmixed) -> Sources:
    """Describe the sources for the decoders that are not linear."""
    mixing = model["mixing"]
    return describe(
        mixing, np.ones(len(mixing)), Whitening(**model["whitening"]), model["from_lines"]
    )
