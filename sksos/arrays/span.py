"""Means over the vectors in the span of a table's columns, or over a sample of its rows."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from sksos._types import Array
from sksos.arrays.blocks import rows_among
from sksos.arrays.vectors import dot_rows, unit_rows
from sksos.arrays.whitened_rows import WhitenedRows
from sksos.arrays.whitening import Whitening

# The median absolute entry of this many rows is that of all to within a hundredth.
N_MEDIAN_ROWS = 2**14
# The arrays that a function of the entries holds at once, each as large as the entries.
N_TEMPORARIES = 4


class Span:
    """The vectors ``y = Zw`` that the whitened rows ``z`` of a table give.

    A unit *direction* ``w`` gives a vector of mean square 1. Several directions are the rows of
    an array of shape (n_directions, dim), and their entries have the shape (n_directions,
    n_rows). Each method that takes a mean is one pass over the rows.

    Parameters
    ----------
    rows : WhitenedRows
    constant : bool
        Whether each row ends in a 1, so that a vector may include a constant.
    weights : ndarray of shape (n_rows,) or None
        For a sample: how many rows of the larger table each row stands for.
    """

    def __init__(
        self, rows: WhitenedRows, constant: bool, weights: Array | None = None
    ) -> None:
        self.rows, self.constant = rows, constant
        self.dim = rows.dim + 1 if constant else rows.dim
        #: The size of the rounding error in an entry.
        self.rounding = rows.whitening.rounding
        self._weights = None if weights is None else weights / weights.mean()
        #: The effective sample size: so many rows of equal weight give means as accurate.
        self.count = rows.count / (1.0 if self._weights is None else np.mean(self._weights**2))

    def held(self, z: Array, weights: Array | None = None) -> "Span":
        """Return the span of these whitened rows, which are in memory."""
        identity = replace(Whitening.identity(self.rows.dim), rounding=self.rounding)
        return Span(WhitenedRows(z, identity), self.constant, weights)

    def is_sample_of(self, whole: "Span") -> bool:
        """Tell whether this span has only some of the rows of the `whole`."""
        return self.rows.count < whole.rows.count

    def extended(self, directions: Array) -> Array:
        """Give directions in the rows' own coordinates a zero for the constant, if any."""
        return np.hstack([directions, np.zeros((len(directions), self.dim - self.rows.dim))])

    def affine(self, directions: Array) -> tuple[Array, Array]:
        """Return the filters on the centred columns, and the offsets, that give the vectors."""
        own, offsets = self._parts(directions)
        return np.dot(own, self.rows.whitening.matrix.T), offsets

    def _parts(self, directions: Array) -> tuple[Array, Array]:
        """Split directions into the rows' own coordinates, and the constants (or zeros)."""
        return directions[:, : self.rows.dim], directions[:, self.rows.dim :].sum(axis=1)

    def orthonormal_basis(self, directions: Array) -> Array:
        """Return orthonormal rows that span the directions, without their constants."""
        return self.extended(np.linalg.qr(directions[:, : self.rows.dim].T)[0].T)

    def cosines(self, directions: Array, basis: Array) -> Array:
        """Return each direction's cosine with the span of an `orthonormal_basis`."""
        own = slice(self.rows.dim)
        return np.linalg.norm(unit_rows(directions[:, own]) @ basis[:, own].T, axis=1)

    def correlate(
        self, directions: Array, func: Callable[[Array], tuple[Array, ...]]
    ) -> tuple[Array, Array]:
        """For ``r, *terms = func(y)``, return the mean of ``r z`` and the mean of each term.

        The shapes are (n_directions, dim) and (n_terms, n_directions), and the cost is O(nd)
        for each direction. `func` may overwrite ``y``, and ``r`` must be none of the terms.
        """
        own, offsets = self._parts(directions)
        visit = partial(_responses, func, offsets, self._weights)
        products, means = self.rows.correlate(own, visit, width=N_TEMPORARIES)
        if self.constant:
            products = np.column_stack([products, means[0]])
        return products, means[1:]

    def gram(self, direction: Array, weigh: Callable[[Array], Array]) -> tuple[Array, float]:
        """For the weights ``b = weigh(y)``, return ``Σ b z zᵀ / Σ b`` and the mean of ``b``."""
        gram, total = self.rows.reduce(partial(_gram, direction, weigh, self._weights))
        return gram / (total or 1), total / self.rows.count

    def gram_products(
        self, directions: Array, weigh: Callable[[Array], Array], vectors: Array
    ) -> Array:
        """Multiply each row of `vectors` by its direction's `gram`, in O(nd) each."""
        both = np.vstack([directions, vectors])
        products, (mean_weights,) = self.correlate(both, partial(_weigh_second_half, weigh))
        return products / mean_weights[:, None]

    def leverage_moment(self, transform: Array) -> Array:
        """Return the mean of ``‖u‖² u uᵀ`` for ``u = z · transform``, without the constant."""
        visit = partial(_leverage_moment, transform, self._weights)
        return self.rows.reduce(visit) / self.rows.count

    def kurtosis(self, directions: Array) -> Array:
        """Return the mean of ``y⁴``, which is the kurtosis about zero of a unit direction."""
        own, offsets = self._parts(directions)
        visit = partial(_fourth_powers, offsets, self._weights)
        return self.rows.reduce_codes(own, visit) / self.rows.count

    def orient(self, directions: Array) -> tuple[Array, Array]:
        """Flip each direction so that its largest entry is positive, and measure the entries.

        Returns the directions, and the robust standard deviation of each vector: that of a
        Gaussian with the same median absolute value.
        """
        assert self._weights is None
        sample = self.rows.sample_indices(N_MEDIAN_ROWS)
        own, offsets = self._parts(directions)
        highs, lows, sampled = self.rows.reduce_codes(own, partial(_extremes, sample, offsets))
        high, low = np.max(highs, axis=0), np.min(lows, axis=0)
        signs = np.where(high >= -low, 1, -1)
        spreads = np.median(np.abs(np.vstack(sampled)), axis=0) / ndtri(0.75)
        return signs[:, None] * directions, spreads


def _entries(offsets: Array, codes: Array) -> Array:
    if offsets.any():
        codes += offsets[:, None]
    return codes


def _responses(
    func: Callable, offsets: Array, weights: Array | None, rows: slice, codes: Array
) -> tuple[Array, Array]:
    row_weights = np.ones(codes.shape[1]) if weights is None else weights[rows]
    terms = func(_entries(offsets, codes))
    sums = np.array([np.dot(term, row_weights) for term in terms])
    response = terms[0]
    if weights is not None:
        response *= row_weights
    return response, sums


def _weigh_second_half(weigh: Callable, entries: Array) -> tuple[Array, Array]:
    """Weight the second half of the vectors by a function of the first half."""
    first, second = np.split(entries, 2)
    weights = weigh(first)
    second *= weights
    return second, weights


def _gram(
    direction: Array, weigh: Callable, weights: Array | None, rows: slice, z: Array
) -> tuple[Array, float]:
    dim = z.shape[1]
    row_weights = weigh(z @ direction[:dim] + direction[dim:].sum())
    if weights is not None:
        row_weights *= weights[rows]
    roots = np.sqrt(row_weights)
    scaled = np.empty((len(z), len(direction)))
    np.multiply(z, roots[:, None], out=scaled[:, :dim])
    scaled[:, dim:] = roots[:, None]  # the constant, if there is one
    return scaled.T @ scaled, row_weights.sum()  # BLAS takes half the flops for this form


def _leverage_moment(transform: Array, weights: Array | None, rows: slice, z: Array) -> Array:
    u = z @ transform
    row_weights = dot_rows(u, u)
    if weights is not None:
        row_weights *= weights[rows]
    u *= np.sqrt(row_weights)[:, None]
    return u.T @ u


def _fourth_powers(offsets: Array, weights: Array | None, rows: slice, codes: Array) -> Array:
    squares = _entries(offsets, codes)
    squares *= squares
    return dot_rows(squares, squares if weights is None else squares * weights[rows])


def _extremes(
    sample: Array, offsets: Array, rows: slice, codes: Array
) -> tuple[list, list, list]:
    entries = _entries(offsets, codes)
    return [entries.max(axis=1)], [entries.min(axis=1)], [rows_among(sample, rows, entries.T)]
