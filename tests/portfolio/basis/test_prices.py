"""Price histories in their vendors' layouts. All levels here are synthetic."""

import datetime as dt

import pandas as pd
import pytest

from engine.errors import InputError
from portfolio.basis.prices import read_prices
from portfolio.reading.options import ReadOptions
from tests.references import TODAY
from tests.small_books import write

DAYS, LEVELS = [dt.date(2026, 12, 16), TODAY], [1000.5, 950.0]


def read(given):
    prices = read_prices(given, TODAY, ReadOptions())
    assert prices.remarks.warnings == []
    assert all(days.astype("datetime64[D]").tolist() == DAYS for days, _ in prices.closes.values())
    return {name: levels.tolist() for name, (_, levels) in prices.closes.items()}


LAYOUTS = {
    "Yahoo": (
        "Date,Open,High,Low,Close,Adj Close,Volume\n2026-12-16,1,1,1,1,1000.5,0\n"
        "2026-12-17,null,null,null,null,null,null\n2026-12-18,1,1,1,1,950,0"
    ),
    "Yahoo's page": 'Date,Open,Close*,Adj Close**,Volume\n"Dec 18, 2026",1,1,950.00,-\n"Dec 16, 2026",1,1,"1,000.50",-',
    "yfinance": "Price,Close,High\nTicker,SPY,SPY\nDate,,\n2026-12-16,1000.5,1\n2026-12-18,950,1",
    "yfinance by ticker": "Ticker,SPY,SPY\nPrice,Open,Close\nDate,,\n2026-12-16,1,1000.5\n2026-12-18,1,950",
    "yfinance's history": (
        "Date,Open,Close,Volume,Dividends,Stock Splits\n2026-12-16 00:00:00-05:00,1,1000.5,0,0.0,0.0\n"
        "2026-12-18 00:00:00-05:00,1,950,0,0.0,0.0"
    ),
    "yfinance in Tokyo": "Date,Open,Close\n2026-12-16 00:00:00+09:00,1,1000.5\n2026-12-18 00:00:00+09:00,1,950",
    "FRED": "observation_date,SPY\n2026-12-16,1000.50\n2026-12-17,\n2026-12-18,950.00",
    "older FRED": "DATE,SPY\n2026-12-16,1000.50\n2026-12-17,.\n2026-12-18,950.00",
    "Stooq": "Date,Open,High,Low,Close\n2026-12-16,1,1,1,1000.5\n2026-12-18,1,1,1,950",
    "Stooq in Polish": "Data,Otwarcie,Najwyzszy,Zamkniecie\n2026-12-16,1,1,1000.5\n2026-12-18,1,1,950",
    "Stooq in bulk": (
        "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>,<VOL>\nSPY,D,20261216,000000,1,1000.5,0\n"
        "SPY,D,20261218,000000,1,950,0"
    ),
    "a title": "Data\nTicker,SPY\nDate,SPY\n2026-12-16,1000.5\n2026-12-18,950",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_history_is_read_as_it_is_downloaded(tmp_path, layout):
    assert read(write(tmp_path, LAYOUTS[layout], "SPY_d.csv")) == {"SPY": LEVELS}


@pytest.mark.parametrize("by_ticker", [False, True])
@pytest.mark.parametrize("kind", ["frame", "csv", "parquet", "xlsx"])
def test_each_ticker_of_a_download_has_its_adjusted_close(tmp_path, kind, by_ticker):
    columns = {("Adj Close", "A"): LEVELS, ("Adj Close", "B"): [2.0, 3.0]}
    columns |= {(field, ticker): [9.0, 9.0] for field in ("Close", "Volume") for ticker in "AB"}
    frame = pd.DataFrame(columns, pd.DatetimeIndex(DAYS, name="Date")).rename_axis(columns=["Price", "Ticker"])
    frame, path = frame.swaplevel(axis=1).sort_index(axis=1) if by_ticker else frame, tmp_path / f"prices.{kind}"
    if kind != "frame":
        getattr(frame, f"to_{kind.replace('xlsx', 'excel')}")(path)
    assert read(frame if kind == "frame" else path) == {"A": LEVELS, "B": [2, 3]}


def test_funds_may_have_the_names_of_fields(tmp_path):
    text = "date,Value,Dividends\n2026-12-16,1000.5,2\n2026-12-18,950,3"
    assert read(write(tmp_path, text)) == {"Value": LEVELS, "Dividends": [2, 3]}
    with pytest.raises(InputError, match="names one series"):
        read(f"SPX={write(tmp_path, text)}")


def test_the_only_series_can_be_given_a_name(tmp_path):
    assert read(f"SPX={write(tmp_path, LAYOUTS['yfinance'])}") == {"SPX": LEVELS}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,Open,Volume\n2026-12-16,1,1", "no column of closing levels. Its columns are: Date, Open, Volume"),
        ("Date,Open,Close,Close\n2026-12-16,1,1,2", "more than one column of closing levels"),
        (LAYOUTS["yfinance"].replace("950", "-1"), "row 5: .*SPY.* is '-1'"),
        ("Price,Close\nTicker,SPY\nDate,\n", "has no prices"),
    ],
)
def test_a_history_without_sound_closes_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, text))
