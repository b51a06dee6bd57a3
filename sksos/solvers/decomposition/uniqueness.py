"""Whether a fit determines its components: the conditioning of a CP decomposition.

Let ``J`` be the Jacobian of the model in its unit components, with every weight set to 1. If
its least singular value ``s`` is zero, a continuum of other decompositions fits as well.
Otherwise noise of level σ moves the weighted components by about ``σ / s`` along that singular
vector, and dividing by a component's weight gives the standard error of its angle. ``1 / s``
is, up to a factor between √p and p at order p, the condition number of Breiding and
Vannieuwenhoven, "The condition number of join decompositions" (2018). It is found by Lanczos
iteration on ``JᵀJ``.

Components are the rows of an array of shape (k, d).
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from sksos._types import Array
from sksos.arrays.vectors import unit_rows
from sksos.linalg.eigensolver import top_eigenpairs
from sksos.refine.optimum import Optimum
from sksos.solvers.options import SolverOptions
from sksos.tensors.factors import Factors
from sksos.tensors.target import RowMap, Target, n_unique_entries

# A component that is uncertain by this many radians is lost: its cosine is below 0.9.
MAX_ANGULAR_ERROR = 0.45
# An eigenvalue of JᵀJ below this is zero but for rounding.
SINGULAR = 1e-11
# An exact fit is taken to be off by this many times its relative error, and at least by this.
ERROR_MARGIN, MIN_ERROR = 10, 1e-12
# Rounding can leave this relative error in an exact fit to an ill-conditioned tensor, so a
# smaller residual is not counted as noise.
MAX_ROUNDING_ERROR = 1e-10
# Tolerances of the eigensolver. A smaller one is tried only if the eigenvalue is too small for
# the last to resolve, that is, under `RESOLVED` times that tolerance.
EIGENSOLVER_TOLS = (3e-3, 1e-5, 1e-8)
RESOLVED = 10
# Small eigenvalues lie close together, so that Lanczos iteration is slow to resolve one. Up to
# this many unknowns it is faster to form JᵀJ.
MAX_EXPLICIT_SIZE = 1000
# From this many components the products take most of the time, so float32 is tried first.
MIN_FLOAT32_RANK = 100

# Triples (dimension, rank, order) at which counting the unknowns misjudges a generic tensor.
# These have as many unknowns as entries, yet one decomposition: binary cubics, and Sylvester's
# pentahedron.
UNIQUE_AT_THE_BOUND = {(2, 2, 3), (4, 5, 3)}
# These have fewer unknowns than entries, yet two decompositions (Chiantini, Ottaviani and
# Vannieuwenhoven, "On generic identifiability of symmetric tensors of subgeneric rank", 2017).
AMBIGUOUS_BELOW_THE_BOUND = {(6, 9, 3), (4, 8, 4)}


def angular_error(target: Target, fit: Optimum, options: SolverOptions) -> float:
    """Return the largest standard error of a component's direction, in radians.

    The whole residual is taken for noise. The result is infinite if the decomposition is not
    unique, and it may be only an upper bound if it is below `MAX_ANGULAR_ERROR`.
    """
    factors, order = fit.factors, target.order
    units = factors.components
    if len(units) == 1 or not units.any(axis=1).all():
        return 0.0
    weights = np.linalg.norm(target.loadings(factors), axis=0).clip(min=1e-30)
    noise_level = _noise_level(target, fit, options)

    are_independent = False
    if target.is_complete:
        coordinates, singular_values, _ = np.linalg.svd(units, full_matrices=False)
        # Dependent components can leave their span by about the root of the fit's error.
        error = min(ERROR_MARGIN * fit.error, options.exact_error)
        floor = max(error, MIN_ERROR) ** 0.5
        n_independent = int(np.count_nonzero(singular_values > floor))
        are_independent = n_independent == len(units)
        if are_independent:
            # Independent components are unique, and their conditioning bounds that of J.
            condition = singular_values[0] / singular_values[-1] ** order
            bound = float(noise_level * condition / weights.min())
            if bound < MAX_ANGULAR_ERROR:
                return bound
        elif _is_generically_ambiguous(n_independent, len(units), order):
            return np.inf
        if not noise_level:
            # Uniqueness holds in any basis of the span, and a white one keeps the most digits.
            units = unit_rows(coordinates[:, :n_independent])
            factors = Factors(units, factors.signs, order)

    least, mode = _least_eigenpair(target, factors, noise_level)
    if least < SINGULAR and not are_independent:
        return np.inf
    least = max(least, float(np.finfo(float).eps))
    displacements = noise_level / least**0.5 * np.linalg.norm(mode, axis=1)
    return float((displacements / weights).max())


def _noise_level(target: Target, fit: Optimum, options: SolverOptions) -> float:
    """Return the residual's norm over the root of its degrees of freedom; 0 if it is exact."""
    if fit.error <= max(options.exact_error, MAX_ROUNDING_ERROR):
        return 0.0
    return fit.error * target.norm / target.degrees_of_freedom(fit.rank) ** 0.5


def _is_generically_ambiguous(dim: int, rank: int, order: int) -> bool:
    """Tell whether a generic symmetric tensor of this rank has several decompositions.

    They may be isolated from each other, so that the Jacobian cannot show them.
    """
    if rank * dim >= n_unique_entries(dim, order):
        return (dim, rank, order) not in UNIQUE_AT_THE_BOUND
    return (dim, rank, order) in AMBIGUOUS_BELOW_THE_BOUND


def _least_eigenpair(
    target: Target, factors: Factors, noise_level: float
) -> tuple[float, Array]:
    """Return the least eigenvalue of ``JᵀJ``, and its eigenvector with shape (k, d)."""
    if target.is_complete and len(factors) >= MIN_FLOAT32_RANK:
        units, tol = factors.components.astype(np.float32), EIGENSOLVER_TOLS[0]
        product = target.normal_matrix(factors.moved(units), noise_level)
        least, mode = _lanczos(product, units, tol)
        if least > RESOLVED * tol:
            return least, mode

    product = target.normal_matrix(factors, noise_level)
    for tol in EIGENSOLVER_TOLS:
        least, mode = _lanczos(product, factors.rows, tol)
        if least > RESOLVED * tol or least < SINGULAR:
            break
        if factors.rows.size <= MAX_EXPLICIT_SIZE:
            return _explicit(product, factors.rows)
    return least, mode


def _explicit(product: RowMap, like: Array) -> tuple[float, Array]:
    """As `_lanczos`, from the matrix of the map."""
    matrix = [product(axis.reshape(like.shape)).ravel() for axis in np.eye(like.size)]
    values, modes = np.linalg.eigh(matrix)
    return float(values[0]), modes[:, 0].reshape(like.shape)


def _lanczos(product: RowMap, like: Array, tol: float) -> tuple[float, Array]:
    """Return the least eigenpair of a symmetric map on arrays of `like`'s shape and type."""

    def negated(vector: Array) -> Array:
        return -product(vector.reshape(like.shape).astype(like.dtype, copy=False)).ravel()

    operator = LinearOperator((like.size, like.size), negated, dtype=float)
    (value,), (mode,) = top_eigenpairs(operator, tol=tol, random_state=0)
    return -value, mode.reshape(like.shape)
