"""Rho and vega by central differences, for the solvers that have no cheaper way."""

import math
from collections.abc import Callable

from engine.arrays import Floats
from engine.markets.market import BASIS_POINT, VOLATILITY_POINT, Market

_RATE_BUMP = 10 * BASIS_POINT
_VOLATILITY_BUMP = 0.03
"""As a share of √v₀."""


def rho_and_vega(value: Callable[[Market], Floats], market: Market) -> tuple[Floats, Floats]:
    """The change of `value` for +1 bp on all zero rates and for +0.01 on √v₀, from its slopes."""
    up, down = (value(market.nudged(rates=shift)) for shift in (_RATE_BUMP, -_RATE_BUMP))
    rho = (up - down) / (2 * _RATE_BUMP)
    up, down = (value(market.nudged(variance=(1 + share) ** 2)) for share in (_VOLATILITY_BUMP, -_VOLATILITY_BUMP))
    return rho * BASIS_POINT, (up - down) / (2 * _VOLATILITY_BUMP) * VOLATILITY_POINT / math.sqrt(
        market.variance.initial
    )
