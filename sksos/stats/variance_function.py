"""The variance function of a tensor's entries, fitted to their squared residuals.

An entry with the features ``i, j, k`` and the expected value ``m`` has the variance

    s[i] s[j] s[k] n^γ (c₀ + c₁ |m| + c₂ m²),

once it is multiplied by ``√n``, where ``n`` counts the distinct permutations of its indices. So
γ is 0 if the entry is the mean of ``n`` independent observations, and 1 if it is one
observation, copied.

The scales ``s``, the exponent γ and the coefficients ``c`` are updated in turn, by weighted
least squares. A squared residual of mean ``v`` has a variance of about ``2 v²`` if it is
Gaussian, and about ``v`` if it is a rare count. The weights allow for both.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from sksos._types import Array
from sksos.tensors.entries import Layout

# The function is fitted to about this many entries.
SUBSAMPLE_SIZE = 20_000
# The steps of that fit, and the least fraction of a coefficient that one step retains.
N_UPDATES, LEAST_RETAINED = 8, 0.1
# This fraction of the mean variance is added to c₀. The quietest entries show the error of the
# fit more than their own noise, and weights over a wider range slow the descents.
VARIANCE_FLOOR = 0.01
# Keeps the fit finite where residuals or expected values are zero.
TINY = 1e-9


@dataclass(frozen=True)
class VarianceFunction:
    """The scales (d,), the exponent, and the coefficients ``(c₂, c₁, c₀)`` for ``m / unit``."""

    scales: Array
    exponent: float
    coefficients: Array
    unit: float

    def by_position(self, layout: Layout) -> Array:
        """Return the factor of the variance that depends on the indices of each entry."""
        return _by_position(
            self.scales, self.exponent, layout.indices, _log_multiplicities(layout)
        )

    def by_mean(self, expected: Array) -> Array:
        """Return the factor of the variance that depends on the expected value."""
        quadratic, linear, constant = self.coefficients
        magnitudes = np.abs(expected) / self.unit
        return (quadratic * magnitudes + linear) * magnitudes + constant


def fit_variance_function(
    squares: Array, expected: Array, layout: Layout, dim: int
) -> VarianceFunction:
    """Fit the function to squared residuals (n,), whose mean should be about 1."""
    unit = float(np.sqrt(np.mean(expected**2))) or 1.0
    magnitudes = np.abs(expected) / unit
    chosen, frequencies = _importance_sample(squares + magnitudes**2 + 1)
    squares, layout = squares[chosen], layout[chosen]
    indices, log_multiplicities = layout.indices.astype(np.intp), _log_multiplicities(layout)
    powers = (
        np.array([magnitudes[chosen] ** 2, magnitudes[chosen], np.ones(len(chosen))]) + TINY
    )

    def sum_by_feature(values: Array) -> Array:
        # One more observation, of the expected size, serves a feature that is never seen.
        return sum((np.bincount(axis, values, dim) for axis in indices), np.ones(dim))

    scales, exponent, unscaled = np.ones(dim), 0.0, squares
    coefficients = _updated(np.full(3, 1 / 3), powers, squares, frequencies)
    for _ in range(N_UPDATES):
        variances = coefficients @ powers
        weights = frequencies * _precisions(variances) * variances**2
        ratios = sum_by_feature(weights * unscaled / variances) / sum_by_feature(weights)
        # A full step would overshoot, since an entry has several features.
        scales *= np.sqrt(ratios / ratios.mean())
        slope = _slope(log_multiplicities, unscaled / variances, weights)
        exponent = float(np.clip(exponent + slope / 2, 0, 1))
        unscaled = squares / _by_position(scales, exponent, indices, log_multiplicities)
        coefficients = _updated(coefficients, powers, unscaled, frequencies)

    # Under heavy tails or rare counts, the scales differ mostly by chance. So their logarithms
    # are shrunk by the share of their variance that is sampling error (James and Stein).
    deviations = weights * (unscaled / (coefficients @ powers) - 1)
    sampling = (
        (deviations**2 / frequencies).sum() / weights.sum() / sum_by_feature(weights).mean()
    )
    logs = np.log(scales) - np.log(scales).mean()
    scales = np.exp(logs * max(1 - sampling / (logs.var() + TINY), 0))
    unscaled = squares / _by_position(scales, exponent, indices, log_multiplicities)
    coefficients *= np.average(unscaled / (coefficients @ powers), weights=weights) + TINY
    coefficients = _updated(coefficients, powers, unscaled, frequencies)
    coefficients[-1] += VARIANCE_FLOOR * np.average(coefficients @ powers, weights=frequencies)
    return VarianceFunction(scales, exponent, coefficients, unit)


def _log_multiplicities(layout: Layout) -> Array:
    """Return ``log(n / order!)``, for the multiplicity ``n`` of each entry."""
    return np.log(layout.roots**2 / math.factorial(len(layout.indices)))


def _by_position(
    scales: Array, exponent: float, indices: Array, log_multiplicities: Array
) -> Array:
    factors = np.exp(exponent * log_multiplicities)
    for axis in indices:
        factors *= scales.take(axis)
    return factors


def _slope(x: Array, y: Array, weights: Array) -> float:
    """Return the slope of a weighted regression, relative to the mean of `y`."""
    total = weights.sum()
    x = x - weights @ x / total
    weighted = weights * x
    return float(weighted @ y / (weighted @ x + TINY) / (weights @ y / total + TINY))


def _importance_sample(importance: Array) -> tuple[Array, Array]:
    """Sample systematically, by `importance`; return positions and how many each stands for.

    A uniform sample would miss the few entries of a sparse tensor that are not zero.
    """
    if len(importance) <= SUBSAMPLE_SIZE:
        return np.arange(len(importance)), np.ones(len(importance))
    probabilities = np.minimum(SUBSAMPLE_SIZE * importance / importance.sum(), 1)
    chosen = np.flatnonzero(np.diff(np.floor(probabilities.cumsum()), prepend=0))
    return chosen, 1 / probabilities[chosen]


def _precisions(variances: Array) -> Array:
    return 2 / (variances * (variances + variances.mean()))


def _updated(coefficients: Array, powers: Array, squares: Array, frequencies: Array) -> Array:
    """Take a step of Fisher scoring, by non-negative weighted least squares."""
    precisions = frequencies * _precisions(coefficients @ powers)
    norms = np.sqrt(powers**2 @ precisions)
    scaled = powers / norms[:, None]
    root = np.linalg.cholesky((scaled * precisions) @ scaled.T + TINY * np.eye(3))
    right = np.linalg.solve(root, scaled @ (precisions * (squares + TINY)))
    # A coefficient that fell to zero at once would give the next step's weights no bound.
    return np.maximum(nnls(root.T, right)[0] / norms, LEAST_RETAINED * coefficients)
