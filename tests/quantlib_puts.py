"""European puts from QuantLib, on a fund at 100, in a market with a flat curve."""

from typing import Any

import QuantLib as ql

from engine.markets.market import Market

SPOT = 100.0


def analytic_put(market: Market, strike: float, years: float) -> float:
    """By Fourier integration, which takes the fund and the rate to be uncorrelated."""
    heston, curve = _models(market)
    hull_white = ql.HullWhite(curve, market.rates.mean_reversion, market.rates.volatility)
    return _put(ql.AnalyticHestonHullWhiteEngine(heston, hull_white, 192), strike, years)


def finite_difference_put(
    market: Market, strike: float, years: float, grid: tuple[int, ...], control_variate: bool = True
) -> float:
    """On a grid of so many points in time, the fund, the variance and the rate."""
    heston, curve = _models(market)
    rates = market.rates
    process = ql.HullWhiteProcess(curve, rates.mean_reversion, rates.volatility)
    engine = ql.FdHestonHullWhiteVanillaEngine(heston, process, rates.correlation, *grid, 0, control_variate)
    return _put(engine, strike, years)


def _models(market: Market) -> tuple[Any, Any]:
    curve, dividends = (
        ql.YieldTermStructureHandle(ql.FlatForward(ql.Settings.instance().evaluationDate, rate, ql.Actual365Fixed()))
        for rate in (market.rates.curve.zero_rates[0], 0.0)
    )
    variance = market.variance
    parameters = variance.initial, variance.mean_reversion, variance.long_run, variance.volatility, variance.correlation
    return ql.HestonModel(ql.HestonProcess(curve, dividends, ql.QuoteHandle(ql.SimpleQuote(SPOT)), *parameters)), curve


def _put(engine: Any, strike: float, years: float) -> float:
    expiry = ql.Settings.instance().evaluationDate + round(365 * years)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.EuropeanExercise(expiry))
    option.setPricingEngine(engine)
    return float(option.NPV())
