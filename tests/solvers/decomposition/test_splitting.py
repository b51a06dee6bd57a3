"""Splitting a component that has taken the place of two similar ones."""

import numpy as np
import pytest
from helpers import cubes, mirrored, powers, symmetrize, worst_cosine

from sksos import OvercompleteTensorDecomposition
from sksos.arrays.vectors import unit_rows
from sksos.solvers.decomposition.cp_search import CPSearch
from sksos.solvers.decomposition.splitting import split_component
from sksos.solvers.options import SolverOptions
from sksos.solvers.tensor_fit import weighted_factors
from sksos.tensors.factors import Factors
from sksos.tensors.packed import PackedTensor


@pytest.mark.parametrize(("order", "sign"), [(3, 1), (4, 1), (4, -1)])
def test_the_halves_of_a_split_are_the_planted_pair(order, sign, rng):
    other, centre, across = np.linalg.qr(rng.standard_normal((12, 3)))[0].T
    pair = unit_rows(np.array([centre + 0.25 * across, centre - 0.25 * across]))
    tensor = PackedTensor.of(powers(other[None], order) + sign * powers(pair, order))
    split = split_component(tensor, weighted_factors(tensor, np.array([other, centre])))
    assert worst_cosine(np.vstack([other, pair]), split.components) > 0.9999
    assert tensor.error(split) < 0.01


def test_noise_seldom_calls_for_a_split(rng):
    n_split = 0
    for _ in range(60):
        units = unit_rows(rng.standard_normal((4, 20)))
        tensor = PackedTensor.of(
            cubes(units) + 0.01 * symmetrize(rng.standard_normal((20,) * 3))
        )
        search = CPSearch(tensor, "auto", SolverOptions(500, 1e-8, rng))
        fit = search.polish(Factors.of(np.ones(4), units, 3))
        n_split += split_component(tensor, fit.factors) is not None
    assert n_split <= 24  # the rate is about 0.2


@pytest.mark.regression
@pytest.mark.parametrize("seed", [830392, 830444, 830545])
def test_the_automatic_rank_separates_two_similar_components_of_counts(seed):
    """On these draws, neither adding components nor pruning them separates the pair."""
    rng = np.random.default_rng([seed, 12])
    dim, rank = rng.integers(22, 28), rng.integers(6, 11)
    means = cubes(rng.dirichlet(np.full(dim, 0.7), rank), rng.uniform(1, 2, rank))
    counts = mirrored(rng.poisson(8 * means / means.mean())).astype(float)
    assert OvercompleteTensorDecomposition(random_state=0).fit(counts).n_components_ == rank
