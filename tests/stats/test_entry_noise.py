"""The model of a tensor's noise and the test of its whiteness, on noise that is known."""

from itertools import combinations_with_replacement

import numpy as np
import pytest
from helpers import cubes, mirrored, powers, symmetrize
from numpy.testing import assert_allclose
from scipy.special import xlogy

from sksos.arrays.vectors import unit_rows
from sksos.stats import variance_function
from sksos.stats.entry_noise import EntryNoise, _leverages
from sksos.stats.thresholds import has_excess_kurtosis
from sksos.stats.whiteness import slice_correlation
from sksos.tensors.entries import DistinctEntries
from sksos.tensors.factors import Factors
from sksos.tensors.packed import PackedTensor


@pytest.mark.parametrize(("dim", "order"), [(5, 3), (6, 3), (4, 4)])
def test_each_entry_is_read_once_and_the_norm_is_kept(dim, order, rng):
    tensor = symmetrize(rng.standard_normal((dim,) * order))
    entries = DistinctEntries(PackedTensor.of(tensor))
    distinct = [tensor[index] for index in combinations_with_replacement(range(dim), order)]
    assert_allclose(entries.values / entries.layout.roots, distinct)
    assert_allclose(np.linalg.norm(entries.values), np.linalg.norm(tensor))


@pytest.mark.parametrize("size", [100, 2000])
@pytest.mark.regression
def test_the_level_and_the_power_of_the_kurtosis_test(size, rng):
    squares = rng.standard_normal((1000, size)) ** 2
    assert 0.002 < np.mean([has_excess_kurtosis(row) for row in squares]) < 0.04
    squares *= rng.lognormal(sigma=1.5, size=size)
    assert np.mean([has_excess_kurtosis(row) for row in squares]) > 0.9


@pytest.mark.parametrize("subsample_size", [10_000, 1500])
@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.regression
def test_variances_follow_the_mean(power, subsample_size, rng, monkeypatch):
    monkeypatch.setattr(variance_function, "SUBSAMPLE_SIZE", subsample_size)
    rows = rng.uniform(0.2, 1, (2, 30))
    variances = cubes(rows) ** power
    tensor = cubes(rows) + np.sqrt(variances) * symmetrize(rng.standard_normal((30,) * 3))
    entries = DistinctEntries(PackedTensor.of(tensor))
    noise = EntryNoise(entries, Factors(rows, np.ones(2), 3))
    expected = variances[tuple(entries.layout.indices)]
    assert not noise.is_even
    found = 1 / entries.read(noise.weighted_tensor().weights) * entries.layout.roots
    assert np.median(np.abs(np.log(found / found.mean() * expected.mean() / expected))) < 0.2


@pytest.mark.regression
def test_the_deviance_of_counts_is_poissons(rng):
    rows = rng.uniform(0.5, 2, (2, 24))
    counts = mirrored(rng.poisson(cubes(rows)))
    entries = DistinctEntries(PackedTensor.of(counts.astype(float)))
    noise = EntryNoise(entries, Factors(rows, np.ones(2), 3))
    y, mean = (tensor[tuple(entries.layout.indices)] for tensor in (counts, cubes(rows[:1])))
    poisson = 2 * (xlogy(y, y / mean) - y + mean)
    found = noise.standardized_squares(Factors(rows[:1], np.ones(1), 3))
    assert np.median(np.abs(np.log(found / poisson))) < 0.15


@pytest.mark.parametrize(("dim", "order"), [(5, 3), (6, 3), (4, 4)])
def test_a_weighted_tensor_has_the_explicit_loss_and_gradient(dim, order, rng):
    tensor, rows = (
        symmetrize(rng.standard_normal((dim,) * order)),
        rng.standard_normal((2, dim)),
    )
    entries = DistinctEntries(PackedTensor.of(tensor))
    weighted = entries.weighted(rng.uniform(0.1, 3, len(entries.values)))
    weights = weighted.weights.to_array()
    assert_allclose(weights, symmetrize(weights))

    def loss(rows):
        return np.sum(weights * (tensor - powers(rows, order)) ** 2) / weights.mean()

    point, step = weighted.evaluate(Factors(rows, np.ones(2), order)), rng.random(rows.shape)
    assert_allclose(point.squared_error, loss(rows))
    slope = (loss(rows + 1e-6 * step) - loss(rows - 1e-6 * step)) / 2e-6
    assert_allclose(2 * order * np.vdot(point.gradient, step), slope, rtol=1e-5)


@pytest.mark.parametrize(("dim", "order"), [(15, 3), (8, 4)])
@pytest.mark.regression
def test_the_level_and_the_power_of_the_test_of_whiteness(dim, order, rng):
    def rejections(draw):
        return np.mean([slice_correlation(PackedTensor.of(draw()), 0) > 1 for _ in range(200)])

    def even():
        return symmetrize(rng.standard_normal((dim,) * order))

    assert rejections(even) < 0.05
    assert rejections(lambda: even() * powers(rng.lognormal(0, 0.4, (1, dim)), order)) < 0.05
    assert rejections(lambda: powers(unit_rows(rng.standard_normal((20, dim))), order)) > 0.95


@pytest.mark.parametrize("order", [3, 4])
def test_leverages_are_the_diagonal_of_the_explicit_hat_matrix(order, rng):
    unit = unit_rows(rng.standard_normal((1, 5)))
    entries = DistinctEntries(PackedTensor.of(powers(unit, order)))
    changes = [powers(unit + h, order) - powers(unit - h, order) for h in 1e-5 * np.eye(5)]
    basis = np.linalg.qr(np.transpose([entries.read(PackedTensor.of(c)) for c in changes]))[0]
    assert_allclose(_leverages(unit, entries.layout), (basis**2).sum(axis=1), atol=1e-6)


@pytest.mark.parametrize(("dim", "order"), [(50, 3), (14, 4)])
@pytest.mark.parametrize("is_copied", [False, True])
def test_noise_of_one_variance_is_even_if_averaged_or_copied(dim, order, is_copied, rng):
    def is_even(draw):
        noise = mirrored(draw) if is_copied else symmetrize(draw)
        return EntryNoise(
            DistinctEntries(PackedTensor.of(noise)), Factors.none(dim, order)
        ).is_even

    shape = (40, *(dim,) * order)
    assert np.mean([is_even(draw) for draw in rng.standard_normal(shape)]) >= 0.9
    assert np.mean([is_even(draw) for draw in rng.standard_t(3, shape)]) <= 0.1
