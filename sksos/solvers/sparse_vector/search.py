"""Gather candidates for the next sparse vectors, without regard to how many are wanted."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from sksos._types import Array
from sksos.arrays.blocks import spread_rows
from sksos.arrays.span import Span
from sksos.solvers.run import Run
from sksos.solvers.sparse_vector.lifting import (
    flatness,
    gaussian_height,
    lift,
    near_zero,
    separate,
    unmix,
)
from sksos.solvers.sparse_vector.rounding import (
    EXACT_SPREAD,
    Rounded,
    round_to_sparse,
    silent_directions,
)
from sksos.tensors.factors import (
    SAME_DIRECTION,
    distinct_by_height,
    dot_rows,
    is_definite,
    power,
    unit_rows,
)

# Near the threshold the planted vector is spread over the top few eigenvectors.
N_STARTS = 8
# Rows of the table that serve as starts in a wider search.
N_ROW_STARTS = 64
# Width of the bell that is climbed. Dense vectors show their zeros under half of it.
BELL = 0.7
# Fitting d parameters to n rows of noise raises its mean by less than this times √(d/n).
OVERFIT = 0.6
# The bell's mean on a vector with about half of its entries zero.
HALF_ZEROS = 0.7
FIRST_WINDOW = 0.5
# A vector this close to the span of others repeats them. An exactly sparse one may come
# closer, as non-negative vectors with a common support do.
REPEAT = 0.5
# Eigenvalues beyond this many times those of Gaussian rows point to more vectors.
EDGE_MARGIN = 1.5


def basis_of(span: Span, directions: Array) -> Array:
    """Return orthonormal rows for the directions; a constant makes no new vector."""
    return span.extended(np.linalg.qr(directions[:, : span.rows.dim].T)[0].T)


def overlaps(span: Span, directions: Array, basis: Array) -> Array:
    """Return the cosine of each direction with the span of a `basis_of`."""
    own = slice(span.rows.dim)
    return np.linalg.norm(unit_rows(directions[:, own]) @ basis[:, own].T, axis=1)


def distinct(span: Span, ends: list[Rounded], found: Array) -> list[Rounded]:
    """Drop each vector that repeats those `found` and those kept before it."""
    basis, kept = basis_of(span, found), []
    for end in ends:
        if overlaps(span, end.direction[None], basis) < (
            SAME_DIRECTION if end.exact else REPEAT
        ):
            own = span.extended(end.direction[None, : span.rows.dim])
            basis = np.vstack([basis, unit_rows(own - own @ basis.T @ basis)])
            kept.append(end)
    return kept


class Start(NamedTuple):
    """An eigenvector of the paper's matrix, and where lifting took it."""

    raw: Array
    lifted: Array


def search_span(span: Span, matrix: Array, n_rows: int, found: Array, run: Run) -> "Search":
    """Lift and round the top eigenvectors; go on while the spectrum promises more."""
    search = Search(span, matrix, n_rows, found, run)
    search.start()
    search.go_on()
    return search


@dataclass
class Search:
    """One search of a span, beside the directions `found`; `matrix` is the paper's."""

    span: Span
    matrix: Array
    n_rows: int
    found: Array
    run: Run
    starts: list[Start] = field(default_factory=list)
    #: Whether lifting found more entries near zero than noise has.
    promising: bool = False
    ends: list[Rounded] = field(default_factory=list)

    @cached_property
    def _eigenpairs(self) -> tuple[Array, Array]:
        return self._spectrum(self.found)

    def start(self) -> None:
        """Try the eigenvectors that stand out, and if those fail, the top few."""
        values, vectors = self._eigenpairs
        n_strong = np.count_nonzero(values[:N_STARTS] > self._edge(self.found))
        for count in sorted({n_strong or N_STARTS, N_STARTS}):
            self.ends = []
            lifted, self.promising = self._lift_and_round(vectors[:count], self.found)
            self.starts = list(map(Start, vectors, lifted))
            if any(end.sparse for end in self.ends):
                break

    def go_on(self) -> None:
        """Search across the sparse vectors so far, while an eigenvalue there beats noise."""
        known = self.found
        while (
            len(known)
            < len(known := np.vstack([self.found, self._sparse()]))
            < len(self.matrix)
        ):
            basis, edge = basis_of(self.span, known)[:, : len(self.matrix)], self._edge(known)
            across = np.eye(len(self.matrix)) - basis.T @ basis
            if is_definite(edge * np.eye(len(across)) - across @ self.matrix @ across):
                break
            values, starts = self._spectrum(known)
            if (n_strong := np.count_nonzero(values > edge)) > N_STARTS:
                self._separate_and_round(starts[: n_strong + N_STARTS])
            else:
                self._lift_and_round(starts[:N_STARTS], known)

    def widen(self) -> None:
        """Look for dense vectors: from rows of the table, and from the bottom eigenvectors."""
        span, avoid = self.span, basis_of(self.span, self.found)
        self.run.show("searching wider", len(self.found), 1.0)
        rows = span.extended(_assorted_rows(span))
        rows -= rows @ avoid.T @ avoid
        starts = np.vstack(
            [
                *(start.lifted for start in self.starts),
                unit_rows(rows[dot_rows(rows, rows) > 1e-12]),
            ]
        )
        for width, kept in (BELL, 2 * N_STARTS), (BELL / 2, N_STARTS // 2):
            starts = _highest(*lift(span, starts, near_zero(width), avoid))[:kept]
        fixed = np.vstack([avoid, np.eye(span.dim)[span.rows.dim :]])  # a constant is flattest
        flat = _highest(*lift(span, self._eigenpairs[1][-N_STARTS:], flatness, fixed))
        self._round(np.vstack([starts, flat[: N_STARTS // 2]]), FIRST_WINDOW / 2)

    def _spectrum(self, known: Array) -> tuple[Array, Array]:
        """Return the eigenpairs, largest first, of the matrix across the known vectors."""
        if len(known):
            own = known[:, : len(self.matrix)].T
            rest = np.linalg.qr(own, mode="complete")[0][:, len(known) :]
            values, vectors = np.linalg.eigh(rest.T @ self.matrix @ rest)
            vectors = rest @ vectors
        else:
            values, vectors = np.linalg.eigh(self.matrix)
        return values[::-1], self.span.extended(vectors.T[::-1])

    def _edge(self, known: Array) -> float:
        """Return the eigenvalue that Gaussian vectors beside these stay below."""
        dim, units = len(self.matrix), unit_rows(known[:, : len(self.matrix)])
        # A known vector's large entries add to the leverage, and so to the matrix's noise.
        excess = np.maximum(dot_rows(units @ self.matrix, units) * self.n_rows - 2, 0)
        spread = 2 * (dim * (2 * dim + 12 + excess.sum()) / self.n_rows) ** 0.5
        return (
            2 + EDGE_MARGIN * (spread + dim * excess.max(initial=0) / self.n_rows)
        ) / self.n_rows

    def _sparse(self) -> Array:
        ends = distinct(self.span, [end for end in self.ends if end.sparse], self.found)
        return np.reshape([end.direction for end in ends], (-1, self.span.dim))

    def _lift_and_round(self, starts: Array, known: Array) -> tuple[Array, bool]:
        span = self.span
        self.run.show("lifting", len(known), 1.0)
        enough = gaussian_height(BELL) + OVERFIT * (span.dim / span.count) ** 0.5
        lifted, heights = lift(span, starts, near_zero(BELL), basis_of(span, known), enough)
        hopeful = heights >= min(enough, heights.max())
        self._round(_highest(lifted[hopeful], heights[hopeful]), FIRST_WINDOW)
        return lifted, bool(heights.max() > enough)

    def _separate_and_round(self, basis: Array) -> None:
        """Take a whole dictionary at once."""
        self.run.show("separating", len(self.found), 1.0)
        directions = separate(self.span, basis)
        heights = self.span.correlate(directions, near_zero(BELL))[1][0]
        self._round(directions[heights > HALF_ZEROS], FIRST_WINDOW)

    def _round(self, starts: Array, window: float) -> None:
        """Round, and where that gives a mixture of sparse vectors, unmix and round again."""
        rounded = partial(
            round_to_sparse, self.span, window=window, run=self.run, n_found=len(self.found)
        )
        for end in map(rounded, starts):
            if end.sparse and len(silent := silent_directions(self.span, end)) > 1:
                pure = rounded(unmix(self.span, end.direction, silent))
                end = (
                    pure if pure.sparse and pure.spread < 2 * end.spread + EXACT_SPREAD else end
                )
            self.ends.append(end)


def _highest(directions: Array, heights: Array) -> Array:
    """Sort the directions by height, and drop those that repeat a higher one."""
    return directions[distinct_by_height(directions, heights, SAME_DIRECTION)]


def _assorted_rows(span: Span) -> Array:
    """Return rows of evenly spaced ranks in leverage, and those most like some others.

    No basis or order affects them. The rows of a tight cluster have no more leverage than
    noise, so the paper's matrix misses it.
    """
    leverage = np.concatenate(span.rows.reduce(lambda _, z: [dot_rows(z, z)]))
    ranks = np.argsort(leverage, kind="stable")[::-1][
        spread_rows(len(leverage), N_ROW_STARTS**2 // 4)
    ]
    rows = span.rows.take(np.sort(ranks))[np.argsort(np.argsort(ranks))]
    units = unit_rows(rows).astype(np.float32)
    company = power(units @ units.T, 4).sum(axis=1)
    spaced = rows[:: max(len(rows) // N_ROW_STARTS, 1)]
    return np.vstack([spaced, rows[np.argsort(-company, kind="stable")[:N_STARTS]]])
