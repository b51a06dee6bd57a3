"""Scenarios on tensors and stacks. Each draws an input, fits it, and says if that is right."""

import warnings

import numpy as np
from helpers import (
    covariances,
    cubes,
    hypergraph,
    mirrored,
    moment,
    powers,
    repeats_an_index,
    symmetrize,
    triangles,
    worst_cosine,
)

from sksos import MatrixStackDecomposition, SpikedTensorPCA
from sksos import OvercompleteTensorDecomposition as Decomposition
from sksos.arrays.vectors import unit_rows
from sksos.datasets import make_overcomplete_tensor, make_spiked_tensor
from sksos.exceptions import InputWarning


def components(rng, dim, rank):
    return unit_rows(rng.standard_normal((rank, dim)))


def signal(rng, dim, rank):
    return cubes(components(rng, dim, rank), rng.uniform(1, 2, rank))


def mixture(rng, dim, rank):
    """The third moment of a mixture of distributions over `dim` outcomes, with a mean of 1."""
    tensor = cubes(rng.dirichlet([0.7] * dim, rank), rng.uniform(1, 2, rank))
    return tensor / tensor.mean()


def even(rng, dim):
    return symmetrize(rng.standard_normal((dim,) * 3))


def by_feature(rng, dim):
    return even(rng, dim) * cubes(rng.lognormal(0, 0.4, (1, dim)))


def heavy_tailed(rng, dim):
    return mirrored(rng.standard_t(3, (dim,) * 3))


def noisy(noise, level):
    """Return a family of signals with this noise, at a fraction of their typical entry."""

    def family(rng, dim, rank):
        tensor = signal(rng, dim, rank)
        return tensor + level * tensor.std() * noise(rng, dim)

    return family


def counts(mean):
    return lambda rng, dim, rank: 1.0 * mirrored(rng.poisson(mean * mixture(rng, dim, rank)))


def relative_noise(rng, dim, rank):
    return mixture(rng, dim, rank) * (1 + 0.01 * mirrored(rng.standard_normal((dim,) * 3)))


def without_diagonals(rng, dim, rank):
    tensor = noisy(even, 0.1)(rng, dim, rank)
    return np.where(repeats_an_index(tensor.shape), np.nan, tensor)


def badly_scaled(rng, dim, rank):
    return signal(rng, dim, rank) * cubes(10 ** rng.uniform(-1.5, 1.5, (1, dim)))


def ill_conditioned(rng, dim, rank):
    seed = rng.integers(2**31)
    return make_overcomplete_tensor(dim, rank, condition=1e3, random_state=seed)[0]


def scaled_and_rotated(rng, dim, rank):
    """Normalised Gaussian components, whose deviations span 1,000 along random directions."""
    mixing = np.linalg.qr(rng.standard_normal((dim, dim)))[0] * np.geomspace(1, 1e-3, dim)
    components = unit_rows(rng.standard_normal((rank, dim)) @ mixing.T)
    return cubes(components, rng.uniform(1, 2, rank))


def factors_and_axes(rng, dim, rank):
    """The exact coskewness of a factor model: a few loadings, and one term for each feature."""
    loadings = rng.normal(0.6, 0.5, (rank - dim, dim))
    return cubes(loadings) + cubes(np.eye(dim), rng.uniform(0.3, 1, dim))


def rank_of(family, dims=(8, 16), ranks=(2, 6), beyond_dim=False, cls=Decomposition):
    """The automatic rank is the true one. Both ranges include their ends."""

    def scenario(rng):
        dim = rng.integers(*dims, endpoint=True)
        rank = rng.integers(*ranks, endpoint=True) + dim * beyond_dim
        model = cls("auto", nan_policy="omit", random_state=0)
        return model.fit(family(rng, dim, rank)).n_components_ == rank

    return scenario


def few_entries(rng):
    """More components than dimensions, with 15% to 40% of the entries, which seldom suffice."""
    dim = rng.integers(12, 17)
    rank = dim + rng.integers(6)
    tensor = signal(rng, dim, rank)
    tensor[mirrored(rng.random(tensor.shape) > rng.uniform(0.15, 0.4))] = np.nan
    return Decomposition(nan_policy="omit", random_state=0).fit(tensor).n_components_ == rank


def communities(rng):
    """A hypergraph with its diagonals marked as missing has one component for each group."""
    tensor, indicators = hypergraph(rng)
    tensor[repeats_an_index(tensor.shape)] = np.nan
    model = Decomposition(nan_policy="omit", random_state=0).fit(tensor)
    return model.n_components_ == 3 and worst_cosine(indicators, model.components_) > 0.95


def graph_communities(rng):
    """The triangles of a graph, whose noise is correlated, stop at its three communities."""
    tensor, indicators = triangles(rng)
    warnings.simplefilter("ignore", InputWarning)  # it is true that the diagonals are zero
    model = Decomposition(random_state=0).fit(tensor)
    return model.n_components_ == 3 and worst_cosine(indicators, model.components_) > 0.9


def sample_coskewness(rng):
    """A moment that is passed as a tensor gets at most six components for its two sources."""
    X = rng.exponential(size=(500, 2)) @ rng.standard_normal((2, 12))
    tensor = moment(X + 0.7 * rng.standard_normal(X.shape))
    return Decomposition(random_state=0).fit(tensor).n_components_ <= 6


def tiny_tensor(rng):
    """Five components in three dimensions, which are not unique, are fitted to a tenth."""
    tensor = powers(components(rng, 3, 5), 4)
    return Decomposition(order=4, random_state=0).fit(tensor).reconstruction_err_ <= 0.1


def short_windows(rng):
    """Two hundred covariances of ten rows show all eight sources."""
    stack = covariances(rng, rng.standard_normal((8, 8)), 0.26, 0.1, count=200, length=10)
    return MatrixStackDecomposition(random_state=0).fit(stack).n_components_ == 8


def decomposition(dim, rank, noise=0.0, cosine=0.9999, order=3, **params):
    """With the rank given, every component is found to within this cosine."""

    def scenario(rng):
        tensor, truth, _ = make_overcomplete_tensor(
            dim, rank, noise=noise, order=order, random_state=rng.integers(2**31)
        )
        model = Decomposition(rank, order=order, random_state=0, **params).fit(tensor)
        return worst_cosine(truth, model.components_) > cosine

    return scenario


def alike_components(rng):
    """Of seven positive components at d = 8, only those in the noise are left out."""
    tensor, truth, _ = make_overcomplete_tensor(
        8, 7, entries="uniform", noise=0.01, random_state=rng.integers(2**31)
    )
    with warnings.catch_warnings(action="ignore"):
        best = Decomposition(7, init=truth).fit(tensor).reconstruction_err_
    found = Decomposition(random_state=0).fit(tensor)
    return found.n_components_ <= 7 and found.reconstruction_err_ <= 1.3 * best


def spike(dim, strength, **params):
    """A spike of this many times ``dim ** 0.75`` is found to within a cosine of 0.8."""

    def scenario(rng):
        tensor, truth = make_spiked_tensor(
            dim, strength=strength * dim**0.75, random_state=rng.integers(2**31)
        )
        model = SpikedTensorPCA(random_state=0, **params).fit(tensor)
        return worst_cosine(truth, model.components_) > 0.8

    return scenario


def only_noise(noise, cls=SpikedTensorPCA, dims=(10, 20), missing=0.0):
    """The automatic count of pure noise is the least that can be returned."""

    def scenario(rng):
        tensor = noise(rng, rng.integers(*dims, endpoint=True))
        tensor[mirrored(rng.random(tensor.shape) < missing)] = np.nan
        return cls("auto", nan_policy="omit", random_state=0).fit(tensor).n_components_ == 1

    return scenario


def spare_spike(rng):
    """Three strong spikes are found where four are asked for."""
    truth = components(rng, 14, 3)
    model = SpikedTensorPCA(4, random_state=0).fit(30 * cubes(truth) + even(rng, 14))
    return worst_cosine(truth, model.components_) > 0.9


def faint_component(rng):
    """A rank that leaves out one faint component does not count as converged."""
    tensor = cubes(rng.random((13, 16)), np.r_[[1] * 12, 1e-3])
    return not Decomposition(12, random_state=0).fit(tensor).converged_


def coplanar(rng):
    """Three of five components lie in a plane, where noise of 1e-4 can move them."""
    rows = rng.standard_normal((5, 8))
    rows[2] = rows[0] + 0.7 * rows[1]
    model = Decomposition(5, random_state=0).fit(cubes(unit_rows(rows)) + 1e-4 * even(rng, 8))
    return worst_cosine(rows, model.components_) > 0.9


def not_unique(rng):
    """Three components in a plane, at order 4, are fitted exactly, as many others would."""
    rows = rng.standard_normal((3, 2)) @ rng.standard_normal((2, 4))
    return (
        Decomposition(3, order=4, random_state=0).fit(powers(rows, 4)).reconstruction_err_
        < 1e-3
    )


def fourth_moment(rng):
    """A fourth moment stands in for a cumulant. Only the warning is judged."""
    X = rng.laplace(size=(3000, 3)) @ rng.standard_normal((3, 5))
    X += 0.4 * rng.standard_normal(X.shape)
    Decomposition(3, order=4, random_state=0).fit(powers(X - X.mean(axis=0), 4) / len(X))
    return True
