"""The stress table: which scenarios a market allows, and the book and its hedge in each."""

from collections.abc import Sequence

import pyarrow as pa

from engine.errors import InputError
from engine.markets.market import Market
from engine.solvers.fourier.grid import within_reach
from portfolio.columns import BLANK_GROUP
from portfolio.valuing.revaluation import Betas, Revaluer
from portfolio.valuing.tables import Job
from valuation.hedging.instruments import ANY_FUND, Instruments, hedge_gain
from valuation.hedging.scenarios import SHOCKS, Scenario, standard_scenarios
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
    shocks = [(scenario.equity, scenario.applied_to(revaluer.basis.market)) for _, scenario in scenarios]
    changes = revaluer.liability_changes(shocks, Betas() if hedge is None else _betas(hedge[0]), job)
    rows = []
    for (kind, scenario), change in zip(scenarios, changes.tolist(), strict=True):
        row = {"scenario": scenario.name, "kind": kind, "liability": liability + change, "change": change}
        row |= {name: getattr(scenario, name) for name in SHOCKS}
        if hedge is not None:
            gain = hedge_gain(*hedge[1:], scenario.equity, scenario.rates_bp)
            row |= {"hedge_gain": gain, "hedged_change": change - gain}
        rows.append(row)
    return pa.Table.from_pylist(rows, TABLES["stress"])


def _betas(instruments: Instruments) -> Betas:
    by_fund: dict[str | None, float] = {name: fund.beta for name, fund in instruments.funds.items()}
    otherwise = by_fund.get(ANY_FUND, 1.0)
    return Betas(by_fund | dict.fromkeys((None, ""), by_fund.get(BLANK_GROUP, otherwise)), otherwise)
