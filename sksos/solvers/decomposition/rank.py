"""The criterion that weighs a fit against its number of components; lower is better."""

import numpy as np

from sksos.refine import Descent
from sksos.tensors.noise import PEAK_MARGIN
from sksos.tensors.target import Target

_TINY = float(np.finfo(float).eps)


class RankCriterion:
    """The logarithm of a squared error, plus a price for each component.

    A component must explain more than the best rank-one fit to the residual's noise, and where
    that is uneven, `margin` times as much.
    """

    def __init__(self, target: Target, margin: float = 1.0) -> None:
        self.target, self.margin = target, margin
        #: The most components. Estimating the noise takes some entries that are left over.
        self.limit = max(min((target.n_entries - 1) // target.n_parameters, target.max_rank), 1)

    def __call__(self, fit: Descent, lenient: bool = False) -> float:
        """Return the cost; if `lenient`, with no margin above the noise."""
        return float(2 * np.log(fit.error + _TINY)) + self.price(len(fit.factors), lenient)

    def price(self, count: int, lenient: bool = False) -> float:
        """Return how far this many components can lower the log squared error of noise."""
        # Fitting noise leaves a squared error near (1 − used)^exponent.
        target = self.target
        used = count * target.n_parameters / target.n_entries
        square = (target.peak - PEAK_MARGIN) ** 2 if lenient else self.margin * target.peak**2
        exponent = square / target.n_parameters
        return float(-exponent * np.log(max(1 - used, _TINY)))
