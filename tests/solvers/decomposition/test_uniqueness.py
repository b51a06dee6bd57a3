"""When a search stops, and whether its answer is the only one."""

import numpy as np
import pytest
from helpers import findings, powers, worst_cosine
from scipy.sparse.linalg import LinearOperator

from sksos import MatrixStackDecomposition, OvercompleteTensorDecomposition
from sksos import OvercompleteTensorDecomposition as Decomposition
from sksos.arrays.vectors import unit_rows
from sksos.datasets import make_overcomplete_tensor
from sksos.diagnostics import cp_checks
from sksos.diagnostics.kinds import Kind
from sksos.refine.optimum import Optimum
from sksos.solvers.decomposition.uniqueness import angular_error
from sksos.solvers.options import SolverOptions
from sksos.tensors.factors import Factors
from sksos.tensors.packed import PackedTensor

pytestmark = pytest.mark.regression


@pytest.mark.parametrize("noise", [1e-13, 1e-10, 1e-7, "float32"])
@pytest.mark.parametrize(("dim", "rank"), [(7, 3), (10, 14)])
def test_faint_noise_adds_no_component_and_few_steps(noise, dim, rank):
    exact = make_overcomplete_tensor(dim, rank, random_state=0)[0]
    if noise == "float32":
        noisy = exact.astype(np.float32).astype(np.float64)
    else:
        noisy = make_overcomplete_tensor(dim, rank, noise=noise, random_state=0)[0]
    first, second = (Decomposition(random_state=0).fit(X) for X in (exact, noisy))
    assert second.n_components_ == rank
    assert len(second.history_) <= 2 * len(first.history_) + 20


@pytest.mark.parametrize(("span", "rank", "order"), [(2, 3, 4), (3, 5, 4), (6, 9, 3)])
@pytest.mark.filterwarnings("ignore:n_components")
def test_components_that_others_can_replace_are_reported(rng, span, rank, order):
    rows = rng.standard_normal((rank, span)) @ rng.standard_normal((span, span + 2))
    with pytest.warns(UserWarning, match="not unique"):
        Decomposition(rank, order=order, random_state=0).fit(powers(rows, order))


def test_a_plane_of_components_is_reported_among_others(rng):
    rows = rng.standard_normal((7, 8))
    rows[:3] = np.array([[1, 0], [0.5, 0.9], [-0.5, 0.9]]) @ np.linalg.qr(rows.T)[0].T[:2]
    with pytest.warns(UserWarning, match="not unique"):
        Decomposition(order=4, random_state=0).fit(powers(rows, 4))


def test_proportional_weights_in_a_noisy_stack_are_reported(rng):
    weights, rows = rng.standard_normal((30, 4)), rng.standard_normal((4, 6))
    weights[:, 1] = 2 * weights[:, 0]
    noise = 0.01 * rng.standard_normal((30, 6, 6))
    X = np.einsum("nr,ri,rj->nij", weights, rows, rows) + noise + noise.swapaxes(1, 2)
    with pytest.warns(UserWarning, match="not unique"):
        MatrixStackDecomposition(4, random_state=0).fit(X)


def test_three_equal_classes_have_no_unique_answer(rng):
    means = 4 * np.linalg.qr(rng.standard_normal((6, 3)))[0].T
    X = means.repeat(1500, axis=0) + rng.standard_normal((4500, 6))
    with pytest.warns(UserWarning, match="not unique|cancel|unlike noise"):
        Decomposition(random_state=0).fit(X)


@pytest.mark.parametrize("common_part", [0, 5])  # alike components are beyond Lanczos iteration
def test_the_angular_error_is_that_of_the_explicit_jacobian(common_part, rng):
    units = unit_rows(rng.standard_normal((7, 6)) + common_part)
    steps = 1e-6 * np.eye(units.size).reshape(-1, *units.shape)
    jacobian = [(powers(units + h, 3) - powers(units - h, 3)).ravel() / 2e-6 for h in steps]
    modes, values, _ = np.linalg.svd(jacobian, full_matrices=False)
    tensor = PackedTensor.of(powers(units, 3))
    noise = 0.01 * tensor.norm / (56 - units.size) ** 0.5
    angle = noise / values[-1] * np.linalg.norm(modes[:, -1].reshape(7, 6), axis=1).max()
    fit = Optimum(Factors.of(np.ones(7), units, 3), 0.01, 0, True)
    assert angular_error(tensor, fit, SolverOptions(1, 0, rng)) == pytest.approx(
        angle, rel=0.02
    )


def test_a_unique_noisy_answer_is_quiet():
    tensor, rows, _ = make_overcomplete_tensor(12, 18, noise=0.02, random_state=0)
    assert worst_cosine(rows, Decomposition(random_state=0).fit(tensor).components_) > 0.98


@pytest.mark.parametrize("seed", range(4))
def test_a_plateau_near_the_bound_does_not_end_the_search(seed):
    tensor, truth, _ = make_overcomplete_tensor(30, 140, random_state=seed)
    model = Decomposition(140, random_state=seed).fit(tensor)
    assert worst_cosine(truth, model.components_) > 0.9999


def test_small_fits_work_where_scipy_stacks_products_as_they_come(monkeypatch):
    # From SciPy 1.18 a product with a matrix no longer reshapes what `matvec` returns.
    def stacked(operator, matrix):
        return np.stack([operator._matvec(column) for column in matrix.T], axis=-1)

    monkeypatch.setattr(LinearOperator, "_matmat", stacked)
    tensor = make_overcomplete_tensor(5, 6, random_state=0)[0]
    assert OvercompleteTensorDecomposition(random_state=0).fit(tensor).n_components_ == 6


def test_float32_decides_only_what_it_can_resolve(rng):
    """Among many components, three in a plane are not unique, and near one they are."""
    units = unit_rows(rng.standard_normal((110, 40)))
    options = SolverOptions(1, 0, rng)
    for distance, unique in (0, False), (1e-2, True), (1, True):
        units[2] = unit_rows(units[:1] - units[1:2] + distance * rng.standard_normal(40) / 6)
        fit = Optimum(Factors.of(np.ones(110), units, 3), 0.0, 0, True)
        angle = angular_error(PackedTensor.of(powers(units, 3)), fit, options)
        assert (angle == 0) == unique


@pytest.mark.parametrize("seed", range(3))
def test_a_fit_down_to_faint_noise_is_not_called_a_local_minimum(seed, rng):
    tensor = make_overcomplete_tensor(10, 17, random_state=seed)[0]
    noisy = tensor + 1e-6 * rng.standard_normal(tensor.shape)
    model = OvercompleteTensorDecomposition(17, random_state=0).fit(noisy)
    assert model.reconstruction_err_ < 1e-5
    assert model.converged_


def test_independent_components_are_unique_however_badly_they_are_scaled():
    for seed in range(10):
        tensor = make_overcomplete_tensor(5, 5, condition=1e4, random_state=50 + seed)[0]
        model = Decomposition(5, random_state=seed)
        # With some BLAS, rounding errors can move such components, which is another finding.
        assert findings(model, tensor) <= {Kind.LARGE_ANGULAR_ERROR}
        assert model.reconstruction_err_ < 1e-8


@pytest.mark.parametrize(("max_iter", "is_tested"), [(2, False), (2000, True)])
def test_only_a_converged_fit_pays_for_the_test_of_uniqueness(max_iter, is_tested, monkeypatch):
    calls = []
    monkeypatch.setattr(cp_checks, "angular_error", lambda *args: calls.append(args) or 0.0)
    tensor = make_overcomplete_tensor(10, 14, noise=0.01, random_state=0)[0]
    findings(Decomposition(14, max_iter=max_iter, random_state=0), tensor)
    assert bool(calls) == is_tested
