"""Everything that is taken from scikit-learn's private modules."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils._param_validation import (
    HasMethods,
    Interval,
    Options,
    RealNotInt,
    StrOptions,
    validate_params,
)
from sklearn.utils._set_output import _get_output_config

__all__ = ["HasMethods", "Interval", "Options", "StrOptions"]


class _Count(Interval):
    """A positive int. True is one too, but is a slip where a count is meant."""

    def is_satisfied_by(self, value: Any) -> bool:
        return not isinstance(value, bool) and super().is_satisfied_by(value)


COUNT = _Count(Integral, 1, None, closed="left")
NON_NEGATIVE = Interval(Real, 0, None, closed="left")
NUMBERS = ["array-like", Real]
FLAG = ["boolean", Integral, None]
PRINCIPAL = [
    None,
    COUNT,
    Interval(RealNotInt, 0, 1, closed="neither"),
    StrOptions({"n_components"}),
]
ORDER = Options(Integral, {3, 4})
SEED = [
    Interval(Integral, 0, None, closed="left"),
    np.random.RandomState,
    np.random.Generator,
    None,
]


def validated(**constraints: list) -> Any:
    """Return a decorator that checks a public function's arguments."""
    return validate_params(constraints, prefer_skip_nested_validation=True)


def outputs_frames(estimator: Any) -> bool:
    """Tell whether `set_output`, or the global setting, asks for data frames."""
    return bool(_get_output_config("transform", estimator)["dense"] != "default")
