"""Monte Carlo valuation, with a standard error.

Static withdrawals, or none, are simulated as they are. Optimal ones follow the Fourier solver's choices. No rule can
beat the best, so that value is a lower bound whether or not the Fourier solver is right. Deaths are not drawn: each
payment is weighted by its probability.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from engine.arrays import Floats, Ints
from engine.contracts.levels import Lattice, lattice_below
from engine.contracts.policy import Cohort, closing_payment, withdrawal_cash
from engine.errors import require_between
from engine.markets.market import Market
from engine.markets.paths import MAX_STEPS_PER_YEAR, MIN_STEPS_PER_YEAR, STEPS_PER_YEAR, Simulator, State
from engine.solvers.bumps import rho_and_vega
from engine.solvers.fourier.solver import Fourier
from engine.solvers.interface import Values
from engine.workers import single_threaded_blas

MIN_PATHS, MAX_PATHS = 1000, 20_000_000

_BATCH = 10_000
_REBALANCINGS = 4
"""How often the control variates are reset between two anniversaries."""
_NUDGE = 1e-6
"""The step in A/G of the pathwise Delta."""
_GAMMA_EVERY = 4
"""Gamma needs the withdrawals chosen twice more, so only one batch in so many estimates it."""

Choose = Callable[[int, Floats, Ints, Floats, Floats], Ints]
"""Given the anniversary, A/G, the level of B, v and x, the level to which each path withdraws."""


@dataclass(frozen=True)
class MonteCarlo:
    """The Monte Carlo solver. `paths` is rounded up to whole antithetic pairs. Every policy sees the same paths."""

    paths: int = 100_000
    steps_per_year: int = STEPS_PER_YEAR
    seed: int = 0

    def __post_init__(self) -> None:
        require_between("paths", self.paths, MIN_PATHS, MAX_PATHS)
        require_between("steps_per_year", self.steps_per_year, MIN_STEPS_PER_YEAR, MAX_STEPS_PER_YEAR)
        require_between("seed", self.seed, 0, 2**64)

    @property
    def name(self) -> str:
        return "mc"

    def solve(self, market: Market, cohort: Cohort, account: Floats, benefit: Floats, greeks: bool = False) -> Values:
        """Value policies at A/G = `account` and B/G = `benefit`. Each costs a simulation; `greeks` adds four."""
        with single_threaded_blas():
            policies = zip(account.tolist(), benefit.tolist(), strict=True)
            rows = [self._estimate(market, _Policy.of(market, cohort, *policy), greeks) for policy in policies]
        value, error, *sensitivities = np.reshape(rows, (len(account), 6 if greeks else 4)).T
        return Values(value, *sensitivities, standard_error=error)  # type: ignore[misc]

    def _estimate(self, market: Market, policy: "_Policy", greeks: bool) -> list[float]:
        """The value, its standard error, Delta and gamma, and with `greeks` rho and vega."""
        pairs, times = math.ceil(self.paths / 2), policy.cohort.times
        # Gamma is averaged over a range of A that is narrow beside the fund's move before the next anniversary.
        reach = policy.account * np.clip(0.2 * math.sqrt(market.variance.initial * times[0]), 0.004, 0.05)
        products, gammas, bumped = [], [], []
        for batch, first in enumerate(range(0, pairs, _BATCH // 2)):
            size = 2 * min(_BATCH // 2, pairs - first)
            simulate = partial(self._simulate, times, batch, size)
            states = simulate(market)
            value, delta, benefits = policy.follow(states, policy.account)
            samples = np.vstack([np.ones(size), policy.controls(market, states, benefits), value, delta])
            samples = (samples[:, : size // 2] + samples[:, size // 2 :]) / 2
            products.append(samples @ samples.T)
            if reach > 0 and batch % _GAMMA_EVERY == 0:
                up, down = (policy.follow(states, policy.account + shift)[1] for shift in (reach, -reach))
                gammas.append((up - down) / (2 * reach))
            if greeks:
                changes = rho_and_vega(partial(_revalue, policy, benefits, simulate), market)
                bumped.append(np.sum(changes, axis=1) / (2 * pairs))
        (value_mean, delta_mean), error = _controlled_means(np.sum(products, axis=0))
        gamma = np.concatenate(gammas).mean() if gammas else 0.0
        return [value_mean, error, delta_mean, gamma, *(np.sum(bumped, axis=0) if greeks else [])]

    def _simulate(self, times: Floats, batch: int, size: int, market: Market) -> list[State]:
        """One batch of paths today and at each rebalancing; every `_REBALANCINGS`th is an anniversary."""
        simulator = Simulator(market, self.steps_per_year, antithetic=True)
        generator, states = np.random.default_rng([self.seed, batch]), [State.start(market, size)]
        for years in np.repeat(np.diff(times, prepend=0) / _REBALANCINGS, _REBALANCINGS):
            states.append(simulator.advance(states[-1], years, generator))
        return states


@dataclass(frozen=True)
class _Policy:
    """One policy, at the top of its lattice, and how it withdraws."""

    cohort: Cohort
    account: float
    lattice: Lattice
    level: int
    choose: Choose

    @classmethod
    def of(cls, market: Market, cohort: Cohort, account: float, benefit: float) -> "_Policy":
        if cohort.strategy == "optimal" and benefit > 1e-6:
            rule = Fourier().withdrawal_rule(market, cohort, benefit)
            return cls(cohort, account, rule.lattice, int(rule.lattice.index(np.array([benefit]))[0]), rule.choose)
        lattice = lattice_below(benefit, "hold" if cohort.strategy == "hold" else "static")
        return cls(cohort, account, lattice, len(lattice.levels) - 1, lambda _, __, level, *___: lattice.target[level])

    def follow(self, states: list[State], account: float) -> tuple[Floats, Floats, Floats]:
        """Each path's value and Delta, and its B today and after each anniversary, shape (1 + anniversaries, paths).

        Moving a best choice changes no value to first order, so Delta, rho and vega keep the withdrawals as they are.
        """
        balance, levels = np.array(account), [np.full(len(states[0].fund), self.level)]
        for index in range(self.cohort.anniversaries):
            start, end = states[index * _REBALANCINGS], states[(index + 1) * _REBALANCINGS]
            balance = balance * self._growth(start, end)
            levels.append(self.choose(index, balance, levels[-1], end.variance, end.rate_factor))
            balance = np.maximum(balance - (self.lattice.levels[levels[-2]] - self.lattice.levels[levels[-1]]), 0)
        benefits = self.lattice.levels[np.array(levels)]
        value = self.payments(states, account, benefits)
        return value, (self.payments(states, account + _NUDGE, benefits) - value) / _NUDGE, benefits

    def payments(self, states: list[State], account: float, benefits: Floats) -> Floats:
        """All that each path pays, discounted and weighted by the chance that it is paid."""
        penalty, anniversaries = self.cohort.penalty, states[::_REBALANCINGS]
        balance, alive, total = np.array(account), 1.0, np.zeros(benefits.shape[1])
        for index, death in enumerate(self.cohort.deaths):
            balance = balance * self._growth(*anniversaries[index : index + 2])
            withdrawal = benefits[index] - benefits[index + 1]
            on_death, cash = closing_payment(balance, benefits[index], penalty), withdrawal_cash(withdrawal, penalty)
            total += alive * anniversaries[index + 1].discount * (death * on_death + (1 - death) * cash)
            balance, alive = np.maximum(balance - withdrawal, 0), alive * (1 - death)
        return total + alive * states[-1].discount * closing_payment(balance, benefits[-1], penalty)

    def controls(self, market: Market, states: list[State], benefits: Floats) -> Floats:
        """The gains of simple hedges in the fund, x and v, shape (controls, paths). Each has mean 0.

        A holding is a power of A/(A + B), fixed before the move, and grows or not with the time left.
        """
        balance, alive = np.full(benefits.shape[1], self.account), np.cumprod(np.append(1, 1 - self.cohort.deaths))
        gains = np.zeros((2, 11, len(balance)))
        for index, (start, end) in enumerate(pairwise(states)):
            year, step = index // _REBALANCINGS, end.time - start.time
            size = balance + benefits[year]
            share = balance / np.maximum(size, 1e-300)
            on_fund = end.fund * end.discount / start.fund - start.discount
            on_rate = start.discount * (
                end.rate_factor - start.rate_factor * math.exp(-market.rates.mean_reversion * step)
            )
            on_variance = start.discount * (end.variance - market.variance.moments(start.variance, step)[0])
            powers = alive[year] * size * np.cumprod([np.ones(len(size)), *[share] * 5], axis=0)
            gain = np.vstack([powers[1:] * on_fund, powers[:3] * on_rate, powers[1:4] * (1 - share) * on_variance])
            gains[0] += gain
            gains[1] += gain * (1 - start.time / states[-1].time)
            balance = balance * self._growth(start, end)
            if (index + 1) % _REBALANCINGS == 0:
                balance = np.maximum(balance - (benefits[year] - benefits[year + 1]), 0)
        return gains.reshape(-1, len(balance))

    def _growth(self, start: State, end: State) -> Floats:
        return end.fund / start.fund * math.exp(-self.cohort.fee * (end.time - start.time))


def _revalue(policy: _Policy, benefits: Floats, simulate: Callable[[Market], list[State]], market: Market) -> Floats:
    return policy.payments(simulate(market), policy.account, benefits)


def _controlled_means(products: Floats) -> tuple[Floats, float]:
    """The intercepts of value and Delta on the controls, and the first one's standard error.

    `products` holds the sums of products of the rows 1, the controls, value and Delta.
    """
    count, scales = products[0, 0], np.sqrt(np.diag(products)[:-2])
    scales[scales < 1e-9 * scales.max()] = np.inf  # A control that is only rounding, as for v when ω_v = 0, drops out.
    inverse = np.linalg.pinv(products[:-2, :-2] / np.outer(scales, scales), 1e-11) / np.outer(scales, scales)
    fitted = inverse @ products[:-2, -2:]
    unexplained = max(products[-2, -2] - fitted[:, 0] @ products[:-2, -2], 0)
    return fitted[0], math.sqrt(unexplained / (count - len(scales)) * inverse[0, 0])
