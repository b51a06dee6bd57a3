"""Two of the paper's algorithms as it states them, on top of its operators.

The estimators depart from both, to work at practical sizes; see ``docs/paper.md``.
"""

import math
import warnings
from collections.abc import Iterable, Iterator
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from sksos._random import own_generator
from sksos._types import Array, Seed
from sksos.exceptions import InputWarning
from sksos.linalg.attempt import attempt, require_room_for_attempts
from sksos.linalg.eigensolver import top_eigenpairs
from sksos.linalg.partial_trace import real_cube, streaming_partial_trace

__all__ = ["spectral_components", "streaming_spike"]

# An attempt finds a given component with a chance of about 1 / n, so that n log n attempts find
# them all (the coupon collector's problem). Some attempts find none, hence this factor.
ATTEMPTS_FACTOR = 5
# A tensor counts as symmetric if it is so to within this fraction of its largest entry.
SYMMETRY_TOL = 1e-5
# n random unit components give a tensor of norm about √n. If the norm is off by more than this
# factor, the test T(u, u, u) ≥ 1 − slack accepts poor vectors or rejects good ones.
MAX_NORM_RATIO = 2


def spectral_components(
    tensor: ArrayLike,
    n_components: int,
    *,
    slack: float | None = None,
    max_attempts: int | None = None,
    random_state: Seed = None,
) -> Array:
    """Find the components of ``T = Σ aᵢ⊗aᵢ⊗aᵢ`` by independent attempts (Section 5.4).

    Each attempt proposes unit vectors ``u``. One is kept if ``T(u, u, u) ≥ 1 − slack``, and
    its squared cosine with every vector that was kept before is at most ½. That test assumes
    that the ``aᵢ`` have a length of about 1, so scale the tensor accordingly. The theorem is
    for n ≥ d random components, and far larger sizes than fit in memory. At d = n = 20, expect
    cosines of 0.5 to 1, and several rows near one component.

    Parameters
    ----------
    tensor : array-like of shape (d, d, d)
        Symmetric.
    n_components : int
        The number n of components. The attempts end when so many are kept.
    slack : float or None, default=None
        The paper's ``c(n, d)``, from 0 up to 1. None takes ``max(n, d) / d^1.5``, or ½ if that
        is less.
    max_attempts : int or None, default=None
        None takes ``5 n log(n + 1)``. An attempt takes some dozens of products of 4d⁴ flops.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the attempts.

    Returns
    -------
    ndarray of shape (n_found, d)
        The unit rows that passed the test, in the order in which they were found.

    Warns
    -----
    ConvergenceWarning
        If fewer than `n_components` passed, which is usual at practical sizes.
    InputWarning
        If the tensor's norm is far from that of n unit components.

    See Also
    --------
    sksos.OvercompleteTensorDecomposition : Finds all components, of any weights, exactly.

    Examples
    --------
    >>> import numpy as np
    >>> axes = np.eye(6)
    >>> tensor = np.einsum("ri,rj,rk->ijk", axes, axes, axes)
    >>> sorted(spectral_components(tensor, 6, random_state=0).argmax(axis=1).tolist())
    [0, 1, 2, 3, 4, 5]
    """
    entries = _symmetric_cube(tensor)
    _require_count(n_components, "n_components")
    if max_attempts is None:
        max_attempts = math.ceil(ATTEMPTS_FACTOR * n_components * math.log(n_components + 1))
    _require_count(max_attempts, "max_attempts")
    dim, rng = len(entries), own_generator(random_state)
    slack = min(max(n_components, dim) / dim**1.5, 1 / 2) if slack is None else slack
    if not (isinstance(slack, Real) and 0 <= float(slack) < 1):
        raise ValueError(f"slack must be at least 0 and below 1, not {slack!r}.")
    _warn_if_badly_scaled(entries, n_components)

    found = np.empty((0, dim))
    for _ in range(max_attempts):
        for u in attempt(entries, rng.standard_normal(dim), rng):
            value = entries @ u @ u @ u
            if abs(value) >= 1 - slack and ((found @ u) ** 2 <= 1 / 2).all():
                found = np.vstack([found, np.sign(value) * u])
        if len(found) >= n_components:
            return found[:n_components]
    warnings.warn(
        f"Only {len(found)} of {n_components} components passed the test in {max_attempts} "
        f"attempts. Raise max_attempts or slack, which is {slack:.2g}, or use "
        "OvercompleteTensorDecomposition.",
        ConvergenceWarning,
        stacklevel=2,
    )
    return found


def streaming_spike(slices: Iterable[ArrayLike]) -> Array:
    """Estimate ``v`` in ``T = τ v⊗v⊗v + noise``, in one pass and O(d²) memory (Section 6).

    It is the top eigenvector of the symmetric part of ``Σ Tr(T[i]) T[i]``. Its sign is that
    which agrees with the traces, whose expectation is ``τ v``. Under standard Gaussian noise
    this needs ``τ`` of about ``2 d^¾``. Nothing tests whether there is a spike at all.

    Parameters
    ----------
    slices : iterable of array-like of shape (d, d)
        The d slices ``T[i]``, in order. They are read once, so a generator will do.

    Returns
    -------
    ndarray of shape (d,)
        A unit vector.

    See Also
    --------
    sksos.SpikedTensorPCA : Finds weaker spikes and tests them, but reads the tensor again.

    Examples
    --------
    >>> import numpy as np
    >>> v = np.array([0.6, -0.8])
    >>> streaming_spike(entry * np.outer(v, v) for entry in v).round(2)
    array([ 0.6, -0.8])
    """
    traces: list[float] = []

    def recorded() -> Iterator[ArrayLike]:
        for item in slices:
            yield item  # which is checked before its trace is taken
            traces.append(float(np.trace(np.asarray(item), dtype=np.float64)))
            if len(traces) > np.shape(item)[0]:
                return  # there are too many, and the iterator may be endless

    matrix = streaming_partial_trace(recorded())
    if len(traces) != len(matrix):
        raise ValueError(
            f"There must be as many slices as each has rows, which is {len(matrix)}, but "
            f"there are {len(traces) if len(traces) < len(matrix) else 'more'}."
        )
    if not (np.isfinite(matrix).all() and matrix.any()):
        raise ValueError(
            "The partial trace is zero or overflows, so it shows no spike. Rescale the slices, "
            "or use SpikedTensorPCA if they all have zero traces."
        )
    _, (spike,) = top_eigenpairs((matrix + matrix.T) / 2, random_state=0)
    return spike if spike @ traces >= 0 else -spike


def _symmetric_cube(tensor: ArrayLike) -> Array:
    require_room_for_attempts(max(np.shape(tensor), default=0))
    entries = real_cube(tensor)
    for axes in (1, 0, 2), (0, 2, 1):
        if (
            np.abs(entries - entries.transpose(axes)).max()
            > SYMMETRY_TOL * np.abs(entries).max()
        ):
            raise ValueError(
                "tensor must be symmetric. Average it over all permutations of its axes."
            )
    return entries


def _warn_if_badly_scaled(tensor: Array, n_components: int) -> None:
    ratio = np.linalg.norm(tensor) / n_components**0.5
    if not 1 / MAX_NORM_RATIO <= ratio <= MAX_NORM_RATIO:
        warnings.warn(
            f"The tensor has {ratio:.3g} times the norm of {n_components} random components of "
            "length 1, which the acceptance test assumes. If it does have that many "
            "components, divide the tensor by this factor.",
            InputWarning,
            stacklevel=3,
        )


def _require_count(value: int, name: str) -> None:
    if not isinstance(value, Integral) or value < 1:
        raise ValueError(f"{name} must be an integer of at least 1, not {value!r}.")
