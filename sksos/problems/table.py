"""What the problems share that fit the rows of a table about their mean."""

from sksos._types import Data
from sksos.arrays.rows import WhitenedRows
from sksos.arrays.whitening import whiten
from sksos.evidence.bad_rows import Tidied, tidy
from sksos.problems.limits import check_orientation
from sksos.solvers.run import Doubt, Run


def read_rows(X: Data, run: Run) -> Tidied:
    """Whiten a table and take its mishaps out."""
    whitening = whiten(X, center=True)
    if whitening.dim == 0:
        raise ValueError("All rows of X are identical, so it has no variance and no moment.")
    check_orientation(X.shape, whitening.dim, True, run)
    table = tidy(WhitenedRows(X, whitening))
    if len(table.bad):
        run.doubt(Doubt.ROWS_SET_ASIDE, spans=table.bad)
    return table
