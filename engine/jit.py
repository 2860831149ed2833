"""How kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything that lets loops vectorise, but not "nnan" or "ninf": a NaN must reach the checks that look for it.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}


class _ForgivingCache(FunctionCache):
    """A cache that is damaged, as by a crash or a full disk, or cannot be written, costs only a compilation."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Broken bytes can raise nearly anything as they are loaded.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def _compile(function: Function, **options: Any) -> Function:
    compiled: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError):  # Nowhere to write the cache: a read-only install without a home.
        compiled._cache = _ForgivingCache(function)  # Where `cache=True` puts numba's own.
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile on first use, cached on disk where possible, and release the GIL so that threads can share the work."""
    return _compile(function, fastmath=_FAST_MATH)


def strict_kernel(function: Function) -> Function:
    """Like `kernel`, but with floating-point operations in the order written."""
    return _compile(function)
