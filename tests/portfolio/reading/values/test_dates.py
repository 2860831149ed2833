"""Dates as other systems export them: with a time, in another zone, or as a number of days."""

import datetime as dt
from zoneinfo import ZoneInfo

import pyarrow as pa
import pytest

from engine.errors import InputError
from tests.small_books import column_of, load, rows_of, table_of

DAYS = [dt.date(2021, 3, 24), dt.date(2023, 7, 19)]


def dated(dates, **more):
    return table_of(issue_date=dates, account_value=[90] * len(dates), benefit_base=[90] * len(dates), **more)


@pytest.mark.parametrize(
    "cell",
    ["24MAR2021:00:00:00", "24MAR21:13:07:09.125", "24Mar2021 0:00:00", "24-MAR-21", "24-MAR-21 12.00.00.000000 AM",
     "24-MAR-2021 11.07.00.000000000 PM +01:00", "24-MAR-21 12.00.00.000000 AM EUROPE/BERLIN", "Wed 24.03.2021",
     "24.03.2021 00:00:00,000000", "2021-03-24-00.00.00.000000", "2021-03-24 00:00:00.0000000 +01:00",
     "Mar 24 2021 12:00AM", "Mar 24 2021 12:00:00:000AM", "2021-03-24T00:00+01:00[Europe/Berlin]", "20210324000000",
     "2021-03-24 12:00:00", "2021-03-24T05:00:00Z", "2021-03-24 00:00:00 +0100 CET"],
)  # fmt: skip
def test_timestamps(cell):
    book = load(dated([cell, "2021-03-24"]))
    assert rows_of(book)["issue_date"].to_pylist() == [DAYS[0]] * 2 and not book.warnings


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "Asia/Kolkata", "Pacific/Auckland"])
@pytest.mark.parametrize("form", ["typed", "naive", "new_york", "text", "oracle"])
def test_midnights_of_another_zone(zone, form):
    utc = [dt.datetime.combine(day, dt.time(), ZoneInfo(zone)).astimezone(dt.UTC) for day in DAYS]
    cells = {
        "typed": utc,
        "naive": [time.replace(tzinfo=None) for time in utc],
        "new_york": [time.astimezone(ZoneInfo("America/New_York")).isoformat() for time in utc],
        "text": [f"{time:%Y-%m-%dT%H:%M:%S}.000Z" for time in utc],
        "oracle": [f"{time:%d-%b-%Y %I.%M.%S %p}".upper() for time in utc],
    }[form]
    if (zone, form) != ("Pacific/Auckland", "new_york"):
        assert "--time-zone" in load(dated(cells)).warnings[0]
    book = load(dated(cells), time_zone=zone.lower())
    assert rows_of(book)["issue_date"].to_pylist() == DAYS and not book.warnings


def test_a_midnight_stays_in_any_zone():
    midnights = pa.array([dt.datetime(2021, 3, 24), None], pa.timestamp("ns"))
    assert column_of(dated(midnights), "issue_date", time_zone="America/Chicago")[0] == DAYS[0]


@pytest.mark.parametrize(
    ("origin", "start", "unit"),
    [("SAS", dt.date(1960, 1, 1), 1), (1970, dt.date(1970, 1, 1), 1), ("1960-01-01", dt.date(1960, 1, 1), 86_400)],
)
def test_day_numbers_need_their_origin(origin, start, unit):
    issued, born = ([(day - start).days * unit for day in days] for days in (DAYS, [dt.date(1955, 1, 1)] * 2))
    table = dated(issued, birth_date=born)
    with pytest.raises(InputError, match=r"2021-03-24.*--date-origin"):
        load(table, skip_invalid=True)
    rows = rows_of(load(table, date_origin=origin))
    assert (rows["issue_date"].to_pylist(), rows["issue_age"].to_pylist()) == (DAYS, [66, 68])


def test_a_spreadsheets_issue_dates_settle_its_births_and_a_stray_number_is_a_bad_row():
    assert column_of(dated([44279], birth_date=[20090]), "issue_age") == [66]
    with pytest.raises(InputError, match="--date-origin"):
        load(dated(DAYS[:1], birth_date=[20090]))
    assert load(dated(["44279", "2021-03-24", "22363", "0"]), skip_invalid=True).counts["rejected"] == 2
