"""Definitions written out the slow way, independent of the package."""

from itertools import permutations

import numpy as np

from sksos.metrics import match_components


def powers(components, order, weights=None):
    weights = np.ones(len(components)) if weights is None else weights
    formula = "r,ri,rj,rk->ijk" if order == 3 else "r,ri,rj,rk,rl->ijkl"
    return np.einsum(formula, weights, *[components] * order)


def cubes(components, weights=None):
    return powers(components, 3, weights)


def symmetrize(tensor):
    return np.mean([tensor.transpose(order) for order in permutations(range(tensor.ndim))], 0)


def moment(X, order=3):
    """The third central moment or the fourth cumulant."""
    centred = X - X.mean(axis=0)
    raw, covariance = powers(centred, order) / len(X), centred.T @ centred / len(X)
    return (
        raw if order == 3 else raw - 3 * symmetrize(np.multiply.outer(covariance, covariance))
    )


def relative_error(estimate, truth):
    scale = np.abs(truth).max()
    return np.linalg.norm((estimate - truth) / scale) / np.linalg.norm(truth / scale)


def worst_cosine(true, found):
    return match_components(true, found).cosines.min()


def distance(vector, planted):
    """Distance between two directions, up to sign."""
    vector = vector / np.linalg.norm(vector)
    return min(np.linalg.norm(vector - planted), np.linalg.norm(vector + planted))
