"""Components that are alike, non-negative or badly scaled, and fits that stop short."""

import numpy as np
import pytest
from helpers import (
    assert_exact,
    cubes,
    findings,
    powers,
    relative_error,
    symmetrize,
    worst_cosine,
)
from sklearn.exceptions import ConvergenceWarning

from sksos import OvercompleteTensorDecomposition as Decomposition
from sksos.arrays.vectors import unit_rows
from sksos.datasets import make_overcomplete_tensor
from sksos.diagnostics.kinds import Kind
from sksos.refine.optimum import Optimum
from sksos.solvers.decomposition.cp_search import CPSearch
from sksos.solvers.decomposition.rank_path import refit
from sksos.solvers.options import SolverOptions
from sksos.tensors.balancing import balance
from sksos.tensors.factors import Factors
from sksos.tensors.packed import PackedTensor
from sksos.tensors.reading import symmetric_part

pytestmark = pytest.mark.regression


def rotation(d, rng):
    return np.linalg.qr(rng.standard_normal((d, d)))[0]


UNTIDY = {
    "cosine 0.99": lambda G, rng: G + 10 * rng.standard_normal(G.shape[1]),
    "bundles": lambda G, rng: G[np.arange(len(G)) % 3] + 0.15 * G,
    "uniform": lambda G, rng: rng.random(G.shape),
    "gamma": lambda G, rng: rng.gamma(2, size=G.shape),
    "scales": lambda G, rng: G * np.geomspace(1, 1e4, G.shape[1]),
    "basis": lambda G, rng: G * np.geomspace(1, 1e3, G.shape[1]) @ rotation(G.shape[1], rng),
    "two levels": lambda G, rng: G * np.repeat([1, 1e3], 8) @ rotation(16, rng),
    "zero slices": lambda G, rng: rng.random(G.shape) * (np.arange(G.shape[1]) > 2),
    "subspace": lambda G, rng: rng.random((len(G), 12)) @ G[:12],
}


def with_noise(tensor, level, rng):
    noise = symmetrize(rng.standard_normal(tensor.shape))
    return tensor + noise * level * np.linalg.norm(tensor) / np.linalg.norm(noise)


@pytest.mark.parametrize("rank", [22, "auto"])
@pytest.mark.parametrize("kind", UNTIDY)
def test_untidy_components_are_exact(kind, rank, rng):
    components = UNTIDY[kind](rng.standard_normal((22, 16)), rng)
    tensor = cubes(components)
    assert_exact(Decomposition(rank, random_state=0).fit(tensor), tensor, components)


@pytest.mark.parametrize("kind", ["uniform", "scales", "bundles"])
def test_untidy_components_of_order_four(kind, rng):
    components = UNTIDY[kind](rng.standard_normal((25, 9)), rng)
    tensor = powers(components, 4, rng.choice([-1, 1], 25))
    assert_exact(Decomposition(order=4, random_state=0).fit(tensor), tensor, components)


@pytest.mark.parametrize("rank", [16, "auto"])
def test_noisy_fit_is_finished_in_the_callers_coordinates(rank, rng):
    components = rng.random((16, 14))
    tensor = with_noise(cubes(components), 1e-3, rng)
    model = Decomposition(rank, random_state=0).fit(tensor)
    assert model.n_components_ == 16
    assert worst_cosine(components, model.components_) > 0.995
    assert relative_error(model.to_tensor(), tensor) < 1e-3


def test_directions_that_hold_only_noise_are_not_inflated(rng):
    tensor = with_noise(cubes(rng.random((6, 20))), 1e-4, rng)
    assert balance(symmetric_part(tensor, 3).packed(), 1e-11).tensor.dim == 6


def test_a_stall_far_above_the_precision_warns(rng):
    tensor = cubes(rng.random((13, 16)), np.r_[[1] * 12, 1e-3])
    with pytest.warns(ConvergenceWarning, match="unlike noise"):
        assert not Decomposition(12, random_state=0).fit(tensor).converged_


def test_a_rank_near_the_bound_is_found_or_else_reported():
    tensor = make_overcomplete_tensor(24, 104, random_state=0)[0]
    model = Decomposition(random_state=0)
    told = findings(model, tensor)
    assert told == (set() if model.n_components_ == 104 else {Kind.STRUCTURED_RESIDUAL})


def test_unwhitened_samples_with_unlike_units(rng):
    directions = rng.random((5, 6)) * np.geomspace(1, 5, 6)
    X = rng.exponential(size=(50_000, 5)) ** 2 @ directions
    model = Decomposition(5, whiten=False, random_state=0).fit(X)
    assert worst_cosine(directions, model.components_) > 0.99


def test_too_few_unwhitened_components_are_the_best_in_the_callers_units(rng):
    sources = rng.exponential(size=(20_000, 3)) ** [1, 1.5, 2]  # the last is the most skewed
    model = Decomposition(1, whiten=False, random_state=0).fit(sources * [30, 1, 1])
    assert model.components_[0, 0] > 0.99


@pytest.mark.parametrize("seed", range(12))
def test_weak_directions_are_not_taken_for_noise(seed):
    tensor, truth, _ = make_overcomplete_tensor(20, 30, condition=1e4, random_state=seed)
    model = Decomposition(random_state=seed).fit(tensor)
    assert model.n_components_ == 30
    assert worst_cosine(truth, model.components_) > 0.9999


def test_a_step_that_is_exact_at_a_loose_tolerance_is_pruned(rng):
    """The balanced search first counts an error of 1.5e-3 as exact."""
    tensor, truth, weights = make_overcomplete_tensor(12, 6, noise=1e-3, random_state=0)
    target = PackedTensor.of(tensor)
    search = CPSearch(target, "auto", SolverOptions(500, 1e-8, rng, exact_error=1.5e-3))
    start = Factors.of(1.004 * weights, truth, 3)
    assert refit(search, Optimum(start, target.error(start), 0, True), 9).rank == 6


def test_an_exact_tensor_whose_gains_peak_at_its_strong_components_is_completed(rng):
    for _ in range(4):
        components = rng.standard_normal((19, 11)) * np.geomspace(1, 300, 11)
        weights = np.where(np.arange(19) < 16, 100, 1)
        tensor = cubes(unit_rows(components), weights)
        model = Decomposition(random_state=0).fit(tensor)
        assert (model.n_components_, model.stop_reason_) == (19, "exact")


def test_a_start_among_nearly_dependent_components_settles_at_the_noise(rng):
    n_settled = 0
    for _ in range(20):
        components = rng.standard_normal((12, 12)) * np.geomspace(1, 50, 12)
        tensor = with_noise(cubes(unit_rows(components @ rotation(20, rng)[:12])), 1e-4, rng)
        target = PackedTensor.of(tensor / np.linalg.norm(tensor))
        search = CPSearch(target, "auto", SolverOptions(2000, 1e-8, rng))
        n_settled += search.settle(search.proposer.jennrich_start(12)).error < 1e-4
    assert n_settled >= 15
