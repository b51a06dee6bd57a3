"""The third moment ``mean(z⊗z⊗z)`` of whitened samples, formed only where that pays."""

from functools import cached_property

import numpy as np

from sksos._random import own_generator
from sksos._types import Array
from sksos.arrays.blocks import add
from sksos.arrays.rows import WhitenedRows
from sksos.tensors.base import SymmetricTensor, compose, dot_rows
from sksos.tensors.packed import PackedTensor, pair_indices, pair_products

# Forming the moment takes n·d³ flops. Up to this many (about half a second) it is
# always done, because the norm is then exact.
CHEAP_FLOPS = 2e10
# Beyond this dimension the moment is no longer a small reduction (60 MB when packed).
MAX_FORMED_DIM = 250
# Random products behind an estimated norm, and the dimension of its exact part.
NORM_PROBES, CORE_DIM = 256, 24


def third_moment(rows: WhitenedRows, n_products: int) -> SymmetricTensor:
    """Return the moment in the form that serves about `n_products` vectors fastest."""
    moment = SampleMoment(rows)
    forming, streaming = (rows.count * rows.dim**3, 4 * rows.count * rows.dim * n_products)
    if rows.dim <= MAX_FORMED_DIM and forming <= max(CHEAP_FLOPS, streaming):
        return moment.formed
    return moment


class SampleMoment(SymmetricTensor):
    """The third moment, never formed: each product is one pass over the samples."""

    def __init__(self, rows: WhitenedRows) -> None:
        self.rows, self.dim = rows, rows.dim

    def apply(self, vectors: Array) -> Array:
        return self.rows.correlate(vectors, lambda codes: (codes * codes, 0.0))[0]

    def contract(self, vector: Array) -> Array:
        return self.rows.weighted_gram(vector, lambda codes: codes)[0]

    def traces(self) -> Array:
        return self._traces

    def to_array(self) -> Array:
        return self.formed.to_array()

    @cached_property
    def formed(self) -> PackedTensor:
        """The entries, which take one pass."""

        def fibres(rows: Array) -> Array:
            return pair_products(np.ascontiguousarray(rows.T)) @ rows

        n_pairs = len(pair_indices(self.dim)[0])
        return PackedTensor(self.rows.mean(fibres, width=n_pairs))

    @cached_property
    def norm(self) -> float:  # type: ignore[override]
        """Exact on the leading subspace, where probes vary most; estimated elsewhere."""
        basis = np.linalg.svd(self._sketch, full_matrices=False)[2][:CORE_DIM]
        core = self.rows.reduce_codes(basis, lambda codes: compose(codes.T), add)
        core /= self.rows.count
        left, right = self._probes @ basis.T
        inside = np.einsum("pi,pj,ijk->pk", left, right, core, optimize=True) @ basis
        return float(np.hypot(np.linalg.norm(core), self._sketched_distance(inside)))

    def _small_distance(self, factors: Array) -> float:
        left, right = self._probes @ factors.T
        return self._sketched_distance((left * right) @ factors)

    def _sketched_distance(self, sketch: Array) -> float:
        return float(np.linalg.norm(self._sketch - sketch) / np.sqrt(NORM_PROBES))

    @cached_property
    def _traces(self) -> Array:
        return self.rows.mean(lambda rows: dot_rows(rows, rows) @ rows)

    @cached_property
    def _probes(self) -> Array:
        # Fixed, so that errors and scores of different fits can be compared.
        return own_generator(0).choice([-1.0, 1.0], (2, NORM_PROBES, self.dim))

    @cached_property
    def _sketch(self) -> Array:
        """``T(g, h, ·)`` for random signs; its mean square is ``‖T‖²``."""

        def products(codes: Array) -> tuple[Array, float]:
            return codes[:NORM_PROBES] * codes[NORM_PROBES:], 0.0

        return self.rows.correlate(self._probes.reshape(-1, self.dim), products)[0]
