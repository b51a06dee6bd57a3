"""Every method as a function from data and a seed to rows of candidate directions.

Peers get the symmetrised tensor, a tolerance of 1e-8 and 1,000 iterations. Where they
return several candidates, the truth picks the best.
"""

import numpy as np
import pyttb
from sklearn.decomposition import FastICA
from tensorly.decomposition import parafac, symmetric_power_iteration

from sksos import OvercompleteTensorDecomposition, PlantedSparseVector, SpikedTensorPCA

TOL, MAX_ITER = 1e-8, 1000


def decomposition(tensor, seed, rank, **options):
    model = OvercompleteTensorDecomposition(rank, random_state=seed, **options)
    return model.fit(tensor).components_


def tensor_pca(tensor, seed, **options):
    return SpikedTensorPCA(random_state=seed, **options).fit(tensor).components_


def sparse_vector(X, seed, **options):
    return PlantedSparseVector(random_state=seed, **options).fit_transform(X).T


def tensorly_als(tensor, seed, rank=1, init="random", max_iter=MAX_ITER, **options):
    fit = parafac(
        tensor, rank, init=init, tol=TOL, n_iter_max=max_iter, random_state=seed, **options
    )
    return fit.factors[0].T


def pyttb_als(tensor, seed, rank, max_iter=MAX_ITER):
    np.random.seed(seed)  # noqa: NPY002  (it takes no seed)
    fit = pyttb.cp_als(pyttb.tensor(tensor), rank, stoptol=TOL, maxiters=max_iter, printitn=0)
    return fit[0].factor_matrices[0].T


def tensorly_power(tensor, seed):
    np.random.seed(seed)  # noqa: NPY002  (it takes no seed)
    return symmetric_power_iteration(tensor)[1]


def fastica(X, seed, max_iter=200):
    return FastICA(random_state=seed, max_iter=max_iter).fit_transform(X).T


def fastica_one_unit(X, seed):
    """One FastICA unit on all the whitened columns, with the log cosh contrast.

    ``FastICA(n_components=1)`` is no such thing: it keeps one principal component.
    """
    centred = X - X.mean(axis=0)
    variances, axes = np.linalg.eigh(centred.T @ centred / len(X))
    Z = centred @ (axes / np.sqrt(variances))
    w = np.random.default_rng(seed).standard_normal(X.shape[1])
    w /= np.linalg.norm(w)
    for _ in range(MAX_ITER):
        response = np.tanh(Z @ w)
        before, w = w, response @ Z / len(Z) - (1 - response**2).mean() * w
        w /= np.linalg.norm(w)
        if 1 - abs(w @ before) < TOL:
            break
    return Z @ w
