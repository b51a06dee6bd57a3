"""The span of a table's columns, in which sparse vectors hide."""

from sksos._types import Data
from sksos.problems.limits import check_orientation, check_vectors
from sksos.problems.points import fit_planes
from sksos.problems.table import read_rows
from sksos.solvers.run import Doubt, Run
from sksos.solvers.sparse_vector import SparseFit, sparse_vectors, spectral_vectors
from sksos.solvers.sparse_vector.paper import as_orthonormal


def search_subspace(
    X: Data, count: int, intercept: bool, objective: str | None, run: Run
) -> SparseFit:
    """Find `count` vectors by the `objective`, or with none, by the paper's algorithm."""
    if objective or intercept or (rows := as_orthonormal(X, run.rng)) is None:
        rows = read_rows(X, run, intercept, points=objective == "zeros")
    check_vectors(count, rows.dim)
    check_orientation(X.shape, rows.dim, intercept, run)
    if objective is None:
        return spectral_vectors(rows, count, run)
    if objective == "zeros":
        fit = fit_planes(rows, count, intercept, run)
    else:
        fit = sparse_vectors(rows, count, intercept=intercept, objective=objective, run=run)
    if not fit.n_holding:
        run.doubt(Doubt.NOTHING_SPARSE)
    elif objective == "zeros" and fit.n_holding < count:
        run.doubt(Doubt.FEWER_PLANES, found=fit.n_holding)
    return fit
