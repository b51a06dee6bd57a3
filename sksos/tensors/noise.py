"""How large a fit to noise can be."""

import math

import numpy as np

# max N(v, …, v) / √d for unit noise and large d: the spherical p-spin ground states.
GROUND_STATE = {3: 1.657, 4: 1.794}
# The maximum fluctuates by less than one noise level, and lies lower at small d.
PEAK_MARGIN = 1.0


def n_unique_entries(dim: int, order: int) -> int:
    """Return the dimension of the space of symmetric tensors."""
    return math.comb(dim + order - 1, order)


def max_rank(dim: int, order: int) -> int:
    """Return the most components that have no more parameters than the tensor entries."""
    return n_unique_entries(dim, order) // dim


def noise_peak(dim: int, order: int) -> float:
    """Return the height, in noise levels, that the best rank-one fit to noise stays below."""
    return GROUND_STATE[order] * np.sqrt(dim) + PEAK_MARGIN
