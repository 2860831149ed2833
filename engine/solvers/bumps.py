"""Rho and vega by central differences, for the solvers that have no cheaper way."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from engine.arrays import Floats
from engine.markets.market import BASIS_POINT, VOLATILITY_POINT, Market

Part = TypeVar("Part")

_RATE_BUMP = 10 * BASIS_POINT
_VOLATILITY_BUMP = 0.03
"""As a share of √v₀."""


def rho_and_vega(value: Callable[[Market], Floats], market: Market) -> tuple[Floats, Floats]:
    """The change of `value` for +1 bp on all zero rates and for +0.01 on √v₀, from its slopes."""
    curve, variance = market.rates.curve, market.variance

    def with_rates(shift: float) -> Floats:
        shifted = _unchecked(curve, zero_rates=tuple(rate + shift for rate in curve.zero_rates))
        return value(replace(market, rates=replace(market.rates, curve=shifted)))

    def with_volatility(factor: float) -> Floats:
        return value(replace(market, variance=_unchecked(variance, initial=variance.initial * factor**2)))

    rho = (with_rates(_RATE_BUMP) - with_rates(-_RATE_BUMP)) / (2 * _RATE_BUMP)
    vega = (with_volatility(1 + _VOLATILITY_BUMP) - with_volatility(1 - _VOLATILITY_BUMP)) / (2 * _VOLATILITY_BUMP)
    return rho * BASIS_POINT, vega * VOLATILITY_POINT / math.sqrt(variance.initial)


def _unchecked(part: Part, **changes: object) -> Part:
    """`replace` without the checks on input: a market at the edge of what is accepted has Greeks too."""
    changed = object.__new__(type(part))
    vars(changed).update(vars(part) | changes)
    return changed
