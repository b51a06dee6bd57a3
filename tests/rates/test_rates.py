"""What holds only usually, and how often. Run with ``pytest -m rates``, which prints the rates.

A claim is today's rate, poor or not, less a margin for its sampling error. When the code
improves, raise it. No bound is below 5%, since a tighter one takes many more draws.
"""

from dataclasses import replace

import cell_scenarios as cells
import outlier_scenarios as outliers
import pytest
import table_scenarios as tables
import tensor_scenarios as tensors
import topic_scenarios as topics
from judge import Claim, outcomes, rejected
from outlier_scenarios import detector
from sklearn.exceptions import ConvergenceWarning
from table_scenarios import repeated
from tensor_scenarios import by_feature, even, heavy_tailed, noisy

from sksos import OvercompleteICA, PlantedSparseVector, SpikedTensorPCA
from sksos import OvercompleteTensorDecomposition as Decomposition
from sksos.exceptions import (
    IllConditionedWarning,
    InputWarning,
    NoSignalWarning,
    OmittedRowsWarning,
)

pytestmark = pytest.mark.rates

SPECTRAL = PlantedSparseVector(refine=False)

# The scenario; the least share of draws that is right; the largest that is silently wrong, and
# that is right but warns; and the warning that belongs to a right answer.
CLAIMS = {
    "rank: even noise": Claim(tensors.rank_of(noisy(even, 0.5)), 0.9, 0.1, 0.05),
    "rank: noise by feature": Claim(tensors.rank_of(noisy(by_feature, 0.05)), 0.85, 0.1, 0.05),
    "rank: heavy tails": Claim(tensors.rank_of(noisy(heavy_tailed, 0.05)), 0.95, 0.05, 0.05),
    "rank: relative noise": Claim(tensors.rank_of(tensors.relative_noise), 0.9, 0.05, 0.05),
    "rank: large counts": Claim(tensors.rank_of(tensors.counts(1000)), 0.9, 0.05, 0.05),
    "rank: small counts": Claim(
        tensors.rank_of(tensors.counts(8), (22, 26), (6, 10)), 0.85, 0.15, 0.05
    ),
    "rank: overcomplete": Claim(
        tensors.rank_of(noisy(even, 0.1), (10, 13), (1, 6), True), 0.95, 0.05, 0.05
    ),
    "rank: no diagonals": Claim(
        tensors.rank_of(tensors.without_diagonals, (13, 15), (1, 2), True), 0.95, 0.05, 0.05
    ),
    "rank: exact, badly scaled": Claim(
        tensors.rank_of(tensors.badly_scaled, (10, 13), (1, 6), True), 0.95, 0.05, 0.05
    ),
    "rank: exact, ill-conditioned": Claim(
        tensors.rank_of(tensors.ill_conditioned, (8, 10), (1, 3), True), 0.95, 0.05, 0.1
    ),
    "rank: exact, scaled and rotated": Claim(
        tensors.rank_of(tensors.scaled_and_rotated, (8, 8), (2, 3), True), 0.95, 0.05, 0.05
    ),
    "rank: exact factor model": Claim(
        tensors.rank_of(tensors.factors_and_axes, (8, 11), (2, 3), True), 0.95, 0.05, 0.05
    ),
    "rank: alike components": Claim(tensors.alike_components, 0.85, 0.15, 0.1),
    "rank: few observed entries": Claim(tensors.few_entries, 0, 0.2, 0.1),
    "rank: hypergraph": Claim(tensors.communities, 0.9, 0.05, 0.05),
    "rank: triangles": Claim(tensors.graph_communities, 0.9, 0.1, 0.05, ConvergenceWarning),
    "rank: sample coskewness": Claim(
        tensors.sample_coskewness, 0.9, 0.05, 0.05, ConvergenceWarning
    ),
    "rank: tiny tensor": Claim(tensors.tiny_tensor, 0.95, 0.05, 0.05, IllConditionedWarning),
    "count: spikes": Claim(
        tensors.rank_of(noisy(even, 0.5), cls=SpikedTensorPCA), 0.9, 0.1, 0.05
    ),
    "count: short windows": Claim(tensors.short_windows, 0.85, 0.15, 0.1),
    "count: sparse vectors": Claim(tables.count_of_vectors, 0.95, 0.05, 0.05),
    "count: skewed sources": Claim(
        tables.count_of_skewed_sources(Decomposition), 0.95, 0.05, 0.05
    ),
    "count: symmetric sources": Claim(tables.count_of_symmetric_sources, 0.95, 0.05, 0.05),
    "count: independent sources": Claim(tables.count_of_independent_sources, 0.95, 0.05, 0.05),
    "count: more sources than sensors": Claim(
        tables.more_sources_than_sensors, 0.95, 0.05, 0.05
    ),
    "decomposition: (10, 15)": Claim(tensors.decomposition(10, 15), 0.95, 0.05, 0.05),
    "decomposition: (20, 54)": Claim(tensors.decomposition(20, 54), 0.95, 0.05, 0.05),
    "decomposition: noisy": Claim(tensors.decomposition(12, 18, 0.02, 0.98), 0.85, 0.15, 0.05),
    "decomposition: order 4": Claim(tensors.decomposition(8, 20, order=4), 0.95, 0.05, 0.05),
    "decomposition: coplanar": Claim(tensors.coplanar, 0, 0.05, 0.1),
    "spike: weak": Claim(tensors.spike(40, 0.6), 0.9, 0.05, 0.2),
    "spike: unrefined": Claim(tensors.spike(40, 1, refine=False), 0.95, 0.05, 0.05),
    "spike: a few rows": Claim(tables.few_clear_rows(SpikedTensorPCA()), 0.95, 0.05, 0.05),
    "vector: 10% in 80 columns": Claim(tables.sparse_vector(1000, 80, 0.1), 0.95, 0.05, 0.05),
    "vector: 70%": Claim(tables.sparse_vector(1500, 12, 0.7), 0.95, 0.05, 0.05),
    "vector: 50% of signs": Claim(
        tables.sparse_vector(1500, 12, 0.5, "sign"), 0.95, 0.05, 0.05
    ),
    "vector: 2%, unrefined": Claim(
        tables.sparse_vector(2000, 20, 0.02, error=0.15, refine=False), 0.95, 0.05, 0.05
    ),
    "vector: a few rows": Claim(tables.few_clear_rows(detector()), 0.95, 0.05, 0.05),
    "sources: 120 rows": Claim(tables.short_mixture, 0.95, 0.05, 0.05),
    "alarms: Gaussian": Claim(
        outliers.false_alarms(["Gaussian"], 0.002, (300, 1000, 3000)), 0.95, 0.05, 0.05
    ),
    "alarms: Gaussian, few rows": Claim(
        outliers.false_alarms(["Gaussian"], 0.01, (50, 100, 200)), 0.95, 0.05, 0.05
    ),
    "alarms: other columns": Claim(
        outliers.false_alarms(list(outliers.ORDINARY_COLUMNS), 0.02), 0.85, 0.15, 0.05
    ),
    "outliers: far rows": Claim(outliers.outliers_beside_ordinary_columns, 0.95, 0.05, 0.05),
    "alarms: slow sensors": Claim(outliers.slow_sensors, 0.65, 0.05, 0.2),
    "alarms: second group": Claim(outliers.second_group, 0.95, 0.05, 0.05),
    "outliers: 7 deviations": Claim(outliers.one_far_cell((100, 500), 7), 0.9, 0.1, 0.05),
    "outliers: 6 deviations": Claim(outliers.one_far_cell((1000, 5000), 6), 0.95, 0.05, 0.05),
    "outliers: tight relation": Claim(outliers.tight_relation, 0.95, 0.05, 0.05),
    "outliers: exact relation": Claim(outliers.exact_relation, 0.95, 0.05, 0.05),
    "outliers: tight cluster": Claim(outliers.tight_cluster, 0.95, 0.05, 0.05),
    "outliers: small clusters": Claim(outliers.small_clusters, 0.2, 0.1, 0.05),
    "cells: identities": Claim(cells.identities(0.02), 0.95, 0.05, 0.05),
    "cells: identities, a quarter broken": Claim(cells.identities(0.25), 0.95, 0.05, 0.05),
    "cells: identities, a fifth missing": Claim(cells.identities(0.02, 0.2), 0.95, 0.05, 0.05),
    "cells: no identity": Claim(cells.no_identity, 0.95, 0.05, 0.05),
    "cells: false alarms": Claim(cells.false_alarms, 0.95, 0.05, 0.05),
    "cells: typos": Claim(cells.typos, 0.95, 0.05, 0.05),
    "cells: wrong categories": Claim(cells.wrong_categories, 0.8, 0.2, 0.05),
    "topics: recovered": Claim(topics.recovered(), 0.95, 0.05, 0.05),
    "topics: overcomplete": Claim(
        topics.recovered(n_topics=16, n_pca_components=11), 0.7, 0.3, 0.05
    ),
    "topics: counted": Claim(topics.counted, 0.95, 0.05, 0.05),
    "noise: even, spikes": Claim(tensors.only_noise(even), 0.95, 0.05, 0.05, NoSignalWarning),
    "noise: by feature, spikes": Claim(
        tensors.only_noise(by_feature), 0.9, 0.1, 0.05, NoSignalWarning
    ),
    "noise: heavy tails, spikes": Claim(
        tensors.only_noise(heavy_tailed), 0.95, 0.05, 0.05, NoSignalWarning
    ),
    "noise: incomplete, spikes": Claim(
        tensors.only_noise(even, missing=0.3), 0.95, 0.05, 0.05, NoSignalWarning
    ),
    "noise: even, decomposition": Claim(
        tensors.only_noise(even, Decomposition), 0.95, 0.05, 0.05, NoSignalWarning
    ),
    "noise: spare spike": Claim(tensors.spare_spike, 0.95, 0.05, 0.05, NoSignalWarning),
    "noise: table, vector": Claim(
        tables.only_noise(detector()), 0.95, 0.05, 0.05, NoSignalWarning
    ),
    "noise: table, plane": Claim(
        tables.only_noise(detector(objective="zeros")), 0.95, 0.05, 0.05, NoSignalWarning
    ),
    "noise: table, spike": Claim(
        tables.only_noise(SpikedTensorPCA()), 0.95, 0.05, 0.05, NoSignalWarning
    ),
    "noise: table, decomposition": Claim(
        tables.only_noise(Decomposition()), 0.95, 0.05, 0.05, NoSignalWarning
    ),
    "noise: table, order 4": Claim(
        tables.only_noise(Decomposition(order=4)), 0.95, 0.05, 0.05, NoSignalWarning
    ),
    "noise: table, ICA": Claim(
        tables.only_noise(OvercompleteICA()), 0.95, 0.05, 0.05, NoSignalWarning
    ),
    "noise: repeated rows, vector": Claim(
        tables.only_noise(detector(), repeated), 0.95, 0.05, 0.05, NoSignalWarning
    ),
    "noise: repeated rows, spike": Claim(
        tables.only_noise(SpikedTensorPCA(), repeated), 0.95, 0.05, 0.05, NoSignalWarning
    ),
    "noise: repeated rows, ICA": Claim(
        tables.only_noise(OvercompleteICA(1), repeated), 0.95, 0.05, 0.05, NoSignalWarning
    ),
    "warning: faint component": Claim(
        tensors.faint_component, 0.9, 0.1, 0.05, ConvergenceWarning
    ),
    "warning: not unique": Claim(tensors.not_unique, 0.95, 0.05, 0.05, IllConditionedWarning),
    "warning: fourth moment": Claim(tensors.fourth_moment, 0.95, 0.05, 0.05, InputWarning),
    "warning: fill rows": Claim(tables.fill_rows, 0.95, 0.05, 0.05, OmittedRowsWarning),
    "p-value: autocorrelated": Claim(
        tables.p_value(SPECTRAL, tables.autocorrelated), 0.9, 0.1, 0.05
    ),
    "p-value: repeated": Claim(tables.p_value(SPECTRAL, repeated), 0.85, 0.15, 0.05),
    "p-value: random walks": Claim(
        tables.p_value(SpikedTensorPCA(), tables.random_walks), 0.8, 0.2, 0.05
    ),
    "p-value: near copies": Claim(
        tables.p_value(SpikedTensorPCA(), tables.near_copies), 0.85, 0.15, 0.05
    ),
}


@pytest.mark.parametrize("name", CLAIMS)
def test_rate(name, rng, request, record_property):
    claim = CLAIMS[name]
    counts = outcomes(claim, rng, request.config.getoption("--draws") or claim.draws)
    record_property("rates", (name, counts.draws, *counts))
    assert not rejected(claim, counts), counts


@pytest.mark.parametrize(
    ("name", "unrefined"),
    [
        ("decomposition: (10, 15)", tensors.decomposition(10, 15, refine=False)),
        ("spike: weak", tensors.spike(40, 0.6, refine=False)),
        ("vector: 70%", tables.sparse_vector(1500, 12, 0.7, refine=False)),
    ],
    ids=["decomposition", "spike", "vector"],
)
def test_a_claim_falls_without_the_refinement(name, unrefined, rng):
    claim = replace(CLAIMS[name], scenario=unrefined)
    assert "wrong" in rejected(claim, outcomes(claim, rng, claim.draws))


@pytest.mark.parametrize(
    ("name", "function", "stand_in"),
    [
        (
            "noise: table, vector",
            "sksos.solvers.sparse_vector.deflation.are_significant",
            lambda vectors, *_: [True] * len(vectors),
        ),
        (
            "noise: spare spike",
            "sksos.diagnostics.tensor_checks.significant_rank",
            lambda _, fit: fit.rank,
        ),
    ],
    ids=["table", "tensor"],
)
def test_a_claim_falls_without_the_test_for_noise(name, function, stand_in, rng, monkeypatch):
    monkeypatch.setattr(function, stand_in)
    claim = CLAIMS[name]
    assert "silent" in rejected(claim, outcomes(claim, rng, claim.draws))
