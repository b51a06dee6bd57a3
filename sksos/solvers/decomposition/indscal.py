"""INDSCAL by least squares: the rank of a stack, and whether its diagonals are free.

The plain model is ``X[i] = Σⱼ wᵢⱼ aⱼ aⱼᵀ``. The other adds to each matrix a diagonal of its
own, as in factor analysis, so that only the entries off the diagonal are fitted. A ridge,
shrinkage, sensor noise and the ones of a correlation matrix all call for it. In the coordinates
of the fit, a feature's diagonal entry is the nuisance term ``e eᵀ`` of its axis ``e``.

References
----------
Carroll and Chang, "Analysis of individual differences in multidimensional scaling via an N-way
generalization of Eckart-Young decomposition", Psychometrika 35, 1970.
"""

from dataclasses import replace

import numpy as np

from sksos._types import Array
from sksos.refine.optimum import Optimum
from sksos.solvers.decomposition.cp_fit import fit_in_place
from sksos.solvers.decomposition.cp_search import CPSearch
from sksos.solvers.decomposition.pruning import prune
from sksos.solvers.decomposition.rank_choice import Point, RankCriterion
from sksos.solvers.decomposition.rank_path import RankPath
from sksos.solvers.decomposition.rank_search import next_rank
from sksos.solvers.decomposition.tensor_rank import fit_automatic_rank
from sksos.solvers.decomposition.uniqueness import angular_error
from sksos.stats.folds import folds_of_segments
from sksos.tensors.matrix_stack import MatrixStack

# One fold of the matrices is held out to bound the rank, if it has enough of them.
N_FOLDS, MIN_HELD_OUT = 4, 4
# If no larger rank than this is identifiable, the search ends soon without that bound.
FEW_RANKS = 64
# A relative eigenvalue of the matrices' Gram matrix below this is zero but for rounding.
NULL_EIGENVALUE = 1e-13
# Fewer matrices than this cannot show noise: any two definite ones are jointly diagonal.
MIN_NOISY_MATRICES = 3

# In fewer dimensions, the entries off the diagonal cannot test even one component.
MIN_FREE_DIAGONAL_DIM = 4
# Free diagonals are taken if they leave at most this fraction of the residual variance.
MAX_VARIANCE_RATIO = 0.5
# If they save this many components of an automatic rank, the variance may even rise a little.
MIN_SAVED_COMPONENTS, MAX_VARIANCE_RATIO_IF_FEWER = 2, 1.2
# In both cases, the components must explain at least half of what is off the diagonals.
MAX_SQUARED_ERROR = 0.5


def fit_indscal(
    search: CPSearch, subsample: Array, feature_axes: Array, rank: int | None
) -> tuple[CPSearch, Optimum]:
    """Fit the better of the two models, and return the search on its target with the fit.

    Parameters
    ----------
    search : CPSearch
        A search on the compressed stack.
    subsample : ndarray of shape (m, d, d)
        Some of the matrices, in the same coordinates.
    feature_axes : ndarray of shape (n_features, d)
        The unit axis of each feature there.
    rank : int or None
        None finds the rank.
    """
    assert isinstance(search.target, MatrixStack)
    if not np.einsum("mii->mi", subsample).any():  # diagonals of zeros stand for unknown ones
        search = CPSearch(search.target.with_nuisance(feature_axes), "auto", search.options)
        return search, fit_in_place(search, rank) if rank else fit_automatic_rank(search)

    plain = fit_in_place(search, rank) if rank else _find_rank(search, subsample)
    return _fit_free_diagonals(search, plain, feature_axes, rank) or (search, plain)


def has_no_noise(matrices: Array) -> bool:
    """Tell whether (m, d, d) matrices span fewer dimensions than noisy ones, or are too few."""
    count, dim, _ = matrices.shape
    if dim == 1 or count < MIN_NOISY_MATRICES:
        return True
    eigenvalues = np.linalg.eigvalsh(np.tensordot(matrices, matrices, ([1, 2], [1, 2])))
    n_independent = np.count_nonzero(eigenvalues > NULL_EIGENVALUE * eigenvalues[-1])
    # Noise fills at least the entries off the diagonal, and one more if the diagonal is fixed.
    with_noise = min(count, dim * (dim - 1) // 2 + 1)
    # More than d exact mixtures of at most d components still span at most d dimensions.
    is_exact_mixture = n_independent <= dim < count
    return bool(n_independent < with_noise or is_exact_mixture)


class HeldOutPath(RankPath):
    """A path that is judged on held-out matrices, by generalised cross-validation.

    The components come from the other matrices, but the loadings are fitted anew. So the error
    is divided by the fraction of the entries that they leave free.
    """

    def __init__(self, search: CPSearch, held_out: MatrixStack) -> None:
        # With one parameter for each matrix and this threshold, the penalty is that divisor.
        count, limit = held_out.count, RankCriterion.of(search.target).limit
        super().__init__(
            search, RankCriterion(held_out.n_entries, count, (2 * count) ** 0.5, limit)
        )
        self._held_out = held_out

    def measure(self, fit: Optimum) -> Point:
        return Point(fit.rank, self._held_out.error(fit.factors))

    def reaches_far_enough(self) -> bool:
        # Definite matrices may show no gain before rank d.
        return max(self.fits) > max(self.choice.rank, self.search.target.dim)


def _find_rank(search: CPSearch, subsample: Array) -> Optimum:
    """Fit the components that can be told from noise, up to about the cross-validated rank.

    Real matrices differ from any model by more than even noise, so without that bound the
    search would go on to the largest rank.
    """
    criterion = RankCriterion.of(search.target, search.options.exact_error)
    held_out = folds_of_segments(len(subsample), N_FOLDS) == 0
    if has_no_noise(subsample) or held_out.sum() < MIN_HELD_OUT or criterion.limit <= FEW_RANKS:
        return fit_automatic_rank(search)
    training = MatrixStack(subsample[~held_out])
    path = HeldOutPath(search.on(training), MatrixStack(subsample[held_out]))
    path.complete()
    limit = min(criterion.limit, next_rank(path.choice.rank))
    return fit_automatic_rank(search, path.chosen.factors, replace(criterion, limit=limit))


def _fit_free_diagonals(
    search: CPSearch, plain: Optimum, feature_axes: Array, rank: int | None
) -> tuple[CPSearch, Optimum] | None:
    """Fit the model with free diagonals; return None unless it is clearly the better one."""
    stack, options, count = search.target, search.options, len(plain.factors)
    assert isinstance(stack, MatrixStack)
    if stack.dim < MIN_FREE_DIAGONAL_DIM or len(feature_axes) > stack.dim:
        return None
    # An exact automatic rank above d may have spent components on the diagonals.
    if search.is_exact(plain) and (rank or count <= stack.dim):
        return None
    off_diagonal = stack.with_nuisance(feature_axes)
    is_diagonal = off_diagonal.norm <= options.exact_error * stack.norm
    if is_diagonal or (rank or 1) >= off_diagonal.max_rank:
        return None
    if search.is_exact(plain) and angular_error(stack, plain, options) < np.inf:
        return None

    trial = CPSearch(off_diagonal, "auto", options.silent())
    start = prune(plain.factors, max(off_diagonal.max_rank - 1, 1), stack)
    target_error, plain_variance = (
        search.next_target_error(plain.error),
        _residual_variance(search, plain),
    )
    max_variance = MAX_VARIANCE_RATIO * plain_variance
    if rank:
        # One descent shows most of the gain. Only if that is enough, search for the best fit.
        if _residual_variance(trial, trial.descend(start, target_error)) > max_variance:
            return None
        fit = fit_in_place(trial, rank)
    else:
        path = RankPath(trial)
        path.add(trial.eliminate(start, len(start), target_error))
        path.prune()
        fit = path.chosen
        if len(fit.factors) <= count - MIN_SAVED_COMPONENTS:
            max_variance = MAX_VARIANCE_RATIO_IF_FEWER * plain_variance
    if _residual_variance(trial, fit) > max_variance or fit.error**2 > MAX_SQUARED_ERROR:
        return None
    chosen = CPSearch(off_diagonal, "auto", options)
    return chosen, chosen.polish(fit.factors)


def _residual_variance(search: CPSearch, fit: Optimum) -> float:
    """Return the squared residual over its degrees of freedom, at least that of rounding."""
    stack = search.target
    degrees_of_freedom = stack.degrees_of_freedom(fit.rank)
    return (max(fit.error, search.options.exact_error) * stack.norm) ** 2 / degrees_of_freedom
