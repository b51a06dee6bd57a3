"""The default decomposition of a tensor: joint least squares, in balanced coordinates."""

import numpy as np

from sksos.refine import Descent
from sksos.solvers.decomposition.growth import fit_automatic_rank
from sksos.solvers.decomposition.pruning import common_eigenvectors
from sksos.solvers.decomposition.rank import ResidualCriterion
from sksos.solvers.decomposition.search import Search
from sksos.solvers.run import Doubt, Run, weigh
from sksos.tensors.base import SymmetricTensor
from sksos.tensors.factors import Factors, unit_rows


def fit_jointly(
    tensor: SymmetricTensor, rank: int | None, source: str, start: Factors | None, run: Run
) -> Descent:
    """Fit `rank` factors, or as many as stand above the noise."""
    search, criterion = Search(tensor, source, run), ResidualCriterion(tensor)
    direct = start is None and source == "auto"
    end = _undercomplete(search, rank or criterion.limit) if direct else None
    end = end or (search.fit(rank, start) if rank else fit_automatic_rank(search, criterion))
    if end.converged and search.in_doubt(end):
        run.doubt(Doubt.LOCAL_MINIMUM)
    return end


def _undercomplete(search: Search, limit: int) -> Descent | None:
    """Solve directly if the tensor lies in a subspace with one component per dimension."""
    tensor, run = search.tensor, search.run
    g, h = unit_rows(run.rng.standard_normal((2, tensor.dim)))
    values, vectors = np.linalg.eigh(tensor.contract(g))
    present = np.abs(values) > run.exact * tensor.norm
    if not 0 < present.sum() <= min(limit, tensor.dim - 1):
        return None
    basis = vectors.T[present]
    core = common_eigenvectors(np.diag(values[present]), basis @ tensor.contract(h) @ basis.T)
    start = weigh(tensor, core @ basis)
    if start.error >= run.exact**0.5:
        return None
    end = search.polish(Factors.of(start.weights, start.components, tensor.order))
    return end if search.is_exact(end) else None
