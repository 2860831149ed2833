"""Rho and vega by finite differences, for the solvers that have no cheaper way."""

import math
from collections.abc import Callable

from engine.arrays import Floats
from engine.markets.market import BASIS_POINT, VOLATILITY_POINT, Market

_RATE_BUMP = 10 * BASIS_POINT
_VOLATILITY_BUMP = 0.03
"""As a share of √v₀."""

_SMALL_RATE_BUMP = 2 * BASIS_POINT
"""For a one-sided difference: small against convexity, and large against single-precision rounding."""


def rho_and_vega(value: Callable[[Market], Floats], market: Market) -> tuple[Floats, Floats]:
    """The change of `value` for +1 bp on all zero rates and for +0.01 on √v₀, from its slopes."""
    up, down = (value(market.nudged(rates=shift)) for shift in (_RATE_BUMP, -_RATE_BUMP))
    rho = (up - down) / (2 * _RATE_BUMP)
    up, down = (value(market.nudged(variance=(1 + share) ** 2)) for share in (_VOLATILITY_BUMP, -_VOLATILITY_BUMP))
    return rho * BASIS_POINT, (up - down) / (2 * _VOLATILITY_BUMP) * VOLATILITY_POINT / math.sqrt(
        market.variance.initial
    )


def one_sided_rho_and_vega(value: Callable[[Market], Floats], market: Market, here: Floats) -> tuple[Floats, Floats]:
    """The same at half the cost, given `value(market)`. The value is nearly straight in v₀, so vega bumps that."""
    rho = (value(market.nudged(rates=_SMALL_RATE_BUMP)) - here) / _SMALL_RATE_BUMP
    slope = (value(market.nudged(variance=1 + 2 * _VOLATILITY_BUMP)) - here) / _VOLATILITY_BUMP
    return rho * BASIS_POINT, slope * VOLATILITY_POINT / math.sqrt(market.variance.initial)
