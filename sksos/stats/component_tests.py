"""Test each component of a sample moment against its own sampling noise.

The null for a component ``u`` is that the whitened rows are Gaussian along it. There are two
statistics, and both are compared with the threshold of `is_significant`.

*The weight.* The moment is the mean of the rows' Hermite tensors, so the least-squares weight
of ``u`` is a mean over rows too. The statistic is that mean's t statistic, at the effective
sample size. This is the more powerful test where there are many components.

*The filtered source.* With no more components than dimensions, the dual basis gives ``u`` a
filter that cancels all the others. Its output takes the tests of `sksos.stats.normality`. These
are the more powerful under heavy tails, where the weight has a large variance.

Shapes: k components of length dim.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from sksos._types import Array
from sksos.arrays.vectors import dot_rows, power, unit_rows
from sksos.arrays.whitened_rows import WhitenedRows
from sksos.stats.effective_size import mean_multiplicity
from sksos.stats.normality import NormalityTests, normality_sums
from sksos.stats.thresholds import is_significant
from sksos.tensors.factors import Factors
from sksos.tensors.gaussian import hermite

# A filter with a smaller cosine to its component mostly passes something else, so its output
# says nothing about that component.
MIN_FILTER_COSINE = 0.5
# Keeps the normal equations of the weights solvable if two components coincide.
WEIGHT_RIDGE = 1e-9


@dataclass(frozen=True)
class ComponentTests:
    """The outcome of the tests, for each component."""

    #: (k,). Whether either test rejects.
    significant: Array
    #: (k,). The t statistic of the weight, which has the weight's sign.
    statistics: Array
    #: (k, dim). The unit filters; the components themselves if they outnumber the dimensions.
    filters: Array
    #: The tests of the filters' outputs.
    normality: NormalityTests
    #: (k,). ``Σ |y|^order`` over the rows, for the output ``y`` of each filter.
    absolute_moments: Array


def assess_components(
    rows: WhitenedRows, units: Array, order: int, ordered: bool = True
) -> ComponentTests:
    """Test the unit components (k, dim) of the moment of this order, in one pass.

    If the rows are `ordered`, their autocorrelation reduces the effective sample size.
    Otherwise they are taken to be independent.
    """
    count, dim = units.shape
    has_dual_basis = count <= dim
    filters = unit_rows(np.linalg.pinv(units).T) if has_dual_basis else units
    inverse_gram = np.linalg.inv(power(units @ units.T, order) + WEIGHT_RIDGE * np.eye(count))
    visit = partial(_block_sums, order, inverse_gram)
    directions = np.vstack([units, filters])
    totals, squares, absolute, sums = rows.reduce_codes(directions, visit, width=4)
    normality = NormalityTests.of(sums, rows.count, mean_multiplicity(rows))
    if not ordered:
        normality = normality.independent()

    squared_deviations = np.maximum(squares - totals**2 / rows.count, 1e-300)
    statistics = totals / np.sqrt(squared_deviations * normality.autocorrelation_time)
    significant = is_significant(np.abs(statistics), dim - 1)
    if has_dual_basis:
        # Skew counts at order 3, and tails at order 4.
        shows_this_moment = normality.non_gaussian(dim, order % 2)
        # If any test of normality rejects along the filter, noise did not choose the direction.
        # Its weight is then tested as if one parameter had been fitted, and not dim − 1.
        confirmed = normality.non_gaussian(dim) & is_significant(np.abs(statistics), 1)
        filter_is_valid = dot_rows(filters, units) > MIN_FILTER_COSINE
        significant |= filter_is_valid & (shows_this_moment | confirmed)
    return ComponentTests(significant, statistics, filters, normality, absolute)


def gains_significantly(
    rows: WhitenedRows, smaller: Factors, larger: Factors, autocorrelation_time: float
) -> bool:
    """Test a fit to the moment ``T`` against a fit ``S`` with one component less.

    Null: ``S`` is the true moment. For the difference ``D`` of the fits, ``⟨T − S, D⟩`` is then
    a mean over rows whose expectation is zero. The critical value allows for one fitted
    direction. The fits are optimised separately, so splitting one source between two
    components gains little, though each of them has a significant weight.
    """
    both = larger + smaller
    weights = np.concatenate([larger.weights, -smaller.weights])
    visit = partial(_difference_sums, both.order, weights)
    mean, square = rows.reduce_codes(both.components, visit, width=2) / rows.count
    expected = weights @ dot_rows(smaller.apply(both.components), both.components)
    variance = max(square - mean**2, 1e-300) * autocorrelation_time / rows.count
    return bool(is_significant((mean - expected) / variance**0.5, rows.dim - 1))


def _difference_sums(order: int, weights: Array, _: slice, codes: Array) -> Array:
    terms = weights @ hermite(codes, order)
    return np.array([terms.sum(), terms @ terms])


def _block_sums(order: int, inverse_gram: Array, _: slice, codes: Array) -> tuple:
    """Sum each row's weights, their squares, and the powers and test terms of its sources."""
    projections, filtered = np.split(codes, 2)
    weights = inverse_gram @ hermite(projections, order)
    absolute = power(np.abs(filtered), order).sum(axis=1, dtype=np.float64)
    return weights.sum(axis=1), dot_rows(weights, weights), absolute, normality_sums(filtered)
