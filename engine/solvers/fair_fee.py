"""The fee at which a contract is worth its account: at issue, its premium."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any

from engine.contracts.mortality import Mortality
from engine.contracts.policy import Contract
from engine.contracts.product import MAX_FEE
from engine.errors import GmwbError, NoFairFeeError
from engine.markets.market import Market
from engine.solvers.interface import Price, Solver, price

_TOLERANCE = 2e-7
_MAX_STEPS = 60
_SOLVER_ERROR = 0.5e-4
"""A liability that is no further below zero, per unit of premium, is that of a worthless guarantee."""
_USUAL_PENALTY = 0.1
_STANDARD_ERRORS = 3
"""How many of them a simulation adds to `_SOLVER_ERROR`."""


def solve_fee(
    solver: Solver, market: Market, contract: Contract, mortality: Mortality | None = None, which: str = "fee"
) -> float:
    """The `fee` or the `base_fee`, as a fraction, that makes the liability zero. The contract's own is ignored."""

    @cache
    def priced(fee: float, terms: Contract = contract) -> Price:
        charged = replace(terms, fee=fee) if which == "fee" else _with_product(terms, base_fee=fee)
        return price(solver, market, charged, mortality)

    error = _SOLVER_ERROR + _STANDARD_ERRORS * (priced(0.0).standard_error or 0) / contract.premium
    try:
        return zero_of_liability(lambda fee: priced(fee).liability / contract.premium, MAX_FEE, error)
    except NoFairFeeError as refusal:
        if priced(0.0).liability < 0:
            raise
        # What makes a guarantee cheaper depends on the product and the market, so each remedy is tried first.
        remedies = [change for change, terms in _leaner_contracts(contract) if priced(MAX_FEE, terms).liability < 0]
        advice = f"A fair fee exists {', or '.join(remedies)}." if remedies else "Its guarantee is too rich."
        raise NoFairFeeError(f"{refusal} {advice}") from None


def _with_product(contract: Contract, **changes: Any) -> Contract:
    return replace(contract, product=replace(contract.product, **changes))


def _leaner_contracts(contract: Contract) -> Iterator[tuple[str, Contract]]:
    """Yield single changes that may make the guarantee cheaper, each in words and as a contract."""
    product = contract.product
    if product.roll_up:
        yield "without the roll_up", _with_product(contract, roll_up=0.0)
    if product.step_up_years:
        yield "without step-ups", _with_product(contract, step_up_years=None)
    if product.withdrawal_rate is not None:
        rate = max(round(float(product.rate_at(contract.issue_age, contract.start_age, contract.term)) / 2, 4), 1e-3)
        yield f"with a withdrawal_rate of {rate:g}", _with_product(contract, withdrawal_rate=rate)
    if contract.penalty is not None and contract.penalty < _USUAL_PENALTY:
        yield f"with a penalty of {_USUAL_PENALTY:g}", replace(contract, penalty=_USUAL_PENALTY)


def zero_of_liability(liability: Callable[[float], float], highest: float, error: float = _SOLVER_ERROR) -> float:
    """The root in [0, highest] of a liability, per unit of premium, that falls as the fee rises.

    Secant steps, with bisection where one would leave the bracket. The liability is convex, so from the left they
    approach the root without ever trying a needlessly high fee.
    """
    low, high = 0.0, None
    before, fee = (low, liability(low)), min(0.01, highest)
    if before[1] < -error:
        raise NoFairFeeError(
            f"The fair fee would be negative: with none, the contract is worth only {1 + before[1]:.2%} of the "
            "premium. Its surrender charge (penalty) and any other fee bring in more than the guarantee costs. "
            "Lower them."
        )
    if before[1] <= 0:  # The guarantee is worthless, up to the method's error.
        return 0.0
    for _ in range(_MAX_STEPS):
        excess = liability(fee)
        if excess > 0 and fee == highest:
            raise NoFairFeeError(
                f"No fee up to {highest:.0%} a year makes this contract fair: at that fee it is still worth "
                f"{excess:.2%} of the premium too much."
            )
        low, high = (fee, high) if excess > 0 else (low, fee)
        slope = (excess - before[1]) / (fee - before[0])
        step = fee - excess / slope if slope < 0 else highest
        if (abs(step - fee) < _TOLERANCE and slope < 0) or (high is not None and high - low < _TOLERANCE):
            return step if slope < 0 and low <= step <= (high or highest) else fee
        if high is not None and not low < step < high:
            step = (low + high) / 2
        before, fee = (fee, excess), min(step, highest)
    raise GmwbError("The search for the fair fee did not settle. Try another --method.")
