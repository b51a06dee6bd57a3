"""Estimators pickled by earlier releases still open. Run this file to store today's."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from threadpoolctl import threadpool_info

import sksos
from sksos.datasets import (
    make_overcomplete_tensor,
    make_planted_sparse_vector,
    make_skewed_mixture,
)
from sksos.estimators.stored import FORMAT

STORED = Path(__file__).parent / "stored"


def results(model, X):
    """Return everything public that a fitted model holds or computes."""
    names = [name for name in vars(model) if not name.startswith("_")]
    found = {name: getattr(model, name) for name in names}
    found |= {
        f"{name} on the path": v for name, v in (found.pop("rank_path_", 0) or {}).items()
    }
    found["transform"] = model.transform(X)
    if hasattr(model, "score"):
        found["score"] = model.score(X)
    if hasattr(model, "explain"):
        report = model.explain(X)
        found |= {"blamed": report["column"], "expected": report["expected"]}
    if hasattr(model, "to_tensor"):
        found["to_tensor"] = model.to_tensor()
    if hasattr(model, "weights_") or hasattr(model, "mixing_"):
        found["inverse_transform"] = model.inverse_transform(found["transform"])
    if np.isfinite(getattr(model, "offset_", np.nan)):
        found |= {"predict": model.predict(X), "decision": model.decision_function(X)}
    if getattr(model, "outlier_score", "") == "combined" and model.objective == "peaks":
        found["feature_contributions"] = model.feature_contributions(X)
    return found


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.filterwarnings("ignore:Rows .* dominate")
@pytest.mark.parametrize(
    ("release", "n_classes"),
    [("0.1.0", 3), ("0.2.0", 3), ("0.3.0", 5), ("0.4.0", 5), ("0.5.0", 5), ("0.6.0", 7)],
)
def test_stored_estimators_give_their_recorded_results(release, n_classes):
    records = pickle.loads((STORED / f"{release}.pickle").read_bytes())
    assert len({type(model) for model, _, _ in records}) == n_classes
    for model, X, recorded in records:
        found = results(model, X)
        for name, value in recorded.items():
            if np.asarray(value).dtype.kind == "f":
                # The topics' shares and an ICA's score are computed in float32, whose last
                # digits vary by processor. The next test takes that variation out of the score.
                rtol = 1e-3 if isinstance(model, sksos.SpectralTopicModel) else 1e-7
                if isinstance(model, sksos.OvercompleteICA) and name == "score":
                    rtol = 1e-5
                assert_allclose(found[name], value, rtol=rtol, atol=1e-10, err_msg=name)
            else:
                assert_array_equal(found[name], value, err_msg=name)
        refitted = clone(model).fit(X)
        assert getattr(refitted, "n_components_", 0) == getattr(model, "n_components_", 0)
        assert set(vars(refitted)) - {"mixing_"} <= set(vars(model))


ICA_SCORES = """
import pickle, sys, sksos
for model, X, recorded in pickle.load(sys.stdin.buffer):
    if isinstance(model, sksos.OvercompleteICA):
        print(model.score(X), recorded["score"])
"""


@pytest.mark.parametrize("release", ["0.3.0", "0.4.0", "0.5.0"])
def test_an_icas_score_is_as_recorded_under_the_blas_kernels_that_recorded_it(release):
    kernels = {library.get("architecture") for library in threadpool_info()}
    if not kernels & {"Haswell", "Zen", "SkylakeX", "Cooperlake", "SapphireRapids"}:
        pytest.skip("needs OpenBLAS on a processor with AVX2")
    output = subprocess.check_output(
        [sys.executable, "-W", "ignore", "-c", ICA_SCORES],
        input=(STORED / f"{release}.pickle").read_bytes(),
        env=os.environ | {"OPENBLAS_CORETYPE": "Haswell"},
    )
    found, recorded = np.loadtxt(output.splitlines(), ndmin=2).T
    assert len(found) >= 2
    assert_allclose(found, recorded, rtol=1e-7, atol=1e-10)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_what_the_first_format_lacks_is_named():
    records = pickle.loads((STORED / "0.1.0.pickle").read_bytes())
    (sparse, X, _), (spiked, _, _) = records[:2]
    assert sparse.score_samples(X).shape == (len(X),)
    with pytest.raises(ValueError, match="Fit again"):
        sparse.inverse_transform(sparse.transform(X))
    with pytest.raises(ValueError, match="Fit it to samples"):
        spiked.set_params(transform_algorithm="wiener").transform(X)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_an_earlier_model_knows_only_whether_its_rank_was_given():
    records = pickle.loads((STORED / "0.5.0.pickle").read_bytes())
    models = [model for model, _, _ in records if hasattr(model, "to_tensor")]
    found = {(m.n_components == "auto", m.stop_reason_, m.rank_path_) for m in models}
    assert found == {(True, None, None), (False, "given", None)}


def test_a_later_format_asks_for_an_upgrade():
    stored = pickle.dumps(sksos.SpikedTensorPCA()).replace(b"0.6.0", b"9.9.9")
    with pytest.raises(ValueError, match="Upgrade sksos"):
        pickle.loads(stored)


if __name__ == "__main__":
    samples = make_skewed_mixture(300, 3, 2, random_state=0)[0] + 1
    tensor = make_overcomplete_tensor(4, 3, random_state=0)[0]
    holed, gappy = tensor.copy(), samples.copy()
    holed[0, 0, 0] = gappy[5, 1] = np.nan
    mixed = make_skewed_mixture(1500, 2, 3, activity=0.1, noise=0.01, random_state=0)[0]
    stack = np.array([np.cov(rows.T) for rows in np.split(samples, 10)])
    sparse = make_planted_sparse_vector(300, 5, n_vectors=2, noise=0.05, random_state=0)[0]
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((2, 7))
    hollow = np.einsum("ij,jk,jl->ikl", rng.random((8, 2)), rows, rows)
    hollow[:, *np.diag_indices(7)] = np.nan
    shop = rng.integers(3, size=200)
    orders = np.c_[shop, rng.uniform(5, 20, 200) + 30 * shop, rng.uniform(2, 9, 200)].round(2)
    orders = np.c_[orders, orders[:, 1:].sum(axis=1)]
    orders[7, 3], orders[9, 2] = 10 * orders[7, 3], np.nan
    counts = rng.multinomial(20, rng.dirichlet(np.full(12, 0.2), 3)[rng.integers(3, size=100)])
    fits = [
        (sksos.CellwiseOutlierDetector(categorical_features=[0], random_state=0), orders),
        (sksos.SpectralTopicModel(3, random_state=0), counts),
        (sksos.PlantedSparseVector(2), sparse),
        (sksos.PlantedSparseVector(n_pca_components=2, contamination=0.1), samples),
        (sksos.SpikedTensorPCA(2, n_pca_components="n_components", random_state=0), samples),
        (sksos.OvercompleteICA(None, whiten="arbitrary-variance", random_state=0), samples),
        (sksos.OvercompleteICA(2, method="covariances", random_state=0), samples),
        (sksos.MatrixStackDecomposition(2, nan_policy="omit", random_state=0), hollow),
        (sksos.OvercompleteICA(nan_policy="omit", random_state=0), gappy),
        (sksos.OvercompleteICA(3, transform_algorithm="sparse", random_state=0), mixed),
        (sksos.MatrixStackDecomposition(3, random_state=0), stack),
        (sksos.MatrixStackDecomposition(2, transform_into="log_power", random_state=0), stack),
        (sksos.OvercompleteTensorDecomposition(3, nan_policy="omit", random_state=0), holed),
        (sksos.PlantedSparseVector(2, fit_intercept=True), samples),
        (sksos.PlantedSparseVector("auto", outlier_score="sparse"), sparse),
        (sksos.PlantedSparseVector(fit_intercept=True, nan_policy="omit"), gappy),
        (sksos.SpikedTensorPCA("auto", random_state=0), tensor),
        (sksos.SpikedTensorPCA(random_state=0), samples),
        (sksos.OvercompleteTensorDecomposition(2, random_state=0), samples),
        (sksos.OvercompleteTensorDecomposition(random_state=0), tensor),
        (sksos.PlantedSparseVector(objective="zeros"), samples),
        *(
            (
                sksos.SpikedTensorPCA(2, order=4, transform_algorithm=name, random_state=0),
                samples,
            )
            for name in ("wiener", "sparse", "nonnegative")
        ),
    ]
    with (STORED / f"{FORMAT}.pickle").open("xb") as file:
        pickle.dump([(model.fit(X), X, results(model, X)) for model, X in fits], file)
