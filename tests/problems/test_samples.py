"""Samples whose rows are dependent, heavy-tailed, glitched, or only noise."""

import numpy as np
import pytest
from helpers import skewed_sources, worst_cosine
from scipy.signal import lfilter

from sksos import OvercompleteTensorDecomposition as Decomposition

DEPENDENT = {
    "independent": lambda X, S: X,
    "low-pass": lambda X, S: lfilter(np.hanning(10), 1, X, axis=0),
    "autoregressive": lambda X, S: lfilter([1], [1, -0.9], X, axis=0),
    "repeated": lambda X, S: np.repeat(X[:5000], 10, axis=0),
    "sorted": lambda X, S: X[np.argsort(S[:, 0])],
}
NOTHING = {
    "Gaussian": lambda G, rng: G,
    "autocorrelated": lambda G, rng: lfilter([1], [1, -0.95], G, axis=0),
    "elliptical": lambda G, rng: G / np.sqrt(rng.chisquare(10, (len(G), 1))),
}


@pytest.mark.parametrize("kind", DEPENDENT)
def test_rank_survives_dependent_rows(kind, rng):
    X, directions, sources = skewed_sources(rng, 50_000)
    model = Decomposition(random_state=0).fit(DEPENDENT[kind](X, sources))
    assert model.n_components_ == 4
    assert worst_cosine(directions, model.components_) > 0.95


@pytest.mark.parametrize("order", [3, 4])
@pytest.mark.parametrize("rank", ["auto", 2])
@pytest.mark.parametrize("kind", NOTHING)
def test_nothing_holds_up_in_noise(kind, rank, order, rng):
    X = NOTHING[kind](rng.standard_normal((10_000, 6)), rng)
    with pytest.warns(UserWarning, match="sampling noise"):
        model = Decomposition(rank, order=order, random_state=0).fit(X)
    assert model.n_components_ == (1 if rank == "auto" else rank)


def test_symmetric_sources_are_sent_to_order_four(tensor_class, rng):
    with pytest.warns(UserWarning, match="sampling noise.*order=4"):
        tensor_class(random_state=0).fit(rng.laplace(size=(10_000, 5)) @ rng.random((5, 5)))


@pytest.mark.parametrize("order", [3, 4])
def test_a_few_dozen_blinks_are_kept(order, rng):
    X, blinks = (
        lfilter([1], [1, -0.9], rng.standard_normal((40_000, 8)), axis=0),
        np.zeros(40_000),
    )
    blinks[rng.choice(40_000, 30)] = rng.uniform(5, 15, 30)
    direction = rng.standard_normal(8)
    X += np.convolve(blinks, np.hanning(40), "same")[:, None] * direction
    model = Decomposition(order=order, random_state=0).fit(X)
    assert model.n_components_ == 1
    assert worst_cosine(direction, model.components_) > 0.99


@pytest.mark.parametrize("order", [3, 4])
def test_a_single_burst_is_not_called_noise(tensor_class, order, rng):
    X = rng.standard_normal((10_000, 6))
    X[500:540, 0] += 10
    model = tensor_class(1, order=order, random_state=0).fit(X)
    assert abs(model.components_[0, 0]) > 0.99


@pytest.mark.parametrize("values", [[-999], [1e9, -300, 1e4]])
def test_glitched_rows_are_named_and_left_out(values, rng):
    X, directions, _ = skewed_sources(rng)
    rows = [7, 900, 15_000][: len(values)]
    X[rows] = np.c_[values] * rng.standard_normal((len(rows), 8))
    with pytest.warns(UserWarning, match=rf"Rows \{rows} .* leaves them out"):
        model = Decomposition(random_state=0).fit(X)
    assert model.n_components_ == 4
    assert worst_cosine(directions, model.components_) > 0.98


def test_glitches_that_hide_others_are_all_named(rng):
    X, rows = skewed_sources(rng)[0], list(range(100, 1300, 100))
    X[rows] = np.geomspace(1e12, 300, 12)[:, None] * rng.standard_normal((12, 8))
    with pytest.warns(UserWarning, match=rf"Rows \{rows} "):
        assert Decomposition(random_state=0).fit(X).n_components_ == 4


def test_no_satellite_is_kept_beside_a_source():
    ranks = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        directions = rng.standard_normal((4, 4))
        X = np.c_[rng.laplace(size=(30_000, 2)), rng.uniform(-2, 2, (30_000, 2))] @ directions
        ranks.append(Decomposition(order=4, random_state=seed).fit(X).n_components_)
    assert ranks == [4] * 8
