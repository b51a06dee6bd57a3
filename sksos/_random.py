"""Turn a ``random_state`` argument into a generator."""

from numbers import Integral

import numpy as np

from sksos._types import Seed


def as_generator(random_state: Seed) -> np.random.Generator:
    """Return a generator; None gives fresh entropy, never NumPy's global state."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    if isinstance(random_state, np.random.Generator):
        return random_state
    if random_state is None or (isinstance(random_state, Integral) and random_state >= 0):
        return np.random.default_rng(random_state)
    raise ValueError(
        "random_state must be None, a non-negative int, a RandomState or a Generator, "
        f"not {random_state!r}."
    )
