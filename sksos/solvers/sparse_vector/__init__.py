"""The sparse vector in a subspace: the paper's eigenvector, then exact rounding."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sksos._types import Array, Data
from sksos.arrays.blocks import is_lazy
from sksos.arrays.rows import WhitenedRows
from sksos.arrays.whitening import recognize_orthonormal, whiten
from sksos.linalg.eigensolver import top_eigenpairs
from sksos.linalg.partial_trace import SparseVectorOperator
from sksos.refine.sparsity import GAUSSIAN_HEIGHT, Rounded, lift, round_to_sparse, unmix
from sksos.solvers.run import Run, Stop
from sksos.tensors.base import unit_rows

# From this many columns, ARPACK's O(nd) products beat forming the matrix in O(nd²).
MATRIX_FREE_DIM = 1000
# Near the threshold the planted vector is spread over the top few eigenvectors.
SPARE_STARTS = 7
LIFT_STEPS = 50
# Rounding that is not exact must keep this share of the 4-norm's fourth power, or it
# has traded the outstanding rows for a tighter bulk.
KEPT_FOURTH_MOMENT = 0.9
# Spreads of the small entries at which a vector is sparse, and nearly so.
EXACT_SPREAD, NEARLY_SPARSE = 1e-4, 0.3
# A vector this close to the span of those already found repeats them. An exactly sparse
# one may come closer, as non-negative vectors with a common support do.
REPEAT, EXACT_REPEAT = 0.5, 0.95


@dataclass(frozen=True)
class SparseFit:
    """The vectors ``(X − mean) @ filters.T + offsets``, of mean square 1."""

    filters: Array
    offsets: Array
    eigenvalues: Array
    n_iter: int
    stop: Stop


def orthonormalize(
    X: Data, *, center: bool, matrix_free: bool, rng: np.random.Generator
) -> WhitenedRows:
    """Return an orthonormal basis of the span of the columns, times ``√n``.

    If `matrix_free`, a wide basis that is already orthonormal is used as it is.
    """
    whitening = None
    if matrix_free and X.shape[1] >= MATRIX_FREE_DIM and not (center or is_lazy(X)):
        whitening = recognize_orthonormal(X, rng)
    return WhitenedRows(X, whitening or whiten(X, center))


def spectral_directions(
    rows: WhitenedRows, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The paper's algorithm: top eigenpairs of ``Σ (‖aᵢ‖² − d/n) aᵢ aᵢᵀ``."""
    operator = SparseVectorOperator(rows)
    matrix_free = rows.whitening.matrix.ndim == 0
    return top_eigenpairs(
        operator if matrix_free else operator.toarray(), count, random_state=rng
    )


def find_sparse_vectors(
    rows: WhitenedRows, count: int, *, refine: bool, intercept: bool, run: Run
) -> SparseFit:
    """Find `count` sparse vectors; if refined, in order of decreasing 4-norm.

    With `intercept` the rows are centred, and refinement also fits a constant.
    """
    run.show("spectral", 0, 1.0)
    n_starts = min(count + SPARE_STARTS, rows.dim) if refine else count
    eigenvalues, directions = spectral_directions(rows, n_starts, run.rng)
    ends: list[Rounded] = []
    if refine:
        if intercept:
            rows = WhitenedRows(rows.X, rows.whitening.with_constant())
        starts = np.pad(directions, [(0, 0), (0, int(intercept))])
        directions = starts[:0]
        while len(ends) < count:
            ends.append(_refine_next(rows, starts, directions, run))
            directions = np.vstack([directions, ends[-1].direction])

    peaks, fourth_moments = _peaks_and_fourth_moments(rows, directions)
    order = np.argsort(-fourth_moments, kind="stable") if refine else slice(None)
    directions = (directions * np.where(peaks < 0, -1, 1)[:, None])[order]
    filters = np.dot(directions, rows.whitening.matrix.T)
    run.show("done", count, run.errors[-1] if run.errors else 0.0)
    return SparseFit(
        filters[:, : rows.X.shape[1]],
        filters[:, -1] if rows.whitening.constant else np.zeros(count),
        eigenvalues[:count],
        max((end.n_iter for end in ends), default=1),
        Stop.CONVERGED if all(end.converged for end in ends) else Stop.MAX_ITER,
    )


def _refine_next(rows: WhitenedRows, starts: Array, found: Array, run: Run) -> Rounded:
    """Lift the starts away from the vectors found, and round the most promising."""
    varying = np.ones(rows.dim)  # a vector that differs by a constant is the same one
    varying[-1] = not rows.whitening.constant
    avoid = np.linalg.qr((found * varying).T)[0].T
    starts = starts - starts @ avoid.T @ avoid
    fresh = np.sort(np.argsort(-np.linalg.norm(starts, axis=1))[: len(starts) - len(found)])
    starts = unit_rows(starts[fresh[: SPARE_STARTS + 1]])
    before, after = lift(
        rows, starts, avoid, LIFT_STEPS, partial(run.show, "lifting", len(found))
    )

    def settle(start: Array) -> Rounded:
        end = _round(rows, start, len(found), run)
        overlap = np.linalg.norm(unit_rows(end.direction[None] * varying) @ avoid.T)
        repeats = overlap > (EXACT_REPEAT if _is_exact(rows, end) else REPEAT)
        return replace(end, spread=np.inf) if repeats else end

    end = settle(after.directions[after.heights.argmax()])
    if _is_exact(rows, end):
        return end

    # Nothing is exactly sparse, so the 4-norm decides, as in the paper.
    scores = np.concatenate([before.fourth_moments, after.fourth_moments])
    if end.spread < NEARLY_SPARSE:  # then a rival needs more than one outstanding row
        heights = np.concatenate([before.heights, after.heights])
        scores[heights < (GAUSSIAN_HEIGHT + heights.max()) / 2] = 0
    rival = np.vstack([before.directions, after.directions])[scores.argmax()]
    if _keeps(rows, end, scores.max()):
        return end
    if end.spread < NEARLY_SPARSE:  # the rival may be another nearly sparse vector
        other = settle(rival)
        if _keeps(rows, other, scores.max()):
            return other
    return replace(end, direction=rival)


def _is_exact(rows: WhitenedRows, end: Rounded) -> bool:
    return end.spread < max(EXACT_SPREAD, 3 * rows.whitening.rounding)


def _keeps(rows: WhitenedRows, end: Rounded, fourth_moment: float) -> bool:
    """Tell whether a rounding succeeded, and kept most of this fourth moment."""
    if end.spread == np.inf:
        return False
    own = _peaks_and_fourth_moments(rows, end.direction[None])[1][0]
    return bool(own >= KEPT_FOURTH_MOMENT * fourth_moment)


def _round(rows: WhitenedRows, start: Array, n_found: int, run: Run) -> Rounded:
    """Round, and if that gives a mixture of sparse vectors, unmix it and round again."""
    report = run.reporter("rounding", n_found)
    rounding = partial(round_to_sparse, rows, max_iter=run.max_iter, tol=run.tol, report=report)
    end = rounding(start)
    if end.silent is None or len(end.silent) < 2 or end.spread > NEARLY_SPARSE:
        return end
    pure = rounding(unmix(rows, end.direction, end.silent, LIFT_STEPS))
    return pure if pure.spread < 2 * end.spread + EXACT_SPREAD else end


def _peaks_and_fourth_moments(rows: WhitenedRows, directions: Array) -> tuple[Array, Array]:
    """Return each direction's code of largest magnitude, and its mean fourth power."""

    def summarize(codes: Array) -> Array:
        return np.array([codes.max(axis=1), codes.min(axis=1), ((codes**2) ** 2).sum(axis=1)])

    def combine(a: Array, b: Array) -> Array:
        return np.array([np.maximum(a[0], b[0]), np.minimum(a[1], b[1]), a[2] + b[2]])

    high, low, fourth = rows.reduce_codes(directions, summarize, combine)
    return np.where(high >= -low, high, low), fourth / rows.count
