"""Names for array types, and the forms in which kernels take them."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

_LINE = 16
"""Single-precision numbers in a cache line. A load that straddles two lines takes twice as long."""


def plain(numbers: ArrayLike) -> Floats:
    """As contiguous, writable float64. Numba would compile a kernel afresh for any other kind of array."""
    return np.require(numbers, float, ["C", "W"])


def ragged(counts: Ints) -> tuple[Ints, Ints]:
    """Lay out runs of these lengths end to end, and return each entry's run and its place in that run."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


def aligned(*shape: int) -> Floats:
    """Single-precision space that starts on a cache line."""
    size = math.prod(shape)
    space = np.empty(size + _LINE, np.float32)
    start = -space.ctypes.data // space.itemsize % _LINE
    return space[start : start + size].reshape(shape)


def whole_lines(size: int) -> int:
    """Rows that are padded to this length all start on a cache line."""
    return _LINE * math.ceil(size / _LINE)
