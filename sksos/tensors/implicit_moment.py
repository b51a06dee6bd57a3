"""The third moment or fourth cumulant of samples, as an operator that is never formed.

A product is ``T(v, …, v, ·) = mean((z · v)^(order−1) z) − G(v, …, v, ·)``, with ``G`` the
Gaussian part. That is one pass of O(nd) for each vector, where the entries take O(n d^order).

Norms are Hutchinson's estimates: for independent vectors ``g, h, …`` of random signs,
``E ‖T(g, h, …, ·)‖² = ‖T‖²``.
"""

from functools import cached_property
from itertools import count

import numpy as np

from sksos._random import own_generator
from sksos._types import Array
from sksos.arrays.vectors import dot_rows, power
from sksos.arrays.whitened_rows import WhitenedRows
from sksos.tensors.factors import Factors
from sksos.tensors.gaussian import GaussianPart
from sksos.tensors.packed import PackedTensor, require_room_to_form, tails
from sksos.tensors.pairs import pairs_of
from sksos.tensors.symmetric import SymmetricTensor

# The number of random products, or probes, that one pass computes.
PROBES = 256
# Probes are added until the estimate of a squared norm has this relative standard error. The
# ratio of two norms is then right to a tenth, with a margin of four standard errors.
PROBE_ERROR = 0.025
# A squared relative error is found by expanding the square only if it is above this. Since
# the norm is an estimate, the cancellation then at most doubles its relative error.
MIN_EXPANDED_SQUARE = 0.5


def raw_fibres(order: int, z: Array) -> Array:
    """Return the sum of ``z⊗…⊗z`` over the rows of ``z`` (n, d), as `PackedTensor` holds it."""
    pairs, columns = pairs_of(z.shape[1]), np.ascontiguousarray(z.T)
    right = tails(pairs, columns, order)
    left = right if order == 4 else pairs.products(columns)
    return left @ right.T


class SampleMoment(SymmetricTensor):
    """The moment of `rows` less its Gaussian part. Each product is one pass over them."""

    def __init__(self, rows: WhitenedRows, gaussian: GaussianPart) -> None:
        self.rows, self._gaussian = rows, gaussian
        self.dim, self.order = rows.dim, gaussian.other.ndim + 2
        self._sketches: dict[int, tuple[Array, Array]] = {}

    def apply(self, vectors: Array) -> Array:
        exponent = self.order - 1
        raw, _ = self.rows.correlate(vectors, lambda _, codes: (power(codes, exponent), 0))
        return raw - self._gaussian.multiply(*[vectors] * exponent)

    def contract(self, vector: Array) -> Array:
        exponent = self.order - 2
        raw = self.rows.reduce(lambda _, z: z.T * power(z @ vector, exponent) @ z)
        repeated = [np.tile(vector, (self.dim, 1))] * exponent
        return raw / self.rows.count - self._gaussian.multiply(*repeated, np.eye(self.dim))

    def traces(self) -> Array:
        return self._traces

    @cached_property
    def _traces(self) -> Array:
        order = self.order

        def raw_traces(_: slice, z: Array) -> Array:
            weighted = z.T * dot_rows(z, z)
            return weighted @ (z if order == 4 else np.ones(len(z)))

        return self.rows.reduce(raw_traces) / self.rows.count - self._gaussian.traces()

    @cached_property
    def materialized(self) -> PackedTensor:
        require_room_to_form(self.dim, self.order, copies=4)
        order, width = self.order, len(pairs_of(self.dim).first)
        total = self.rows.reduce(lambda _, z: raw_fibres(order, z), width=width)
        return self._gaussian.taken_from(total / self.rows.count)

    def mapped(self, matrix: Array) -> "SampleMoment":
        """Return the moment of the rows ``z @ matrix``."""
        covariance = matrix.T @ self._gaussian.covariance @ matrix
        other = self._gaussian.other @ matrix
        if self.order == 4:
            other = matrix.T @ other
        rows = WhitenedRows(self.rows.X, self.rows.whitening.then(matrix))
        return SampleMoment(rows, GaussianPart(covariance, other))

    def _least_expanded(self) -> float:
        return MIN_EXPANDED_SQUARE

    def _distance(self, factors: Factors) -> float:
        """Estimate ``‖T − factors‖`` from as many batches of probes as it takes."""
        squares = np.empty(0)
        for batch in count():
            probes, sketch = self._sketch(batch)
            model = (probes @ factors.rows.T).prod(axis=0) * factors.signs @ factors.rows
            squares = np.append(squares, np.square(sketch - model).sum(axis=1))
            estimate = squares.mean()
            standard_error = squares.std() / len(squares) ** 0.5
            # The variance is at most 3^(order−1) times the squared mean, so this ends.
            if not standard_error > PROBE_ERROR * estimate:
                break
        return float(np.sqrt(estimate))

    def _sketch(self, batch: int) -> tuple[Array, Array]:
        """Return a batch of probes (order − 1, PROBES, d) and their products (PROBES, d)."""
        if batch not in self._sketches:
            # Fixed, so that errors and scores of different fits can be compared.
            shape = (self.order - 1, PROBES, self.dim)
            probes = own_generator(batch + 1).choice([-1.0, 1.0], shape)
            raw, _ = self.rows.correlate(
                probes.reshape(-1, self.dim),
                lambda _, codes: (codes.reshape(*shape[:2], -1).prod(axis=0), 0),
            )
            self._sketches[batch] = probes, raw - self._gaussian.multiply(*probes)
        return self._sketches[batch]
