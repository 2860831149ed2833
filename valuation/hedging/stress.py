"""The stress table: which scenarios a market allows, and the book and its hedge in each."""

from collections.abc import Sequence

import pyarrow as pa

from engine.errors import InputError
from engine.markets.market import Market
from engine.solvers.fourier.grid import within_reach
from portfolio.betas import Betas
from portfolio.valuing.revaluation import Revaluer
from portfolio.valuing.tables import Job
from valuation.hedging.futures import futures_gain
from valuation.hedging.instruments import Instruments
from valuation.hedging.scenarios import SHOCKS, Scenario, standard_scenarios
from valuation.hedging.swaps import swaps_gain
from valuation.record import TABLES


def scenarios_for(market: Market, own: Sequence[Scenario], years: int) -> tuple[list[tuple[str, Scenario]], list[str]]:
    """The standard scenarios that this market allows and the user's own, each with its kind; and notes on the rest.

    `years` is the most that any policy has left.
    """
    for scenario in own:
        _require_solvable(scenario, market, years)
    if not own and not within_reach(market, years):
        return [], ["There are no stress tests: they need the Fourier solver, and this market is beyond it."]
    chosen, notes = [], []
    for kind, scenario in standard_scenarios():
        try:
            _require_solvable(scenario, market, years)
            chosen.append((kind, scenario))
        except InputError:
            notes.append(f"The scenario '{scenario.name}' is left out, as it takes the market beyond its limits.")
    return chosen + [("named", scenario) for scenario in own], notes


def _require_solvable(scenario: Scenario, market: Market, years: int) -> None:
    if not (within_reach(scenario.applied_to(market), years) and within_reach(market, years)):
        raise InputError(
            f"The scenario {scenario.name!r} cannot be valued: volatility could pass 300%, which is beyond the Fourier "
            "solver. Make it milder, or leave it out."
        )


def stress_table(
    revaluer: Revaluer,
    scenarios: Sequence[tuple[str, Scenario]],
    liability: float,
    hedge: tuple[Instruments, pa.Table, pa.Table] | None,
    job: Job,
) -> pa.Table:
    """`hedge` holds the instruments, and the trades in futures and in swaps."""
    market = revaluer.basis.market
    shocks = [(scenario.equity, scenario.applied_to(market)) for _, scenario in scenarios]
    changes = revaluer.liability_changes(shocks, Betas() if hedge is None else hedge[0].betas, job)
    rows = []
    for (kind, scenario), (_, shocked), change in zip(scenarios, shocks, changes.tolist(), strict=True):
        row = {"scenario": scenario.name, "kind": kind, "liability": liability + change, "change": change}
        row |= {name: getattr(scenario, name) for name in SHOCKS}
        if hedge is not None:
            gain = futures_gain(hedge[1], scenario.equity) + swaps_gain(
                hedge[2], market.rates.curve, shocked.rates.curve
            )
            row |= {"hedge_gain": gain, "hedged_change": change - gain}
        rows.append(row)
    return pa.Table.from_pylist(rows, TABLES["stress"])
