"""Discrete columns, the fast paths, the choice of the count, and the null thresholds."""

import numpy as np
import pytest
from helpers import distance
from numpy.testing import assert_allclose
from sklearn.datasets import load_breast_cancer
from sklearn.preprocessing import scale

from sksos import PlantedSparseVector
from sksos.arrays.span import Span
from sksos.arrays.whitened_rows import WhitenedRows
from sksos.arrays.whitening import whiten
from sksos.datasets import make_planted_sparse_vector
from sksos.exceptions import NoSignalWarning
from sksos.solvers.options import SolverOptions
from sksos.solvers.sparse_vector import candidates, deflation, first_pass
from sksos.solvers.sparse_vector.batch_rounding import round_together
from sksos.solvers.sparse_vector.irls_rounding import round_to_sparse
from sksos.solvers.sparse_vector.quantization import QuantizationNoise

pytestmark = pytest.mark.regression


def span_of(X, center=False):
    return Span(WhitenedRows(X, whiten(X, center)), constant=False)


def options(rng):
    return SolverOptions(max_iter=500, tol=1e-2, rng=rng)


def worst_distance(vectors, planted):
    return max(min(distance(v, truth) for v in vectors.T) for truth in planted)


@pytest.fixture
def gram_rows(monkeypatch):
    """The number of rows of each weighted Gram matrix that is formed."""
    counts, gram = [], Span.gram

    def counted(span, *args):
        counts.append(span.rows.count)
        return gram(span, *args)

    monkeypatch.setattr(Span, "gram", counted)
    return counts


@pytest.mark.parametrize("prepare", [np.asarray, scale])
@pytest.mark.parametrize("size", [9, 20])
def test_outliers_outrank_the_rare_levels_of_a_category(size, prepare, rng):
    hidden = rng.standard_normal((2000, 8))
    hidden[:20, 0] = size * rng.choice([-1, 1], 20)
    frequencies = 1 / np.arange(1, 31)
    levels = np.eye(30)[rng.choice(30, 2000, p=frequencies / frequencies.sum())]
    X = prepare(np.c_[hidden @ rng.standard_normal((8, 8)), levels])
    vector = PlantedSparseVector(fit_intercept=True).fit_transform(X)[:, 0]
    assert set(np.argsort(-abs(vector))[:20]) == set(range(20))


def test_a_broken_total_of_counts_is_an_exact_vector(rng):
    parts, errors = rng.poisson(20, (2000, 4)), np.zeros(2000)
    errors[:30] = rng.integers(5, 15, 30)
    X = np.c_[parts, parts.sum(axis=1) + errors, rng.random(2000) < 0.005]
    vector = PlantedSparseVector(fit_intercept=True).fit_transform(X)[:, 0]
    assert distance(vector, errors / np.linalg.norm(errors)) < 1e-8


def test_the_kurtosis_under_quantization_noise_is_that_of_a_dithered_table(rng):
    X = np.c_[rng.random(200_000) < 0.05, rng.poisson(0.3, 200_000)].astype(float)
    span, direction = span_of(X, center=True), np.array([[0.8, 0.6]])
    noise = QuantizationNoise(np.ones(2), span.rows.whitening)
    dithered = X + rng.normal(0, 12**-0.5, X.shape)
    entries = scale(dithered @ span.affine(direction)[0][0])
    computed = noise.kurtosis(direction, span.kurtosis(direction))
    assert_allclose(computed, np.mean(entries**4), rtol=0.03)


def test_many_vectors_are_exact_without_a_gram_matrix_each(gram_rows, rng):
    X, planted = make_planted_sparse_vector(
        4000, 40, n_vectors=40, random_state=rng.integers(99)
    )
    assert worst_distance(PlantedSparseVector(40).fit_transform(X), planted) < 1e-10
    assert len(gram_rows) < 3 * 40  # the full rounding takes eight for each


def test_many_noisy_vectors_are_finished_together_on_all_rows(gram_rows, monkeypatch):
    X, _ = make_planted_sparse_vector(6000, 16, n_vectors=16, noise=0.1, random_state=0)
    expected = PlantedSparseVector(16, tol=1e-4).fit_transform(X).T / len(X) ** 0.5
    gram_rows.clear()
    monkeypatch.setattr(first_pass, "HELD_ENTRIES", 30_000)
    assert worst_distance(PlantedSparseVector(16).fit_transform(X), expected) < 3e-3
    assert gram_rows.count(len(X)) < 16


def test_the_batch_refuses_a_sum_of_two_vectors(rng):
    X = rng.standard_normal((3000, 10))
    X[:, :2] *= rng.random((3000, 2)) < 0.05
    span = span_of(X)
    starts = np.array([[1, 0], [1, 1]]) @ span.rows.whitening.inverse.T[:2]
    starts /= np.linalg.norm(starts, axis=1, keepdims=True)
    pure, mixed = round_together(span, starts, 0.5, options(rng), n_found=0)
    assert pure.is_exact
    assert mixed is None


@pytest.mark.parametrize(("n", "d", "share"), [(320, 8, 0.3), (1600, 40, 0.3)])
def test_vectors_with_a_gaussian_kurtosis_are_left_to_the_full_search(n, d, share, rng):
    X = rng.choice([-1.0, 0, 1], (n, d), p=[share / 2, 1 - share, share / 2])
    span = span_of(X @ rng.standard_normal((d, d)))
    matrix, sample = first_pass.first_pass(span)
    fobi = candidates.FobiMatrix(matrix)
    assert not candidates.CandidateSearch(sample, fobi, [], None, options(rng)).in_batch(d)


def test_rounding_is_abandoned_where_it_cannot_win(gram_rows, monkeypatch):
    X, model = load_breast_cancer().data, PlantedSparseVector(3, fit_intercept=True)
    quick, n_quick = model.fit_transform(X), len(gram_rows)
    monkeypatch.setattr(candidates.CandidateSearch, "_falls_behind", lambda *_: False)
    assert_allclose(model.fit_transform(X), quick, atol=1e-8)
    assert len(gram_rows) - n_quick > 1.5 * n_quick


def test_a_long_table_of_many_columns_is_rounded_on_a_sample(gram_rows, monkeypatch):
    monkeypatch.setattr(first_pass, "HELD_ENTRIES", 1000)
    X, planted = make_planted_sparse_vector(6000, 40, random_state=0)
    assert worst_distance(PlantedSparseVector().fit_transform(X), planted) < 1e-8
    assert max(gram_rows) <= 20 * 40


@pytest.mark.parametrize(("count", "noise"), [(1, 0), (3, 0.05), (12, 0), (14, 0.05)])
def test_auto_finds_the_number_of_vectors(count, noise, rng):
    X, planted = make_planted_sparse_vector(
        1500, 14, n_vectors=count, noise=noise, random_state=rng.integers(99)
    )
    vectors = PlantedSparseVector("auto").fit_transform(X)
    assert vectors.shape[1] == count
    assert worst_distance(vectors, planted) < 1e-8 + 1.5 * noise


def test_auto_counts_the_papers_eigenvectors(rng):
    X = rng.standard_normal((3000, 10))
    X[:, :2] *= rng.random((3000, 2)) < [0.03, 0.1]
    model = PlantedSparseVector("auto", refine=False).fit(X)
    assert model.n_components_ == len(model.eigenvalues_) == 2


@pytest.mark.parametrize("setting", [{}, {"refine": False}, {"objective": "zeros"}])
def test_auto_keeps_one_vector_of_noise_and_warns(setting, rng):
    with pytest.warns(NoSignalWarning):
        model = PlantedSparseVector("auto", **setting).fit(rng.standard_normal((400, 6)))
    assert model.n_components_ == 1


def test_a_vector_of_noise_is_reported_even_before_a_significant_one(monkeypatch, rng):
    X = rng.standard_normal((2000, 20))
    X[:5, 0], X[5:25, 1] = 20, 8
    expected = PlantedSparseVector(2).fit(X).score_samples(X)
    monkeypatch.setattr(deflation, "are_significant", lambda *_: [False, True])
    with pytest.warns(NoSignalWarning, match="Only 1 of the 2"):
        scores = PlantedSparseVector(2).fit(X).score_samples(X)
    assert_allclose(scores[5:25], expected[5:25], rtol=0.1)  # the second is still in the score


@pytest.mark.parametrize(
    "shares", [[0.2] * 5, [0.05, 0.2, 0.5, 0.2, 0.05], [0.3, 0.4, 0.3], [0.1] * 10], ids=str
)
def test_ties_among_ratings_are_no_zeros(shares, rng):
    X = 0.5 * rng.choice(len(shares), (800, 8), p=shares)
    with pytest.warns(NoSignalWarning):
        assert PlantedSparseVector("auto", fit_intercept=True).fit(X).n_components_ == 1


def test_rounding_gives_up_on_noise_within_a_few_steps(rng):
    span = span_of(rng.standard_normal((3000, 60)))
    start = np.eye(60)[0]
    patient, hasty = (
        round_to_sparse(span, start, 0.5, options(rng), 0, patient=flag)
        for flag in (True, False)
    )
    assert not patient.is_sparse
    assert hasty.converged
    assert 3 * hasty.n_iter < patient.n_iter
