"""The words of every warning."""

import os
import warnings
from pathlib import Path
from sys import _getframe
from typing import Any

import sklearn
from sklearn.exceptions import ConvergenceWarning

from sksos.solvers.run import Doubt

#: The doubts that make `converged_` False.
UNCONVERGED = frozenset({Doubt.MAX_ITER, Doubt.LOCAL_MINIMUM, Doubt.UNLIKE_NOISE})

# scikit-learn wraps our public functions and `transform`.
_PACKAGES = tuple(
    f"{Path(file).parent}{os.sep}" for file in (Path(__file__).parent, sklearn.__file__)
)
_MOMENTS = {3: "third moment", 4: "fourth cumulant"}
_OTHER_ORDER = {
    3: "Sources that are heavy-tailed but not skewed need order=4.",
    4: "Skewed sources may show at order=3.",
}
_MESSAGES = {
    Doubt.MAX_ITER: (
        "{name} did not converge in max_iter={max_iter} iterations. Raise max_iter or tol, or "
        "lower n_components."
    ),
    Doubt.LOCAL_MINIMUM: (
        "With {count} components, close to the most that the tensor can identify, "
        "independent searches ended in different local minima, so the components may be "
        "wrong. Lower n_components or try another random_state."
    ),
    Doubt.UNLIKE_NOISE: (
        "The fit stopped at {count} components and a relative error of {error:.2g}, but its "
        "residual is unlike noise, so components may be missing or wrong. Give a larger "
        "n_components or try another random_state, and check the result on other data."
    ),
    Doubt.ONLY_NOISE: (
        "The {moment} of X cannot be told from sampling noise: no direction holds up on "
        "held-out rows, so the result is arbitrary. {other_order} Otherwise pass more rows, "
        "or reduce the features with PCA."
    ),
    Doubt.UNREPEATED: (
        "The {moment} of X rests on so few rows that weights fitted to one half of them score "
        "below zero on the other. Check the components with sksos.detection.stability, pass "
        "more rows, or reduce the features with PCA."
    ),
    Doubt.NOTHING_SPARSE: (
        "No vector was found in the span of X that has more zeros, or larger peaks, than "
        "sampling noise, so the result may be arbitrary. Pass more rows, reduce the columns "
        "with PCA, or check the result with sksos.detection.stability."
    ),
    Doubt.ZERO_TENSOR: (
        "The symmetric part of the tensor is zero. All weights are zero and the components "
        "are arbitrary."
    ),
    Doubt.ZERO_MOMENT: (
        "The {moment} of X is zero. All weights are zero and the components are arbitrary. "
        "{other_order}"
    ),
    Doubt.ROWS_SET_ASIDE: (
        "Rows {spans} (counted from 0) dominate the {moment} of X and hide its other structure, "
        "so the fit leaves them out. Check them for glitches."
    ),
    Doubt.ROWS_DOMINATE: (
        "Rows {spans} (counted from 0) dominate the {moment} of X, so the components describe "
        "those rows. Remove them if they are glitches."
    ),
    Doubt.ASYMMETRIC: (
        "The tensor is mostly asymmetric ({share:.0%} of its squared norm), and only its "
        "symmetric part is fitted. For a decomposition with different factors in each mode, "
        "use TensorLy's parafac."
    ),
    Doubt.SYMMETRIC_STACK: (
        "X is symmetric in all four axes, but is read as a stack of tensors of order 3. To "
        "decompose it as one tensor, pass order=4."
    ),
    Doubt.WIDE_TABLE: (
        "X has {n_rows:,} rows and {n_features:,} columns. With so few rows, nearly every "
        "vector is in the span of the columns, and the result is arbitrary. Rows must be "
        "samples: transpose X if it is channels by time, or reduce its columns with PCA."
    ),
    Doubt.FLAT_TENSOR: (
        "X has the shape of a flattened tensor, such as a coskewness matrix, but is read as "
        "{shape[0]} samples, which give an arbitrary result. Pass X.reshape{shape} to a tensor "
        "estimator{option}, or transpose X if it is channels by time."
    ),
    Doubt.NOT_UNIQUE: "{excess} Beyond that number the components are not unique.",
    Doubt.FEWER_COMPONENTS: (
        "n_components={rank} is too many: the tensor has an exact decomposition of rank "
        "{count}, so only that many components are returned."
    ),
    Doubt.CANCELLING: (
        "A weight is {ratio:.0f} times the tensor's norm, so some components cancel and mean "
        "little one by one. The tensor has no best fit of this rank; try another n_components."
    ),
    Doubt.WEIGHTS_OUT_OF_RANGE: (
        "weights_ lie outside the range of {dtype}, as they grow with a power of the samples. "
        "Components and codes are right; rescale X to get weights too."
    ),
}


def warn_of(doubts: dict[Doubt, dict[str, Any]], estimator: Any) -> None:
    """Warn of each doubt about a fitted estimator; of a misread table, only of that."""
    order = getattr(estimator, "order", 3)
    context = {
        "name": type(estimator).__name__,
        "max_iter": estimator.max_iter,
        "count": estimator.n_components_,
        "moment": _MOMENTS[order],
        "other_order": _OTHER_ORDER[order],
    }
    misread = [kind for kind in doubts if kind in (Doubt.WIDE_TABLE, Doubt.FLAT_TENSOR)]
    for kind in misread or doubts:
        category = ConvergenceWarning if kind in UNCONVERGED else UserWarning
        _warn(_MESSAGES[kind].format(**context, **doubts[kind]), category)


def _warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the nearest caller outside this package and scikit-learn."""
    level = 2
    while _getframe(level - 1).f_code.co_filename.startswith(_PACKAGES):
        level += 1
    warnings.warn(message, category, stacklevel=level)
