"""Whether the audit fails a run with a planted fault, and how often it fails a sound one. Books are synthetic."""

import argparse
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from benchmarks.accuracy import print_table
from engine.arrays import Floats
from engine.markets.market import BASIS_POINT
from engine.workers import Threads
from portfolio.basis.catalogue import Catalogue
from portfolio.sample import product_book, sample_book
from portfolio.valuing.policies import row_sizes
from tests.references import MARKETS, PRODUCTS, TODAY
from valuation import run
from valuation.auditing.policies import audit_policies
from valuation.auditing.population import Population
from valuation.auditing.subject import Subject, harshest_stresses
from valuation.auditing.tolerances import DEFAULT_SAMPLE, Tolerances
from valuation.record import AuditSummary
from valuation.store.stored_run import StoredRun

_CELL_SHARE, _CELL_ERROR, _RHO_ERROR, _STRESS_ERROR = 0.02, 50 * BASIS_POINT, 0.1, 0.05
_SCATTERINGS = 5
"""So many choices of the rows that hold large errors, each audited with every seed."""
_SHORT_PRODUCTS = ("income", "withdrawal_schedule", "withdrawal_quarterly", "accumulation", "legacy")
_SMALL_SIZES, _SAMPLED_SIZE = (1, 2, 3, 5, 10), 60


@dataclass(frozen=True)
class Remembering:
    """A seed draws the same rows whatever the fault, so each is solved once."""

    jobs: int
    known: dict[Any, Any] = field(default_factory=dict)

    def map(self, task: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        wanted = list(items)
        new = [item for item in wanted if item not in self.known]
        self.known.update(zip(new, Threads(self.jobs).map(task, new), strict=True))
        return (self.known[item] for item in wanted)

    map_bulky = map

    def begin(self, task: Callable[[Any], Any], item: Any) -> Callable[[], Any]:
        return lambda: next(self.map(task, [item]))


def _added(subject: Subject, rows: pa.RecordBatch, amounts: Floats, *names: str) -> Subject:
    """With the totals and the key rates moved to match, as a fault in the valuation would move them."""
    for name in names:
        rows = rows.set_column(rows.schema.get_field_index(name), name, pa.array(rows[name].to_numpy() + amounts))
    totals = subject.totals | {name: subject.totals[name] + amounts.sum() for name in names}
    key_rates = {tenor: rho * totals["rho"] / subject.totals["rho"] for tenor, rho in subject.key_rates.items()}
    return replace(subject, batches=lambda: [rows], totals=totals, key_rates=key_rates)


def _faults(stored: StoredRun, sound: Subject, rows: pa.RecordBatch) -> dict[str, Subject]:
    cells = np.unique(Population(sound).cell_keys(rows), return_inverse=True)[1]
    shares = np.bincount(cells, row_sizes(rows)) / row_sizes(rows).sum()
    cell = np.abs(shares - _CELL_SHARE).argmin()
    off = _CELL_ERROR * rows["premium"].to_numpy() * (cells == cell)
    stress = stored.table("stress")
    changes, column = stress["change"].to_numpy(), stress.schema.get_field_index("change")

    def stressed(error: float) -> Subject:
        faulty = stress.set_column(column, "change", pa.array(changes * (1 + error * (changes == changes.max()))))
        return replace(sound, harshest=harshest_stresses(faulty, sound.totals))

    rho = _RHO_ERROR * rows["rho"].to_numpy()
    return {
        f"a cell with {shares[cell]:.1%} of the exposure 50 bp off": _added(sound, rows, off, "value", "liability"),
        "rho 10% too large": _added(sound, rows, rho, "rho"),
        "rho 10% too small": _added(sound, rows, -rho, "rho"),
        "the harshest stress 5% high": stressed(_STRESS_ERROR),
        "the harshest stress 5% low": stressed(-_STRESS_ERROR),
    }


def _audited(subject: Subject, seeds: int, workers: Remembering) -> list[AuditSummary]:
    return [
        audit_policies(subject, size=DEFAULT_SAMPLE, seed=seed, tolerances=Tolerances(), workers=workers)[0]
        for seed in range(seeds)
    ]


def _awkward_books(products: Catalogue, seed: int) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield books in which some Greek is nearly nothing, or rests on a few rows. Each comes with its kind."""
    random = np.random.default_rng(seed)
    for size in (*_SMALL_SIZES, _SAMPLED_SIZE):
        book = product_book(products, size, TODAY, 100 * seed + size).to_pandas()
        if size in _SMALL_SIZES:
            yield "small", book
        out_of_the_money = book.assign(account_value=book.premium * random.uniform(1.5, 5, size))
        yield "out of the money", out_of_the_money
        yield "all cash", book.assign(equity_share=0.0)


def false_alarms(rounds: range, seeds: int, jobs: int) -> None:
    """Audit sound runs of short contracts. A book that the sample takes in whole is audited once, not for each seed."""
    products = Catalogue({name: replace(PRODUCTS.products[name], term=3) for name in _SHORT_PRODUCTS})
    books: Counter[str] = Counter()
    audits: dict[str, list[AuditSummary]] = {}
    for seed in rounds:
        market = list(MARKETS.values())[seed % len(MARKETS)]
        for kind, book in _awkward_books(products, seed):
            with TemporaryDirectory() as name:
                run(book, market, folder := Path(name) / "run", products=products, audit=0, jobs=jobs)
                repeats = seeds if len(book) > DEFAULT_SAMPLE else 1
                found = _audited(Subject.of(StoredRun.open(folder)), repeats, Remembering(jobs))
            books[kind] += 1
            audits.setdefault(kind, []).extend(found)
    table = []
    for kind, found in audits.items():
        failing = Counter(check["name"] for audit in found for check in audit["checks"] if not check["passed"])
        failed = f"{sum(not audit['passed'] for audit in found)} of {len(found)}"
        table.append([kind, books[kind], failed, "; ".join(f"{name}: {count}" for name, count in failing.items())])
    print_table("False alarms on sound runs", ["kind", "books", "audits failed", "by the checks"], table)


def study(title: str, stored: StoredRun, seeds: int, workers: Remembering) -> None:
    audited = partial(_audited, seeds=seeds, workers=workers)
    sound, start = Subject.of(stored), time.process_time()
    audits = {"none": audited(sound)}
    seconds = (time.process_time() - start) / seeds
    (rows,) = pa.Table.from_batches(sound.batches()).combine_chunks().to_batches()
    audits |= {name: audited(subject) for name, subject in _faults(stored, sound, rows).items()}
    table = []
    for name, found in audits.items():
        failing = dict.fromkeys(check["name"] for audit in found for check in audit["checks"] if not check["passed"])
        table.append([name, f"{sum(not audit['passed'] for audit in found)} of {seeds}", "; ".join(failing)])
    print_table(f"{title}: {seconds:.1f} CPU seconds an audit", ["fault", "audits failed", "by the checks"], table)

    table = []
    for checks in zip(*(audit["checks"] for audit in audits["none"]), strict=True):
        worst = max(checks, key=lambda check: check["measured"] / (check["tolerance"] or 1))
        table.append([worst["name"], f"{worst['measured']:.3g}", worst["tolerance"], worst["unit"]])
    print_table("The sound run's worst seed", ["check", "measured", "tolerance", "unit"], table)

    # The run's own error is small beside the planted one, and is taken to be the mean of its estimates.
    own, covered = np.mean([each["error"] for audit in audits["none"] if (each := audit["liability"])]), []
    for scattering in range(_SCATTERINGS):
        is_off = np.random.default_rng(scattering).random(len(rows)) < _CELL_SHARE
        off = _CELL_ERROR * rows["premium"].to_numpy() * is_off
        estimates = (audit["liability"] for audit in audited(_added(sound, rows, off, "value", "liability")))
        covered += [each is not None and each["low"] <= own + off.sum() <= each["high"] for each in estimates]
    print(f"\nWith 2% of the rows 50 bp off, the liability's 95% interval covers in {sum(covered)} of {len(covered)}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="*", type=Path, help="stored runs, in place of the synthetic ones")
    parser.add_argument("--policies", type=int, default=100_000)
    parser.add_argument("--market", choices=MARKETS, default="curve")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--jobs", type=int, default=Threads().jobs)
    parser.add_argument("--rounds", type=int, default=3, help="of books for the false alarms, each in the next market")
    parser.add_argument("--only-false-alarms", action="store_true")
    given = parser.parse_args()
    for folder in given.runs:
        study(str(folder), StoredRun.open(folder), given.seeds, Remembering(given.jobs))
    if given.runs:
        return
    false_alarms(range(given.rounds), given.seeds, given.jobs)
    if given.only_false_alarms:
        return
    books = {
        "plain policies": (sample_book(given.policies, TODAY), None),
        "policies of eight products": (product_book(PRODUCTS, given.policies, TODAY, own_shares=True), PRODUCTS),
    }
    for kind, (book, products) in books.items():
        with TemporaryDirectory() as name:
            folder = Path(name) / "run"
            run(book, MARKETS[given.market], folder, products=products, audit=0, jobs=given.jobs)
            title = f"{given.policies:,} {kind} in the {given.market} market"
            study(title, StoredRun.open(folder), given.seeds, Remembering(given.jobs))


if __name__ == "__main__":
    main()
