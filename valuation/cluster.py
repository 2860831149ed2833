"""Choosing the workers: local threads, or a Dask cluster behind the same interface."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from engine.errors import GmwbError, InputError
from engine.workers import Item, Result, Threads, Workers, in_order, single_threaded_blas

_CONNECT_SECONDS = 15
_WAIT_FOR_WORKERS_SECONDS = 120


@contextmanager
def open_workers(jobs: int | None = None, scheduler: str | None = None) -> Iterator[Workers]:
    """`jobs` local threads (by default one for each core), or the workers of the Dask scheduler at an address."""
    if scheduler is None:
        threads = Threads() if jobs is None else Threads(jobs)
        with _arrow_threads(threads.jobs):
            yield threads
        return
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask. In the gmwb folder, run: pip install ".[dask]"') from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise GmwbError(f"No Dask scheduler answers at {scheduler}: {error}. Check --scheduler.") from error
    with client:
        _wait_for_a_worker(client)
        yield _Cluster(client, jobs or sum(client.nthreads().values()))


@contextmanager
def _arrow_threads(count: int) -> Iterator[None]:
    before = pa.cpu_count()
    pa.set_cpu_count(count)
    try:
        yield
    finally:
        pa.set_cpu_count(before)


def _wait_for_a_worker(client: Any) -> None:
    try:
        client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS_SECONDS)
    except TimeoutError as error:
        raise GmwbError("The Dask scheduler has no workers. Start some with `dask worker ADDRESS`.") from error


class _Parcel:
    """Hides a value from Dask, which would otherwise search it for tasks and keys."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _unchanged(parcel: _Parcel) -> _Parcel:
    return parcel


def _run_task(task: _Parcel, item: _Parcel) -> Any:
    with single_threaded_blas():
        return task.content(item.content)


@dataclass(frozen=True)
class _Cluster:
    """Tasks have no side effects and the scheduler holds their inputs, so it can rerun those of a lost worker."""

    client: Any
    jobs: int

    def map(self, task: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        # The task is sent once, as the result of a call: scattered data would be lost with the worker that held it.
        shared = self._submit(_unchanged, _Parcel(task))
        return in_order(lambda item: self._submit(_run_task, shared, _Parcel(item)), items, 3 * self.jobs)

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.client.submit(function, *arguments, pure=False)
