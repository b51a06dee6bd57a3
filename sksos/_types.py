"""Type aliases shared by every floor of the package."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

#: A NumPy array, a memory map, a CSR matrix or a Dask array; see ``arrays.blocks``.
Data: TypeAlias = Any

#: What ``random_state`` accepts.
Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | None
