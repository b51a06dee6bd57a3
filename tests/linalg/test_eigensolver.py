import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, aslinearoperator

from sksos.arrays import memory
from sksos.linalg import eigensolver
from sksos.linalg.eigensolver import top_eigenpairs


def with_spectrum(values, rng):
    vectors = np.linalg.qr(rng.standard_normal((len(values), len(values))))[0]
    return vectors * values @ vectors.T


@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
@pytest.mark.parametrize(("size", "k"), [(1, 1), (5, 5), (200, 3), (200, 200)])
@pytest.mark.parametrize("scale", [1, 1e-100])
def test_returns_the_algebraically_largest(rng, wrap, size, k, scale):
    spectrum = np.linspace(1, -5, size) * scale
    matrix = with_spectrum(spectrum, rng)
    values, vectors = top_eigenpairs(wrap(matrix), k, random_state=0)
    assert_allclose(values, spectrum[:k], atol=1e-10 * scale)
    assert_allclose(vectors @ matrix, values[:, None] * vectors, atol=1e-10 * scale)


@pytest.mark.parametrize("head", [[], [2, 2, 2], [1] * 200])
def test_ties_and_the_zero_operator_are_repeatable(head):
    spectrum = np.concatenate([head, np.zeros(200 - len(head))])
    operator = aslinearoperator(np.diag(spectrum))
    first, second = (top_eigenpairs(operator, 2, random_state=1) for _ in range(2))
    assert_array_equal(first[1], second[1])
    assert_allclose(first[0], spectrum[:2], atol=1e-10)
    assert_allclose(first[1] @ first[1].T, np.eye(2), atol=1e-10)


@pytest.mark.parametrize("size", [3, 200])
def test_bad_requests_are_named(size):
    with pytest.raises(ValueError, match="between 1 and its size"):
        top_eigenpairs(np.eye(size), size + 1)
    with pytest.raises(ValueError, match="NaN"):
        top_eigenpairs(np.full((size, size), np.nan))


@pytest.mark.parametrize("tol", [0, 1e-6])
def test_every_copy_of_a_repeated_eigenvalue_is_returned(tol, rng):
    spectrum = np.r_[[3] * 4, np.linspace(2.9, 2, 10), np.linspace(1, 0, 286)]
    values, vectors = top_eigenpairs(with_spectrum(spectrum, rng), 5, tol=tol, random_state=0)
    assert_allclose(values, spectrum[:5], rtol=1e-6)
    assert_allclose(vectors @ vectors.T, np.eye(5), atol=1e-5)


def test_lapack_takes_over_if_arpack_fails_and_there_is_room(monkeypatch):
    def fail(*arguments, **options):
        raise ArpackNoConvergence("no convergence", [], [])

    monkeypatch.setattr(eigensolver, "eigsh", fail)
    operator = aslinearoperator(np.diag(np.arange(700.0)))
    assert_allclose(top_eigenpairs(operator, 2)[0], [699, 698])
    monkeypatch.setattr(memory, "memory_limit", lambda: 10**7)
    with pytest.raises(ValueError, match="GB of memory"):
        top_eigenpairs(operator, 2)


@pytest.mark.parametrize("seed", range(8))
def test_a_shift_changes_neither_the_answer_nor_much_of_the_cost(seed):
    rng = np.random.default_rng(seed)
    size, k = rng.integers(60, 250), rng.integers(1, 4)
    values = np.sort(rng.standard_normal(size))[::-1] * 10 ** rng.uniform(-6, 6)
    values[: rng.choice([1, 2, size // 2])] = values[0]
    axes, costs = np.linalg.qr(rng.standard_normal((size, size)))[0], []
    for shift in np.array([0, -1, -5, 100]) * values[0]:
        matrix = axes * (values + shift) @ axes.T
        costs.append(0)

        def multiply(vector, matrix=matrix):
            costs[-1] += 1
            return matrix @ vector

        operator = LinearOperator(matrix.shape, multiply, dtype=float)
        found, vectors = top_eigenpairs(operator, k, tol=1e-9, random_state=0)
        assert_allclose(found, np.linalg.eigvalsh(matrix)[::-1][:k], atol=1e-7 * values[0])
        assert_allclose(vectors @ matrix, found[:, None] * vectors, atol=1e-6 * values[0])
    assert max(costs) < 3 * min(costs)
