"""The paper's attempts at a component (Section 5.4), adapted to any weights, with deflation.

For ``T = Σ aᵢ⊗aᵢ⊗aᵢ`` and a Gaussian vector ``g``, the top eigenvector of the preconditioned
matrix ``R M R`` is, with fair probability, close to some ``aᵢ⊗aᵢ``. That holds up to about
``d^(4/3)`` random components. The matrix has shape (d², d²), and `DecompositionOperator`
applies it without forming it. One attempt is `sksos.linalg.attempt.attempt`.
"""

from typing import NamedTuple

import numpy as np

from sksos._types import Array
from sksos.arrays.vectors import SAME_DIRECTION, length
from sksos.linalg.attempt import attempt, require_room_for_attempts
from sksos.refine.agj import power_ascent
from sksos.solvers.options import SolverOptions
from sksos.tensors.factors import Factors
from sksos.tensors.symmetric import SymmetricTensor

# The paper accepts u if T(u, u, u) ≥ 1 − c, which assumes unit weights. Dividing by
# ‖T(u, u, ·)‖ gives a cosine, which is 1 at a lone component of any weight.
MIN_COSINE = 0.7
# Attempts at one component, after which the best of the rejected candidates is taken.
MAX_ATTEMPTS = 3


class Candidate(NamedTuple):
    """A unit vector ``u`` that may be a component, up to its sign."""

    vector: Array
    #: ``|T(u, u, u)|``.
    value: float
    #: Whether it passes the test of the last step.
    accepted: bool


def _better_sign(tensor: Array, g: Array) -> Array:
    """Of ``±g``, return the one that gives the heavy components positive eigenvalues.

    Both are equally likely, and an attempt with the other often finds nothing.
    """
    return -g if np.trace(np.linalg.matrix_power(tensor @ g, 3)) < 0 else g


def _checked(tensor: Array, vector: Array) -> Candidate:
    image = tensor @ vector @ vector
    value = abs(float(image @ vector))
    return Candidate(vector, value, accepted=value > MIN_COSINE * length(image))


def add_by_attempts(
    tensor: SymmetricTensor,
    factors: Factors,
    count: int,
    power_steps: int,
    options: SolverOptions,
) -> Factors:
    """Append `count` factors, each from attempts on the residual of the others.

    Without that deflation, attempts keep returning the few heaviest components. Each vector
    gets `power_steps` of power iteration. Stops early if the residual is zero.
    """
    require_room_for_attempts(tensor.dim)
    entries = tensor.to_array()
    entries -= factors.to_array()
    for _ in range(count):
        norm = np.linalg.norm(entries)
        options.progress.show("spectral attempts", len(factors), norm / tensor.norm)
        if norm <= options.exact_error * tensor.norm:
            break
        vector = _next_component(entries / norm, factors.components, options.rng)
        factor = Factors.of(*power_ascent(tensor - factors, vector[None], power_steps), 3)
        entries -= factor.to_array()
        factors += factor
    return factors


def _next_component(residual: Array, found: Array, rng: np.random.Generator) -> Array:
    """Repeat attempts until one accepts a vector that is not among the rows of `found`.

    If none does, return the candidate of highest value, preferring new ones.
    """

    def is_new(candidate: Candidate) -> bool:
        return bool(np.abs(found @ candidate.vector).max(initial=0) < SAME_DIRECTION)

    rejected: list[Candidate] = []
    for _ in range(MAX_ATTEMPTS):
        g = _better_sign(residual, rng.standard_normal(len(residual)))
        candidates = [_checked(residual, vector) for vector in attempt(residual, g, rng)]
        if accepted := [c for c in candidates if c.accepted and is_new(c)]:
            return max(accepted, key=lambda c: c.value).vector
        rejected += candidates
    return max(rejected, key=lambda c: (is_new(c), c.value)).vector
