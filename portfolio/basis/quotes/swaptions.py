"""`[swaptions]`: at-the-money volatilities, normal or Black, as a list or a matrix."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.arrays import Floats
from engine.errors import InputError
from engine.markets.calibration.swaptions import Swaptions
from engine.markets.market import BASIS_POINT
from portfolio.basis.quotes.curve import CurveQuotes
from portfolio.basis.quotes.table import Context, QuoteTable, list_keys, unit_of
from portfolio.reading.names import listed
from portfolio.reading.toml_file import known_keys

_KINDS = {
    "normal_volatility": (5e-4, 0.05, "A normal volatility is like 0.009, or 90 under normal_volatility_bp."),
    "black_volatility": (0.03, 3.0, "A Black volatility is like 0.22, or 22 under black_volatility_pct."),
}
_MOST_FROM_BLACK = 0.025
"""As a normal volatility. A normal one in percent, mistaken for Black's, comes out above this."""


@dataclass(frozen=True)
class SwaptionQuotes:
    swaptions: Swaptions
    volatilities: Floats
    """Normal ones, whichever kind was quoted."""


def read_swaptions(given: Any, curve: CurveQuotes, context: Context) -> SwaptionQuotes:
    table = _as_list(given, context)
    kinds = [kind for kind in _KINDS if table.has(kind)]
    if len(kinds) != 1:
        raise InputError(
            f"{table.source} must say which volatilities it holds, by one header normal_volatility, "
            f"normal_volatility_bp or black_volatility. Its columns are: {listed(table.headers)}."
        )
    (kind,) = kinds
    low, high, hint = _KINDS[kind]
    quoted = table.numbers(kind, low, high, f"{hint} Is it of the other kind?", required=False)
    filled = ~np.isnan(quoted)
    if not filled.any():
        raise InputError(f"{table.source} has no volatilities.")
    if empty := int((~filled).sum()):
        context.remarks.note(f"Of {len(quoted):,} swaption quotes, {empty:,} are left out as empty.")
    expiries, tenors, quoted = table.years("expiry")[filled], table.years("tenor")[filled], quoted[filled]
    swaptions = Swaptions(curve.curve, expiries, tenors, curve.accrual)
    if kind == "black_volatility":
        if swaptions.forward_rates.min() <= 0:
            raise InputError(f"{table.source}: a forward swap rate is not positive. Give normal volatilities.")
        quoted = swaptions.normal_from_black(quoted)
        if quoted.max() > _MOST_FROM_BLACK:
            raise InputError(
                f"{table.source}: as Black volatilities, these would move rates by {quoted.max() / BASIS_POINT:.0f} bp "
                "a year. Are they normal ones in percent? Then head them normal_volatility_pct."
            )
    return SwaptionQuotes(swaptions, quoted)


def _as_list(given: Any, context: Context) -> QuoteTable:
    """A matrix has a row for each expiry and a column for each tenor. In a file, its corner names the kind."""
    names = ("expiry", "tenor", *_KINDS)
    section = known_keys(given, "[swaptions]", [], ["file", *list_keys(given, names)])
    lists = {name: key for name in names for key in section if unit_of(key, name) and isinstance(section[key], list)}
    for key in (key for key in lists.values() if any(isinstance(row, list) for row in section[key])):
        expiries, tenors = (lists.get(name, name) for name in names[:2])
        rows, columns = section.get(expiries, []), section.get(tenors, [])
        if [len(row) if isinstance(row, list) else 0 for row in section[key]] != [len(columns)] * len(rows):
            raise InputError(f"[swaptions] {key} must have a row for each expiry, with a number for each tenor.")
        section[expiries], section[tenors] = [row for row in rows for _ in columns], columns * len(rows)
        section[key] = [cell for row in section[key] for cell in row]
    table = QuoteTable.of(section, "[swaptions]", names, context).of_the_day()
    if table.has("tenor") or not table.tenor_columns():
        return table
    if not any(unit_of(table.headers[0], kind) for kind in _KINDS):
        raise InputError(
            f"{table.source} is a matrix, so its first header must say which volatilities it holds. In place of "
            f"{table.headers[0]!r}, write normal_volatility, normal_volatility_bp or black_volatility."
        )
    return table.unpivoted("expiry", table.headers[0])
