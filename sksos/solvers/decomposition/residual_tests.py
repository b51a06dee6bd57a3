"""Tests of a CP fit against the noise of its residual.

The null throughout is that the target is the fitted model plus independent noise. For Gaussian
noise of one level σ (*even* noise, in these modules), the best rank-one term has a weight below
``τ σ``, where ``τ`` is `Target.noise_threshold`: about ``1.66 √d + 1`` at order 3. Noise
exceeds that in about one tensor of a hundred. Where the residual of a tensor is *uneven*, that
is heteroscedastic or heavy-tailed, σ is the level along the term under test, which `EntryNoise`
estimates.
"""

import numpy as np

from sksos._types import Array
from sksos.refine.optimum import Optimum
from sksos.solvers.decomposition.pruning import contributions
from sksos.solvers.decomposition.starts import proposer_for
from sksos.solvers.options import SolverOptions
from sksos.stats.entry_noise import EntryNoise
from sksos.stats.whiteness import diagonal_excess, slice_correlation
from sksos.tensors.entries import DistinctEntries
from sksos.tensors.factors import Factors
from sksos.tensors.packed import PackedTensor
from sksos.tensors.slabs import SlabTensor
from sksos.tensors.target import PEAK_MARGIN, Target

# A fit leaves less noise in some directions than in others. So the spectral norm of what is
# left can be this many times the bound for its mean level.
PEAK_SLACK = 1.1
# The local maxima of a residual that are sought in order to find its highest.
N_RESIDUAL_MAXIMA = 16
# Noise reaches every direction. The quietest direction of the target therefore holds at least
# this fraction of the energy that the residual has in an average one.
MIN_QUIET_FRACTION = 1 / 9
# A unit component is dense if ``d Σ a⁴`` is below this; Gaussian entries give 3. Along it, the
# noise variance is at most `MAX_DENSE_INFLATION` times its mean. One that gains that multiple
# of the critical value is therefore significant, and its own noise level need not be estimated.
MAX_DENSE_KURTOSIS, MAX_DENSE_INFLATION = 4, 4
# A rank-one fit has absorbed the very noise by which it is judged, and no smaller fit shows
# that noise. On simulated uneven noise, it gains this many times the critical value in 1 draw
# of 25.
RANK_ONE_MARGIN = 1.4
# The side of the block that is read from a tensor too large to be held.
N_LOCAL_FEATURES = 32


def whiteness_statistic(
    target: Target, factors: Factors, noise: EntryNoise | None = None
) -> float:
    """Test the residual for whiteness; return the statistic over its critical value.

    The main diagonal is tested too if there is a model of uneven `noise`, since a large one
    makes any residual uneven. The result is 0 if the entries are not in memory.
    """
    if DistinctEntries.of(target) is None:
        return 0.0
    residual = target.minus(factors)
    assert isinstance(residual, PackedTensor)
    statistic = slice_correlation(residual, len(factors) * target.dim / target.n_entries)
    if noise is None:
        return statistic
    on_main_diagonal = noise.entries.layout.on_main_diagonal
    return max(
        statistic, diagonal_excess(noise.standardized_squares(factors), on_main_diagonal)
    )


def fills_every_direction(target: Target, fit: Optimum) -> bool:
    """Tell whether the target's quietest direction holds about as much as the residual would.

    This test of noise is weaker than that of whiteness: the sampling noise of a moment can pass
    it.
    """
    free_fraction = target.degrees_of_freedom(fit.rank) / target.n_entries
    least = MIN_QUIET_FRACTION * (fit.error * target.norm) ** 2 / free_fraction / target.dim
    rounding = target.eps * target.norm**2 / target.dim
    return bool(max(np.linalg.eigvalsh(target.gram())[0], rounding) > least)


def has_peak(target: Target, fit: Optimum, options: SolverOptions) -> bool:
    """Tell whether the residual's best rank-one term is larger than noise would give."""
    # With missing entries the residual is scaled to be unbiased, so its own norm sets the
    # level.
    residual = target.minus(fit.factors)
    threshold = PEAK_SLACK * target.noise_threshold
    critical = threshold**2 / target.degrees_of_freedom(fit.rank) * residual.norm**2
    if (fit.error * target.norm) ** 2 <= critical:
        return False
    proposer = proposer_for(residual, "auto", options.silent())
    peak = proposer.local_maxima(residual.no_factors(), N_RESIDUAL_MAXIMA)[:1]
    gain = float(np.sum(residual.loadings(peak) ** 2))
    if gain <= critical:
        return False
    entries = DistinctEntries.of(target)
    if entries is None:
        return gain > critical * _inflation(target, fit.factors, peak)
    # The null is that the peak is noise, so the noise is modelled with the peak still in it.
    noise = EntryNoise(entries, fit.factors)
    return gain > critical * noise.inflation(fit.factors, fit.factors + peak)


def count_significant(target: Target, fit: Optimum, gains: Array | None = None) -> int:
    """Return how many components can be told from noise.

    The statistic is the rise in squared error if a component is deleted and the other weights
    are refitted. The critical value is ``(τ − ½)² σ²``, which the best fit to noise exceeds in
    fewer than one tensor of ten. The tests go from the weakest component upward, and end with
    the first that is significant. Other statistics may be passed as `gains`, of shape (k,).
    """
    if gains is None:
        gains = contributions(fit.factors, target) ** 2
    threshold = target.noise_threshold - PEAK_MARGIN / 2
    critical = (threshold * fit.error * target.norm) ** 2 / target.degrees_of_freedom(fit.rank)
    for n_weaker, index in enumerate(np.argsort(gains)):
        gain, term = gains[index], fit.factors[[index]]
        if gain <= critical:
            continue
        is_dense = target.dim * np.sum(term.components**4) < MAX_DENSE_KURTOSIS
        if is_dense and gain > MAX_DENSE_INFLATION * critical:
            return fit.rank - n_weaker
        others = fit.factors[np.arange(fit.rank) != index]
        if gain > critical * _inflation(target, others, term):
            return fit.rank - n_weaker
    return 0


def _inflation(target: Target, others: Factors, term: Factors) -> float:
    """Return how many times more a term must add to the `others` than under even noise."""
    both = others + term
    if entries := DistinctEntries.of(target):
        noise = EntryNoise(entries, both)
        margin = 1.0 if noise.is_even or len(others) else RANK_ONE_MARGIN
        return margin * noise.inflation(others, both)
    if not isinstance(target, SlabTensor):
        return 1.0
    # A tensor that is read in place shows its noise on the term's largest features.
    features = np.sort(np.argsort(-np.abs(term.components[0]))[:N_LOCAL_FEATURES])
    block = target.restricted(np.eye(target.dim)[features])
    local_others, local_term = (part.moved(part.rows[:, features]) for part in (others, term))
    local_level = block.error(local_others + local_term) * block.noise_level
    level_ratio = (local_level / (target.error(both) * target.noise_level)) ** 2
    # A term on so few features has fewer parameters with which to fit their noise.
    within_block = _inflation(block, local_others, local_term)
    within_block *= (block.noise_threshold / target.noise_threshold) ** 2
    return max(level_ratio * max(within_block, 1.0), 1.0)
