"""Taking rows from one day to the valuation date, from each of their dates to the next."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.arrays import Floats, Ints
from engine.contracts.dates import Amounts
from engine.contracts.mortality import SEXES
from engine.contracts.policy import death_chance
from engine.contracts.policy_time import policy_clock
from engine.contracts.product import Product
from portfolio.basis.bundle import Basis
from portfolio.columns import with_columns
from portfolio.reading.cells import to_bools
from portfolio.rolling.dates import (
    AMOUNT_COLUMNS,
    OwnTerms,
    amounts_of,
    by_product,
    dates_passed,
    day_of_next_date,
    days,
    floats,
    product_places,
)
from portfolio.rolling.returns import LONG_WEEKEND, Returns

_LEAST_COUNT = 1e-9
"""A row stays in the book even if all its holders are expected to have left, since the extract may show otherwise."""


@dataclass
class Experience:
    """What has happened on the way, so far."""

    dates: int = 0
    stale_dates: int = 0
    """Those that took a close more than a long weekend old."""
    deaths: float = 0.0
    lapses: float = 0.0


def roll_rows(
    batch: pa.RecordBatch, start: Ints, basis: Basis, returns: Returns, experience: Experience
) -> pa.RecordBatch:
    """The rows on the valuation date, if their amounts are of the days `start`. Those that move must be in force."""
    moving = np.flatnonzero(start < returns.today)
    if not len(moving):
        return batch
    way = _Way(batch, start, basis, returns, experience)
    for product, rows in by_product(*product_places(batch, basis.products), moving):
        way.follow(product, rows)
    rolled = {
        **dict(zip(AMOUNT_COLUMNS, way.amounts, strict=True)),
        "policy_count": np.maximum(way.count, _LEAST_COUNT),
    }
    return with_columns(batch, **{name: pa.array(values, from_pandas=True) for name, values in rolled.items()})


class _Way:
    """A batch on its way. Each row stands at the close of `day`, `time` policy years after its issue."""

    def __init__(
        self, batch: pa.RecordBatch, start: Ints, basis: Basis, returns: Returns, experience: Experience
    ) -> None:
        self._returns, self._experience, self._rates = returns, experience, basis.mortality.table
        self._own, self._issued, self._fee = OwnTerms.of(batch), days(batch, "issue_date"), floats(batch, "fee")
        self._series, self._shares = returns.of(batch)
        self._sex = to_bools(pc.equal(batch["sex"], SEXES[1])).astype(np.intp)
        self.amounts, self.count = amounts_of(batch), floats(batch, "policy_count").copy()
        self._day = np.maximum(start, self._issued)
        self._years, self._year_left = _clocks(self._issued, self._day)
        self._end = policy_clock(self._issued.view("datetime64[D]"), basis.market.date)

    def follow(self, product: Product, rows: Ints) -> None:
        per_year, end = product.dates_per_year, (self._end[0][rows], self._end[1][rows])
        passed, last = dates_passed(self._years[rows], self._year_left[rows], per_year), dates_passed(*end, per_year)
        for step in range(int((last - passed).max())):
            ahead = np.flatnonzero(passed + step < last)
            self._cross(product, rows[ahead], passed[ahead] + step)
        self._drift(product, rows, np.full(len(rows), self._returns.today), end[1])

    def _drift(self, product: Product, rows: Ints, day: Ints, year_left: Floats) -> None:
        """To a later time in the same policy year."""
        years = np.maximum(self._year_left[rows] - year_left, 0)
        growth = self._returns.growth(self._series[rows], self._shares[rows], self._day[rows], day)
        self.amounts[0, rows] *= growth * np.exp(-(self._fee[rows] + product.fund_charge) * years)
        rate = self._rates[self._sex[rows], self._own.issue_age[rows] + self._years[rows]]
        deaths = self.count[rows] * death_chance(rate, 1 - self._year_left[rows], years)
        self.count[rows] -= deaths
        self._experience.deaths += float(deaths.sum())
        self._day[rows], self._year_left[rows] = day, year_left

    def _cross(self, product: Product, rows: Ints, passed: Ints) -> None:
        """Up to the next date and across it, taking what is due."""
        per_year = product.dates_per_year
        day = day_of_next_date(self._issued[rows], passed, per_year)
        self._drift(product, rows, day, 1 - (passed % per_year + 1) / per_year)
        before = Amounts(*self.amounts[:, rows])
        date = self._own.take(rows).next_date(product, passed, before)
        _, staying, self.amounts[:, rows] = date.outcome(before, date.due(before))
        self._experience.lapses += float(self.count[rows] @ (1 - staying))
        self.count[rows] *= staying
        self._years[rows], self._year_left[rows] = (passed + 1) // per_year, 1 - (passed + 1) % per_year / per_year
        self._experience.dates += len(rows)
        self._experience.stale_dates += int((self._returns.ages(self._series[rows], day) > LONG_WEEKEND).sum())


def _clocks(issued: Ints, day: Ints) -> tuple[Ints, Floats]:
    """`policy_clock`, where the rows have days of their own. Few days are distinct."""
    years, year_left = np.empty(len(day), dtype=np.int64), np.empty(len(day))
    order = np.argsort(day, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(day[order])) + 1):
        today = np.datetime64(int(day[rows[0]]), "D").item()
        years[rows], year_left[rows] = policy_clock(issued[rows].view("datetime64[D]"), today)
    return years, year_left
