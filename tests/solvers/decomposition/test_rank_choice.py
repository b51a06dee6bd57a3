"""The choice of a rank, on paths that were recorded from searches or are written by hand."""

import numpy as np
import pytest

from sksos.solvers.decomposition.rank_choice import (
    Point,
    RankCriterion,
    choose_rank,
    peak_of_gains,
)
from sksos.tensors.packed import PackedTensor


def criterion(dim):
    return RankCriterion.of(PackedTensor.of(np.ones((dim,) * 3)), exact_error=1e-11)


#: The dimension; the rank, error and structure of each point; and the right choice.
RECORDED = {
    "four components in even noise": (
        14,
        [(3, 0.4256, 3.4), (4, 0.2653, 0.6), (5, 0.2522, 0.5)],
        (4, "noise"),
    ),
    "pure noise": (20, [(1, 0.985, 0.8), (2, 0.970, 0.8), (3, 0.955, 0.7)], (1, "noise")),
    "steps that are insignificant, and then exact": (
        8,
        [(1, 0.94, 0), (3, 0.80, 0), (5, 0.65, 0), (8, 0.30, 0), (10, 4e-15, 0)],
        (10, "exact"),
    ),
    "a common mean, whose first component dominates": (
        14,
        [
            (1, 0.1854, 8.2),
            (3, 0.1247, 6.8),
            (8, 0.0374, 2.4),
            (12, 0.0162, 2.2),
            (15, 0.0041, 3.6),
            (16, 0.00078, 0.7),
            (17, 0.00075, 0.6),
            (21, 0.00065, 0.7),
        ],
        (16, "noise"),
    ),
    "a sample coskewness, whose noise is correlated": (
        25,
        [
            (2, 0.0263, 17),
            (3, 0.0189, 8.9),
            (5, 0.0173, 7.9),
            (12, 0.0140, 5.4),
            (17, 0.0119, 3.7),
        ],
        (3, "elbow"),
    ),
    "the same, as far as the cancelling terms that fit that noise": (
        25,
        [
            (2, 0.0263, 17),
            (3, 0.0189, 8.9),
            (12, 0.0140, 5.4),
            (17, 0.0119, 3.7),
            (25, 0.0066, 1.2, True),
            (51, 0.0053, 0.6, True),
        ],
        (3, "elbow"),
    ),
    "many components, none of them found": (
        24,
        [(1, 0.981, 4), (5, 0.905, 4), (17, 0.690, 4), (48, 0.330, 4), (96, 0.045, 4)],
        (48, "limit"),
    ),
}


@pytest.mark.parametrize("name", RECORDED)
def test_recorded_paths(name):
    dim, points, expected = RECORDED[name]
    assert choose_rank([Point(*point) for point in points], criterion(dim)) == expected


def test_the_least_exact_rank_wins():
    path = [Point(2, 0.5), Point(4, 1e-12), Point(6, 1e-16)]
    assert choose_rank(path, criterion(10)) == (4, "exact")


def test_one_more_component_is_a_likelihood_ratio_test():
    """It must lower the squared error by τ² times the variance, with τ = 1.657 √d + 1."""
    dim, variance = 60, 0.25 / (60 * 61 * 62 // 6)
    critical = (1.657 * dim**0.5 + 1) ** 2 * variance
    for gain, rank in (0.97 * critical, 1), (1.03 * critical, 2):
        path = [Point(1, (0.25 + gain) ** 0.5), Point(2, 0.5)]
        assert choose_rank(path, criterion(dim)).rank == rank


def test_a_white_residual_is_not_noise_if_further_components_gain_nearly_as_much():
    def path(gains):
        errors, rule = [1.0], criterion(20)
        for rank, gain in enumerate(gains):
            penalty = rule.cost(Point(rank + 1, 1.0)) - rule.cost(Point(rank, 1.0))
            errors.append(errors[-1] * np.exp(-gain * penalty / 2))
        return [Point(rank, error) for rank, error in enumerate(errors)][1:]

    assert choose_rank(path([2.5] * 6 + [0.6] * 4), criterion(20)) == (6, "noise")
    assert choose_rank(path([1.2] * 6 + [0.9] * 4), criterion(20)) == (6, "limit")


def test_if_no_fit_is_significant_the_smallest_is_taken():
    """The second component gains enough over the first, but only since that gained nothing."""
    assert choose_rank([Point(1, 0.9999), Point(2, 0.973)], criterion(20)).rank == 1


@pytest.mark.parametrize(
    ("errors", "peak"),
    [
        ([0.8, 0.6, 0.3, 1e-2], None),  # each step gains more, as in an exact tensor
        ([0.8, 0.6, 0.05, 0.03], 34),  # the last step fits noise
        ([0.95, 0.92, 0.88, 0.87], None),  # no step is significant
    ],
)
def test_the_gains_have_peaked_only_after_a_significant_step(errors, peak):
    path = [Point(*point) for point in zip([17, 24, 34, 48], errors, strict=True)]
    found = peak_of_gains(path, criterion(30))
    assert (found and found.rank) == peak
