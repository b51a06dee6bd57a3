"""Broken relations, the limit of the outlier score, and what must not change either."""

import numpy as np
import pytest
from helpers import findings
from numpy.testing import assert_allclose, assert_array_equal
from outlier_scenarios import detector, ledger
from scipy.signal import lfilter
from sklearn.datasets import load_breast_cancer, load_digits, load_iris
from sklearn.metrics import roc_auc_score

from sksos.arrays.vectors import unit_rows
from sksos.diagnostics.kinds import Kind
from sksos.exceptions import InputWarning, OmittedRowsWarning

pytestmark = [
    pytest.mark.regression,
    pytest.mark.filterwarnings("ignore::sksos.exceptions.NoSignalWarning"),
]


def flagged(model, X):
    return model.predict(X) == -1


@pytest.mark.parametrize("noise", [0, 0.1, 1])
def test_a_relation_that_every_training_row_obeys_is_watched(noise, rng):
    X = ledger(rng, 3000, noise)
    model = detector().fit(X[:2000])
    assert flagged(model, X[2000:]).mean() < 0.005
    X[:, -1] += 10 * noise + 0.5
    assert flagged(model, X[2000:]).mean() > 0.95
    assert set(model.feature_contributions(X[2000:]).argmax(axis=1)) <= {
        0,
        1,
        2,
        X.shape[1] - 1,
    }


@pytest.mark.parametrize("decimals", [2, 15])
@pytest.mark.parametrize("n_wrong", [20, 60, 200])
@pytest.mark.parametrize("typo", [1, 10, 1e4])
def test_every_row_that_breaks_an_exact_relation_is_flagged(typo, n_wrong, decimals, rng):
    X = ledger(rng, 1000).round(decimals)
    X[:n_wrong, -1] += 5
    X[0, -1] *= typo
    found = flagged(detector().fit(X), X)
    assert found[:n_wrong].all()
    assert found[n_wrong:].sum() <= 2


@pytest.mark.filterwarnings("ignore:X has 60 rows")
@pytest.mark.parametrize("n_pca_components", [None, 8])
def test_a_foreign_band_shows_after_a_few_spectra(n_pca_components, rng):
    axis = np.linspace(0, 1, 200)
    bands = np.exp(-(((axis - np.linspace(0.1, 0.9, 8)[:, None]) / 0.08) ** 2))
    X = rng.normal(1, 0.2, (260, 8)) @ bands + rng.normal(0, 0.002, (260, 200))
    model = detector(n_pca_components=n_pca_components).fit(X[:60])
    assert flagged(model, X[60:]).mean() < 0.02
    assert flagged(model, X[60:] + 0.1 * np.exp(-(((axis - 0.5) / 0.015) ** 2))).all()


def test_a_second_group_is_ordinary_and_hides_no_outlier(rng):
    X = rng.standard_normal((2000, 6))
    X[-400:] += 10
    X[:10, 0] += 12
    found = flagged(detector().fit(X), X)
    assert found[:10].all()
    assert found[10:].sum() <= 2


def test_a_tight_cluster_ranks_first_if_so_many_outliers_are_expected(rng):
    X = rng.standard_normal((1000, 30))
    X[:200] = 0.1 * X[:200] + 8 * unit_rows(rng.standard_normal((1, 30)))
    scores = detector(contamination=0.2).fit(X).score_samples(X)
    assert roc_auc_score(np.arange(1000) >= 200, scores) > 0.99


@pytest.mark.parametrize("level", [0, 7, -3e9])
def test_any_change_of_a_constant_column_has_one_moderate_score(level, rng):
    X = np.c_[rng.standard_normal((1000, 5)), np.full(1000, level)]
    model = detector().fit(X)
    changed = np.c_[np.zeros((3, 5)), level + (abs(level) + 1) * np.array([0.1, -1, 1e9])]
    assert flagged(model, changed).all()
    assert_allclose(model.score_samples(changed), model.score_samples(changed[:1])[0])
    assert model.score_samples(changed)[0] > -50


def test_rare_words_give_moderate_scores(rng):
    weights = rng.random((1200, 150)) * (rng.random((1200, 150)) < 0.5 / np.arange(1, 151))
    model = detector().fit(weights[:600])
    assert model.score_samples(weights[600:]).min() > -1000
    assert flagged(model, weights[600:]).mean() < 0.05


def test_a_group_that_always_lacks_a_cell_is_reported(rng):
    X = np.c_[rng.standard_normal((2000, 5)), rng.random(2000) < 0.3]
    at_random, by_group = X.copy(), X.copy()
    at_random[rng.random(2000) < 0.3, 0] = by_group[X[:, 5] == 1, 0] = np.nan
    model = detector(nan_policy="omit")
    assert Kind.UNLIKE_INCOMPLETE_ROWS not in findings(model, at_random)
    with pytest.warns(OmittedRowsWarning, match=r"rows with NaN are flagged.*\[0\]"):
        model.fit(by_group)
    assert flagged(model.fit(by_group[:, 1:]), by_group[:, 1:]).mean() < 0.005


def test_a_code_for_missing_in_a_yes_no_column_is_flagged(rng):
    X = np.c_[rng.standard_normal((1000, 5)), rng.random(1000) < 0.3]
    X[:5, 5] = 99
    assert flagged(detector().fit(X), X[:5]).all()


@pytest.mark.parametrize("score", ["combined", "sparse"])
@pytest.mark.parametrize("length", [249, 2048])
def test_one_more_row_hardly_moves_the_limit(length, score, rng):
    X = rng.uniform(size=(length + 1, 20 if score == "combined" else 1))
    before, after = (detector(outlier_score=score).fit(rows).offset_ for rows in (X[:-1], X))
    assert after == pytest.approx(before, rel=0.05)


@pytest.mark.filterwarnings("ignore:X has 40 rows")
@pytest.mark.parametrize("shape", [(40, 100), (500, 5), (5000, 5)])
def test_no_row_of_a_table_that_is_known_to_be_clean_is_flagged(shape, rng):
    X, new = rng.standard_t(3, (2, *shape))
    model = detector(contamination=0).fit(X)
    assert not flagged(model, X).any()
    assert model.offset_ <= detector().fit(X).offset_
    assert flagged(model, 1000 * new).all()


def test_slow_sensors_are_reported_and_their_differences_are_not(rng):
    X = lfilter([1], [1, -0.99], rng.standard_normal((8000, 8)), axis=0)[1000:]
    with pytest.warns(InputWarning, match=r"np\.diff\(X, axis=0\)"):
        assert flagged(detector().fit(X[:1000]), X[1000:]).mean() > 0.03
    changes = np.diff(X, axis=0)
    assert flagged(detector().fit(changes[:1000]), changes[1000:]).mean() < 0.005


@pytest.mark.parametrize("load", [load_iris, load_breast_cancer, load_digits])
def test_a_sorted_table_is_not_called_autocorrelated(load):
    X, y = load(return_X_y=True)
    for key in y, X[:, 2]:
        assert Kind.DEPENDENT_ROWS not in findings(detector(), X[np.argsort(key)])


@pytest.mark.parametrize("score", ["combined", "sparse"])
@pytest.mark.parametrize("n_rows", [1500, 6000, 150_000])
def test_order_and_units_change_no_score(n_rows, score, rng):
    X = np.c_[rng.standard_t(4, (n_rows, 6)), rng.poisson(2, (n_rows, 2))]
    X[::20] = X[0]
    converted = (X + 5) * np.geomspace(1e-4, 1e5, 8)
    given = detector(outlier_score=score).fit(X)
    other = detector(outlier_score=score).fit(converted[np.argsort(X[:, 0])])
    assert_allclose(other.score_samples(converted), given.score_samples(X), 1e-5, 1e-7)
    assert_array_equal(other.predict(converted), given.predict(X))


def test_the_advice_for_a_wide_table_keeps_its_outliers(rng):
    X = rng.normal(size=(60, 6)) @ rng.normal(size=(6, 200)) + 0.1 * rng.normal(size=(60, 200))
    X[:, 0] = 0.01 * rng.normal(size=60) + (np.arange(60) < 3)
    with pytest.warns(InputWarning, match="n_pca_components=6"):
        assert np.flatnonzero(flagged(detector().fit(X), X)).tolist() == [0, 1, 2]
    labels = detector(n_pca_components=6).fit_predict(X)
    assert np.flatnonzero(labels == -1).tolist() == [0, 1, 2]
