"""What the hedges gain along the paths, discounted to today and net of trading costs."""

import numpy as np

from engine.arrays import Floats
from engine.markets.market import Market
from valuation.backtesting.paths import SimulatedMarkets

BOND_YEARS = 10.0
"""Rates are hedged with a zero-coupon bond of this maturity, bought on credit: in effect a receiver swap."""


def futures_gain(paths: SimulatedMarkets, dollar_delta: Floats, cost: float) -> Floats:
    """`cost` is a fraction of the notional traded."""
    opened, closed = _periods(paths)
    return _gain(paths, dollar_delta, paths.fund[closed] / paths.fund[opened], cost)


def bond_gain(market: Market, paths: SimulatedMarkets, by_rate_factor: Floats, cost: float) -> Floats:
    rates = market.rates
    if rates.volatility == 0:
        return np.zeros(by_rate_factor.shape[1])
    growth = [
        rates.log_bond(paths.times[end], BOND_YEARS - (paths.times[end] - paths.times[start]), paths.rate_factor[end])
        - rates.log_bond(paths.times[start], BOND_YEARS, paths.rate_factor[start])
        for start, end in zip(*_periods(paths), strict=True)
    ]
    return _gain(paths, -by_rate_factor / rates.bond_loading(BOND_YEARS), np.exp(growth), cost)


def _periods(paths: SimulatedMarkets) -> tuple[np.ndarray, np.ndarray]:
    opened = np.flatnonzero(paths.rebalanced)
    return opened, np.append(opened[1:], len(paths.times) - 1)


def _gain(paths: SimulatedMarkets, notional: Floats, growth: Floats, cost: float) -> Floats:
    opened, closed = _periods(paths)
    bought, sold = notional * paths.discount[opened], notional * growth * paths.discount[closed]
    traded = np.abs(bought[0]) + np.abs(bought[1:] - sold[:-1]).sum(axis=0) + np.abs(sold[-1])
    return (sold - bought).sum(axis=0) - cost * traded
