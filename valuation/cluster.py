"""Choosing the workers: local processes, or a Dask cluster behind the same interface."""

import asyncio
import logging
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import pyarrow as pa

from engine.errors import GmwbError, InputError
from engine.fingerprint import code_digest
from engine.processes import local_workers
from engine.workers import Item, Result, Workers, available_cores, in_order
from valuation.remote_tasks import accepted, guard, packed

_CONNECT_SECONDS = 15
_PATIENCE_SECONDS = 60.0
"""How long a cluster may be without a worker, unless Dask's own no-workers-timeout is set."""
_SILENCE_SECONDS = 60.0
"""The least time that a scheduler has to answer, however little patience there is: a busy one is not a dead one."""
_LOOKS_PER_PATIENCE = 30


@contextmanager
def open_workers(jobs: int | None = None, scheduler: str | None = None) -> Iterator[Workers]:
    """Open `jobs` local workers (by default one for each core), or those of the Dask scheduler at an address."""
    if scheduler is None:
        with local_workers(available_cores() if jobs is None else jobs) as workers, _arrow_threads(workers.jobs):
            yield workers
        return
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask. In the gmwb folder, run: pip install ".[dask]"') from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise GmwbError(f"No Dask scheduler answers at {scheduler}: {error}. Check --scheduler.") from error
    with _without_dasks_tracebacks(), _Watch(client, scheduler) as watch:
        cluster = _Cluster(client, jobs or watch.threads, guard(code_digest()))
        cluster.check_workers()
        yield cluster


@contextmanager
def _arrow_threads(count: int) -> Iterator[None]:
    before = pa.cpu_count()
    pa.set_cpu_count(count)
    try:
        yield
    finally:
        pa.set_cpu_count(before)


@contextmanager
def _without_dasks_tracebacks() -> Iterator[None]:
    """Its client logs several as it loses the scheduler, which `_Watch` reports in a line."""

    def is_mild(record: logging.LogRecord) -> bool:
        return record.levelno < logging.ERROR

    loggers = [logging.getLogger(name) for name in ("distributed.client", "tornado.application")]
    for logger in loggers:
        logger.addFilter(is_mild)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(is_mild)


class _Watch:
    """Dask waits without end for a worker to come. This closes the client instead, and says plainly what was lost."""

    def __init__(self, client: Any, address: str) -> None:
        import dask

        self._client, self._address = client, address
        timeout = dask.config.get("distributed.scheduler.no-workers-timeout", None)
        self._patience: float = dask.utils.parse_timedelta(timeout) or _PATIENCE_SECONDS
        self._done = threading.Event()
        self._loss: str | None = None
        self.threads = 0

    def __enter__(self) -> Self:
        try:
            self.threads = self._await_threads()
            if self._loss:
                raise GmwbError(self._loss)
        except BaseException:
            self._close()
            raise
        threading.Thread(target=self._keep_watch, name="gmwb-cluster", daemon=True).start()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        from distributed import KilledWorker

        self._done.set()
        # A task can fail of the scheduler's death before the client's status shows it, so the scheduler is asked.
        is_unexplained = isinstance(error, Exception) and not isinstance(error, GmwbError)
        loss = self._loss or (self._no_scheduler if is_unexplained and self._count_threads() is None else None)
        self._close()
        if isinstance(error, KilledWorker):
            loss = "One task has killed several Dask workers, perhaps for lack of memory. Lower --batch-rows."
        elif type(error).__module__.startswith("distributed"):
            loss = loss or f"The Dask cluster at {self._address} failed: {error}"
        if loss and is_unexplained:
            raise GmwbError(loss) from error

    @property
    def _no_scheduler(self) -> str:
        return f"The Dask scheduler at {self._address} stopped answering. Start it again, or leave out --scheduler."

    @property
    def _no_workers(self) -> str:
        return (
            f"The Dask scheduler has had no workers for {self._patience:g} seconds. "
            f"Start some with `dask worker {self._address}`."
        )

    def _count_threads(self) -> int | None:
        """Count the workers' threads, or return None if the scheduler does not answer."""
        client, timeout = self._client, max(self._patience, _SILENCE_SECONDS)
        with suppress(Exception, asyncio.CancelledError):  # Dask has many ways to say that it had no answer.
            if client.status == "running":
                return sum(client.sync(client.scheduler.ncores, callback_timeout=timeout).values())
        return None

    def _await_threads(self) -> int:
        """How many the workers have, once they have any."""
        client, deadline = self._client, time.monotonic() + self._patience
        while not self._done.is_set():
            if threads := self._count_threads():
                return threads
            if time.monotonic() > deadline or client.status != "running":
                self._loss = self._no_scheduler if threads is None else self._no_workers
                break
            self._done.wait(min(self._patience / _LOOKS_PER_PATIENCE, 0.2))
        return 0

    def _keep_watch(self) -> None:
        while self._await_threads():
            self._done.wait(self._patience / _LOOKS_PER_PATIENCE)
        if not self._done.is_set():
            self._close()

    def _close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=2)


@dataclass(frozen=True)
class _Cluster:
    """Tasks have no side effects and the scheduler holds their inputs, so it can rerun those of a lost worker.

    Every task checks the code of the worker that runs it, so one that joins later is checked too.
    """

    client: Any
    jobs: int
    guarded: Callable[..., tuple[str | None, Any]]

    def check_workers(self) -> None:
        """Refuse before the work if a worker that is there now has other code. One that has just died is no matter."""
        for answer in self.client.run(self.guarded, on_error="ignore").values():
            accepted(answer)

    def map(self, task: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        # The task is sent once, as the result of a call: scattered data would be lost with the worker that held it.
        shared = self._submit(bytes, packed(task))
        return in_order(
            lambda item: self._submit(self.guarded, shared, packed(item)),
            items,
            3 * self.jobs,
            "release",  # Dask's `cancel` waits for an answer, which never comes while the client closes.
            _result_of,
        )

    def map_bulky(self, task: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        return self.map(task, items)

    def begin(self, task: Callable[[Item], Result], item: Item) -> Callable[[], Result]:
        return partial(_result_of, self._submit(self.guarded, packed(task), packed(item), priority=-1))

    def _submit(self, function: Callable[..., Any], *arguments: Any, priority: int = 0) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.client.submit(function, *arguments, pure=False, priority=priority)


def _result_of(future: Any) -> Any:
    return accepted(future.result())
