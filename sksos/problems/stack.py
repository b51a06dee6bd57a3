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
from sksos.solvers.decomposition.stacks import fit_shared_rank
from sksos.solvers.decomposition.verdict import doubted
from sksos.solvers.run import Doubt, Run
from sksos.tensors.factors import unit_rows
from sksos.tensors.stack_survey import StackSurvey
from sksos.tensors.stacks import MatrixStack, compress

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


def decompose_stack(X: Data, rank: int | None, whiten: bool, run: Run) -> StackFit:
    """Find `rank` components, or as many as stand above the noise. Takes two passes."""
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
    whitening = survey.whitening() if whiten else survey.scaling()
    run.exact = min(max(run.exact, whitening.rounding), run.exact**0.5)
    stack = compress(X, whitening.matrix, size)
    check_stack_rank(rank or 1, stack, run)
    if stack.norm <= run.rounding:
        run.doubt(Doubt.ZERO_TENSOR)
        axes = np.eye(stack.dim)[np.arange(rank or 1) % stack.dim]
        return StackFit(axes, whitening, np.zeros(len(axes)), 0.0, 1)
    search = Search(stack, "auto", run)
    if rank:
        return _judged(search, search_in_place(search, rank, None), rank, whitening)
    matrices = whitening.matrix.T @ np.concatenate(survey.witnesses) @ whitening.matrix
    return _judged(
        search, fit_shared_rank(search, matrices + matrices.swapaxes(1, 2)), None, whitening
    )


def _judged(search: Search, end: Descent, rank: int | None, whitening: Whitening) -> StackFit:
    stack, run = search.target, search.run
    assert isinstance(stack, MatrixStack)
    doubted(search, end, rank)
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
