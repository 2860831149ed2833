"""The fee at which a contract is worth its account: at issue, its premium."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from engine.contracts.mortality import Mortality
from engine.contracts.policy import Contract
from engine.contracts.product import MAX_FEE
from engine.errors import GmwbError, NoFairFeeError
from engine.markets.market import Market
from engine.solvers.interface import Solver, price

_TOLERANCE = 2e-7
_MAX_STEPS = 60


def solve_fee(
    solver: Solver, market: Market, contract: Contract, mortality: Mortality | None = None, which: str = "fee"
) -> float:
    """The `fee` or the `base_fee`, as a fraction, that makes the liability zero. The contract's own is ignored."""

    def liability(fee: float) -> float:
        changes: dict[str, Any] = (
            {"fee": fee} if which == "fee" else {"product": replace(contract.product, base_fee=fee)}
        )
        return price(solver, market, replace(contract, **changes), mortality).liability / contract.premium

    return zero_of_liability(liability, MAX_FEE)


def zero_of_liability(liability: Callable[[float], float], highest: float) -> float:
    """The root in [0, highest] of a liability, per unit of premium, that falls as the fee rises.

    Secant steps, with bisection where one would leave the bracket. The liability is convex, so from the left they
    approach the root without ever trying a needlessly high fee.
    """
    low, high = 0.0, None
    before, fee = (low, liability(low)), min(0.01, highest)
    if before[1] <= 0:  # The guarantee is worthless, up to the method's error.
        return 0.0
    for _ in range(_MAX_STEPS):
        excess = liability(fee)
        if excess > 0 and fee == highest:
            raise NoFairFeeError(
                f"No fee up to {highest:.0%} a year makes this contract fair: at that fee it is still worth "
                f"{excess:.2%} of the premium too much. A higher penalty or a longer term makes the guarantee cheaper."
            )
        low, high = (fee, high) if excess > 0 else (low, fee)
        slope = (excess - before[1]) / (fee - before[0])
        step = fee - excess / slope if slope < 0 else highest
        if (abs(step - fee) < _TOLERANCE and slope < 0) or (high is not None and high - low < _TOLERANCE):
            return step if slope < 0 and low <= step <= (high or highest) else fee
        if high is not None and not low < step < high:
            step = (low + high) / 2
        before, fee = (fee, excess), min(step, highest)
    raise GmwbError("The search for the fair fee did not settle. Try a finer grid or more paths.")
