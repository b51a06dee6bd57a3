"""One tensor or the mean of a stack of them, whole or with holes."""

import numpy as np

from sksos._types import Data
from sksos.arrays.whitening import Whitening
from sksos.problems.limits import note_precision
from sksos.problems.moment import Problem
from sksos.refine import Descent
from sksos.solvers.decomposition.holes import decompose_observed
from sksos.solvers.decomposition.joint import decompose_jointly
from sksos.solvers.decomposition.search import Search
from sksos.solvers.doubts import Doubt
from sksos.solvers.run import Refine, Run, TensorFit, weigh
from sksos.solvers.tensor_pca import find_spikes
from sksos.tensors.factors import Factors
from sksos.tensors.holes import HoledTensor, observed_part
from sksos.tensors.kinds import is_fourth_moment, without_diagonals
from sksos.tensors.reading import is_symmetric, symmetric_part


class TensorProblem(Problem):
    """One tensor, or the mean of a stack. Its noise is judged from a fit's residual."""

    def __init__(self, X: Data, order: int, refine: Refine, run: Run) -> None:
        tensor = symmetric_part(X, order)
        self.tensor = tensor.packed() if refine is True else tensor
        self.whitening = Whitening.identity(self.tensor.dim)
        self._eps = note_precision(X, run)
        stack_of_its_side = order == 3 and X.shape == (self.tensor.dim,) * 4 and X.shape[0] > 1
        if run.wary and stack_of_its_side and is_symmetric(X):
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


class HolesProblem(Problem):
    """Least squares on the observed entries."""

    tensor: HoledTensor

    def __init__(self, tensor: HoledTensor) -> None:
        self.tensor, self.whitening = tensor, Whitening.identity(tensor.dim)

    def is_zero(self, run: Run) -> bool:
        if zero := not self.tensor.formed.norm:
            run.doubt(Doubt.ZERO_TENSOR)
        return zero

    def fit_jointly(
        self, rank: int | None, source: str, start: Factors | None, run: Run
    ) -> Descent:
        end = decompose_observed(self.tensor, rank, source, start, run)
        count = len(end.factors)
        if len(seldom := np.flatnonzero(self.tensor.observations() < count)):
            run.doubt(Doubt.UNOBSERVED, features=seldom.tolist())
        elif self.tensor.n_entries <= max(count, rank or 0) * self.tensor.dim:
            run.doubt(Doubt.UNDETERMINED)
        return end

    def find_spikes(
        self, count: int, refine: Refine, n_init: int | None, run: Run
    ) -> TensorFit:
        """Climb with zeros in the holes, and go on from there on the observed entries."""
        rough = find_spikes(
            self.tensor.formed, count, refine=True, n_init=n_init, run=run.aside()
        )
        start = Factors.of(rough.weights, rough.components, self.tensor.order)
        end = self.fit_jointly(count, "auto", start, run)
        if not end.converged:
            run.doubt(Doubt.MAX_ITER)
        return weigh(self.tensor, end.factors.rows, end.n_iter)


def pose_observed(X: Data, order: int, refine: Refine, run: Run) -> Problem:
    """Read a tensor, or a stack of them, that may have holes."""
    if (tensor := observed_part(X, order)) is None:
        return TensorProblem(X, order, refine, run)
    if refine is not True:
        raise ValueError(
            "The paper's algorithms need every entry, but X has NaN. Use refine=True."
        )
    note_precision(X, run)
    return HolesProblem(tensor)
