"""Samples whose rows are dependent, heavy-tailed, glitched, or only noise."""

import warnings

import numpy as np
import pytest
from helpers import mean_correlation, recording, skewed_sources, three_waves, worst_cosine
from scipy.signal import lfilter
from sklearn.datasets import load_digits
from sklearn.preprocessing import scale

from sksos import OvercompleteTensorDecomposition as Decomposition
from sksos import SpikedTensorPCA
from sksos.exceptions import IllConditionedWarning

pytestmark = pytest.mark.regression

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


def test_low_pass_rows_get_no_spare_components(rng):
    ranks = []
    for _ in range(10):
        X = DEPENDENT["low-pass"](skewed_sources(rng, 30_000)[0], None)
        with warnings.catch_warnings(action="ignore"):
            ranks.append(Decomposition(random_state=0).fit(X).n_components_)
    assert ranks.count(4) >= 9


@pytest.mark.parametrize("order", [3, 4])
@pytest.mark.parametrize("rank", ["auto", 2])
@pytest.mark.parametrize("kind", NOTHING)
def test_nothing_is_significant_in_noise(kind, rank, order, rng):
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


@pytest.mark.parametrize("values", [[-999], [1e9, -300, 1e4], np.geomspace(1e12, 300, 12)])
def test_a_row_that_dominates_a_component_is_named(values, rng):
    X = skewed_sources(rng)[0]
    X[7 : 7 + 100 * len(values) : 100] = np.c_[values] * rng.standard_normal((len(values), 8))
    with pytest.warns(UserWarning, match=r"Rows \[\d*7\b.* dominate.*n_pca_components"):
        assert not len(SpikedTensorPCA(random_state=0).fit(X).omitted_rows_)


@pytest.mark.parametrize(("order", "size"), [(3, 50), (4, 25)])
def test_a_row_with_most_of_the_moment_and_little_of_the_variance_is_named(order, size, rng):
    X = rng.laplace(size=(8000, 10)) / 2**0.5
    X[100, 7] = size
    with pytest.warns(UserWarning, match=r"Rows \[100\] .* dominate"):
        SpikedTensorPCA(order=order, random_state=0).fit(X)


def test_no_spurious_component_is_kept_beside_a_source():
    ranks = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        directions = rng.standard_normal((4, 4))
        X = np.c_[rng.laplace(size=(30_000, 2)), rng.uniform(-2, 2, (30_000, 2))] @ directions
        ranks.append(Decomposition(order=4, random_state=seed).fit(X).n_components_)
    assert ranks == [4] * 8


def test_a_spiky_source_hides_no_other(rng):
    sources = rng.laplace(size=(25_000, 5))
    sources[:, 0] *= rng.random(25_000) < 0.01
    directions = rng.standard_normal((5, 5))
    model = Decomposition(order=4, random_state=0).fit(sources @ directions)
    assert model.n_components_ == 5
    # The directions are less sure than the sources, where the mixing is ill-conditioned.
    assert worst_cosine(sources.T, model.transform(sources @ directions).T) > 0.99


def test_slow_waves_are_significant(rng):
    X = three_waves(rng) @ rng.standard_normal((3, 3))
    assert Decomposition(order=4, random_state=0).fit(X).n_components_ == 3


def test_the_true_rank_is_no_worse_than_none(rng):
    X, _, sources = recording(rng, 5000, 20, 20, kinds=["skewed", "uniform"])
    assert (
        mean_correlation(sources, Decomposition(20, order=4, random_state=0).fit_transform(X))
        > 0.97
    )


def test_codes_that_amplify_noise_are_reported_and_wiener_codes_do_not(rng):
    directions = np.array([[1, 0, 0], [0, 1, 0], [0.7, 0.7, 0.03], [0.7, -0.7, 0.03]])
    sources = recording(rng, 30_000, 4, 4, kinds=["skewed"])[2]
    X = sources @ directions + 0.2 * rng.standard_normal((30_000, 3))
    with warnings.catch_warnings(action="ignore"):  # of so many components in a plane
        model = Decomposition(init=directions, refine=False).fit(X)
    default = mean_correlation(sources, model.transform(X))
    with pytest.warns(IllConditionedWarning, match="wiener"):
        plain = mean_correlation(
            sources, model.set_params(transform_algorithm="lstsq").transform(X)
        )
    assert default > 1.5 * plain


def test_codes_of_well_conditioned_components_are_least_squares(table):
    model = Decomposition(2, random_state=0).fit(table)
    assert (
        model.transform(table) == model.set_params(transform_algorithm="lstsq").transform(table)
    ).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_automatic_rank_ends_on_a_fold_of_the_digits():
    assert Decomposition(random_state=0).fit(scale(load_digits().data[600:])).n_components_ < 64


def test_a_coarse_column_blurs_only_itself(rng):
    X, directions, _ = skewed_sources(rng)
    X = np.c_[X, np.linspace(1.7e9, 1.7e9 + 2000, len(X))].astype("f4")
    model = Decomposition(4, random_state=0).fit(X)
    assert worst_cosine(directions, model.components_[:, :8]) > 0.99


@pytest.mark.filterwarnings("ignore:weights_ lie outside")
def test_the_score_of_float32_samples_has_no_units(table):
    scores = [
        Decomposition(2, order=4, random_state=0).fit(X).score(X)
        for X in ((table * unit).astype("f4") for unit in (1, 1e-13, 1e11))
    ]
    assert np.ptp(scores) < 1e-4 < scores[0]


def test_rare_sources_that_are_all_found_stay_quiet():
    for seed in range(8):
        rng = np.random.default_rng(seed)
        sources = rng.standard_normal((2000, 4)) * (rng.random((2000, 4)) < 0.03)
        X = (sources + 0.01 * rng.standard_normal(sources.shape)) @ rng.standard_normal((4, 4))
        codes = Decomposition(order=4, random_state=0).fit_transform(X)
        assert worst_cosine(sources.T, codes.T) > 0.95


def test_a_source_is_not_split_to_fill_the_last_dimension():
    for seed in range(12):
        rng = np.random.default_rng(seed)
        X = rng.exponential(size=(50_000, 4)) @ rng.standard_normal((4, 5))
        X += 0.3 * rng.standard_normal(X.shape)
        assert Decomposition(random_state=0).fit(X).n_components_ <= 4


def test_a_heavy_tailed_source_is_seldom_split_beyond_the_dimension():
    counts = []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        sparse = rng.standard_normal((10_000, 3)) * (rng.random((10_000, 3)) < 0.2)
        X = np.c_[sparse, rng.uniform(size=(10_000, 3))] @ rng.standard_normal((6, 6))
        with warnings.catch_warnings(action="ignore"):
            counts.append(Decomposition(order=4, random_state=0).fit(X).n_components_)
    assert np.mean(np.equal(counts, 6)) >= 0.99
