"""A stack of symmetric matrices with common components."""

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
from sksos.arrays.memory import require_memory
from sksos.arrays.whitening import Whitening
from sksos.problems.limits import INPUT_ROUNDING, check_stack_rank, note_precision
from sksos.solvers.decomposition.joint import search_in_place
from sksos.solvers.decomposition.search import Search
from sksos.solvers.decomposition.verdict import doubted
from sksos.solvers.run import Doubt, Run
from sksos.tensors.factors import unit_rows
from sksos.tensors.stacks import MatrixStack, compress

# Matrices that show whether the stack is one of covariances.
N_WITNESSES = 32
# More of the squared norm than this outside the symmetric parts is no rounding or slight noise.
MAX_ASYMMETRY = 0.01
# A stack is compressed to this many matrices, or to twice the rank, if it has more.
KEPT_MATRICES = 128


@dataclass(frozen=True)
class StackFit:
    """Unit components of the matrices ``matrixᵀ X[i] matrix`` of a whitening."""

    components: Array
    whitening: Whitening
    #: The root mean square of each one's weights.
    strengths: Array
    error: float
    n_iter: int


@dataclass
class _Survey:
    """Sums over some matrices. Their norms add as ``hypot`` does, so that none overflows."""

    mean: Array
    #: The norm of the matrices, and that of their antisymmetric parts.
    norms: Array
    witnesses: list[Array]

    def __iadd__(self, other: "_Survey") -> "_Survey":
        self.mean += other.mean
        self.norms = np.hypot(self.norms, other.norms)
        self.witnesses += other.witnesses
        return self


def decompose_stack(X: Data, rank: int | None, whiten: bool, run: Run) -> StackFit:
    """Find `rank` components, or as many as stand above the noise. Takes two passes."""
    (count, dim, _), size = X.shape, max(KEPT_MATRICES, 4 * X.shape[1], 2 * (rank or 0))
    require_memory(
        6 * min(count + 2, size) * dim**2,
        f"A stack of matrices on {dim:,} features",
        "Project them on fewer features first.",
    )
    note_precision(X, run)
    survey = _survey(X)
    norm, asymmetric = survey.norms
    if norm and (share := (asymmetric / norm) ** 2) > MAX_ASYMMETRY:
        run.doubt(Doubt.ASYMMETRIC_MATRICES, share=share)
    whitening = (_by_mean(survey, run.rounding) if whiten else None) or _scaling(survey)
    run.exact = min(max(run.exact, whitening.rounding), run.exact**0.5)
    stack = compress(X, whitening.matrix, size)
    check_stack_rank(rank or 1, stack, run)
    if stack.norm <= run.rounding:
        run.doubt(Doubt.ZERO_TENSOR)
        axes = np.eye(dim)[np.arange(rank or 1) % dim]
        return StackFit(axes, whitening, np.zeros(len(axes)), 0.0, 1)
    return _solved(stack, rank, whitening, run)


def stack_whitening(X: Data) -> Whitening:
    """Return the coordinates in which a stack is fitted if it is whitened. Takes a pass."""
    survey = _survey(X)
    return _by_mean(survey, INPUT_ROUNDING * float(np.finfo(float_type(X)).eps)) or _scaling(
        survey
    )


def _survey(X: Data) -> _Survey:
    count, dim, _ = X.shape
    witnesses = spread_rows(count, min(N_WITNESSES, HELD_ENTRIES // dim**2 + 1))
    return reduce_blocks(partial(_visit, count, witnesses), X)


def _scaling(survey: _Survey) -> Whitening:
    axes, root = np.eye(len(survey.mean)), (survey.norms[0] or 1.0) ** 0.5
    return Whitening(np.zeros(len(axes)), axes / root, axes * root)


def _solved(stack: MatrixStack, rank: int | None, whitening: Whitening, run: Run) -> StackFit:
    search = Search(stack, "auto", run)
    end = doubted(search, search_in_place(search, rank, None), rank)
    if not end.converged:
        run.doubt(Doubt.MAX_ITER)
    if rank and len(end.factors) < rank:
        run.doubt(Doubt.FEWER_COMPONENTS, rank=rank)
    profiles = stack.profiles(end.factors).T
    likeness = np.abs(np.tril(unit_rows(profiles) @ unit_rows(profiles).T, -1)).max()
    if 1 - likeness < run.exact**0.5:
        run.doubt(Doubt.PROPORTIONAL)
    strengths = np.linalg.norm(profiles, axis=1) / stack.count**0.5
    return StackFit(end.factors.components, whitening, strengths, end.error, end.n_iter)


def _visit(count: int, witnesses: Array, rows: slice, block: Array) -> _Survey:
    peak = np.maximum(block.max(), -block.min())
    require_finite(peak)
    scaled = block / (peak or 1)
    norms = np.linalg.norm(scaled), np.linalg.norm(scaled - scaled.swapaxes(1, 2)) / 2
    mean = scaled.sum(axis=0) * (peak / count)
    return _Survey(mean, peak * np.array(norms), [rows_among(witnesses, rows, block)])


def _by_mean(survey: _Survey, error: float) -> Whitening | None:
    """Whiten by the mean matrix, on its span, if the matrices are like covariances."""
    diagonal = survey.mean.diagonal()
    if diagonal.min() < 0 or not diagonal.any():
        return None
    spreads = np.sqrt(diagonal)
    scaling = np.divide(1, spreads, out=np.zeros(len(spreads)), where=spreads > 0)
    witnesses = np.concatenate([survey.mean[None], *survey.witnesses])
    witnesses = (witnesses + witnesses.swapaxes(1, 2)) / 2 * scaling * scaling[:, None]
    variances, axes = np.linalg.eigh(witnesses[0])
    rounding = error * len(axes) * variances[-1]
    live = variances > rounding
    roots = np.sqrt(variances[live])
    matrix = axes[:, live] / roots
    # A mean that is definite only by chance makes the negative parts larger than itself.
    lowest = np.linalg.eigvalsh(matrix.T @ witnesses[1:] @ matrix)[:, 0]
    outside = np.abs(witnesses @ axes[:, ~live]).max(initial=0)
    if (
        lowest.mean() < -0.5
        or outside > rounding**0.5
        or any(w[:, spreads == 0].any() for w in survey.witnesses)
    ):
        return None
    inverse = roots[:, None] * axes[:, live].T * spreads
    return Whitening(
        np.zeros(len(axes)), scaling[:, None] * matrix, inverse, error / roots[0] ** 2
    )
