import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sksos import OvercompleteTensorDecomposition, PlantedSparseVector
from sksos.datasets import make_overcomplete_tensor, make_planted_sparse_vector
from sksos.detection import stability
from sksos.plotting import (
    ConvergenceDisplay,
    OutlierDisplay,
    RankPathDisplay,
    RecoveryDisplay,
    SparseVectorDisplay,
    StabilityDisplay,
    TopicDisplay,
    WeightsDisplay,
)

pytestmark = pytest.mark.regression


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


def test_the_path_of_ranks_is_drawn_with_the_choice(ax):
    tensor = make_overcomplete_tensor(10, 6, noise=0.05, random_state=0)[0]
    model = OvercompleteTensorDecomposition(random_state=0).fit(tensor)
    RankPathDisplay.from_estimator(model, ax=ax)
    assert_array_equal(ax.lines[0].get_xydata().T, list(model.rank_path_.values()))
    assert ax.lines[1].get_label() == "rank 6: noise"
    with pytest.raises(ValueError, match='n_components="auto"'):
        RankPathDisplay.from_estimator(model.set_params(n_components=6).fit(tensor), ax=ax)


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


def test_a_component_of_too_few_rows_gets_a_note_and_no_bar(ax):
    StabilityDisplay([0.99, np.nan]).plot(ax)
    assert [bar.get_height() for bar in ax.patches] == [0.99, 0]
    assert [text.get_position()[0] for text in ax.texts] == [1]


@pytest.fixture
def spoilt_frame(rng):
    frame = pd.DataFrame(rng.standard_normal((300, 3)), columns=["length", "width", "mass"])
    frame.index += 1000
    frame.loc[1007, "mass"], frame.loc[1042, "length"] = 30, -20
    return frame


def tick_labels(display):
    ax = display.contributions_ax_
    return (
        [t.get_text() for t in ticks] for ticks in (ax.get_xticklabels(), ax.get_yticklabels())
    )


@pytest.mark.parametrize("in_pipeline", [False, True])
def test_the_worst_rows_and_their_columns_are_named(spoilt_frame, ax, in_pipeline):
    model = PlantedSparseVector(fit_intercept=True)
    fitted = (make_pipeline(StandardScaler(), model) if in_pipeline else model).fit(
        spoilt_frame
    )
    display = OutlierDisplay.from_estimator(fitted, spoilt_frame, n_rows=2, n_features=2, ax=ax)
    assert list(tick_labels(display)) == [["1007", "1042"], ["mass", "length"]]
    scores, flagged, limit = ax.lines
    assert_allclose(scores.get_ydata(), -fitted.score_samples(spoilt_frame))
    assert_array_equal(flagged.get_xdata(), np.flatnonzero(fitted.predict(spoilt_frame) == -1))
    assert limit.get_ydata()[0] == -model.offset_
    assert_allclose(display.contributions_ax_.images[0].get_array(), np.eye(2), atol=0.1)


def test_a_score_without_contributions_is_drawn_alone(spoilt_frame, ax):
    X = spoilt_frame.to_numpy()
    model = PlantedSparseVector(outlier_score="sparse").fit(X)
    display = OutlierDisplay.from_estimator(model, X, ax=ax)
    assert display.rows_[0] == 7
    assert display.figure_.axes == [ax]


@pytest.mark.parametrize(
    "params",
    [
        {"n_rows": 0},
        {"row_labels": "ab"},
        {"contributions": np.ones((2, 2))},
        {"feature_names": ["a"], "contributions": np.ones((3, 2))},
    ],
)
def test_arrays_that_do_not_match_are_named(params, ax):
    with pytest.raises(ValueError, match=next(iter(params))):
        OutlierDisplay([1, 2, 3], limit=2, **params).plot(ax)


ODD_NAMES = ["US$ as % of CA$", r"$\frac$", "a_b^c", "plain"]


@pytest.mark.parametrize("make", [pd.DataFrame, pa.table, pl.DataFrame])
def test_the_names_of_any_frame_are_drawn_as_they_are(make, table, ax):
    X = make(dict(zip(ODD_NAMES, table.T, strict=True)))
    display = OutlierDisplay.from_estimator(PlantedSparseVector().fit(X), X, ax=ax)
    ax.figure.draw_without_rendering()
    labels = display.contributions_ax_.get_yticklabels()
    assert [label.get_text() for label in labels] == [ODD_NAMES[j] for j in display.features_]


@pytest.mark.parametrize(
    "labels",
    [ODD_NAMES, pd.Series(ODD_NAMES, index=[3, 2, 1, 0]), [(name, 1) for name in ODD_NAMES]],
)
def test_labels_are_plain_text_taken_by_position(labels):
    expected, axes = [str(label) for label in labels], Figure().subplots(4)
    scores = np.array([9.0, 8, 7, 6])
    outliers = OutlierDisplay(
        scores,
        limit=1,
        contributions=np.diag(scores**2),
        feature_names=labels,
        row_labels=labels,
    ).plot(axes[0])
    topics = TopicDisplay([scores], feature_names=labels).plot([axes[1]])
    WeightsDisplay(scores, name=ODD_NAMES[1]).plot(axes[2])
    RankPathDisplay([1], [1], chosen=1, reason=ODD_NAMES[1]).plot(axes[3])
    axes[0].figure.draw_without_rendering()
    panel = outliers.contributions_ax_
    for ticks in (
        panel.get_xticklabels(),
        panel.get_yticklabels(),
        topics.axes_[0].get_yticklabels(),
    ):
        assert [tick.get_text() for tick in ticks] == expected


def test_every_display_draws_the_best_pipeline_of_a_search(table):
    def searched(model, **options):
        pipeline = make_pipeline(StandardScaler(), model)
        return GridSearchCV(pipeline, {"standardscaler__with_std": [True]}, cv=2, **options)

    def new_ax():
        return Figure().subplots()

    sparse = searched(PlantedSparseVector(fit_intercept=True, random_state=0))
    with pytest.raises(NotFittedError):
        OutlierDisplay.from_estimator(sparse, table, ax=new_ax())
    best = sparse.fit(table).best_estimator_
    drawn = OutlierDisplay.from_estimator(sparse, table, ax=new_ax())
    assert_allclose(drawn.scores, -best.score_samples(table))
    drawn = SparseVectorDisplay.from_estimator(sparse, table, ax=new_ax())
    assert_allclose(drawn.vector, best.transform(table)[:, 0])

    search = searched(OvercompleteTensorDecomposition(random_state=0)).fit(table)
    best = search.best_estimator_[-1]
    assert WeightsDisplay.from_estimator(search, ax=new_ax()).weights is best.weights_
    assert ConvergenceDisplay.from_estimator(search, ax=new_ax()).history is best.history_
    assert RankPathDisplay.from_estimator(search, ax=new_ax()).chosen == best.n_components_
    assert (
        RecoveryDisplay.from_estimator(search, np.eye(4), ax=new_ax()).found is best.components_
    )

    plain = GridSearchCV(PlantedSparseVector(), {"n_components": [2]}, cv=2).fit(table)
    assert len(StabilityDisplay.from_estimator(plain, table, ax=new_ax()).cosines) == 2
    with pytest.raises(ValueError, match="refit=True"):
        WeightsDisplay.from_estimator(clone(plain).set_params(refit=False).fit(table))
    with pytest.raises(TypeError, match="StandardScaler has no history_"):
        ConvergenceDisplay.from_estimator(StandardScaler().fit(table))
