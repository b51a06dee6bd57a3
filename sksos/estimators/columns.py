"""scikit-learn's record of the number and the names of the columns, for every frame."""

from collections import Counter
from types import SimpleNamespace
from typing import Any

from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from sksos.estimators.frames import column_names


def validate_columns(estimator: BaseEstimator, X: Any, reset: bool = True) -> None:
    """Set `n_features_in_` and `feature_names_in_`, or check `X` against them."""
    if type(X).__module__.startswith("polars.") and hasattr(X, "columns"):
        probe = BaseEstimator()
        validate_data(probe, X, skip_check_array=True)
        if not hasattr(probe, "feature_names_in_"):
            # Older scikit-learn reads names by the interchange protocol, which Polars 2 lacks.
            names = list(X.columns)
            protocol = SimpleNamespace(column_names=lambda: names)
            X = SimpleNamespace(shape=X.shape, __dataframe__=lambda: protocol)
    try:
        validate_data(estimator, X, reset=reset, skip_check_array=True)
    except ValueError as error:
        counts = Counter(column_names(X) or ())
        if repeated := [name for name, count in counts.items() if count > 1]:
            raise ValueError(
                f"These names belong to several columns of X: {repeated}. scikit-learn needs "
                "unique names. Rename or drop those columns, or pass an array."
            ) from error
        raise
