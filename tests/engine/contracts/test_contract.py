import datetime as dt

import numpy as np
import pytest

from engine.contracts.mortality import Mortality
from engine.contracts.policy import Cohort, Contract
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
