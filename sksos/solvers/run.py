"""What every solver is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np

from sksos._types import Array, Data
from sksos.arrays.selection import joined, other_spans, select, source_spans
from sksos.solvers.doubts import Doubt
from sksos.tensors.base import SymmetricTensor
from sksos.tensors.factors import Factors, unit_rows

Refine: TypeAlias = bool | Literal["agj"]


#: Each doubt, with the figures behind it.
Doubts: TypeAlias = dict[Doubt, dict[str, Any]]


@dataclass
class Run:
    """The limits of one fit, its randomness, and the record of its progress and doubts."""

    max_iter: int
    tol: float
    rng: np.random.Generator
    #: The relative error at which a fit is as exact as its data.
    exact: float = 1e-11
    #: The relative rounding error of an entry of the data.
    rounding: float = 1e-15
    #: Called with the stage, the number of components and the current error.
    show: Callable[[str, int, float], None] = lambda stage, count, error: None
    #: The error after every iteration of every local search.
    errors: list[float] = field(default_factory=list)
    doubts: Doubts = field(default_factory=dict)
    #: False where only the components count, so that no work goes into doubts or decoders.
    wary: bool = True
    #: False on known noise, which needs no search that counts only if it finds something.
    thorough: bool = True
    #: Whether the fit may leave rows out, and the spans of the input that it still uses.
    omits: bool = False
    kept: Array = field(default_factory=lambda: np.empty((0, 2), np.int64))

    def leave_out(self, X: Data, spans: Array) -> Data:
        """Return the rows in use without these spans of them, and record the loss."""
        earlier = self.doubts.get(Doubt.ROWS_SET_ASIDE, {"spans": spans[:0]})["spans"]
        lost = joined(np.vstack([earlier, source_spans(self.kept, spans)]))
        self.doubt(Doubt.ROWS_SET_ASIDE, spans=lost)
        others = other_spans(spans, X.shape[0])
        self.kept = source_spans(self.kept, others)
        return select(X, others)

    def doubt(self, kind: Doubt, **figures: Any) -> None:
        """Record a doubt, for the estimator to warn of."""
        self.doubts[kind] = figures

    def aside(self) -> "Run":
        """Return a run with the same limits, for work that should leave no record."""
        return Run(self.max_iter, self.tol, self.rng, self.exact, self.rounding)

    def reporter(self, stage: str, count: int) -> Callable[[float], None]:
        """Return the callback to which one local search reports its errors."""

        def report(error: float) -> None:
            self.errors.append(error)
            self.show(stage, count, error)

        return report


@dataclass(frozen=True)
class TensorFit:
    """``T ≈ Σ w a⊗…⊗a`` with unit components; at order 3 no weight is negative."""

    weights: Array
    components: Array
    #: Distance from the tensor, relative to its norm.
    error: float
    n_iter: int = 1


def weigh(tensor: SymmetricTensor, directions: Array, n_iter: int = 1) -> TensorFit:
    """Give the directions their least-squares weights."""
    components = unit_rows(directions)
    components[~components.any(axis=1), 0] = 1
    weights, overlap = tensor.project(components)
    error = tensor.error(Factors.of(weights, components, tensor.order), overlap)
    if tensor.order % 2:
        components *= np.where(weights < 0, -1, 1)[:, None]
        weights = np.abs(weights)
    return TensorFit(weights, components, error, n_iter)


def weighed(tensor: SymmetricTensor, directions: Array) -> Factors:
    """Return the directions as factors, with their least-squares weights."""
    components = unit_rows(directions)
    return Factors.of(tensor.project(components)[0], components, tensor.order)
