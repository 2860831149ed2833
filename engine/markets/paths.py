"""Simulated paths of the Heston Hull-White market, under the risk-neutral measure.

v takes Andersen's quadratic-exponential step. The rate factor x and its integral are drawn exactly. The fund's step
is corrected so that the discounted fund is a martingale at any step size.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats
from engine.errors import InputError, require_between
from engine.jit import kernel
from engine.markets.market import Market, is_random

STEPS_PER_YEAR = 16
MIN_STEPS_PER_YEAR, MAX_STEPS_PER_YEAR = 4, 2000

_QUADRATIC_LIMIT = 1.5
"""The largest Var/mean² at which the next v is drawn as a squared Gaussian."""


@dataclass(frozen=True)
class State:
    """Where the paths stand `time` years after the market's date. Each array has shape (paths,)."""

    time: float
    variance: Floats
    rate_factor: Floats
    """x, in r = ω_r x + φ(t)."""
    fund: Floats
    """The fund's price, before any fee."""
    discount: Floats
    """exp(−∫r) along the path."""

    @classmethod
    def start(cls, market: Market, paths: int) -> "State":
        """Today's market, with the fund at 1."""
        return cls(0.0, np.full(paths, market.variance.initial), np.zeros(paths), np.ones(paths), np.ones(paths))


@dataclass(frozen=True)
class Simulator:
    """Moves paths forward. With `antithetic`, path i + paths/2 takes the opposite draws to path i."""

    market: Market
    steps_per_year: int = STEPS_PER_YEAR
    antithetic: bool = False
    equity_share: float = 1.0
    """The fund earns so much of the index's return, and the short rate on the rest."""

    def __post_init__(self) -> None:
        require_between("steps_per_year", self.steps_per_year, MIN_STEPS_PER_YEAR, MAX_STEPS_PER_YEAR)

    def advance(self, state: State, years: float, generator: np.random.Generator) -> State:
        """The state `years` later. The draws depend on the generator and the steps alone, not on the market."""
        paths = len(state.fund)
        if not years > 0:
            raise InputError(f"years is {years:g}, but paths can only move forward.")
        if self.antithetic and paths % 2:
            raise InputError(f"There are {paths} paths, but antithetic paths come in pairs. Use an even number.")
        steps = max(math.ceil(years * self.steps_per_year - 1e-9), 1)
        law = _law(self.market, years / steps, self.equity_share)
        moved = np.array([state.variance, state.rate_factor, np.zeros(paths), np.zeros(paths)], dtype=float)
        for _ in range(steps):
            _step(law, generator.standard_normal((paths // 2 if self.antithetic else paths, 4)), moved)
        variance, rate_factor, excess, interest = moved
        before, after = self.market.rates.integrated_shift([state.time, state.time + years])
        interest += after - before
        fund, discount = state.fund * np.exp(interest + excess), state.discount * np.exp(-interest)
        return State(state.time + years, variance, rate_factor, fund, discount)


class _Law(NamedTuple):
    """The constants of a step h. A pair (a, b) stands for a + b·v, at the v before the step."""

    step: float
    mean: tuple[float, float]
    spread: tuple[float, float]
    """The variance of the next v."""
    area: tuple[float, float]
    """∫v, but at the sum of v before and after."""
    loading: float
    """Of the fund on the next v."""
    explained: float
    """The share of the fund's variance that this loading carries."""
    equity_share: float
    rate_reversion: float
    rate_volatility: float
    rate_correlation: float
    rate_area: tuple[float, float, float]
    """∫x per unit of x before the step, of the step of W_r, and of a Gaussian of its own."""


def _law(market: Market, step: float, share: float) -> _Law:
    variance, rates = market.variance, market.rates
    (mean, mean_at_one), (spread, spread_at_one) = variance.moments([0.0, 1.0], step)
    end_weight = math.tanh(variance.mean_reversion * step / 2) / variance.mean_reversion
    loading, explained = 0.0, 0.0
    if is_random(variance):
        explained = variance.correlation**2 * 2 * end_weight / step
        loading = share * variance.correlation / variance.volatility * (1 + variance.mean_reversion * end_weight)
        loading -= share**2 * explained * end_weight / 2
    # ∫x = x·B(h) + ∫B(h − s)dW_r with B(t) = (1 − e^{−kt})/k. The closed forms of its moments cancel when kh is small.
    points, weights = np.polynomial.legendre.leggauss(8)
    durations = -np.expm1(-rates.mean_reversion * step * np.append((points + 1) / 2, 1)) / rates.mean_reversion
    on_noise = weights @ durations[:-1] / 2
    own = math.sqrt(step * weights @ (durations[:-1] - on_noise) ** 2 / 2)
    return _Law(
        step,
        (mean, mean_at_one - mean),
        (spread, spread_at_one - spread) if is_random(variance) else (0.0, 0.0),
        (variance.long_run * (step - 2 * end_weight), end_weight),
        loading,
        explained,
        float(share),
        float(rates.mean_reversion),
        float(rates.volatility),
        float(rates.correlation),
        (durations[-1], on_noise, own),
    )


@kernel
def _next_variance(mean: float, spread: float, draw: float, loading: float) -> tuple[float, float]:
    """The next v, and log E[exp(loading·v)]."""
    ratio = spread / (mean * mean)
    if ratio == 0:
        return mean, loading * mean
    if ratio <= _QUADRATIC_LIMIT:
        centre = 2 / ratio - 1 + math.sqrt(2 / ratio * (2 / ratio - 1))
        scale = mean / (1 + centre)
        tilt = 2 * loading * scale
        return scale * (math.sqrt(centre) + draw) ** 2, (tilt * centre / (1 - tilt) - math.log1p(-tilt)) / 2
    positive, tail = 2 / (ratio + 1), math.erfc(draw / math.sqrt(2)) / 2
    scale = mean / positive
    following = scale * math.log(positive / tail) if tail < positive else 0.0
    return following, math.log(1 - positive + positive / (1 - loading * scale))


@kernel
def _step(law: _Law, draws: Floats, moved: Floats) -> None:
    """Move the rows of `moved`: v, x, the log of the discounted fund, and ω_r∫x. Paths beyond `draws` mirror them."""
    for path in range(moved.shape[1]):
        row, sign = (path, 1.0) if path < len(draws) else (path - len(draws), -1.0)
        variance, factor = moved[0, path], moved[1, path]
        mean, spread = law.mean[0] + law.mean[1] * variance, law.spread[0] + law.spread[1] * variance
        following, correction = _next_variance(mean, spread, sign * draws[row, 0], law.loading)
        rate_noise = sign * draws[row, 1] * math.sqrt(law.step)
        rate_area = law.rate_area[0] * factor + law.rate_area[1] * rate_noise + law.rate_area[2] * sign * draws[row, 2]
        gaussian = (1 - law.explained) * (law.area[0] + law.area[1] * (variance + following))
        on_rate = law.rate_correlation * (math.sqrt(variance) + math.sqrt(following)) / 2
        on_rate = math.copysign(min(abs(on_rate), math.sqrt(gaussian / law.step)), on_rate)
        own = math.sqrt(max(gaussian - on_rate * on_rate * law.step, 0.0)) * sign * draws[row, 3]
        moved[0, path] = following
        moved[1, path] = factor + rate_noise - law.rate_reversion * rate_area
        moved[2, path] += (
            law.loading * following
            - correction
            + law.equity_share * (on_rate * rate_noise + own - law.equity_share * gaussian / 2)
        )
        moved[3, path] += law.rate_volatility * rate_area
