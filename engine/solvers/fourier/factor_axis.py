"""The nodes in the rate factor x, and the solver's test of where it cuts that axis off.

Mode 0 of the solver prices zero-coupon bonds, and those have a closed form: E[exp(−ω∫x)] = exp(½ Var(ω∫x)). When rates
hardly revert, a long bond's price comes from paths far below x = 0. So the axis grows until a much wider one would
price the bonds no better, and a market in which it then misses the closed form is refused.
"""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats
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
LONG_BONDS = 0.25
"""Rates count as wandering where a bond to the horizon moves by more than this for each unit of x."""
_TRUNCATION_ERROR, _BOND_ERROR = 2 * BASIS_POINT, 50 * BASIS_POINT
"""The largest weighted errors of a bond that pass: from cutting the axis off, and in all."""
_UNDAMPED_LEEWAY = 5
"""Without damping the error lies in the very longest bonds alone, so a contract takes less of it."""
_MUCH_WIDER = 40
_DISCOUNT_RATE, _YEARS_BEFORE_THE_END, _LEAST_LIFETIME, _SPREAD_OF_DEATHS = 0.02, 30, 45, 9
"""A bond is weighted as a payment to a life would be: discounted, and with deaths (Gompertz's) that peak so many years
before the horizon, but not sooner than so many from now."""


class FactorAxis(NamedTuple):
    nodes: int
    low: float
    high: float
    has_damped_edges: bool

    def widened(self, below: int, above: int) -> "FactorAxis":
        """Return the axis with so many more nodes at each end."""
        step = (self.high - self.low) / (self.nodes - 1)
        return self._replace(
            nodes=self.nodes + below + above, low=self.low - below * step, high=self.high + above * step
        )


@lru_cache(maxsize=1024)
def factor_axis(
    rates: Rates, horizon: int, deviations: float, usual_spacing: float, damped: bool = False
) -> FactorAxis:
    """Return even nodes that cover so many deviations of x, and as much more as the bonds show to be needed.

    `damped` edges are steadier but less exact, and so must lie further out.
    """
    years = min(horizon, USUAL_HORIZON)
    # How far a one-deviation move of x, at its worst time, moves the log discount factor of the years that remain.
    sway = max(rates.factor_deviation(time) * rates.bond_loading(years - time) for time in np.linspace(0, years, 9))
    reach = deviations * rates.factor_deviation(_BUSIEST_TIME * (years - 1))
    calm = math.sqrt(_USUAL_VOLATILITY / max(rates.volatility, 1e-9))
    spacing = usual_spacing * min(max(calm, _SPACING_LIMITS[0]), _SPACING_LIMITS[1])
    lean = min(2 * float(sway), reach / 2)  # Discounting weights the paths with low rates, so the nodes lean that way.
    nodes = min(max(FEWEST_NODES, math.ceil(2 * reach / spacing) + 1), _MOST_NODES)
    axis = FactorAxis(nodes, -reach - lean, reach - lean, has_damped_edges=damped)
    if _error(rates, axis, horizon) <= _TRUNCATION_ERROR:
        return axis
    error_of = partial(_error, rates, horizon=horizon, beside=axis.widened(_MUCH_WIDER, _MUCH_WIDER // 4))
    while error_of(axis) > _TRUNCATION_ERROR * (1 if damped else _UNDAMPED_LEEWAY) and axis.nodes < _MOST_NODES:
        axis = min(axis.widened(1, 0), axis.widened(0, 1), key=error_of)
    if not _error(rates, axis, horizon) <= _BOND_ERROR:
        raise InputError(
            f"With rates.mean_reversion at {rates.mean_reversion:g} and rates.volatility at {rates.volatility:g}, "
            "rates wander too far for the Fourier solver over this book's longest terms. Calibrate with a higher "
            "mean reversion, or use --method hpde."
        )
    return axis


@lru_cache(maxsize=256)
def needs_long_axis(rates: Rates, horizon: int, deviations: float, spacing: float) -> bool:
    """Say whether the years beyond the usual horizon need an axis of their own."""
    if rates.bond_loading(USUAL_HORIZON) > LONG_BONDS:
        return True
    return not _error(rates, factor_axis(rates, USUAL_HORIZON, deviations, spacing), horizon) <= 2 * _TRUNCATION_ERROR


def _error(rates: Rates, axis: FactorAxis, horizon: int, beside: FactorAxis | None = None) -> float:
    """Return the largest weighted error of a bond on this axis, against the closed form or against another axis."""
    times = np.arange(1.0, horizon + 1)
    exact = np.exp(rates.integral_variance(times) / 2) if beside is None else _bonds(rates, beside, horizon)
    peak = max(horizon - _YEARS_BEFORE_THE_END, _LEAST_LIFETIME)
    weights = np.exp(-_DISCOUNT_RATE * times - np.exp((times - peak) / _SPREAD_OF_DEATHS))
    return float(np.max(np.abs(_bonds(rates, axis, horizon) / exact - 1) * weights))


@lru_cache(maxsize=8)
def _bonds(rates: Rates, axis: FactorAxis, horizon: int) -> Floats:
    return bond_prices(rates, States(1, 0, 0, *axis), horizon)
