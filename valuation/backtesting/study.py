"""A whole backtest: choose the policies, simulate, tabulate the Greeks, roll, and compare the strategies."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from engine.arrays import Floats
from engine.contracts.mortality import Mortality
from engine.contracts.policy import Cohort
from engine.errors import InputError, require_between
from engine.markets.market import BASIS_POINT, Market
from engine.solvers.surface import Surfaces
from engine.workers import Progress, Workers, map_with_progress, no_progress
from portfolio.basis.bundle import Basis
from portfolio.book import load_book
from portfolio.reading.options import ReadOptions
from portfolio.valuing.policies import Policies, numbers
from surrogate.training.in_force import SERVED_TERMS
from surrogate.training.library import Library
from valuation.auditing.sampling import Sample, Sampler
from valuation.backtesting.greeks import Nodes, PolicyYear, tabulate
from valuation.backtesting.roll import Paths, roll
from valuation.backtesting.trading import bond_gain, futures_gain
from valuation.cluster import open_workers
from valuation.inputs import MarketSource, MortalitySource, load_library, load_market, load_mortality

STRATEGIES = ("unhedged", "delta", "delta_and_rho")
MAX_POLICIES = 500
MAX_STATES = 30_000_000
"""Paths times rebalancings."""


@dataclass(frozen=True)
class Backtest:
    """The insurer's result, discounted to today, when it starts with the liability as its reserve."""

    results: pd.DataFrame
    """One row for each path, and one column for each strategy, in the book's currency."""
    premium: float
    notes: list[str]

    @property
    def summary(self) -> pd.DataFrame:
        """One row for each strategy."""
        results = self.results
        return pd.DataFrame(
            {
                "mean": results.mean(),
                "standard_error": results.sem(),
                "deviation": results.std(),
                "worst_1_percent": results.quantile(0.01),
                "variance_removed": 1 - results.var() / (results["unhedged"].var() or 1.0),
            }
        ).rename_axis("strategy")


def backtest(
    book: Any,
    market: MarketSource,
    out: str | Path | None = None,
    *,
    paths: int = 2000,
    rebalancings: int = 52,
    cost_bp: float = 0.0,
    policies: int = 12,
    seed: int = 0,
    mortality: MortalitySource = None,
    models: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
    **reading: Any,
) -> Backtest:
    """Run a book off through simulated markets, hedged `rebalancings` times a year on the surrogate's Greeks.

    A book of more than `policies` rows is stood in for by a weighted sample. `out` gets the tables and a plot.
    """
    require_between("paths", paths, 10, 1_000_000)
    require_between("rebalancings", rebalancings, 1, 365, "It is the number a year.")
    require_between("cost_bp", cost_bp, 0, 1000)
    require_between("policies", policies, 1, MAX_POLICIES)
    tonight = load_market(market)
    basis, library = load_mortality(mortality, tonight.date), load_library(models)
    sample, notes = _choose(book, tonight, basis, ReadOptions(**reading), policies, seed)
    chosen = Policies.of(sample.rows, Basis(tonight, basis))
    cohorts = [chosen.cohort(row, Basis(tonight, basis)) for row in range(len(chosen))]
    anniversaries = np.concatenate([cohort.times for cohort in cohorts])
    if paths * (rebalancings * anniversaries.max() + len(anniversaries)) > MAX_STATES:
        raise InputError(f"That is more than {MAX_STATES:,} simulated states. Lower --paths or --rebalancings.")

    simulated = Paths.simulate(tonight, anniversaries, rebalancings, paths, seed)
    nodes = Nodes.spanning(tonight, simulated.variance, simulated.rate_factor)
    totals: list[Any] = [0.0, 0.0, 0.0]
    with open_workers(jobs, scheduler) as workers:
        tables, share = _tables(tonight, nodes, library, chosen, cohorts, workers, progress)
        tasks = zip(cohorts, chosen.account.tolist(), chosen.level.tolist(), tables, strict=True)
        for row, rolled in enumerate(workers.map(partial(roll, tonight, simulated, nodes), tasks)):
            parts, scale = (
                (rolled.cash, rolled.dollar_delta, rolled.by_rate_factor),
                chosen.scale[row] / sample.chance[row],
            )
            totals = [total + scale * part for total, part in zip(totals, parts, strict=True)]
            progress("Policies", row + 1, len(chosen))

    cash, dollar_delta, by_rate_factor = totals
    hedged = cash + futures_gain(simulated, dollar_delta, cost_bp * BASIS_POINT)
    outcomes: tuple[Floats, ...] = (
        cash,
        hedged,
        hedged + bond_gain(tonight, simulated, by_rate_factor, cost_bp * BASIS_POINT),
    )
    premium = numbers(sample.rows, "premium") @ (numbers(sample.rows, "policy_count") / sample.chance)
    notes += [
        f"{paths:,} paths to the last maturity, rebalanced {rebalancings} times a year, at a cost of {cost_bp:g} bp.",
        f"The shipped surrogate gave {share:.0%} of the Greeks' nodes. The rest lie outside its box, and were solved.",
    ]
    result = Backtest(
        pd.DataFrame(dict(zip(STRATEGIES, outcomes, strict=True))).rename_axis("path"), float(premium), notes
    )
    if out is not None:
        from valuation.backtesting.files import write_backtest

        write_backtest(result, Path(out))
    return result


def _choose(
    book: Any, market: Market, mortality: Mortality, options: ReadOptions, size: int, seed: int
) -> tuple[Sample, list[str]]:
    sampler = Sampler(size, seed)
    with TemporaryDirectory(prefix="gmwb-") as scratch:
        checked = load_book(book, market.date, Path(scratch), options, mortality)
        for batch in checked.batches():
            sampler.add(batch)
    counts = checked.counts
    if not counts["valued"]:
        raise InputError(f"No policy of {checked.source} is in force on {market.date}. Check the market's date.")
    notes = [*checked.warnings, *checked.notes]
    if counts["valued"] < counts["read"]:
        notes.append(
            f"{counts['read'] - counts['valued']:,} rows are matured, not yet issued or rejected, and left out."
        )
    if counts["valued"] > size:
        notes.append(f"{size} rows, drawn and weighted by exposure, stand for the {counts['valued']:,} in force.")
    return sampler.draw(), notes


def _tables(
    market: Market,
    nodes: Nodes,
    library: Library,
    policies: Policies,
    cohorts: list[Cohort],
    workers: Workers,
    progress: Progress,
) -> tuple[list[list[Surfaces]], float]:
    """Each policy's table for each of its years, and the share of all their nodes that the surrogate gave."""
    lefts = range(int(policies.anniversaries.max()), 0, -1)
    members = [np.flatnonzero(policies.anniversaries >= left) for left in lefts]
    groups = [
        [
            PolicyYear(
                replace(cohorts[row], mortality=cohorts[row].mortality[-left:]),
                int(policies.top[row]),
                float(cohorts[row].times[-left]),
                policies.term[row] in SERVED_TERMS,
            )
            for row in rows
        ]
        for left, rows in zip(lefts, members, strict=True)
    ]
    made = map_with_progress(workers, partial(tabulate, market, nodes, library), groups, "Greeks", progress)
    tables: list[list[Surfaces]] = [[] for _ in cohorts]
    for rows, group in zip(members, made, strict=True):
        for row, table in zip(rows, group, strict=True):
            tables[row].append(table.surfaces)
    shares = [table.from_surrogate / table.surfaces.splines.shape[-1] for group in made for table in group]
    return tables, float(np.mean(shares))
