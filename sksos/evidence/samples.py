"""The moment of samples, that of each half of their runs, and a few of the rows."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from sksos._types import Array
from sksos.arrays.blocks import HELD_ENTRIES, add, rows_among, spread_rows
from sksos.arrays.rows import WhitenedRows
from sksos.evidence.components import Verdict, judge_components
from sksos.evidence.directions import Departures, is_elliptical
from sksos.evidence.judge import holds_up
from sksos.evidence.runs import deal, parts_of_runs, pieces, run_bounds
from sksos.refine.rotation import rotate
from sksos.tensors.factors import best_weights
from sksos.tensors.gaussian import GaussianPart
from sksos.tensors.moments import SampleMoment, raw_fibres
from sksos.tensors.packed import PackedTensor, n_packed_entries, require_room_to_form
from sksos.tensors.pairs import pairs_of

# Up to this many flops (about half a second) the moment is always formed, because its norm
# is then exact.
CHEAP_FLOPS = 4e10
# Beyond this many entries (60 MB) the moment is no longer a small reduction.
MAX_FORMED_ENTRIES = 8e6


@dataclass
class _Survey:
    """Sums over some rows: for each half, of their moment and of that of two orders less."""

    fibres: tuple[Any, ...]
    lower: Array
    held: list[Array]

    def __iadd__(self, other: "_Survey") -> "_Survey":
        self.fibres = add(self.fibres, other.fibres)
        self.lower += other.lower
        self.held += other.held
        return self


@dataclass(frozen=True)
class Signals:
    """The filters whose codes are least Gaussian, by a contrast that no row can dominate."""

    filters: Array
    departures: Departures

    def holding(self, parity: int | None) -> Array:
        """Tell which hold up: by their even part, their odd part, or either."""
        return holds_up(self.departures.standings(parity), len(self.filters) - 1)


class Samples:
    """Whitened rows, and their moments once `survey` has read them."""

    def __init__(self, rows: WhitenedRows, order: int, formed: bool, sums: _Survey) -> None:
        self.rows, self.order, self.formed, self._sums = rows, order, formed, sums

    @classmethod
    def survey(cls, rows: WhitenedRows, order: int, n_products: int) -> "Samples":
        """Read the rows once. Form the moments if that serves `n_products` vectors fastest."""
        size = n_packed_entries(rows.dim, order)
        affordable = max(CHEAP_FLOPS / rows.count, 4 * rows.dim * n_products)
        form = size <= MAX_FORMED_ENTRIES and 2 * size / (order - 2) <= affordable
        if form:
            require_room_to_form(rows.dim, order, copies=8)
        held = spread_rows(rows.count, HELD_ENTRIES // rows.dim)
        visit = partial(_visit, run_bounds(rows.count), held, order, form)
        width = len(pairs_of(rows.dim).first) if form else 0
        return cls(rows, order, form, rows.reduce(visit, width=width))

    @cached_property
    def held(self) -> Array:
        """Rows from all along the table, in memory."""
        return np.vstack(self._sums.held)

    @cached_property
    def moment(self) -> PackedTensor | SampleMoment:
        """The third moment, or the fourth cumulant."""
        return self._moment(self.rows, np.add(*self._sums.fibres), None)

    @cached_property
    def halves(self) -> list[PackedTensor | SampleMoment]:
        """The same for each half."""
        parts = [WhitenedRows(X, self.rows.whitening) for X in deal(self.rows.X, 2)]
        return [
            self._moment(rows, fibres, lower / rows.count)
            for rows, fibres, lower in zip(
                parts, self._sums.fibres, self._sums.lower, strict=True
            )
        ]

    @cached_property
    def signals(self) -> Signals:
        """What the `held` rows show without any moment."""
        filters = rotate(self.held)
        return Signals(filters, Departures.in_memory(filters.astype(np.float32) @ self.held.T))

    def repeats(self, units: Array) -> bool:
        """Tell whether weights fitted to each half bring the other half's moment closer."""
        first, second = (half.values(units) for half in self.halves)
        one, other = (best_weights(units, values, self.order) for values in (first, second))
        return bool(one @ (2 * second - first) + other @ (2 * first - second) > 0)

    def is_zero(self) -> bool:
        """Tell whether rounding errors alone could give the moment."""
        return not self.moment.exceeds(self.rows.moment_rounding(self.order))

    def judge(self, units: Array) -> Verdict:
        """Tell which unit components of the moment hold up, in one pass."""
        verdict = judge_components(self.rows, units, self.order)
        if verdict.holds.any() and is_elliptical(self.held, units[verdict.holds]):
            return replace(verdict, holds=np.zeros(len(units), bool))
        return verdict

    def _moment(
        self, rows: WhitenedRows, fibres: Array, lower: Array | None
    ) -> PackedTensor | SampleMoment:
        gaussian = GaussianPart.of(np.eye(rows.dim), self.order, lower)
        if self.formed:
            return gaussian.taken_from(fibres / rows.count)
        return SampleMoment(rows, gaussian)


def _visit(
    bounds: Array, held: Array, order: int, form: bool, rows: slice, z: Array
) -> _Survey:
    halves = parts_of_runs(len(bounds) - 1, 2)
    fibres: list[Any] = [0.0, 0.0]
    lower = np.zeros((2, *(z.shape[1],) * (order - 2)))
    for run, part in pieces(bounds, rows):
        lower[halves[run]] += z[part].T @ (z[part] if order == 4 else np.ones(len(z[part])))
        if form:
            fibres[halves[run]] += raw_fibres(order, z[part])
    return _Survey(tuple(fibres), lower, [rows_among(held, rows, z).astype(np.float32)])
