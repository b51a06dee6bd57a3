"""L-BFGS around any preconditioner, with each loop of its recursion as one product.

The notation is that of Nocedal and Wright, "Numerical Optimization", Section 7.2: ``s`` is a
step and ``y`` the change of the gradient over it. Both may be arrays of any one shape.

Let the last steps be the rows of ``S``, and those changes the rows of ``Y``. With ``R`` the
upper triangle of ``S Yᵀ`` and ``D`` its diagonal, the two loops for a gradient ``g`` are

    α = R⁻¹ S g,    r = H₀ (g − Yᵀ α),    H g = r + Sᵀ R⁻ᵀ (D α − Y r).
"""

from collections.abc import Callable

import numpy as np

from sksos._types import Array

# Pairs (s, y) that are kept. More save few iterations and make each one slower.
HISTORY = 6


class Memory:
    """The L-BFGS approximation of the inverse Hessian, for arrays like the one given."""

    def __init__(self, like: Array) -> None:
        # A new pair overwrites the oldest. A row that is not in use has zeros in R⁻¹.
        self._S, self._Y = np.zeros((2, HISTORY, like.size), like.dtype)
        self._R_inverse, self._D = np.zeros((HISTORY, HISTORY)), np.zeros(HISTORY)
        self._latest: int | None = None

    def remember(self, step: Array, gradient_change: Array) -> None:
        """Record a step. If the curvature along it is not positive, forget all steps."""
        curvature = float(np.vdot(step, gradient_change))
        if not curvature > 0:
            self.forget()
            return
        row = self._latest = 0 if self._latest is None else (self._latest + 1) % HISTORY
        self._S[row], self._Y[row] = step.ravel(), gradient_change.ravel()
        self._D[row], self._R_inverse[row] = curvature, 0
        # R loses its first row and column, and gains a last one. So does its inverse.
        self._R_inverse[:, row] = self._R_inverse @ _matvec(self._S, self._Y[row]) / -curvature
        self._R_inverse[row, row] = 1 / curvature

    def solve(self, gradient: Array, precondition: Callable[[Array], Array]) -> Array:
        """Multiply by the inverse Hessian. `precondition` is its first guess, up to a scale.

        That scale is ``sᵀy / yᵀ H₀ y`` of the latest step. Where the divisor is not positive,
        as when it underflows, the steps tell nothing and are forgotten.
        """
        if self._latest is None:
            return precondition(gradient)
        S, Y, shape = self._S, self._Y, gradient.shape
        y = Y[self._latest].reshape(shape)
        divisor = float(np.vdot(y, precondition(y)))
        if not divisor > 0:
            self.forget()
            return precondition(gradient)

        alpha = self._R_inverse @ _matvec(S, gradient.ravel())
        r = precondition(gradient - (alpha.astype(Y.dtype) @ Y).reshape(shape))
        r = float(self._D[self._latest] / divisor) * r
        correction = (self._D * alpha - _matvec(Y, r.ravel())) @ self._R_inverse
        return r + (correction.astype(S.dtype) @ S).reshape(shape)

    def forget(self) -> None:
        """Discard all steps."""
        self._R_inverse[:], self._latest = 0, None


def _matvec(matrix: Array, vector: Array) -> Array:
    """Multiply, without the false warning that OpenBLAS can cause.

    With AVX-512, its float32 kernel for five columns also adds up unused lanes of uninitialised
    memory. The product is right, but the flag for an invalid operation may be set.
    """
    with np.errstate(invalid="ignore"):
        return matrix @ vector
