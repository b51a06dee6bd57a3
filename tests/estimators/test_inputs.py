"""Every kind of array that people pass."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import cubes, distance, relative_error, worst_cosine
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from sksos import (
    OvercompleteICA,
    OvercompleteTensorDecomposition,
    PlantedSparseVector,
    SpikedTensorPCA,
)
from sksos.datasets import make_overcomplete_tensor, make_planted_sparse_vector


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


ARRAY_FORMS = {
    "int": lambda X: X.astype(np.int16),
    "float16": lambda X: X.astype(np.float16),
    "big-endian": lambda X: X.astype(">f8"),
    "object": lambda X: X.astype(object),
    "list": lambda X: X.tolist(),
    "fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(X, 2, axis=-1)[..., ::2],
    "read-only": read_only,
    "unmasked": np.ma.array,
}
TABLE_FORMS = ARRAY_FORMS | {
    "pandas": lambda X: pd.DataFrame(X).astype({0: "Int64", 1: "Float32", 2: "int16"}),
    "polars": pl.DataFrame,
    "csr": sparse.csr_array,
    "coo": sparse.coo_matrix,
}


def standardised(codes):
    """Columns of unit peak, in an order that does not depend on their scale."""
    codes = codes / np.abs(codes).max(axis=0)
    return codes[:, np.argsort(codes[0])]


@pytest.mark.parametrize("form", TABLE_FORMS)
def test_table_forms(estimator, table, form):
    X = np.round(table * 30)
    expected = clone(estimator).fit_transform(X)
    assert_allclose(estimator.fit_transform(TABLE_FORMS[form](X)), expected, atol=1e-4)


@pytest.mark.parametrize("form", ARRAY_FORMS)
@pytest.mark.parametrize("stacked", [False, True])
def test_tensor_forms(tensor_class, form, stacked):
    X = cubes(np.array([[1.0, 2, 0, 3], [2, -1, 1, 0]]))
    X = np.stack([X, 3 * X]) if stacked else X
    expected = tensor_class(2, random_state=0).fit_transform(X)
    assert_allclose(
        tensor_class(2, random_state=0).fit_transform(ARRAY_FORMS[form](X)), expected
    )


def test_booleans(estimator, rng):
    X = rng.random((300, 4)) < [0.05, 0.1, 0.5, 0.5]
    assert_allclose(estimator.fit_transform(X), clone(estimator).fit_transform(X * 1.0))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda X: np.c_[X, X[:, 0]],
        lambda X: np.c_[np.zeros(len(X)), X],
        lambda X: np.c_[X, np.full(len(X), 0.1)],
        lambda X: np.c_[X, X @ [0.3, -2, 1, 7]],
        lambda X: X * [1e-9, 1e-3, 1e3, 1e9],
        lambda X: np.c_[X, X @ [0.3, -2, 1, 7]] * [1e-9, 1e-3, 1e3, 1e9, 1],
        lambda X: X * 1e100,
        lambda X: X * 1e-100,
        lambda X: X + 1e6,
    ],
)
def test_redundant_and_badly_scaled_columns(estimator, table, spoil):
    if isinstance(estimator, PlantedSparseVector):
        estimator.set_params(fit_intercept=True)
    if is_ica := isinstance(estimator, OvercompleteICA):  # fewer would be reduced by PCA
        estimator.set_params(n_components="auto")
    expected = standardised(clone(estimator).fit_transform(table)[:, :2])
    found = standardised(estimator.fit_transform(spoil(table))[:, :2])
    assert_allclose(found, expected, atol=0.2 if is_ica else 1e-6)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_magnitudes_whose_squares_overflow(table, scale):
    expected = PlantedSparseVector().fit_transform(table)
    assert_allclose(PlantedSparseVector().fit_transform(table * scale), expected, atol=1e-8)
    with pytest.warns(UserWarning, match="weights_ lie outside"):
        codes = SpikedTensorPCA(random_state=0).fit_transform(table * scale)
    expected = SpikedTensorPCA(random_state=0).fit_transform(table)
    assert_allclose(codes / scale, expected, atol=1e-6)


@pytest.mark.parametrize("condition", [1e2, 1e5, 1e9])
def test_ill_conditioned_basis(condition, rng):
    X, (planted,) = make_planted_sparse_vector(1000, 10, random_state=0)
    mixing = np.geomspace(1, condition, 10)[:, None] * np.linalg.qr(rng.random((10, 10)))[0]
    vector = PlantedSparseVector().fit_transform(X @ mixing)[:, 0]
    assert distance(vector, planted) < 1e-14 * condition + 1e-10


@pytest.mark.parametrize(
    ("scale", "dtype"),
    [
        (1e100, float),
        (1e-100, float),
        (1e250, float),
        (1e-250, float),
        (1e30, "f"),
        (1e-30, "f"),
    ],
)
def test_scaled_tensors(tensor_class, scale, dtype):
    tensor, components, _ = make_overcomplete_tensor(8, 3, random_state=0)
    tensor = (tensor * scale).astype(dtype)
    model = tensor_class(3, random_state=0).fit(tensor)
    assert relative_error(model.to_tensor(), tensor) < (1e-10 if dtype is float else 1e-6)
    assert worst_cosine(components, model.components_) > 0.9999
    assert_allclose(model.score(tensor), 1)


def test_float32_stays_float32_and_accurate_under_a_large_mean(estimator, table):
    if isinstance(estimator, PlantedSparseVector):
        estimator.set_params(fit_intercept=True)
    X = np.c_[table, table[:, 0] - table[:, 1]] + 1000
    codes = estimator.fit_transform(X.astype(np.float32))
    assert codes.dtype == estimator.components_.dtype == np.float32
    assert_allclose(codes, clone(estimator).fit_transform(X), atol=0.005)


def test_exact_rank_of_a_float32_tensor():
    tensor = make_overcomplete_tensor(10, 12, random_state=0)[0].astype(np.float32)
    model = OvercompleteTensorDecomposition(random_state=0).fit(tensor)
    assert model.n_components_ == 12
    assert model.weights_.dtype == model.transform(tensor).dtype == np.float32


def spoiled(shape, value):
    X = np.random.default_rng(0).random(shape).astype(type(value))
    X.flat[X.size // 2 + 1] = value
    return X


BAD = {
    "NaN": lambda shape: spoiled(shape, np.nan),
    "infinity": lambda shape: spoiled(shape, -np.inf),
    "Complex": lambda shape: spoiled(shape, 1j),
    "strings": lambda shape: spoiled(shape, "a"),
    "masked": lambda shape: np.ma.masked_equal(spoiled(shape, 2.0), 2),
    "masked entries": lambda shape: list(np.ma.masked_equal(spoiled(shape, 2.0), 2)),
    "0 sample": lambda shape: np.empty((0, *shape[1:])),
    "dtype": lambda shape: np.zeros(shape, "datetime64[s]"),
}


@pytest.mark.parametrize("cause", BAD)
@pytest.mark.parametrize("method", ["fit", "transform", "score"])
def test_bad_values_are_named(estimator, table, cause, method):
    shapes = [(9, 4), (4, 4, 4), (2, 4, 4, 4)]
    estimator.fit(table)
    for shape in shapes[
        : 1 if isinstance(estimator, PlantedSparseVector | OvercompleteICA) else 3
    ]:
        with pytest.raises(ValueError, match=cause):
            getattr(estimator, method)(BAD[cause](shape))


def test_missing_values_in_a_nullable_column(estimator, table):
    frame = pd.DataFrame(table).astype("Float64")
    frame.iloc[3, 1] = pd.NA
    with pytest.raises(ValueError, match="NaN"):
        estimator.fit(frame)


@pytest.mark.parametrize(
    ("shape", "remedy"),
    [
        ((4, 5, 5), "Cross-validation.*stack"),
        ((9, 4, 20), r"epochs.*reshape\(-1, 4\)"),
        ((9, 4, 4), "symmetric matrices: use MatrixStackDecomposition"),
        ((4, 4, 9), "moveaxis.*MatrixStackDecomposition"),
        ((5, 20, 9), r"parafac.*reshape\(-1, 9\)"),
        ((2, 3, 3, 4), "Reshape your data"),
        ((2,) * 5, "order=4"),
    ],
)
def test_wrong_shapes_list_the_right_ones(tensor_class, shape, remedy):
    with pytest.raises(ValueError, match=rf"\(d, d, d\).*{remedy}"):
        tensor_class().fit(np.ones(shape))
    with pytest.raises(ValueError, match=r"\(n_samples, n_features\)"):
        PlantedSparseVector().fit(np.ones(shape))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("n_components", [0, 1.5, True, "all", None]),
        ("refine", ["yes", 1, None]),
        ("max_iter", [0, 2.0]),
        ("tol", [-1, np.nan, "small"]),
        ("random_state", ["seed", -1]),
        ("verbose", [-1, "yes"]),
        ("whiten", ["yes"]),
        ("fit_intercept", [None]),
        ("n_init", [0, "many"]),
        ("init", ["svd"]),
    ],
)
def test_bad_parameters_are_named(table, name, values):
    for cls in PlantedSparseVector, OvercompleteTensorDecomposition, SpikedTensorPCA:
        for value in values if name in cls().get_params() else []:
            model = cls(**{name: value})
            with pytest.raises(ValueError, match=f"'{name}' parameter"):
                model.fit(table)
            with pytest.raises(NotFittedError):
                model.transform(table)


def test_input_and_global_state_are_untouched(estimator, table, capsys):
    before, state = table.copy(), np.random.get_state()  # noqa: NPY002
    estimator.fit(table).score(table)
    make_overcomplete_tensor(random_state=0)
    assert_array_equal(table, before)
    np.testing.assert_equal(np.random.get_state(), state)  # noqa: NPY002
    assert capsys.readouterr() == ("", "")
