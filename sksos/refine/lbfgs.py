"""The memory of L-BFGS, around any preconditioner."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sksos._types import Array

# Steps kept. More save few iterations and make each one slower.
HISTORY = 6


class _Secant(NamedTuple):
    step: Array
    #: The change of the gradient over the step, and their inner product.
    turn: Array
    curvature: float


class Memory:
    """What the last few steps have shown of the Hessian."""

    def __init__(self) -> None:
        self._secants: deque[_Secant] = deque(maxlen=HISTORY)

    def remember(self, step: Array, turn: Array) -> None:
        """Record a step and the gradient's change, or forget all where it is concave."""
        if (curvature := float(np.vdot(step, turn))) > 0:
            self._secants.append(_Secant(step, turn, curvature))
        else:
            self._secants.clear()

    def solve(self, gradient: Array, precondition: Callable[[Array], Array]) -> Array:
        """Multiply by the inverse Hessian."""
        direction, shares = gradient.copy(), []
        for step, turn, curvature in reversed(self._secants):
            shares.append(float(np.vdot(step, direction)) / curvature)
            direction -= shares[-1] * turn
        direction = precondition(direction)
        if self._secants:
            _, turn, curvature = self._secants[-1]
            direction *= curvature / float(np.vdot(turn, precondition(turn)))
        for step, turn, curvature in self._secants:
            direction += (shares.pop() - float(np.vdot(turn, direction)) / curvature) * step
        return direction
