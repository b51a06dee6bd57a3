"""Sharpen the directions of sources that swell and fade, as voices do.

Two such sources are loud together now and then by chance, which the fourth cumulant takes
for dependence. The covariance of a short run is ``Σ σ² a aᵀ`` however loud each is.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from sksos._types import Array
from sksos.evidence.runs import N_RUNS, pieces, run_bounds
from sksos.evidence.samples import EVIDENCE, Samples
from sksos.refine import Descent
from sksos.refine.covariances import span_matrices
from sksos.solvers.decomposition.search import Search
from sksos.solvers.decomposition.subspace import subspace_limit
from sksos.solvers.run import Run, weigh
from sksos.tensors.factors import Factors, dot_rows
from sksos.tensors.noise import sign_evidence
from sksos.tensors.packed import PackedTensor

# The runs' directions may leave this many times the cumulant's sampling variance unexplained.
CONSISTENT = 4


def sharpen(samples: Samples, fit: Descent, run: Run) -> Descent:
    """Take the runs' directions if they suit the cumulant, and vary less between halves."""
    moment, factors = samples.moment, fit.factors
    formed = isinstance(moment, PackedTensor)
    if moment.order != 4 or not formed or len(factors) > max(subspace_limit(moment.dim), 2):
        return fit
    covariances = _run_covariances(samples)
    if not _swells(covariances):
        return fit

    changes = _changes(covariances)
    end = weigh(
        moment, span_matrices(changes.reshape(-1, *changes.shape[2:]), factors.components)
    )
    first, second = (half.flattening() for half in samples.halves)
    variance = (np.linalg.norm(first - second) / (2 * moment.norm)) ** 2
    if end.error**2 > fit.error**2 + CONSISTENT * variance:
        return fit
    by_runs = [span_matrices(half, end.components) for half in changes]
    by_cumulant = [
        Search(half, "auto", run.aside()).polish(factors).factors.components
        for half in samples.halves
    ]
    if _disagreement(*by_runs) >= _disagreement(*by_cumulant):
        return fit
    return replace(fit, factors=Factors.of(end.weights, end.components, 4), error=end.error)


def _run_covariances(samples: Samples) -> Array:
    """Return the scatter of about √n short runs, in one pass, grouped by the long runs."""
    rows = samples.rows
    bounds = run_bounds(rows.count, N_RUNS * max(round(rows.count**0.5 / N_RUNS), 1))
    scatters = np.zeros((len(bounds) - 1, rows.dim, rows.dim))
    for index, scatter in rows.reduce(partial(_scatters, bounds)):
        scatters[index] += scatter
    return scatters / np.diff(bounds)[:, None, None]


def _scatters(bounds: Array, rows: slice, z: Array) -> list[tuple[int, Array]]:
    return [(index, z[part].T @ z[part]) for index, part in pieces(bounds, rows)]


def _swells(covariances: Array) -> bool:
    """Tell whether neighbouring runs depart from the whole in the same way."""
    departures = (covariances - covariances.mean(axis=0)).reshape(len(covariances), -1)
    terms = dot_rows(departures[:-1], departures[1:])
    return len(covariances) >= N_RUNS and sign_evidence(terms) > EVIDENCE


def _changes(covariances: Array) -> Array:
    """Return, for each half, the relative differences between distant runs.

    Steady sensor noise cancels in them.
    """
    shape = covariances.shape[1:]
    halves = (
        covariances.reshape(N_RUNS // 2, 2, -1, *shape).swapaxes(0, 1).reshape(2, -1, *shape)
    )
    others = np.roll(halves, halves.shape[1] // 3, axis=1)
    power = np.trace(halves + others, axis1=2, axis2=3)[..., None, None]
    return (halves - others) / power.clip(min=np.finfo(float).eps)


def _disagreement(first: Array, second: Array) -> float:
    return float((1 - np.abs(dot_rows(first, second))).sum())
