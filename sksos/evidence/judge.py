"""The one test of whether something holds up: its own evidence against its own spread.

Evidence comes as one term for each run of rows. Runs are nearly independent even where rows
are not, and the spread of a component's terms owes nothing to how strong the others are.
"""

import numpy as np

from sksos._types import Array

# A direction that was fitted to noise stands up to this many standard errors high for the
# root of each number that could be chosen, and chance adds up to this many more.
PER_CHOICE, MARGIN = 1.3, 3.0
# Neighbouring runs that are more alike than this follow a slow signal, not a slow noise.
MAX_LIKENESS = 0.5


def holds_up(standing: Array, n_chosen: int) -> Array:
    """Tell what stands higher than noise could, where `n_chosen` numbers were fitted to it."""
    return standing > PER_CHOICE * n_chosen**0.5 + MARGIN


def standing(terms: Array, controls: Array | None = None) -> Array:
    """Return the mean of the terms, along their last axis, in its own standard errors.

    `controls` has, along its last two axes, terms whose true mean is zero. What they explain
    of the spread is taken out of it.
    """
    n_runs = terms.shape[-1]
    design = np.ones((1, n_runs))
    if controls is not None:
        ones = np.ones((*controls.shape[:-2], 1, n_runs))
        design = np.concatenate([ones, controls], axis=-2)
    if (freedom := n_runs - design.shape[-2]) < 2:
        return np.zeros(terms.shape[:-1])
    gram = design @ design.swapaxes(-1, -2)
    inverse = np.linalg.inv(gram + 1e-9 * np.eye(gram.shape[-1]) * (1 + gram))
    slopes = inverse @ (design @ terms[..., None])
    gaps = terms - (slopes * design).sum(axis=-2)
    square = (gaps * gaps).sum(axis=-1) + 1e-12 * (terms * terms).sum(axis=-1) + 1e-300
    likeness = ((gaps[..., 1:] * gaps[..., :-1]).sum(axis=-1) / square).clip(0, MAX_LIKENESS)
    variance = square / freedom * inverse[..., 0, 0] * (1 + likeness) / (1 - likeness)
    return slopes[..., 0, 0] / np.sqrt(variance)


def shared_square(parts: Array) -> tuple[float, float]:
    """Return the squared norm of what independent rows have in common, and its standing."""
    products = (parts @ parts.T)[np.triu_indices(len(parts), 1)].astype(np.float64)
    error = products.std() / len(products) ** 0.5
    return float(products.mean()), float(products.mean() / error) if error else 0.0
