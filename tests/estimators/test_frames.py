"""Frames whose partitions or columns are not what they seem."""

import re
import warnings
from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from sksos import CellwiseOutlierDetector, PlantedSparseVector, SpectralTopicModel

CONTAINERS = {
    "Arrow back end": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "categorical": lambda frame: frame.astype({"odd": "category"}),
    "repeated names": lambda frame: frame[["a", "odd", "a"]],
    "Arrow": pa.Table.from_pandas,
    "Polars": pl.from_pandas,
    "lazy Polars": lambda frame: pl.from_pandas(frame).lazy(),
    "Dask": lambda frame: dd.from_pandas(frame, npartitions=2),
    "series": lambda frame: frame["odd"],
    "Dask series": lambda frame: dd.from_pandas(frame, npartitions=2)["odd"],
}


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("odd", ["text", pd.Timestamp("2020"), pd.Timedelta(days=1)], ids=str)
def test_a_column_that_is_no_number_is_named(container, odd, table):
    frame = pd.DataFrame(table[:50], columns=list("abcd")).assign(odd=odd)
    with pytest.raises(ValueError, match="'odd'"):
        PlantedSparseVector().fit(CONTAINERS[container](frame))


def test_a_filtered_parquet_frame_in_a_pipeline(estimator, table, tmp_path):
    frame = pd.DataFrame(table, columns=list("abcd")).assign(label=range(len(table)))
    dd.from_pandas(frame, npartitions=5).to_parquet(tmp_path)
    pipeline = make_pipeline(PlantedSparseVector(3, fit_intercept=True), estimator)
    lazy, local = (
        clone(pipeline).fit_transform(X[X["label"] > 99].drop(columns="label"))
        for X in (dd.read_parquet(tmp_path), frame)
    )
    assert_allclose(lazy.compute(), local, atol=1e-5)
    assert estimator.fit(dd.read_parquet(tmp_path).drop(columns="label")).n_features_in_ == 4


def pandas_with(dtype):
    return lambda columns: pd.DataFrame(columns | {"c": pd.array(columns["c"], dtype)})


@pytest.mark.regression
@pytest.mark.parametrize(
    ("entry", "make"),
    [
        (Decimal, pandas_with(pd.ArrowDtype(pa.decimal128(8, 2)))),
        (str, pandas_with("string")),
        (str, pandas_with(pd.ArrowDtype(pa.string()))),
        (str, pandas_with("category")),
        (Decimal, pa.table),
        (str, pa.table),
        (Decimal, pl.DataFrame),
        (str, pl.DataFrame),
    ],
)
def test_a_gap_among_decimals_or_digits_is_a_missing_cell(entry, make, table):
    X = table[:, :3].round(2)
    cells = [entry(f"{value:.2f}") for value in X[:, 2]]
    cells[9], X[9, 2] = None, np.nan
    frame = make({"a": X[:, 0], "b": X[:, 1], "c": cells})
    model = PlantedSparseVector(fit_intercept=True, nan_policy="omit", random_state=0)
    assert_allclose(model.fit(frame).components_, clone(model).fit(X).components_, rtol=1e-6)
    with pytest.raises(ValueError, match="NaN"):
        PlantedSparseVector().fit(frame)


@pytest.mark.regression
@pytest.mark.parametrize(
    "model", [PlantedSparseVector(), CellwiseOutlierDetector(), SpectralTopicModel(2)], ids=str
)
def test_repeated_names_are_fitted_or_named(model, table):
    """Whether they are refused depends on the version of scikit-learn."""
    frame = pd.DataFrame(abs(table).round(), columns=["flow", "level", "flow", "heat"])
    try:
        with warnings.catch_warnings(action="ignore"):
            outcome = clone(model).fit(frame).n_features_in_
    except ValueError as error:
        outcome = str(error)
    assert outcome == 4 or re.search(r"\['flow'\].*Rename", outcome)


@pytest.mark.regression
def test_a_column_may_be_named_like_an_attribute_of_arrow(table):
    frame = pd.DataFrame(table, columns=["a", "column_names", "b", "c"])
    frame.iloc[: 2 * len(frame) // 3, 2] = np.nan
    with pytest.warns(UserWarning, match="impute.*'b'"):
        PlantedSparseVector(nan_policy="omit").fit(frame)
