"""How many components a tensor supports."""

from dataclasses import dataclass

import numpy as np

from sksos.arrays.rows import WhitenedRows
from sksos.refine import Descent
from sksos.tensors.base import GROUND_STATE, dot_rows, n_unique_entries, noise_peak


def max_rank(dim: int) -> int:
    """Return the most components that have no more parameters than the tensor entries."""
    return n_unique_entries(dim) // dim


@dataclass(frozen=True)
class RankCriterion:
    """Weighs a fit's error against its number of components; lower is better.

    A component must explain more than the best rank-one fit to noise would.
    """

    dim: int
    #: That weight, relative to the tensor's norm, where the noise is known. Otherwise
    #: the noise is estimated from each fit's residual.
    noise_weight: float | None = None

    @property
    def limit(self) -> int:
        """The most components that the criterion can prefer."""
        if self.noise_weight is not None:
            return max_rank(self.dim)
        # Estimating the noise takes a residual, so some entries must be left over.
        return max((n_unique_entries(self.dim) - 1) // self.dim, 1)

    def __call__(self, fit: Descent, lenient: bool = False) -> float:
        """Return the cost; if `lenient`, with no margin above the noise."""
        count = len(fit.factors)
        if self.noise_weight is not None:
            return float(np.log(fit.error**2 + count * self.noise_weight**2))
        # Fitting noise leaves a squared error near (1 − used)^exponent.
        used = count * self.dim / n_unique_entries(self.dim)
        exponent = GROUND_STATE**2 if lenient else noise_peak(self.dim) ** 2 / self.dim
        tiny = np.finfo(float).eps
        return float(2 * np.log(fit.error + tiny) - exponent * np.log(1 - used + tiny))


def sampling_criterion(rows: WhitenedRows, norm: float) -> RankCriterion:
    """Return the criterion for a third moment of this norm, from its sampling noise."""
    dim = rows.dim
    sixth = rows.mean(lambda z: (dot_rows(z, z) ** 3).sum())
    # Heavy tails inflate the noise, but mostly along the components, where the fit
    # absorbs it; hence the root.
    inflation = np.sqrt(sixth / (dim * (dim + 2) * (dim + 4)))
    level = np.sqrt(6 * inflation / rows.count)
    one_row = np.sqrt(sixth) / rows.count
    return RankCriterion(dim, (noise_peak(dim) * level + one_row) / norm)
