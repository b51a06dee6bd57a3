"""Tables with nan_policy="omit"."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from sksos import OvercompleteICA
from sksos.detection import stability

FORMS = {
    "array": np.asarray,
    "masked": lambda X: np.ma.array(np.nan_to_num(X), mask=np.isnan(X)),
    "frame": lambda X: pd.DataFrame(X).convert_dtypes(),
    "dask": lambda X: da.from_array(X, (400, 2)),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_fit_is_that_of_the_complete_rows(estimator, table, form):
    table[200:260, 1] = table[7, 3] = np.nan
    kept, X = ~np.isnan(table).any(axis=1), FORMS[form](table)
    plain, model = clone(estimator).fit(table[kept]), estimator.set_params(nan_policy="omit")
    codes = np.asarray(model.fit_transform(X))
    assert_allclose(codes[kept], plain.transform(table[kept]), atol=1e-6)
    assert np.isnan(codes[~kept]).all()
    assert (np.isnan(model.inverse_transform(codes)).all(axis=1) == ~kept).all()
    assert_allclose(model.score(X), plain.score(table[kept]), atol=1e-5)


def test_stability_leaves_them_out_too(estimator, table):
    table[::50, 0] = np.nan
    assert (
        stability(estimator.set_params(nan_policy="omit"), table, n_splits=2).cosines.min()
        > 0.95
    )


def test_columns_that_cost_most_rows_are_named(estimator, table):
    frame = pd.DataFrame(table, columns=list("abcd"))
    frame.loc[600:, "c"] = frame.loc[3, "a"] = np.nan
    with pytest.warns(UserWarning, match=r"901 of the 1,500 .* \['c'\]"):
        estimator.set_params(nan_policy="omit").fit(frame)
    with pytest.raises(ValueError, match=r"too few.* \['b'"):
        estimator.fit(frame.assign(b=np.nan))
    with pytest.raises(ValueError, match="infinity"):
        estimator.fit(frame.replace(table[0, 0], np.inf))


def test_rows_are_named_as_the_input_counts_them(table):
    table[:100], table[900:906] = np.nan, 1e4
    with pytest.warns(UserWarning, match=r"Rows \[900 to 905\]"):
        OvercompleteICA(nan_policy="omit", random_state=0).fit(table)
