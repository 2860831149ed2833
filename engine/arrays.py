"""Names for array types, and the one form in which kernels take a column."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def plain(numbers: ArrayLike) -> Floats:
    """As contiguous, writable float64. Numba would compile a kernel afresh for any other kind of array."""
    return np.require(numbers, float, ["C", "W"])
