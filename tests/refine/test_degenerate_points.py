"""The optimiser ends cleanly wherever it starts."""

import numpy as np
import pytest
from helpers import symmetrize

from sksos import OvercompleteTensorDecomposition
from sksos.exceptions import NoSignalWarning
from sksos.refine.lbfgs import Memory
from sksos.refine.least_squares import least_squares
from sksos.tensors.factors import Factors
from sksos.tensors.incomplete import observed_part
from sksos.tensors.matrix_stack import MatrixStack
from sksos.tensors.packed import PackedTensor

STARTS = {
    "zero": lambda rows: 0 * rows,
    "one zero row": lambda rows: rows * (np.arange(len(rows)) > 0)[:, None],
    "equal rows": lambda rows: np.tile(rows[0], (len(rows), 1)),
    "cancelling rows": lambda rows: np.vstack([rows, -rows]),
    **{
        f"{size:g}": lambda rows, size=size: size * rows
        for size in 10.0 ** -np.arange(3, 60, 3)
    },
}


def target_of_noise(kind, dim, order, rng):
    if kind == "stack":
        return MatrixStack(np.array([symmetrize(A) for A in rng.normal(size=(4, dim, dim))]))
    entries = symmetrize(rng.standard_normal((dim,) * order))
    if kind == "complete":
        return PackedTensor.of(entries)
    entries[np.diag_indices(dim, order)] = np.nan
    return observed_part(entries, order)


@pytest.mark.parametrize("single", [False, True], ids=["float64", "float32"])
@pytest.mark.parametrize(("dim", "rank"), [(6, 1), (6, 3), (16, 8)])
@pytest.mark.parametrize(
    ("kind", "order"), [("complete", 3), ("complete", 4), ("incomplete", 3), ("stack", 2)]
)
def test_a_degenerate_start_gives_a_finite_fit(kind, order, dim, rank, single, rng):
    target = target_of_noise(kind, dim, order, rng)
    target = target.as_float32() if single else target
    for name, spoil in STARTS.items():
        rows = spoil(0.1 * rng.standard_normal((rank, dim)))
        if kind == "stack" and not rows.any(axis=1).all():
            continue  # its factors are directions, and no step shortens them
        start = Factors(rows, np.ones(len(rows)), order)
        fit = least_squares(target, start, max_iter=8, tol=1e-6)
        assert np.isfinite(fit.factors.rows).all(), name
        assert fit.error <= 1.1, name  # the zero tensor has 1


def test_a_step_whose_scale_underflows_is_forgotten():
    memory, gradient = Memory(np.zeros(3, np.float32)), np.full(3, 1e-18, np.float32)
    memory.remember(np.full(3, 1e-9, np.float32), np.full(3, 1e-30, np.float32))
    assert np.array_equal(memory.solve(gradient, lambda rows: 2 * rows), 2 * gradient)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.regression
def test_noise_without_its_diagonals_is_called_noise(seed):
    noise = np.random.default_rng(seed).standard_normal((25, 25, 25))
    i, j, k = np.indices(noise.shape)
    noise[(i == j) | (j == k) | (i == k)] = np.nan
    model = OvercompleteTensorDecomposition(nan_policy="omit", random_state=seed)
    with pytest.warns(NoSignalWarning):
        assert model.fit(noise).n_components_ == 1
