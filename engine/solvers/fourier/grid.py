"""How fine the Fourier solver's grids are, given the market and the time left."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from engine.arrays import Complexes, Floats
from engine.errors import InputError
from engine.markets.market import Curve, Market
from engine.solvers.fourier.spectrum import PERIOD, exponents
from engine.solvers.fourier.states import Oversampling, States, propagator, rows_from_today

_HORIZONS = (3, 6, 10, 15, 20, 30)
"""Cohorts share the propagator of the first horizon that holds them."""
_MAX_FACTOR_NODES = 49
_USUAL_VARIANCE, _HIGHEST_VARIANCE = 2.0, 10.0
"""Tops of the grid in v: the highest that the plain sizes resolve, and the highest that any do."""
_MODE_COUNTS = (24, 32, 40, 48, 64, 80, 96, 128, 160, 192, 256, 384, 512, 768, 1024, 1536, 2048)


@dataclass(frozen=True)
class Resolution:
    """The sizes from which grids are chosen."""

    moneyness: int = 32
    """Intervals between A = 0 and A = B. The grid has about 2.2 times as many nodes."""
    first_moneyness: int = 96
    """The same at the next anniversary, whose kinks may have only a day to smooth out."""
    bandwidth: float = 4.5
    """The highest frequency, times the deviation of a typical step in log A."""
    variance_nodes: int = 8
    factor_spacing: float = 1.2
    """Between the nodes in x, whose yearly deviation is about 1, when ω_r is 1.5%. Calmer rates get fewer nodes."""
    factor_reach: float = 3.0
    """How many of its deviations those nodes cover on each side."""
    halvings: int = 2
    """A year has 2^halvings Strang steps."""


@dataclass(frozen=True, eq=False)
class Year:
    """A year's step: the `propagator`, and what it makes of a value that is the same in every state."""

    states: States
    exponents: Complexes
    matrix: Floats
    row_sums: Floats
    oversampling: Oversampling


@dataclass(frozen=True, eq=False)
class Stub:
    """From the next anniversary to today, on nodes of its own. `rows` is (modes, 2, states): value and vega."""

    states: States
    exponents: Complexes
    rows: Complexes
    oversampling: Oversampling


def suited(resolution: Resolution, market: Market, anniversaries: int) -> Resolution:
    """The resolution, raised where the market is wilder than those for which its sizes were chosen."""
    return _suited(resolution, _dynamics(market), _horizon(anniversaries))


def within_reach(market: Market, anniversaries: int) -> bool:
    """Whether any grid resolves this market's variance."""
    return _variance_span(market, _horizon(anniversaries))[1] <= _HIGHEST_VARIANCE


def year_step(market: Market, anniversaries: int, resolution: Resolution) -> Year:
    return _year_step(_dynamics(market), _horizon(anniversaries), resolution)


def stub_step(market: Market, years: float, resolution: Resolution) -> Stub:
    return _stub_step(_dynamics(market), years, resolution)


def clear_caches() -> None:
    """Forget the propagators built so far."""
    _year_step.cache_clear()
    _stub_step.cache_clear()


@lru_cache(maxsize=256)
def _dynamics(market: Market) -> Market:
    """The market without its curve, on which no propagator depends."""
    return replace(market, rates=replace(market.rates, curve=Curve.flat(0)))


def _horizon(anniversaries: int) -> int:
    return next(years for years in _HORIZONS if years >= anniversaries)


@lru_cache(maxsize=64)
def _suited(resolution: Resolution, market: Market, horizon: int) -> Resolution:
    variance, rates = market.variance, market.rates
    # The error of splitting grows with the speed of either factor, and with their coupling.
    speed = max(variance.mean_reversion / 4, rates.mean_reversion, 1) * max(abs(rates.correlation) / 0.4, 1)
    resolution = replace(resolution, halvings=resolution.halvings + math.ceil(math.log2(speed)))
    highest = _variance_span(market, horizon)[1]
    if highest > _HIGHEST_VARIANCE:
        raise InputError(
            f"Over {horizon} years this market's volatility can reach {math.sqrt(highest):.0%}, which is beyond the "
            "Fourier solver. Check variance.volatility and variance.mean_reversion, or use --method hpde."
        )
    if highest <= _USUAL_VARIANCE:
        return resolution
    # A variance that is mostly tiny and sometimes huge needs more nodes, and leaves sharper peaks to resolve.
    wildness = math.log(highest / _USUAL_VARIANCE)
    return replace(
        resolution,
        variance_nodes=max(
            resolution.variance_nodes, round(min(resolution.variance_nodes, 9) * (1.35 + 0.5 * wildness))
        ),
        bandwidth=resolution.bandwidth * (1.8 + 0.5 * wildness),
        halvings=resolution.halvings + 1,
    )


@lru_cache(maxsize=24)
def _year_step(market: Market, horizon: int, resolution: Resolution) -> Year:
    variance, rates = market.variance, market.rates
    # How far a one-deviation move of x, at its worst time, moves the log discount factor of the years that remain.
    sway = (
        max(
            rates.volatility * rates.factor_deviation(years) * -math.expm1(-rates.mean_reversion * (horizon - years))
            for years in np.linspace(0, horizon, 9)
        )
        / rates.mean_reversion
    )
    reach = resolution.factor_reach * rates.factor_deviation(0.75 * (horizon - 1))
    spacing = resolution.factor_spacing * min(max((0.015 / max(rates.volatility, 1e-9)) ** 0.5, 0.8), 1.8)
    factor_nodes = min(max(5, math.ceil(2 * reach / spacing) + 1), _MAX_FACTOR_NODES)
    # Discounting weights the paths with low rates, so the nodes lean that way.
    lean = min(2 * sway, reach / 2)
    states = States(
        resolution.variance_nodes, *_variance_span(market, horizon), factor_nodes, -reach - lean, reach - lean
    )
    calmest = min(variance.long_run, _average_variance(market, 2))
    powers = exponents(_mode_count(calmest, resolution, 256))
    matrix = propagator(market, states, powers, resolution.halvings)
    return Year(states, powers, matrix, matrix.sum(axis=1), states.oversampling(2 * factor_nodes - 1, 0))


@lru_cache(maxsize=512)
def _stub_step(market: Market, years: float, resolution: Resolution) -> Stub:
    ranges = np.array([_variance_range(market, years * part) for part in (0.01, 0.25, 0.5, 1)])
    factor_nodes = 5 if resolution.factor_spacing > 1 else 7
    reach = 3 * market.rates.factor_deviation(years)
    states = States(resolution.variance_nodes, ranges.min(), ranges.max(), factor_nodes, -reach, reach)
    powers = exponents(_mode_count(1 / 1.5 * _average_variance(market, years) * years, resolution, 1024))
    steps = math.ceil(years * 2**resolution.halvings)
    oversampling = states.oversampling(max(factor_nodes, math.ceil(5 * reach / resolution.factor_spacing) + 1), 3)
    return Stub(states, powers, rows_from_today(market, states, powers, years, steps), oversampling)


def _variance_span(market: Market, horizon: int) -> tuple[float, float]:
    """Where v lies at any time up to the horizon."""
    ranges = np.array([_variance_range(market, years) for years in (1 / 366, 0.03, 0.1, 0.25, 0.5, 1, 3, horizon)])
    return float(ranges.min()), float(ranges.max())


def _variance_range(market: Market, years: float) -> tuple[float, float]:
    """Where v lies after `years`. Its upper tail is exponential, with the scale `tail`."""
    variance = market.variance
    mean, spread = variance.moments(variance.initial, years)
    tail = variance.volatility**2 * -math.expm1(-variance.mean_reversion * years) / (2 * variance.mean_reversion)
    deviation = max(math.sqrt(spread), 0.04 * float(mean))
    return max(float(mean) - 3.5 * deviation, 0.0), float(mean) + 4 * deviation + 3 * tail


def _average_variance(market: Market, years: float) -> float:
    variance = market.variance
    weight = -math.expm1(-variance.mean_reversion * years) / (variance.mean_reversion * years)
    return variance.long_run + (variance.initial - variance.long_run) * weight


def _mode_count(step_variance: float, resolution: Resolution, most: int) -> int:
    wanted = resolution.bandwidth / math.sqrt(step_variance) * PERIOD / (2 * math.pi)
    return next((count for count in _MODE_COUNTS if count >= min(wanted, most * resolution.bandwidth / 4.5)), 2048)
