"""The components of a moment that hold up on rows that did not suggest them."""

from sksos.solvers.decomposition.growth import grow
from sksos.solvers.decomposition.rank import HeldOutCriterion
from sksos.solvers.decomposition.search import Search
from sksos.solvers.run import Run
from sksos.tensors.factors import Factors
from sksos.tensors.samples import Samples


def supported_factors(samples: Samples, source: str, run: Run, thorough: bool) -> Factors:
    """Fit one half of the runs, and keep what the other half supports; perhaps nothing.

    Unless `thorough`, only whether anything is supported is reliable.
    """
    rounding = samples.rows.moment_rounding(samples.order)
    if all(half.exceeds(rounding) for half in samples.halves):
        for fitted, held_out in samples.halves, samples.halves[::-1]:
            search, criterion = Search(fitted, source, run), HeldOutCriterion(held_out)
            fit = grow(search, criterion)
            if thorough and criterion(fit) < 0:
                fit = search.improve(fit, criterion.limit, criterion)
            if (
                criterion(fit) < 0
                and (lasting := samples.have_lasting_signs(fit.factors)).any()
            ):
                return fit.factors[lasting]
    return samples.moment.no_factors()
