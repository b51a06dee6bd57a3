"""The automatic rank under uneven and correlated noise, and the tests of single components."""

import sys
import warnings

import numpy as np
import pytest
from helpers import (
    assert_exact,
    cubes,
    findings,
    mirrored,
    moment,
    powers,
    relative_error,
    repeats_an_index,
    symmetrize,
    triangles,
    worst_cosine,
)
from sklearn.exceptions import ConvergenceWarning

from sksos import OvercompleteTensorDecomposition as Decomposition
from sksos import SpikedTensorPCA
from sksos.arrays.vectors import unit_rows
from sksos.datasets import make_overcomplete_tensor
from sksos.diagnostics.kinds import Kind
from sksos.exceptions import NoSignalWarning
from sksos.refine.optimum import Optimum
from sksos.solvers.decomposition.cp_search import CPSearch
from sksos.solvers.decomposition.rank_search import Decision, search_rank
from sksos.solvers.decomposition.tensor_rank import fit_automatic_rank
from sksos.solvers.decomposition.weighted_path import path_for
from sksos.solvers.options import Progress, SolverOptions
from sksos.solvers.tensor_fit import weighted_factors
from sksos.tensors import slabs
from sksos.tensors.factors import Factors
from sksos.tensors.packed import PackedTensor

pytestmark = pytest.mark.regression

DIM, RANK = 14, 3


def topics(rng):
    return cubes(rng.dirichlet(np.full(DIM, 0.5), RANK))


def signal(rng, dim=DIM, rank=RANK):
    return cubes(unit_rows(rng.standard_normal((rank, dim))))


def noise_by_feature(rng, dim=DIM):
    return symmetrize(rng.standard_normal((dim,) * 3)) * cubes(rng.lognormal(0, 0.4, (1, dim)))


def heavy_tailed_noise(rng, dim=DIM):
    return mirrored(rng.standard_t(3, (dim,) * 3))


def even_noise(rng, dim=DIM):
    return symmetrize(rng.standard_normal((dim,) * 3))


NOISY = {
    "counts": lambda rng: rng.poisson(3e4 * topics(rng)).astype(float),
    "relative": lambda rng: topics(rng) * (1 + 0.01 * rng.standard_normal((DIM,) * 3)),
    "by feature": lambda rng: signal(rng) + 0.003 * noise_by_feature(rng),
    "heavy tails": lambda rng: signal(rng) + 0.003 * heavy_tailed_noise(rng),
}


def test_the_search_reports_every_rank_and_returns_what_the_test_chose():
    def extend(_, rank):
        return Optimum(Factors.along(np.ones((rank, 2))), 1 / (rank + 1), 0, True)

    def test(best, _, larger):
        return Decision(larger if larger.rank <= 3 else best, larger)

    shown, empty = [], extend(None, 0)
    progress = Progress(show=lambda stage, count, error: shown.append(count))
    assert search_rank(Decision(empty, empty), extend, test, 10, progress).rank == 3
    assert shown == [1, 2, 3, 5, 8, 10]


@pytest.mark.parametrize("kind", NOISY)
def test_the_rank_is_right_and_quiet_under_uneven_noise(kind, rng):
    assert Decomposition(random_state=0).fit(NOISY[kind](rng)).n_components_ == RANK


def test_even_noise_needs_few_more_iterations_than_with_the_rank_given(rng):
    ratios = []
    for _ in range(5):
        X = signal(rng) + 0.003 * even_noise(rng)
        found, given = (Decomposition(rank, random_state=0).fit(X) for rank in ("auto", RANK))
        assert found.n_components_ == RANK
        ratios.append(len(found.history_) / len(given.history_))
    assert np.median(ratios) < 8


@pytest.mark.parametrize("kind", ["dense", "sparse"])
def test_many_small_exact_components_are_not_taken_for_noise(kind):
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((17, 12))
    if kind == "sparse":
        rows *= rng.random(rows.shape).argsort(axis=1) < 6
    tensor = cubes(unit_rows(rows), np.r_[[1] * 3, [0.03] * 14])
    assert_exact(Decomposition(random_state=0).fit(tensor), tensor, rows)


def test_the_triangles_of_a_graph_stop_at_its_communities(rng, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)  # a bar would skip quick updates
    tensor, indicators = triangles(rng)
    model = Decomposition(random_state=0, verbose=1)
    assert findings(model, tensor) == {Kind.STRUCTURED_RESIDUAL, Kind.ZERO_DIAGONALS}
    assert (model.n_components_, model.stop_reason_) == (3, "elbow")
    assert worst_cosine(indicators, model.components_) > 0.9
    assert "choosing the rank" in capsys.readouterr().err


def test_components_with_a_common_mean_are_not_taken_for_a_scree(rng):
    tensor = powers(unit_rows(rng.random((16, 14))), 3)
    noise = rng.standard_normal(tensor.shape)
    model = Decomposition(random_state=0)
    assert model.fit(tensor + 0.01 * noise * tensor.mean()).n_components_ == 16


def test_a_sample_coskewness_usually_stops_near_its_sources_and_points_to_the_samples(rng):
    stopped = []
    for _ in range(10):
        X = rng.exponential(size=(500, 2)) @ rng.standard_normal((2, 16))
        model = Decomposition(random_state=0)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model.fit(moment(X + 0.7 * rng.standard_normal(X.shape)))
        pointed = any("pass the samples themselves" in str(each.message) for each in caught)
        stopped.append(pointed and model.n_components_ <= 6)
    assert sum(stopped) >= 5


def test_a_large_error_in_a_tiny_tensor_is_reported(rng):
    with pytest.warns(ConvergenceWarning, match="too few to tell"):
        model = Decomposition(random_state=0).fit(even_noise(rng, 3))
    assert model.reconstruction_err_ > 0.1


@pytest.mark.parametrize("noise", [even_noise, noise_by_feature, heavy_tailed_noise])
def test_noise_has_no_spike(noise, rng):
    assert findings(SpikedTensorPCA(n_init=16, random_state=0), noise(rng)) == {Kind.NO_SIGNAL}


def test_a_tensor_that_is_read_in_place_gets_the_same_test(rng, monkeypatch):
    monkeypatch.setattr(slabs, "MAX_PACKED_DIM", 10)
    noise = even_noise(rng, 40) * cubes(np.geomspace(0.5, 2, 40)[None])
    with pytest.warns(NoSignalWarning):
        SpikedTensorPCA(n_init=16, random_state=0).fit(noise)
    model = SpikedTensorPCA("auto", n_init=16, random_state=0)
    assert model.fit(noise + 300 * signal(rng, 40, 2)).n_components_ == 2


@pytest.mark.parametrize("refine", [True, False])
def test_tensor_pca_counts_its_spikes(refine, rng):
    X = 30 * signal(rng) + even_noise(rng)
    assert SpikedTensorPCA("auto", refine=refine, random_state=0).fit(X).n_components_ == RANK


def test_tensor_pca_counts_the_sources_of_samples(table):
    assert SpikedTensorPCA("auto", random_state=0).fit(table).n_components_ == 2


def test_spare_components_are_reported_with_their_number(tensor_class, rng):
    X = 30 * signal(rng) + even_noise(rng)
    with pytest.warns(NoSignalWarning, match=f"n_components={RANK}"):
        tensor_class(RANK + 1, random_state=0).fit(X)


def test_coplanar_components_under_faint_noise_are_reported(rng):
    rows = rng.standard_normal((5, 8))
    rows[2] = rows[0] + 0.7 * rows[1]
    tensor = cubes(unit_rows(rows)) + 1e-4 * even_noise(rng, 8)
    assert findings(Decomposition(5, random_state=0), tensor) == {Kind.SPARE_COMPONENTS}


@pytest.mark.parametrize(("dim", "rank", "condition"), [(8, 11, 1e3), (8, 7, 1e4)])
def test_small_components_of_a_badly_scaled_tensor_are_not_uneven_noise(dim, rank, condition):
    for seed in range(10):
        tensor = make_overcomplete_tensor(dim, rank, condition=condition, random_state=seed)[0]
        model = Decomposition(random_state=seed)
        # Some of these are called ill-conditioned. The table of rates says how many.
        assert findings(model, tensor) <= {Kind.LARGE_ANGULAR_ERROR, Kind.NOT_UNIQUE}
        assert model.n_components_ == rank


@pytest.mark.parametrize("seed", range(3))
def test_ten_components_of_sparse_counts_are_found_and_not_called_noise(seed):
    rng = np.random.default_rng(seed)
    rows = unit_rows(rng.gamma(0.5, 1, (10, 25)))
    mean = cubes(rows, rng.uniform(1, 2, 10))
    counts = rng.poisson(2 * mean / mean.mean())
    for rank in "auto", 10:
        model = Decomposition(rank, random_state=0).fit(counts)
        assert model.n_components_ == 10
        assert worst_cosine(rows, model.components_) > 0.9


def test_one_missing_entry_loses_no_block_of_an_exact_tensor():
    blocks = np.repeat(np.eye(3), 6, axis=1)
    tensor = cubes(blocks, [10.0, 5.0, 1.0])
    holed = tensor.copy()
    holed[0, 0, 0] = np.nan
    assert_exact(Decomposition(nan_policy="omit", random_state=0).fit(holed), tensor, blocks)


@pytest.mark.parametrize("dim", [8, 25])
@pytest.mark.parametrize("seed", range(4))
def test_terms_along_the_axes_are_not_taken_for_outliers(dim, seed):
    factors = unit_rows(np.random.default_rng(seed).normal(size=(4, dim)))
    rows = np.r_[factors, np.eye(dim)]
    tensor = cubes(rows, np.r_[np.linspace(2, 1, 4), np.full(dim, 0.3)])
    assert_exact(Decomposition(random_state=0).fit(tensor), tensor, rows)


@pytest.mark.parametrize("seed", range(8, 12))
def test_noise_in_features_of_unlike_scales_has_no_spikes(seed):
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal((25,) * 3) * cubes(10 ** rng.uniform(-0.4, 0.4, (1, 25)))
    model = SpikedTensorPCA("auto", random_state=seed)
    assert findings(model, noise) == {Kind.NO_SIGNAL}
    assert model.n_components_ == 1


@pytest.mark.parametrize(("rank", "refine"), [("auto", True), (RANK, True), (1, False)])
def test_tensor_pca_reports_zero_diagonals(rank, refine, rng):
    tensor = np.where(repeats_an_index((DIM,) * 3), 0, signal(rng))
    assert Kind.ZERO_DIAGONALS in findings(
        SpikedTensorPCA(rank, refine=refine, random_state=0), tensor
    )


@pytest.mark.parametrize("kind", ["table", "complete", "incomplete"])
def test_n_init_sets_the_starts_of_an_automatic_count(kind, table, rng, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    X = table if kind == "table" else 30 * signal(rng) + even_noise(rng)
    if kind == "incomplete":
        X[0, 0, 0] = np.nan
    SpikedTensorPCA("auto", n_init=77, nan_policy="omit", verbose=1, random_state=0).fit(X)
    assert "77 starts" in capsys.readouterr().err


@pytest.mark.parametrize("refine", [True, False])
def test_the_reason_and_the_path_are_exposed(tensor_class, refine, table, rng):
    exact, noisy = signal(rng), 30 * signal(rng) + even_noise(rng)
    for X, reason in (exact, "exact"), (noisy, "noise"), (table, "noise"):
        model = tensor_class("auto", refine=refine, random_state=0).fit(X)
        assert model.stop_reason_ == reason
        ranks, errors = model.rank_path_["rank"], model.rank_path_["error"]
        assert (np.diff(ranks) > 0).all()
        (error,) = errors[ranks == model.n_components_]
        assert error <= model.reconstruction_err_ + 1e-7
        assert (ranks[-1] > model.n_components_) == (reason == "noise")
    model.set_params(n_components=2).fit(table)
    assert (model.stop_reason_, model.rank_path_) == ("given", None)


@pytest.mark.parametrize("order", [3, 4])
def test_features_that_are_all_zero_change_no_automatic_rank(tensor_class, order, rng):
    rows = unit_rows(rng.standard_normal((3, 8)))
    tensor = powers(rows, order) + 0.003 * symmetrize(rng.standard_normal((8,) * order))
    model = tensor_class("auto", order=order, random_state=0).fit(np.pad(tensor, (2, 7)))
    assert (model.n_components_, model.stop_reason_) == (3, "noise")
    assert worst_cosine(np.pad(rows, [(0, 0), (2, 7)]), model.components_) > 0.999
    assert relative_error(model.to_tensor(), np.pad(tensor, (2, 7))) < 0.05


def test_a_steep_drop_at_the_largest_rank_of_a_tiny_tensor_is_quiet(rng):
    model = Decomposition(random_state=0).fit(signal(rng, 5, 6) + 1e-5 * even_noise(rng, 5))
    assert (model.n_components_, model.stop_reason_) == (6, "noise")


def test_the_moment_of_one_column_is_fitted_without_a_warning(tensor_class, rng):
    assert (
        findings(tensor_class("auto", random_state=0), rng.exponential(size=(5000, 1))) == set()
    )


def test_the_path_ends_one_past_a_rank_that_stands_far_above_heavy_tailed_noise(rng):
    ends = []
    for _ in range(20):
        tensor = cubes(unit_rows(rng.standard_normal((4, 24))), rng.uniform(1, 2, 4))
        noise = symmetrize(rng.standard_t(3, tensor.shape))
        model = Decomposition(random_state=0).fit(tensor + 0.1 * tensor.std() * noise)
        ends.append((model.n_components_, max(model.rank_path_["rank"])))
    assert ends.count((4, 5)) >= 15


def test_the_balanced_search_does_not_go_on_to_fit_amplified_noise(rng):
    outcomes = []
    for _ in range(10):
        tensor = cubes(unit_rows(rng.standard_normal((35, 30))), np.geomspace(1, 20, 35))
        noise = symmetrize(rng.standard_normal(tensor.shape))
        tensor += 0.02 * np.linalg.norm(tensor) / np.linalg.norm(noise) * noise
        with warnings.catch_warnings(action="ignore"):
            model = Decomposition(random_state=0).fit(tensor)
        outcomes.append(model.n_components_ == 35 and max(model.rank_path_["rank"]) <= 70)
    assert sum(outcomes) >= 8


def test_three_components_in_a_plane_do_not_stay_in_place_of_two(rng):
    # x³ + y³ is also a sum of cubes along any three directions whose slopes multiply to 1.
    in_plane = unit_rows(np.array([[1, -2], [1, -0.5], [1, 1]]))
    for _ in range(5):
        rows = np.linalg.qr(rng.standard_normal((30, 6)))[0].T
        entries = cubes(rows) + 1e-4 * symmetrize(rng.standard_normal((30,) * 3))
        tensor = PackedTensor.of(entries / np.linalg.norm(entries))
        start = weighted_factors(tensor, np.vstack([in_plane @ rows[:2], rows[2:]]))
        search = CPSearch(tensor, "auto", SolverOptions(500, 1e-8, rng))
        assert fit_automatic_rank(search, start).rank == 6


def test_an_exact_tensor_with_most_entries_missing_keeps_all_its_components():
    for seed in range(6):
        tensor = make_overcomplete_tensor(30, 10, random_state=seed)[0]
        draws = np.random.default_rng(seed).random(tensor.shape)
        tensor[mirrored(draws) < 0.85] = np.nan
        model = Decomposition(nan_policy="omit", random_state=seed).fit(tensor)
        assert model.n_components_ == 10


@pytest.mark.parametrize("rank", [5, 17, 19])
def test_a_path_starts_at_the_widest_gap_wherever_that_is(rank, rng):
    tensor = cubes(unit_rows(rng.standard_normal((rank, 20))), np.geomspace(1, 20, rank))
    tensor = PackedTensor.of(tensor + 1e-5 * even_noise(rng, 20))
    search = CPSearch(tensor, "auto", SolverOptions(500, 1e-8, rng))
    assert len(search.proposer.gap_start()) == rank


def test_a_residual_is_not_confirmed_as_noise_if_a_higher_rank_replaces_the_fit(rng):
    """The fourth component is about at the limit of detection."""
    outcomes = set()
    for _ in range(30):
        rows = np.linalg.qr(rng.standard_normal((30, 4)))[0].T
        entries = cubes(rows, np.array([1, 1, 1, 0.008])) + 1e-3 * even_noise(rng, 30)
        tensor = PackedTensor.of(entries / np.linalg.norm(entries))
        path = path_for(CPSearch(tensor, "auto", SolverOptions(500, 1e-8, rng)))
        path.add(path.search.settle(weighted_factors(tensor, rows[:3])))
        if path.leaves_even_noise():
            outcomes.add((path.confirm_even_noise(), path.choice.rank))
    assert outcomes == {(True, 3), (False, 4)}


def test_the_noise_model_does_not_hide_the_axes_of_a_large_exact_factor_model(rng):
    reasons = []
    for _ in range(30):
        factor = cubes(rng.normal(0.3, 0.5, (1, 25)))
        tensor = factor + cubes(np.eye(25), rng.uniform(0.3, 1, 25))
        with warnings.catch_warnings(action="ignore"):
            reasons.append(Decomposition(random_state=0).fit(tensor).stop_reason_)
    assert reasons.count("exact") >= 29


def test_spare_components_in_the_start_do_not_collapse_the_rank_of_a_table(rng):
    """Runs of nearly equal rows make FastICA's Gaussian directions look significant."""
    ranks = []
    for _ in range(20):
        sources = np.c_[rng.laplace(size=(1000, 4)), rng.standard_normal((1000, 2))]
        X = (sources @ rng.standard_normal((6, 6))).repeat(40, axis=0)
        X += 0.01 * rng.standard_normal(X.shape)
        with warnings.catch_warnings(action="ignore"):
            ranks.append(Decomposition(order=4, random_state=0).fit(X).n_components_)
    assert min(ranks) > 1
    assert np.median(ranks) == 4


def test_a_fit_that_only_the_last_polish_makes_exact_is_called_exact(rng):
    """With an entry missing there is no balancing, so descents stall on such components."""
    reasons = []
    for _ in range(12):
        rotation = np.linalg.qr(rng.standard_normal((10, 10)))[0]
        components = rng.standard_normal((8, 10)) * np.geomspace(1, 100, 10) @ rotation
        tensor = cubes(unit_rows(components), np.geomspace(1, 20, 8))
        tensor[0, 0, 0] = np.nan
        with warnings.catch_warnings(action="ignore"):
            model = Decomposition(nan_policy="omit", random_state=0).fit(tensor)
        if model.reconstruction_err_ < 1e-12:
            reasons.append(model.stop_reason_)
    assert set(reasons) == {"exact"}
