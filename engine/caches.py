"""Caches of large arrays, bounded by their size in memory."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

from cachetools import LRUCache, cached

Function = TypeVar("Function", bound=Callable[..., Any])


def kept(megabytes: int) -> Callable[[Function], Function]:
    """Remember results that have `nbytes`. A thread that wants one that another is computing waits for it."""

    def decorate(function: Function) -> Function:
        cache: LRUCache[Any, Any] = LRUCache(megabytes << 20, lambda result: result.nbytes + 1000)
        return cast(Function, cached(cache, condition=threading.Condition())(function))

    return decorate
