"""Input that is refused or warned of: the code in each message is run, and must give a result.

Each remedy is looked up in the message before it is evaluated, so neither can change alone.
"""

import dask
import dask.array as da
import mne
import numpy as np
import pandas as pd
import polars as pl
import pytest
import pyttb
import sparse
import tensorly
import xarray as xr
from helpers import cubes, powers, worst_cosine
from numpy.testing import assert_allclose
from scipy.sparse import csr_matrix
from scipy.sparse.linalg import aslinearoperator
from sklearn.model_selection import GridSearchCV
from sklearn.utils import Bunch

from sksos import MatrixStackDecomposition, OvercompleteICA, PlantedSparseVector
from sksos import OvercompleteTensorDecomposition as Decomposition
from sksos.interop import fit_mne

ROWS = np.random.default_rng(0).standard_normal((2, 4))
STACK = np.einsum("nr,ri,rj->nij", np.random.default_rng(1).random((7, 2)), ROWS, ROWS)
TABLE = np.random.default_rng(2).exponential(size=(600, 4)) ** 3
NAMES = list("abcd")


def refusal(call, X):
    with pytest.raises(ValueError, match=r"\bX\b") as caught:
        call(X)
    return str(caught.value)


def follow(message, remedy, X):
    """Evaluate a remedy that the message names, after the conversion that it names, if any."""
    assert remedy in message
    names = {"np": np, "pandas": pd, "tensorly": tensorly, "X": X}
    if "Before that" in message:
        exec(message.rpartition("an array: ")[2].removesuffix("."), names)
    return eval(remedy, names)


def frame():
    return pd.DataFrame(TABLE, columns=NAMES)


def raw():
    return mne.io.RawArray(TABLE.T, mne.create_info(NAMES, 100, "eeg"), verbose=False)


def epochs():
    return TABLE.reshape(6, 100, 4).transpose(0, 2, 1)


TABLES = [
    ("X.collect()", lambda: pl.from_pandas(frame()).lazy()),
    ("X.to_dataarray().T", lambda: frame().to_xarray()),
    ("X.compute()", lambda: dask.delayed(TABLE)),
    ("list(X)", lambda: iter(TABLE)),
    ("X.data", lambda: Bunch(data=TABLE, target=None)),
    ("pandas.DataFrame(X)", lambda: frame().to_dict("list")),
    ("pandas.DataFrame(X)", lambda: frame().to_dict("records")),
    ("pandas.DataFrame(X)", lambda: frame().to_records(index=False)),
    ("np.vstack(X)", lambda: [TABLE[:100], TABLE[100:]]),
    ("X[0]", lambda: (TABLE, TABLE[:, 0])),
    ("np.real(X)", lambda: TABLE + 0j),
    ("np.real(X)", lambda: csr_matrix(TABLE + 0j)),
    ("np.asarray(X, dtype=float)", lambda: TABLE.astype(str)),
    ("X.astype(float)", lambda: da.from_array(TABLE.astype(object), (200, 4))),
    ('X.get_data("data").T', raw),
    ('X.get_data("data").T', lambda: mne.EvokedArray(TABLE.T, raw().info)),
    (
        'np.hstack(X.get_data("data")).T',
        lambda: mne.EpochsArray(epochs(), raw().info, verbose=False),
    ),
    ("X.reshape(-1, 4)", lambda: TABLE.reshape(20, 30, 4)),
    ("X.reshape(-1, 4)", lambda: TABLE.reshape(2, 10, 30, 4).tolist()),
    ("X.reshape(-1, 4)", lambda: [csr_matrix(part) for part in TABLE.reshape(20, 30, 4)]),
    *(
        ("X.transpose(0, 2, 1).reshape(-1, 4)", lambda wrap=wrap: wrap(epochs()))
        for wrap in (
            np.asarray,
            da.from_array,
            xr.DataArray,
            sparse.COO,
            pyttb.tensor,
            lambda X: xr.DataArray(sparse.COO(X)),
        )
    ),
]


@pytest.mark.parametrize(("remedy", "make"), TABLES, ids=[remedy for remedy, _ in TABLES])
def test_remedies_lead_to_the_table(remedy, make):
    model = PlantedSparseVector(refine=False)
    expected = model.fit(TABLE).components_
    X = follow(refusal(model.fit, make()), remedy, make())
    assert_allclose(model.fit(X).components_, expected, atol=1e-8)


def test_one_row_and_one_column():
    model = PlantedSparseVector(refine=False)
    expected = model.fit_transform(frame())[:1]
    row = frame().iloc[0]
    X = follow(refusal(model.predict, row), "X.to_frame().T", row)
    assert_allclose(model.transform(X), expected)

    model.fit(TABLE)
    for row in TABLE[0], list(TABLE[0]), xr.DataArray(TABLE)[0], sparse.COO(TABLE)[0]:
        X = follow(refusal(model.predict, row), "X.reshape(1, -1)", row)
        assert_allclose(model.transform(X), expected)
    for remedy, column in [
        ("X.to_frame()", frame()["a"]),
        ("X.to_frame()", pl.Series("a", TABLE[:, 0])),
        ("X.reshape(-1, 1)", TABLE[:, 0]),
    ]:
        assert model.fit(follow(refusal(model.fit, column), remedy, column)).n_features_in_ == 1


def test_a_path_and_a_recording_are_pointed_to_their_readers(tmp_path):
    model = OvercompleteICA(None, random_state=0)
    frame().to_csv(path := tmp_path / "table.csv", index=False)
    X = follow(refusal(model.fit, path), "pandas.read_csv(X)", path)
    assert list(model.fit(X).feature_names_in_) == NAMES
    assert "fit_mne(model, X)" in refusal(model.fit, raw())
    assert fit_mne(model, raw().filter(1, None, verbose=False)).ch_names == NAMES


@pytest.mark.parametrize(
    ("remedy", "X"),
    [
        ("(X[0], [X[1]] * 3)", (np.ones(2), ROWS.T)),
        ("tensorly.tucker_to_tensor(X)", (cubes(np.eye(2)), [ROWS.T] * 3)),
    ],
    ids=["one factor", "Tucker"],
)
def test_remedies_lead_to_the_tensor(remedy, X):
    model = Decomposition(2, random_state=0)
    assert_allclose(
        model.fit(follow(refusal(model.fit, X), remedy, X)).to_tensor(), cubes(ROWS)
    )


def test_remedies_that_are_parameters():
    model, quartic = Decomposition(2, random_state=0), np.stack([powers(ROWS, 4)] * 2)
    assert "order=4" in refusal(model.fit, quartic)
    assert worst_cosine(ROWS, model.set_params(order=4).fit(quartic).components_) > 0.9999

    model, tensor = Decomposition(2, random_state=0), cubes(ROWS)
    assert "X[None] with cv=[([0], [0])]" in refusal(model.fit, tensor[:3])
    search = GridSearchCV(model, {"n_components": [1, 2]}, cv=[([0], [0])])
    assert search.fit(tensor[None]).best_params_ == {"n_components": 2}

    model = Decomposition(n_pca_components="n_components", random_state=0)
    with pytest.raises(ValueError, match=r"n_pca_components=0\.99"):
        model.fit(TABLE)
    skewed = np.random.default_rng(0).exponential(size=(5000, 2)) @ ROWS
    assert model.set_params(n_pca_components=0.99).fit(skewed).n_components_ == 2


STACKS = [
    ("np.moveaxis(X, -1, 0)", np.moveaxis(STACK, 0, -1)),
    ("X.reshape(-1, 4, 4)", STACK.reshape(7, 16)),
    ("X.reshape(-1, 4, 4)", pd.DataFrame(STACK.reshape(7, 16))),
    ("X.reshape(-1, 4, 4)", STACK[None]),
]


@pytest.mark.parametrize(("remedy", "X"), STACKS, ids=[remedy for remedy, _ in STACKS])
def test_remedies_lead_to_the_stack(remedy, X):
    model = MatrixStackDecomposition(2, random_state=0)
    model.fit(follow(refusal(model.fit, X), remedy, X))
    assert worst_cosine(ROWS, model.components_) > 0.9999


def test_remedies_for_the_rows_of_a_fitted_stack():
    model = MatrixStackDecomposition(2, random_state=0)
    expected = model.fit_transform(STACK)
    one = follow(refusal(model.transform, STACK[0]), "X[None]", STACK[0])
    assert_allclose(model.transform(one), expected[:1])

    names = {"np": np, "X": STACK[:, *np.triu_indices(4)]}
    exec(refusal(model.transform, names["X"]).partition("in: ")[2].removesuffix("."), names)
    assert_allclose(model.transform(names["stack"]), expected)

    remedy = "[np.cov(epoch) for epoch in X]"
    covariances = follow(refusal(model.transform, epochs()), remedy, epochs())
    assert model.transform(covariances).shape == (6, 2)


@pytest.mark.parametrize(
    "X",
    [
        None,
        {1.0, 2.0},
        [[1.0, 2.0], [3.0]],
        [[1.0, 2.0], 3.0],
        [[10**400, 1], [2, 3]],
        np.full((2, 2, 2), {}),
        aslinearoperator(TABLE),
        xr.DataArray(TABLE).rolling(dim_0=2),
        frame().groupby("a"),
        tensorly.decomposition.CP(2),
    ],
    ids=type,
)
def test_no_error_of_another_library_reaches_the_user(X):
    with pytest.raises(ValueError, match=r"\bX\b") as caught:
        Decomposition().fit(X)
    assert type(caught.value).__module__.startswith("sksos")
