import numpy as np
import pytest
from helpers import cubes, powers, relative_error, symmetrize
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import kurtosis

from sksos import datasets
from sksos.metrics import match_components


def test_planted_vectors_lie_in_the_span():
    X, vectors = datasets.make_planted_sparse_vector(200, 6, n_vectors=2, nonzeros="sign")
    assert_allclose(X @ np.linalg.lstsq(X, vectors.T, rcond=None)[0], vectors.T, atol=1e-12)
    assert_allclose(np.abs(vectors[vectors != 0]), np.full(40, 20**-0.5))


def test_overcomplete_tensor_has_the_stated_noise():
    tensor, components, weights = datasets.make_overcomplete_tensor(5, 7, noise=0.1)
    assert_allclose(relative_error(tensor, cubes(components, weights)), 0.1)
    assert_allclose(tensor, symmetrize(tensor), atol=1e-14)


def test_spiked_tensor_has_unit_noise():
    tensor, spikes = datasets.make_spiked_tensor(30, strength=[500, 300], random_state=0)
    assert_allclose((tensor - cubes(spikes, [500, 300])).std(), 1, atol=0.02)


def test_mixture_is_its_sources_plus_noise():
    X, components, sources = datasets.make_skewed_mixture(noise=0.3, random_state=0)
    assert_allclose((X - sources @ components).std(), 0.3, atol=0.01)
    assert_allclose((sources > 0).mean(), 0.2, atol=0.01)


@pytest.mark.parametrize("name", datasets.__all__)
def test_generators_are_seeded_and_checked(name):
    make = getattr(datasets, name)
    assert_array_equal(make(random_state=1)[0], make(random_state=1)[0])
    with pytest.raises(ValueError, match="n_features"):
        make(n_features=0)


def test_matching_is_optimal_where_greedy_is_not():
    found = [[0.7, 0.65, np.sqrt(1 - 0.7**2 - 0.65**2)], [-0.6, 0, 0.8]]
    indices, cosines = match_components(np.eye(3)[:2], found)
    assert list(indices) == [1, 0]
    assert_allclose(cosines, [0.6, 0.65])
    assert list(match_components(np.eye(3)[:2], found, signed=True).indices) == [0, 1]


def test_unmatched_components_score_zero():
    indices, cosines = match_components(np.eye(2), [0, 1e200])
    assert (list(indices), list(cosines)) == ([-1, 0], [0, 1])
    with pytest.raises(ValueError, match="transpose"):
        match_components(np.eye(2), np.eye(3))


def test_untidy_components_are_as_asked():
    make = datasets.make_overcomplete_tensor
    tensor, rows, weights = make(6, 3, order=4, entries="gamma", weights=[1, -2, 3])
    assert_allclose(tensor, powers(rows, 4, weights), atol=1e-14)
    assert min(rows.min(), make(entries="uniform")[1].min()) >= 0
    rows = make(60, 20, correlation=0.9, random_state=0)[1]
    assert_allclose(np.median(rows @ rows.T), 0.9, atol=0.04)
    spreads = make(5, 300, condition=1e4, weights=np.ones(300), random_state=0)[1].std(axis=0)
    assert 1e3 < spreads[0] / spreads[-1] < 2e4


def test_symmetric_sources_have_the_stated_tails():
    sources = datasets.make_symmetric_mixture(100_000, 2, 2, kind="both", random_state=0)[2]
    assert_allclose(sources.var(axis=0), 1, atol=0.03)
    assert_allclose(kurtosis(sources), [3, -1.2], atol=0.3)
