"""Part codes whose shapes cannot, by how each follows its own past (Tong and others' AMUSE).

The covariance of neighbouring rows is ``Σ ρ a aᵀ``, for Gaussian sources too.
"""

import numpy as np

from sksos._types import Array
from sksos.evidence.judge import holds_up, standing
from sksos.evidence.runs import pieces, run_bounds


def lag_sums(n_rows: int, rows: slice, codes: Array) -> Array:
    """Return a block's share of each run's scatter of the codes' steps."""
    bounds = run_bounds(n_rows)
    sums = np.zeros((len(codes), len(codes), len(bounds) - 1))
    for run, part in pieces(bounds, rows):
        steps = np.diff(codes[:, part])
        sums[..., run] = steps @ steps.T
    return sums


def lag_rotation(sums: Array, n_rows: int) -> Array:
    """Return the least rotation of white codes that parts those of unlike smoothness."""
    count = len(sums)
    linked = holds_up(np.abs(standing(sums)), count) & ~np.eye(count, dtype=bool)
    rotation, (moved,) = np.eye(count), np.nonzero(linked.any(axis=0))
    if not len(moved):
        return rotation
    roughness, axes = np.linalg.eigh(sums.sum(axis=-1)[np.ix_(moved, moved)] / n_rows)
    apart = holds_up(np.diff(roughness) / roughness[1:].clip(min=1e-12) * n_rows**0.5, 1)
    blocks = []
    for group in np.split(axes.T, np.flatnonzero(apart) + 1):
        # Among sources that are alike in smoothness, the codes' own shapes remain the guide.
        nearest = np.argsort(-np.square(group).sum(axis=0))[: len(group)]
        left, _, right = np.linalg.svd(group[:, nearest].T)
        blocks.append(left @ right @ group)
    rotation[np.ix_(moved, moved)] = np.vstack(blocks)
    return rotation
