"""Turn a ``random_state`` argument into a generator."""

from numbers import Integral

import numpy as np

from sksos._types import Seed

# Any key will do that a caller's own `SeedSequence.spawn` does not reach.
_OWN_STREAM = int.from_bytes(b"sksos")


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


def own_generator(random_state: Seed) -> np.random.Generator:
    """Return a generator that is independent of any data drawn from the same seed.

    People give one seed to a simulation and to the fit. On a shared stream, the "random"
    starts would be the planted components themselves.
    """
    entropy = as_generator(random_state).integers(2**32, size=4)
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=[_OWN_STREAM]))
