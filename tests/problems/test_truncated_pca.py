"""`n_pca_components` on many columns: a truncated PCA, which keeps a sparse table sparse."""

import tracemalloc

import dask.array as da
import numpy as np
import pytest
from helpers import worst_cosine
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import normalize

from sksos import OvercompleteICA, PlantedSparseVector, SpikedTensorPCA
from sksos import OvercompleteTensorDecomposition as Decomposition
from sksos.arrays.repeats import hash_rows
from sksos.arrays.whitening import whiten
from sksos.exceptions import OmittedRowsWarning
from sksos.problems import truncated_pca
from sksos.problems.truncated_pca import whiten_principal

FORMS = {
    "dense": np.asarray,
    "sparse": sparse.csr_array,
    "dask": lambda X: da.from_array(X, (250, -1)),
}


def documents(rng, n_rows, n_words, n_topics=8):
    """Return unit rows of word counts, each from one topic."""
    topics = rng.dirichlet(np.full(n_words, 15 / n_words), n_topics)
    return normalize(rng.multinomial(30, topics[rng.integers(n_topics, size=n_rows)]))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", [(700, 520), (200, 600)])
def test_the_directions_are_those_of_pca(form, shape, rng):
    X = documents(rng, *shape)
    pca = PCA(5, svd_solver="full").fit(X)
    whitening = whiten_principal(FORMS[form](X), True, 5)
    assert whitening.is_reduced
    deviations = np.sqrt(pca.explained_variance_ * (1 - 1 / len(X)))
    assert_allclose(whitening.inverse, pca.components_ * deviations[:, None], atol=1e-8)
    assert_allclose(whitening.inverse @ whitening.matrix, np.eye(5), atol=1e-8)
    assert_allclose(whitening.scales, X.std(axis=0), atol=1e-12)


@pytest.mark.parametrize("form", ["dense", "sparse"])
@pytest.mark.parametrize("fault", ["low rank", "one huge column", "overflow"])
def test_a_table_that_would_lose_digits_is_whitened_in_full(form, fault, rng):
    X = rng.standard_normal((40, 3 if fault == "low rank" else 30))
    X = X @ rng.standard_normal((X.shape[1], 510))
    X[:, 0] *= {"low rank": 1, "one huge column": 1e9, "overflow": 1e200}[fault]
    found = whiten_principal(FORMS[form](X), True, 5)
    assert_allclose(found.matrix, whiten(X, center=True).matrix)


@pytest.mark.parametrize(
    "model",
    [
        Decomposition(5, n_pca_components=5, random_state=0),
        SpikedTensorPCA(n_pca_components=5, random_state=0),
        PlantedSparseVector(fit_intercept=True, n_pca_components=5),
        OvercompleteICA(5, random_state=0),
    ],
    ids=lambda model: type(model).__name__,
)
@pytest.mark.filterwarnings("ignore::sksos.exceptions.InputWarning")
@pytest.mark.regression
def test_the_fit_is_that_of_the_full_whitening(model, rng, monkeypatch):
    X = documents(rng, 600, 510, n_topics=6)
    X[:, :20] += 0.02 * rng.standard_normal((600, 20))
    truncated = model.fit(sparse.csr_array(X)).components_
    assert_allclose(model.transform(sparse.csr_array(X)), model.transform(X), atol=1e-10)
    monkeypatch.setattr(truncated_pca, "MAX_FULL_COLUMNS", 1000)
    assert worst_cosine(truncated, model.fit(X).components_) > 0.999


@pytest.mark.filterwarnings("ignore::sksos.exceptions.InputWarning")
def test_a_wide_table_scores_as_with_the_full_moment(rng, monkeypatch):
    X, model = documents(rng, 150, 600), SpikedTensorPCA(n_pca_components=4, random_state=0)
    X += 1e-3 * rng.standard_normal(X.shape)
    score = model.fit(X).score(X)
    monkeypatch.setattr(truncated_pca, "MAX_FULL_COLUMNS", 1000)
    assert score == pytest.approx(model.fit(X).score(X), rel=0.02)


def test_a_sparse_table_stays_sparse(rng):
    rows = sparse.csr_array(documents(rng, 3000, 400))
    X = sparse.csr_array((rows.data, 25 * rows.indices, rows.indptr), shape=(3000, 10_000))
    tracemalloc.start()
    Decomposition(5, n_pca_components=5, random_state=0).fit_transform(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.1 * 8 * 3000 * 10_000


def test_rows_are_left_out_of_a_sparse_table_as_out_of_a_dense_one(rng):
    X = documents(rng, 900, 510)
    X[10:30], X[40, 3] = -9999, np.nan
    for table in X, sparse.csr_array(X):
        model = SpikedTensorPCA(n_pca_components=4, nan_policy="omit", random_state=0)
        with pytest.warns(OmittedRowsWarning):
            assert model.fit(table).omitted_rows_.tolist() == [[10, 30], [40, 41]]
        assert np.flatnonzero(np.isnan(model.transform(table))).tolist() == [40]


def test_a_row_has_one_hash_in_either_form(rng):
    X = rng.integers(-1, 2, (50, 9)) * rng.standard_normal(9)
    X[[0, 7, 49]] = 0
    assert_array_equal(hash_rows(sparse.csr_array(X)), hash_rows(X))


@pytest.mark.parametrize("n_words", [300, 600])
@pytest.mark.regression
def test_nonnegative_codes_are_those_of_a_pipeline(n_words, rng):
    X = documents(rng, 2000, n_words)
    options = {"transform_algorithm": "nonnegative", "random_state": 0}
    two_steps = make_pipeline(PCA(5, random_state=0), Decomposition(5, **options))
    codes = Decomposition(5, n_pca_components=5, **options).fit_transform(X)
    correlations = np.corrcoef(codes.T, two_steps.fit_transform(X).T)[:5, 5:]
    assert correlations.max(axis=1).min() > 0.99
