"""Planted problems, each returned with its truth."""

from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_scalar

from sksos._random import as_generator
from sksos._types import Array, Seed
from sksos.tensors.base import compose, to_factors, unit_rows, weights_of

__all__ = [
    "make_overcomplete_tensor",
    "make_planted_sparse_vector",
    "make_skewed_mixture",
    "make_spiked_tensor",
]


def make_planted_sparse_vector(
    n_samples: int = 1000,
    n_features: int = 20,
    *,
    sparsity: float = 0.1,
    n_vectors: int = 1,
    nonzeros: str = "gaussian",
    noise: float = 0.0,
    random_state: Seed = None,
) -> tuple[Array, Array]:
    """Hide sparse vectors in the span of a table, among Gaussian ones.

    Parameters
    ----------
    n_samples : int, default=1000
        Length of the vectors.
    n_features : int, default=20
        Dimension of the subspace.
    sparsity : float, default=0.1
        Share of each vector's entries that are non-zero.
    n_vectors : int, default=1
        Number of sparse vectors.
    nonzeros : {"gaussian", "sign"}, default="gaussian"
        Gaussian non-zeros, or ±1.
    noise : float, default=0.0
        Norm of the dense Gaussian noise added to each unit vector in the table.
    random_state : int, RandomState or None, default=None
        Seeds everything.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
        A random basis of the subspace; not orthonormal.
    vectors : ndarray of shape (n_vectors, n_samples)
        The planted unit vectors, without their noise.

    Examples
    --------
    >>> X, vectors = make_planted_sparse_vector(200, 5, random_state=0)
    >>> X.shape, int((vectors != 0).sum())
    ((200, 5), 20)
    """
    _check(noise, n_samples=n_samples, n_features=n_features)
    check_scalar(n_vectors, "n_vectors", Integral, min_val=1, max_val=n_features)
    if not 0 < sparsity <= 1:
        raise ValueError(f"sparsity must be above 0 and at most 1, not {sparsity}.")
    if nonzeros not in ("gaussian", "sign"):
        raise ValueError(f'nonzeros must be "gaussian" or "sign", not {nonzeros!r}.')
    rng = as_generator(random_state)

    vectors = np.zeros((n_vectors, n_samples))
    count = max(round(sparsity * n_samples), 1)
    for vector in vectors:
        vector[rng.choice(n_samples, count, replace=False)] = rng.standard_normal(count)
    vectors = unit_rows(np.sign(vectors) if nonzeros == "sign" else vectors)
    basis = rng.standard_normal((n_samples, n_features))
    basis[:, :n_vectors] = vectors.T * n_samples**0.5 + noise * basis[:, :n_vectors]
    rotation = np.linalg.qr(rng.standard_normal((n_features, n_features)))[0]
    return basis @ rotation, vectors


def make_overcomplete_tensor(
    n_features: int = 10,
    n_components: int = 15,
    *,
    weights: ArrayLike | None = None,
    noise: float = 0.0,
    random_state: Seed = None,
) -> tuple[Array, Array, Array]:
    """Build the symmetric tensor ``Σ w a⊗a⊗a`` from random components.

    Parameters
    ----------
    n_features : int, default=10
        The dimension d.
    n_components : int, default=15
        The rank, which may exceed d.
    weights : array-like of shape (n_components,) or None, default=None
        With None, the tensor is the paper's: a sum of cubes of vectors from N(0, I/d).
    noise : float, default=0.0
        Norm of the symmetric Gaussian noise, relative to that of the exact tensor.
    random_state : int, RandomState or None, default=None
        Seeds everything.

    Returns
    -------
    tensor : ndarray of shape (n_features, n_features, n_features)
    components : ndarray of shape (n_components, n_features)
        Unit rows.
    weights : ndarray of shape (n_components,)

    Examples
    --------
    >>> tensor, components, weights = make_overcomplete_tensor(4, 5, random_state=0)
    >>> tensor.shape, components.shape
    ((4, 4, 4), (5, 4))
    """
    _check(noise, n_features=n_features, n_components=n_components)
    rng = as_generator(random_state)
    factors = rng.standard_normal((n_components, n_features)) / n_features**0.5
    weights = weights_of(factors) if weights is None else _vector(weights, "weights")
    if len(weights) != n_components:
        raise ValueError(f"weights has {len(weights)} entries; give {n_components}.")
    components = unit_rows(factors)
    tensor = compose(to_factors(weights, components))
    if noise:
        entries = _symmetrize(rng.standard_normal(tensor.shape))
        tensor += entries * (noise * np.linalg.norm(tensor) / np.linalg.norm(entries))
    return tensor, components, weights


def make_spiked_tensor(
    n_features: int = 30,
    *,
    strength: ArrayLike | None = None,
    symmetric: bool = False,
    random_state: Seed = None,
) -> tuple[Array, Array]:
    """Build ``Σ τ v⊗v⊗v`` plus noise with independent N(0, 1) entries.

    Parameters
    ----------
    n_features : int, default=30
        The dimension d.
    strength : float, array-like or None, default=None
        The weight τ of the spike, or one for each of several. None means d^¾, near
        which the paper's algorithm starts to work.
    symmetric : bool, default=False
        Average the noise over its six transposes.
    random_state : int, RandomState or None, default=None
        Seeds everything.

    Returns
    -------
    tensor : ndarray of shape (n_features, n_features, n_features)
    spikes : ndarray of shape (n_spikes, n_features)
        Independent random unit rows.

    Examples
    --------
    >>> tensor, spikes = make_spiked_tensor(8, strength=[20, 10], random_state=0)
    >>> tensor.shape, spikes.shape
    ((8, 8, 8), (2, 8))
    """
    _check(0.0, n_features=n_features)
    rng = as_generator(random_state)
    weights = _vector(n_features**0.75 if strength is None else strength, "strength")
    spikes = unit_rows(rng.standard_normal((len(weights), n_features)))
    tensor = rng.standard_normal((n_features,) * 3)
    if symmetric:
        tensor = _symmetrize(tensor)
    tensor += compose(to_factors(weights, spikes))
    return tensor, spikes


def make_skewed_mixture(
    n_samples: int = 20000,
    n_features: int = 5,
    n_sources: int = 6,
    *,
    activity: float = 0.2,
    noise: float = 0.05,
    random_state: Seed = None,
) -> tuple[Array, Array, Array]:
    """Mix independent skewed sources, which may outnumber the features.

    Parameters
    ----------
    n_samples : int, default=20000
        Number of rows.
    n_features : int, default=5
        Number of sensors.
    n_sources : int, default=6
        Number of sources.
    activity : float, default=0.2
        Probability that a source is active in a row, and then standard exponential.
    noise : float, default=0.05
        Standard deviation of the Gaussian noise at each sensor.
    random_state : int, RandomState or None, default=None
        Seeds everything.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
        ``sources @ components`` plus the noise.
    components : ndarray of shape (n_sources, n_features)
        The mixing directions, as unit rows.
    sources : ndarray of shape (n_samples, n_sources)

    Examples
    --------
    >>> X, components, sources = make_skewed_mixture(100, 3, 4, random_state=0)
    >>> X.shape, components.shape
    ((100, 3), (4, 3))
    """
    _check(noise, n_samples=n_samples, n_features=n_features, n_sources=n_sources)
    if not 0 < activity <= 1:
        raise ValueError(f"activity must be above 0 and at most 1, not {activity}.")
    rng = as_generator(random_state)
    components = unit_rows(rng.standard_normal((n_sources, n_features)))
    sources = rng.exponential(size=(n_samples, n_sources))
    sources *= rng.random(sources.shape) < activity
    X = sources @ components + noise * rng.standard_normal((n_samples, n_features))
    return X, components, sources


def _check(noise: float, **sizes: int) -> None:
    for name, size in sizes.items():
        check_scalar(size, name, Integral, min_val=1)
    check_scalar(noise, "noise", Real, min_val=0)
    _vector(noise, "noise")


def _vector(values: ArrayLike, name: str) -> Array:
    vector = np.atleast_1d(np.array(values, dtype=np.float64))
    if vector.ndim != 1 or not vector.size or not np.isfinite(vector).all():
        raise ValueError(f"{name} must be one finite number or a list of them.")
    return vector


def _symmetrize(tensor: Array) -> Array:
    cyclic = tensor + tensor.transpose(1, 2, 0) + tensor.transpose(2, 0, 1)
    return (cyclic + cyclic.transpose(0, 2, 1)) / 6
