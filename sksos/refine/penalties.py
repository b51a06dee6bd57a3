"""Penalties on the weights, which fade with the residual so that exact fits are unbiased."""

from dataclasses import dataclass

from sksos._types import Array
from sksos.tensors.factors import Factors, dot_rows


@dataclass(frozen=True)
class Penalty:
    """The term ``μ Σ ‖a‖^q / q``: on the squared weights if `ridge`, else on ``‖a‖²``."""

    ridge: bool
    strength: float

    def coefficient(self, noise: float, weight: float, order: int) -> float:
        """Return ``μ``, given typical weights of a fit to the residual and of a factor."""
        if self.ridge:
            return float(self.strength * (noise / weight) ** 2)
        return float(self.strength * noise * weight ** (1 - 2 / order))

    def evaluate(self, factors: Factors, coefficient: float) -> tuple[float, Array]:
        """Return the term and its gradient."""
        exponent = factors.order if self.ridge else 1
        squares = dot_rows(factors.rows, factors.rows)
        slopes = coefficient * squares ** (exponent - 1)
        return float(slopes @ squares) / (2 * exponent), slopes[:, None] * factors.rows


#: A faint penalty on the squared weights. It stops pairs of factors from growing without
#: bound while they cancel, as they do on tensors with no best low-rank fit.
RIDGE = Penalty(ridge=True, strength=0.01)


def weight_decay(strength: float) -> Penalty:
    """Return a penalty that is concave in the weights, so prefers fewer factors."""
    return Penalty(ridge=False, strength=strength)
