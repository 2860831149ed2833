"""How the policies that are in both runs get from the earlier state to the later one, a cause at a time."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from engine.arrays import Bools, Floats, Ints
from engine.contracts.policy_time import anniversary, policy_clock
from portfolio import columns
from valuation.explaining.pairs import with_columns

Dates = NDArray[np.datetime64]


@dataclass(frozen=True)
class Moves:
    """A batch of continuing policies, with the count that both runs have. Each state has `columns.BOOK`.

    The value jumps at an anniversary, by the claim paid or the penalty collected. So a policy that has one between
    the two dates waits on its eve, with the withdrawal still in the account, until `withdrawn` takes it across. It is
    held there by an issue date that is chosen to suit.
    """

    old: pa.RecordBatch
    new: pa.RecordBatch
    start: dt.date
    end: dt.date

    @classmethod
    def of(cls, old: pa.RecordBatch, new: pa.RecordBatch, start: dt.date, end: dt.date) -> "Moves":
        """From a pair of the paired's batches."""
        count = np.minimum(old["policy_count"].to_numpy(), new["policy_count"].to_numpy())
        old, new = (with_columns(rows.select(columns.BOOK.names), policy_count=count) for rows in (old, new))
        if not count.all():
            old, new = old.filter(count > 0), new.filter(count > 0)
        return cls(old, new, start, end)

    def earlier(self) -> pa.RecordBatch:
        return self.old

    def aged(self) -> pa.RecordBatch:
        """On the later date, or else on the eve of the next anniversary."""
        return with_columns(self.old, issue_date=self._waiting)

    def invested(self) -> pa.RecordBatch:
        """With the later account as well, before any withdrawal."""
        return with_columns(self.old, issue_date=self._waiting, account_value=self._account_before_withdrawal)

    def withdrawn(self) -> pa.RecordBatch:
        """As `settled`, but on the day of the last anniversary between the two dates."""
        years, year_left = self._clock_at_end
        past, issued = (self.anniversaries > 0) & (year_left < 1) & ~self.rewritten, self._settled_issue_dates()
        issued[past] = anniversary(np.datetime64(self.end), -years[past])
        return with_columns(self.settled(), issue_date=issued)

    def settled(self) -> pa.RecordBatch:
        """On the later date, with the later account and any fall of the benefit base, but on the earlier terms."""
        (old_account, new_account), (old_benefit, new_benefit) = self._both("account_value"), self._both("benefit_base")
        return with_columns(
            self.old,
            issue_date=self._settled_issue_dates(),
            account_value=np.where(self.rewritten, old_account, new_account),
            benefit_base=np.where(self.rewritten, old_benefit, np.minimum(old_benefit, new_benefit)),
        )

    def later(self) -> pa.RecordBatch:
        return self.new

    @cached_property
    def reissued(self) -> Bools:
        """Issued on the valuation date in both runs, as in a book without issue dates. No time passes for these."""
        old, new = self._both("issue_date")
        return (old == np.datetime64(self.start)) & (new == np.datetime64(self.end)) & (self.start != self.end)

    @cached_property
    def rewritten(self) -> Bools:
        """With a new premium, term or issue date. Returns and withdrawals cannot be told from such an amendment."""
        redated = np.not_equal(*self._both("issue_date")) & ~self.reissued
        return redated | np.not_equal(*self._both("premium")) | np.not_equal(*self._both("term"))

    @cached_property
    def anniversaries(self) -> Ints:
        """After the earlier date, up to and including the later one."""
        return self._clock_at_end[0] - self._years_at_start

    @cached_property
    def _issued(self) -> Dates:
        return np.where(self.reissued, np.datetime64(self.end), self._both("issue_date")[0])

    @cached_property
    def _years_at_start(self) -> Ints:
        return policy_clock(self._both("issue_date")[0], self.start)[0]

    @cached_property
    def _clock_at_end(self) -> tuple[Ints, Floats]:
        return policy_clock(self._issued, self.end)

    @cached_property
    def _waiting(self) -> Dates:
        """Issue dates by which no anniversary has passed: one that has is put off to the day after the later date."""
        tomorrow = self.end + dt.timedelta(days=1)
        if (tomorrow.month, tomorrow.day) == (2, 29):  # In most years of issue there is no such day.
            tomorrow += dt.timedelta(days=1)
        crossed, issued = self.anniversaries > 0, self._issued.copy()
        issued[crossed] = anniversary(np.datetime64(tomorrow), -1 - self._years_at_start[crossed])
        return issued

    @cached_property
    def _account_before_withdrawal(self) -> Floats:
        """A fall of B is a withdrawal. If it emptied the account, all that is known is that A was no more than it."""
        old, new = self._both("account_value")
        withdrawal = np.maximum(np.subtract(*self._both("benefit_base")), 0)
        return np.where(self.rewritten, old, np.where(new > 0, new + withdrawal, np.minimum(old, withdrawal)))

    def _settled_issue_dates(self) -> Dates:
        return np.where(self.rewritten, self._waiting, self._issued)

    def _both(self, name: str) -> tuple[NDArray, NDArray]:
        return self.old[name].to_numpy(zero_copy_only=False), self.new[name].to_numpy(zero_copy_only=False)
