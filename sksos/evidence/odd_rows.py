"""Rows that no source explains: one that is repeated throughout, and some far from the rest.

Sparse sources make such rows too. Theirs lie along a few lines, so that each row shares its
direction with others.
"""

from functools import partial

import numpy as np

from sksos._types import Array, Data
from sksos.arrays.blocks import reduce_blocks
from sksos.arrays.rows import WhitenedRows
from sksos.arrays.selection import joined, spans_of
from sksos.tensors.factors import dot_rows, unit_rows

# This many rows in one place, or along one line, are no accident.
SEVERAL = 5
# Rows of exactly sparse sources are parallel to within this angle, in spite of rounding.
PARALLEL = np.radians(0.5)
# Rows are far if their squared length is this many times the typical, and bad rows are at
# most this share of all.
FAR, MOST_BAD = 16, 0.05
# Far rows whose directions are compared.
N_COMPARED = 256


def commonest_row(witness: Array) -> Array | None:
    """Return the row that is repeated among these few, while most others are not."""
    if len(witness) < 2 * SEVERAL or witness.shape[1] < 2:
        return None
    firsts, counts = _distinct(witness)
    most = counts.argmax()
    if counts[most] < SEVERAL or len(counts) < max(
        (len(witness) - counts[most]) / 2, 4 * SEVERAL
    ):
        return None  # none is common, or the values are so few that many are
    return witness[firsts[most]]


def filler_row(witness: Array) -> Array | None:
    """Return the row that stands in for missing ones, if these few rows show one."""
    if (filler := commonest_row(witness)) is None:
        return None
    firsts, counts = _distinct(witness)
    others = np.delete(witness[firsts], counts.argmax(), axis=0) - filler
    others /= np.abs(others).max(axis=0).clip(min=1e-300)
    left, singular, _ = np.linalg.svd(others, full_matrices=False)
    left = left[:, singular > 1e-6 * singular[0]]
    # The rows' mean is a share of their mean square, which is near 1 if the filler is far off.
    central = np.square(left.sum(axis=0)).sum() < 0.9 * len(left)
    if central and counts.max() < MOST_BAD * len(witness):
        return None
    units = unit_rows(left)
    angles = np.abs(units @ units.T)[np.triu_indices(len(units), 1)]
    within, twice = ((angles > np.cos(width * PARALLEL)).sum() for width in (1, 2))
    # By chance, at least as many pairs would lie between the angle and twice it.
    return None if within > 2 * (twice - within) + SEVERAL else filler


def copies_of(row: Array, X: Data) -> Array:
    """Return the spans of the rows that equal this one. Takes a pass."""
    return joined(np.vstack(reduce_blocks(partial(_copies, row), X)))


def length_counts(z: Array) -> Array:
    """Count the rows by the octave of their squared length, the first being all below 1."""
    octaves = np.frexp(dot_rows(z, z))[1].clip(0, 63)
    return np.bincount(octaves, minlength=64)


def far_rows(rows: WhitenedRows, counts: Array) -> Array:
    """Return the spans of the rows that stand apart. Takes a pass if `counts` have a gap."""
    beyond = np.cumsum(counts[::-1])[::-1]
    typical = int(np.argmax(beyond <= rows.count / 2)) - 1
    # The tail of a source thins out, so more rows lie just below any length than beyond it.
    octaves = np.arange(typical + int(np.log2(FAR)) + 1, len(counts))
    below = counts[octaves - 1] + counts[octaves - 2]
    apart = (4 * below < beyond[octaves]) & (beyond[octaves] <= MOST_BAD * rows.count)
    if not apart.any():
        return np.empty((0, 2), int)
    for octave in np.unique(octaves[apart][[0, -1]]):
        split = partial(_split, 2.0 ** (octave - 1))
        spans, scatter, longest = rows.reduce(split, _combine)
        n_far = int(beyond[octave])
        if not _share_directions(longest, n_far, scatter / (rows.count - n_far)):
            return joined(spans)
    return np.empty((0, 2), int)


def _distinct(rows: Array) -> tuple[Array, Array]:
    keys = np.ascontiguousarray(rows + 0.0).view(f"V{8 * rows.shape[1]}").ravel()
    return np.unique(keys, return_index=True, return_counts=True)[1:]


def _copies(row: Array, rows: slice, block: Array) -> list[Array]:
    return [spans_of(rows.start + np.flatnonzero((block == row).all(axis=1)))]


def _split(least: float, rows: slice, z: Array) -> tuple[Array, Array, Array]:
    far = dot_rows(z, z) >= least
    near = z[~far]
    return spans_of(rows.start + np.flatnonzero(far)), near.T @ near, _longest(z)


def _combine(left: tuple, right: tuple) -> tuple[Array, Array, Array]:
    spans, scatters, rows = zip(left, right, strict=True)
    return np.vstack(spans), np.add(*scatters), _longest(np.vstack(rows))


def _longest(z: Array) -> Array:
    return z[np.argsort(-dot_rows(z, z))[:N_COMPARED]]


def _share_directions(longest: Array, n_far: int, covariance: Array) -> bool:
    """Tell whether most far rows are multiples of several others, but for an ordinary row."""
    variances, axes = np.linalg.eigh(covariance)
    z = longest @ (axes / np.sqrt(variances.clip(min=1e-12)))
    squares, dim, n_far = dot_rows(z, z), len(covariance), min(n_far, len(z))
    sines = 1 - np.square(z[:n_far] @ z.T) / squares[:n_far, None] / squares
    slack = 2 * dim * (1 / squares[:n_far, None] + 1 / squares)
    partners = (sines <= slack) & (slack < 0.25) & (100 * squares > squares[:n_far, None])
    return bool(np.median(partners.sum(axis=1)) > max(SEVERAL, n_far / (2 * dim)))
