"""Overcomplete decomposition: a start, then no local search, AGJ's, or least squares."""

from dataclasses import replace

import numpy as np

from sksos._types import Array
from sksos.refine import Descent
from sksos.refine.agj import power_ascent, remove_residuals
from sksos.solvers.decomposition.attempts import POWER_STEPS, add_by_attempts
from sksos.solvers.decomposition.growth import fit_automatic_rank
from sksos.solvers.decomposition.pruning import common_eigenvectors, prune, untangle
from sksos.solvers.decomposition.rank import RankCriterion
from sksos.solvers.decomposition.search import Search
from sksos.solvers.run import Refine, Run, Stop, TensorFit, weigh
from sksos.tensors.base import SymmetricTensor, subtract, to_factors, unit_rows

# Sweeps between the rounds in which AGJ's weakest components are replaced.
ROUND_SWEEPS = 30
# Share of the components replaced in such a round.
REPLACED = 0.1
# The rounds end when one fails to lower the error by this share.
PROGRESS = 0.05
# Power steps from a random start, which needs more than a spectral one.
RANDOM_STEPS = 15


def decompose(
    tensor: SymmetricTensor,
    rank: int | RankCriterion,
    *,
    init: str | Array,
    refine: Refine,
    run: Run,
) -> TensorFit:
    """Find `rank` components, or as many as the criterion supports."""
    tensor = tensor.packed(gather=True)  # hundreds of passes over a cluster would not do
    start = None if isinstance(init, str) else weigh(tensor, init).factors
    source = init if isinstance(init, str) else "auto"
    if refine is True:
        return _least_squares(Search(tensor, source, run), rank, start)

    if isinstance(rank, RankCriterion):
        # Approximate components leave a residual that looks like more components.
        rank = len(fit_automatic_rank(Search(tensor, "auto", run), rank).factors)
    if start is None:
        start = _add(tensor, np.empty((0, tensor.dim)), rank, source, bool(refine), run)
    if not refine:
        return weigh(tensor, start)
    end = _agj(tensor, start, source, run)
    return weigh(tensor, end.factors, end.n_iter, end.converged)


def _least_squares(search: Search, rank: int | RankCriterion, start: Array | None) -> TensorFit:
    limit = rank.limit if isinstance(rank, RankCriterion) else rank
    direct = start is None and search.proposer.source == "auto"
    end = _undercomplete(search, limit) if direct else None
    if end is None and isinstance(rank, RankCriterion):
        end = fit_automatic_rank(search, rank)
    end = end or search.fit(limit, start)
    fit = weigh(search.tensor, end.factors, end.n_iter, end.converged)
    if fit.stop is Stop.CONVERGED and search.in_doubt(end):
        return replace(fit, stop=Stop.LOCAL_MINIMUM)
    return fit


def _undercomplete(search: Search, limit: int) -> Descent | None:
    """Solve directly if the tensor lies in a subspace with one component per dimension."""
    tensor, run = search.tensor, search.run
    g, h = unit_rows(run.rng.standard_normal((2, tensor.dim)))
    values, vectors = np.linalg.eigh(tensor.contract(g))
    present = np.abs(values) > run.exact * tensor.norm
    if not 0 < present.sum() <= min(limit, tensor.dim - 1):
        return None
    basis = vectors.T[present]
    core = common_eigenvectors(np.diag(values[present]), basis @ tensor.contract(h) @ basis.T)
    start = weigh(tensor, core @ basis)
    end = search.polish(start.factors) if start.error < run.exact**0.5 else None
    return end if end and search.is_exact(end) else None


def _add(
    tensor: SymmetricTensor, factors: Array, count: int, source: str, climb: bool, run: Run
) -> Array:
    """Append `count` factors one by one, with power steps on the residual if `climb`."""
    if source != "random":
        return add_by_attempts(tensor, factors, count, POWER_STEPS * climb, run)
    for start in run.rng.standard_normal((count, 1, tensor.dim)):
        vector, value = power_ascent(subtract(tensor, factors), start, RANDOM_STEPS * climb)
        factors = np.vstack([factors, to_factors(value, vector)])
    return factors


def _agj(tensor: SymmetricTensor, factors: Array, source: str, run: Run) -> Descent:
    """Remove residuals, replacing the weakest components for as long as that helps."""
    rank = len(factors)

    def sweep(factors: Array, max_iter: int) -> Descent:
        report = run.reporter("removing residuals", len(factors))
        return remove_residuals(tensor, factors, max_iter=max_iter, tol=run.tol, report=report)

    sweeps = min(ROUND_SWEEPS, run.max_iter)
    best = sweep(factors, sweeps)
    while best.error > run.tol**0.5 and sweeps == ROUND_SWEEPS:
        kept = prune(untangle(best.factors, run.rng), rank - int(REPLACED * rank) - 1)
        trial = sweep(_add(tensor, kept, rank - len(kept), source, True, run), sweeps)
        if trial.error > (1 - PROGRESS) * best.error:
            break
        best = trial
    return best if best.converged else sweep(best.factors, run.max_iter)
