"""Which terms are in force at which date: penalties and lapses by policy year, the start age, roll-ups and step-ups."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from engine.arrays import Ints, ragged
from engine.contracts.dates import Date, Strategy
from engine.contracts.product import Product

_UNLIMITED = 999
_PLACE = 2048


class Position(NamedTuple):
    """Where a policy stands in its product's schedules, as its current policy year begins. Whole numbers or arrays.

    Age and duration are kept only as far as a rule still depends on them. So policies of one product and position
    have the same dates ahead, however old they are.
    """

    year: Any = 0
    """Policy years gone by, counted no further than the last at which a schedule changes."""
    waiting: Any = 0
    """The dates at which nothing is due yet."""
    next_step_up: Any = 0
    """At which anniversary from now, the next being 1; 0 if there is none."""
    step_ups: Any = 0
    """How many are left."""

    @classmethod
    def of(cls, product: Product, term: Any, years_elapsed: Any, issue_age: Any, start_age: Any) -> "Position":
        years_left, age, per_year = term - years_elapsed, issue_age + years_elapsed, product.dates_per_year
        settled = max(np.size(product.penalty) - 1, np.size(product.lapse) - 1, product.roll_up_years or 0)
        waiting = np.clip(np.ceil((start_age - age) * per_year - 1e-6) - 1, 0, years_left * per_year).astype(int)
        first = count = np.zeros(np.shape(age), dtype=int)
        if every := product.step_up_years:
            first = every - years_elapsed % every
            until = _UNLIMITED if product.step_up_until_age is None else int(product.step_up_until_age)
            count = np.maximum((until - age - first) // every + 1, 0)
            count = np.where(count > (years_left - first) // every, _UNLIMITED, count)
            first = np.where(count > 0, first, 0)
        return cls(np.minimum(years_elapsed, settled), waiting * product.has_withdrawals, first, count)

    def packed(self) -> Any:
        """As one whole number, which is 0 where no schedule applies."""
        return ((np.int64(_PLACE) * self.step_ups + self.next_step_up) * _PLACE + self.waiting) * _PLACE + self.year

    @classmethod
    def unpacked(cls, number: Any) -> "Position":
        return cls(*(number // _PLACE**place % _PLACE for place in range(4)))


def date_at(
    product: Product, position: Position, number: Any, years_left: Any, rate: Any, penalty: Any = np.nan
) -> Date:
    """Date `number`, from 1 at the start of the current policy year, of policies with `years_left` from that start.

    All but `product` may be arrays. `penalty` is a policy's own, or NaN where the product's schedule applies.
    """
    per_year = product.dates_per_year
    year, is_last = position.year + (number - 1) // per_year, number == years_left * per_year
    rolls_up = year < (_UNLIMITED if product.roll_up_years is None else product.roll_up_years)
    since, every = number - position.next_step_up * per_year, (product.step_up_years or 1) * per_year
    return Date(
        product=product,
        strategy=product.behaviour,
        penalty=np.where(np.isnan(penalty), _by_year(product.penalty, year), penalty),
        due_share=(number > position.waiting) * product.has_withdrawals / per_year,
        lapse=np.where(is_last, 0.0, _by_year(product.lapse, year)),
        growth=np.where(rolls_up, (1 + product.roll_up) ** (1 / per_year), 1.0),
        steps_up=(since >= 0) & (since % every == 0) & (since // every < position.step_ups),
        is_last=is_last * 1,
        rate=rate,
    )


def terms_ahead(
    product: Product, position: Position, first: Any, counts: Ints, years_left: Any, rate: Any, penalty: Any = np.nan
) -> np.ndarray:
    """Return the `TERMS` of each policy's next `counts` event dates, from number `first` on, policy after policy.

    The other arguments are those of `date_at`, with one entry for each policy or one for all.
    """
    owners, places = ragged(counts)
    *own, first, years_left, rate, penalty = (
        np.take(part, owners) if np.ndim(part) else part for part in (*position, first, years_left, rate, penalty)
    )
    return date_at(product, Position(*own), first + places, years_left, rate, penalty).terms


@lru_cache(maxsize=8192)
def dates_ahead(
    product: Product,
    position: Position,
    years: int,
    rate: float,
    penalty: float | None,
    strategy: Strategy,
    rebate: float,
) -> tuple[Date, ...]:
    """One policy's dates from the start of its current policy year. Equal dates are one object, across policies too."""
    numbers = np.arange(1, years * product.dates_per_year + 1)
    every = date_at(product, position, numbers, years, rate, np.nan if penalty is None else penalty)
    columns = every.penalty, every.due_share, every.lapse, every.growth, every.steps_up, every.is_last
    in_force = list(zip(*(column.tolist() for column in columns), strict=True))
    distinct = {each: _date(product, strategy, *each, rate, rebate) for each in set(in_force)}
    return tuple(distinct[each] for each in in_force)


_date = lru_cache(maxsize=8192)(Date)


def _by_year(schedule: Any, year: Any) -> Any:
    return np.take(schedule, year, mode="clip")
