"""`[options]`: implied volatilities, or prices of European puts and calls, sifted for the fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.arrays import Bools, Floats
from engine.errors import InputError, require_between
from engine.markets.calibration.black import black_price, black_slope, implied_deviation
from engine.markets.calibration.bootstrap import DAYS_A_YEAR
from engine.markets.calibration.options import Options
from engine.markets.market import VOLATILITY_POINT, Curve
from portfolio.basis.quotes.chain import COLUMNS, read_chain
from portfolio.basis.quotes.forwards import checked_forwards, stated_forwards
from portfolio.basis.quotes.section import read_table, section_keys
from portfolio.basis.quotes.table import Context
from portfolio.reading.toml_file import number
from portfolio.reading.values.tenors import tenor_years

_MAX_DEVIATIONS = 2.5
"""Farther strikes price jumps, which Heston's model can only mimic with an ω_v that suits no long guarantee."""
_IMPOSSIBLE = "at a price that no volatility gives"
_LEAST_VOLATILITY = 0.04
"""No equity index is this calm over a year, and hardly any day is this wild."""
_LEAST_PRICE = 1e-7
"""As a share of the forward. No such option trades, and its volatility hangs on the last digits of its price."""


@dataclass(frozen=True)
class OptionQuotes:
    options: Options
    forwards: Floats
    volatilities: Floats
    weights: Floats
    """1, or less where the spread is wide."""
    left_out: dict[str, int]
    """By reason."""


class _Sieve:
    """The quotes that are still in, and how many went for which reason."""

    def __init__(self, size: int) -> None:
        self.kept: Bools = np.ones(size, dtype=bool)
        self.left_out: dict[str, int] = {}

    def drop(self, bad: Bools, reason: str) -> None:
        if count := int((bad & self.kept).sum()):
            self.left_out[reason] = count
        self.kept &= ~bad


def read_options(given: Any, curve: Curve, context: Context) -> OptionQuotes:
    section = section_keys(given, "[options]", COLUMNS, ["min_expiry", "max_deviations", "strike_unit"])
    chain = read_chain(read_table(section, "[options]", COLUMNS, context).of_the_day(), context)
    expiries, strikes, forwards = chain.expiries, chain.strikes, stated_forwards(chain, curve)

    sieve, shortest = _Sieve(len(strikes)), section.get("min_expiry", "2M")
    least = tenor_years(shortest, "options.min_expiry")
    widest = number(section.get("max_deviations", _MAX_DEVIATIONS), "options.max_deviations")
    require_between("options.max_deviations", widest, 0.1, 1000)
    slack = 2 / DAYS_A_YEAR * (12 * least % 1 == 0)  # Two months can be as few as 59 days.
    sieve.drop((expiries < least - slack) | (expiries <= 0), f"expiring in under {shortest}")
    sieve.drop(np.isnan(chain.bids + chain.asks), "empty")
    sieve.drop(chain.bids > chain.asks, "crossed")
    sieve.drop(chain.stale, "last traded on an earlier day")
    with np.errstate(all="ignore"):  # Quotes that were left out go along, as NaN or nonsense.
        discounts = np.exp(curve.log_discount(expiries))
        middles, spreads = (chain.bids + chain.asks) / 2 / discounts, (chain.asks - chain.bids) / discounts
        forwards = checked_forwards(chain, middles, sieve.kept, forwards, context.remarks)
        if chain.has_prices:
            sieve.drop(np.isnan(forwards), "without a forward, for want of a spot or of a put and a call at one strike")
            volatilities, weights = _from_prices(
                expiries, strikes / forwards, chain.sides, middles / forwards, spreads / forwards, sieve
            )
        elif np.isnan(forwards).any():
            raise InputError("[options] has volatilities, so it needs the index's spot, or a forward in each row.")
        else:
            volatilities, weights = chain.bids, np.ones(len(strikes))
        logs, deviations = np.log(strikes / forwards), volatilities * np.sqrt(expiries)
        sieve.drop(~(black_price(logs, deviations) > _LEAST_PRICE), "too far from the money")
        far = np.abs(logs) > widest * _at_the_money(expiries, logs, deviations, sieve.kept)
        sieve.drop(far, f"more than {widest:g} standard deviations from the forward (max_deviations)")

    reasons = "; ".join(f"{count:,} {reason}" for reason, count in sieve.left_out.items())
    if not sieve.kept.any():
        raise InputError(
            f"{chain.table.source} has no option to fit: {reasons}. Check the date, the spot and min_expiry."
            + (' To fit another column, add columns = { price = "…" } under [options].' if "empty" in reasons else "")
        )
    rows = np.flatnonzero(sieve.kept)[np.lexsort((logs[sieve.kept], expiries[sieve.kept]))]
    context.remarks.note(f"Of {len(strikes):,} option quotes, {len(rows):,} are fitted. Left out: {reasons or 'none'}.")
    if np.abs(logs[rows]).min() > 0.25:
        context.remarks.warn("No option's strike is within 25% of its forward. Check the spot and the strikes.")
    if (impossible := sieve.left_out.get(_IMPOSSIBLE, 0)) > len(rows) / 2:
        context.remarks.warn(
            f"{impossible:,} options are {_IMPOSSIBLE}. Check their type and the spot. Prices in cents, or for 100 "
            "options, need unit = 0.01 under [options]."
        )
    if np.median(volatilities[rows]) < _LEAST_VOLATILITY:
        context.remarks.warn(
            f"The options' volatilities are about {np.median(volatilities[rows]):.2%}, which is too low for a year of "
            "an index. Check the unit: daily volatilities need unit = 15.87 under [options], the root of 252."
        )
    options = Options(expiries[rows], logs[rows])
    return OptionQuotes(options, forwards[rows], volatilities[rows], weights[rows], sieve.left_out)


def _at_the_money(expiries: Floats, logs: Floats, deviations: Floats, kept: Bools) -> Floats:
    """For each quote, σ·√T of its expiry at the forward."""
    found = np.full(len(logs), np.nan)
    for expiry in np.unique(expiries[kept]):
        rows = np.flatnonzero(kept & (expiries == expiry))
        rows = rows[np.argsort(logs[rows])]
        found[expiries == expiry] = np.interp(0, logs[rows], deviations[rows])
    return found


def _from_prices(
    expiries: Floats, strikes: Floats, sides: Floats, prices: Floats, spreads: Floats, sieve: _Sieve
) -> tuple[Floats, Floats]:
    """Volatilities and weights. Strikes, prices and spreads are shares of the forward."""
    intrinsic = np.maximum(sides * (1 - strikes), 0)
    places = expiries + 1j * strikes
    sieve.drop(
        (intrinsic > 0) & np.isin(places, places[sieve.kept & (intrinsic == 0)]),
        "in the money, where the other side is quoted",
    )
    prices, logs = prices - intrinsic, np.log(strikes)
    sieve.drop(~((prices > 0) & (prices < np.minimum(strikes, 1))), _IMPOSSIBLE)
    deviations = np.full(len(prices), np.nan)
    deviations[sieve.kept] = implied_deviation(logs[sieve.kept], prices[sieve.kept])
    half_spreads = spreads / 2 / black_slope(logs, deviations) / np.sqrt(expiries)
    return deviations / np.sqrt(expiries), 1 / np.hypot(1, half_spreads / VOLATILITY_POINT)
