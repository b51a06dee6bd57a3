"""One round of deflation: gather candidates for the next sparse vectors.

Eigenvectors of the paper's matrix are the starts. Each is improved by projection pursuit, and
those that then have more entries near zero than noise would are rounded by IRLS. All three
forms stay candidates, since rounding can trade a few outstanding rows for a tighter bulk. The
first round does not know how many vectors are wanted, so the first vector does not depend on
that.
"""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property, partial

import numpy as np

from sksos._types import Array
from sksos.arrays.blocks import stratified_rows
from sksos.arrays.span import Span
from sksos.arrays.vectors import SAME_DIRECTION, distinct_by_value, dot_rows, power, unit_rows
from sksos.solvers.options import SolverOptions
from sksos.solvers.sparse_vector.batch_rounding import round_together
from sksos.solvers.sparse_vector.irls_rounding import (
    EXACT_RMS,
    Rounded,
    round_to_sparse,
    vanishing_directions,
)
from sksos.solvers.sparse_vector.projection_pursuit import (
    gaussian_contrast,
    low_kurtosis_contrast,
    null_mean_weight,
    pursue,
    pursue_together,
    unmix,
)
from sksos.solvers.sparse_vector.quantization import FobiMatrix, QuantizationNoise
from sksos.stats.thresholds import (
    GAUSSIAN_KURTOSIS,
    kurtosis_margin,
    kurtosis_threshold,
    mean_weight_margin,
)

# Near the threshold of recovery the planted vector is spread over the top few eigenvectors.
N_STARTS = 8
# The bandwidths of the Gaussian contrast, and of the first step of rounding.
PURSUIT_BANDWIDTH, ROUNDING_BANDWIDTH = 0.7, 0.5
# The same in the extended search: a minority of zeros shows only under a narrow bandwidth.
NARROW_PURSUIT_BANDWIDTH, NARROW_ROUNDING_BANDWIDTH = 0.35, 0.25
# The extended search starts from this many rows of the table, out of a pool of this many.
N_ROW_STARTS, N_POOLED_ROWS = 64, 1024
# It also starts from this many rows that lie in clusters, and this many bottom eigenvectors.
N_CLUSTER_STARTS, N_BOTTOM_STARTS = 8, 8
# So many of its starts go on to the narrow bandwidth, and so many of each kind are rounded.
N_NARROWED, N_ROUNDED = 16, 4
# A rounded vector displaces the candidates near it if it keeps this fraction of their kurtosis.
# Exact zeros are worth more, and a slight turn toward one row can add a quarter to a kurtosis.
KURTOSIS_KEPT, KURTOSIS_KEPT_IF_EXACT = 0.9, 0.5
# Rounding stops after this many results that an unrounded candidate outranks. Heavy-tailed real
# tables give such results from every start, and each takes dozens of Gram matrices.
MAX_FRUITLESS_ROUNDINGS = 2
# An unmixed vector replaces its mixture unless its small entries grow by more than this factor.
MAX_RMS_GROWTH = 2
# The batch keeps a start only if its excess kurtosis is this many times what noise gives.
# Nearer to that, sampling error makes local maxima at sums of vectors, which are sparse too.
CLEAR_RATIO = 2


class Stage(Enum):
    """How far a candidate was taken."""

    EIGENVECTOR = auto()
    PURSUED = auto()
    ROUNDED = auto()


@dataclass(frozen=True)
class Candidate:
    """A unit direction in the span; `rounded` holds the details of the last stage."""

    direction: Array
    stage: Stage
    rounded: Rounded | None = None

    @property
    def is_sparse(self) -> bool:
        """Whether it was rounded to many zeros, or near zeros."""
        return self.rounded is not None and self.rounded.is_sparse

    @property
    def is_exact(self) -> bool:
        """Whether it was rounded to many exact zeros."""
        return self.rounded is not None and self.rounded.is_exact


class CandidateSearch:
    """The search of one span for vectors other than those `found`.

    Parameters
    ----------
    span : Span
        The rows to search on.
    matrix : FobiMatrix
        Its eigenvectors are the starts.
    found : list of Candidate
        The vectors of the earlier rounds.
    quantization : QuantizationNoise or None
        For the kurtosis by which candidates will be ranked; None if they are ranked by zeros.
    options : SolverOptions
    """

    def __init__(
        self,
        span: Span,
        matrix: FobiMatrix,
        found: list[Candidate],
        quantization: QuantizationNoise | None,
        options: SolverOptions,
    ) -> None:
        self.span, self._quantization, self._options = span, quantization, options
        self._by_kurtosis = quantization is not None
        self._n_found = len(found)
        directions = np.reshape([vector.direction for vector in found], (-1, span.dim))
        #: Orthonormal rows that span the vectors found.
        self.found_basis = span.orthonormal_basis(directions)
        self._eigenvectors = span.extended(matrix.eigenvectors(directions))
        self.candidates: list[Candidate] = []
        #: Whether the pursuit has found more entries near zero than noise would have.
        self.has_signal = False

    def from_eigenvectors(self) -> None:
        """Pursue the top eigenvectors, and round those that rise above noise, or the best."""
        span = self.span
        self._options.progress.show("projection pursuit", self._n_found, 1.0)
        starts = self._eigenvectors[:N_STARTS]
        contrast = gaussian_contrast(PURSUIT_BANDWIDTH)
        enough = null_mean_weight(PURSUIT_BANDWIDTH) + mean_weight_margin(span.count, span.dim)
        pursued, values = pursue(span, starts, contrast, self.found_basis, enough)
        self.has_signal = bool(values.max() > enough)
        self.candidates += [Candidate(start, Stage.EIGENVECTOR) for start in starts]
        self.candidates += [Candidate(direction, Stage.PURSUED) for direction in pursued]

        chosen = values >= min(enough, values.max())
        directions = _distinct_best_first(pursued[chosen], values[chosen])
        if not self._by_kurtosis or len(directions) <= MAX_FRUITLESS_ROUNDINGS:
            for direction in directions:
                self._round(direction, ROUNDING_BANDWIDTH)
        else:
            self._round_while_fruitful(directions)

    def in_batch(self, n_starts: int) -> bool:
        """Take the fast path for many vectors, and tell whether it found any."""
        span = self.span
        self._options.progress.show("projection pursuit", self._n_found, 1.0)
        starts = self._eigenvectors[:n_starts]
        pursued = pursue_together(span, starts, self.found_basis)
        kurtoses = span.kurtosis(pursued)
        is_clear = kurtoses - GAUSSIAN_KURTOSIS > CLEAR_RATIO * kurtosis_margin(
            span.count, span.dim
        )
        if not is_clear.any():
            return False
        pursued, kurtoses = pursued[is_clear], kurtoses[is_clear]
        results = round_together(
            span, pursued, ROUNDING_BANDWIDTH, self._options, self._n_found
        )
        failed = np.array([result is None for result in results])
        if failed.all():
            return False
        self.candidates += [Candidate(start, Stage.EIGENVECTOR) for start in starts]
        self.candidates += [
            Candidate(direction, Stage.PURSUED) for direction in pursued[failed]
        ]
        self.candidates += [Candidate(r.direction, Stage.ROUNDED, r) for r in results if r]
        # The ranking stops at the first candidate that is not sparse. So a failed start that
        # outranks a rounded vector gets a second try, with the full step of IRLS.
        for direction in pursued[failed & (kurtoses > kurtoses[~failed].min())]:
            self._round(direction, ROUNDING_BANDWIDTH)
        return True

    def extend(self) -> None:
        """Look for vectors with few zeros, from rows and from the bottom eigenvectors."""
        span, avoid = self.span, self.found_basis
        self._options.progress.show("extended search", self._n_found, 1.0)
        rows = span.extended(_assorted_rows(span))
        rows -= rows @ avoid.T @ avoid
        rows = unit_rows(rows[dot_rows(rows, rows) > 1e-12])
        pursued = [c.direction for c in self.candidates if c.stage is Stage.PURSUED]
        starts = np.vstack([*pursued, rows])
        schedule = (PURSUIT_BANDWIDTH, N_NARROWED), (NARROW_PURSUIT_BANDWIDTH, N_ROUNDED)
        for bandwidth, n_kept in schedule:
            starts, values = pursue(span, starts, gaussian_contrast(bandwidth), avoid)
            starts = _distinct_best_first(starts, values)[:n_kept]

        # The constant vector has the lowest kurtosis of all, so it is avoided too.
        constant = np.eye(span.dim)[span.rows.dim :]
        bottom = self._eigenvectors[-N_BOTTOM_STARTS:]
        flat, values = pursue(span, bottom, low_kurtosis_contrast, np.vstack([avoid, constant]))
        for direction in *starts, *_distinct_best_first(flat, values)[:N_ROUNDED]:
            self._round(direction, NARROW_ROUNDING_BANDWIDTH)

    def _kurtosis(self, directions: Array) -> Array:
        assert self._quantization is not None
        return self._quantization.kurtosis(directions, self.span.kurtosis(directions))

    @cached_property
    def _kurtosis_to_beat(self) -> float:
        """That of the best unrounded candidate; or 0, if any sparse vector would outrank it."""
        unrounded = [c.direction for c in self.candidates if c.stage is not Stage.ROUNDED]
        best = float(self._kurtosis(np.array(unrounded)).max())
        return best if best > kurtosis_threshold(self.span.count, self.span.dim) else 0.0

    def _falls_behind(self, direction: Array, fraction: float = KURTOSIS_KEPT_IF_EXACT) -> bool:
        """Tell whether a direction has too little kurtosis to displace the best unrounded."""
        if not self._by_kurtosis or not self._kurtosis_to_beat:
            return False
        return bool(self._kurtosis(direction[None])[0] < fraction * self._kurtosis_to_beat)

    def _round_while_fruitful(self, directions: Array) -> None:
        """Round in order of kurtosis, until too many results have fallen behind."""
        n_fruitless = 0
        for direction in directions[np.argsort(-self._kurtosis(directions), kind="stable")]:
            result = self._round(direction, ROUNDING_BANDWIDTH)
            needed = KURTOSIS_KEPT_IF_EXACT if result.is_exact else KURTOSIS_KEPT
            if self._falls_behind(result.direction, needed):
                n_fruitless += 1
            if n_fruitless == MAX_FRUITLESS_ROUNDINGS:
                break

    def _round(self, start: Array, bandwidth: float) -> Rounded:
        """Add the rounded start. If it is a mixture of sparse vectors, unmix it first."""
        irls = partial(
            round_to_sparse,
            self.span,
            bandwidth=bandwidth,
            options=self._options,
            n_found=self._n_found,
            is_hopeless=self._falls_behind,
            patient=not self._by_kurtosis,  # a plane of few points emerges slowly
        )
        result = irls(start)
        if not result.converged and self._falls_behind(result.direction):
            return result
        if result.is_sparse:
            subspace = vanishing_directions(self.span, result)
            if len(subspace) > 1:
                pure = irls(unmix(self.span, result.direction, subspace))
                rms_limit = MAX_RMS_GROWTH * result.inlier_rms + EXACT_RMS
                if pure.converged and pure.is_sparse and pure.inlier_rms < rms_limit:
                    result = pure
        self.candidates.append(Candidate(result.direction, Stage.ROUNDED, result))
        return result


def _distinct_best_first(directions: Array, values: Array) -> Array:
    """Sort the directions by decreasing value, and drop those that repeat a better one."""
    return directions[distinct_by_value(directions, values, SAME_DIRECTION)]


def _assorted_rows(span: Span) -> Array:
    """Return rows of evenly spaced ranks in leverage, and the rows most parallel to others.

    Neither the basis nor the order of the rows affects them. The second kind is for a tight
    cluster, whose rows have no more leverage than noise, so that the paper's matrix misses it.
    """
    leverages = np.concatenate(span.rows.reduce(lambda _, z: [dot_rows(z, z)]))
    by_leverage = np.argsort(leverages, kind="stable")[::-1]
    indices = by_leverage[stratified_rows(len(leverages), N_POOLED_ROWS)]
    in_table_order = span.rows.take(np.sort(indices))
    pool = in_table_order[np.argsort(np.argsort(indices))]
    units = unit_rows(pool).astype(np.float32)
    alignment = power(units @ units.T, 4).sum(axis=1)
    spaced = pool[:: max(len(pool) // N_ROW_STARTS, 1)]
    return np.vstack([spaced, pool[np.argsort(-alignment, kind="stable")[:N_CLUSTER_STARTS]]])
