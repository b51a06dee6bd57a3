"""Scenarios on tables. Each draws an input, fits it, and says if that is right."""

import warnings

import numpy as np
from helpers import distance, mean_correlation, recording, worst_cosine
from scipy.signal import lfilter

from sksos import OvercompleteICA, OvercompleteTensorDecomposition, PlantedSparseVector
from sksos.datasets import make_planted_sparse_vector, make_skewed_mixture
from sksos.detection import significance
from sksos.exceptions import OmittedRowsWarning


def gaussian(rng, n, d):
    return rng.standard_normal((n, d))


def repeated(rng, n, d):
    return rng.permutation(gaussian(rng, n, d).repeat(6, axis=0))


def near_copies(rng, n, d):
    return gaussian(rng, n // 5, d)[rng.integers(n // 5, size=n)] + 1e-7 * gaussian(rng, n, d)


def autocorrelated(rng, n, d):
    return lfilter([1], [1, -0.9], gaussian(rng, n, d), axis=0)


def random_walks(rng, n, d):
    return gaussian(rng, n, d).cumsum(axis=0)


def sparse_vector(n, d, sparsity, nonzeros="gaussian", error=1e-8, **params):
    """The planted vector is found to within this distance."""

    def scenario(rng):
        X, (planted,) = make_planted_sparse_vector(
            n, d, sparsity=sparsity, nonzeros=nonzeros, random_state=rng.integers(2**31)
        )
        return distance(PlantedSparseVector(**params).fit_transform(X)[:, 0], planted) < error

    return scenario


def count_of_vectors(rng):
    count, noise = rng.integers(1, 13), rng.choice([0, 0.05])
    X, _ = make_planted_sparse_vector(
        1500, 14, n_vectors=count, noise=noise, random_state=rng.integers(2**31)
    )
    return PlantedSparseVector("auto").fit(X).n_components_ == count


def count_of_skewed_sources(cls):
    """Two to four skewed sources in six noisy channels are counted and found."""

    def scenario(rng):
        count = rng.integers(2, 5)
        X, truth, _ = make_skewed_mixture(3000, 6, count, random_state=rng.integers(2**31))
        model = cls("auto", random_state=0).fit(X)
        return model.n_components_ == count and worst_cosine(truth, model.components_) > 0.9

    return scenario


def count_of_symmetric_sources(rng):
    """At order 4, no spurious component is kept beside heavy-tailed and flat sources."""
    sources = np.c_[rng.laplace(size=(30_000, 2)), rng.uniform(-2, 2, (30_000, 2))]
    model = OvercompleteTensorDecomposition(order=4, random_state=0)
    return model.fit(sources @ rng.standard_normal((4, 4))).n_components_ == 4


def count_of_independent_sources(rng):
    """Two to five sources of mixed kinds, in six noisy channels, are counted."""
    count = rng.integers(2, 6)
    X = recording(rng, 3000, 6, count, noise=0.05)[0]
    return OvercompleteICA(random_state=0).fit(X).n_sources_ == count


def more_sources_than_sensors(rng):
    """Nine sources in seven noisy channels are counted and found."""
    X, directions, _ = recording(rng, 50_000, 7, 9, noise=0.1)
    model = OvercompleteICA(random_state=0).fit(X)
    return model.n_sources_ == 9 and worst_cosine(directions, model.mixing_.T) > 0.99


def short_mixture(rng):
    """Three skewed sources are separated from 120 rows."""
    sources = rng.exponential(size=(120, 3))
    codes = OvercompleteICA(random_state=0).fit_transform(sources @ rng.standard_normal((3, 3)))
    return mean_correlation(sources, codes) > 0.9


def few_clear_rows(model):
    """One row in 40, or four in 300, lie twelve deviations out, and have the largest codes."""

    def scenario(rng):
        n, d, count = rng.choice([(40, 4, 1), (300, 12, 4)])
        X = rng.standard_normal((n, d))
        X[:count, 0] += 12
        warnings.simplefilter("ignore", OmittedRowsWarning)  # it is true that they dominate
        codes = model.set_params(random_state=0).fit_transform(X @ rng.standard_normal((d, d)))
        return np.argsort(-abs(codes[:, 0]))[:count].max() < count

    return scenario


def only_noise(model, family=gaussian):
    """A table of noise is fitted. Only the warning is judged."""

    def scenario(rng):
        n, d = rng.choice([(60, 3), (200, 12), (900, 6)])
        model.set_params(random_state=0).fit(family(rng, n, d))
        return True

    return scenario


def fill_rows(rng):
    """Rows of −9999 are left out, and no others."""
    X, count = rng.exponential(size=(500, 4)) ** 2, rng.integers(6, 30)
    X[:count] = -9999
    return PlantedSparseVector(fit_intercept=True).fit(X).omitted_rows_.tolist() == [[0, count]]


def p_value(model, family):
    """Noise has a p-value above 0.1, which a calibrated test gives nine times in ten."""

    def scenario(rng):
        X = family(rng, 600, 4)
        return significance(model, X, n_resamples=9, random_state=rng).pvalue > 0.1

    return scenario
