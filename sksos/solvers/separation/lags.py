"""Sources by how each follows its own past (SOBI, of Belouchrani and others).

The covariance of rows at a lag is ``Σ ρ a aᵀ``, for Gaussian sources too, so several lags are
a stack of matrices. What they share is taken off, since sorting a table gives only that.
"""

import numpy as np

from sksos._types import Array
from sksos.evidence.judge import holds_up
from sksos.solvers.decomposition.search import FINE_GOAL, Search
from sksos.solvers.run import Run
from sksos.tensors.factors import Factors
from sksos.tensors.stacks import MatrixStack

# A lag is used if the recording is a hundred times as long.
DELAYS = np.array([1, 2, 3, 4, 6, 8, 12, 18, 27, 40])


def lagged_sums(n_rows: int, _: slice, z: Array) -> Array:
    """Return a block's share of the covariance at each lag."""
    z = z.astype(np.float32)
    lags = DELAYS[: max(np.count_nonzero(n_rows >= 100 * DELAYS), 1)]
    return np.array([z[lag:].T @ z[:-lag] for lag in lags], np.float64) / n_rows


def lagged_rotation(sums: Array, basis: Array, n_rows: int, run: Run) -> Array | None:
    """Turn an orthonormal basis to part its codes by their past, if it is more than chance."""
    lagged = (
        basis
        @ (sums + sums.swapaxes(1, 2) - sums.mean(axis=0) - sums.mean(axis=0).T)
        @ basis.T
        / 2
    )
    stack = MatrixStack(lagged)
    if len(basis) < 2 or not holds_up(
        stack.height_bound() * n_rows**0.5, 2 * len(lagged) * len(basis)
    ):
        return None
    start = Factors.along(np.linalg.eigh(stack.gram())[1].T)
    units = Search(stack, "auto", run.aside()).descend(start, FINE_GOAL).factors
    # The nearest rotation, in which a direction counts as much as its past shows it.
    weights = np.linalg.norm(stack.forms(units.components)[1], axis=0)
    left, _, right = np.linalg.svd(weights[:, None] * units.components)
    return left @ right @ basis
