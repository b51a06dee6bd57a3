"""Tensor PCA: the paper's partial trace, and batched ascent where the spike is weak."""

import numpy as np

from sksos._types import Array
from sksos.linalg.eigensolver import top_eigenpairs
from sksos.refine.agj import power_ascent, remove_residuals
from sksos.refine.least_squares import least_squares
from sksos.refine.newton import newton_ascent
from sksos.solvers.run import Refine, Run, TensorFit, weigh
from sksos.tensors.base import (
    SymmetricTensor,
    noise_level,
    noise_peak,
    subtract,
    to_factors,
    unit_rows,
)

# From this dimension a batch costs enough that one start is tried alone first.
LONE_START_DIM = 64
# Steps in which a lone start must reach its summit, and AGJ's first power steps.
NEWTON_STEPS, POWER_STEPS = 7, 3
# The first batch, and the most that are tried, when the number of starts is "auto".
FIRST_BATCH, MAX_STARTS = 32, 480
# A batch climbs in legs of this many steps, and its lower half is dropped after each.
LEG_STEPS, FINALISTS = 12, 4
# More of the trace vector in a start sends most starts to one summit.
TRACE_LEAN = 0.5
# Two climbs whose ends have this cosine reached the same summit.
SAME_SUMMIT = 0.95


def spectral_spike(tensor: SymmetricTensor, rng: np.random.Generator) -> Array:
    """The paper's algorithm: the top eigenvector of ``Σ Tr(T[i]) T[i]``."""
    matrix = tensor.partial_trace()
    if not matrix.any():  # traceless slices: any other combination of them says more
        matrix = tensor.contract(rng.standard_normal(tensor.dim))
    return top_eigenpairs(matrix, random_state=rng)[1]


def find_spikes(
    tensor: SymmetricTensor, count: int, *, refine: Refine, n_init: int | None, run: Run
) -> TensorFit:
    """Find spikes one by one, each in what the others leave; fewer if they fit exactly."""
    if refine and tensor.dim < LONE_START_DIM:
        tensor = tensor.packed()
    factors, error, n_iter = np.empty((0, tensor.dim)), 1.0, 1
    for found in range(1, count + 1):
        run.show("spectral", found - 1, error)
        residual = subtract(tensor, factors)
        if refine is True:
            spike = _best_summit(residual, n_init, run)
        elif refine == "agj":
            start = spectral_spike(residual, run.rng)
            spike = to_factors(*power_ascent(residual, start, POWER_STEPS)[::-1])
        else:
            spike = spectral_spike(residual, run.rng)
        factors, converged = np.vstack([factors, spike]), True

        if refine:
            search = least_squares if refine is True else remove_residuals
            report = run.reporter("refining", found)
            end = search(tensor, factors, max_iter=run.max_iter, tol=run.tol, report=report)
            factors, converged = end.factors, end.converged
            n_iter = max(n_iter, end.n_iter)
        fit = weigh(tensor, factors, n_iter, converged)
        factors, error = fit.factors, fit.error
        if error <= run.exact:
            break
    return fit


def informed_starts(tensor: SymmetricTensor, count: int, rng: np.random.Generator) -> Array:
    """Return `count` starts: the partial trace's top eigenvectors, then random ones.

    The trace vector and the partial trace lean toward the spike even when too noisy to
    find it. A third of the random starts lean on both, a third on the second, and the
    rest on neither, for the tensors on which both mislead.
    """
    matrix, traces = tensor.partial_trace(), unit_rows(tensor.traces()[None])
    n_top = min(max(count // 8, 1), tensor.dim)
    top = top_eigenpairs(matrix, n_top, random_state=rng)[1]
    random = unit_rows(rng.standard_normal((count - n_top, tensor.dim)))
    random[::3] += TRACE_LEAN * traces
    for kind in (random[::3], random[1::3]):
        kind += unit_rows(kind @ matrix)
    return np.vstack([top, random])


def _best_summit(tensor: SymmetricTensor, n_init: int | None, run: Run) -> Array:
    """Return the best rank-one factor that `n_init` starts lead to.

    With `n_init` None, batches double until a summit stands clear of the noise or a
    second batch confirms it.
    """
    clear = noise_peak(tensor.dim) * noise_level(tensor.norm, tensor.dim)
    if n_init is None and tensor.dim >= LONE_START_DIM:
        summit, top = newton_ascent(tensor, spectral_spike(tensor, run.rng)[0], NEWTON_STEPS)
        if top > clear:
            return np.cbrt(top) * summit[None]

    best, height = np.zeros((1, tensor.dim)), np.zeros(1)
    batch, remaining = n_init or FIRST_BATCH, n_init or MAX_STARTS
    coarse = tensor.packed().coarse()
    while remaining >= batch:
        run.show(f"{batch} starts", 0, 1.0)
        vector, value = _climb(coarse, informed_starts(tensor, batch, run.rng))
        confirmed = np.vdot(vector, best) > SAME_SUMMIT
        if value >= height:
            best, height = vector, value
        if (confirmed and tensor.dim < LONE_START_DIM) or height > clear:
            break
        remaining, batch = remaining - batch, 2 * batch
    return to_factors(height, best)


def _climb(tensor: SymmetricTensor, vectors: Array) -> tuple[Array, Array]:
    """Return the highest vector, and its value, that successive halving leaves."""
    while True:
        vectors, values = power_ascent(tensor, vectors, LEG_STEPS, tol=1e-3)
        order = np.argsort(-values, kind="stable")
        if len(vectors) <= FINALISTS:
            return vectors[order[:1]], values[order[:1]]
        vectors = vectors[order[: len(order) // 2]]
