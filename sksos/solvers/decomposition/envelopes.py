"""Sharpen the directions of sources that swell and fade, as voices do.

Two such sources are loud together now and then by chance, which the fourth cumulant takes
for dependence. The covariance of a short run is ``Σ σ² a aᵀ`` however loud each is.
"""

from functools import partial

import numpy as np

from sksos._types import Array
from sksos.evidence.judge import holds_up, standing
from sksos.evidence.runs import N_RUNS, parts_of_runs, pieces, run_bounds
from sksos.evidence.samples import Samples
from sksos.refine import Descent
from sksos.solvers.decomposition.search import COARSE_GOAL, Search
from sksos.solvers.decomposition.subspace import subspace_limit
from sksos.solvers.run import Run, weigh
from sksos.tensors.factors import Factors, dot_rows
from sksos.tensors.stacks import MatrixStack

# The runs' directions may leave this many times the cumulant's sampling variance unexplained.
CONSISTENT = 4


def sharpened(samples: Samples, fit: Descent, run: Run) -> Array | None:
    """Return the runs' directions if they suit the cumulant, and vary less between halves."""
    moment, factors = samples.moment, fit.factors
    if moment.order != 4 or not samples.formed or len(factors) > subspace_limit(moment.dim):
        return None
    covariances = _run_covariances(samples)
    if not _swells(covariances):
        return None
    changes = _changes(covariances)
    end = weigh(moment, _directions(np.concatenate(changes), factors.components, run))
    first, second = (half.flattening() for half in samples.halves)
    variance = (np.linalg.norm(first - second) / (2 * moment.norm)) ** 2
    if end.error**2 > fit.error**2 + CONSISTENT * variance:
        return None
    by_runs = [_directions(half, end.components, run) for half in changes]
    by_moment = [half.components for half in refit_halves(samples, factors, run)]
    steadier = _disagreement(*by_runs) < _disagreement(*by_moment)
    return end.components if steadier else None


def refit_halves(samples: Samples, factors: Factors, run: Run) -> list[Factors]:
    """Return where the factors go on each half of the runs."""
    searches = (Search(half, "auto", run.aside()) for half in samples.halves)
    return [search.descend(factors, COARSE_GOAL).factors for search in searches]


def _directions(matrices: Array, start: Array, run: Run) -> Array:
    search = Search(MatrixStack(matrices), "auto", run.aside())
    return search.polish(Factors.along(start)).factors.components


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
    bounded = np.tanh(terms / (np.median(np.abs(terms)) or 1))
    return len(covariances) >= N_RUNS and bool(holds_up(standing(bounded), 0))


def _changes(covariances: Array) -> list[Array]:
    """Return, for each half, the relative differences between distant runs.

    Steady sensor noise cancels in them.
    """
    owners, changes = parts_of_runs(N_RUNS, 2).repeat(len(covariances) // N_RUNS), []
    for half in covariances[owners == 0], covariances[owners == 1]:
        others = np.roll(half, len(half) // 3, axis=0)
        power = np.trace(half + others, axis1=1, axis2=2)[:, None, None]
        changes.append((half - others) / power.clip(min=np.finfo(float).eps))
    return changes


def _disagreement(first: Array, second: Array) -> float:
    return float((1 - np.abs(dot_rows(first, second))).sum())
