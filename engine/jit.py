"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything that lets loops vectorise, but not "nnan" or "ninf": a NaN must reach the checks that look for it.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Nowhere to write the cache: a read-only install without a home.
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile on first use, cached on disk where possible, and release the GIL so that threads can share the work."""
    return _compile(function, fastmath=_FAST_MATH)


def strict_kernel(function: Function) -> Function:
    """Like `kernel`, but with floating-point operations in the order written."""
    return _compile(function)
