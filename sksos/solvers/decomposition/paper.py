"""The paper's decomposition: a spectral start, then AGJ's local search or none."""

import numpy as np

from sksos.refine import Descent
from sksos.refine.agj import CLIMB_STEPS, POWER_STEPS, power_ascent, remove_residuals
from sksos.solvers.decomposition.proposals import add_spectral
from sksos.solvers.decomposition.pruning import prune, untangle
from sksos.solvers.decomposition.search import PROGRESS
from sksos.solvers.run import Run
from sksos.tensors.base import SymmetricTensor
from sksos.tensors.factors import Factors

# Sweeps between the rounds in which AGJ's weakest components are replaced.
ROUND_SWEEPS = 30
# Share of the components replaced in such a round.
REPLACED = 0.1


def decompose_by_paper(
    tensor: SymmetricTensor, rank: int, source: str, start: Factors | None, agj: bool, run: Run
) -> Descent:
    """Take `rank` spectral components, or the `start`, and with `agj` its local search."""
    if start is None:
        start = add_starts(tensor, tensor.no_factors(), rank, source, agj, run)
    if agj:
        return agj_search(tensor, start, source, run)
    return Descent(start, np.nan, n_iter=1, converged=True)  # it has no weights yet


def add_starts(
    tensor: SymmetricTensor, factors: Factors, count: int, source: str, climb: bool, run: Run
) -> Factors:
    """Append `count` factors, with power steps on the residual if `climb`."""
    if source != "random":
        return add_spectral(tensor, factors, count, POWER_STEPS * climb, run)
    for start in run.rng.standard_normal((count, 1, tensor.dim)):
        summit = power_ascent(tensor - factors, start, CLIMB_STEPS * climb)
        factors += Factors.of(*summit, tensor.order)
    return factors


def agj_search(tensor: SymmetricTensor, factors: Factors, source: str, run: Run) -> Descent:
    """Remove residuals, replacing the weakest components for as long as that helps."""
    rank = len(factors)

    def sweep(factors: Factors, max_iter: int) -> Descent:
        report = run.reporter("removing residuals", len(factors))
        return remove_residuals(tensor, factors, max_iter=max_iter, tol=run.tol, report=report)

    sweeps = min(ROUND_SWEEPS, run.max_iter)
    best = sweep(factors, sweeps)
    while best.error > run.tol**0.5 and sweeps == ROUND_SWEEPS:
        kept = prune(untangle(best.factors, run.rng), rank - int(REPLACED * rank) - 1)
        trial = sweep(add_starts(tensor, kept, rank - len(kept), source, True, run), sweeps)
        if trial.error > (1 - PROGRESS) * best.error:
            break
        best = trial
    return best if best.converged else sweep(best.factors, run.max_iter)
