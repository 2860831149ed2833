import datetime as dt

import numpy as np
import pandas as pd
import pytest

from engine.contracts.mortality import Mortality
from engine.contracts.policy import Cohort, Contract, dates_left_in_year
from engine.contracts.policy_time import policy_clock
from engine.errors import InputError
from engine.markets.market import Curve
from tests.references import MARKETS


@pytest.mark.parametrize(
    ("issued", "today", "years", "left"),
    [
        ("2020-06-15", "2020-06-15", 0, 1),
        ("2020-06-15", "2023-06-14", 2, 1 / 365),
        ("2020-06-15", "2023-06-15", 3, 1),
        ("2020-06-15", "2023-06-16", 3, 365 / 366),
        ("2020-02-29", "2023-02-27", 2, 1 / 365),
        ("2020-02-29", "2023-02-28", 3, 1),
        ("2020-02-29", "2024-02-28", 3, 1 / 366),
        ("2020-02-29", "2024-02-29", 4, 1),
        ("2020-06-15", "2020-06-14", -1, 1 / 366),
    ],
)
def test_the_policy_clock(issued, today, years, left):
    for copies in (1, 50):  # Many policies on few days take a look-up table.
        found = policy_clock([issued] * copies, dt.date.fromisoformat(today))
        assert (found[0][-1], found[1][-1]) == (years, left)


@pytest.mark.parametrize("per_year", [1, 2, 4, 12])
@pytest.mark.parametrize("issued", ["2020-01-15", "2020-02-29", "2021-08-31", "2021-12-30"])
def test_event_dates_fall_on_the_calendar_and_are_even_in_policy_time(issued, per_year):
    start = pd.Timestamp(issued)
    dates = pd.DatetimeIndex([start + pd.DateOffset(months=months) for months in range(0, 49, 12 // per_year)])
    days = pd.date_range(start, dates[-1])
    years, left = np.array([policy_clock([issued], day, per_year) for day in days.date])[..., 0].T
    expected = np.interp((days - start).days, (dates - start).days, np.arange(len(dates)) / per_year)
    np.testing.assert_allclose(years + 1 - left, expected, atol=1e-14)
    assert days[1:][np.diff(years * per_year - dates_left_in_year(left, per_year)) == 1].equals(dates[1:])


def test_each_policy_keeps_the_clock_of_its_own_product():
    random, today = np.random.default_rng(0), dt.date(2027, 4, 15)
    issued = np.datetime64("2020-01-01") + random.integers(0, 40, 300).astype("timedelta64[D]")
    per_year = random.choice([1, 4, 12], len(issued))
    singly = [np.ravel(policy_clock([day], today, own)) for day, own in zip(issued, per_year, strict=True)]
    np.testing.assert_array_equal(np.transpose(policy_clock(issued, today, per_year)), singly)


def test_deaths_are_uniform_within_the_year():
    assert Cohort(0, 0, (0.2, 0.3), 0.5).deaths == pytest.approx([0.1 / 0.9, 0.3])


def test_the_built_in_table_is_close_to_dav_2004_r_and_rises_to_one():
    table = Mortality.builtin().table
    assert table[:, 65] == pytest.approx([0.008886, 0.004830], rel=0.03)
    assert (np.diff(table) >= 0).all()
    assert (table[:, -1] == 1).all()


def test_a_table_that_lacks_an_age_is_refused_unless_it_ends_in_certain_death():
    with pytest.raises(InputError, match="Ages 61 to 63 are needed"):
        Mortality((0.1, 0.2), (0.1, 0.2), first_age=60).rates("M", 61, 3)
    assert Mortality((0.1, 1), (0.1, 1), first_age=60).rates("F", 60, 4).tolist() == [0.1, 1, 1, 1]


def test_log_discounts_are_linear_between_tenors_and_the_last_forward_goes_on():
    assert Curve((1, 3), (0.02, 0.04)).log_discount([0.5, 2, 4]) == pytest.approx([-0.01, -0.07, -0.17])


def test_a_bond_priced_today_is_the_curve():
    rates = MARKETS["curve"].rates
    assert rates.log_bond(0, [1, 7], 0) == pytest.approx(rates.curve.log_discount([1, 7]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fee": 1.5}, "0.015 for 1.5%"),
        ({"term": 31}, "between 1 and 30"),
        ({"term": 7.5}, "whole number"),
        ({"premium": float("nan")}, "premium is nan"),
        ({"years_elapsed": 2}, "needs its account_value"),
        ({"annual_withdrawal": 0.5}, "at most 100 annual withdrawals"),
    ],
)
def test_a_bad_contract_is_refused_with_a_remedy(change, message):
    with pytest.raises(InputError, match=message):
        Contract(**{"premium": 100, "term": 10, "fee": 0.02, "penalty": 0.1} | change)
