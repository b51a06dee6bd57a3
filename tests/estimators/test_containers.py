"""Containers that wrap an array, and arrays that lie the wrong way."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import pyttb
import scipy.sparse
import sparse
import xarray as xr
from helpers import cubes, moment, peak_of, worst_cosine
from numpy.testing import assert_allclose
from sklearn.base import clone

from sksos import MatrixStackDecomposition, OvercompleteTensorDecomposition, PlantedSparseVector

NAMES = list("abcd")
LAZY = {
    "frame": lambda X: dd.from_dask_array(X, columns=NAMES),
    "xarray": lambda X: xr.DataArray(X, dims=["time", "channel"], coords={"channel": NAMES}),
}


@pytest.mark.parametrize("kind", LAZY)
def test_lazy_containers_keep_their_names(estimator, table, kind):
    X = LAZY[kind](da.from_array(table, (400, 4)))
    codes = estimator.fit_transform(X)
    assert isinstance(codes, da.Array)
    assert_allclose(codes.compute(), clone(estimator).fit_transform(table), atol=1e-6)
    assert list(estimator.feature_names_in_) == NAMES
    with pytest.raises(ValueError, match="same order"):
        estimator.transform(X[NAMES[::-1]] if kind == "frame" else X[:, ::-1])


@pytest.mark.parametrize("kind", LAZY)
def test_lazy_containers_are_not_loaded_whole(kind):
    X = da.random.default_rng(0).laplace(size=(1_000_000, 4), chunks=(25_000, 4))
    with dask.config.set(scheduler="synchronous"):
        assert peak_of(PlantedSparseVector(refine=False).fit, LAZY[kind](X)) < X.nbytes / 3


@pytest.mark.parametrize(
    ("frame", "odd"),
    [
        (pd.DataFrame, np.arange(1500).astype("datetime64[ms]")),
        (pd.DataFrame, np.arange(1500).astype("timedelta64[ms]")),
        (pd.DataFrame, ["text"] * 1500),
        (pl.DataFrame, ["text"] * 1500),
    ],
)
def test_a_column_that_is_no_number_is_named(estimator, table, frame, odd):
    with pytest.raises(ValueError, match=r"\['odd'\]"):
        estimator.fit(frame(dict(zip(NAMES, table.T, strict=True)) | {"odd": odd}))


def test_numeric_text_in_a_frame_is_read(estimator, table):
    frame = pd.DataFrame(table).astype({0: str})
    assert_allclose(estimator.fit_transform(frame), estimator.fit_transform(table), atol=1e-6)


def test_pyttb_tensor(tensor_class, rng):
    tensor = cubes(rng.standard_normal((2, 4)))
    assert_allclose(tensor_class(2).fit(pyttb.tensor(tensor)).to_tensor(), tensor)


TABLES = {
    "xarray Variable": lambda X: xr.Variable(("time", "channel"), X),
    "xarray of sparse": lambda X: xr.Variable(("time", "channel"), sparse.GCXS.from_numpy(X)),
    "sparse around one": lambda X: sparse.COO.from_numpy(X, fill_value=1.0),
    "SciPy DOK": scipy.sparse.dok_array,
    "sparse frame": lambda X: pd.DataFrame(X).astype(pd.SparseDtype(float, 0.0)),
    "frame sparse around one": lambda X: pd.DataFrame(X).astype(pd.SparseDtype(float, 1.0)),
    "partly sparse frame": lambda X: pd.DataFrame(X).astype({0: pd.SparseDtype(float, 0.0)}),
    "sparse rows": lambda X: list(scipy.sparse.csr_matrix(X)),
    "series of rows": lambda X: pd.Series(list(X)),
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_is_read_whichever_class_holds_it(kind, table):
    X, model = np.round(table[:300]), PlantedSparseVector(refine=False)
    assert_allclose(model.fit_transform(TABLES[kind](X)), model.fit_transform(X), atol=1e-8)


@pytest.mark.parametrize("outer", [list, tuple, pd.Series])
@pytest.mark.parametrize("inner", [scipy.sparse.csr_array, sparse.COO, da.from_array])
def test_a_list_of_matrices_is_a_stack(outer, inner, rng):
    rows = rng.standard_normal((2, 4))
    stack = np.einsum("nr,ri,rj->nij", rng.random((6, 2)), rows, rows)
    matrices = np.empty(len(stack), object)
    for index, matrix in enumerate(stack):
        matrices[index] = inner(matrix)
    model = MatrixStackDecomposition(2, random_state=0).fit(outer(matrices))
    assert worst_cosine(rows, model.components_) > 0.9999
    assert model.n_features_in_ == 4


def test_tensorlys_pairs_are_a_tensor_and_a_start(rng):
    weights, factor = np.array([3.0, 2.0, 1.0]), rng.standard_normal((5, 3))
    tensor = cubes(factor.T, weights)
    for init in (weights, factor), (weights, [factor] * 3), (None, [factor] * 3):
        model = OvercompleteTensorDecomposition(init=init, refine=False)
        assert_allclose(model.fit((weights, [factor] * 3)).to_tensor(), tensor, atol=1e-9)
    with pytest.raises(ValueError, match="items of init differ in shape"):
        OvercompleteTensorDecomposition(init=(weights[:2], factor)).fit(tensor)


@pytest.mark.parametrize("dependent", [False, True])
def test_channels_by_time_suggest_the_transpose(estimator, table, dependent):
    X = table.T - dependent * table.T.mean(axis=0)
    with pytest.warns(UserWarning, match="transpose"):
        estimator.fit(X)


def test_a_coskewness_matrix_suggests_the_reshape(estimator, table):
    with pytest.warns(UserWarning, match=r"reshape\(4, 4, 4\)"):
        estimator.fit(moment(table).reshape(4, 16))


@pytest.mark.parametrize(
    "make",
    [
        lambda factor: (np.array([1 + 5j, 1]), [factor] * 3),
        lambda factor: ([1 + 5j, 1], [factor.astype(np.float32)] * 3),
        lambda factor: (None, [1j * factor] * 3),
        lambda factor: np.array([list(row) for row in 1j * factor], dtype=object),
    ],
)
@pytest.mark.filterwarnings("default::numpy.exceptions.ComplexWarning")
def test_no_imaginary_part_is_dropped(make, rng):
    with pytest.raises(ValueError, match=r"Complex data|not real numbers"):
        OvercompleteTensorDecomposition(2).fit(make(rng.standard_normal((6, 2))))
