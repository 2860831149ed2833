"""The nodes in the rate factor x, and the solver's test of where it cuts that axis off.

Mode 0 of the solver prices zero-coupon bonds, and those have a closed form: E[exp(−ω∫x)] = exp(½ Var(ω∫x)). When rates
hardly revert, a long bond's price comes from paths far below x = 0. So the axis is extended downwards until it prices
the bonds up to the horizon, and a market in which no axis does is refused.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from engine.errors import InputError
from engine.markets.market import BASIS_POINT, Rates
from engine.solvers.fourier.states import States, bond_prices

USUAL_HORIZON = 30
"""Where rates revert, the years after this need no wider axis."""
FEWEST_NODES, _MOST_NODES = 5, 49

_USUAL_VOLATILITY = 0.015
_SPACING_LIMITS = 0.8, 1.8
"""Nodes lie further apart as the root of how much calmer than usual rates are, within these factors."""
_BUSIEST_TIME = 0.75
"""The axis covers the spread of x at this share of the horizon. Later, too little of the contract is left to matter."""
_BOND_ERROR = 10 * BASIS_POINT
"""The largest weighted error of a bond that passes. A contract spreads its payments, so its own is far smaller."""
_DISCOUNT_RATE, _YEARS_BEFORE_THE_END, _LEAST_LIFETIME, _SPREAD_OF_DEATHS = 0.02, 30, 45, 9
"""A bond is weighted as a payment to a life would be: discounted, and with deaths (Gompertz's) that peak so many years
before the horizon, but not sooner than so many from now."""


class FactorAxis(NamedTuple):
    nodes: int
    low: float
    high: float


@lru_cache(maxsize=1024)
def factor_axis(rates: Rates, horizon: int, deviations: float, usual_spacing: float) -> FactorAxis:
    """Return even nodes that cover so many deviations of x, and as much more below as the bonds show to be needed."""
    years = min(horizon, USUAL_HORIZON)
    # How far a one-deviation move of x, at its worst time, moves the log discount factor of the years that remain.
    sway = max(rates.factor_deviation(time) * rates.bond_loading(years - time) for time in np.linspace(0, years, 9))
    reach = deviations * rates.factor_deviation(_BUSIEST_TIME * (years - 1))
    calm = math.sqrt(_USUAL_VOLATILITY / max(rates.volatility, 1e-9))
    spacing = usual_spacing * min(max(calm, _SPACING_LIMITS[0]), _SPACING_LIMITS[1])
    lean = min(2 * float(sway), reach / 2)  # Discounting weights the paths with low rates, so the nodes lean that way.
    axis = FactorAxis(
        min(max(FEWEST_NODES, math.ceil(2 * reach / spacing) + 1), _MOST_NODES), -reach - lean, reach - lean
    )
    while not _bond_error(rates, axis, horizon) <= _BOND_ERROR:
        if axis.nodes >= _MOST_NODES:
            raise InputError(
                f"With rates.mean_reversion at {rates.mean_reversion:g} and rates.volatility at {rates.volatility:g}, "
                "rates wander too far for the Fourier solver over this book's longest terms. Calibrate with a higher "
                "mean reversion, or use --method hpde."
            )
        axis = axis._replace(nodes=axis.nodes + 1, low=axis.low - (axis.high - axis.low) / (axis.nodes - 1))
    return axis


def _bond_error(rates: Rates, axis: FactorAxis, horizon: int) -> float:
    times = np.arange(1.0, horizon + 1)
    errors = bond_prices(rates, States(1, 0, 0, *axis), horizon) * np.exp(-rates.integral_variance(times) / 2) - 1
    peak = max(horizon - _YEARS_BEFORE_THE_END, _LEAST_LIFETIME)
    return float(np.max(np.abs(errors) * np.exp(-_DISCOUNT_RATE * times - np.exp((times - peak) / _SPREAD_OF_DEATHS))))
