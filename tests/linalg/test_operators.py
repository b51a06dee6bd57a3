"""Each operator against the paper's definition, built explicitly."""

import tracemalloc

import numpy as np
import pytest
from helpers import cubes, symmetrize
from numpy.testing import assert_allclose

from sksos.linalg.partial_trace import (
    DecompositionOperator,
    Preconditioner,
    SparseVectorOperator,
    TensorPCAOperator,
    partial_trace,
    streaming_partial_trace,
)


def assert_is(operator, matrix):
    identity = np.eye(len(matrix))
    assert_allclose(operator @ identity, matrix, atol=1e-11)
    assert_allclose(operator.H @ identity, matrix.T, atol=1e-11)
    assert_allclose(operator @ identity[0], matrix[:, 0], atol=1e-11)


def explicit_preconditioner(d):
    """√2 (Σ⁺)^½, with Σ = E (a ⊗ a)(a ⊗ a)ᵀ from Isserlis' theorem."""
    pairings = ("ij,kl->ijkl", "ik,jl->ijkl", "il,jk->ijkl")
    sigma = sum(np.einsum(pairing, np.eye(d), np.eye(d)) for pairing in pairings)
    values, vectors = np.linalg.eigh(sigma.reshape(d * d, d * d))
    vectors, values = vectors[:, values > 1e-9], values[values > 1e-9]
    return vectors * np.sqrt(2 / values) @ vectors.T


def test_partial_trace_of_a_kronecker_product(rng):
    first, second = rng.standard_normal((2, 3, 3))
    assert_allclose(partial_trace(np.kron(first, second)), np.trace(first) * second)


def test_sparse_vector_operator(rng):
    n, d = 30, 4
    basis = np.linalg.qr(rng.standard_normal((n, d)))[0]
    matrix = sum((a @ a - d / n) * np.outer(a, a) for a in basis)
    big = sum(np.outer(np.kron(a, a), np.kron(a, a)) for a in basis)
    operator = SparseVectorOperator(basis)
    assert_is(operator, matrix)
    assert_is(operator, partial_trace(big) - d / n * np.eye(d))
    assert_allclose(operator.toarray(), matrix, atol=1e-12)


def test_tensor_pca_operator(rng):
    raw = rng.standard_normal((5, 5, 5))
    slices = symmetrize(raw)
    assert_is(TensorPCAOperator(raw), sum(np.trace(A) * A for A in slices))
    assert_is(TensorPCAOperator(raw), partial_trace(sum(np.kron(A, A) for A in slices)))
    assert_allclose(TensorPCAOperator(raw).toarray(), sum(np.trace(A) * A for A in slices))


@pytest.mark.parametrize("d", [1, 2, 5])
def test_preconditioner(d):
    assert_is(Preconditioner(d), explicit_preconditioner(d))


def test_decomposition_operator(rng):
    components, g = rng.standard_normal((6, 4)) / 2, rng.standard_normal(4)
    tensor = cubes(components)
    matrix = sum(
        np.einsum("ijk,i,j,k", tensor, g, a, b) * np.outer(np.kron(a, b), np.kron(a, b))
        for a in components
        for b in components
    )
    R = explicit_preconditioner(4)
    assert_is(DecompositionOperator(tensor, g), R @ matrix @ R)


def test_streaming_partial_trace_is_the_unsymmetrised_one(rng):
    raw = rng.standard_normal((4, 4, 4))
    expected = partial_trace(sum(np.kron(A, A) for A in raw))
    assert_allclose(streaming_partial_trace(iter(raw)), expected)


def test_streaming_partial_trace_holds_a_few_slices(rng):
    tracemalloc.start()
    streaming_partial_trace(rng.standard_normal((100, 100)) for _ in range(100))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * 100 * 100 * 8


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: partial_trace(np.eye(3)), "shape"),
        (lambda: streaming_partial_trace([]), "empty"),
        (lambda: streaming_partial_trace([np.eye(2), np.eye(3)]), "shape"),
        (lambda: streaming_partial_trace([np.full((2, 2), np.nan)]), "NaN"),
        (lambda: SparseVectorOperator(np.ones(3)), "2-D"),
        (lambda: SparseVectorOperator(np.ma.masked_equal(np.eye(2), 0)), "masked"),
        (lambda: TensorPCAOperator(np.ones((2, 2, 3))), "shape"),
        (lambda: TensorPCAOperator(np.ones((2, 2, 2)) * 1j), "real"),
        (lambda: TensorPCAOperator(np.full((2, 2, 2), np.inf)), "infinity"),
        (lambda: TensorPCAOperator(np.full((2, 2, 2), np.nan)), "NaN.*Replace those"),
        (lambda: DecompositionOperator(np.ones((2, 2, 2)), [1.0]), "g must"),
        (lambda: Preconditioner(0), "dim"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("width", [1, 3])
def test_products_with_np_matrix_are_those_with_arrays(rng, width):
    tensor, basis = cubes(rng.standard_normal((4, 3))), np.linalg.qr(rng.random((9, 3)))[0]
    for operator in (
        SparseVectorOperator(basis),
        TensorPCAOperator(tensor),
        Preconditioner(3),
        DecompositionOperator(tensor, np.ones(3)),
    ):
        vectors = rng.standard_normal((operator.shape[0], width))
        assert_allclose(operator @ np.matrix(vectors), operator @ vectors)
