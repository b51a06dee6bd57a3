"""The span of a table's columns, in which sparse vectors hide."""

from sksos._types import Data
from sksos.problems.limits import check_orientation
from sksos.solvers.run import Run
from sksos.solvers.sparse_vector import SparseFit, sparse_vectors, spectral_vectors
from sksos.solvers.sparse_vector.paper import orthonormalize


def search_subspace(
    X: Data, count: int, intercept: bool, objective: str | None, run: Run
) -> SparseFit:
    """Find `count` vectors by the `objective`, or with none, by the paper's algorithm."""
    rows = orthonormalize(X, center=intercept, matrix_free=objective is None, rng=run.rng)
    _check_rank(count, rows.dim, intercept)
    check_orientation(X.shape, rows.dim, intercept, run)
    if objective is None:
        return spectral_vectors(rows, count, run)
    return sparse_vectors(rows, count, intercept=intercept, objective=objective, run=run)


def _check_rank(count: int, rank: int, intercept: bool) -> None:
    if rank == 0:
        cause = "All rows of X are identical" if intercept else "X is all zero"
        raise ValueError(f"{cause}, so its rank is 0 and it spans no vector.")
    if count > rank:
        raise ValueError(
            f"n_components={count} exceeds the rank of X, which has {rank} independent "
            f"columns. Ask for at most {rank}."
        )
