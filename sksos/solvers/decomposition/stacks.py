"""The rank of a stack, which grows no further than other matrices bear out."""

import numpy as np

from sksos._types import Array
from sksos.evidence.runs import parts_of_runs
from sksos.refine import Descent
from sksos.solvers.decomposition.growth import GROWTH, fit_automatic_rank, stages
from sksos.solvers.decomposition.joint import search_in_place
from sksos.solvers.decomposition.rank import RankCriterion
from sksos.solvers.decomposition.search import Search
from sksos.tensors.stacks import MatrixStack

# One matrix in this many is held out, if that makes at least as many.
N_PARTS = 4
# A search of every rank up to this one ends soon anyway.
FEW_RANKS = 64


class HeldOutCriterion(RankCriterion):
    """The logarithm of the squared error on other matrices, by generalised cross-validation."""

    def __init__(self, fitted: MatrixStack, held_out: MatrixStack) -> None:
        super().__init__(fitted)
        self._held_out = held_out

    def __call__(self, fit: Descent, lenient: bool = False) -> float:
        if lenient and len(fit.factors) <= self.target.dim:
            return -len(fit.factors)  # definite matrices need them all before any counts
        free = 1 - len(fit.factors) * self._held_out.count / self._held_out.n_entries
        return float(2 * np.log(self._held_out.error(fit.factors) / free + 1e-300))


def fit_shared_rank(search: Search, matrices: Array) -> Descent:
    """Fit as many factors as stand above the noise, and suit those `matrices` left out.

    Real matrices differ from any model by more than even noise, so that alone has no end.
    """
    criterion, held = RankCriterion(search.target), parts_of_runs(len(matrices), N_PARTS) == 0
    squares = np.linalg.eigvalsh(np.tensordot(matrices, matrices, ([1, 2], [1, 2])))
    exact = squares[0] < 1e-13 * squares[-1] and len(matrices) <= search.max_rank
    if exact or held.sum() < N_PARTS or criterion.limit <= FEW_RANKS:
        return search_in_place(search, None, None)
    fitted = MatrixStack(matrices[~held])
    judge = HeldOutCriterion(fitted, MatrixStack(matrices[held]))
    best = min(stages(Search(fitted, "auto", search.run), judge, None), key=judge)
    criterion.limit = min(criterion.limit, int(GROWTH * len(best.factors)) + 1)
    return fit_automatic_rank(search, criterion, best.factors)
