"""The words of every warning."""

import os
import warnings
from pathlib import Path
from sys import _getframe
from typing import Any

import joblib
import numpy as np
import sklearn
from sklearn.exceptions import ConvergenceWarning

from sksos._types import Array
from sksos.solvers.run import Doubt, Doubts

#: The doubts that make `converged_` False.
UNCONVERGED = frozenset(
    {Doubt.MAX_ITER, Doubt.LOCAL_MINIMUM, Doubt.UNLIKE_NOISE, Doubt.BEYOND_SPECTRAL}
)
#: The doubts that a test of significance is there to settle.
LIKE_NOISE = frozenset(
    {
        Doubt.ONLY_NOISE,
        Doubt.NOTHING_SPARSE,
        Doubt.UNSUPPORTED,
        Doubt.FEWER_VECTORS,
        Doubt.NO_SPIKE,
    }
)

_MISREAD = frozenset({Doubt.WIDE_TABLE, Doubt.FLAT_TENSOR, Doubt.GAUSSIAN_PART})
# Spans of rows that a message lists.
N_LISTED = 20
# scikit-learn wraps our public functions and `transform`, and calls `fit` through joblib.
_PACKAGES = tuple(
    f"{Path(file).parent}{os.sep}"
    for file in (Path(__file__).parent, sklearn.__file__, joblib.__file__)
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
        "With {count} components, close to the most that X can identify, "
        "independent searches ended in different local minima, so the components may be "
        "wrong. Lower n_components or try another random_state."
    ),
    Doubt.UNLIKE_NOISE: (
        "The fit stopped at {count} components and a relative error of {error:.2g}, but its "
        "residual is unlike noise, so components may be missing or wrong. Give a larger "
        "n_components or try another random_state, and check the result on other data.{samples}"
    ),
    Doubt.NO_SPIKE: (
        "No spike stands out from the other summits of X, which may be noise or further "
        "spikes. Raise n_init or n_components, or check with sksos.detection.significance."
    ),
    Doubt.ONLY_NOISE: (
        "The {moment} of X cannot be told from sampling noise in any direction, "
        "so the result is arbitrary. {other_order} Otherwise pass more rows, "
        "or reduce the features with PCA."
    ),
    Doubt.UNSUPPORTED: (
        "Only {holding} of the {count} components can be told from the sampling noise of the "
        "{moment}. The others describe the rest of X in no particular way; to drop them, lower "
        "n_components."
    ),
    Doubt.AMPLIFIES: (
        "The components crowd each other, so least-squares codes amplify noise up to "
        '{factor:.0f} times. Use transform_algorithm="wiener", or fewer components.'
    ),
    Doubt.NOTHING_SPARSE: (
        "No vector was found in the span of X that has more zeros, or larger peaks, than "
        "sampling noise, so the result may be arbitrary. Pass more rows, reduce the columns "
        "with PCA, or check the result with sksos.detection.stability."
    ),
    Doubt.FEWER_PLANES: (
        "Only the first {found} of the {count} vectors have more zeros than sampling noise, so "
        "the others are arbitrary. Lower n_components. For a plane that holds under a tenth "
        "of the rows, drop those that lie on the planes found, and fit again."
    ),
    Doubt.FEWER_VECTORS: (
        "Only {found} of the {count} vectors have more zeros, or larger peaks, than sampling "
        "noise. If X holds more, the search missed them among its many columns: reduce those "
        "with n_pca_components. Otherwise lower n_components."
    ),
    Doubt.NO_PLANE: (
        "Most of these points lie on a line, or in too few dimensions to determine a plane: "
        "many planes hold them as well. Drop dependent columns, or fit the line with PCA."
    ),
    Doubt.SILENT_CODES: (
        "The codes {columns} are zero on every row, because those sources are too weak beside "
        "the noise or the others. Use a linear transform_algorithm, or fewer components."
    ),
    Doubt.ZERO_TENSOR: (
        "The symmetric part of X is zero. All weights are zero and the components "
        "are arbitrary."
    ),
    Doubt.ZERO_MOMENT: (
        "The {moment} of X is zero. All weights are zero and the components are arbitrary. "
        "{other_order}"
    ),
    Doubt.ROWS_SET_ASIDE: (
        "Rows {spans} (counted from 0) are copies of one fill row, or wild in most codes, so "
        'the fit leaves them out; see omitted_rows_. To keep them, pass outlier_policy="keep".'
    ),
    Doubt.MOSTLY_MISSING: (
        "{lost:,} of the {total:,} samples of X hold NaN, and the fit leaves them out. To keep "
        "more, drop or impute {places}."
    ),
    Doubt.NO_SOURCE: (
        "No component can be told from Gaussian sampling noise, so their directions are "
        "arbitrary. Pass more rows, or ask for fewer components."
    ),
    Doubt.COLLAPSED: (
        "The most likely filters fall onto one another, because X has few rows for each column "
        "or its sources are not independent. Uncorrelated codes are returned instead. Pass "
        "more rows, or ask for fewer components."
    ),
    Doubt.MISFIT: (
        "No mixture of {count} independent sources was found that suits X, so the components "
        'may be wrong. Try n_components="auto", and check with sksos.detection.stability.'
    ),
    Doubt.ASYMMETRIC_MATRICES: (
        "The matrices of X are asymmetric ({share:.0%} of their squared norm), and only their "
        "symmetric parts are fitted. If the stack lies on the last axis, pass "
        "np.moveaxis(X, -1, 0). For different factors on each side, use TensorLy's parafac."
    ),
    Doubt.UNDETERMINED: (
        "What is observed of X does not determine {count} components: they are not unique, and "
        "others fit as well. Lower n_components, or pass more entries or more varied matrices."
    ),
    Doubt.UNOBSERVED: (
        "The features {features} are never observed, or too seldom for {count} components, so "
        "their entries in components_ are arbitrary. Drop those features."
    ),
    Doubt.GAUSSIAN_PART: (
        "X looks like a fourth moment, such as a cokurtosis tensor, whose Gaussian part hides "
        "the components. A cumulant is needed: pass the samples themselves, or subtract "
        "C[i, j] C[k, l] + C[i, k] C[j, l] + C[i, l] C[j, k], where C is their covariance."
    ),
    Doubt.ZERO_DIAGONALS: (
        "Every entry of X with a repeated index is zero, as in the adjacency tensor of a "
        "hypergraph, and no few components can match those zeros. If they stand for missing "
        'entries, set them to NaN and pass nan_policy="omit".'
    ),
    Doubt.BEYOND_SPECTRAL: (
        "At order 4 the spectral step can find at most about d(d-1)/2 = {limit} components, "
        "and n_components={rank} is beyond that limit, so the result is wrong. Use "
        "refine=True."
    ),
    Doubt.ROWS_DOMINATE: (
        "Rows {spans} (counted from 0) dominate the {moment} of X, so some components describe "
        "those few rows. Remove them if they are glitches. For features that describe all "
        'rows, pass n_pca_components="n_components".'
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
    Doubt.MOBILE: (
        "The noise of X can turn some of the {count} components by 25 degrees or "
        "more, so they are as good as not unique: they share a plane, or have "
        "proportional weights. Lower n_components, or pass more data.{samples}"
    ),
    Doubt.FEWER_COMPONENTS: (
        "n_components={rank} is too many: X has an exact decomposition of rank "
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


def warn_of(doubts: Doubts, estimator: Any) -> None:
    """Warn of each doubt about a fitted estimator; of misread input, only of that."""
    order = getattr(estimator, "_order", 3)
    context = {
        "name": type(estimator).__name__,
        "max_iter": estimator.max_iter,
        "count": estimator.n_components_,
        "moment": _MOMENTS[order],
        "other_order": _OTHER_ORDER[order],
        "samples": " If X is a moment, whose noise is uneven, pass the samples themselves."
        * getattr(estimator, "_restores_tensors", False),
    }
    noise = doubts.keys() & {Doubt.ONLY_NOISE, Doubt.NOTHING_SPARSE, Doubt.NO_SOURCE}
    doubts = {kind: own for kind, own in doubts.items() if noise or not own.get("maybe_sound")}
    misread = [kind for kind in doubts if kind in _MISREAD]
    for kind in misread or doubts:
        figures = context | doubts[kind]
        if "spans" in figures:
            figures["spans"] = _listed(figures["spans"])
        category = ConvergenceWarning if kind in UNCONVERGED else UserWarning
        _warn(_MESSAGES[kind].format(**figures), category)


def _listed(spans: Array) -> str:
    """Name the longest spans, in order, and count the rows of those far shorter."""
    lengths = np.diff(spans).ravel()
    named = np.sort(np.argsort(-lengths, kind="stable")[:N_LISTED])
    named = named[N_LISTED * lengths[named] >= lengths.max()]
    names = [f"{a} to {b - 1}" if b > a + 1 else f"{a}" for a, b in spans[named]]
    rest = lengths.sum() - lengths[named].sum()
    return f"[{', '.join(names)}]" + (f" and {rest:,} more" if rest else "")


def _warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the nearest caller outside the packages that stand between."""
    frame, level = _getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
