"""Mishaps of a recording become no components, in any estimator of its sources."""

import warnings

import numpy as np
import pytest
from helpers import mean_correlation, recording, skewed_sources, worst_cosine

from sksos import OvercompleteICA, OvercompleteTensorDecomposition
from sksos.arrays.blocks import spread_rows
from sksos.evidence.runs import parts_of_runs

#: Rows, their gain, the noise added to them, and what OvercompleteICA says.
MISHAPS = {
    "bad segment": (slice(7000, 7025), 1, 15, "7000 to 7024"),
    "dropout": (slice(3000, 7000), 0, 0, "3000 to 6999"),
    "scattered zeros": (slice(0, None, 4), 0, 0, "[0, 4, 8,"),
    "louder": (slice(9000, None), 2.5, 0, None),
}


@pytest.mark.parametrize("mishap", MISHAPS)
@pytest.mark.parametrize(
    "model",
    [OvercompleteICA(random_state=0), OvercompleteTensorDecomposition(order=4, random_state=0)],
    ids=["ICA", "decomposition"],
)
def test_a_mishap_does_not_steer_the_fit(model, mishap, rng):
    X, _, sources = recording(rng, 16_000, 7, 4, noise=0.05, kinds=["laplace"])
    (rows, gain, noise, named), spared = MISHAPS[mishap], np.ones(len(X), bool)
    X[rows], spared[rows] = gain * X[rows] + noise * rng.standard_normal(X[rows].shape), False
    with warnings.catch_warnings(record=True, action="always") as caught:
        codes = model.fit_transform(X)
    assert getattr(model, "n_sources_", model.n_components_) == 4
    assert mean_correlation(sources[spared], codes[spared]) > 0.98
    if isinstance(model, OvercompleteICA):
        assert [named in str(warning.message) for warning in caught] == [True] * bool(named)


@pytest.mark.parametrize("period", [2, 5, 8, 100])
def test_no_sample_or_part_aliases_with_a_period(period):
    phases = np.bincount(spread_rows(200_000, 2000) % period, minlength=period)
    assert 0 < phases.min() <= phases.max() < 2 * phases.mean()
    assert len(set(parts_of_runs(64, 2)[:: min(period, 8)])) == 2


@pytest.mark.parametrize("estimator", [OvercompleteICA, OvercompleteTensorDecomposition])
@pytest.mark.parametrize("key", ["a column", "a target"])
def test_the_ends_of_a_sorted_table_are_no_change_of_gain(estimator, key, rng):
    X, directions, sources = skewed_sources(rng, 50_000)
    order = np.argsort(X[:, 1] if key == "a column" else sources @ [1, -1, 1, -1])
    model = estimator(random_state=0).fit(X[order])
    assert getattr(model, "n_sources_", model.n_components_) == 4
    assert worst_cosine(directions, getattr(model, "mixing_", model.components_.T).T) > 0.999
