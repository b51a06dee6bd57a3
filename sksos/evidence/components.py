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

# A filter with a smaller cosine to its component mostly sees something else.
FACING = 0.5


@dataclass(frozen=True)
class Verdict:
    """What the rows say of each component."""

    holds: Array
    #: The standing of its weight, which has the weight's sign.
    standings: Array
    #: The component nearest to it.
    neighbours: Array
    #: The unit filter that shuts out the others, and what its code shows.
    filters: Array
    departures: Departures

    @property
    def worth_keeping(self) -> Array:
        """Those that hold up, and the better of each pair that may share one source."""
        sizes, partners = np.abs(self.standings), self.neighbours
        paired = (partners[partners] == np.arange(len(sizes))) & ~self.holds[partners]
        return self.holds | (paired & (sizes > sizes[partners]))


def judge_components(
    rows: WhitenedRows, units: Array, order: int, ordered: bool = True
) -> Verdict:
    """Judge the unit components of the moment of this order, in one pass.

    Unless the rows are `ordered`, each counts as independent of its neighbours.
    """
    count, dim = units.shape
    filters = unit_rows(np.linalg.pinv(units).T) if count <= dim else units
    weighing = _Weighing.of(units, order)
    visit = partial(_sums, weighing)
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
    return Verdict(holds, np.sign(totals) * weighty, weighing.neighbours, filters, departures)


@dataclass(frozen=True)
class _Weighing:
    """The least-squares weights of one row, if each component's neighbour may turn toward it.

    A spare component that only corrects its neighbour's direction then has no weight.
    """

    order: int
    neighbours: Array
    cosines: Array
    #: The weights are ``own @ values + turned * turns``.
    own: Array
    turned: Array

    @classmethod
    def of(cls, units: Array, order: int) -> "_Weighing":
        count, gram = len(units), units @ units.T
        neighbours = (np.abs(gram) - 2 * np.eye(count)).argmax(axis=1)
        cosines = gram[np.arange(count), neighbours]
        inverse = np.linalg.inv(power(gram, order) + 1e-9 * np.eye(count))
        overlaps = power(gram[neighbours], order - 1) * gram
        slopes = overlaps @ inverse
        left = (1 + (order - 1) * cosines**2) / order - dot_rows(slopes, overlaps)
        shares = slopes.diagonal() / left.clip(min=1e-9) * (count > 1)
        return cls(order, neighbours, cosines, inverse + shares[:, None] * slopes, -shares)

    def __call__(self, y: Array) -> Array:
        x, cosines = y[self.neighbours], self.cosines[:, None]
        if self.order == 3:  # Hermite polynomials, in y and in x, …, x, y
            values, turns = y * (y * y - 3), (x * x - 1) * y - 2 * cosines * x
        else:
            values = y * y * (y * y - 6) + 3
            turns = x * (x * x - 3) * y - 3 * cosines * (x * x - 1)
        return self.own @ values + self.turned[:, None] * turns


def _sums(weighing: _Weighing, _: slice, codes: Array) -> tuple:
    along, filtered = np.split(codes, 2)
    weights = weighing(along)
    return weights.sum(axis=1), dot_rows(weights, weights), departure_sums(filtered)
