"""The CP decomposition of a sample moment, with a rank that the rows support.

The sampling noise of a moment is correlated and depends on the sources, so its residual cannot
set a threshold. Instead each component is tested on the rows to which it was fitted (see
`sksos.stats.component_tests`), and `search_rank` adds components while more are significant.

Beyond the dimension d, components can stand in for each other and no filter separates them. The
rank is then chosen by two-fold cross-validation, and lowered until its last component gains
significantly.
"""

from dataclasses import dataclass, replace

import numpy as np

from sksos.refine.losses import weight_decay
from sksos.refine.optimum import Optimum, RankRecord, StopReason, keep_least_error
from sksos.solvers.decomposition.cp_search import FLOAT32_ERROR, CPSearch
from sksos.solvers.decomposition.pruning import merge_dependent, prune
from sksos.solvers.decomposition.rank_choice import Point, RankCriterion
from sksos.solvers.decomposition.rank_path import RankPath
from sksos.solvers.decomposition.rank_search import DECAY, Decision, search_rank
from sksos.solvers.decomposition.uniqueness import MAX_ANGULAR_ERROR, angular_error
from sksos.solvers.tensor_fit import weighted_factors
from sksos.stats.component_tests import ComponentTests, assess_components, gains_significantly
from sksos.stats.effective_size import LAG_TO_TIME_RATIO
from sksos.stats.sample_moments import Samples
from sksos.stats.thresholds import is_significant
from sksos.tensors.factors import Factors
from sksos.tensors.packed import PackedTensor

# Below this rank components are added singly, since a spare one weakens the tests of the
# others.
MIN_RANK_FOR_BATCHES = 5
# Independent sources are orthogonal once whitened, but for noise. Two components with a larger
# cosine than this may be one source.
SPLIT_COSINE = 0.7
# A residual of this many times the moment's sampling error is mostly signal.
SIGNAL_LEFT_RATIO = 2
# The local maxima of a residual that are sought in order to find its highest.
N_LOCAL_MAXIMA = 4
# The fits to both folds start from one to all rows, so the cross-validated error is optimistic.
# This fraction of what a component gains on noise is added back; the value is empirical.
OPTIMISM = 0.08
# The highest maximum of a residual was chosen with all other components free too. Its test
# allows for this many parameters per dimension.
RESIDUAL_PARAMETERS_PER_DIM = 4


@dataclass(frozen=True)
class SampleFit:
    """A fit to the whitened moment, and the tests of its components."""

    optimum: Optimum
    tests: ComponentTests

    @classmethod
    def of(cls, samples: Samples, optimum: Optimum) -> "SampleFit":
        """Test the components, in one pass over the rows."""
        return cls(optimum, samples.test_components(optimum.factors.components))

    @property
    def rank(self) -> int:
        """The rank that `search_rank` sees, in which only significant components count."""
        return int(self.tests.significant.sum())

    @property
    def error(self) -> float:
        """The relative error of the fit with all its components."""
        return self.optimum.error

    def significant_factors(self) -> Factors:
        """Return the significant components, or if there is none the strongest."""
        factors = self.optimum.factors
        return factors[self.tests.significant] if self.rank else prune(factors, 1)


def fit_significant(samples: Samples, search: CPSearch) -> SampleFit:
    """Fit as many components as are significant, and at least one."""
    largest = min(samples.rows.dim, search.max_rank)

    def extend(fit: SampleFit, rank: int) -> SampleFit:
        factors = search.proposer.extend(fit.significant_factors(), rank)
        factors = search.descend(factors, FLOAT32_ERROR, weight_decay(DECAY)).factors
        factors = merge_dependent(factors, search.options.rng)
        end = search.descend(factors, FLOAT32_ERROR)
        keep_least_error(errors, end)
        return SampleFit.of(samples, end)

    def grow_from(fit: SampleFit) -> Decision[SampleFit]:
        return Decision(fit, fit if fit.rank else None, fit.rank < MIN_RANK_FOR_BATCHES)

    def test(best: SampleFit, _: SampleFit, larger: SampleFit) -> Decision[SampleFit]:
        if larger.rank > best.rank and not _splits_a_source(samples, search, best, larger):
            return grow_from(larger)
        # Several spare components can hide or split what was significant, where one would not.
        was_batch = larger.optimum.rank > best.rank + 1
        if was_batch and larger.rank != best.rank:
            return Decision(best, best, one_more=True)
        return Decision(best)

    first = SampleFit.of(samples, search.descend(_start(samples, search), FLOAT32_ERROR))
    errors = {first.optimum.rank: first.error}
    if first.rank == 0 and first.optimum.rank > 1:
        # Components that fit noise can make the true ones fail their tests too. So the search
        # starts again from the strongest alone.
        first = extend(first, 1)
    best = search_rank(grow_from(first), extend, test, largest, search.options.progress)
    best = _drop_insignificant(samples, search, best.significant_factors())
    if samples.materialized and best.rank == largest:
        best = _fit_overcomplete(samples, search, best, errors)
    errors[best.optimum.rank] = best.error
    limit = RankCriterion.of(search.target).limit if samples.materialized else largest
    reason: StopReason = "limit" if best.rank >= limit else "noise"
    return replace(best, optimum=replace(best.optimum, record=RankRecord(reason, errors)))


def fit_given_rank(
    samples: Samples, search: CPSearch, rank: int, start: Factors | None
) -> SampleFit:
    """Fit `rank` components. If least squares prefers noise to weak sources, start from those.

    That is a choice between directions, so its tests ignore the order of the rows.
    """
    first = SampleFit.of(samples, search.fit(rank, start))
    if first.tests.significant.all() or start is not None:
        return first
    unordered = replace(samples, ordered=False)
    n_significant = SampleFit.of(unordered, first.optimum).rank
    if n_significant == rank:
        return first
    automatic = fit_significant(unordered, search)
    if automatic.rank <= n_significant:
        return first
    sources = prune(automatic.optimum.factors, rank)
    second = search.polish(search.proposer.extend(sources, rank))
    if SampleFit.of(unordered, second).rank > n_significant:
        return SampleFit.of(samples, second)
    return first


def leaves_signal(samples: Samples, search: CPSearch, factors: Factors) -> bool:
    """Test the weight of the residual's highest local maximum, without refitting the rest."""
    maximum = search.proposer.local_maxima(factors, N_LOCAL_MAXIMA)[:1]
    tests = assess_components(samples.rows, (factors + maximum).components, factors.order)
    n_parameters = RESIDUAL_PARAMETERS_PER_DIM * samples.rows.dim
    return bool(is_significant(np.abs(tests.statistics[-1]), n_parameters))


def _start(samples: Samples, search: CPSearch) -> Factors:
    """Return FastICA's significant sources, or else the best rank-one fit.

    In the moment itself, the sampling noise of one strong source can outweigh all the others.
    """
    # If the moment is too large to be formed, FastICA would cost more than the fit.
    if samples.materialized and len(sources := samples.signals()):
        return weighted_factors(samples.moment, sources)
    return search.proposer.local_maxima(search.target.no_factors(), N_LOCAL_MAXIMA)[:1]


def _splits_a_source(
    samples: Samples, search: CPSearch, smaller: SampleFit, larger: SampleFit
) -> bool:
    """Tell whether more components are significant only because they share the same sources.

    Three in a plane can imitate two, which makes them ill-conditioned. Two that are nearly
    parallel can imitate one, and then lower the error no more than a fit to noise would.
    """
    if angular_error(search.target, larger.optimum, search.options) > MAX_ANGULAR_ERROR:
        return True
    if _largest_cosine(larger) <= max(SPLIT_COSINE, _largest_cosine(smaller)):
        return False
    # Components that failed their tests are dropped later, and are not counted here either.
    before, after = (Point(max(fit.rank, 1), fit.error) for fit in (smaller, larger))
    if RankCriterion.of(search.target).gain(before, after) > 1:
        return False
    # That criterion takes the residual for noise, so it is too strict while signal is left.
    folds = _folds(samples, larger) if samples.materialized else None
    if folds is None:
        return True
    return after.error * search.target.norm <= SIGNAL_LEFT_RATIO * _sampling_error(folds)


def _folds(samples: Samples, fit: SampleFit) -> list[PackedTensor] | None:
    """Return the moments of two folds whose blocks outlast the rows' autocorrelation."""
    autocorrelation_time = _autocorrelation_time(fit.tests)
    return samples.halves(
        int(LAG_TO_TIME_RATIO * autocorrelation_time) if autocorrelation_time > 1 else 1
    )


def _autocorrelation_time(tests: ComponentTests) -> float:
    """Return the median of the components' autocorrelation times, in rows."""
    return float(np.median(tests.normality.autocorrelation_time))


def _sampling_error(folds: list[PackedTensor]) -> float:
    """Estimate the norm of the moment's sampling noise, as half the folds' difference."""
    first, second = folds
    return PackedTensor(first.fibres - second.fibres, first.dim, first.order).norm / 2


def _largest_cosine(fit: SampleFit) -> float:
    components = fit.significant_factors().components
    return float(np.abs(np.triu(components @ components.T, 1)).max())


def _drop_insignificant(samples: Samples, search: CPSearch, factors: Factors) -> SampleFit:
    """Polish, and drop what then fails its test, until all pass or one is left."""
    while True:
        fit = SampleFit.of(samples, search.polish(factors))
        if len(factors) in (1, fit.rank):
            return fit
        factors = fit.significant_factors()


class CrossValidatedPath(RankPath):
    """A path that is judged by how well a fit to each of two folds predicts the other."""

    def __init__(self, search: CPSearch, folds: list[PackedTensor]) -> None:
        super().__init__(search, replace(RankCriterion.of(search.target), threshold=0.0))
        self._searches = [CPSearch(fold, "auto", search.options.silent()) for fold in folds]

    def reaches_far_enough(self) -> bool:
        return max(self.fits) > self.choice.rank

    def measure(self, fit: Optimum) -> Point:
        total = 0.0
        for training, validation in self._searches, self._searches[::-1]:
            fitted = training.descend(fit.factors, FLOAT32_ERROR).factors
            total += (validation.target.error(fitted) * validation.target.norm) ** 2
        target = self.search.target
        optimism = OPTIMISM * fit.rank * target.noise_threshold**2 / target.n_entries
        return Point(fit.rank, float(total / 2 * np.exp(optimism)) ** 0.5 / target.norm)


def _fit_overcomplete(
    samples: Samples, search: CPSearch, complete: SampleFit, errors: dict[int, float]
) -> SampleFit:
    """Go on from d significant components if cross-validation prefers more; add to `errors`."""
    folds = _folds(samples, complete)
    if folds is None:
        return complete
    path = CrossValidatedPath(search, folds)
    path.add(complete.optimum)
    path.complete()
    if path.choice.rank > complete.rank and not path.needs_no_restart():
        path.improve()
        path.complete()
    errors.update(path.errors)
    if path.choice.rank <= complete.rank:
        return complete
    fit = search.polish(path.chosen.factors)
    while fit.rank > complete.rank:
        # Splitting a source in two does not raise the cross-validated error, hence this test.
        tests = samples.test_components(fit.factors.components)
        fewer = search.reduce(fit.factors, fit.rank - 1, FLOAT32_ERROR)
        fewer = min(fewer, path.fits.get(fewer.rank, fewer), key=lambda other: other.error)
        fewer = search.polish(fewer.factors)
        if gains_significantly(
            samples.rows, fewer.factors, fit.factors, _autocorrelation_time(tests)
        ):
            return SampleFit(fit, replace(tests, significant=np.ones(fit.rank, bool)))
        fit = fewer
    return complete
