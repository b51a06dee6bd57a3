"""Tell a planted signal from the direction that an estimator finds in pure noise."""

import warnings
from collections.abc import Callable
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from sklearn.base import clone
from sklearn.utils import check_scalar
from sklearn.utils.parallel import Parallel, delayed

from sksos._random import own_generator
from sksos._types import Array, Data, Seed
from sksos.arrays.memory import require_memory
from sksos.arrays.whitening import whiten
from sksos.estimators.inputs import read_table, read_tensor_or_table
from sksos.estimators.sparse_vector import PlantedSparseVector
from sksos.estimators.tensor_pca import SpikedTensorPCA

__all__ = ["Significance", "significance"]

_Estimator: TypeAlias = PlantedSparseVector | SpikedTensorPCA


class Significance(NamedTuple):
    """The outcome of a Monte Carlo test.

    Attributes
    ----------
    statistic : float
        The strength of what the estimator finds in the data.
    pvalue : float
        The share of statistics, counting the data's own, that are at least as large.
    null_distribution : ndarray of shape (n_resamples,)
        The statistic on each draw of noise.
    """

    statistic: float
    pvalue: float
    null_distribution: Array


def significance(
    estimator: _Estimator,
    X: Any,
    *,
    n_resamples: int = 99,
    n_jobs: int | None = None,
    random_state: Seed = None,
) -> Significance:
    """Test whether an estimator finds more in `X` than it does in Gaussian noise.

    Clones of the estimator are fitted to `X` and to noise of the same shape. No statistic
    depends on the scale of the data. Heavy-tailed data rejects this null whether or not
    anything is planted in it.

    Parameters
    ----------
    estimator : PlantedSparseVector or SpikedTensorPCA
        Fitted or not; it is left as it is.
    X : array-like
        Anything that the estimator's `fit` takes.
    n_resamples : int, default=99
        Draws of noise. The smallest possible p-value is ``1 / (n_resamples + 1)``.
    n_jobs : int or None, default=None
        Fits to run in parallel, as in scikit-learn. It does not affect the result.
    random_state : int, RandomState or None, default=None
        Seeds the noise, and the fits if the estimator has no seed of its own.

    Returns
    -------
    Significance
        `statistic`, `pvalue` and `null_distribution`.

    Examples
    --------
    >>> from sksos import PlantedSparseVector
    >>> from sksos.datasets import make_planted_sparse_vector
    >>> X, _ = make_planted_sparse_vector(500, 5, random_state=0)
    >>> significance(PlantedSparseVector(), X, n_resamples=19, random_state=0).pvalue
    0.05
    """
    if not isinstance(estimator, _Estimator):
        raise TypeError(
            "significance tests a PlantedSparseVector or a SpikedTensorPCA, not "
            f"{type(estimator).__name__}. Apply any earlier pipeline steps to X first."
        )
    check_scalar(n_resamples, "n_resamples", Integral, min_val=1)
    sparse = isinstance(estimator, PlantedSparseVector)
    X = read_table(X) if sparse else read_tensor_or_table(X)
    own, *seeds = own_generator(random_state).integers(2**31, size=n_resamples + 1).tolist()

    model = clone(estimator).set_output(transform="default")
    if model.random_state is None:
        model.set_params(random_state=own)
    statistic = _statistic(model, X)
    model, draw = clone(model).set_params(verbose=0), _null_sampler(model, X)
    null = np.array(
        Parallel(n_jobs)(delayed(_null_statistic)(model, draw, seed) for seed in seeds)
    )
    pvalue = (1 + np.count_nonzero(null >= statistic)) / (1 + n_resamples)
    return Significance(statistic, float(pvalue), null)


def _statistic(model: _Estimator, X: Data) -> float:
    model.fit(X)
    if isinstance(model, PlantedSparseVector):
        return model.score(X) if model.refine else float(model.eigenvalues_[0])
    if X.ndim > 2:  # the share of the symmetric tensor's norm that the spikes explain
        return max(1 - model.reconstruction_err_**2, 0) ** 0.5
    codes = np.asarray(model.transform(X), dtype=np.float64)
    codes = codes / np.abs(codes).max(axis=0).clip(min=np.finfo(float).tiny)
    variances = (codes**2).mean(axis=0).clip(min=np.finfo(float).eps ** 2)
    return float(((codes**3).mean(axis=0) / variances**1.5).max())


def _null_sampler(model: _Estimator, X: Data) -> Callable[[np.random.Generator], Array]:
    """Return a way to draw noise that the estimator cannot tell from noise like `X`.

    Only the symmetric part of a tensor, and the mean of a stack, reach a statistic, so
    one unsymmetrised tensor serves for all. A table is matched in rank, and in covariance
    if the estimator does not whiten.
    """
    shape, colour = X.shape[-3:], None
    if X.ndim == 2:
        whitening = whiten(X, center=getattr(model, "fit_intercept", True))
        shape = (X.shape[0], whitening.dim)
        colour = None if getattr(model, "whiten", True) else whitening.inverse
    require_memory(int(np.prod(shape)), "A draw of noise", "Test a subset of the data.")
    return partial(_draw, shape, colour)


def _draw(shape: tuple[int, ...], colour: Array | None, rng: np.random.Generator) -> Array:
    noise = rng.standard_normal(shape)
    return noise if colour is None else noise @ (colour / np.abs(colour).max())


def _null_statistic(
    model: _Estimator, draw: Callable[[np.random.Generator], Array], seed: int
) -> float:
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings():
        # The fit to X has already given any warning that concerns the caller.
        warnings.simplefilter("ignore", UserWarning)
        return _statistic(clone(model).set_params(random_state=rng), draw(rng))
