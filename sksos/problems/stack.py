"""A stack of symmetric matrices with common components."""

from dataclasses import dataclass

import numpy as np

from sksos._types import Array, Data
from sksos.arrays.memory import require_memory
from sksos.arrays.whitening import Whitening
from sksos.evidence.odd_rows import copies_of, filler_row
from sksos.problems.limits import check_stack_rank, note_precision
from sksos.refine import Descent
from sksos.solvers.decomposition.joint import search_in_place
from sksos.solvers.decomposition.search import Search
from sksos.solvers.decomposition.stacks import fit_shared_rank, has_no_noise, with_diagonals
from sksos.solvers.decomposition.uniqueness import MAX_TURN, check_uniqueness, largest_turn
from sksos.solvers.decomposition.verdict import doubted
from sksos.solvers.run import Doubt, Run
from sksos.solvers.separation.powers import Diagonalized, diagonalize
from sksos.tensors.factors import Factors, unit_rows
from sksos.tensors.stack_survey import StackSurvey
from sksos.tensors.stacks import Frame, MatrixStack, compress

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
    #: The terms that stand for free diagonals, if the matrices have those.
    fixed: Array


def decompose_stack(
    X: Data, rank: int | None, whiten: bool, hollow: bool, run: Run
) -> StackFit:
    """Find `rank` components, or as many as stand above the noise.

    If `hollow`, the diagonals are unknown.
    """
    (count, dim, _), size = X.shape, max(KEPT_MATRICES, 4 * X.shape[1], 2 * (rank or 0))
    require_memory(
        6 * min(count + 2, size) * dim**2,
        f"A stack of matrices on {dim:,} features",
        "Project them on fewer features first.",
    )
    note_precision(X, run)
    survey = StackSurvey.of(X)
    if run.omits and (filler := filler_row(survey.repeats, count)) is not None:
        survey = StackSurvey.of(X := run.leave_out(X, copies_of(filler, X)))
    if survey.asymmetry > MAX_ASYMMETRY:
        run.doubt(Doubt.ASYMMETRIC_MATRICES, share=survey.asymmetry)
    frame = survey.frame() if whiten else survey.scaling()
    witnesses, square = np.concatenate(survey.witnesses), None
    if (
        frame.definite
        and (rank or 1) <= frame.whitening.dim
        and not has_no_noise(sample := frame(witnesses))
    ):
        square = diagonalize(X, frame, sample, run)
        kept = square.sources | (rank == frame.whitening.dim)
        if rank == frame.whitening.dim or (square.suits and rank in (None, kept.sum())):
            search = _search(X, frame, size, rank, run)
            return _judged(search, _as_descent(square, kept, search), rank, frame)
    search = _search(X, own := survey.frame_of_noise(frame) or frame, size, rank, run)
    stack = search.target
    assert isinstance(stack, MatrixStack)
    if stack.norm <= run.rounding:
        run.doubt(Doubt.ZERO_TENSOR)
        axes = np.eye(stack.dim)[np.arange(rank or 1) % stack.dim]
        return StackFit(axes, own.whitening, np.zeros(len(axes)), 0.0, 1, stack.fixed)
    diagonals = unit_rows(own.whitening.matrix)
    if hollow:
        search = Search(stack.beside(diagonals), "auto", run)
        end = search_in_place(search, rank, None)
    else:
        end = (
            search_in_place(search, rank, None)
            if rank
            else fit_shared_rank(search, own(witnesses))
        )
        search, end = with_diagonals(search, end, diagonals, rank)
    if (
        square
        and own is frame
        and not rank
        and largest_turn(search.target, end, run) > MAX_TURN
    ):
        # More components fit only the unevenness of the noise, so the square model stands.
        end = _as_descent(square, square.sources, search := Search(stack, "auto", run))
        run.doubt(Doubt.UNLIKE_NOISE, error=end.error)
        return _judged(search, end, rank, own)
    return _judged(search, doubted(search, end, rank), rank, own)


def _search(X: Data, frame: Frame, size: int, rank: int | None, run: Run) -> Search:
    run.exact = min(max(run.exact, frame.whitening.rounding), run.exact**0.5)
    stack = compress(X, frame, size)
    check_stack_rank(rank or 1, stack, run)
    return Search(stack, "auto", run)


def _as_descent(square: Diagonalized, kept: Array, search: Search) -> Descent:
    factors = Factors.along(square.directions[kept])
    return Descent(factors, search.target.error(factors), square.n_iter, square.converged)


def _judged(search: Search, end: Descent, rank: int | None, frame: Frame) -> StackFit:
    stack, run = search.target, search.run
    assert isinstance(stack, MatrixStack)
    if not end.converged:
        run.doubt(Doubt.MAX_ITER)
    if rank and len(end.factors) < rank:
        run.doubt(Doubt.FEWER_COMPONENTS, rank=rank)
    if Doubt.NOT_UNIQUE not in run.doubts:
        check_uniqueness(stack, end, run)
    strengths = np.linalg.norm(stack.profiles(end.factors), axis=0) / stack.count**0.5
    return StackFit(
        end.factors.components, frame.whitening, strengths, end.error, end.n_iter, stack.fixed
    )
