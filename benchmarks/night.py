"""Whole commands of this checkout and of the first release, in turn: their time, memory and stages.

Every run is a process of its own, with the kernels compiled beforehand, except for the first demo. Books are synthetic.
"""

import argparse
import datetime as dt
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.accuracy import print_table
from benchmarks.command import BARE, RELEASE, Installation, Measured
from benchmarks.in_force import BOOKS
from benchmarks.markets import MARKETS
from portfolio.basis.market import market_to_toml
from tests.references import FOLDER

PARTS = ("bare", "demo", "steep", "curve", "stressed", "ten-million")
_MILLION = 1_000_000
_HEADER = ["work", "seconds", "peak MB", "the baseline's seconds", "ratio", "seconds by stage"]
_HEDGE = """
[futures.SPX]
price = 6000
multiplier = 50

[funds."*"]
index = "SPX"
"""


@dataclass(frozen=True)
class Bench:
    folder: Path
    ours: Installation
    release: Installation

    def night(self, which: Installation, kind: str, policies: int, market: str, days_later: int = 0) -> Measured:
        """A default run. A later one finds the one before it in its folder, and explains the change."""
        tonight = MARKETS[market].shifted(rates=5e-4 * days_later, volatility=0.01 * days_later)
        (self.folder / "market.toml").write_text(
            market_to_toml(replace(tonight, date=tonight.date + dt.timedelta(days_later)))
        )
        (self.folder / "hedge.toml").write_text(_HEDGE)
        out = self.folder / f"{kind}-{policies}-{market}-{which is self.ours}"
        options = ["--market", self.folder / "market.toml", "--hedge", self.folder / "hedge.toml", "--out", out]
        options += ["--products", FOLDER / "products.toml"] * (kind == "products")
        return which.gmwb("run", "--book", _book(self.folder, kind, policies), *options, "--json")

    def compile(self) -> None:
        for which in (self.ours, self.release):
            which.gmwb("demo", "--policies", 1500, "--out", self.folder / f"warm-{which is self.ours}")

    def nights(self, market: str) -> Iterator[list[str]]:
        def both(*what: object) -> list[Measured]:
            return [self.night(which, *what) for which in (self.ours, self.release)]  # type: ignore[arg-type]

        ours, plain = both("plain", _MILLION, market)
        yield _row("1,000,000 plain policies", ours, plain.seconds)
        products = self.night(self.ours, "products", _MILLION, market)
        yield _row("1,000,000 of eight products, against the release's plain ones", products, plain.seconds)
        for title, *what in (
            ("The next night of the plain ones, which explains the change", "plain", _MILLION, market, 1),
            ("1,000,000 with their own fees", "own fees", _MILLION, market),
            ("10,000 plain policies", "plain", 10_000, market),
            ("1,000 plain policies", "plain", 1000, market),
        ):
            ours, release = both(*what)
            yield _row(str(title), ours, release.seconds)

    def products(self, market: str, policies: int) -> Iterator[list[str]]:
        yield _row(f"{policies:,} of eight products, {market}", self.night(self.ours, "products", policies, market))

    def bare(self) -> Iterator[list[str]]:
        book, out = _book(self.folder, "plain", _MILLION), self.folder / "bare"
        for title, which in (("The release", self.release), ("This checkout", self.ours)):
            runs = [which.gmwb("run", "--book", book, "--out", out / title, "--json", *BARE) for _ in range(4)]
            floor = _read_and_write(book, out / title / "policies.parquet")
            yield _row(f"{title}, against pyarrow", min(runs, key=lambda run: run.seconds), floor)

    def first_demo(self) -> Iterator[list[str]]:
        ours, release = (
            which.gmwb("demo", "--out", self.folder / name, NUMBA_CACHE_DIR=str(self.folder / f"{name}-kernels"))
            for name, which in (("ours", self.ours), ("release", self.release))
        )
        yield _row("The first demo, with compilation", ours, release.seconds)


@cache
def _book(folder: Path, kind: str, policies: int) -> Path:
    path, size = folder / f"{kind}-{policies}.parquet", min(policies, _MILLION)
    first = BOOKS[kind](size, 7)
    with pq.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for start in range(size, policies, size):
            ids = pa.array([f"Q{number:09d}" for number in range(start, start + size)])
            writer.write_table(BOOKS[kind](size, start).set_column(0, "policy_id", ids))
    return path


def _read_and_write(book: Path, results: Path) -> float:
    """Read the book, and write the columns that a run adds to it, with the ids; pyarrow's defaults throughout."""
    added = [name for name in pq.read_schema(results).names if name not in pq.read_schema(book).names]
    table = pq.read_table(results, columns=["policy_id", *added[added.index("value") :]])
    times = []
    for _ in range(3):
        start = time.perf_counter()
        pq.read_table(book)
        pq.write_table(table, book.with_name("floor.parquet"))
        times.append(time.perf_counter() - start)
    return min(times)


def _row(title: str, run: Measured, baseline: float | None = None) -> list[str]:
    stages = ", ".join(f"{stage} {seconds:.1f}" for stage, seconds in run.stages.items() if seconds >= 0.05)
    against = ["", ""] if baseline is None else [f"{baseline:.2f}", f"{run.seconds / baseline:.2f}"]
    return [title, f"{run.seconds:.1f}", f"{run.peak_mb:,.0f}", *against, stages]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=PARTS, help=f"any of {', '.join(PARTS)}")
    with TemporaryDirectory() as folder:
        bench = Bench(Path(folder), Installation(), Installation.of_commit(RELEASE))
        parts = {
            "bare": ("A million plain policies without anchors or audit", bench.bare()),
            "demo": ("Against the release", bench.first_demo()),
            "steep": ("In the steep market, against the release", bench.nights("steep")),
            "curve": ("In the curve market, against the release", bench.nights("curve")),
            "stressed": ("In the stressed market", bench.products("stressed", _MILLION)),
            "ten-million": ("Ten times the book", bench.products("curve", 10 * _MILLION)),
        }
        chosen = [parts[name] for name in parser.parse_args().parts]
        bench.compile()
        for title, rows in chosen:
            print_table(title, _HEADER, rows)


if __name__ == "__main__":
    main()
