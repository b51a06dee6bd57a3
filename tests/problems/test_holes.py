"""Tensors with missing entries, and tensors of the wrong kind."""

import numpy as np
import pytest
from helpers import (
    assert_exact,
    hypergraph,
    mirrored,
    powers,
    relative_error,
    repeats_an_index,
    worst_cosine,
)
from numpy.testing import assert_allclose

from sksos import OvercompleteTensorDecomposition, SpikedTensorPCA
from sksos.datasets import make_overcomplete_tensor

pytestmark = pytest.mark.regression


def fit(X, rank="auto", **options):
    return OvercompleteTensorDecomposition(
        rank, nan_policy="omit", random_state=0, **options
    ).fit(X)


def holes(shape, share, rng):
    """Symmetric holes at random, or with no share on all the diagonals."""
    if not share:
        return repeats_an_index(shape)
    return mirrored(rng.random(shape)) < share


@pytest.mark.parametrize("given", [True, False])
@pytest.mark.parametrize(
    ("order", "d", "rank", "share"),
    [(3, 14, 16, 0.3), (3, 24, 4, 0.85), (3, 15, 10, None), (4, 9, 8, 0.6)],
)
def test_it_is_exact(order, d, rank, share, given, rng):
    tensor, components, _ = make_overcomplete_tensor(d, rank, order=order, random_state=0)
    X = np.where(holes(tensor.shape, share, rng), np.nan, tensor)
    model = fit(X, rank if given else "auto", order=order)
    assert_exact(model, tensor, components)
    assert_allclose(model.transform(X)[0], model.weights_)
    assert_allclose(
        model.inverse_transform(model.transform([X, 2 * X])), [tensor, 2 * tensor], atol=1e-9
    )
    assert_allclose(model.score(X), 1)


def test_one_symmetric_position_is_enough_and_a_mask_marks_holes():
    tensor, components, _ = make_overcomplete_tensor(8, 9, random_state=0)
    i, j, k = np.indices(tensor.shape)
    X = np.ma.array(np.where(mask := (i > j) | (j > k), 99, tensor), mask=mask)
    assert_exact(fit(X), tensor, components)
    assert X.data.max() == 99


def test_the_error_is_that_of_the_observed_entries(tensor_class, rng):
    tensor = make_overcomplete_tensor(12, 2, noise=0.1, random_state=0)[0]
    seen = ~holes(tensor.shape, 0.5, rng)
    model = tensor_class(2, nan_policy="omit", random_state=0).fit(
        np.where(seen, tensor, np.nan)
    )
    assert_allclose(
        model.reconstruction_err_, relative_error(model.to_tensor()[seen], tensor[seen])
    )
    assert model.reconstruction_err_ < 0.11


def test_what_is_not_observed_enough_is_told(rng):
    tensor = make_overcomplete_tensor(8, 4, random_state=0)[0]
    with pytest.warns(UserWarning, match="does not determine|too seldom"):
        fit(np.where(holes(tensor.shape, 0.85, rng), np.nan, tensor), 4)
    tensor[2] = tensor[:, 2] = tensor[..., 2] = np.nan
    with pytest.warns(UserWarning, match=r"features \[2\] are never observed"):
        fit(tensor, 4)
    with pytest.raises(ValueError, match="none is observed"):
        fit(tensor * np.nan)
    with pytest.raises(ValueError, match="refine=True"):
        fit(tensor, refine=False)
    with pytest.raises(ValueError, match='nan_policy="omit"'):
        SpikedTensorPCA().fit(tensor)
    with pytest.raises(ValueError, match="infinity"):
        fit(np.where(tensor > 0, np.inf, tensor))


def test_the_communities_of_a_hypergraph(rng):
    tensor, indicators = hypergraph(rng)
    with pytest.warns(UserWarning, match='repeated index is zero.*nan_policy="omit"'):
        assert OvercompleteTensorDecomposition(random_state=0).fit(tensor).n_components_ == 3
    model = fit(np.where(repeats_an_index(tensor.shape), np.nan, tensor))
    assert model.n_components_ == 3
    assert worst_cosine(indicators, model.components_) > 0.95


def test_a_fourth_moment_is_told_from_a_cumulant(tensor_class, rng):
    X = rng.laplace(size=(5000, 3)) @ rng.standard_normal((3, 5)) + 0.4 * rng.standard_normal(
        (5000, 5)
    )
    with pytest.warns(UserWarning, match="A cumulant is needed"):
        tensor_class(3, order=4, random_state=0).fit(powers(X - X.mean(axis=0), 4) / len(X))
