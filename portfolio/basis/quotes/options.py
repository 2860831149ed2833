"""`[options]`: implied volatilities, or bids and asks of European puts and calls."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.arrays import Bools, Floats
from engine.errors import InputError, require_between
from engine.markets.calibration.black import black_price, black_slope, implied_deviation
from engine.markets.calibration.bootstrap import DAYS_A_YEAR
from engine.markets.calibration.options import Options
from engine.markets.market import VOLATILITY_POINT, Curve
from portfolio.basis.quotes.table import Context, QuoteTable, list_keys
from portfolio.reading.names import listed
from portfolio.reading.toml_file import known_keys, number
from portfolio.reading.values.tenors import tenor_years

_PRICES = ("call_bid", "call_ask", "put_bid", "put_ask")
_COLUMNS = ("expiry", "strike", "volatility", "forward", "type", "bid", "ask", *_PRICES)
_SIDES = {"c": 1, "call": 1, "p": -1, "put": -1}
_AS_FRACTION = 'Give a fraction (0.2), or "20%", or end the header in _pct.'
_LEAST_PRICE = 1e-7
"""As a share of the forward. No such option trades, and its volatility hangs on the last digits of its price."""
_PARITY_STRIKES = 5
"""How many of those nearest the money give an expiry's forward."""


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
    keys = ["file", "spot", "dividend_yield", "min_expiry"]
    section = known_keys(given, "[options]", [], [*keys, *list_keys(given, _COLUMNS)])
    table = QuoteTable.of(section, "[options]", _COLUMNS, context).of_the_day()
    expiries, strikes = table.years("expiry", -100), table.numbers("strike", 1e-9, 1e12)
    forwards = _stated_forwards(section, table, expiries, curve)
    has_prices = any(map(table.has, ("bid", *_PRICES)))
    if has_prices:
        sides, bids, asks = _prices(table)
        expiries, strikes, forwards = (np.resize(column, len(sides)) for column in (expiries, strikes, forwards))
    elif not table.has("volatility"):
        raise InputError(
            f"{table.source} needs a column volatility; or type, bid and ask; or {listed(_PRICES)}. "
            f"Its columns are: {listed(table.headers)}."
        )

    sieve, shortest = _Sieve(len(strikes)), section.get("min_expiry", "2M")
    least = tenor_years(shortest, "options.min_expiry")
    slack = 2 / DAYS_A_YEAR * (12 * least % 1 == 0)  # Two months can be as few as 59 days.
    sieve.drop((expiries < least - slack) | (expiries <= 0), f"expiring in under {shortest}")
    with np.errstate(all="ignore"):  # Quotes that were left out go along, as NaN or nonsense.
        if has_prices:
            discounts = np.exp(curve.log_discount(expiries))
            sieve.drop(np.isnan(bids + asks), "empty")
            sieve.drop(bids > asks, "crossed")
            middles, spreads = (bids + asks) / 2 / discounts, (asks - bids) / discounts
            forwards = _parity_forwards(expiries, strikes, sides * middles, sieve.kept, forwards)
            sieve.drop(np.isnan(forwards), "without a forward, for want of a spot or of a put and a call at one strike")
            volatilities, weights = _from_prices(
                expiries, strikes / forwards, sides, middles / forwards, spreads / forwards, sieve
            )
            context.remarks.note("The forwards follow from put-call parity, and options are taken to be European.")
        else:
            if np.isnan(forwards).any():
                raise InputError("[options] has volatilities, so it needs the index's spot, or a forward in each row.")
            if "dividend_yield" not in section and not table.has("forward"):
                context.remarks.note("[options] gives no dividend_yield, so it is taken to be 0.")
            volatilities = table.numbers("volatility", 0.005, 5, _AS_FRACTION, required=False)
            weights = np.ones(len(volatilities))
            sieve.drop(np.isnan(volatilities), "empty")
        logs = np.log(strikes / forwards)
        sieve.drop(~(black_price(logs, volatilities * np.sqrt(expiries)) > _LEAST_PRICE), "too far from the money")

    reasons = "; ".join(f"{count:,} {reason}" for reason, count in sieve.left_out.items())
    if not sieve.kept.any():
        raise InputError(f"{table.source} has no option to fit: {reasons}. Check the date, the spot and min_expiry.")
    rows = np.flatnonzero(sieve.kept)[np.lexsort((logs[sieve.kept], expiries[sieve.kept]))]
    context.remarks.note(f"Of {len(strikes):,} option quotes, {len(rows):,} are fitted. Left out: {reasons or 'none'}.")
    if np.abs(logs[rows]).min() > 0.25:
        context.remarks.warn("No option's strike is within 25% of its forward. Check the spot and the strikes.")
    options = Options(expiries[rows], logs[rows])
    return OptionQuotes(options, forwards[rows], volatilities[rows], weights[rows], sieve.left_out)


def _stated_forwards(section: dict[str, Any], table: QuoteTable, expiries: Floats, curve: Curve) -> Floats:
    """From a column, or else from the spot. NaN without either."""
    forwards = np.full(len(expiries), np.nan)
    if "spot" in section:
        spot, dividends = (number(section.get(key, 0), f"options.{key}") for key in ("spot", "dividend_yield"))
        require_between("options.spot", spot, 1e-9, 1e12)
        require_between("options.dividend_yield", dividends, -0.1, 0.25, "Give it as a fraction: 0.013 for 1.3%.")
        forwards = spot * np.exp(-dividends * expiries - curve.log_discount(expiries))
    stated = table.numbers("forward", 1e-9, 1e12, required=False) if table.has("forward") else forwards
    return np.where(np.isnan(stated), forwards, stated)


def _prices(table: QuoteTable) -> tuple[Floats, Floats, Floats]:
    """Sides (1 for a call, −1 for a put), bids and asks. Rows that hold both give all the calls, then all the puts."""

    def prices(*names: str) -> Floats:
        return np.concatenate([table.numbers(name, 0, 1e12, required=False) for name in names])

    def side(cell: Any) -> int:
        if (found := _SIDES.get(str(cell).lower())) is None:
            raise InputError(f"type is {cell!r}, but must be call or put.")
        return found

    if table.has("bid"):
        return np.array(table.cells("type", side), dtype=float), prices("bid"), prices("ask")
    return np.repeat([1.0, -1.0], len(table.rows)), prices("call_bid", "put_bid"), prices("call_ask", "put_ask")


def _parity_forwards(expiries: Floats, strikes: Floats, signed: Floats, kept: Bools, stated: Floats) -> Floats:
    """F = K + C − P, from undiscounted prices with the puts negative: the median over the strikes nearest the money."""
    forwards = stated.copy()
    for expiry in np.unique(expiries[kept]):
        calls, puts = (np.flatnonzero(kept & (expiries == expiry) & side) for side in (signed > 0, signed < 0))
        both, in_calls, in_puts = np.intersect1d(strikes[calls], strikes[puts], return_indices=True)
        if len(both):
            gaps = signed[calls[in_calls]] + signed[puts[in_puts]]
            forwards[expiries == expiry] = np.median((both + gaps)[np.argsort(np.abs(gaps))[:_PARITY_STRIKES]])
    return forwards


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
    sieve.drop(~((prices > 0) & (prices < np.minimum(strikes, 1))), "at a price that no volatility gives")
    deviations = np.full(len(prices), np.nan)
    deviations[sieve.kept] = implied_deviation(logs[sieve.kept], prices[sieve.kept])
    half_spreads = spreads / 2 / black_slope(logs, deviations) / np.sqrt(expiries)
    return deviations / np.sqrt(expiries), 1 / np.hypot(1, half_spreads / VOLATILITY_POINT)
