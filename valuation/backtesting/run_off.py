"""Running one policy off along the paths: its fees, its dates, and the hedge that it calls for."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats
from engine.contracts.levels import from_units, in_units
from engine.contracts.policy import Contract
from engine.solvers.fourier.behaviour import Behaviour
from engine.solvers.fourier.solver import Fourier
from engine.solvers.interface import price
from portfolio.basis.bundle import Basis
from surrogate.training.library import Library
from valuation.backtesting.greeks import Outlook
from valuation.backtesting.paths import Paths

_TOO_FEW = 1e-4
"""Once no more than this share of the holders is left on average, they are no longer worth hedging."""


@dataclass(frozen=True, eq=False)
class RunOff:
    """In money. The hedge's targets have shape (rebalancings, paths)."""

    cash: Floats
    """Today's liability, plus the discounted fees and penalties, less the discounted claims. Shape (paths,)."""
    exposure: Floats
    """To the index: the equity share times the dollar Delta."""
    by_rate_factor: Floats
    """∂V/∂x: all the key-rate exposures, as the model's one rate factor moves them."""
    readings: Floats
    """Of the Greeks: how many, those from the surrogate, and those beyond the nodes."""


def run_off(basis: Basis, library: Library, paths: Paths, contract: Contract) -> RunOff:
    """The holder behaves as the product says. Deaths and lapses take their expected share, as in a large book."""
    outlook, ones = Outlook(basis.market, contract, basis.mortality, library), np.ones(paths.fund.shape[1])
    cohort, (unit, account, level) = outlook.cohort, map(float, in_units(contract.product, contract.amounts))
    behaviour = Behaviour.of(basis.market, cohort, level)
    amounts = from_units(cohort.product, account * ones, level * ones, cohort.rate)
    cash, in_force = price(Fourier(), basis.market, contract, basis.mortality).liability * ones, unit * ones
    targets = np.zeros((2, np.count_nonzero(paths.rebalanced), len(ones)), dtype=np.float32)
    rebalancing, readings, now = np.cumsum(paths.rebalanced) - 1, np.zeros(3), 0
    earned = cohort.fee / cohort.drag if cohort.drag else 0.0

    for number, end in enumerate(paths.nearest(cohort.times).tolist()):
        is_hedged = paths.rebalanced[now:end].any() and in_force.mean() > _TOO_FEW * unit
        table = outlook.table(number) if is_hedged else None
        for step in range(now, end):
            if table and paths.rebalanced[step]:
                state = paths.variance[step], paths.rate_factor[step]
                dollar_delta, slope = table.read(paths.times[end] - paths.times[step], amounts, *state)
                targets[:, rebalancing[step]] = in_force * cohort.equity_share * dollar_delta, in_force * slope
                readings += 1, table.from_surrogate, table.beyond(*state).mean()
            grown = amounts.account * paths.growth(step, cohort.equity_share)
            amounts = amounts._replace(
                account=grown * np.exp(-cohort.drag * (paths.times[step + 1] - paths.times[step]))
            )
            cash += in_force * paths.discount[step + 1] * earned * (grown - amounts.account)

        # The insurer pays what the holder gets, and keeps what leaves the account.
        date, death, now = cohort.dates[number], cohort.deaths[number], end
        withdrawal, _ = behaviour.choose(number, amounts, paths.variance[now], paths.rate_factor[now])
        paid, staying, after = date.outcome(amounts, withdrawal)
        claim = death * date.on_death(amounts) + (1 - death) * (paid + staying * after.account) - amounts.account
        cash -= in_force * paths.discount[now] * claim
        amounts, in_force = after, in_force * (1 - death) * staying
    return RunOff(cash, targets[0], targets[1], readings)
