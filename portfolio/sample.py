"""A synthetic market and synthetic books, for the demo, the tests and the benchmarks."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.arrays import Floats, Ints
from engine.contracts.mortality import SEXES
from engine.contracts.policy_time import anniversary, policy_clock
from engine.errors import InputError
from engine.markets.market import Curve, Market, Rates, Variance


@dataclass(frozen=True)
class SampleProduct:
    name: str
    term: int
    fee: float
    penalty: float
    share: float
    """Of the book's policies."""


@dataclass(frozen=True)
class SampleFund:
    name: str
    growth: float
    """The mean log return a year."""
    volatility: float
    share: float


PRODUCTS = (
    SampleProduct("flex_5", 5, 0.04, 0.06, 0.10),
    SampleProduct("secure_5", 5, 0.03, 0.12, 0.10),
    SampleProduct("flex_10", 10, 0.025, 0.08, 0.22),
    SampleProduct("secure_10", 10, 0.015, 0.10, 0.26),
    SampleProduct("flex_20", 20, 0.011, 0.05, 0.14),
    SampleProduct("secure_20", 20, 0.005, 0.15, 0.18),
)
FUNDS = (
    SampleFund("us_equity", 0.06, 0.16, 0.45),
    SampleFund("europe_equity", 0.04, 0.18, 0.25),
    SampleFund("balanced", 0.04, 0.10, 0.30),
)

_HISTORY_YEARS = max(product.term for product in PRODUCTS)
_FUND_CORRELATION = 0.75
# A holder's habit: the share of holders who have it, and the range of what they take each year, in units of G.
_HABITS = {"none": (0.25, 0, 0), "full": (0.50, 1, 1), "partial": (0.17, 0.2, 0.9), "excess": (0.08, 1, 1.6)}


def sample_market() -> Market:
    """A calm market with a gently rising curve."""
    curve = Curve((1, 2, 5, 10, 20, 30), (0.031, 0.03, 0.0315, 0.034, 0.0365, 0.036))
    return Market(dt.date(2026, 12, 18), Variance(0.0324, 1.8, 0.045, 0.55, -0.62), Rates(curve, 0.12, 0.011, 0.1))


def sample_book(
    policies: int,
    today: dt.date,
    seed: int = 0,
    *,
    own_fees: bool = False,
    at_issue: bool = False,
    first_id: int = 0,
) -> pa.Table:
    """A synthetic book, all in force, whose accounts followed one simulated history of each fund.

    `own_fees` gives each policy its own fee and penalty, and `at_issue` issues them all today. Books of one seed and
    different `first_id` hold different policies in the same history, so a huge book can be made in parts.
    """
    if policies < 1 or seed < 0 or first_id < 0:
        raise InputError("A sample book needs at least one policy, and a seed and a first id of zero or more.")
    random = np.random.default_rng([seed, 1, first_id])
    product = random.choice(len(PRODUCTS), policies, p=[product.share for product in PRODUCTS])
    fund = random.choice(len(FUNDS), policies, p=[fund.share for fund in FUNDS])
    term, fee, penalty = (
        np.array([getattr(product, field) for product in PRODUCTS])[product] for field in ("term", "fee", "penalty")
    )
    premium = np.clip(random.lognormal(np.log(90_000), 0.7, policies), 10_000, 2_000_000).round(-2)
    issue_age = (40 + 46 * random.beta(2, 2, policies)).astype(np.int32)
    sex = random.integers(len(SEXES), size=policies)
    days_in_term = (np.datetime64(today) - anniversary(np.datetime64(today), -np.arange(_HISTORY_YEARS + 1))).astype(
        np.int64
    )
    days_ago = np.zeros(policies, np.int64) if at_issue else random.integers(days_in_term[term] - 1)
    if own_fees:
        fee = random.uniform(np.maximum(0.75 * fee, 0.005), np.minimum(1.25 * fee, 0.04)).round(9)
        penalty = (penalty * random.uniform(0.75, 1.25, policies)).round(9)
    account, benefit = _live_through(_fund_history(seed), today, days_ago, fund, fee, 1 / term, random)
    numbers = pc.cast(pa.array(np.arange(first_id + 1, first_id + policies + 1)), pa.string())
    return pa.table(
        {
            "policy_id": pc.binary_join_element_wise("P", pc.utf8_lpad(numbers, 9, "0"), ""),
            "premium": premium,
            "term": term.astype(np.int32),
            "fee": fee,
            "penalty": penalty,
            "issue_date": np.datetime64(today) - days_ago,
            "account_value": (account * premium).round(2),
            "benefit_base": (benefit * premium).round(2),
            "issue_age": issue_age,
            "sex": pa.array(SEXES).take(sex),
            "product": pa.array([product.name for product in PRODUCTS]).take(product),
            "fund": pa.array([fund.name for fund in FUNDS]).take(fund),
        }
    )


def _fund_history(seed: int) -> Floats:
    """The log of each fund's price, shape (funds, days): column d is d days ago.

    Each path is tied to its fund's mean growth at both ends, so that no seed gives a freak book.
    """
    random = np.random.default_rng([seed, 0])
    days = 366 * _HISTORY_YEARS
    common, own = random.standard_normal(days), random.standard_normal((len(FUNDS), days))
    shocks = np.sqrt(_FUND_CORRELATION) * common + np.sqrt(1 - _FUND_CORRELATION) * own
    shocks -= shocks.mean(axis=1, keepdims=True)
    growth, volatility = np.array([(fund.growth, fund.volatility) for fund in FUNDS]).T[:, :, None]
    return -np.cumsum(growth / 365.25 + volatility * shocks / np.sqrt(365.25), axis=1)


def _live_through(
    history: Floats, today: dt.date, days_ago: Ints, fund: Ints, fee: Floats, unit: Floats, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Today's A and B for a premium of 1, after fees and each anniversary's withdrawal."""
    share, least, most = np.array(list(_HABITS.values())).T
    habit = random.choice(len(_HABITS), len(fund), p=share)
    wanted = unit * random.uniform(least[habit], most[habit])
    calendar = np.datetime64(today) - np.arange(history.shape[1])
    years = policy_clock(calendar, today)[0][days_ago]

    def unit_price(rows: Ints | slice, days: Ints) -> Floats:
        """Net of fees, against today's."""
        return np.exp(history[fund[rows], days] - history[fund[rows], 0] + fee[rows] * days / 365.25)

    account, benefit = 1 / unit_price(slice(None), days_ago), np.ones(len(fund))
    for year in range(1, years.max() + 1):
        rows = np.flatnonzero(years >= year)
        days = (calendar[0] - anniversary(calendar, year)).astype(np.int64)[days_ago[rows]]
        withdrawal = np.minimum(wanted[rows], benefit[rows])
        account[rows] = np.maximum(account[rows] - withdrawal / unit_price(rows, days), 0)
        benefit[rows] -= withdrawal
    return account, benefit
