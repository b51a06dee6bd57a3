"""The square model of sample covariances: as many sources as channels, each of its own power.

The noise of a covariance grows with its powers, so least squares follows the loud ones. Pham's
likelihood weighs each entry by them, and here each matrix by its own misfit too.
"""

from dataclasses import dataclass

import numpy as np

from sksos._types import Array, Data
from sksos.arrays.blocks import reduce_blocks
from sksos.solvers.run import Run
from sksos.solvers.separation.likelihood import Slopes, most_likely
from sksos.tensors.factors import unit_rows
from sksos.tensors.stacks import Frame

# Correlations of noise have singular values up to this many times the Marchenko–Pastur edge.
EDGE = 1.15
# The search ends this many standard errors from the optimum.
TOL = 0.05


@dataclass(frozen=True)
class Diagonalized:
    """Unit directions, and which of them are no floor of noise."""

    directions: Array
    sources: Array
    #: Whether only sampling noise is left off the diagonals.
    suits: bool
    n_iter: int
    converged: bool


def diagonalize(X: Data, frame: Frame, sample: Array, run: Run) -> Diagonalized:
    """Diagonalise the matrices in a frame; `sample` holds some of them there."""
    # The likelihood has few optima, so the axes of what varies are start enough.
    changes = (sample - sample.mean(axis=0)).reshape(-1, sample.shape[-1])
    start = np.linalg.eigh(changes.T @ changes)[1].T

    def measure(filters: Array) -> Slopes:
        typical = float(np.median(_misfits(filters @ sample @ filters.T))) + 1e-20
        if len(sample) == X.shape[0]:
            total, gradient, stiffness = _sums(filters, typical, sample)
        else:
            total, gradient, stiffness = reduce_blocks(
                lambda _, block: _sums(filters, typical, frame(block)), X
            )
        np.fill_diagonal(gradient, 0)
        return Slopes(gradient / total, stiffness / total, total / typical)

    report = run.reporter("likelihood", len(start))
    end = most_likely(measure, start, max_iter=run.max_iter, tol=TOL, report=report)
    covariances = end.filters @ sample @ end.filters.T
    first, second = np.triu_indices(len(start), 1)
    pairs = unit_rows(unit_rows(_correlations(covariances)[:, first, second]).T)
    edge = 1 + (len(pairs) / len(sample)) ** 0.5
    suits = np.linalg.norm(pairs, 2) < EDGE * edge
    sources = ~_are_floor(covariances, end.slopes.n_rows / X.shape[0])
    directions = unit_rows(np.linalg.inv(end.filters).T)
    return Diagonalized(directions, sources, bool(suits), end.n_iter, end.converged)


def _are_floor(covariances: Array, n_rows: float) -> Array:
    """Tell which codes keep step with another, as far as so many rows in each matrix show."""
    count, dim, _ = covariances.shape
    logs = np.log(np.abs(covariances.diagonal(axis1=1, axis2=2)) + 1e-300)
    products = np.atleast_2d(np.cov(logs.T, bias=True))
    spreads = products.diagonal() + products.diagonal()[:, None] - 2 * products
    chance = 4 / n_rows * (1 + (dim / count) ** 0.5) ** 2
    floor = (spreads < EDGE * chance).sum(axis=1) > 1
    return floor & ~floor.all()


def _correlations(covariances: Array) -> Array:
    """Return those off the diagonals, and zeros on them."""
    scales = np.abs(covariances.diagonal(axis1=1, axis2=2)).clip(min=1e-30) ** -0.5
    return covariances * scales[:, None] * scales[:, :, None] * (1 - np.eye(scales.shape[1]))


def _misfits(covariances: Array) -> Array:
    dim = covariances.shape[-1]
    return np.square(_correlations(covariances)).sum(axis=(1, 2)) / max(dim * (dim - 1), 1)


def _sums(filters: Array, typical: float, block: Array) -> tuple[float, Array, Array]:
    covariances = filters @ block @ filters.T
    powers = covariances.diagonal(axis1=1, axis2=2)
    definite = (powers > 0).all(axis=1)
    covariances, powers = covariances[definite], powers[definite]
    weights = typical / np.maximum(_misfits(covariances), typical)
    shares = weights[:, None] / powers
    return weights.sum(), np.einsum("mi,mij->ij", shares, covariances), shares.T @ powers
