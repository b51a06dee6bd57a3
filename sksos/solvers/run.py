"""What every solver is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Literal, TypeAlias

import numpy as np

from sksos._types import Array
from sksos.tensors.base import SymmetricTensor, best_weights, to_factors, unit_rows

Refine: TypeAlias = bool | Literal["agj"]


class Stop(Enum):
    """Why a solver ended."""

    CONVERGED = auto()
    #: A local search ran out of iterations.
    MAX_ITER = auto()
    #: The rank is so high that searches end in different local minima.
    LOCAL_MINIMUM = auto()


@dataclass
class Run:
    """The limits of one fit, its randomness, and the record of its progress."""

    max_iter: int
    tol: float
    rng: np.random.Generator
    #: The relative error at which a fit is as exact as its data.
    exact: float = 1e-11
    #: Called with the stage, the number of components and the current error.
    show: Callable[[str, int, float], None] = lambda stage, count, error: None
    #: The error after every iteration of every local search.
    errors: list[float] = field(default_factory=list)

    def reporter(self, stage: str, count: int) -> Callable[[float], None]:
        """Return the callback to which one local search reports its errors."""

        def report(error: float) -> None:
            self.errors.append(error)
            self.show(stage, count, error)

        return report


@dataclass(frozen=True)
class TensorFit:
    """``T ≈ Σ w a⊗a⊗a`` with unit components and non-negative weights."""

    weights: Array
    components: Array
    #: Distance from the tensor, relative to its norm.
    error: float
    n_iter: int = 1
    stop: Stop = Stop.CONVERGED

    @property
    def factors(self) -> Array:
        return to_factors(self.weights, self.components)


def weigh(
    tensor: SymmetricTensor, directions: Array, n_iter: int = 1, converged: bool = True
) -> TensorFit:
    """Give the directions their least-squares weights, in one pass over the tensor."""
    components = unit_rows(directions)
    components[~components.any(axis=1), 0] = 1
    values = tensor.values(components).astype(np.float64)
    weights = best_weights(components, values)
    distance = tensor.distance(to_factors(weights, components), weights * values)
    return TensorFit(
        np.abs(weights),
        components * np.where(weights < 0, -1, 1)[:, None],
        distance / tensor.norm,
        n_iter,
        Stop.CONVERGED if converged else Stop.MAX_ITER,
    )
