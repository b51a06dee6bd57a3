import numpy as np
import pytest
from helpers import symmetrize
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import kstest

from sksos import OvercompleteTensorDecomposition, PlantedSparseVector, SpikedTensorPCA
from sksos.datasets import make_planted_sparse_vector, make_skewed_mixture, make_spiked_tensor
from sksos.detection import significance

COLOUR = np.array([[5, 0, 0, 5], [1, 1, 0, 1], [0, 0, 0.1, 0]])  # of rank 3


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize(
    ("cls", "X"),
    [
        (PlantedSparseVector, make_planted_sparse_vector(500, 10, random_state=0)[0]),
        (SpikedTensorPCA, make_spiked_tensor(12, strength=14, random_state=0)[0]),
        (SpikedTensorPCA, make_skewed_mixture(500, 5, 1, noise=0.3, random_state=0)[0]),
    ],
)
def test_planted_signal_is_significant(cls, X, refine):
    model = cls(refine=refine)
    result = significance(model, X, n_resamples=49, random_state=0)
    assert result.pvalue == 0.02
    assert result.null_distribution.shape == (49,)
    assert result.statistic > result.null_distribution.max()
    assert not hasattr(model, "components_")


@pytest.mark.parametrize(
    ("model", "draw"),
    [
        (PlantedSparseVector(), lambda r: r.standard_normal((80, 3)) @ COLOUR),
        (PlantedSparseVector(refine=False), lambda r: 1e9 * r.standard_normal((80, 4))),
        (SpikedTensorPCA(refine=False), lambda r: 7 * symmetrize(r.standard_normal((5, 5, 5)))),
        (SpikedTensorPCA(refine=False), lambda r: r.standard_normal((3, 5, 5, 5))),
        (SpikedTensorPCA(refine=False), lambda r: r.standard_normal((80, 3)) @ COLOUR + 4),
        (
            SpikedTensorPCA(refine=False, whiten=False),
            lambda r: r.standard_normal((80, 3)) @ COLOUR,
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*sampling noise")
def test_null_is_the_distribution_on_noise(model, draw, rng):
    null = significance(model, draw(rng), n_resamples=200, random_state=0).null_distribution
    observed = [significance(model, draw(rng), n_resamples=1).statistic for _ in range(100)]
    assert kstest(observed, null).pvalue > 0.001


def test_result_depends_on_the_seed_alone():
    tensor, _ = make_spiked_tensor(6, random_state=0)
    first, second = (
        significance(
            SpikedTensorPCA(), tensor * scale, n_resamples=5, n_jobs=jobs, random_state=1
        )
        for scale, jobs in [(1, None), (1e50, 2)]
    )
    assert_allclose(first.null_distribution, second.null_distribution)
    assert_allclose(first.statistic, second.statistic)
    assert_array_equal(first.pvalue, second.pvalue)


def test_bad_requests_are_named(table):
    with pytest.raises(TypeError, match="PlantedSparseVector or a SpikedTensorPCA"):
        significance(OvercompleteTensorDecomposition(), table)
    with pytest.raises(ValueError, match="n_resamples"):
        significance(SpikedTensorPCA(), table, n_resamples=0)
