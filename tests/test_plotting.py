import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError

from sksos import OvercompleteTensorDecomposition, PlantedSparseVector
from sksos.datasets import make_overcomplete_tensor, make_planted_sparse_vector
from sksos.detection import stability
from sksos.plotting import (
    ConvergenceDisplay,
    RecoveryDisplay,
    SparseVectorDisplay,
    StabilityDisplay,
    WeightsDisplay,
)


@pytest.fixture
def ax():
    return Figure().subplots()


def test_the_support_is_marked(ax):
    X, (planted,) = make_planted_sparse_vector(random_state=0)
    display = SparseVectorDisplay.from_estimator(PlantedSparseVector().fit(X), X, ax=ax)
    assert display.ax_ is ax
    assert_array_equal(np.sort(ax.lines[1].get_xdata()), np.flatnonzero(planted))


def test_only_outliers_stand_out_of_noise(ax, rng):
    vector = rng.standard_normal(1000) + 5
    vector[[3, 7]] += -9, 12
    assert list(SparseVectorDisplay(vector).plot(ax).outstanding_) == [7, 3]
    assert list(SparseVectorDisplay([0, 1, 0, 3, 0], threshold=2).plot(ax).outstanding_) == [3]


def test_weights_and_convergence(estimator, table):
    left, right = Figure().subplots(1, 2)
    with pytest.raises(NotFittedError):
        WeightsDisplay.from_estimator(estimator, ax=left)
    WeightsDisplay.from_estimator(estimator.fit(table), ax=left)
    ConvergenceDisplay.from_estimator(estimator, ax=right)
    weights = getattr(
        estimator,
        {"non-Gaussianity": "non_gaussianity_"}.get(label := left.get_ylabel(), f"{label}s_"),
    )
    assert_array_equal([bar.get_height() for bar in left.patches], weights)
    assert_array_equal(right.lines[0].get_ydata(), estimator.history_)


def test_partners_lie_on_the_diagonal(ax):
    tensor, components, _ = make_overcomplete_tensor(8, 5, random_state=0)
    model = OvercompleteTensorDecomposition(5, random_state=0).fit(tensor)
    for true in components, components[:3], np.vstack([np.ones(8), components]):
        image = RecoveryDisplay.from_estimator(model, true, ax=ax).image_.get_array()
        assert image.shape == (len(true), 5)
        assert_allclose(image.diagonal(), 1)


def test_missing_matplotlib_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="plot extra"):
        WeightsDisplay([1.0]).plot()


def test_stability_bars_are_the_cosines(estimator, table, ax):
    StabilityDisplay.from_estimator(estimator, table, n_splits=2, ax=ax)
    expected = stability(estimator, table, n_splits=2).cosines
    assert_allclose([bar.get_height() for bar in ax.patches], expected)
