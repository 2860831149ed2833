"""What happens at one date of a contract. Every cash-flow rule of every product stands here, and nowhere else.

1. The heirs of those who died in the period are paid: `Date.on_death`.
2. The fee on the base comes off the account.
3. A share of the holders lapses, which pays what a surrender does.
4. The others withdraw, or surrender: one of `Date.choices`.
5. Without a withdrawal, the base rolls up.
6. The base steps up to the account. If it rose, the guaranteed withdrawal may rise with it.
7. On the last date the holder receives the closing payment.

`Date.outcome` is steps 2 to 7. Solvers, the backtest and books that move through time know a contract only by these.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from engine.arrays import Floats, Ints
from engine.contracts.product import Product

Strategy = Literal["optimal", "static", "hold"]
"""`optimal` maximises the contract's value, `static` always takes what is due, and `hold` never withdraws."""

SURRENDER = np.inf
"""The withdrawal that takes everything and ends the contract."""
_TINY = 1e-300
_WHOLE = 1e-7
"""How near to a whole number of withdrawals an amount must be to count as one."""


class Amounts(NamedTuple):
    """A policy's state, in any one unit of money. Each field is a number or an array, and they broadcast."""

    account: Any
    """A."""
    benefit: Any
    """B."""
    withdrawal: Any
    """G, a year."""
    death_base: Any = 0.0
    """D."""


class Outcome(NamedTuple):
    """Of a date, for each holder who lives to see it."""

    cash: Floats
    """What the holder can expect to receive."""
    staying: Floats
    """The chance that the contract goes on."""
    after: Amounts
    """If it does."""


@dataclass(frozen=True, eq=False)
class Date:
    """The terms in force at one date. Those after `strategy` may be arrays, one entry for each policy."""

    product: Product
    strategy: Strategy
    penalty: Any
    """κ."""
    due_share: Any
    """The part of G that may be taken free of the penalty."""
    lapse: Any
    """The yearly rate, before its multiplier."""
    growth: Any
    """The factor by which B rolls up."""
    steps_up: Any
    is_last: Any
    rate: Any
    """G rises to at least this share of a base that has risen."""
    rebate: float = 0.0
    """The share of the insurer's fees and penalties that is handed back. The value's slope in it is their worth."""

    def on_death(self, amounts: Amounts) -> Floats:
        """What the heirs of a holder who died in the period receive."""
        floors = {
            "floor": (1 - self.penalty) * amounts.benefit,
            "account": 0.0,
            "base": amounts.benefit,
            "premium": amounts.death_base,
        }
        return np.maximum(amounts.account, floors[str(self.product.death_benefit)])

    def due(self, amounts: Amounts) -> Floats:
        """What may be withdrawn free of the penalty."""
        due = np.multiply(self.due_share, amounts.withdrawal)
        return np.minimum(due, amounts.benefit) if self.product.benefit == "withdrawal" else due

    def choices(self, amounts: Amounts, step: float = 1.0) -> Floats:
        """The withdrawals among which the holder takes the best, along a new first axis; NaN where one is not open.

        Under `pro_rata` a partial excess is a mixture of what is due and a surrender, and so is never better than both.
        """
        due = self.due(amounts) + np.zeros(np.shape(amounts.benefit))
        if self.strategy != "optimal":
            return due[None] * (self.strategy == "static")
        if self.product.excess == "pro_rata":
            return np.stack([np.where(due > 0, 0.0, np.nan), due, np.full(due.shape, SURRENDER)])
        base, size = amounts.benefit, step * amounts.withdrawal
        numbers = np.arange(2 * int(np.max(base / size) + _WHOLE) + 3).reshape(-1, *[1] * due.ndim)
        withdrawals, dues = (
            self.withdrawal(amounts, numbers, step),
            base * self.product.dates_per_year / amounts.withdrawal,
        )
        is_open = withdrawals < base - _WHOLE * size
        is_open[2::2] = withdrawals[2::2] > 0
        is_open[4::2] &= np.abs(dues - np.round(dues)) > _WHOLE  # Else those that leave a multiple are there already.
        is_open[0], is_open[1], is_open[2] = due > 0, True, base > due
        return np.where(is_open, withdrawals, np.nan)

    def withdrawal(self, amounts: Amounts, choice: Ints, step: float = 1.0) -> Floats:
        """What an optimal holder takes with the choice of this number: 0 is nothing, and 1 what is due.

        Under `pro_rata`, 2 is a surrender. Where any amount up to B may be taken, finer choices than these add nothing:
        even numbers leave a multiple of `step` × G, from none, and odd ones add such a multiple to what is due.
        """
        due, multiple = self.due(amounts), (choice - 1) // 2 * step * amounts.withdrawal
        if self.product.excess == "pro_rata":
            return np.where(choice == 2, SURRENDER, due * choice)
        return np.clip(np.where(choice % 2, due + multiple, amounts.benefit - multiple), 0, amounts.benefit) * (
            choice > 0
        )

    def outcome(self, amounts: Amounts, withdrawal: Any) -> Outcome:
        """The date's events, for a holder who withdraws this much unless they lapse."""
        product, due = self.product, self.due(amounts)
        account = np.maximum(amounts.account - product.base_fee / product.dates_per_year * amounts.benefit, 0)
        everything, goes_on = np.maximum(account, due), np.not_equal(withdrawal, SURRENDER)
        taken = np.where(goes_on, withdrawal, everything)
        left = np.maximum(account - taken, 0)

        reduced = np.maximum(amounts.benefit - taken, 0) if product.benefit == "withdrawal" else amounts.benefit
        benefit, yearly, death_base = reduced, amounts.withdrawal, amounts.death_base
        if product.can_grow:
            benefit = np.maximum(reduced * np.where(taken == 0, self.growth, 1), self.steps_up * left)
            yearly = np.maximum(yearly, (benefit > reduced) * self.rate * benefit)
        if product.has_death_base:
            death_base = death_base * np.where(taken > 0, left / np.maximum(account, _TINY), 1)
        after = Amounts(left, benefit, yearly, death_base)

        cash, staying = self._received(taken, due, account), goes_on * np.ones(left.shape)
        if np.any(self.is_last):
            cash, staying = cash + staying * self.is_last * self._closing(after), staying * (1 - self.is_last)
        if np.any(self.lapse):
            lapsing = self._lapsing(account, amounts.benefit)
            cash = lapsing * self._received(everything, due, account) + (1 - lapsing) * cash
            staying = staying * (1 - lapsing)
        return Outcome(cash + self.rebate * (amounts.account - account), staying, after)

    def far_slope(self, later: float) -> float:
        """V/A just before the date, for an account so large that no guarantee counts. `later` is V/A just after."""
        return max(cash + kept * later for cash, kept in self._far_outcomes)

    @cached_property
    def _far_outcomes(self) -> list[tuple[float, float]]:
        amounts = Amounts(1.0, 0.0, 1e-12)
        choices = self.choices(amounts)
        cash, staying, after = self.outcome(amounts, choices[~np.isnan(choices)])
        return list(zip(cash.tolist(), (staying * after.account).tolist(), strict=True))

    def corner(self, amounts: Amounts) -> Floats:
        """The account at which the value just before the date bends most sharply. It guides grids, and pays nothing."""
        if not self.steps_up:
            return np.asarray(amounts.benefit, dtype=float)
        due = self.due(amounts) * (self.strategy != "hold")
        stepless = self.outcome(amounts._replace(account=0.0), due).after.benefit
        return stepless + due + self.product.base_fee / self.product.dates_per_year * amounts.benefit

    def _received(self, taken: Floats, due: Floats, account: Floats) -> Floats:
        cash = taken - self.penalty * np.maximum(taken - due, 0)
        # The insurer earns a penalty only as far as the account bears it. Beyond that it merely lessens a claim.
        return cash + self.rebate * np.maximum(np.minimum(taken, account) - cash, 0) if self.rebate else cash

    def _closing(self, amounts: Amounts) -> Floats:
        share = {"withdrawal": 1 - self.penalty, "accumulation": 1.0}.get(self.product.benefit, 0.0)
        return np.maximum(amounts.account, share * amounts.benefit)

    def _lapsing(self, account: Floats, benefit: Floats) -> Floats:
        moneyness, multipliers = np.transpose([(0.0, 0.0), *self.product.lapse_multiplier])
        yearly = self.lapse * np.interp(account / np.maximum(benefit, 1e-100), moneyness, multipliers)
        return 1 - (1 - np.minimum(yearly, 1)) ** (1 / self.product.dates_per_year)
