"""What happened at the dates between two runs, as far as the amounts before and after them tell.

An extract lists no transactions. So the contract's own rules are played with and without a withdrawal, and the later
amounts show which it was. Where they cannot, the holder is taken to have withdrawn what was due.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from engine.arrays import Bools, Floats, Ints
from engine.contracts.dates import Amounts
from engine.contracts.product import Product
from portfolio.rolling.dates import OwnTerms

_WILDEST_MOVE = 1.0
"""Of log A over a year, and by the square root of time. A base further from the account is no step-up to it."""


class Events(NamedTuple):
    """For each policy. Each field but `after` has shape (policies,)."""

    account: Floats
    """Before the dates, with the fund's return up to them."""
    after: Floats
    """The fields of `Amounts` just after them, by the rules."""
    base_fees: Floats
    lapsing: Floats
    """The share that the model expected to lapse."""
    forgone: Floats
    """What one who stays receives at the dates, less what the model expected all to receive, with those who lapse."""


class _Played(NamedTuple):
    after: Amounts
    taken: Floats
    base_fees: Floats
    lapsing: Floats
    forgone: Floats
    steps_up: Bools


@dataclass(frozen=True)
class Crossings:
    """Policies of one product, which had `passed` so many dates by the earlier run, and `count` more by the later."""

    product: Product
    own: OwnTerms
    passed: Ints
    count: Ints
    years_since: Floats
    """From the first of those dates to the later run."""

    def infer(self, old: Amounts, new: Amounts) -> Events:
        kept, unfunded = self._kept(old, new), old._replace(account=np.zeros(len(self.count)))
        idle, drawing = self._play(unfunded, 0.0), self._play(unfunded, 1.0)
        account, base = (
            np.divide(now, kept, was.copy(), where=kept > 0) for now, was in zip(new, old[:2], strict=False)
        )

        reach = np.expm1(_WILDEST_MOVE * np.sqrt(self.years_since)) + 1e-6
        is_near = idle.steps_up & (np.abs(account - base) <= reach * np.minimum(account, base) + 0.011)
        is_idle = alike(base, idle.after.benefit) & ~alike(base, drawing.after.benefit)
        stepped = is_near & (base > drawing.after.benefit) & ~is_idle & ~alike(base, drawing.after.benefit)
        # A step-up shows where the account stood on its day. The rest of the fund's return came after it.
        account = np.where(stepped, base, np.where(is_near, np.minimum(account, base), account))

        is_idle |= (old.death_base > 0) & alike(new.death_base, kept * old.death_base)
        taken = drawing.taken * ~is_idle
        if self.product.benefit == "withdrawal":
            taken = np.where(stepped, taken, np.maximum(old.benefit - base, 0))
        outgo = taken + np.where(taken > 0, drawing.base_fees, idle.base_fees)
        account = np.where(account > 0, account + outgo, np.minimum(old.account, outgo))

        share = np.minimum(np.divide(taken, drawing.taken, np.zeros(len(taken)), where=drawing.taken > 0), 1)
        played = self._play(old._replace(account=account), share, taken - share * drawing.taken)
        base_fees = np.minimum(played.base_fees, account)
        return Events(account, kept * np.array(played.after), base_fees, played.lapsing, played.forgone)

    def _kept(self, old: Amounts, new: Amounts) -> Floats:
        """Under `pro_rata`, an excess is the surrender of a part. This is the part that is left."""
        kept = _fall(old.benefit, new.benefit)
        if self.product.benefit == "withdrawal":  # Its B also falls by what is due, but its G only by an excess.
            kept = np.maximum(kept, _fall(old.withdrawal, new.withdrawal))
        return kept if self.product.excess == "pro_rata" else np.ones(len(kept))

    def _play(self, start: Amounts, share: Any, excess: Any = 0.0) -> _Played:
        """The dates one after another, with this `share` of what is due taken at each, and an `excess` at once."""
        amounts, size = np.array(start), len(self.count)
        share, excess, staying = np.broadcast_to(share, size), np.broadcast_to(excess, size), np.ones(size)
        (taken, fees, forgone), steps_up = np.zeros((3, size)), np.zeros(size, dtype=bool)
        for step in range(int(self.count.max())):
            rows = np.flatnonzero(self.count > step)
            before = Amounts(*amounts[:, rows])
            date = self.own.take(rows).next_date(self.product, self.passed[rows] + step, before)
            withdrawal = share[rows] * date.due(before) + excess[rows] * (step == 0)
            cash, stays, amounts[:, rows] = date.outcome(before, withdrawal)
            if np.any(date.lapse):
                forgone[rows] += replace(date, lapse=0.0).outcome(before, withdrawal).cash - staying[rows] * cash
            if self.product.base_fee:
                fees[rows] += before.benefit - date.outcome(before._replace(account=before.benefit), 0.0).after.account
            taken[rows] += withdrawal
            staying[rows] *= stays
            steps_up[rows] |= date.steps_up
        # A withdrawal without a date lowers the amounts as one at a date would, but nothing else happens.
        undated = excess * (self.count == 0)
        amounts[:2] = np.maximum(amounts[:2] - undated, 0)
        return _Played(Amounts(*amounts), taken, fees, 1 - staying, forgone, steps_up)


def _fall(was: Floats, now: Floats) -> Floats:
    return np.divide(now, was, np.ones(len(was)), where=(now < was) & ~alike(now, was))


def alike(first: Floats, second: Floats) -> Bools:
    """But for rounding to cents."""
    return np.abs(first - second) <= np.minimum(0.011, 1e-4 * np.abs(second)) + 1e-9 * np.abs(second)
