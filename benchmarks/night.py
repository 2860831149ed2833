"""The nightly run's speed and memory, beside the time that pyarrow needs to read the book and write the results.

Every run is a `gmwb` process of its own, with the kernels already compiled. Books are synthetic.
"""

import argparse
import datetime as dt
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow.parquet as pq

from benchmarks.accuracy import print_table
from benchmarks.command import BARE, Measured, gmwb
from portfolio.basis.market import market_to_toml, read_market

_MILLION = 1_000_000
_VALUING = ("read", "route", "value")
"""The stages from Parquet to Parquet, with all Greeks and aggregates. The stage `anchors` also loads the models."""


def _floor(book: Path, results: Path) -> float:
    """Read the book, and write the columns that a run adds to it, with the ids; pyarrow's defaults throughout."""
    added = [name for name in pq.read_schema(results).names if name not in pq.read_schema(book).names]
    table = pq.read_table(results, columns=["policy_id", *added[added.index("value") :]])
    times = []
    for _ in range(3):
        start = time.perf_counter()
        pq.read_table(book)
        pq.write_table(table, results.with_name("floor.parquet"))
        times.append(time.perf_counter() - start)
    return min(times)


def _row(title: str, run: Measured, floor: float) -> list[str]:
    valuing = sum(run.stages[stage] for stage in _VALUING)
    ratios = [f"{seconds:.1f} s, {seconds / floor:.1f}×" for seconds in (valuing, run.seconds)]
    stages = ", ".join(f"{stage} {seconds:.1f}" for stage, seconds in run.stages.items() if seconds >= 0.05)
    return [title, *ratios, f"{run.peak_mb:,.0f}", stages]


def _next_day(market: Path) -> Path:
    """A market file with rates 5 bp and volatility a point higher."""
    today, path = read_market(market), market.with_name("next.toml")
    moved = today.shifted(rates=5e-4, volatility=0.01)
    path.write_text(market_to_toml(replace(moved, date=today.date + dt.timedelta(days=1))))
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the runs without anchors on a million policies")
    quick = parser.parse_args().quick
    with TemporaryDirectory() as name:
        folder = Path(name)
        out, million, own, ten = (folder / part for part in ("out", "book.parquet", "own.parquet", "ten.parquet"))
        gmwb("sample-book", "--policies", _MILLION, "--out", folder)

        def run(book: Path, *options: object) -> Measured:
            return gmwb("run", "--book", book, "--out", out, "--json", *options)

        run(million, *BARE)  # Compiles the kernels.
        one = min((run(million, *BARE) for _ in range(3)), key=lambda each: each.seconds)
        floor = _floor(million, out / "policies.parquet")
        rows = [_row("1,000,000, without anchors or audit", one, floor)]
        if not quick:
            night = "--hedge", folder / "hedge.toml", "--market", folder / "market.toml"
            rows.append(_row("1,000,000, the default night, on a curve", run(million, *night), floor))
            later = run(million, *night[:-1], _next_day(night[-1]))
            rows.append(_row("1,000,000, the next night, which explains the change", later, floor))
            gmwb("sample-book", "--policies", _MILLION, "--own-fees", "--out", own)
            rows.append(_row("1,000,000 with own fees, without anchors or audit", run(own, *BARE), floor))
            rows.append(_row("1,000,000 with own fees, the default night", run(own, *night), floor))
            gmwb("sample-book", "--policies", 10 * _MILLION, "--out", ten)
            rows.append(_row("10,000,000, without anchors or audit", run(ten, *BARE), 10 * floor))
            rows.append(_row("10,000,000, the default night", run(ten, *night), 10 * floor))
        header = ["policies", "read, route and value", "the whole command", "peak MB", "seconds by stage"]
        print_table(f"Parquet to Parquet. The floor is {floor:.2f} s a million rows", header, rows)
        policy = *BARE[:2], "--premium", 100, "--term", 10, "--fee", 0.035, "--penalty", 0.1
        commands: dict[str, list[object]] = {"gmwb --help": ["--help"], "gmwb price": ["price", *policy]}
        starts = [[title, f"{min(gmwb(*words).seconds for _ in range(4)):.2f}"] for title, words in commands.items()]
        print_table("Starting up", ["command", "seconds"], starts)


if __name__ == "__main__":
    main()
