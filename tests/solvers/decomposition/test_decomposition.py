import numpy as np
import pytest
from helpers import assert_exact, cubes, relative_error, symmetrize, worst_cosine
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from sksos import OvercompleteTensorDecomposition as Decomposition
from sksos.datasets import make_overcomplete_tensor, make_skewed_mixture
from sksos.exceptions import NoSignalWarning
from sksos.metrics import match_components
from sksos.refine.curvature import gauss_newton_step
from sksos.solvers.decomposition.pruning import merge_dependent, prune
from sksos.tensors.factors import Factors

pytestmark = pytest.mark.regression


def positive(rows):
    return Factors(rows, np.ones(len(rows)), 3)


@pytest.mark.parametrize("count", [1, 12])
def test_spectral_attempts_land_near_distinct_components(count):
    tensor, components, _ = make_overcomplete_tensor(25, 12, random_state=0)
    model = Decomposition(count, refine=False, random_state=0).fit(tensor)
    assert np.median(match_components(model.components_, components).cosines) > 0.9


def test_spectral_attempts_are_exact_on_orthogonal_components(rng):
    components = np.linalg.qr(rng.standard_normal((6, 6)))[0]
    tensor = cubes(components, [5, 4, 3, -3, 2, 1])
    assert_exact(Decomposition(6, refine=False, random_state=0).fit(tensor), tensor, components)


@pytest.mark.parametrize("init", ["spectral", "random"])
def test_agj_recovers_an_overcomplete_tensor(init):
    tensor, components, _ = make_overcomplete_tensor(25, 32, random_state=0)
    model = Decomposition(32, init=init, refine="agj", random_state=0).fit(tensor)
    assert (match_components(components, model.components_).cosines > 0.99).mean() >= 0.9


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rank_given", [True, False])
@pytest.mark.parametrize(("d", "n"), [(10, 15), (20, 54), (20, 5), (30, 93)])
def test_default_is_exact(d, n, rank_given, seed):
    tensor, components, _ = make_overcomplete_tensor(d, n, random_state=seed)
    model = Decomposition(n if rank_given else "auto", random_state=seed).fit(tensor)
    assert_exact(model, tensor, components)


@pytest.mark.parametrize("init", ["spectral", "random"])
def test_every_start_ends_exact(init):
    tensor, components, _ = make_overcomplete_tensor(12, 18, random_state=0)
    assert_exact(Decomposition(18, init=init, random_state=0).fit(tensor), tensor, components)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("d", "n"), [(20, 10), (20, 40)])
def test_weights_spread_over_a_factor_of_100(d, n, seed):
    weights = np.geomspace(100, 1, n)
    tensor, components, _ = make_overcomplete_tensor(d, n, weights=weights, random_state=seed)
    model = Decomposition(n, random_state=seed).fit(tensor)
    assert_exact(model, tensor, components)
    assert_allclose(model.weights_, weights)


@pytest.mark.parametrize("seed", range(4))
def test_weights_spread_beyond_float32(seed):
    weights = np.geomspace(1e5, 1, 10)
    tensor, components, _ = make_overcomplete_tensor(20, 10, weights=weights, random_state=seed)
    assert_exact(Decomposition(random_state=seed).fit(tensor), tensor, components)


@pytest.mark.parametrize("rank", [5, "auto"])
@pytest.mark.parametrize("seed", range(3))
def test_the_one_rank_five_decomposition_in_four_dimensions(rank, seed):
    components = np.vstack([np.eye(4), np.ones(4)])
    tensor = cubes(components)
    assert_exact(Decomposition(rank, random_state=seed).fit(tensor), tensor, components)


@pytest.mark.parametrize("rank", [30, "auto"])
@pytest.mark.parametrize("noise", [1e-6, 0.01])
def test_error_reaches_the_noise(rank, noise):
    tensor, components, _ = make_overcomplete_tensor(22, 30, noise=noise, random_state=0)
    model = Decomposition(rank, random_state=0).fit(tensor)
    assert model.n_components_ == 30
    assert 0.7 * noise < model.reconstruction_err_ < noise
    assert worst_cosine(components, model.components_) > 0.99


@pytest.mark.parametrize("d", [10, 30])
def test_automatic_rank_of_pure_noise_is_one(d, rng):
    noise = symmetrize(rng.standard_normal((d, d, d)))
    with pytest.warns(NoSignalWarning):
        assert Decomposition(random_state=0).fit(noise).n_components_ == 1


@pytest.mark.parametrize("refine", [False, "agj"])
def test_automatic_rank_for_the_papers_algorithm(refine):
    tensor, _, _ = make_overcomplete_tensor(15, 4, random_state=0)
    assert Decomposition(refine=refine, random_state=0).fit(tensor).n_components_ == 4


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("d", "n", "asked"), [(10, 3, 10), (20, 30, 40)])
def test_too_many_components_give_the_true_ones(d, n, asked, seed):
    tensor, components, _ = make_overcomplete_tensor(d, n, random_state=seed)
    with pytest.warns(UserWarning, match=f"too many.*rank {n},"):
        assert_exact(Decomposition(asked, random_state=seed).fit(tensor), tensor, components)


def test_too_many_components_of_a_noisy_tensor_are_all_returned():
    tensor, components, _ = make_overcomplete_tensor(15, 5, noise=1e-3, random_state=0)
    with pytest.warns(NoSignalWarning, match="n_components=5"):
        model = Decomposition(8, random_state=0).fit(tensor)
    assert worst_cosine(components, model.components_[:5]) > 0.999
    assert model.n_components_ == 8


def test_too_few_components_beat_truncation():
    tensor, components, weights = make_overcomplete_tensor(12, 15, random_state=0)
    top = np.argsort(-weights)[:8]
    truncation = relative_error(cubes(components[top], weights[top]), tensor)
    assert Decomposition(8, random_state=0).fit(tensor).reconstruction_err_ < truncation


@pytest.mark.parametrize("rank", [15, "auto"])
def test_more_sources_than_sensors(rank):
    X, components, _ = make_skewed_mixture(100_000, 10, 15, random_state=0)
    model = Decomposition(rank, random_state=0).fit(X)
    assert model.n_components_ == 15
    assert worst_cosine(components, model.components_) > 0.98


def test_init_array_is_used_and_left_alone(refine):
    tensor, components, _ = make_overcomplete_tensor(10, 18, random_state=0)
    init = -3 * components
    model = Decomposition(init=init, refine=refine, max_iter=2).fit(tensor)
    assert_exact(model, tensor, components)
    assert_array_equal(init, -3 * components)


def test_init_array_is_in_the_coordinates_of_the_samples():
    X, components, _ = make_skewed_mixture(2000, 4, 3, random_state=0)
    model = Decomposition(init=components, refine=False).fit(X)
    assert worst_cosine(components, model.components_) > 1 - 1e-12


@pytest.mark.parametrize(
    ("init", "message"),
    [
        (np.ones((3, 3)), r"shape \(2, 3\)"),
        (np.ones(3), "shape"),
        (np.zeros((2, 3)), "zero"),
        (np.full((2, 3), np.nan), "NaN"),
        (None, "init"),
    ],
)
def test_bad_init_is_named(init, message):
    with pytest.raises(ValueError, match=message):
        Decomposition(2, init=init).fit(np.ones((3, 3, 3)))


@pytest.mark.parametrize("refine", [True, "agj"])
@pytest.mark.parametrize("max_iter", [1, 3])
def test_running_out_of_iterations_warns(refine, max_iter):
    tensor, _, _ = make_overcomplete_tensor(10, 15, random_state=0)
    with pytest.warns(ConvergenceWarning, match="max_iter="):
        model = Decomposition(15, refine=refine, max_iter=max_iter, random_state=0).fit(tensor)
    assert not model.converged_
    assert model.n_iter_ == max_iter


def test_rank_beyond_reach_warns():
    tensor, _, _ = make_overcomplete_tensor(22, 86, random_state=0)
    with pytest.warns(ConvergenceWarning, match="lower n_components|Lower n_components"):
        assert not Decomposition(86, max_iter=200, random_state=0).fit(tensor).converged_


def test_pruning_drops_half_of_a_split_factor_before_a_weak_one():
    factors = np.array([[1, 0.01, 0], [1, -0.01, 0], [0, 0, 0.45]])
    assert worst_cosine([[1, 0, 0], [0, 0, 1]], prune(positive(factors), 2).rows) > 0.9999


def test_merging_turns_three_coplanar_factors_into_two(rng):
    factors = np.array([[1, 0.2, 0, 0], [0.3, 1, 0, 0], [0.6, 0.6, 0, 0], [0, 0, 1, 1]])
    simpler = merge_dependent(positive(factors), rng).rows
    assert len(simpler) == 3
    assert_allclose(cubes(simpler), cubes(factors), atol=1e-12)


@pytest.mark.parametrize("pull", [0, 5])
def test_an_exact_start_with_dependent_components_gives_the_true_components(rng, pull):
    factors = rng.standard_normal((15, 12))
    factors[1] += pull * factors[0]
    # In a plane, any four directions can imitate two components with suitable weights.
    coplanar = rng.standard_normal((4, 2)) @ factors[:2]
    model = Decomposition(init=np.vstack([coplanar, factors[2:]]), random_state=0)
    with pytest.warns(UserWarning, match="too many"):
        model.fit(cubes(factors))
    assert_exact(model, cubes(factors), factors)


def test_merging_finds_three_close_coplanar_factors_among_many(rng):
    for factors in rng.standard_normal((20, 20, 12)):
        factors[:3] = np.array([[1, -0.2], [1, 0], [1, 0.2]]) @ np.linalg.qr(factors.T)[0].T[:2]
        simpler = merge_dependent(positive(factors), rng).rows
        assert len(simpler) == 19
        assert_allclose(cubes(simpler), cubes(factors), atol=1e-9)


@pytest.mark.parametrize("make_seed", [int, np.random.RandomState, np.random.default_rng])
def test_random_starts_do_not_replay_data_drawn_from_the_same_seed(make_seed):
    tensor, truth, _ = make_overcomplete_tensor(30, 5, random_state=make_seed(0))
    options = {"init": "random", "refine": False, "random_state": make_seed(0)}
    starts = Decomposition(5, **options).fit(tensor).components_
    assert np.abs(starts @ truth.T).max() < 0.8


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_gauss_newton_step_solves_the_explicit_system(rng, scale):
    factors, gradient = rng.standard_normal((2, 12, 10))
    steps = np.eye(120).reshape(120, 12, 10)
    jacobian = [symmetrize(3 * np.einsum("ri,rj,rk->ijk", s, factors, factors)) for s in steps]
    jacobian = np.reshape(jacobian, (120, -1)) * scale**2
    step = gauss_newton_step(positive(factors * scale), 0.0, gradient)
    image = jacobian @ (step.ravel() @ jacobian) / 3
    assert relative_error(image, gradient.ravel()) < 2e-3


#: Tensors on which a shortcut could stop at a blend, a spare or too few: d, rank, options.
SHORTCUT_TRAPS = {
    "weak third": (3, 3, {"order": 4, "entries": "uniform", "noise": 1e-3}),
    "unequal": (20, 8, {"weights": np.geomspace(1, 20, 8), "noise": 0.05}),
    "alike": (8, 7, {"entries": "uniform", "noise": 0.01}),
}


@pytest.mark.filterwarnings("ignore::sksos.exceptions.NoSignalWarning")  # of the weakest
@pytest.mark.parametrize("trap", SHORTCUT_TRAPS)
def test_shortcuts_end_where_a_descent_from_the_truth_does(trap):
    d, rank, options = SHORTCUT_TRAPS[trap]
    order = options.get("order", 3)
    for seed in range(6):
        tensor, truth, _ = make_overcomplete_tensor(d, rank, random_state=seed, **options)
        best, given, found = (
            Decomposition(count, order=order, init=init, random_state=seed).fit(tensor)
            for count, init in [(rank, truth), (rank, "auto"), ("auto", "auto")]
        )
        assert given.reconstruction_err_ <= 1.01 * best.reconstruction_err_
        # A component that the noise hides may be left out, but none may be added.
        assert found.n_components_ <= rank
        assert found.reconstruction_err_ <= 1.3 * best.reconstruction_err_


def test_jennrichs_start_leaves_no_spare_factor():
    tensor, _, _ = make_overcomplete_tensor(8, 7, condition=1e4, random_state=678)
    assert Decomposition(random_state=678).fit(tensor).n_components_ == 7
