"""Rolling one policy through the paths: its fees, withdrawals and deaths, and the hedge that it calls for."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats
from engine.contracts.levels import from_units
from engine.contracts.policy import Cohort
from engine.markets.market import Market
from engine.markets.paths import Simulator, State
from engine.solvers.fourier.behaviour import Behaviour
from engine.solvers.fourier.solver import Fourier
from engine.solvers.surface import Surfaces
from valuation.backtesting.greeks import Nodes


@dataclass(frozen=True, eq=False)
class Paths:
    """The market at each of `times`; arrays have shape (times, paths). The hedge is reset at the times `rebalanced`."""

    times: Floats
    rebalanced: np.ndarray
    variance: Floats
    rate_factor: Floats
    fund: Floats
    discount: Floats

    @classmethod
    def simulate(cls, market: Market, anniversaries: Floats, per_year: int, paths: int, seed: int) -> "Paths":
        schedule = (np.arange(np.ceil(anniversaries.max() * per_year - 1e-6)) / per_year).round(7)
        times = np.union1d(schedule, anniversaries.round(7))
        simulator, generator, states = Simulator(market), np.random.default_rng(seed), [State.start(market, paths)]
        for step in np.diff(times):
            states.append(simulator.advance(states[-1], step, generator))
        columns = (
            [getattr(state, name) for state in states] for name in ("variance", "rate_factor", "fund", "discount")
        )
        return cls(times, np.isin(times, schedule), *map(np.array, columns))

    def index(self, time: float) -> int:
        return int(np.abs(self.times - time).argmin())


@dataclass(frozen=True, eq=False)
class Rolled:
    """In units of G. The hedge's targets have shape (rebalancings, paths)."""

    cash: Floats
    """Today's liability, plus the discounted fees and penalties, less the discounted claims. Shape (paths,)."""
    dollar_delta: Floats
    by_rate_factor: Floats
    """∂V/∂x: all the key-rate exposures, as the model's one rate factor moves them."""


def roll(market: Market, paths: Paths, nodes: Nodes, policy: tuple[Cohort, float, float, list[Surfaces]]) -> Rolled:
    """`policy` is its cohort, A/G, B/G and a table for each year left.

    The holder withdraws optimally. Deaths take their expected share each year, as they do in a large book.
    """
    cohort, start, benefit, tables = policy
    solver, count = Fourier(), paths.fund.shape[1]
    behaviour, level = Behaviour.of(market, cohort, benefit), np.full(count, benefit)
    liability = solver.solve(market, cohort, np.array([start]), np.array([benefit])).value[0] - start
    account, cash, alive, now = np.full(count, start), np.full(count, liability), 1.0, 0
    targets = np.zeros((2, np.count_nonzero(paths.rebalanced), count), dtype=np.float32)
    rebalancing = np.cumsum(paths.rebalanced) - 1

    for year, (end, death) in enumerate(zip(cohort.times, cohort.deaths, strict=True)):
        first, now = now, paths.index(end)
        for step in range(first, now):
            if paths.rebalanced[step]:
                weights = nodes.weights(end - paths.times[step], paths.variance[step], paths.rate_factor[step])
                value, slope = (tables[year].read(account, level, part) for part in weights)
                targets[:, rebalancing[step]] = alive * (value.delta - 1) * account, alive * slope.value
            grown = account * paths.fund[step + 1] / paths.fund[step]
            account = grown * np.exp(-cohort.fee * (paths.times[step + 1] - paths.times[step]))
            cash += alive * paths.discount[step + 1] * (grown - account)

        # The insurer pays what the holder gets, and keeps what leaves the account.
        date, amounts = cohort.dates[year], from_units(cohort.product, account, level, cohort.rate)
        withdrawal, _ = behaviour.choose(year, amounts, paths.variance[now], paths.rate_factor[now])
        paid, staying, after = date.outcome(amounts, withdrawal)
        claim = death * date.on_death(amounts) + (1 - death) * (paid + staying * after.account) - account
        cash -= alive * paths.discount[now] * claim
        account, level, alive = after.account, after.benefit, alive * (1 - death)
    return Rolled(cash, *targets)
