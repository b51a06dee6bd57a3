"""What one pass tells of a stack of matrices, and the coordinates in which to fit it."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from sksos._types import Array, Data
from sksos.arrays.blocks import (
    HELD_ENTRIES,
    float_type,
    reduce_blocks,
    require_finite,
    rows_among,
    spread_rows,
)
from sksos.arrays.repeats import Repeats
from sksos.arrays.whitening import Whitening

# Matrices that show whether the stack is one of covariances, and how its noise lies.
N_WITNESSES = 128


@dataclass
class StackSurvey:
    """Sums over some matrices. Their norms add as ``hypot`` does, so that none overflows."""

    mean: Array
    #: The norm of the matrices, and that of their antisymmetric parts.
    norms: Array
    witnesses: list[Array]
    repeats: Repeats
    eps: float

    @classmethod
    def of(cls, X: Data) -> "StackSurvey":
        """Read a stack; refuse NaN and infinity."""
        count, dim, _ = X.shape
        witnesses = spread_rows(count, min(N_WITNESSES, HELD_ENTRIES // dim**2 + 1))
        eps = float(np.finfo(float_type(X)).eps)
        return reduce_blocks(partial(_visit, count, witnesses, eps), X)

    def __iadd__(self, other: "StackSurvey") -> "StackSurvey":
        self.mean += other.mean
        self.norms = np.hypot(self.norms, other.norms)
        self.witnesses += other.witnesses
        self.repeats += other.repeats
        return self

    @property
    def asymmetry(self) -> float:
        """The share of the squared norm that lies outside the symmetric parts."""
        return float(self.norms[1] / (self.norms[0] or 1)) ** 2

    def scaling(self) -> Whitening:
        """Return the map that gives the stack unit norm."""
        axes, root = np.eye(len(self.mean)), (self.norms[0] or 1.0) ** 0.5
        return Whitening(np.zeros(len(axes)), axes / root, axes * root)

    def whitening(self) -> Whitening:
        """Whiten by the mean, on its span, if the matrices are like covariances; else scale."""
        diagonal, witnesses = (
            self.mean.diagonal(),
            np.concatenate([self.mean[None], *self.witnesses]),
        )
        if diagonal.min() < 0 or not diagonal.any() or witnesses[:, diagonal == 0].any():
            return self.scaling()
        spreads = np.sqrt(diagonal)
        scaling = np.divide(1, spreads, out=np.zeros(len(spreads)), where=spreads > 0)
        witnesses = (witnesses + witnesses.swapaxes(1, 2)) / 2 * scaling * scaling[:, None]
        variances, axes = np.linalg.eigh(witnesses[0])
        rounding = self.eps * variances[-1]
        live = variances > rounding * len(axes)
        roots = np.sqrt(variances[live])
        matrix = axes[:, live] / roots
        # A mean that is definite only by chance leaves large negative parts.
        lowest = np.linalg.eigvalsh(matrix.T @ witnesses[1:] @ matrix)[:, 0]
        outside = np.abs(witnesses @ axes[:, ~live]).max(initial=0)
        if lowest.mean() < -0.1 or outside > rounding**0.5:
            return self.scaling()
        if live.all() and amplifies_noise(
            np.concatenate(self.witnesses), scaling[:, None] * matrix
        ):
            return self.scaling()
        inverse = roots[:, None] * axes[:, live].T * spreads
        return Whitening(
            np.zeros(len(axes)), scaling[:, None] * matrix, inverse, rounding / roots[0] ** 2
        )


def amplifies_noise(matrices: Array, matrix: Array) -> bool:
    """Tell whether the matrices' noise is even as they are, and less so after a map.

    Added noise is, while that of sample covariances is even once they are whitened. The least
    combinations of the matrices stand for their noise.
    """
    dim = len(matrix)
    matrices = matrices[: max(dim * (dim + 1) // 2, 2)]
    matrices = matrices + matrices.swapaxes(1, 2)
    before, after = _unevenness(matrices), _unevenness(matrix.T @ matrices @ matrix)
    return before < min(after, 1 + 4 / len(matrices) ** 0.5)  # even noise stays below that


def _unevenness(matrices: Array) -> float:
    """Return the mean over the geometric mean of the noise's spectrum; infinite without any."""
    rows = matrices.reshape(len(matrices), -1) / np.abs(matrices).max()
    squares, combinations = np.linalg.eigh(rows @ rows.T)
    if squares[count := len(squares) // 4] < 1e-13 * squares[-1]:
        return np.inf
    rows = (combinations.T[: count + 1] @ rows).reshape(-1, matrices.shape[-1])
    squares = np.linalg.eigvalsh(rows.T @ rows).clip(min=1e-300)
    return float(squares.mean() / np.exp(np.log(squares).mean()))


def _visit(count: int, witnesses: Array, eps: float, rows: slice, block: Array) -> StackSurvey:
    peak = np.maximum(block.max(), -block.min())
    require_finite(peak)
    scaled = block / (peak or 1)
    norms = np.linalg.norm(scaled), np.linalg.norm(scaled - scaled.swapaxes(1, 2)) / 2
    mean = scaled.sum(axis=0) * (peak / count)
    held = [rows_among(witnesses, rows, block)]
    repeats = Repeats.of(block.reshape(len(block), -1), len(witnesses))
    return StackSurvey(mean, peak * np.array(norms), held, repeats, eps)
