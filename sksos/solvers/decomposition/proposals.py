"""Where the least-squares search gets new factors."""

from dataclasses import dataclass

import numpy as np

from sksos.refine.agj import power_ascent
from sksos.solvers.decomposition.attempts import POWER_STEPS, add_by_attempts
from sksos.solvers.decomposition.subspace import subspace_components, subspace_limit
from sksos.solvers.run import Run
from sksos.solvers.tensor_pca import informed_starts
from sksos.tensors.base import SymmetricTensor
from sksos.tensors.factors import Factors, unit_rows
from sksos.tensors.packed import PackedTensor

# Power steps on the residual. Least squares takes over from a rough summit.
CLIMB_STEPS, CLIMB_TOL = 12, 1e-2
# Starts beyond two for each factor wanted.
EXTRA_STARTS = 8
# Vectors with a larger cosine are climbing to the same summit.
DISTINCT = 0.8
# Random factors start at this share of a typical weight, and grow toward the tensor.
RANDOM_WEIGHT = 0.125


@dataclass(frozen=True)
class Proposer:
    """New factors for one tensor, by the method that `source` names.

    "spectral" uses the paper's attempts throughout and "random" uses nothing from the
    paper. "auto" climbs from the partial trace, and at order 4 starts from the flattening.
    """

    tensor: SymmetricTensor
    source: str
    run: Run

    def informed(self, count: int | None) -> Factors | None:
        """Return the start that the flattening of a formed tensor of order 4 gives, if any."""
        tensor = self.tensor
        usable = tensor.order == 4 and isinstance(tensor, PackedTensor)
        if self.source == "random" or not usable or (count or 0) > subspace_limit(tensor.dim):
            return None
        return subspace_components(tensor, count, self.run) or None

    def start(self, count: int) -> Factors:
        """Return `count` factors. Random ones will do where they fill the space."""
        tensor = self.tensor
        if self.source == "spectral" or (self.source == "auto" and 2 * count < tensor.dim):
            return self.extend(tensor.no_factors(), count)
        vectors = unit_rows(self.run.rng.standard_normal((count, tensor.dim)))
        signs = np.where(tensor.values(vectors) < 0, -1, 1)
        return Factors.of(
            signs * RANDOM_WEIGHT * tensor.norm / count**0.5, vectors, tensor.order
        )

    def extend(self, factors: Factors, total: int) -> Factors:
        """Append factors that fit the residual until there are `total`."""
        if self.source == "spectral" and len(factors) < total:
            factors = add_spectral(
                self.tensor, factors, total - len(factors), POWER_STEPS, self.run
            )
        while len(factors) < total:
            factors += self._summits(self.tensor - factors, total - len(factors))
        return factors

    def _summits(self, residual: SymmetricTensor, count: int) -> Factors:
        """Return from one to `count` factors: the highest distinct rank-one fits."""
        n_starts, rng = 2 * count + EXTRA_STARTS, self.run.rng
        if self.source == "random":
            starts = rng.standard_normal((n_starts, residual.dim))
        else:
            starts = informed_starts(residual, n_starts, rng)
        values, vectors = power_ascent(residual.coarse(), starts, CLIMB_STEPS, CLIMB_TOL)
        order = np.argsort(-np.abs(values), kind="stable")
        vectors, values = vectors[order], values[order]
        distinct = np.tril(np.abs(vectors @ vectors.T), -1).max(axis=1) < DISTINCT
        return Factors.of(values[distinct], vectors[distinct], residual.order)[:count]


def add_spectral(
    tensor: SymmetricTensor, factors: Factors, count: int, power_steps: int, run: Run
) -> Factors:
    """Append up to `count` factors by the spectral method for the tensor's order."""
    if tensor.order == 3:
        return add_by_attempts(tensor, factors, count, power_steps, run)
    return factors + subspace_components(tensor - factors, count, run)
