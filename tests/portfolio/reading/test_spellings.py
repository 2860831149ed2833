"""Headers, numbers and dates as people write them."""

import datetime as dt

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine.errors import InputError
from tests.small_books import column_of, load, rows_of, small_table, table_of, write


def dated(*dates, **more):
    return table_of(issue_date=list(dates), account_value=[1] * len(dates), benefit_base=[1] * len(dates), **more)


def test_common_headers_are_recognised():
    names = "Policy No.|Premium (EUR)|T|alpha|KAPPA|entry_date|AccountValue| Benefit  Base |age_at_entry|Gender|G|count"
    book = load(small_table().rename_columns([*names.split("|"), "Product", "FUND"]))
    assert book.digest == load(small_table()).digest
    assert "alpha as fee" in book.notes[0]


def test_the_exact_name_wins_and_two_other_names_are_ambiguous():
    assert rows_of(load(table_of(maturity=["2036"]))).select(["term", "maturity"]).to_pylist() == [
        {"term": 10, "maturity": "2036"}
    ]
    with pytest.raises(InputError, match="maturity, T could each be term"):
        load(table_of(maturity=[10], T=[5]).drop_columns("term"))
    with pytest.raises(InputError, match="fee, FEE could each be fee"):
        load(table_of(FEE=[0.01]))


def test_a_missing_column_names_the_likely_one():
    with pytest.raises(InputError, match=r"no column premium\. Is premuim meant.*--mapping"):
        load(table_of(premuim=[1]).drop_columns("premium"))


@pytest.mark.parametrize(
    ("header", "meant"),
    [("isue_age", "issue_age"), ("age", "issue_age"), ("sxe", "sex"), ("gendr", "sex"), ("policy_cnt", "policy_count"),
     ("anual_withdrawl", "annual_withdrawal"), ("acount_value", "account_value"), ("isue_date", "issue_date"),
     ("brith_date", "birth_date"), ("fnud", "fund")],
)  # fmt: skip
def test_a_misspelt_optional_header_is_warned_of(header, meant):
    assert any(f"{header} looks like {meant}" in warning for warning in load(table_of(**{header: [1]})).warnings)


def test_unrelated_headers_are_not():
    assert load(table_of(**{name: [1] for name in ("country", "agent", "region", "channel", "page")})).warnings == []


def test_a_mapping_renames_and_supplies_constants(tmp_path):
    mapping = """
        [columns]
        premium = "Einmal Beitrag"
        Tarif = "product"
        [constants]
        fee = "1,1%"
        fund = "balanced"
        issue_date = 2026-12-18
        [sex]
        1 = "M"
        2 = "F"
    """
    book = write(tmp_path, "Bestand\nid;EINMAL BEITRAG;term;penalty;Tarif;sex;premium\n1;5,5;10;0,1;X;2;9\n")
    row = rows_of(load(book, mapping=write(tmp_path, mapping, "map.toml"))).to_pylist()[0]
    expected = {"premium": 5.5, "fee": 0.011, "sex": "F", "product": "X", "fund": "balanced", "input_premium": "9"}
    assert row.items() >= expected.items()


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        ('[colums]\nfee = "x"', "Did you mean columns"),
        ('[columns]\nissue_age = "Alter"', "has no such columns"),
        ("[constants]\nisue_age = 50", "Did you mean issue_age"),
        ("[constants]\nfee = 0.01", "has that column"),
        ('[sex]\n1 = "X"', "must be"),
    ],
)
def test_a_wrong_mapping_is_refused(tmp_path, mapping, message):
    with pytest.raises(InputError, match=message):
        load(table_of(premium=[1]), mapping=write(tmp_path, mapping, "map.toml"))


@pytest.mark.parametrize(
    "cells",
    [
        ["1,234,567.5", "1,234", "$ 12.50"],
        ["1.234.567,5", "1.234", "12,50 €"],
        ["1 234 567,5", "1\xa0234", "+12,5"],
        ["1'234'567.5", "CHF 1’234", "1.25e1"],
        ["12,34,567.5", " 1234 ", "12.5 EUR"],
    ],
)
def test_amounts(cells):
    assert column_of(table_of(premium=cells), "premium") == [1234567.5, 1234, 12.5]


@given(st.lists(st.integers(1, 10**13), min_size=1, max_size=5), st.sampled_from([",.", ".,", " ,", "'."]))
def test_any_amount_in_cents_is_read_exactly(cents, marks):
    cells = [f"{amount // 100:,}.{amount % 100:02}".translate(str.maketrans(",.", marks)) for amount in cents]
    assert column_of(table_of(premium=cells), "premium") == [amount / 100 for amount in cents]


def test_thousands_or_decimals_is_settled_by_other_cells_or_by_the_user():
    with pytest.raises(InputError, match=r"row 2: premium is '100\.000'.*--decimal"):
        load(table_of(premium=["5", "100.000"]), skip_invalid=True)
    assert column_of(table_of(premium=["100.000"]), "premium", decimal=",") == [100_000]
    assert column_of(table_of(premium=["100.000"]), "premium", decimal=".") == [100]
    assert column_of(table_of(premium=["100.000"], fee=["0,02"]), "premium") == [100_000]
    assert column_of(table_of(premium=["100.000", "7", "1,5"]), "premium", batch_rows=1) == [100_000, 7, 1.5]


def test_one_odd_cell_does_not_turn_thousands_into_decimals():
    with pytest.raises(InputError, match="both decimal marks"):
        load(table_of(premium=["100,000", "12,34"], fee=["0.02", "0.02"]), skip_invalid=True)
    book = load(table_of(premium=["100,000", "12,34", "1.5", "2.5", "3.5", "4.5"]), skip_invalid=True)
    assert rows_of(book)["premium"].to_pylist() == [100_000, 1.5, 2.5, 3.5, 4.5]


def test_rates_and_years_with_their_units():
    assert column_of(table_of(fee=["1.1%", "1,1 %", "110 bp", "0.011", "1.100%", ".011"]), "fee") == [0.011] * 6
    assert column_of(table_of(term=["10", "10.0", "10,0", "10 years", "10Y"]), "term") == [10] * 5
    assert column_of(table_of(sex=["male", "F", " Female ", "m", "W"]), "sex") == ["M", "F", "F", "M", "F"]


def test_a_bare_percentage_stops_the_whole_book():
    table = table_of(fee=[1.5, 0.4, 1.1])
    with pytest.raises(InputError, match=r"fee is 1\.5, which is ambiguous.*--fee-unit percent"):
        load(table, skip_invalid=True)
    assert column_of(table, "fee", fee_unit="percent") == [0.015, 0.004, 0.011]
    assert column_of(table_of(fee=["150", "1.5%"]), "fee", fee_unit="bp") == [0.015, 0.015]
    with pytest.raises(InputError, match="--penalty-unit percent"):
        load(table_of(penalty=[10, 1]), skip_invalid=True)
    assert "--fee-unit percent" in load(table_of(fee=[0.4])).warnings[0]
    assert load(table_of(fee=[1.5, 0.01, 0.02]), skip_invalid=True).counts["rejected"] == 1


def test_a_unit_in_the_header_counts_unless_the_values_belie_it():
    assert column_of(table_of(**{"Fee (%)": [1.5, 0.1]}).drop_columns("fee"), "fee") == [0.015, 0.001]
    fractions = table_of(**{"Fee (%)": [0.015]}).drop_columns("fee")
    with pytest.raises(InputError, match="--fee-unit fraction"):
        load(fractions)
    assert column_of(fractions, "fee", fee_unit="fraction") == [0.015]


@pytest.mark.parametrize(
    "cell",
    ["2021-03-24", "2021/3/24", "20210324", 20210324, "24.03.2021", "24/3/21", "03/24/2021", "24-Mar-21", "24MAR2021",
     "March 24th, 2021", "Wed, 24 Mar 2021", "24. März 2021", "2021-03-24T23:30:00-05:00", "3/24/2021 1:05 PM", 44279,
     dt.datetime(2021, 3, 24, 23, 59), dt.datetime(2021, 3, 24, tzinfo=dt.timezone(dt.timedelta(hours=9)))],
)  # fmt: skip
def test_dates(cell):
    assert column_of(dated(cell), "issue_date") == [dt.date(2021, 3, 24)]


@given(
    st.dates(dt.date(1950, 1, 1), dt.date(2036, 1, 1)), st.sampled_from(["dmy", "mdy", "ymd"]), st.sampled_from("yY")
)
def test_any_date_in_a_given_order(date, order, year):
    spelled = date.strftime("/".join(f"%{part}" for part in order.replace("y", year)))
    assert column_of(dated(spelled), "issue_date", date_order=order) == [date]


def test_day_and_month_are_settled_by_other_dates_or_not_at_all():
    with pytest.raises(InputError, match=r"row 2: issue_date is '03/04/2021'.*--date-order dmy"):
        load(dated("03/03/2021", "03/04/2021"), skip_invalid=True)
    for witness, month in (("25/04/2021", 4), ("04/25/2021", 3)):
        assert column_of(dated("03/04/2021", "2020-01-01", witness), "issue_date", batch_rows=1)[0].month == month
    assert column_of(dated("03/04/2021", birth_date=["25/04/61"]), "issue_age") == [59]
    with pytest.raises(InputError, match="both 25/04/2021"):
        load(dated("25/04/2021", "03/04/2021", "04/25/2021"), batch_rows=1, skip_invalid=True)
    with pytest.raises(InputError, match="year may come first or last"):
        load(dated("21-03-24"))
    assert load(dated("04/25/2021", "03/04/2021"), date_order="dmy", skip_invalid=True).counts["rejected"] == 1


def test_narrow_floats_keep_their_digits():
    assert column_of(table_of(fee=pa.array([0.035], pa.float32())), "fee") == [0.035]
