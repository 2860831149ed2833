"""What a workbook's values do not show, in every format."""

import datetime as dt

import pytest

from engine.errors import InputError
from tests.small_books import column_of, load, rows_of
from tests.workbooks import NA, WRITERS, Percent, xlsx

NAMES = ["id", "premium", "term", "fee", "penalty"]
GOOD = [100, 10, 0.02, 0.1]
every_format = pytest.mark.parametrize("write", WRITERS)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "book"


@every_format
def test_an_error_is_a_bad_value_and_not_a_gap(path, write):
    write(path, [[*NAMES, "policy_count"], ["a", *GOOD, NA], ["b", *GOOD, None]])
    (row,) = load(path, skip_invalid=True).rejected.to_pylist()
    assert row["row"] == 2 and "policy_count is '#N/A'" in row["reason"]


@every_format
def test_a_percent_cell_is_a_fraction_whatever_the_unit_of_bare_numbers(path, write):
    write(
        path,
        [
            ["id", "premium", "term", "Fee (%)", "penalty"],
            ["a", 1, 5, Percent(0.015), Percent(0.07)],
            ["b", 1, 5, 1.1, 7],
        ],
    )
    rows = rows_of(load(path, penalty_unit="percent"))
    assert (rows["fee"].to_pylist(), rows["penalty"].to_pylist()) == ([0.015, 0.011], [0.07, 0.07])


@every_format
@pytest.mark.parametrize(("in_1904", "number"), [(False, 44279), (True, 42817)])
def test_day_numbers_count_as_their_workbook_does(path, write, in_1904, number):
    write(path, [[*NAMES, "issue_date", "A", "B"], ["a", *GOOD, number, 90, 50]], in_1904=in_1904)
    assert column_of(path, "issue_date") == [dt.date(2021, 3, 24)]


@every_format
def test_a_merged_cell_belongs_to_each_of_its_rows(path, write):
    rows = [[*NAMES, "fund"], ["a", *GOOD, "x"], ["b", *GOOD, None], ["c", *GOOD, None]]
    write(path, rows, merged=(1, 2, 5))
    assert column_of(path, "fund") == ["x", "x", None] and not load(path).warnings
    rows[2][1] = None
    write(path, rows, merged=(1, 2, 1))
    assert "B3" in load(path).warnings[0]


def test_an_error_is_no_code(path, tmp_path):
    xlsx(
        path,
        [
            [*NAMES, "fund", "status"],
            [NA, *GOOD, 1, "A"],
            ["b", *GOOD, NA, "A"],
            ["#1", *GOOD, 2, "A"],
            ["d", *GOOD, 2, NA],
        ],
    )
    (tmp_path / "map.toml").write_text('[keep]\nstatus = ["A"]')
    book = load(path, skip_invalid=True, mapping=tmp_path / "map.toml")
    assert book.rejected["row"].to_pylist() == [2, 3] and "status is #N/A" in book.warnings[0]


def test_formulas_that_store_zero_were_never_calculated(path):
    xlsx(path, [[*NAMES, "account_value"], ["a", *GOOD, "=B2*0.9"], ["b", *GOOD, 0]])
    (reason,) = load(path, skip_invalid=True).rejected["reason"].to_pylist()
    assert "never calculated" in reason


def test_a_far_cell_is_refused_before_room_is_made_for_it(path):
    xlsx(path, [NAMES, *[[]] * 500_000, [None] * 600 + [1]])
    with pytest.raises(InputError, match="as far as WC500002"):
        load(path)
