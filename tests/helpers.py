"""Definitions written out the slow way, independent of the package."""

import tracemalloc
from itertools import combinations, permutations

import numpy as np

from sksos.diagnostics.kinds import worth_telling
from sksos.metrics import match_components


def powers(components, order, weights=None):
    weights = np.ones(len(components)) if weights is None else weights
    squares = np.einsum("r,ri,rj->rij", weights, components, components)
    rest = components if order == 3 else np.einsum("rk,rl->rkl", components, components)
    return np.tensordot(squares, rest, (0, 0))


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


def assert_exact(model, tensor, components):
    assert model.n_components_ == len(components)
    assert worst_cosine(components, model.components_) > 0.9999
    assert relative_error(model.to_tensor(), tensor) < 1e-10
    assert model.reconstruction_err_ < 1e-10
    assert model.converged_


def mean_correlation(sources, codes):
    """The mean correlation of matched columns."""
    centred = ((X - X.mean(axis=0)).T for X in (sources, codes))
    return match_components(*centred).cosines.mean()


def skewed_sources(rng, n=20_000):
    """Four dense skewed sources in eight noisy sensors: table, directions and sources."""
    sources, directions = rng.exponential(size=(n, 4)), rng.standard_normal((4, 8))
    return sources @ directions + 0.3 * rng.standard_normal((n, 8)), directions, sources


def peak_of(call, *arguments):
    """The most bytes that a call allocates."""
    tracemalloc.start()
    try:
        call(*arguments)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


SOURCES = {
    "laplace": lambda rng, n: rng.laplace(size=n),
    "skewed": lambda rng, n: rng.exponential(size=n),
    "uniform": lambda rng, n: rng.random(n),
    "sparse": lambda rng, n: rng.standard_normal(n) * (rng.random(n) < 0.1),
}


def recording(rng, n, d, k, noise=0.0, kinds=tuple(SOURCES)):
    """Sources of unit variance along unit directions: table, directions and sources."""
    sources = np.transpose([SOURCES[kinds[i % len(kinds)]](rng, n) for i in range(k)])
    sources = (sources - sources.mean(axis=0)) / sources.std(axis=0)
    directions = rng.standard_normal((k, d))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return sources @ directions + noise * rng.standard_normal((n, d)), directions, sources


def three_waves(rng):
    time = np.linspace(0, 9, 2000)
    waves = np.c_[np.sin(2 * time), np.sign(np.sin(3 * time)), 2 * (time % 1)]
    return waves + 0.2 * rng.standard_normal(waves.shape)


def covariances(rng, rows, spread=0.4, noise=0.0, count=80, length=400):
    """Sample covariances of trials in which each source has a gain of its own."""
    gains = rng.lognormal(0, spread, (count, 1, len(rows)))
    trials = gains * rng.standard_normal((count, length, len(rows))) @ rows
    trials += noise * rng.standard_normal(trials.shape)
    return trials.swapaxes(1, 2) @ trials / length


def repeats_an_index(shape):
    """Mark the entries on all the diagonals."""
    return (np.diff(np.sort(np.indices(shape), axis=0), axis=0) == 0).any(axis=0)


def mirrored(entries):
    """Give each entry the value at its sorted indices, which keeps its distribution."""
    return entries[tuple(np.sort(np.indices(entries.shape), axis=0))]


def hypergraph(rng):
    """The adjacency tensor of three communities of eight nodes, and their indicators."""
    groups, tensor = np.arange(24) // 8, np.zeros((24, 24, 24))
    for edge in combinations(range(24), 3):
        chance = 0.7 if len(set(groups[list(edge)])) == 1 else 0.01
        tensor[tuple(zip(*permutations(edge), strict=True))] = rng.random() < chance
    return tensor, np.eye(3)[groups].T


def findings(model, X):
    """Fit, and return the kinds of finding that would be raised as warnings."""
    return {finding.kind for finding in worth_telling(model._fit(X))}


def triangles(rng, n_nodes=60, group_size=20):
    """The triangles of a graph with communities, and the indicators of those."""
    groups = np.arange(n_nodes) // group_size
    probabilities = np.where(groups[:, None] == groups, 0.8, 0.1)
    edges = np.triu(rng.random((n_nodes, n_nodes)) < probabilities, 1)
    edges = (edges | edges.T).astype(float)
    return edges[:, :, None] * edges[:, None, :] * edges, np.eye(groups[-1] + 1)[groups].T
