"""One tensor, or the mean of a stack of them."""

from sksos._types import Data
from sksos.arrays.whitening import Whitening
from sksos.problems.limits import note_precision
from sksos.problems.moment import Problem
from sksos.refine import Descent
from sksos.solvers.decomposition.holes import decompose_observed
from sksos.solvers.decomposition.joint import decompose_jointly
from sksos.solvers.decomposition.search import Search
from sksos.solvers.run import Doubt, Run
from sksos.tensors.factors import Factors
from sksos.tensors.kinds import is_fourth_moment, without_diagonals
from sksos.tensors.reading import is_symmetric, symmetric_part


class TensorProblem(Problem):
    """One tensor, or the mean of a stack. Its noise is judged from a fit's residual."""

    def __init__(self, X: Data, order: int, run: Run) -> None:
        self.tensor = symmetric_part(X, order)
        self.whitening = Whitening.identity(self.tensor.dim)
        self._eps = note_precision(X, run)
        if (
            order == 3
            and run.wary
            and X.shape == (self.tensor.dim,) * 4
            and X.shape[0] > 1
            and is_symmetric(X)
        ):
            run.doubt(Doubt.SYMMETRIC_STACK)
        if run.wary and is_fourth_moment(self.tensor):
            run.doubt(Doubt.GAUSSIAN_PART)

    def is_zero(self, run: Run) -> bool:
        if zero := not self.tensor.norm > self._eps:
            run.doubt(Doubt.ZERO_TENSOR)
        return zero

    def fit_jointly(
        self, rank: int | None, source: str, start: Factors | None, run: Run
    ) -> Descent:
        tensor = self.tensor.packed(gather=True)
        if (others := without_diagonals(tensor)) and not rank:
            # Any number of further components would go into matching the zeros.
            start = decompose_observed(others, None, source, None, run.aside()).factors
            end = Search(tensor, source, run).polish(start)
        else:
            end = decompose_jointly(tensor, rank, source, start, run)
        if others and end.error > run.exact:
            run.doubt(Doubt.ZERO_DIAGONALS)
        return end

    def asymmetry(self) -> float:
        return 1 - self.tensor.packed(gather=True).norm ** 2
