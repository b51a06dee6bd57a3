"""Carry a fit from the solver's whitened coordinates back to the caller's columns.

With ``z = (x − mean) · matrix``, the two kinds of vector move differently. A *pattern*, the
direction along which a source shows in the data, goes back as ``u @ inverse``. A *filter*,
whose product with a centred row gives a code, goes back as ``w @ matrix.T``. Both are held as
rows, with shape (k, d).
"""

from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np

from sksos._types import Array
from sksos.arrays.vectors import peak_signs
from sksos.arrays.whitening import Whitening
from sksos.model.sources import Sources, describe, source_scales, with_baseline
from sksos.tensors.separation import Separation


@dataclass(frozen=True)
class Model:
    """The decomposition ``Σ w a⊗…⊗a`` in the caller's coordinates, strongest term first."""

    weights: Array
    #: ``sign(w) |w|^(1/order)``, which stays in the range of a float where ``w`` does not.
    roots: Array
    #: The patterns ``a``, as unit rows.
    components: Array
    #: Rows that turn a centred sample into its least-squares codes.
    filters: Array


def unwhiten(
    weights: Array, units: Array, skews: Array, order: int, whitening: Whitening, scale: float
) -> Model:
    """Undo the whitening, and the division of the tensor by `scale`.

    `units` (k, dim) are the fitted components, and `weights` (k,) their weights. The codes are
    least squares in whitened coordinates, and of least norm there when the components
    outnumber the dimensions, so they do not depend on the columns' units. At an even order
    the tensor leaves a component's sign open, so `_signs` sets it from `skews` (k,).
    """
    components = np.dot(units, whitening.inverse)
    lengths = np.hypot.reduce(components, axis=1, initial=0)
    filters = np.dot(np.linalg.pinv(units).T, whitening.matrix.T)
    roots = np.abs(weights) ** (1 / order) * scale ** (1 / order) * lengths
    ranking = np.argsort(-roots, kind="stable")
    if order % 2 == 0:
        lengths *= _signs(components, skews)
    with np.errstate(over="ignore"):
        weights = np.sign(weights) * roots**order
    return Model(
        weights[ranking],
        np.copysign(roots, weights)[ranking],
        (components / lengths[:, None])[ranking],
        (filters * lengths[:, None])[ranking],
    )


def amplification(model: Model, samples: Whitening) -> float:
    """Return the most by which a least-squares code amplifies what is not its source.

    A source along the whitened pattern ``u`` has a standard deviation of at most ``1 / ‖u‖``,
    since the whitened `samples` have variance 1. The result is the largest ratio of a code's
    standard deviation to that bound: 1 for orthogonal patterns, and large for near-parallel
    ones. Its square is the variance inflation factor.
    """
    code_deviations = np.hypot.reduce(model.filters @ samples.inverse.T, axis=1, initial=0)
    lengths = np.hypot.reduce(model.components @ samples.matrix, axis=1, initial=0)
    return float((code_deviations * lengths).max())


class Unmixed(TypedDict):
    """A fitted ICA. It is stored with the estimator, so it is a plain dict."""

    #: (d,). The mean of the training rows.
    mean: Array
    #: (k, d). These give linear codes of unit variance.
    filters: Array
    #: (k, d). The pattern of each source at unit variance.
    mixing: Array
    #: (k, d). The regression of the centred rows on the linear codes.
    restoring: Array
    #: The fields of the rows' `Whitening`, from which the other decoders are made.
    whitening: dict[str, Any]
    #: Whether the patterns were found by clustering the lines along which sparse rows lie.
    from_lines: bool


def unmix(found: Separation, fitted: Whitening, given: Whitening, skews: Array) -> Unmixed:
    """Undo the whitening of an ICA, and fix the scale and the sign of each source.

    `given` whitens the rows in all their dimensions. `fitted` gives the coordinates of `found`,
    which are fewer after a PCA. `skews` is as in `_signs`.
    """
    filters = found.filters @ fitted.matrix.T
    whitened = filters @ given.inverse.T
    deviations = np.linalg.norm(whitened, axis=1, keepdims=True)
    restoring = given.patterns(whitened / deviations).T
    if found.method == "likelihood":
        mixing = restoring  # without noise, the codes are the sources
    else:
        mixing = found.directions @ fitted.inverse
        scales = (
            source_scales(mixing, fitted) if found.variances is None else found.variances**0.5
        )
        mixing = mixing * scales[:, None] * deviations
    signs = _signs(mixing, skews)[:, None]
    return Unmixed(
        mean=given.mean,
        filters=signs * filters / deviations,
        mixing=signs * mixing,
        restoring=signs * restoring,
        whitening=vars(given) | {"repeats": None},
        from_lines=found.variances is not None,
    )


def principal_whitening(whitening: Whitening, count: int) -> Array:
    """Return the filters of at most `count` principal components, at unit variance."""
    axes, _ = whitening.axes()
    filters = axes.T[:count] @ whitening.matrix.T
    return filters * peak_signs(filters)[:, None]


def decoder(model: Unmixed, algorithm: str) -> Sources:
    """Return what the sparse or the non-negative codes of an ICA need."""
    mixing, whitening = model["mixing"], Whitening(**model["whitening"])
    z = (whitening.subsample - whitening.mean) @ whitening.matrix
    sources = describe(mixing, np.ones(len(mixing)), whitening, z, model["from_lines"])
    return with_baseline(sources, algorithm, whitening.mean, mixing)


def _signs(patterns: Array, skews: Array) -> Array:
    """Return the signs that make each source's skewness positive.

    `skews` holds the sign of that skewness, or 0 where it is not significant. There the
    pattern's entry of largest magnitude is made positive instead.
    """
    return np.where(skews == 0, peak_signs(patterns), skews)
