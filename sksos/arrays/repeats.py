"""Count the repeated rows of a table in one pass and bounded memory, whatever their order.

This is a bottom-k sketch. Each row is hashed, and the k distinct rows of least hash are kept
with their counts. They are a uniform sample of the distinct rows, and the sketches of two
blocks merge into that of their union. The two commonest rows are kept too, to find fill rows.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from sksos._random import own_generator
from sksos._types import Array, Data
from sksos.arrays.blocks import dense

# The commonest row, and the runner-up with which its count is compared.
N_COMMONEST = 2
# So many entries are hashed at a time, which keeps the temporary arrays in the cache.
HASHED_ENTRIES = 2**15


@dataclass(frozen=True)
class Repeats:
    """A sample of the distinct rows and the two commonest, in the order of their hashes.

    Attributes
    ----------
    keys : ndarray of shape (m,)
        The hashes, where ``m ≤ size + 2``.
    counts : ndarray of shape (m,)
        The number of copies of each row. It is exact for the sample. For the two commonest it
        lacks the copies in any block where they were not among the commonest.
    rows : ndarray of shape (m, d)
    size : int
        The size of the sample, which comes first.
    """

    keys: Array
    counts: Array
    rows: Array
    size: int

    @classmethod
    def of(cls, block: Data, size: int) -> "Repeats":
        """Return the sketch of a block of float64 rows, dense or in canonical CSR form."""
        keys = hash_rows(block)
        # Sorting the keys is several times faster than finding their order, so it comes first
        # and leaves only the rows that the sketch will keep.
        ordered = np.sort(keys)
        is_repeat = ordered[1:] == ordered[:-1]
        is_kept = keys <= ordered[np.r_[True, ~is_repeat]][:size][-1]
        repeated, counts = np.unique(ordered[1:][is_repeat], return_counts=True)
        for key in repeated[np.argsort(-counts, kind="stable")[:N_COMMONEST]]:
            is_kept |= keys == key
        _, firsts, counts = np.unique(keys[is_kept], return_index=True, return_counts=True)
        kept = np.flatnonzero(is_kept)[firsts]
        return cls._sketch(keys[kept], counts.astype(float), dense(block[kept]), size)

    def __add__(self, other: "Repeats") -> "Repeats":
        keys, counts = np.r_[self.keys, other.keys], np.r_[self.counts, other.counts]
        return self._sketch(keys, counts, np.vstack([self.rows, other.rows]), self.size)

    @property
    def copies(self) -> float:
        """The mean number of copies of a distinct row, leaving out the commonest.

        If every column has only a few levels, independent rows coincide by chance. Those are
        not duplicates, so the answer is then 1.
        """
        steps = np.diff(np.sort(self.rows, axis=0), axis=0)
        most_levels = 1 + np.count_nonzero(steps, axis=0).max()
        is_discrete = most_levels <= len(self.rows) / 2
        counts = np.sort(self.counts[: self.size])[:-1]
        if is_discrete or not len(counts):
            return 1.0
        return float(counts.mean())

    @classmethod
    def _sketch(cls, keys: Array, counts: Array, rows: Array, size: int) -> "Repeats":
        """Add up the counts of equal keys, and keep the sample and the commonest."""
        order = np.argsort(keys)
        keys = keys[order]
        firsts = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]])
        counts = np.add.reduceat(counts[order], firsts)
        kept = np.arange(len(firsts)) < size
        kept[np.argsort(-counts, kind="stable")[:N_COMMONEST]] = True
        return cls(keys[firsts[kept]], counts[kept], rows[order[firsts[kept]]], size)


def hash_rows(block: Data) -> Array:
    """Hash each row to 64 bits, by a random linear combination of its words modulo 2⁶⁴."""
    n_rows, n_columns = block.shape
    multipliers = _multipliers(n_columns)
    if sparse.issparse(block):  # a zero adds nothing to the combination
        totals = np.cumsum(np.r_[np.uint64(0), _words(block.data) * multipliers[block.indices]])
        keys = np.diff(totals[block.indptr])
    else:
        keys = np.empty(n_rows, np.uint64)
        step = max(HASHED_ENTRIES // n_columns, 1)
        for start in range(0, n_rows, step):
            rows = slice(start, start + step)
            keys[rows] = np.einsum("ij,j->i", _words(block[rows]), multipliers)
    keys ^= keys >> np.uint64(32)
    return keys * _multipliers(1)


def _words(values: Array) -> Array:
    """Return 64 bits for each float64 value, which are all clear for a zero."""
    bits = (values + 0.0).view(np.uint64)  # adding zero makes −0 and 0 the same
    # Whole numbers differ only in their high bits, which a product would shift out.
    bits ^= bits >> np.uint64(32)
    return bits


@lru_cache(maxsize=4)
def _multipliers(count: int) -> Array:
    """Return fixed random odd numbers. Multiplying by an odd number loses no bit."""
    return own_generator(count).integers(2**64, size=count, dtype=np.uint64) | np.uint64(1)
