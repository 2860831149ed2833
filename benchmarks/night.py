"""The nightly run's speed and memory, beside the time that pyarrow needs to read the book and write the results.

Every run is a `gmwb` process of its own, with the kernels already compiled. Books are synthetic.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow.parquet as pq

from benchmarks.accuracy import print_table
from portfolio.reading.market import market_to_toml
from tests.references import MARKETS

_MILLION = 1_000_000
_VALUING = ("read", "route", "value")
"""The stages from Parquet to Parquet, with all Greeks and aggregates. The stage `anchors` also loads the models."""


@dataclass(frozen=True)
class Measured:
    seconds: float
    peak_mb: float
    stages: dict[str, float]

    @property
    def valuing(self) -> float:
        return sum(self.stages[stage] for stage in _VALUING)


def gmwb(*arguments: object) -> Measured:
    command, start = [sys.executable, "-m", "valuation", *map(str, arguments)], time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        assert process.stdout is not None
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"This failed: gmwb {arguments[0]} ...")
    stages = json.loads(printed).get("timings", {}) if "--json" in arguments else {}
    return Measured(time.perf_counter() - start, usage.ru_maxrss / 1024, stages)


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
    ratios = [f"{seconds:.1f} s, {seconds / floor:.1f}×" for seconds in (run.valuing, run.seconds)]
    stages = ", ".join(f"{stage} {seconds:.1f}" for stage, seconds in run.stages.items() if seconds >= 0.05)
    return [title, *ratios, f"{run.peak_mb:,.0f}", stages]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the runs without anchors on a million policies")
    quick = parser.parse_args().quick
    with TemporaryDirectory() as name:
        folder = Path(name)
        flat, out, million = folder / "flat.toml", folder / "out", folder / "book.parquet"
        flat.write_text(market_to_toml(MARKETS["paper"]))
        gmwb("sample-book", "--policies", _MILLION, "--out", folder)
        policy = "--market", flat, "--premium", 100, "--term", 10, "--fee", 0.035, "--penalty", 0.1

        def run(book: Path, *options: object) -> Measured:
            return gmwb("run", "--book", book, "--out", out, "--json", *options)

        bare = "--market", flat, "--anchors", 0, "--audit", 0
        run(million, *bare)  # Compiles the kernels.
        one = min((run(million, *bare) for _ in range(3)), key=lambda each: each.seconds)
        floor = _floor(million, out / "policies.parquet")
        rows = [_row("1,000,000, without anchors or audit", one, floor)]
        if not quick:
            night = "--market", folder / "market.toml", "--hedge", folder / "hedge.toml"
            rows.append(_row("1,000,000, the default night, on a curve", run(million, *night), floor))
            gmwb("sample-book", "--policies", _MILLION, "--own-fees", "--out", folder / "own.parquet")
            rows.append(
                _row("1,000,000 with own fees, without anchors or audit", run(folder / "own.parquet", *bare), floor)
            )
            rows.append(_row("1,000,000 with own fees, the default night", run(folder / "own.parquet", *night), floor))
            gmwb("sample-book", "--policies", 10 * _MILLION, "--out", folder / "ten.parquet")
            rows.append(_row("10,000,000, without anchors or audit", run(folder / "ten.parquet", *bare), 10 * floor))
        header = ["policies", "read, route and value", "the whole command", "peak MB", "seconds by stage"]
        print_table(f"Parquet to Parquet. The floor is {floor:.2f} s a million rows", header, rows)
        commands: dict[str, list[object]] = {"gmwb --help": ["--help"], "gmwb price": ["price", *policy]}
        starts = [[title, f"{min(gmwb(*words).seconds for _ in range(4)):.2f}"] for title, words in commands.items()]
        print_table("Starting up", ["command", "seconds"], starts)


if __name__ == "__main__":
    main()
