"""The evidence of each component of a moment, which owes nothing to the others.

A component has a least-squares weight on every row, and a filter that shuts out the
other components. The first is the stronger witness among many components, and the second
among heavy tails.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from sksos._types import Array
from sksos.arrays.rows import WhitenedRows
from sksos.evidence.dependence import copies_in
from sksos.evidence.directions import Departures, departure_sums
from sksos.evidence.judge import holds_up
from sksos.tensors.factors import dot_rows, power, unit_rows
from sksos.tensors.gaussian import hermite

# A filter with a smaller cosine to its component mostly sees something else.
FACING = 0.5


@dataclass(frozen=True)
class Verdict:
    """What the rows say of each component."""

    holds: Array
    #: The standing of its weight, which has the weight's sign.
    standings: Array
    #: The unit filter that shuts out the others, and what its code shows.
    filters: Array
    departures: Departures


def judge_components(
    rows: WhitenedRows, units: Array, order: int, ordered: bool = True
) -> Verdict:
    """Judge the unit components of the moment of this order, in one pass.

    Unless the rows are `ordered`, each counts as independent of its neighbours.
    """
    count, dim = units.shape
    filters = unit_rows(np.linalg.pinv(units).T) if count <= dim else units
    weighing = np.linalg.inv(power(units @ units.T, order) + 1e-9 * np.eye(count))
    visit = partial(_sums, order, weighing)
    totals, squares, sums = rows.reduce_codes(np.vstack([units, filters]), visit, width=4)
    departures = Departures.of(sums, rows.count, copies_in(rows))
    departures = departures if ordered else departures.independent()
    spreads = np.maximum(squares - totals**2 / rows.count, 1e-300) * departures.dependence
    weighty = np.abs(totals) / np.sqrt(spreads)
    seen = (count <= dim) & (dot_rows(filters, units) > FACING)
    # Where anything else has singled out the direction, its weight had nothing to choose from.
    singled_out = departures.holding(dim) & holds_up(weighty, 1)
    shaped = departures.holding(dim, order % 2)
    holds = holds_up(weighty, dim - 1) | (seen & (shaped | singled_out))
    return Verdict(holds, np.sign(totals) * weighty, filters, departures)


def _sums(order: int, weighing: Array, _: slice, codes: Array) -> tuple:
    along, filtered = np.split(codes, 2)
    weights = weighing @ hermite(along, order)
    return weights.sum(axis=1), dot_rows(weights, weights), departure_sums(filtered)
