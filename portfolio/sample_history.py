"""The past of a synthetic book: simulated fund prices, and what they and the contract's dates made of each premium."""

import datetime as dt
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, Ints
from engine.contracts.dates import Amounts
from engine.contracts.policy import dates_left_in_year
from engine.contracts.policy_time import DAY, anniversary, policy_clock
from engine.contracts.product import Product
from engine.contracts.schedule import Position, date_at

HISTORY_YEARS = 20
_DAYS_A_YEAR = 365.25
_FUND_CORRELATION = 0.75


class Lives(NamedTuple):
    """Policies of one product, whose holders have neither died nor lapsed. Each field has shape (policies,)."""

    days_ago: Ints
    """When it was issued."""
    term: Ints
    issue_age: Ints
    habit: Floats
    """How many times what is due the holder likes to take, where the product leaves a choice."""
    fund: Ints
    """A row of the history."""
    beta: Floats
    drift: Floats
    """Before the fund's charge, the account's log return is `beta` times the fund's, and this much a year."""

    def of(self, rows: Ints) -> "Lives":
        return Lives._make(column[rows] for column in self)


def fund_history(growth: Floats, volatility: Floats, seed: int) -> Floats:
    """The log of each fund's price over today's, shape (funds, days): column d is d days ago.

    Each path is tied to its fund's mean growth at both ends, so that no seed gives a freak book.
    """
    random, days = np.random.default_rng([seed, 0]), 366 * HISTORY_YEARS
    common, own = random.standard_normal(days), random.standard_normal((len(growth), days))
    shocks = np.sqrt(_FUND_CORRELATION) * common + np.sqrt(1 - _FUND_CORRELATION) * own
    shocks -= shocks.mean(axis=1, keepdims=True)
    path = -np.cumsum(growth[:, None] / _DAYS_A_YEAR + volatility[:, None] * shocks / np.sqrt(_DAYS_A_YEAR), axis=1)
    return path - path[:, :1]


def live_through(product: Product, lives: Lives, history: Floats, today: dt.date) -> Amounts:
    """Today's amounts, for a premium of 1."""
    per_year, calendar = product.dates_per_year, np.datetime64(today) - np.arange(history.shape[1]) * DAY
    years, year_left = policy_clock(calendar, today)
    passed = ((years + 1) * per_year - dates_left_in_year(year_left, per_year))[lives.days_ago]
    order = np.argsort(-passed, kind="stable")  # So that those who have seen any one date come first.
    lives, passed = lives.of(order), passed[order]

    def unit_price(days: Ints) -> Floats:
        """Of the first so many policies, so many days ago. Net of charges, and against today's."""
        fund, beta, drift = lives.fund[: len(days)], lives.beta[: len(days)], lives.drift[: len(days)]
        return np.exp(beta * history[fund, days] + (product.fund_charge - drift) * days / _DAYS_A_YEAR)

    rate = product.rate_at(lives.issue_age, product.withdrawal_start_age, lives.term)
    position = Position.of(product, lives.term, 0 * lives.term, lives.issue_age, product.withdrawal_start_age)
    state = np.array(np.broadcast_arrays(1 / unit_price(lives.days_ago), 1.0, rate, product.has_death_base))
    for number in range(1, passed.max(initial=0) + 1):
        rows, (year, part) = slice(np.count_nonzero(passed >= number)), divmod(number, per_year)
        start, end = ((calendar[0] - anniversary(calendar, each)).astype(np.int64) for each in (year, year + 1))
        price = unit_price((start + (end - start) * part // per_year).clip(0)[lives.days_ago[rows]])
        date = date_at(product, Position(*(each[rows] for each in position)), number, lives.term[rows], rate[rows])
        before = Amounts(state[0, rows] * price, *state[1:, rows])
        taken = date.due(before)
        if product.behaviour == "optimal":
            most = before.benefit if product.excess == "base" else taken
            taken = np.minimum(lives.habit[rows] * date.due_share * before.withdrawal, most)
        after = replace(date, lapse=0.0).outcome(before, taken).after
        state[:, rows] = after._replace(account=after.account / price)
    return Amounts(*state[:, np.argsort(order)])
