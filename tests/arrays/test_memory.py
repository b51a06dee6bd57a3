"""Working memory stays far below the size of the input."""

import tracemalloc

import numpy as np
import pytest
from helpers import distance, worst_cosine
from scipy import sparse

from sksos import PlantedSparseVector, SpikedTensorPCA
from sksos.datasets import make_planted_sparse_vector, make_spiked_tensor


def peak_of_fit(model, X):
    tracemalloc.start()
    try:
        model.fit(X)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def on_disk(X, folder):
    np.save(folder / "X.npy", X)
    return np.load(folder / "X.npy", mmap_mode="r")


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_table_on_disk(dtype, tmp_path):
    X, (planted,) = make_planted_sparse_vector(400_000, 40, random_state=0)
    model = PlantedSparseVector()
    assert peak_of_fit(model, on_disk(X.astype(dtype), tmp_path)) < X.nbytes / 5
    assert distance(model.transform(X)[:, 0], planted) < 1e-6


@pytest.mark.parametrize("d", [120, 200])
@pytest.mark.parametrize("refine", [False, True])
def test_tensor_on_disk(d, refine, tmp_path):
    tensor, (spike,) = make_spiked_tensor(d, strength=2 * d**0.75, random_state=0)
    model = SpikedTensorPCA(refine=refine, random_state=0)
    assert peak_of_fit(model, on_disk(tensor, tmp_path)) < tensor.nbytes / 4
    assert model.components_[0] @ spike > 0.95


def test_sparse_table_is_not_densified(rng):
    X = sparse.random(200_000, 100, density=0.01, format="csr", random_state=rng)
    model = PlantedSparseVector(refine=False, fit_intercept=True)
    assert peak_of_fit(model, X) < 8 * np.prod(X.shape) / 5


def test_wide_samples_do_not_form_their_moment(tensor_class, rng):
    directions = np.linalg.qr(rng.standard_normal((300, 2)))[0].T
    sources = 10 * rng.exponential(size=(6000, 2)) * (rng.random((6000, 2)) < 0.05)
    X = sources @ directions + rng.standard_normal((6000, 300))
    model = tensor_class(2, random_state=0)
    assert peak_of_fit(model, X) < 8 * 300**3 / 5
    assert worst_cosine(directions, model.components_) > 0.95
