"""How large a fit to noise can be."""

import math

import numpy as np
from scipy.optimize import minimize_scalar

from sksos._types import Array
from sksos.tensors.base import SymmetricTensor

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


def noise_level(tensor: SymmetricTensor) -> float:
    """Return the standard deviation of ``N(v, …, v)`` for Gaussian noise of this norm."""
    return tensor.norm / np.sqrt(n_unique_entries(tensor.dim, tensor.order))


def noise_peak(dim: int, order: int) -> float:
    """Return the height, in noise levels, that the best rank-one fit to noise stays below."""
    return GROUND_STATE[order] * np.sqrt(dim) + PEAK_MARGIN


def sign_evidence(terms: Array) -> float:
    """Return ``−log p``, where ``p`` bounds the chance that random signs give so large a sum.

    This is Chernoff's bound, so it holds for terms of any sizes. It is ``t² / 2`` for many
    like terms, and ``n log 2`` for ``n`` positive ones, however unequal.
    """
    if terms.sum() <= 0:
        return 0.0
    terms = terms / np.linalg.norm(terms)

    def log_bound(log_rate: float) -> float:
        return float(np.logaddexp(0, -2 * np.exp(log_rate) * terms).sum())

    least = minimize_scalar(log_bound, bounds=(-5, 12), options={"xatol": 0.05}).fun
    return len(terms) * np.log(2) - least
