"""What `detection` does with copies of an estimator, and where warnings point."""

import warnings

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sksos import PlantedSparseVector, SpikedTensorPCA
from sksos.datasets import make_planted_sparse_vector
from sksos.detection import significance, stability
from sksos.exceptions import OmittedRowsWarning

pytestmark = pytest.mark.regression


def test_a_warning_points_at_the_callers_line(rng):
    pipeline = make_pipeline(SpikedTensorPCA(random_state=0), StandardScaler())
    with pytest.warns(UserWarning, match="sampling noise") as caught:
        pipeline.fit(rng.standard_normal((1000, 4)))
    assert caught[0].filename == __file__


def test_threads_leave_the_warning_filters_alone(table):
    before = list(warnings.filters)
    with parallel_config(backend="threading"):
        for _ in range(5):
            stability(SpikedTensorPCA(2), table, n_jobs=2, random_state=0)
            significance(SpikedTensorPCA(), table, n_resamples=4, n_jobs=2, random_state=0)
    assert warnings.filters == before


def test_stability_judges_the_model_as_it_was_fitted(estimator, table):
    before = stability(estimator.fit(table), table, n_splits=2).cosines
    assert_allclose(
        stability(estimator.set_params(n_components=1, max_iter=1), table, n_splits=2).cosines,
        before,
    )


def test_a_direction_that_parts_lack_is_not_judged(table):
    X = np.c_[table, np.arange(len(table)) == 9]
    model = PlantedSparseVector(5).fit(X)
    indicator = model.transform(X)[9].argmax()
    with pytest.warns(OmittedRowsWarning):
        cosines, split_cosines, _ = stability(model, X)
    assert np.flatnonzero(np.isnan(cosines)).tolist() == [indicator]
    assert np.median(split_cosines[:, indicator]) < 0.2
    assert np.nanmax(cosines) > 0.95


@pytest.mark.parametrize(
    "model", [SpikedTensorPCA(), PlantedSparseVector(fit_intercept=True)], ids=str
)
def test_a_fraction_of_the_variance_gives_the_null_of_its_count(model, rng):
    X = rng.standard_normal((400, 12))
    X[:, 0] = rng.exponential(size=400) * (rng.random(400) < 0.3) * 1.4
    X[:, :2] *= 20
    by_count, by_fraction = (
        significance(model.set_params(n_pca_components=kept), X, n_resamples=5, random_state=0)
        for kept in (2, 0.9)
    )
    assert_allclose(by_fraction.null_distribution, by_count.null_distribution)


def test_the_null_has_as_many_vectors_as_an_automatic_fit_found():
    """The statistic is a sum over the vectors."""
    X, _ = make_planted_sparse_vector(1000, 8, n_vectors=3, random_state=0)
    given, automatic = (
        significance(PlantedSparseVector(count), X, n_resamples=3, random_state=0)
        for count in (3, "auto")
    )
    assert_allclose(automatic.null_distribution, given.null_distribution, rtol=1e-3)


def test_stability_keeps_the_directions_that_a_fraction_chose(rng):
    """Two directions hold just under the fraction in all rows, and over it in some parts."""
    X = rng.laplace(size=(2000, 3)) * (rng.random((2000, 3)) < 0.3) * [3, 2, 1]
    fraction = PCA().fit(X).explained_variance_ratio_[:2].sum() + 1e-4
    model = PlantedSparseVector(3, n_pca_components=fraction, fit_intercept=True)
    assert stability(model, X, random_state=0).cosines.min() > 0.99
