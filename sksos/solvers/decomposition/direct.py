"""Tensors with no more components than dimensions, which algebra all but solves."""

import numpy as np

from sksos._types import Array
from sksos.refine import Descent
from sksos.solvers.decomposition.pruning import (
    common_eigenvectors,
    contributions,
    irreplaceable,
)
from sksos.solvers.decomposition.rank import RankCriterion
from sksos.solvers.decomposition.search import COARSE_GOAL, Search
from sksos.solvers.decomposition.verdict import GAP, SPAN
from sksos.solvers.run import Run, weigh
from sksos.tensors.balancing import NOISE_SPREAD
from sksos.tensors.base import SymmetricTensor
from sksos.tensors.factors import Factors, unit_rows
from sksos.tensors.packed import PackedTensor


def solve_directly(tensor: SymmetricTensor, rank: int | None, run: Run) -> Descent | None:
    """Polish Jennrich's answer; return it only if it is exact, or a search could not gain."""
    if rank and rank > tensor.dim:
        return None
    search = Search(tensor, "auto", run)
    if (end := _exact_in_subspace(tensor, rank, search)) or not isinstance(
        tensor, PackedTensor
    ):
        return end
    squares, axes = np.linalg.eigh(tensor.gram())
    squares = squares[::-1].clip(min=run.exact * squares[-1])
    if rank:
        end = search.descend_and_polish(_jennrich(tensor, axes.T[-rank:], run), rank)
        if not (search.is_exact(end) or (len(end.factors) == rank and search.is_settled(end))):
            return None
    elif tensor.dim > 1 and not (end := _exact_in_basis(tensor, axes.T, search)):
        gaps = squares[:-1] / squares[1:]
        if not search.is_tiny and gaps.max() > 2:  # a subspace stands out
            end = _grown(search, _jennrich(tensor, axes.T[-1 - gaps.argmax() :], run))
    # Noise reaches every direction. A residual that spares some is a badly scaled signal.
    most_noise = NOISE_SPREAD * (squares[-1] * tensor.dim) ** 0.5 / tensor.norm
    return end if end and end.error < most_noise else None


def _exact_in_subspace(
    tensor: SymmetricTensor, rank: int | None, search: Search
) -> Descent | None:
    """One contraction shows the span of an exact tensor, down to its weakest component."""
    run = search.run
    values, vectors = np.linalg.eigh(
        tensor.contract(unit_rows(run.rng.standard_normal((1, tensor.dim)))[0])
    )
    present = np.abs(values) > run.exact * tensor.norm
    if not 0 < present.sum() <= min(rank or RankCriterion(tensor).limit, tensor.dim - 1):
        return None
    return _exact_in_basis(tensor, vectors.T[present], search)


def _exact_in_basis(tensor: SymmetricTensor, basis: Array, search: Search) -> Descent | None:
    if len(basis) > RankCriterion(tensor).limit and len(basis) == tensor.dim:
        return None  # so many would fit anything
    start = _jennrich(tensor, basis, search.run)
    if (error := tensor.error(start)) >= search.run.exact**0.5:
        return None
    unclear = NOISE_SPREAD * max(error, search.run.exact) * tensor.norm
    if len(basis) == tensor.dim and contributions(start, tensor).min() < unclear:
        return None  # a factor is spare, or fits faint noise
    end = search.polish(start)
    return end if search.is_exact(end) else None


def _jennrich(tensor: SymmetricTensor, basis: Array, run: Run) -> Factors:
    """Return one factor for each row of an orthonormal basis of their span."""
    randoms = unit_rows(run.rng.standard_normal((2, len(basis)))) @ basis
    core = common_eigenvectors(*(basis @ tensor.contract(g) @ basis.T for g in randoms))
    start = weigh(tensor, core @ basis)
    return Factors.of(start.weights, start.components, tensor.order)


def _grown(search: Search, factors: Factors) -> Descent | None:
    """Add one factor at a time; return the fit if the next explains no more than of noise."""
    target, criterion = search.target, RankCriterion(search.target)
    end = search.descend(factors, COARSE_GOAL)
    most = min(len(factors) + 2 * SPAN, target.dim, criterion.limit - 1)
    while True:
        count = len(end.factors)
        if end.error <= COARSE_GOAL or count > most:
            return None
        summit = search.proposer.summits(end.factors, SPAN)[:1]
        trial = search.descend(end.factors + summit, COARSE_GOAL)
        if criterion(trial, lenient=True) > criterion(end, lenient=True):
            break
        if criterion(trial) > criterion(end):
            return None
        end = trial
    end = search.narrow(end.factors, count, COARSE_GOAL, criterion)
    count, least = len(end.factors), irreplaceable(end.factors, target) / target.norm
    price = criterion.price(count) - criterion.price(count - 1)
    if count > SPAN and np.log1p((least / end.error) ** 2) < GAP * price:
        return None  # the components fade into the noise, so the rank is unclear
    return search.polish(end.factors) if search.is_settled(end) else None
