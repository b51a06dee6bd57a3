"""Frames whose partitions or columns are not what they seem."""

import dask.dataframe as dd
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from sksos import PlantedSparseVector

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
