"""Which rows of a table are copies of each other, whatever their order."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sksos._random import own_generator
from sksos._types import Array


@dataclass(frozen=True)
class Repeats:
    """The `size` distinct rows of least hash, which are a fair sample, and the two commonest.

    The counts of the sample are exact. Those of the other two may miss a few copies.
    """

    keys: Array
    counts: Array
    rows: Array
    size: int

    @classmethod
    def of(cls, block: Array, size: int) -> "Repeats":
        """Tally a block of float64 rows."""
        bits = (block + 0.0).view(np.uint64)  # adding zero makes −0 and 0 the same
        bits ^= bits >> np.uint64(32)  # whole numbers differ only in their high bits
        keys = np.einsum("ij,j->i", bits, _multipliers(block.shape[1]))
        keys ^= keys >> np.uint64(32)
        return cls._kept(keys * _multipliers(1), np.ones(len(keys)), block, size)

    def __add__(self, other: "Repeats") -> "Repeats":
        keys, counts = np.r_[self.keys, other.keys], np.r_[self.counts, other.counts]
        return self._kept(keys, counts, np.vstack([self.rows, other.rows]), self.size)

    @property
    def copies(self) -> float:
        """How often a distinct row occurs on average, but for the commonest.

        Rows that combine a few levels of each column coincide by chance, and are no copies.
        """
        levels = 1 + np.count_nonzero(np.diff(np.sort(self.rows, axis=0), axis=0), axis=0).max()
        counts = np.sort(self.counts[: self.size])[:-1]
        return float(counts.mean()) if len(counts) and 2 * levels > len(self.rows) else 1.0

    @classmethod
    def _kept(cls, keys: Array, counts: Array, rows: Array, size: int) -> "Repeats":
        order = np.argsort(keys)
        keys = keys[order]
        firsts = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]])
        counts = np.add.reduceat(counts[order], firsts)
        kept = np.arange(len(firsts)) < size
        kept[np.argsort(-counts, kind="stable")[:2]] = True
        return cls(keys[firsts[kept]], counts[kept], rows[order[firsts[kept]]], size)


@lru_cache(maxsize=4)
def _multipliers(count: int) -> Array:
    return own_generator(count).integers(2**64, size=count, dtype=np.uint64) | np.uint64(1)
