import copy
import json
import tomllib

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine.errors import InputError
from portfolio.columns import BLANK_GROUP
from portfolio.sample import FUNDS
from valuation.hedging.instruments import (
    Fund,
    Future,
    Instruments,
    Swap,
    futures_trades,
    hedge_gain,
    read_instruments,
    sample_instruments,
    swap_trades,
)
from valuation.record import TABLES

FILE = """
[funds.growth]
index = "SPX"
beta = 1.2

[funds.mixed]
index = "SPX"
beta = 0.5

[futures.SPX]
price = 6000
multiplier = 50
held = -10

[[swaps]]
tenor = 8
dv01 = 1000
"""
INSTRUMENTS = Instruments.from_dict(tomllib.loads(FILE))
KEY_RATES = pa.table({"tenor": [2.0, 5.0, 10.0], "rho": [-100.0, -2000.0, 300.0]})


def exposures(funds, total=None):
    total = sum(funds.values()) if total is None else total
    rows = [{"dimension": "total", "group": "total", "dollar_delta": total, "policies": 1}]
    rows += [{"dimension": "fund", "group": name, "dollar_delta": size} for name, size in funds.items()]
    return pa.Table.from_pylist(rows, TABLES["exposures"])


def test_the_trade_matches_one_worked_by_hand():
    # 1.2 × −3.0m + 0.5 × −1.0m = −4.1m, which is −13.67 contracts of 300,000.
    (trade,) = futures_trades(exposures({"growth": -3e6, "mixed": -1e6}), INSTRUMENTS).to_pylist()
    assert (trade["held"], trade["target"], trade["order"]) == (-10, -14, -4)
    assert (trade["exposure"], trade["residual"]) == pytest.approx((-4.1e6, 1e5))


def test_a_hedge_that_is_too_large_is_bought_back_and_one_without_exposure_is_closed():
    instruments = Instruments({"*": Fund("A")}, {"A": Future(100, 10, held=-7), "B": Future(50, 5, held=3)})
    trades = futures_trades(exposures({}, total=-2000), instruments)
    assert trades.select(["index", "target", "order"]).to_pydict() == {
        "index": ["A", "B"],
        "target": [-2, 0],
        "order": [5, -3],
    }


@given(st.floats(-1e12, 1e12), st.floats(-2, 2), st.floats(1, 1e5), st.integers(-(10**6), 10**6))
def test_rounding_leaves_at_most_half_a_contract(dollar_delta, beta, price, held):
    instruments = Instruments({"*": Fund("X", beta)}, {"X": Future(price, 10, held)})
    (trade,) = futures_trades(exposures({"any": dollar_delta}), instruments).to_pylist()
    assert trade["target"] == int(trade["target"]) == held + trade["order"]
    assert abs(trade["residual"]) <= 5 * price * (1 + 1e-3)
    assert trade["target"] * 10 * price + trade["residual"] == pytest.approx(beta * dollar_delta, abs=1e-3)


def test_swaps_offset_rho_and_those_held_are_shared_between_the_nearest_key_rates():
    swaps = swap_trades(KEY_RATES, INSTRUMENTS).to_pydict()
    assert swaps["target_dv01"] == [100, 2000, -300]
    assert swaps["held_dv01"] == pytest.approx([0, 400, 600])
    assert swaps["order_dv01"] == pytest.approx([100, 1600, -900])


@given(st.lists(st.tuples(st.floats(0.01, 60), st.floats(-1e6, 1e6)), max_size=5))
def test_no_swap_held_is_lost_on_a_curve_or_on_flat_rates(held):
    instruments = Instruments(INSTRUMENTS.funds, INSTRUMENTS.futures, [Swap(*swap) for swap in held])
    flat = pa.Table.from_pylist([{"tenor": None, "rho": -5.0}], TABLES["key_rates"])
    for key_rates in (KEY_RATES, flat):
        total = np.sum(swap_trades(key_rates, instruments)["held_dv01"].to_numpy())
        assert total == pytest.approx(sum(dv01 for _, dv01 in held), abs=1e-6)


def test_without_instruments_there_is_a_target_but_no_order():
    swaps = swap_trades(KEY_RATES, None).to_pydict()
    assert swaps["target_dv01"] == [100, 2000, -300]
    assert swaps["held_dv01"] == swaps["order_dv01"] == [None] * 3


def test_a_run_without_key_rates_has_no_swaps():
    assert len(swap_trades(TABLES["key_rates"].empty_table(), INSTRUMENTS)) == 0


def test_short_futures_and_receiver_swaps_gain_when_markets_fall():
    trades = futures_trades(exposures({"growth": -3e6}), INSTRUMENTS)
    swaps = swap_trades(KEY_RATES, INSTRUMENTS)
    assert hedge_gain(trades, swaps, -0.1, 0) == pytest.approx(12 * 300_000 * 0.1)
    assert hedge_gain(trades, swaps, 0, -10) == pytest.approx(18_000)


def test_funds_without_an_index_are_refused_together_with_a_guess():
    with pytest.raises(InputError, match=r"funds Growth, bonds\. Did you mean 'growth'\? Add \[funds\.\"Growth\"\]"):
        INSTRUMENTS.check_funds(["mixed", "Growth", "bonds"])
    with pytest.raises(InputError, match="no fund column, or rows without a fund"):
        futures_trades(exposures({}, total=-1e6), INSTRUMENTS)


def test_the_star_covers_other_funds_and_rows_without_one():
    instruments = Instruments({"us_equity": Fund("X", 1.2), "*": Fund("X", 0.7)}, {"X": Future(1, 1)})
    assert [instruments.fund(fund).beta for fund in ("us_equity", "other", None, BLANK_GROUP)] == [1.2, 0.7, 0.7, 0.7]
    assert instruments.doubts(["us_equity", "US Equity"]) == instruments.doubts(["bonds"]) == []
    assert "'US Equity' is hedged as" in instruments.doubts(["US Equity"])[0]


def test_two_groups_of_one_name_are_both_hedged():
    twice = pa.concat_tables([exposures({BLANK_GROUP: -3.0}), exposures({BLANK_GROUP: -4.0}).slice(1)])
    assert futures_trades(twice, Instruments({"*": Fund("X")}, {"X": Future(1, 1)}))["target"].to_pylist() == [-7]


def test_the_sample_instruments_cover_the_synthetic_book():
    assert set(sample_instruments().funds) == {fund.name for fund in FUNDS}


@given(st.text(), st.text(), st.floats(-10, 10), st.floats(1e-6, 1e9))
def test_any_names_survive_toml_json_and_copying(fund, index, beta, price):
    instruments = Instruments({fund: Fund(index, beta)}, {index: Future(price, 50, -3)}, [Swap(10, -1e-7)])
    assert Instruments.from_dict(tomllib.loads(instruments.to_toml())) == instruments
    assert Instruments.from_dict(json.loads(json.dumps(instruments.to_dict()))) == instruments
    assert copy.deepcopy(instruments) == instruments


def test_a_file_may_come_from_windows_and_use_other_letter_case(tmp_path):
    path = tmp_path / "hedge.toml"
    path.write_text(FILE.replace("beta = 0.5", 'Beta = "50%"').replace("dv01", "DV01"), "utf-16", newline="\r\n")
    assert read_instruments(path) == INSTRUMENTS


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("held", "helt", r"\[futures.SPX\] has the unknown key helt. Did you mean held"),
        ("held = -10", "held = -10.5", "whole number of contracts"),
        ("held = -10", "held = true", "must be a number"),
        ("price = 6000", "price = 0", r"in \[futures.SPX\], price is 0"),
        ("price = 6000", "price = nan", "price is nan"),
        ("price = 6000", 'price = "6,000"', "must be a number"),
        ("multiplier = 50", "", "lacks multiplier"),
        ("multiplier = 50", "multiplier = -50", "multiplier is -50"),
        ("beta = 1.2", "beta = 120", "as a fraction"),
        ('index = "SPX"', "index = 500", "name in quotes"),
        ("[futures.SPX]", "[futures.spx]", "has no future. Did you mean 'spx'"),
        ("[funds.mixed]", "[funds.U.S]", "has a dot in quotes"),
        ("[[swaps]]", "[swaps]", "double brackets"),
        ("[[swaps]]", "[[swap]]", "Did you mean swaps"),
        ("tenor = 8", "tenor = -8", "in swap 1, tenor"),
    ],
)
def test_a_bad_file_is_refused_by_name_with_the_remedy(tmp_path, right, wrong, message):
    path = tmp_path / "hedge.toml"
    path.write_text(FILE.replace(right, wrong))
    with pytest.raises(InputError, match=f"hedge.toml: .*{message}"):
        read_instruments(path)
