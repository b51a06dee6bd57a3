"""The components of a moment that hold up on rows that did not suggest them."""

from dataclasses import replace

import numpy as np

from sksos._types import Array
from sksos.evidence.samples import Samples
from sksos.refine import Descent
from sksos.solvers.decomposition.growth import grow
from sksos.solvers.decomposition.rank import HELD_OUT_MARGIN, HeldOutCriterion
from sksos.solvers.decomposition.search import Search
from sksos.solvers.run import Doubt, Run
from sksos.tensors.base import SymmetricTensor
from sksos.tensors.factors import Factors, best_weights
from sksos.tensors.noise import noise_level

# A satellite has at least this cosine with a factor, and its weight times their squared sine
# is at most this share of that factor's weight.
NEIGHBOUR, WEAKER = 0.5, 0.15
# Enough digits, and iterations, to compare two fits.
ROUGH_TOL, ROUGH_ITER = 1e-5, 200


def fit_samples(
    samples: Samples, rank: int | None, source: str, start: Factors | None, run: Run
) -> Descent:
    """Fit the whitened moment, which is balanced already and whose noise is even."""
    search = Search(samples.moment, source, run)
    if rank is None:
        if found := supported_factors(samples, source, run, thorough=True):
            end = search.polish(found)
            if _crossed_score(samples, end.factors.components) < 0:
                run.doubt(Doubt.UNREPEATED)
            return end
        run.doubt(Doubt.ONLY_NOISE)
    end = search.fit(rank or 1, start)
    if end.converged and search.in_doubt(end):
        run.doubt(Doubt.LOCAL_MINIMUM)
    return end


def supported_factors(samples: Samples, source: str, run: Run, thorough: bool) -> Factors:
    """Fit one half of the runs, and keep what the other half supports; perhaps nothing.

    Unless `thorough`, only whether anything is supported is reliable.
    """
    rounding = samples.rows.moment_rounding(samples.order)
    if all(half.exceeds(rounding) for half in samples.halves):
        for fitted, held_out in samples.halves, samples.halves[::-1]:
            search, criterion = (
                Search(fitted, source, run, patient=False),
                HeldOutCriterion(held_out),
            )
            fit = grow(search, criterion)
            if criterion(fit) >= 0 or not has_direction(held_out, fit.factors, HELD_OUT_MARGIN):
                continue
            factors = fit.factors
            if thorough:
                fit = search.improve(fit, criterion.limit, criterion)
                factors = _without_satellites(fit.factors, search, held_out)
            lasting = samples.lasting_signs(factors.components, samples.order) == factors.signs
            if lasting.any():
                return factors[lasting]
    return samples.moment.no_factors()


def has_direction(tensor: SymmetricTensor, factors: Factors, margin: float) -> bool:
    """Tell whether the tensor is higher along the factors than along any direction.

    `margin` is in standard deviations. Elliptical rows have a real fourth cumulant, but
    it is the same everywhere, as no tensor of odd order can be.
    """
    dim, components = tensor.dim, factors.components
    if tensor.order == 3 or dim == 1:
        return True
    values = tensor.values(components)
    everywhere = 3 * np.trace(tensor.traces()) / (dim * (dim + 2))
    error = tensor.error(Factors.of(best_weights(components, values, 4), components, 4))
    noise = error * noise_level(tensor) * factors.square**0.5
    return factors.weights @ (values - everywhere) > margin * noise


def _crossed_score(samples: Samples, components: Array) -> float:
    """Return the mean share of one half's moment that the other half's weights explain."""
    order, shares = samples.order, []
    for fitted, held_out in samples.halves, samples.halves[::-1]:
        weights = best_weights(components, fitted.values(components), order)
        shares.append(1 - held_out.error(Factors.of(weights, components, order)) ** 2)
    return float(np.mean(shares))


def _without_satellites(factors: Factors, search: Search, held_out: SymmetricTensor) -> Factors:
    """Drop weak factors beside strong ones, unless held-out rows repeat half their gain.

    With its weight refitted, such a factor only corrects its neighbour's direction, which
    helps on any rows. So here the others' directions are refitted too.
    """
    rough = replace(search.run.aside(), tol=ROUGH_TOL, max_iter=ROUGH_ITER)
    search, other = (Search(tensor, "auto", rough) for tensor in (search.tensor, held_out))
    if _weakest_satellite(factors) is None:
        return factors
    fit = search.polish(factors)
    while (weakest := _weakest_satellite(fit.factors)) is not None:
        simpler = search.polish(fit.factors[np.arange(len(fit.factors)) != weakest])
        residual = held_out - other.polish(simpler.factors).factors
        with_it, without = (
            residual.values(f.factors.rows) @ f.factors.signs for f in (fit, simpler)
        )
        gain = (simpler.error**2 - fit.error**2) * search.tensor.norm**2
        if 2 * (with_it - without) > gain > 0:
            break
        fit = simpler
    return fit.factors


def _weakest_satellite(factors: Factors) -> int | None:
    cosines = np.abs(factors.components @ factors.components.T - np.eye(len(factors)))
    sizes = np.abs(factors.weights)
    slight = sizes[:, None] * (1 - cosines**2) < WEAKER * sizes
    (near,) = np.nonzero((slight & (cosines > NEIGHBOUR)).any(axis=1))
    return near[sizes[near].argmin()] if len(near) else None
