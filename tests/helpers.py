"""Definitions written out the slow way, independent of the package."""

from itertools import permutations

import numpy as np

from sksos.metrics import match_components


def cubes(components, weights=None):
    weights = np.ones(len(components)) if weights is None else weights
    return np.einsum("r,ri,rj,rk->ijk", weights, components, components, components)


def symmetrize(tensor):
    return sum(tensor.transpose(order) for order in permutations(range(3))) / 6


def third_moment(X):
    centred = X - X.mean(axis=0)
    return np.einsum("ni,nj,nk->ijk", centred, centred, centred) / len(X)


def relative_error(estimate, truth):
    scale = np.abs(truth).max()
    return np.linalg.norm((estimate - truth) / scale) / np.linalg.norm(truth / scale)


def worst_cosine(true, found):
    return match_components(true, found).cosines.min()


def distance(vector, planted):
    """Distance between two directions, up to sign."""
    vector = vector / np.linalg.norm(vector)
    return min(np.linalg.norm(vector - planted), np.linalg.norm(vector + planted))
