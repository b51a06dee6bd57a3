"""Criteria that weigh a fit against its number of components; lower is better."""

from abc import ABC, abstractmethod

import numpy as np

from sksos.refine import Descent
from sksos.tensors.base import SymmetricTensor
from sksos.tensors.factors import Factors, best_weights
from sksos.tensors.noise import GROUND_STATE, max_rank, n_unique_entries, noise_peak

# Standard deviations by which a component's held-out weight must exceed zero.
HELD_OUT_MARGIN = 3.5
_TINY = float(np.finfo(float).eps)


class RankCriterion(ABC):
    """The logarithm of a squared error, plus a price for each component."""

    #: The most components that it can prefer.
    limit: int
    #: Whether it is worth growing a small fit past stages that look like noise.
    exhaustive: bool

    @abstractmethod
    def __call__(self, fit: Descent, lenient: bool = False) -> float:
        """Return the cost; if `lenient`, with no margin above the noise."""


class ResidualCriterion(RankCriterion):
    """A component must explain more than the best rank-one fit to the residual's noise.

    Where the noise is uneven, it must explain `margin` times as much.
    """

    exhaustive = True

    def __init__(self, tensor: SymmetricTensor, margin: float = 1.0) -> None:
        self.dim, self.order, self.margin = tensor.dim, tensor.order, margin
        self.n_entries = n_unique_entries(self.dim, self.order)
        # Estimating the noise takes a residual, so some entries must be left over.
        self.limit = max((self.n_entries - 1) // self.dim, 1)

    def __call__(self, fit: Descent, lenient: bool = False) -> float:
        return float(2 * np.log(fit.error + _TINY)) + self.price(len(fit.factors), lenient)

    def price(self, count: int, lenient: bool = False) -> float:
        """Return how far this many components can lower the log squared error of noise."""
        # Fitting noise leaves a squared error near (1 − used)^exponent.
        used = count * self.dim / self.n_entries
        peak = noise_peak(self.dim, self.order) / self.dim**0.5
        exponent = GROUND_STATE[self.order] ** 2 if lenient else self.margin * peak**2
        return float(-exponent * np.log(max(1 - used, _TINY)))


class HeldOutCriterion(RankCriterion):
    """A component must help to explain a tensor whose noise the fit has not seen.

    Its weight is refitted there, keeping only its sign, because rare events differ in
    strength between any two parts of the data.
    """

    exhaustive = False

    def __init__(self, held_out: SymmetricTensor) -> None:
        self.tensor, self.limit = held_out, max_rank(held_out.dim, held_out.order)
        self.n_entries = n_unique_entries(held_out.dim, held_out.order)

    def __call__(self, fit: Descent, lenient: bool = False) -> float:
        tensor, components = self.tensor, fit.factors.components
        values = tensor.values(components)
        weights = best_weights(components, values, tensor.order)
        weights *= weights * fit.factors.signs > 0
        explained = 2 * weights @ values - Factors.of(weights, components, tensor.order).square
        price = np.log1p((1 if lenient else HELD_OUT_MARGIN**2) / self.n_entries)
        return float(np.log(max(1 - explained / tensor.norm**2, _TINY)) + len(weights) * price)
