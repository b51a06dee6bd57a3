"""A stack of symmetric matrices with common components."""

from dataclasses import dataclass

import numpy as np

from sksos._types import Array, Data
from sksos.arrays.memory import require_memory
from sksos.arrays.whitening import Whitening
from sksos.evidence.odd_rows import copies_of, filler_row
from sksos.problems.limits import check_stack_rank, note_precision
from sksos.refine import Descent
from sksos.solvers.decomposition.search import Search
from sksos.solvers.decomposition.stacks import fit_stack, has_no_noise
from sksos.solvers.decomposition.uniqueness import MAX_TURN, check_uniqueness, largest_turn
from sksos.solvers.decomposition.verdict import doubted
from sksos.solvers.doubts import Doubt
from sksos.solvers.run import Run
from sksos.solvers.separation.powers import fit_square
from sksos.tensors.factors import unit_rows
from sksos.tensors.stack_survey import N_WITNESSES, StackSurvey
from sksos.tensors.stacks import Frame, MatrixStack, compress

# More of the squared norm than this outside the symmetric parts is no rounding or slight noise.
MAX_ASYMMETRY = 0.01
# In fewer matrices, the components of an exact stack beyond the square can look like noise.
FEW_MATRICES = 24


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


def decompose_stack(X: Data, rank: int | None, whiten: bool, run: Run) -> StackFit:
    """Find `rank` components, or as many as stand above the noise."""
    (count, dim, _), size = X.shape, max(N_WITNESSES, 4 * X.shape[1], 2 * (rank or 0))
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
    witnesses, search = np.concatenate(survey.witnesses), _search(X, frame, size, run)
    check_stack_rank(rank or 1, stack := search.target, run)
    if stack.norm <= run.rounding:
        run.doubt(Doubt.ZERO_TENSOR)
        axes = np.eye(stack.dim)[np.arange(rank or 1) % stack.dim]
        return StackFit(axes, frame.whitening, np.zeros(len(axes)), 0.0, 1, axes[:0])
    square, suits, sample = None, False, frame(witnesses)
    if frame.definite and (rank or 1) <= stack.dim and not has_no_noise(sample):
        square, suits = fit_square(X, frame, sample, stack, rank, run)
        if suits and (rank or count >= FEW_MATRICES):
            return _judged(search, square, rank, frame)
    own = survey.frame_of_noise(frame) or frame
    if own is not frame:
        sample = own(witnesses)
    wider = search if own is frame else _search(X, own, size, run)
    wider, end = fit_stack(wider, sample, unit_rows(own.whitening.matrix), rank)
    if square and not (rank or wider.is_exact(end)):
        # More components that are not fixed fit only the unevenness of the noise.
        if not suits and (loose := largest_turn(wider.target, end, run) > MAX_TURN):
            run.doubt(Doubt.UNLIKE_NOISE, error=square.error)
        if suits or loose:
            return _judged(search, square, rank, frame)
    return _judged(wider, doubted(wider, end, rank), rank, own)


def _search(X: Data, frame: Frame, size: int, run: Run) -> Search:
    run.exact = min(max(run.exact, frame.whitening.rounding), run.exact**0.5)
    return Search(compress(X, frame, size), "auto", run)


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
