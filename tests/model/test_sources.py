"""Codes that are the sources themselves, and tables with a vector taken out."""

import numpy as np
import pytest
from helpers import mean_correlation, relative_error
from numpy.testing import assert_allclose
from sklearn.decomposition import FastICA
from sklearn.preprocessing import StandardScaler

from sksos import OvercompleteTensorDecomposition as Decomposition
from sksos import PlantedSparseVector
from sksos.datasets import make_overcomplete_tensor, make_skewed_mixture, make_symmetric_mixture

pytestmark = pytest.mark.regression

ALGORITHMS = ["wiener", "sparse", "nonnegative"]


@pytest.fixture(scope="module", params=[3, 4])
def fitted(request):
    """A model of fifteen sources in ten standardised sensors, some rows, and their sources."""
    X, _, sources = make_skewed_mixture(100_000, 10, 15, noise=0.02, random_state=1)
    X = StandardScaler().fit_transform(X)
    return (
        Decomposition(15, order=request.param, random_state=0).fit(X),
        X[:3000],
        sources[:3000],
    )


@pytest.mark.parametrize("algorithm", ["sparse", "nonnegative"])
def test_more_sources_than_sensors_come_back(fitted, algorithm):
    model, X, sources = fitted
    codes = model.set_params(transform_algorithm=algorithm).transform(X)
    assert mean_correlation(sources, codes) > 0.97
    assert np.mean(codes == 0) > 0.6
    assert algorithm == "sparse" or codes.min() == 0


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_codes_are_undone_and_ignore_other_rows(fitted, algorithm):
    model, X, _ = fitted
    codes = model.set_params(transform_algorithm=algorithm).transform(X)
    assert relative_error(model.inverse_transform(codes), X) < 0.1
    assert_allclose(model.transform(X[[5]]), codes[[5]], atol=1e-9)
    assert model.transform(X.astype(np.float32)).dtype == np.float32


def test_sparse_sources_of_both_signs():
    X, _, sources = make_symmetric_mixture(
        100_000, 10, 15, activity=0.2, noise=0.02, random_state=0
    )
    model = Decomposition(15, order=4, transform_algorithm="sparse", random_state=0).fit(X)
    assert mean_correlation(sources[:3000], model.transform(X[:3000])) > 0.97


def test_wiener_filter_does_not_amplify_noise(rng):
    sources = rng.exponential(size=(100_000, 5))
    left, _, right = np.linalg.svd(rng.standard_normal((5, 5)))
    X = sources @ (left * np.geomspace(1, 0.02, 5) @ right) + 0.05 * rng.normal(
        size=sources.shape
    )
    model = Decomposition(5, random_state=0).fit(X)
    plain = mean_correlation(sources, model.transform(X))
    wiener = mean_correlation(
        sources, model.set_params(transform_algorithm="wiener").transform(X)
    )
    assert wiener > max(
        plain, mean_correlation(sources, FastICA(random_state=0).fit_transform(X))
    )


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_codes_ignore_the_units_of_the_columns(tensor_class, table, algorithm):
    model = tensor_class(2, transform_algorithm=algorithm, random_state=0)
    codes, rescaled = (
        model.fit_transform(X) for X in (table, table * [1e-9, 1, 1e9, 3] + 1e-9)
    )
    assert mean_correlation(codes, rescaled) > 1 - 1e-6


def test_impossible_codes_are_named(table):
    tensor = make_overcomplete_tensor(4, 2, random_state=0)[0]
    model = Decomposition(2, transform_algorithm="sparse", random_state=0).fit(tensor)
    assert_allclose(model.transform(tensor), [model.weights_])
    with pytest.raises(ValueError, match="Fit it to samples"):
        model.transform(table)
    with pytest.raises(ValueError, match="'transform_algorithm' parameter"):
        model.fit(table).set_params(transform_algorithm="lasso").transform(table)


@pytest.mark.parametrize("fit_intercept", [False, True])
def test_a_sparse_vector_is_taken_out(fit_intercept, rng):
    clean = rng.standard_normal((20_000, 6)) @ rng.standard_normal((6, 6)) + 4 * fit_intercept
    blinks = 30.0 * (rng.random((20_000, 1)) < 0.01)
    X = clean + blinks * rng.standard_normal(6)
    model = PlantedSparseVector(fit_intercept=fit_intercept).fit(X)
    codes = model.transform(X)
    design = np.c_[codes, np.full(len(X), float(fit_intercept))]
    explained = design @ np.linalg.lstsq(design, X, rcond=None)[0]
    assert_allclose(model.inverse_transform(codes), explained, atol=1e-8)
    assert np.abs(X - codes @ model.mixing_.T - clean).max() < 0.2 * np.abs(X - clean).max()
    assert blinks[np.argsort(model.score_samples(X))[:100]].all()


def test_all_sparse_vectors_give_back_the_table(table):
    model = PlantedSparseVector(4, fit_intercept=True)
    assert_allclose(model.inverse_transform(model.fit_transform(table)), table, atol=1e-9)


@pytest.mark.parametrize("algorithm", ["sparse", "nonnegative"])
def test_a_baseline_is_estimated_only_for_the_codes_that_need_it(algorithm, table, monkeypatch):
    chosen = Decomposition(2, transform_algorithm=algorithm, random_state=0).fit(table)
    with monkeypatch.context() as patch:
        patch.delattr("sksos.model.sources.estimate_baseline")
        default = Decomposition(2, random_state=0).fit(table)
        codes = chosen.transform(table)
    default.set_params(transform_algorithm=algorithm)
    assert_allclose(default.transform(table), codes)
    assert_allclose(default.inverse_transform(codes), chosen.inverse_transform(codes))
