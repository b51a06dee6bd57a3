"""The model of the noise in a tensor's entries, by quasi-likelihood.

The entries are independent. Their variances cannot be read off the residual one by one, so they
are pooled in a `VarianceFunction`. With the fitted tensor ``M`` and a scale ``s`` for each
feature, its main factors are

    v[i, j, k] = s[i] s[j] s[k] (c₀ + c₁ |M[i, j, k]| + c₂ M[i, j, k]²).

The three terms stand for additive noise, for counts or the edges of a hypergraph, and for
relative errors. A fit is judged by its deviance, ``2 Σ ∫ (y − t) / v(t) dt`` from each fitted
value to the observed one ``y``. To allow for heavy tails, the deviance of an entry grows only
logarithmically beyond `MAX_DEVIATIONS`. Noise that is Gaussian with one variance is called
*even*; its deviance is the squared error.

All arrays here have one value for each of the `DistinctEntries`.

References
----------
Wedderburn, "Quasi-likelihood functions, generalized linear models, and the Gauss–Newton
method", Biometrika 61, 1974.
"""

import math
from functools import cached_property

import numpy as np
from scipy.special import roots_sh_jacobi

from sksos._types import Array
from sksos.stats.thresholds import has_excess_kurtosis
from sksos.stats.variance_function import VarianceFunction, fit_variance_function
from sksos.tensors.entries import DistinctEntries, Layout
from sksos.tensors.factors import Factors
from sksos.tensors.weighted import WeightedTensor

# A residual of more standard deviations than this is taken for an outlier.
MAX_DEVIATIONS = 3
# Leverages are approximate, so no squared residual is corrected for a larger one than this.
MAX_LEVERAGE = 0.9
# The degrees of freedom that the residual needs for each parameter of the variance function.
MIN_ENTRIES_PER_PARAMETER = 5

# The integral of the deviance, by Gauss–Jacobi quadrature on three points of (0, 1).
_NODES, _WEIGHTS = roots_sh_jacobi(3, 2, 1)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


class EntryNoise:
    """The noise of a tensor, as the residual of one fit shows it."""

    def __init__(self, entries: DistinctEntries, factors: Factors) -> None:
        self.entries, self._residual = entries, entries.residual(factors)
        self._components = factors.components
        self._level = float(np.mean(self._residual**2)) or 1.0
        #: Whether the residual passes for even noise.
        self.is_even = not _is_uneven(self._residual**2 / self._level, entries.layout, factors)

    def error(self, factors: Factors) -> float:
        """Return the counterpart of the relative error: the root of the relative deviance.

        The mean deviance ``D`` of noise is 1 if the variances are right. It is a dispersion
        ``D₀ < 1`` where they are only bounds, as for entries that are nearly always zero. A
        test must then judge the fall ``ΔD ≈ D₀ Δ log D``, and not ``Δ log D`` itself. So the
        ratio is raised to the power ``D₀``.
        """
        ratio = self._deviance(self.entries.residual(factors)) / self._null_deviance
        return float(ratio ** (self._dispersion / 2))

    def inflation(self, smaller: Factors, larger: Factors) -> float:
        """Return how many times more a step gains in squared error than in deviance; 1 or more.

        That is the variance of the noise where the two fits differ, over its mean.
        """
        if self.is_even:
            return 1.0
        tensor, tiny = self.entries.tensor, np.finfo(float).tiny
        plain = np.log(tensor.error(smaller) / (tensor.error(larger) + tiny))
        weighted = np.log(self.error(smaller) / (self.error(larger) + tiny))
        return max(float(plain / weighted), 1.0) if weighted > 0 else np.inf

    def standardized_squares(self, factors: Factors) -> Array:
        """Return each entry's deviance, with no allowance for outliers."""
        return self._squares(self.entries.residual(factors))

    def weighted_tensor(self) -> WeightedTensor:
        """Return the target whose least squares take a step toward the least deviance."""
        variances = self._scales * self._variance.by_mean(self._fitted_values(self._residual))
        outlying = self._may_be_outlier * self._residual**2 / (self._level * MAX_DEVIATIONS**2)
        return self.entries.weighted(1 / np.maximum(variances, outlying))

    @cached_property
    def _may_be_outlier(self) -> Array:
        """An outlier on the main diagonal is a component, along the axis of its feature."""
        return ~self.entries.layout.on_main_diagonal

    @cached_property
    def _variance(self) -> VarianceFunction:
        layout, kept = self.entries.layout, self._may_be_outlier
        # The fit has absorbed more of the noise of some entries, above all of the largest.
        unabsorbed = 1 - np.minimum(_leverages(self._components, layout), MAX_LEVERAGE)
        return fit_variance_function(
            (self._residual**2 / self._level * unabsorbed.mean() / unabsorbed)[kept],
            self._fitted_values(self._residual)[kept],
            layout[kept],
            self.entries.tensor.dim,
        )

    @cached_property
    def _scales(self) -> Array:
        return self._variance.by_position(self.entries.layout)

    @cached_property
    def _dispersion(self) -> float:
        return min(self._deviance(self._residual), 1.0)

    @cached_property
    def _null_deviance(self) -> float:
        return self._deviance(self.entries.values)

    def _fitted_values(self, residual: Array) -> Array:
        return (self.entries.values - residual) / self.entries.layout.roots

    def _squares(self, residual: Array) -> Array:
        # The nodes of the quadrature lie between each fitted value and the observed one.
        differences = residual / self.entries.layout.roots
        fitted = self._fitted_values(residual)
        precisions = sum(
            weight / self._variance.by_mean(fitted + node * differences)
            for node, weight in zip(_NODES, _WEIGHTS, strict=True)
        )
        return residual**2 * precisions / (self._level * self._scales)

    def _deviance(self, residual: Array) -> float:
        squares = self._squares(residual)
        # A fit that is poor everywhere has no outliers, so the bound rises with its mean.
        bound = MAX_DEVIATIONS**2 * max(squares.mean(), 1)
        far = self._may_be_outlier & (squares > bound)
        squares[far] = bound * (1 + np.log(squares[far] / bound))
        return float(squares.mean())


def _is_uneven(squares: Array, layout: Layout, factors: Factors) -> bool:
    """Test the kurtosis of a fit's residual, if there is enough of it to model.

    Noise of one variance that was averaged over the permutations of the indices is even in
    `squares`. If it was copied to them, it is even once the multiplicities are divided out, and
    the few entries with a repeated index are merely quieter than least squares assumes. So the
    noise is uneven only if both forms have an excess kurtosis.
    """
    freedom = len(squares) - factors.rows.size
    if freedom < MIN_ENTRIES_PER_PARAMETER * (factors.rows.shape[1] + 3):
        return False
    # A fit absorbs more of some entries than of others. On simulated noise, that raises the
    # kurtosis by up to this factor.
    allowance = (len(squares) / freedom) ** 0.5
    if not has_excess_kurtosis(squares, allowance):
        return False
    return has_excess_kurtosis(squares / layout.roots**2, allowance)


def _leverages(components: Array, layout: Layout) -> Array:
    """Return the share of each entry's noise that a fit absorbs, if its terms are orthogonal.

    For a unit component ``a`` and the unit tensor ``E`` of an entry, that share is the squared
    length of ``E`` in the tangent space: ``p ‖E(a, …, a, ·)‖² − (p − 1) E(a, …, a)²``.
    """
    indices, order = layout.indices.astype(np.intp), len(layout.indices)
    repeats = [sum(axis == other for other in indices) / order for axis in indices]
    total = np.zeros(indices.shape[1])
    for squares in components**2 + np.finfo(float).eps:
        by_axis = [squares.take(axis) for axis in indices]
        tangent = sum(share / values for share, values in zip(repeats, by_axis, strict=True))
        total += math.prod(by_axis) * (tangent - (order - 1))
    return total * layout.roots**2
