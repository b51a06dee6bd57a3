"""Every form of a symmetric tensor against its explicit entries."""

import numpy as np
import pytest
from helpers import cubes, symmetrize, third_moment
from numpy.testing import assert_allclose

from sksos.arrays import blocks
from sksos.arrays.rows import WhitenedRows
from sksos.arrays.whitening import rescale, whiten
from sksos.datasets import make_skewed_mixture
from sksos.tensors.base import Residual
from sksos.tensors.moments import SampleMoment
from sksos.tensors.slabs import EXACT_NORM_DIM, SlabTensor


def build(kind, d, rng):
    if kind in ("samples", "formed"):
        X = rng.exponential(size=(50, d))
        whitening = whiten(X, center=True)
        moment = SampleMoment(WhitenedRows(X, whitening))
        entries = third_moment(X @ whitening.matrix)
        return (moment if kind == "samples" else moment.formed), entries
    raw = rng.standard_normal((d, d, d))
    tensor, entries = SlabTensor(raw), symmetrize(raw) / np.linalg.norm(raw)
    if kind == "residual":
        factors = rng.standard_normal((2, d)) / 4
        return Residual(tensor, factors), entries - cubes(factors)
    return (tensor if kind == "slabs" else tensor.packed()), entries


@pytest.mark.parametrize("kind", ["slabs", "packed", "residual", "samples", "formed"])
@pytest.mark.parametrize("d", [1, 2, 5, 6])
@pytest.mark.parametrize("count", [1, 3])
def test_products(kind, d, count, rng, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 400)
    monkeypatch.setattr(blocks, "VIEW_BYTES", 1200)
    tensor, entries = build(kind, d, rng)
    V, traces = rng.standard_normal((count, d)), np.einsum("ijj->i", entries)
    for actual, expected in [
        (tensor.apply(V), np.einsum("ijk,ri,rj->rk", entries, V, V)),
        (tensor.values(V), np.einsum("ijk,ri,rj,rk->r", entries, V, V, V)),
        (tensor.contract(V[0]), entries @ V[0]),
        (tensor.traces(), traces),
        (tensor.partial_trace(), entries @ traces),
        (tensor.to_array(), entries),
        (tensor.norm, np.linalg.norm(entries)),
        (tensor.distance(V), np.linalg.norm(entries - cubes(V))),
    ]:
        assert_allclose(actual, expected, atol=1e-11)


@pytest.mark.parametrize("pack", [False, True])
def test_small_distances_keep_their_digits(pack, rng):
    factors = rng.standard_normal((3, 5))
    gap = 1e-11 * symmetrize(rng.standard_normal((5, 5, 5)))
    tensor = SlabTensor(cubes(factors) + gap)
    tensor = tensor.packed() if pack else tensor
    distance = tensor.distance(factors / np.cbrt(tensor.scale)) * tensor.scale
    assert_allclose(distance, np.linalg.norm(gap), rtol=1e-2)


def test_estimated_norm_of_a_large_asymmetric_tensor(rng):
    raw = rng.standard_normal((EXACT_NORM_DIM + 2,) * 3)
    for array, rtol in (raw, 0.05), (symmetrize(raw), 1e-12):
        tensor = SlabTensor(array)
        assert_allclose(tensor.norm * tensor.scale, np.linalg.norm(symmetrize(raw)), rtol)


def test_asymmetry_is_seen_outside_the_leading_corner(rng):
    raw = np.pad(rng.standard_normal((EXACT_NORM_DIM - 40,) * 3), (44, 0))
    assert_allclose(SlabTensor(raw).asymmetry, 5 / 6, rtol=0.1)


@pytest.mark.parametrize("coordinates", [rescale, lambda X: whiten(X, center=True)])
def test_estimated_norm_of_an_unformed_moment(coordinates):
    X = make_skewed_mixture(1000, 60, 2, random_state=0)[0]
    moment = SampleMoment(WhitenedRows(X, coordinates(X)))
    assert_allclose(moment.norm, moment.formed.norm, rtol=0.05)
