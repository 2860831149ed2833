"""A synthetic book from PostgreSQL and its results back, beside the server's own COPY of the same rows.

Run `python -m benchmarks.database [ROWS ...]`. The server is a throwaway one on loopback, with its default settings.
"""

import argparse
import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import sqlalchemy as sa

from benchmarks.servers import postgres_server
from portfolio.book import load_book
from portfolio.reading.sql import open_engine
from portfolio.sample import sample_market
from tests.references import MARKETS
from valuation import nightly
from valuation.samples import write_samples
from valuation.store.database import Database
from valuation.store.stored_run import StoredRun

MARKET = sample_market()


def prepare(url: str, folder: Path, rows: int) -> None:
    """Put a book into the database, and its results into a run folder."""
    [book] = write_samples(folder / "book.parquet", rows, MARKET, seed=0)
    with TemporaryDirectory(dir=folder) as scratch:
        Database(url).load(load_book(book, MARKET.date, Path(scratch)))
    nightly.run(book, MARKETS["paper"], folder / "run", anchors=0, audit=0, stress=False)


def read(url: str, folder: Path) -> None:
    """Fetch and check every row."""
    with TemporaryDirectory(dir=folder) as scratch:
        load_book(url, MARKET.date, Path(scratch))


def write(url: str, folder: Path) -> None:
    Database(url).save_run(StoredRun.open(folder / "run"))


def bare_copy(url: str) -> tuple[float, float]:
    """Seconds for the server alone to write the book to a file, and to read the results from one."""
    with open_engine(url, poolclass=sa.NullPool).begin() as connection:
        file = f"{connection.exec_driver_sql('SHOW data_directory').scalar()}/../rows.csv"

        def timed(statement: str) -> float:
            start = time.perf_counter()
            connection.exec_driver_sql(statement)
            return time.perf_counter() - start

        reading = timed(f"COPY policies TO '{file}' (FORMAT csv)")
        timed(f"COPY gmwb_policy_results TO '{file}' (FORMAT csv)")
        timed("CREATE TABLE results (LIKE gmwb_policy_results INCLUDING ALL)")
        return reading, timed(f"COPY results FROM '{file}' (FORMAT csv)")


def measured(step: Callable[..., None], *arguments: Any) -> tuple[float, float]:
    """The step's seconds, and the peak memory of its process in GB."""
    start = time.perf_counter()
    step(*arguments)
    seconds = time.perf_counter() - start
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return seconds, int(status["VmHWM"].split()[0]) * 1024 / 1e9


def in_own_process(step: Callable[..., None], *arguments: Any) -> tuple[float, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(measured, step, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", type=int, default=[1_000_000])
    sizes = parser.parse_args().rows
    print("| rows | read and check | write | together | ratio to bare COPY | peak memory |")
    print("|---:|---:|---:|---:|---:|---:|")
    for rows in sizes:
        with postgres_server() as server, TemporaryDirectory(prefix="gmwb-") as folder:
            url = server.new_database()
            in_own_process(prepare, url, Path(folder), rows)
            steps = [in_own_process(step, url, Path(folder)) for step in (read, write)]
            (reading, writing), peaks = zip(*steps, strict=True)
            both = reading + writing
            print(
                f"| {rows:,} | {reading:.1f} s | {writing:.1f} s | {both:.1f} s | {both / sum(bare_copy(url)):.1f} "
                f"| {max(peaks):.2f} GB |",
                flush=True,
            )


if __name__ == "__main__":
    main()
