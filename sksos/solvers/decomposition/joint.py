"""The default decomposition of a tensor: joint least squares, in balanced coordinates."""

from dataclasses import replace

import numpy as np

from sksos.refine import Descent
from sksos.solvers.decomposition.growth import fit_automatic_rank
from sksos.solvers.decomposition.pruning import common_eigenvectors
from sksos.solvers.decomposition.rank import ResidualCriterion
from sksos.solvers.decomposition.search import Search
from sksos.solvers.run import Doubt, Run, weigh
from sksos.tensors.balancing import balance
from sksos.tensors.base import SymmetricTensor
from sksos.tensors.factors import Factors, unit_rows


def fit_jointly(
    tensor: SymmetricTensor, rank: int | None, source: str, start: Factors | None, run: Run
) -> Descent:
    """Fit `rank` factors, or as many as stand above the noise."""
    search = Search(tensor, source, run)
    if start is None and source == "auto" and (end := _undercomplete(search, rank)):
        return end
    if balanced := balance(tensor, run.exact):
        inner = replace(run, exact=max(run.exact, run.rounding * balanced.amplification))
        inside = Search(balanced.tensor, source, inner)
        count = rank and min(rank, inside.max_rank)
        rough = fit_rank(inside, count, None if start is None else balanced.forth(start)[:count])
        end = search.polish(balanced.back(rough.factors))
        if DEBUG: print("bal", balanced.tensor.dim, inner.exact, len(rough.factors), rough.error, tensor.error(balanced.back(rough.factors)), end.error, end.n_iter)
        if search.is_exact(end) or inside.is_exact(rough) and balanced.tensor.dim == tensor.dim:
            return end
        start = end.factors
    end = fit_rank(search, rank, start)
    if end.converged and search.in_doubt(end):
        run.doubt(Doubt.LOCAL_MINIMUM)
    return end

DEBUG = False

def fit_rank(search: Search, rank: int | None, start: Factors | None) -> Descent:
    """Fit in the coordinates of the search."""
    if rank:
        return search.fit(rank, start)
    return fit_automatic_rank(search, ResidualCriterion(search.tensor), start)


def _undercomplete(search: Search, rank: int | None) -> Descent | None:
    """Solve directly if the tensor lies in a subspace with one component per dimension."""
    tensor, run = search.tensor, search.run
    g, h = unit_rows(run.rng.standard_normal((2, tensor.dim)))
    values, vectors = np.linalg.eigh(tensor.contract(g))
    present = np.abs(values) > run.exact * tensor.norm
    if not 0 < present.sum() <= min(rank or ResidualCriterion(tensor).limit, tensor.dim - 1):
        return None
    basis = vectors.T[present]
    core = common_eigenvectors(np.diag(values[present]), basis @ tensor.contract(h) @ basis.T)
    start = weigh(tensor, core @ basis)
    if start.error >= run.exact**0.5:
        return None
    end = search.polish(Factors.of(start.weights, start.components, tensor.order))
    return end if search.is_exact(end) else None
