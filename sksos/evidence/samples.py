"""The moment of samples, its two halves, and what tells its signal from its noise."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from sksos._types import Array
from sksos.arrays.rows import WhitenedRows
from sksos.evidence.runs import deal, pieces, run_bounds, run_sums
from sksos.tensors.factors import dot_rows, power, unit_rows
from sksos.tensors.gaussian import GaussianPart
from sksos.tensors.moments import SampleMoment, raw_fibres
from sksos.tensors.noise import sign_evidence
from sksos.tensors.packed import PackedTensor, n_packed_entries, require_room_to_form
from sksos.tensors.pairs import pairs_of

# Up to this many flops (about half a second) the moment is always formed, because its norm
# is then exact.
CHEAP_FLOPS = 4e10
# Beyond this many entries (60 MB) the moment is no longer a small reduction.
MAX_FORMED_ENTRIES = 8e6
# "A few" rows: at most this many, and this share of all.
FEW_ROWS, FEW_SHARE = 10, 0.02
# A row dominates if its term in the moment is this many times the sampling noise of all
# lesser rows together, and such rows make up this share of the moment's norm.
DOMINANCE, DOMINANT_SHARE = 6, 0.25
# Evidence, as −log p, at which the sign of a weight is taken to be no accident.
EVIDENCE = 6.5
# A burst lies this many times as far out as any row does in a direction of control.
ONE_SIDED = 1.5


class Samples:
    """Whitened rows, surveyed in one pass. Their runs are dealt to two halves in turn.

    The moments are formed if that serves about `n_products` vectors fastest.
    """

    def __init__(self, rows: WhitenedRows, order: int, n_products: int) -> None:
        self.rows, self.order = rows, order
        self._bounds = run_bounds(rows.count)
        size = n_packed_entries(rows.dim, order)
        affordable = max(CHEAP_FLOPS / rows.count, 4 * rows.dim * n_products)
        self._form = size <= MAX_FORMED_ENTRIES and 2 * size / (order - 2) <= affordable
        width = len(pairs_of(rows.dim).first) if self._form else 0
        if self._form:
            require_room_to_form(rows.dim, order, copies=8)
        survey = partial(_survey, self._bounds, order, self._form)
        self._fibres, self._lower, self._traces, self._total, self._largest = rows.reduce(
            survey, _combine, width
        )

    @cached_property
    def moment(self) -> PackedTensor | SampleMoment:
        """The third moment, or the fourth cumulant."""
        return self._moment(self.rows, np.add(*self._fibres), None)

    @cached_property
    def halves(self) -> list[PackedTensor | SampleMoment]:
        """The same for each half."""
        parts = [WhitenedRows(X, self.rows.whitening) for X in deal(self.rows.X, 2)]
        return [
            self._moment(rows, fibres, lower / rows.count)
            for rows, fibres, lower in zip(parts, self._fibres, self._lower, strict=True)
        ]

    def _moment(
        self, rows: WhitenedRows, fibres: Array, lower: Array | None
    ) -> PackedTensor | SampleMoment:
        gaussian = GaussianPart.of(np.eye(rows.dim), self.order, lower)
        if self._form:
            return gaussian.taken_from(fibres / rows.count)
        return SampleMoment(rows, gaussian)

    def is_zero(self) -> bool:
        """Tell whether rounding errors alone could give the moment."""
        return not self.moment.exceeds(self.rows.moment_rounding(self.order))

    def dominant_rows(self) -> Array:
        """Return the indices of the few rows, if any, that dominate the moment."""
        squares, indices = self._largest[:, : int(FEW_SHARE * self.rows.count)]
        lesser = (
            self._total + np.cumsum(np.r_[0, self._largest[0, :0:-1]])[::-1][: len(squares)]
        )
        (apart,) = np.nonzero(squares > DOMINANCE**2 * lesser)
        if not len(apart):
            return apart
        terms = np.sqrt(squares[: apart[-1] + 1]) / self.rows.count
        large = self.moment.norm * DOMINANT_SHARE < terms.sum()
        return indices[: len(terms) * large].astype(int)

    def has_clear_trace(self) -> bool:
        """Tell, with no pass, whether each half's runs follow the other half's full trace."""
        first, second = self._traces[::2], self._traces[1::2]
        terms = np.r_[first @ second.sum(axis=0), second @ first.sum(axis=0)]
        return sign_evidence(terms) > 2 * EVIDENCE  # each half is used twice

    def has_burst(self, direction: Array) -> bool:
        """Tell whether several rows lie far out along a direction, in one pass.

        Such rows are no noise, even if they are neighbours, so that no other run repeats them.
        """

        order, direction = self.order, unit_rows(direction)
        # Heavy tails alone would reach as far on the other side, or across.
        across = np.eye(self.rows.dim)[np.abs(direction).argmin()]
        control = (
            -direction if order == 3 else unit_rows(across - direction @ across * direction)
        )

        def largest(codes: Array) -> Array:
            return np.sort(codes if order == 3 else np.abs(codes))[:, -FEW_ROWS:]

        along, elsewhere = self.rows.reduce_codes(
            np.vstack([direction, control]),
            lambda _, y: largest(y),
            lambda a, b: largest(np.hstack([a, b])),
        )
        # Gaussian rows stay within this, whether the direction was chosen for them or not.
        reach = max(np.sqrt(2 * np.log(self.rows.count)), self.rows.dim**0.5 + 2)
        return int(np.sum(along > max(reach, ONE_SIDED * elsewhere[-1]))) >= FEW_ROWS

    def lasting_signs(self, components: Array, order: int) -> Array:
        """Return the sign of each weight if many short runs agree on it, else 0, in one pass.

        At order 3 a symmetric source has a real direction, but a weight that is only noise.
        """
        bounds = run_bounds(self.rows.count, max(int(self.rows.count**0.5), len(self._traces)))
        sums = self.rows.reduce_codes(
            components, lambda rows, codes: run_sums(bounds, rows, _hermite(order, codes).T)
        )
        # Each run's least-squares weights, so that no component borrows from a neighbour.
        weights = sums @ np.linalg.pinv(power(components @ components.T, order), hermitian=True)
        signs = np.sign(weights.sum(axis=0))
        return signs * [sign_evidence(terms) > EVIDENCE for terms in (weights * signs).T]


def _hermite(order: int, codes: Array) -> Array:
    squares = codes * codes
    return codes * (squares - 3) if order == 3 else squares * (squares - 6) + 3


def _survey(bounds: Array, order: int, form: bool, rows: slice, z: Array) -> tuple:
    """Return a block's sums for each half and each run, and its largest rows."""
    dim, squares = z.shape[1], dot_rows(z, z)
    fibres: list[Any] = [0.0, 0.0]
    lower = np.zeros((2, *(dim,) * (order - 2)))
    for run, part in pieces(bounds, rows):
        lower[run % 2] += z[part].T @ (z[part] if order == 4 else np.ones(len(z[part])))
        if form:
            fibres[run % 2] += raw_fibres(order, z[part])
    if order == 3:
        traces = (squares - dim - 2)[:, None] * z
    else:
        traces = (squares * (squares - 2 * dim - 4) + dim * (dim + 2))[:, None]
    largest, rest = _split_largest(np.array([power(squares, order), np.r_[rows]]))
    return fibres, lower, run_sums(bounds, rows, traces), rest, largest


def _combine(left: tuple, right: tuple) -> tuple:
    largest, rest = _split_largest(np.hstack([left[4], right[4]]))
    for half in 0, 1:
        left[0][half] += right[0][half]
    return left[0], left[1] + right[1], left[2] + right[2], left[3] + right[3] + rest, largest


def _split_largest(terms: Array) -> tuple[Array, float]:
    """Return the few columns whose first entry is largest, and its sum over the others."""
    order = np.argpartition(-terms[0], min(FEW_ROWS, terms.shape[1] - 1))
    top = order[:FEW_ROWS]
    return terms[:, top[np.argsort(-terms[0, top])]], terms[0, order[FEW_ROWS:]].sum()
