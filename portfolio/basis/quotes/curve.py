"""`[curve]`: par rates with their convention, zero rates, or discount factors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.arrays import Floats
from engine.errors import InputError
from engine.markets.calibration.bootstrap import CONVENTIONS, DAYS_A_YEAR, bootstrap
from engine.markets.market import Curve
from portfolio.basis.quotes.table import Context, QuoteTable, list_keys
from portfolio.reading.names import listed, name_key
from portfolio.reading.toml_file import known_keys

_KINDS = ("par_rate", "zero_rate", "discount_factor")
_AS_FRACTION = 'Give a fraction (0.04), or "4%", or end the header in _pct or _bp.'
_STEEPEST = 0.03
"""A forward rate this far from the one before suggests a mistyped quote."""


@dataclass(frozen=True)
class CurveQuotes:
    curve: Curve
    kind: str
    tenors: Floats
    quoted: Floats
    repriced: Floats
    accrual: float
    """What a swap's fixed leg counts a year as."""


def read_curve(given: Any, context: Context) -> CurveQuotes:
    names = ("tenor", *_KINDS)
    section = known_keys(given, "[curve]", [], ["convention", "file", *list_keys(given, names)])
    name = name_key(str(section.get("convention", "")))
    if name and name not in CONVENTIONS:
        raise InputError(f"[curve] has the convention {section['convention']!r}. Give one of {listed(CONVENTIONS)}.")
    table = QuoteTable.of(section, "[curve]", names, context).of_the_day("mdy" if name == "treasury" else None)
    if not table.has("tenor") and table.tenor_columns():  # A row for each day, as the US Treasury gives in percent.
        table = table.unpivoted("day", "par_rate_pct" if name == "treasury" else "par_rate")
        if name == "treasury" and table.numbers("par_rate", -1, 1).max() < 0.0025:
            raise InputError(f"{table.source} seems to hold fractions. Give it in percent, as the Treasury does.")
    kinds = [kind for kind in _KINDS if table.has(kind)]
    if len(kinds) != 1:
        raise InputError(f"{table.source} must have just one of par_rates, zero_rates and discount_factors.")
    (kind,) = kinds
    if kind == "par_rate" and not name:
        raise InputError(f"[curve] has par rates, so it needs a convention: one of {listed(CONVENTIONS)}.")

    # A table of discount factors often starts with today's.
    tenors = table.years("tenor", 0 if kind == "discount_factor" else 1e-3)
    quoted = table.numbers(kind, *((1e-9, 3, "") if kind == "discount_factor" else (-0.1, 0.25, _AS_FRACTION)))
    order = [row for row in np.argsort(tenors) if (tenors[row], quoted[row]) != (0, 1)]
    tenors, quoted = tenors[order], quoted[order]
    if len(repeated := tenors[1:][np.diff(tenors) < 1e-3]):
        raise InputError(f"{table.source} has two quotes at {repeated[0]:.4g} years. Keep one.")
    if kind == "par_rate":
        curve, repriced = bootstrap(context.date, CONVENTIONS[name], tenors.tolist(), quoted.tolist())
    else:
        zero_rates = quoted if kind == "zero_rate" else -np.log(quoted) / np.maximum(tenors, 1e-9)
        curve, repriced = Curve(tuple(tenors), tuple(zero_rates)), quoted.tolist()
    _doubt_kinks(curve, context)
    accrual = DAYS_A_YEAR / CONVENTIONS[name].days_a_year if name else 1.0
    return CurveQuotes(curve, kind, tenors, quoted, np.array(repriced), accrual)


def _doubt_kinks(curve: Curve, context: Context) -> None:
    knots = np.array([0, *curve.tenors])
    forwards = -np.diff(curve.log_discount(knots)) / np.diff(knots)
    if len(jumps := np.flatnonzero(np.abs(np.diff(forwards)) > _STEEPEST)):
        at = jumps[0]
        context.remarks.warn(
            f"The forward rate jumps from {forwards[at]:.2%} to {forwards[at + 1]:.2%} between the tenors "
            f"{knots[at + 1]:.3g} and {knots[at + 2]:.3g}. Check those quotes."
        )
