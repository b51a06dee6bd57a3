"""The paper's algorithms as public functions, against planted answers and explicit formulas."""

from itertools import repeat

import numpy as np
import pytest
from helpers import cubes, distance, peak_of, worst_cosine
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from sksos.arrays.vectors import unit_rows
from sksos.exceptions import InputWarning
from sksos.spectral import spectral_components, streaming_spike


def spiked_slices(spike, strength, rng):
    for entry in spike:
        yield strength * entry * np.outer(spike, spike) + rng.standard_normal((len(spike),) * 2)


def test_the_streamed_spike_is_the_top_eigenvector_of_the_partial_trace(rng):
    raw = rng.standard_normal((7, 7, 7))
    matrix = np.einsum("ijj,ikl->kl", raw, raw)
    assert (
        distance(streaming_spike(iter(raw)), np.linalg.eigh(matrix + matrix.T)[1][:, -1])
        < 1e-10
    )


@pytest.mark.regression
@pytest.mark.parametrize("sign", [1, -1])
def test_the_spike_is_found_with_its_sign_and_the_tensor_is_never_held(sign, rng):
    dim, found = 120, []
    spike = sign * unit_rows(rng.standard_normal((1, dim)))[0]
    slices = spiked_slices(spike, 4 * dim**0.75, rng)
    peak = peak_of(lambda: found.append(streaming_spike(slices)))
    assert found[0] @ spike > 0.95
    assert peak < 12 * dim**2 * 8  # a tenth of the tensor


@pytest.mark.regression
def test_independent_attempts_find_all_orthogonal_components(rng):
    rows = np.linalg.qr(rng.standard_normal((10, 10)))[0]
    found = spectral_components(cubes(rows), 10, random_state=0)
    assert_allclose((rows @ found.T).max(axis=1), 1, atol=0.02)


@pytest.mark.regression
def test_every_kept_vector_passes_the_papers_test_and_is_near_a_component(rng):
    rows = unit_rows(rng.standard_normal((24, 24)))
    tensor = cubes(rows)
    with pytest.warns(ConvergenceWarning, match="of 24 components"):
        found = spectral_components(tensor, 24, slack=0.2, max_attempts=60, random_state=0)
    assert 8 <= len(found) < 24
    assert (np.einsum("ijk,ri,rj,rk->r", tensor, found, found, found) >= 0.8).all()
    assert (np.triu(found @ found.T, 1) ** 2 <= 0.5).all()
    assert worst_cosine(found, rows) > 0.7
    with pytest.warns(ConvergenceWarning):
        again = spectral_components(tensor, 24, slack=0.2, max_attempts=60, random_state=0)
    assert_array_equal(found, again)


@pytest.mark.regression
def test_few_components_pass_the_default_test(rng):
    rows = unit_rows(rng.standard_normal((2, 30)))
    found = spectral_components(0.95 * cubes(rows), 2, random_state=0)
    assert worst_cosine(rows, found) > 0.95


def test_no_component_of_a_faint_tensor_passes():
    with pytest.warns(ConvergenceWarning), pytest.warns(InputWarning, match="0.001 times"):
        assert spectral_components(1e-3 * cubes(np.eye(4)), 4, random_state=0).shape == (0, 4)


def test_a_tensor_of_too_large_a_norm_gets_a_warning():
    with pytest.warns(InputWarning, match="90 times"):
        spectral_components(90 * cubes(np.eye(4)), 4, random_state=0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: streaming_spike([]), "empty"),
        (lambda: streaming_spike([np.eye(3)]), "as many"),
        (lambda: streaming_spike(repeat(np.eye(3))), "there are more"),
        (lambda: streaming_spike([[[np.nan]]]), "Each slice must hold no NaN"),
        (lambda: streaming_spike([np.ones(3)]), "2-D"),
        (lambda: streaming_spike(np.zeros((2, 2, 2))), "zero"),
        (lambda: spectral_components(np.ones((2, 2)), 1), "shape"),
        (lambda: spectral_components(np.arange(8).reshape(2, 2, 2), 1), "symmetric"),
        (lambda: spectral_components(np.full((2, 2, 2), np.nan), 1), "NaN"),
        (lambda: spectral_components(np.ones((2, 2, 2)), 0), "n_components"),
        (lambda: spectral_components(np.ones((2, 2, 2)), 1, max_attempts=2.5), "max_attempts"),
        (lambda: spectral_components(np.ones((2, 2, 2)), 1, slack=1), "slack"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
