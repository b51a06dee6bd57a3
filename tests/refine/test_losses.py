"""Each loss against its definition, and its derivatives against finite differences."""

import numpy as np
import pytest
from helpers import powers, symmetrize
from numpy.testing import assert_allclose

from sksos.refine.curvature import definite_inverse, gauss_newton_inverse, gauss_newton_step
from sksos.refine.lbfgs import HISTORY, Memory
from sksos.refine.losses import Penalty, loss_of, weight_decay
from sksos.tensors.factors import Factors
from sksos.tensors.incomplete import observed_part
from sksos.tensors.matrix_stack import MatrixStack
from sksos.tensors.reading import symmetric_part

DIM, RANK = 5, 3
TENSORS = [(kind, order) for kind in ("read", "packed", "incomplete") for order in (3, 4)]
STACKS = [("stack", 2), ("free diagonals", 2)]


def make_target(kind, order, rng):
    """Return a target of noise, and its entries, with NaN for those that are missing."""
    if order == 2:
        slices = np.array([symmetrize(A) for A in rng.standard_normal((4, DIM, DIM))])
        stack = MatrixStack(slices)
        return (stack if kind == "stack" else stack.with_nuisance(np.eye(DIM))), slices
    entries = symmetrize(rng.standard_normal((DIM,) * order))
    if kind == "incomplete":
        entries[np.round(symmetrize(rng.standard_normal(entries.shape)), 9) > 0.1] = np.nan
        target = observed_part(entries, order)
    else:
        target = symmetric_part(entries, order)
    return (target.packed() if kind == "packed" else target), entries / target.scale


def make_factors(order, rng):
    signs = np.array([1.0, -1.0, 1.0]) if order == 4 else np.ones(RANK)
    return Factors(0.3 * rng.standard_normal((RANK, DIM)), signs, order)


def central_differences(func, rows, size=1e-6):
    """Return the derivatives of `func`, with one leading axis for all entries of `rows`."""
    steps = size * np.eye(rows.size).reshape(-1, *rows.shape)
    return np.array([(func(rows + step) - func(rows - step)) / (2 * size) for step in steps])


@pytest.mark.parametrize("penalty", [Penalty(True, 0.0), Penalty(True, 0.7), weight_decay(0.7)])
@pytest.mark.parametrize(("kind", "order"), TENSORS + STACKS)
def test_gradient_matches_finite_differences(kind, order, penalty, rng):
    factors = make_factors(order, rng)
    loss = loss_of(make_target(kind, order, rng)[0], penalty, factors)
    loss.rescale_penalty(0.9)

    def objective(rows):
        return loss.penalized(loss.at(factors.moved(rows)))

    gradient = objective(factors.rows)[1].ravel()
    expected = central_differences(lambda rows: objective(rows)[0], factors.rows)
    assert_allclose(gradient, expected, atol=1e-6 * np.abs(expected).max())


@pytest.mark.parametrize(("kind", "order"), TENSORS)
def test_squared_error_of_a_tensor_is_over_its_observed_entries(kind, order, rng):
    (target, entries), factors = make_target(kind, order, rng), make_factors(order, rng)
    residual = entries - powers(factors.rows, order, factors.signs)
    assert_allclose(
        target.evaluate(factors).squared_error, np.nanmean(residual**2) * DIM**order
    )


@pytest.mark.parametrize(("kind", "order"), STACKS)
def test_squared_error_of_a_stack_is_that_of_linear_regression(kind, order, rng):
    (stack, slices), factors = make_target(kind, order, rng), make_factors(order, rng)
    terms = np.array([np.outer(row, row).ravel() for row in [*factors.rows, *stack.nuisance]])
    squares = np.linalg.lstsq(terms.T, slices.reshape(len(slices), -1).T, rcond=None)[1]
    assert_allclose(stack.evaluate(factors).squared_error, squares.sum())


@pytest.mark.parametrize(("kind", "order"), TENSORS)
def test_normal_matrix_matches_the_explicit_jacobian(kind, order, rng):
    (target, entries), factors = make_target(kind, order, rng), make_factors(order, rng)
    observed = ~np.isnan(entries)
    jacobian = central_differences(
        lambda rows: powers(rows, order)[observed], factors.components
    )
    step = rng.standard_normal((RANK, DIM))
    expected = jacobian @ (step.ravel() @ jacobian) / observed.mean()
    assert_allclose(target.normal_matrix(factors, 0.0)(step).ravel(), expected, atol=1e-6)


@pytest.mark.parametrize("order", [3, 4])
def test_gauss_newton_solvers_invert_the_explicit_matrix(order, rng):
    signs = make_factors(order, rng).signs
    rows = np.eye(RANK, DIM) + 0.1 * rng.standard_normal((RANK, DIM))
    factors, step = Factors(rows, signs, order), rng.standard_normal((RANK, DIM))
    jacobian = central_differences(lambda rows: powers(rows, order, signs).ravel(), rows)
    image = (jacobian @ (step.ravel() @ jacobian) / order).reshape(step.shape)
    assert_allclose(factors.gauss_newton_product()(step), image, atol=1e-6)
    assert_allclose(gauss_newton_inverse(factors, 0.0)(image), step, atol=1e-6)
    assert_allclose(gauss_newton_step(factors, 0.0, image), step, atol=0.03)


@pytest.mark.parametrize("n_steps", [1, 4, HISTORY + 1, 3 * HISTORY + 2])
def test_two_loop_recursion_matches_the_dense_bfgs_update(n_steps, rng):
    hessian, guess = (np.cov(rng.standard_normal((6, 30))) for _ in range(2))
    steps, memory = rng.standard_normal((n_steps, 6)), Memory(np.zeros(6))
    s, y = steps[-1], hessian @ steps[-1]
    inverse = guess * (s @ y) / (y @ guess @ y)
    for s in steps:
        memory.remember(s, hessian @ s)
    for s in steps[-HISTORY:]:
        y = hessian @ s
        projector = np.eye(6) - np.outer(s, y) / (s @ y)
        inverse = projector @ inverse @ projector.T + np.outer(s, s) / (s @ y)
    gradient = rng.standard_normal(6)
    assert_allclose(memory.solve(gradient, lambda v: guess @ v), inverse @ gradient)


@pytest.mark.parametrize("size", [5, 65, 203])
@pytest.mark.parametrize("shift", [0.1, -0.1])
def test_the_inverse_by_blocks_is_the_inverse(size, shift, rng):
    rows = rng.standard_normal((size, 3))
    matrix = rows @ rows.T + shift * np.eye(size)
    assert_allclose(definite_inverse(matrix) @ matrix, np.eye(size), atol=1e-9)
