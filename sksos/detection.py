"""Tell what an estimator has found from what it would find in noise.

`significance` is a Monte Carlo test against Gaussian noise. `stability` checks whether the
components come back in disjoint parts of the data. See docs/significance.md.
"""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed  # scikit-learn's wrappers reset the warning filters

from sksos._random import own_generator
from sksos._sklearn import COUNT, SEED, Interval, validated
from sksos._types import Array, Data, Seed
from sksos.arrays.whitened_rows import WhitenedRows
from sksos.arrays.whitening import Whitening
from sksos.diagnostics.row_checks import untestable_components
from sksos.estimators.base import SpectralEstimator
from sksos.estimators.refits import LIKE_NOISE, HasNullModel, Refits
from sksos.estimators.warn import warn_of
from sksos.metrics import match_components
from sksos.stats.folds import N_SEGMENTS, split_into_folds
from sksos.stats.monte_carlo import NullSampler
from sksos.stats.rare_rows import rare_rows

__all__ = ["Significance", "Stability", "significance", "stability"]

# A component counts as found again above this cosine, an angle of 18°.
STABLE_COSINE = 0.95


class Significance(NamedTuple):
    """The outcome of a Monte Carlo test.

    Attributes
    ----------
    statistic : float
        The strength of what the estimator finds in the data.
    pvalue : float
        The fraction of statistics, counting the data's own, that are at least as large.
    null_distribution : ndarray of shape (n_resamples,)
        The statistic on each draw of noise.
    """

    statistic: float
    pvalue: float
    null_distribution: Array


class Stability(NamedTuple):
    """How well each component of a fit is found again in parts of the data.

    Attributes
    ----------
    cosines : ndarray of shape (n_components,)
        The median over the parts, in the order of `estimator.components_`. It is NaN, with a
        warning, for a component that rests on rows which most parts lack.
    split_cosines : ndarray of shape (n_splits, n_components)
        The absolute cosine with the matching component of each part's fit.
    estimator : estimator
        The fit to all the data.
    """

    cosines: Array
    split_cosines: Array
    estimator: Any


@validated(n_resamples=[COUNT], n_jobs=[Integral, None], random_state=SEED)
def significance(
    estimator: Any,
    X: Any,
    *,
    n_resamples: int = 99,
    n_jobs: int | None = None,
    random_state: Seed = None,
) -> Significance:
    """Test whether an estimator finds more in `X` than it does in Gaussian noise.

    Clones of the estimator are fitted to `X` and to noise of the same shape. For a table
    the noise has its auto- and cross-correlations too. No statistic depends on the scale of
    the data. Heavy-tailed data rejects this null whether or not anything is planted in it.
    The fits to noise keep as many components and principal directions as the fit to `X` has.
    The manual's page docs/significance.md lists the statistics.

    Parameters
    ----------
    estimator : PlantedSparseVector or SpikedTensorPCA
        Fitted or not; it is left as it is.
    X : array-like
        Anything that the estimator's `fit` takes. Rows that a fit leaves out do not count.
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

    See Also
    --------
    stability : Check each component, for any estimator and without a model of the noise.

    Examples
    --------
    >>> from sksos import PlantedSparseVector
    >>> from sksos.datasets import make_planted_sparse_vector
    >>> X, _ = make_planted_sparse_vector(500, 5, random_state=0)
    >>> significance(PlantedSparseVector(), X, n_resamples=19, random_state=0).pvalue
    0.05
    """
    if not (isinstance(estimator, SpectralEstimator) and isinstance(estimator, HasNullModel)):
        raise TypeError(
            "significance tests a PlantedSparseVector or a SpikedTensorPCA, not "
            f"{type(estimator).__name__}. Apply any earlier pipeline steps to X first."
        )
    seeds = own_generator(random_state).integers(2**31, size=n_resamples + 1).tolist()
    refits = Refits.of(estimator, seeds[0])
    data = refits.read(X).data
    fitted = refits.fit(X, expected=LIKE_NOISE)
    statistic = fitted._test_statistic(data)
    draw, refits = fitted._null_sampler(data), refits.with_counts_of(fitted, data)
    tasks = (delayed(_null_statistic)(refits, fitted, draw, seed) for seed in seeds[1:])
    null = np.array(Parallel(n_jobs)(tasks))
    pvalue = (1 + np.count_nonzero(null >= statistic)) / (1 + n_resamples)
    return Significance(statistic, float(pvalue), null)


@validated(
    n_splits=[Interval(Integral, 2, None, closed="left")],
    n_jobs=[Integral, None],
    random_state=SEED,
)
def stability(
    estimator: Any,
    X: Any,
    *,
    n_splits: int = 5,
    n_jobs: int | None = None,
    random_state: Seed = None,
) -> Stability:
    """Refit on disjoint parts of the data, and see which components come back.

    Rows go to the parts in contiguous blocks, so that dependent rows stay together. Cosines
    are taken in whitened coordinates, where unrelated directions are nearly orthogonal. Real
    components score above 0.95, given enough rows in each part. See docs/significance.md.

    Parameters
    ----------
    estimator : estimator
        Any of sksos but the cellwise detector and the topic model; it is left as it is. If it
        is fitted its own components are checked, with the parameters of that fit; otherwise
        those of a clone that is fitted to `X`.
    X : array-like
        A table, or a stack of tensors or matrices.
    n_splits : int, default=5
        Number of parts. Use fewer for rare events, which must occur in most parts.
    n_jobs : int or None, default=None
        Fits to run in parallel, as in scikit-learn. It does not affect the result.
    random_state : int, RandomState or None, default=None
        Seeds the fits if the estimator has no seed of its own.

    Returns
    -------
    Stability
        `cosines`, `split_cosines` and `estimator`.

    Warns
    -----
    OmittedRowsWarning
        If a component rests on extreme rows that most parts lack. It is then neither stable
        nor unstable, and its entry of `cosines` is NaN.

    See Also
    --------
    significance : Test a fit against Gaussian noise.
    sksos.plotting.StabilityDisplay : Plot the result.

    Examples
    --------
    >>> from sksos import SpikedTensorPCA
    >>> from sksos.datasets import make_skewed_mixture
    >>> X, _, _ = make_skewed_mixture(5000, 8, 2, noise=0.3, random_state=0)
    >>> stability(SpikedTensorPCA(2), X, random_state=0).cosines > 0.95
    array([ True,  True])
    """
    if not isinstance(estimator, SpectralEstimator):
        raise TypeError(
            f"stability checks an estimator of sksos, not {type(estimator).__name__}. "
            "Apply any earlier pipeline steps to X first."
        )
    seed = int(own_generator(random_state).integers(2**31))
    refits = Refits.of(estimator, seed, as_fitted=True)
    template = refits.template
    fitted = estimator if hasattr(estimator, "components_") else None
    rows = refits.read(X, fitted)
    _require_parts(template, rows.data, n_splits)
    fitted = fitted or refits.fit(X)
    refits = refits.with_counts_of(fitted, rows.data)

    whitening = template._comparison_whitening(rows.data)
    components = fitted._whitened_components(whitening)
    n_segments = n_splits * max(N_SEGMENTS // n_splits, 1)
    parts = split_into_folds(rows.data, n_splits, n_segments)
    tasks = (delayed(_cosines_in_part)(refits, part, components, whitening) for part in parts)
    split_cosines = np.array(Parallel(n_jobs)(tasks))
    cosines = np.median(split_cosines, axis=0)

    missed = np.flatnonzero(cosines <= STABLE_COSINE)
    if len(missed) and whitening.dim and template._follows_extreme_rows(rows.data):
        whitened = WhitenedRows(rows.data, whitening)
        rare = rare_rows(whitened, components[missed], n_splits, n_segments)
        if len(untestable := missed[rare.components]):
            cosines[untestable] = np.nan
            warn_of([untestable_components(untestable, rows.in_input(rare.ranges), n_splits)])
    return Stability(cosines, split_cosines, fitted)


def _null_statistic(refits: Refits, like: Any, draw: NullSampler, seed: int) -> float:
    rng = np.random.default_rng(seed)
    noise = draw(rng)
    return refits.noise_fit(noise, rng, like)._test_statistic(noise)


def _require_parts(estimator: SpectralEstimator, X: Data, n_splits: int) -> None:
    if estimator._is_one_tensor(X):
        raise ValueError(
            "One tensor has no independent parts. Pass the samples behind it, or a stack of "
            "observations."
        )
    needed = 2 * n_splits if X.ndim == 2 else n_splits
    if X.shape[0] < needed:
        raise ValueError(
            f"n_splits={n_splits} needs at least {needed} rows or tensors, but X has "
            f"{X.shape[0]}. Lower n_splits."
        )


def _cosines_in_part(
    refits: Refits, part: Data, components: Array, whitening: Whitening
) -> Array:
    """Fit a part, and match its components to those of all the data; 0 if one has no match."""
    count = len(components)
    if part.ndim == 2:
        rank = refits.template._comparison_whitening(part).dim
        count = _count_at_rank(count, rank, whitening.dim)
    if count == 0:
        return np.zeros(len(components))
    found = refits.part_fit(part, count)._whitened_components(whitening)
    return match_components(components, found).cosines


def _count_at_rank(count: int, rank: int, full_rank: int) -> int:
    """Return how many of `count` components a part of a table can have, given its `rank`."""
    if rank >= min(count, full_rank):
        return count
    # Each lost dimension takes a component along. No model has more than a symmetric matrix
    # has entries.
    remaining = max(count - (full_rank - rank), rank)
    return min(remaining, rank * (rank + 1) // 2)
