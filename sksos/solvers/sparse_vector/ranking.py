"""Choose among a search's candidates, by their codes on the whole table."""

from dataclasses import dataclass

import numpy as np

from sksos._types import Array
from sksos.arrays.span import Span
from sksos.refine.rounding import Rounded
from sksos.solvers.sparse_vector.search import REPEAT, Search, basis_of, distinct, overlaps

# A rounded vector replaces the candidates near it if it keeps this share of their fourth
# moment. Otherwise it has traded the outstanding rows for a tighter bulk. Exact zeros are
# worth more, and a slight turn toward one row can add a quarter to the moment.
KEPT, EXACTLY_KEPT = 0.9, 0.5


@dataclass(frozen=True)
class Pick:
    """A vector, with its code of largest magnitude and its mean fourth power."""

    direction: Array
    peak: float
    fourth: float
    #: How it ranks: by whether it is more than chance, and then by the objective.
    merit: tuple[bool, float]
    end: Rounded | None
    lifted: bool


def chance_fourth_moment(n_rows: int, dim: int) -> float:
    """Return a fourth moment that no vector in a Gaussian span of this shape reaches."""
    one_row = (dim**0.5 + (2 * np.log(n_rows)) ** 0.5) ** 4 / n_rows
    return 3 + one_row + 2 * (24 * dim / n_rows) ** 0.5


def best_picks(search: Search, whole: Span, objective: str) -> list[Pick]:
    """Return the vectors that certainly come next, best first; at least one. Takes a pass."""
    ends = [end for end in search.ends if distinct(whole, [end], search.found)]
    directions = np.vstack([search.raw, *(end.direction for end in ends)])
    chance, n_raw = chance_fourth_moment(whole.rows.count, whole.dim), len(search.raw)
    picks = []
    for i, (peak, fourth) in enumerate(zip(*whole.extremes(directions), strict=True)):
        end = ends[i - n_raw] if i >= n_raw else None
        if objective == "zeros":
            merit = (bool(end and end.evidence), end.evidence if end else -1 / fourth)
        else:
            merit = (bool(end and end.sparse) or fourth > chance, fourth)
        picks.append(Pick(directions[i], peak, fourth, merit, end, 2 * i >= n_raw))

    rounded = sorted(picks[n_raw:], key=lambda pick: pick.merit, reverse=True)
    kept = distinct(whole, [pick.end for pick in rounded if pick.end], search.found)
    rounded = [pick for pick in rounded if any(pick.end is end for end in kept)]
    rivals = [pick for pick in picks[:n_raw] if not _is_replaced(pick, rounded, whole, chance)]
    ranked = sorted(rounded + rivals, key=lambda pick: pick.merit, reverse=True)
    # Beyond a vector that is not sparse, a new search across it finds better ones.
    last = next(
        (i for i, pick in enumerate(ranked) if not (pick.end and pick.end.sparse)), None
    )
    if last is None:
        return ranked
    return ranked[: max(last, 1)]


def _is_replaced(rival: Pick, rounded: list[Pick], whole: Span, chance: float) -> bool:
    """Tell whether a candidate is only a rough form of rounded vectors, or a mix of them."""
    exact = [pick for pick in rounded if pick.end and pick.end.exact]
    sparse = [pick for pick in rounded if pick.end and pick.end.sparse]
    groups = [
        (exact, EXACTLY_KEPT),
        (sparse, KEPT),
        *(([pick], KEPT) for pick in rounded if not pick.end.sparse),
    ]
    for group, share in groups:
        if group and share * rival.fourth <= max(pick.fourth for pick in group):
            basis = basis_of(whole, np.array([pick.direction for pick in group]))
            if overlaps(whole, rival.direction[None], basis) > REPEAT:
                return True
    return False
