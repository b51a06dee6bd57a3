"""Fits that are found in balanced coordinates, and carried back to the caller's.

Balancing spreads out components that are nearly parallel or badly scaled, so that a search
finds them. But it amplifies and correlates any noise, so its fits are only proposals.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from sksos.refine.optimum import Optimum
from sksos.solvers.decomposition.cp_search import FLOAT32_ERROR, FLOAT64_ERROR, CPSearch
from sksos.tensors.balancing import Balanced, balance
from sksos.tensors.factors import Factors
from sksos.tensors.symmetric import SymmetricTensor


class Proposal(NamedTuple):
    """A fit in the caller's coordinates."""

    fit: Optimum
    #: Whether it has reached its target error in the balanced coordinates. If not, it may be
    #: mostly noise.
    is_close: bool
    #: Whether it is exact there, and within `FLOAT64_ERROR` here. Carrying it back amplifies
    #: rounding errors, so its own error may be a little above that of an exact fit.
    is_exact: bool


def balanced_target(search: CPSearch) -> Balanced | None:
    """Return the search's target in balanced coordinates, or None if it needs no balancing."""
    if not isinstance(search.target, SymmetricTensor):
        return None
    return balance(search.target, search.options.exact_error)


def balanced_fits(
    search: CPSearch,
    balanced: Balanced,
    solve: Callable[[CPSearch, Factors | None], Optimum],
    start: Factors | None = None,
) -> Iterator[Proposal]:
    """Yield one or two fits to the search's target.

    ``solve(search, start)`` fits the balanced tensor. The first fit aims at an error that
    float32 can measure, which is enough if the tensor has faint noise. If it gets there, and
    the generator is advanced again, the second goes on to an exact fit.
    """
    options = search.options
    amplified = min(options.entry_error * balanced.amplification, FLOAT32_ERROR)
    rounding = float(max(amplified, options.exact_error))
    start = start and balanced.forth(start)
    for target_error in FLOAT32_ERROR, rounding:
        inner_options = replace(options, exact_error=target_error)
        inner = solve(CPSearch(balanced.tensor, search.init, inner_options), start)
        factors, is_close = balanced.back(inner.factors), inner.error <= target_error
        if inner.error <= rounding:
            fit = search.polish(factors)
            yield Proposal(fit, True, fit.error < FLOAT64_ERROR)
        else:  # on a noisy tensor, a polish could take max_iter steps and gain nothing
            yield Proposal(search.descend(factors, FLOAT64_ERROR), is_close, False)
        if not is_close:
            return
        start = inner.factors
