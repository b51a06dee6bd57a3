"""The local search of Anandkumar, Ge and Janzamin: power iteration, then residual removal.

The paper takes it from their "Learning overcomplete latent variable models through tensor
methods" (COLT 2015). Vectors are the rows of an array of shape (k, d), and one batch of
products with the tensor serves them all.
"""

from collections.abc import Callable

import numpy as np

from sksos._types import Array
from sksos.arrays.vectors import dot_rows, power, unit_rows
from sksos.refine.optimum import Optimum
from sksos.tensors.factors import Factors
from sksos.tensors.symmetric import SymmetricTensor
from sksos.tensors.target import Target

# Power steps from a spectral start. More would drift from a component toward the heaviest ones.
POWER_STEPS = 3
# After a step that fails to ascend, the shift doubles and grows by this. After one that
# ascends, it shrinks by this factor, since a larger shift makes a shorter step.
SHIFT_INCREMENT = 0.5
SHIFT_DECAY = 0.9
# A sweep's relative change is rounding error below this many times the tensor's eps.
SWEEP_ROUNDING = 16


def power_ascent(
    tensor: Target, starts: Array, n_steps: int, tol: float = 0.0
) -> tuple[Array, Array]:
    """Maximise ``|T(v, …, v)|`` on the unit sphere from each start; return values and vectors.

    The plain step ``v ← ±T(v, …, v, ·)`` can cycle. Adding a large enough multiple of ``v``
    makes it ascend, as in the shifted power method of Kolda and Mayo (SS-HOPM, 2011). Here each
    start adapts its own shift, and a step that fails to ascend is undone. Stops early when no
    plain step would be longer than `tol`. The values keep their signs.
    """
    vectors = unit_rows(starts)
    images = tensor.apply(vectors).astype(np.float64)
    values = dot_rows(images, vectors)
    # Each start ascends T or −T, whichever is positive there.
    signs = np.where(values < 0, -1, 1).astype(np.int8)
    images *= signs[:, None]
    values = np.abs(values)
    shifts = np.zeros(len(vectors))
    for _ in range(n_steps):
        directions = unit_rows(images)
        steps = directions - vectors
        if dot_rows(steps, steps).max() <= tol**2:
            break
        trials = unit_rows(directions + shifts[:, None] * vectors)
        trial_images = tensor.apply(trials) * signs[:, None]
        trial_values = dot_rows(trial_images, trials)

        ascended = trial_values > values
        np.copyto(vectors, trials, where=ascended[:, None])
        np.copyto(images, trial_images, where=ascended[:, None])
        np.copyto(values, trial_values, where=ascended)
        shifts = np.where(ascended, SHIFT_DECAY * shifts, 2 * shifts + SHIFT_INCREMENT)
    return signs * values, vectors


def remove_residuals(
    tensor: SymmetricTensor,
    factors: Factors,
    *,
    max_iter: int,
    tol: float,
    report: Callable[[float], None] = lambda error: None,
) -> Optimum:
    """Give each component in turn a power step on the tensor less all the others, at order 3.

    The step is ``wᵢ aᵢ ← T(aᵢ, aᵢ, ·) − Σ_{j≠i} wⱼ ⟨aᵢ, aⱼ⟩² aⱼ``. AGJ update all components at
    once, which diverges without their clipping. Updating them in turn still takes one batch of
    products for each sweep, because ``aᵢ`` does not change before its own update. Stops when a
    sweep changes the weighted components by less than `tol`, relative to their norm.
    """
    components, weights = factors.components.copy(), factors.weights
    n_iter, converged = 0, False
    while n_iter < max_iter and not converged:
        n_iter += 1
        images = tensor.apply(components)
        model_values = power(components @ components.T, 3) @ weights
        tensor_values = dot_rows(images, components)
        squared_error = tensor.norm**2 + weights @ (model_values - 2 * tensor_values)
        report(max(squared_error, 0) ** 0.5 / tensor.norm)

        before = weights[:, None] * components
        for i, component in enumerate(components):
            overlaps = weights * (components @ component) ** 2
            overlaps[i] = 0
            update = images[i] - overlaps @ components
            weights[i] = np.linalg.norm(update)
            if weights[i] > 0:
                components[i] = update / weights[i]
        change = np.linalg.norm(weights[:, None] * components - before)
        relative_change = change / np.linalg.norm(weights)
        converged = bool(relative_change <= max(tol, SWEEP_ROUNDING * tensor.eps))
    factors = Factors.of(weights, components, 3)
    return Optimum(factors, tensor.error(factors), n_iter, converged)
