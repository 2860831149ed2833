"""A run from PostgreSQL and back, beside the server's own COPY of the same rows. The book is synthetic.

Run `python -m benchmarks.database [ROWS ...]`. The server is a throwaway one on loopback, with its default settings.
"""

import argparse
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import sqlalchemy as sa

from benchmarks.accuracy import print_table
from benchmarks.command import BARE, gmwb
from benchmarks.servers import postgres_server
from portfolio.reading.sources.connections import open_engine


def _bare_copy(url: str) -> tuple[float, float]:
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


def _row(rows: int) -> list[str]:
    with postgres_server() as server, TemporaryDirectory(prefix="gmwb-") as folder:
        url, book = server.new_database(), Path(folder) / "book.parquet"
        gmwb("sample-book", "--policies", rows, "--out", book)
        gmwb("db", "load", "--db", url, "--book", book, *BARE[:2])
        run = gmwb("run", "--book", url, "--db", url, "--out", Path(folder) / "run", "--json", *BARE)
        reading, writing = run.stages["read"], run.stages["store"]
        both = f"{reading + writing:.1f} s, {(reading + writing) / sum(_bare_copy(url)):.1f}×"
    return [f"{rows:,}", f"{reading:.1f} s", f"{writing:.1f} s", both, f"{run.seconds:.1f} s", f"{run.peak_mb:,.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", type=int, default=[1_000_000])
    header = ["policies", "read and check", "write", "both, and the ratio to bare COPY", "the whole command", "peak MB"]
    print_table("From PostgreSQL and back, without anchors or audit", header, map(_row, parser.parse_args().rows))


if __name__ == "__main__":
    main()
