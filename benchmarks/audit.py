"""Whether the audit fails a run with a planted fault, and passes a sound one, over ten seeds. Books are synthetic."""

import argparse
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyarrow as pa

from benchmarks.accuracy import print_table
from engine.arrays import Floats
from engine.markets.market import BASIS_POINT
from engine.workers import Threads
from portfolio.sample import product_book, sample_book
from tests.references import MARKETS, PRODUCTS, TODAY
from valuation import run
from valuation.auditing.policies import audit_policies
from valuation.auditing.population import Population
from valuation.auditing.sampling import exposure
from valuation.auditing.subject import Subject
from valuation.auditing.tolerances import DEFAULT_SAMPLE, Tolerances
from valuation.store.stored_run import StoredRun

_CELL_SHARE, _CELL_ERROR, _RHO_ERROR, _STRESS_ERROR = 0.02, 50 * BASIS_POINT, 0.1, 0.05


@dataclass(frozen=True)
class Remembering:
    """A seed draws the same rows whatever the fault, so each is solved once."""

    jobs: int = Threads().jobs
    known: dict[Any, Any] = field(default_factory=dict)

    def map(self, task: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        wanted = list(items)
        new = [item for item in wanted if item not in self.known]
        self.known.update(zip(new, Threads().map(task, new), strict=True))
        return (self.known[item] for item in wanted)


def _added(subject: Subject, rows: pa.RecordBatch, amounts: Floats, *names: str) -> Subject:
    """With the totals and the key rates moved to match, as a fault in the valuation would move them."""
    for name in names:
        rows = rows.set_column(rows.schema.get_field_index(name), name, pa.array(rows[name].to_numpy() + amounts))
    totals = subject.totals | {name: subject.totals[name] + amounts.sum() for name in names}
    key_rates = {tenor: rho * totals["rho"] / subject.totals["rho"] for tenor, rho in subject.key_rates.items()}
    return replace(subject, batches=lambda: [rows], totals=totals, key_rates=key_rates)


def _faults(sound: Subject) -> dict[str, Subject]:
    (rows,) = pa.Table.from_batches(sound.batches()).combine_chunks().to_batches()
    cells = np.unique(Population(sound).cell_keys(rows), return_inverse=True)[1]
    shares = np.bincount(cells, exposure(rows)) / exposure(rows).sum()
    cell = np.abs(shares - _CELL_SHARE).argmin()
    off = _CELL_ERROR * rows["premium"].to_numpy() * (cells == cell)
    assert sound.harshest is not None
    scenario, change = sound.harshest
    return {
        f"a cell with {shares[cell]:.1%} of the exposure 50 bp off": _added(sound, rows, off, "value", "liability"),
        "rho 10% off": _added(sound, rows, _RHO_ERROR * rows["rho"].to_numpy(), "rho"),
        "the harshest stress 5% high": replace(sound, harshest=(scenario, change * (1 + _STRESS_ERROR))),
        "the harshest stress 5% low": replace(sound, harshest=(scenario, change * (1 - _STRESS_ERROR))),
    }


def study(title: str, sound: Subject, seeds: int) -> None:
    workers, rows, nearest = Remembering(), [], {}
    for name, subject in ({"none": sound} | _faults(sound)).items():
        audits = [
            audit_policies(subject, size=DEFAULT_SAMPLE, seed=seed, tolerances=Tolerances(), workers=workers)[0]
            for seed in range(seeds)
        ]
        checks = [check for audit in audits for check in audit["checks"]]
        failing = dict.fromkeys(check["name"] for check in checks if not check["passed"])
        rows.append([name, f"{sum(not audit['passed'] for audit in audits)} of {seeds}", "; ".join(failing)])
        if subject is sound:
            nearest = {each["name"]: each for each in sorted(checks, key=lambda each: each["measured"])}
    print_table(title, ["fault", "audits failed", "by the checks"], rows)
    worst = [[name, f"{each['measured']:.3g}", each["tolerance"], each["unit"]] for name, each in nearest.items()]
    print_table("The sound run's worst seed", ["check", "measured", "tolerance", "unit"], sorted(worst))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policies", type=int, default=100_000)
    parser.add_argument("--seeds", type=int, default=10)
    given = parser.parse_args()
    books = {
        "plain policies": (sample_book(given.policies, TODAY), None),
        "policies of eight products": (product_book(PRODUCTS, given.policies, TODAY, own_shares=True), PRODUCTS),
    }
    for kind, (book, products) in books.items():
        for market in ("curve", "stressed"):
            with TemporaryDirectory() as name:
                folder = Path(name) / "run"
                run(book, MARKETS[market], folder, products=products, audit=0)
                title = f"{given.policies:,} {kind} in the {market} market"
                study(title, Subject.of(StoredRun.open(folder)), given.seeds)


if __name__ == "__main__":
    main()
