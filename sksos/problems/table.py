"""A table of samples in whitened coordinates, reduced by PCA if that was asked for."""

from dataclasses import dataclass

from sksos._types import Data
from sksos.arrays.blocks import is_mapped
from sksos.arrays.lazy import is_lazy
from sksos.arrays.whitened_rows import WhitenedRows
from sksos.arrays.whitening import Whitening

# With no more rows than this for each dimension, some vector of the span is zero on half the
# rows, whatever the data.
MIN_ROWS_PER_DIMENSION = 2


@dataclass(frozen=True)
class Table:
    """What the problems on samples start from."""

    #: The rows in all the dimensions that they span, or that a truncated PCA has found.
    full: WhitenedRows
    #: The same rows in the principal directions that are kept, where the search takes place.
    rows: WhitenedRows
    centred: bool
    #: The number or the fraction of principal directions that was asked for, if any.
    n_principal: float | None

    @classmethod
    def of(
        cls, X: Data, whitening: Whitening, n_principal: float | None, centred: bool = True
    ) -> "Table":
        """Keep `n_principal` directions, or that fraction of the variance; all with None."""
        if whitening.dim == 0:
            cause = "All rows of X are identical" if centred else "X is all zero"
            raise ValueError(f"{cause}, so its rank is 0 and it has no variance to explain.")
        full = WhitenedRows(X, whitening)
        rows = WhitenedRows(X, whitening.principal(n_principal)) if n_principal else full
        if rows.whitening.is_reduced and not (is_lazy(X) or is_mapped(X)):
            rows = rows.projected()
        return cls(full, rows, centred, n_principal)

    @property
    def pca_requested(self) -> bool:
        """Whether a reduction was asked for, even if it keeps every direction."""
        return bool(self.n_principal)

    @property
    def is_reduced(self) -> bool:
        """Whether some of the table's dimensions were dropped."""
        return self.rows.whitening.is_reduced

    @property
    def has_few_rows(self) -> bool:
        """Whether the directions that are searched are too many for the rows."""
        return self.rows.count <= MIN_ROWS_PER_DIMENSION * self.rows.dim
