"""Columns of dates, and the order of their day and month."""

import datetime as dt
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.arrays import Floats
from engine.errors import InputError
from portfolio.reading.headers import DATES, Layout
from portfolio.reading.sources.source import RawBatch, Remarks
from portfolio.reading.values.cells import Parsed, as_text, as_value_text, holds, is_null, local_times, to_floats
from portfolio.reading.values.spelled_dates import ANY_ORDER, TIME_OF_DAY, date_readings

_EPOCH = dt.date(1970, 1, 1)
_SPREADSHEET_EPOCH = dt.date(1899, 12, 30)
_SERIAL = re.compile(r"([0-9]{4,5})(?:[.,][0-9]+)?")
# Day numbers of a spreadsheet. Outside one, a number below 30,000 (1982) may as well count from 1960 or 1970.
_SERIALS = {True: range(3_000, 80_000), False: range(30_000, 80_000)}
_YEARS_AHEAD = {"issue_date": 10, "birth_date": 0}
"""How far into the future a two-digit year can lie."""
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first"}


def day_number(date: dt.date) -> int:
    return (date - _EPOCH).days


class DateReader:
    """Reads a book's dates. `03/04/2021` takes the order that the user gives, or that the book's other dates show."""

    def __init__(
        self,
        order: str | None,
        today: dt.date,
        is_workbook: bool,
        layout: Layout,
        reread: Callable[[], Iterator[RawBatch]],
        remarks: Remarks,
    ) -> None:
        self._order, self._today, self._serials = order, today, _SERIALS[is_workbook]
        self._layout, self._reread, self._remarks = layout, reread, remarks
        self._readings = lru_cache(maxsize=100_000)(date_readings)
        self._witnesses: dict[str, str] = {}
        """For each order, a date that can be read in no other."""
        self._doubtful: str | None = None
        """The first date that needed an order, with its place."""

    def read(self, batch: RawBatch, column: str) -> Parsed:
        cells = self._layout.cells(batch, column)
        if (dates := _plain(cells)) is not None:
            return Parsed(to_floats(dates.cast(pa.int32())), is_null(dates))
        text = _spellings(cells)
        self._observe(batch)
        encoded = text.dictionary_encode(null_encoding="encode")

        def place(spelling: str) -> str:
            return f"{batch.place(pc.index(text, spelling).as_py())}: {column} is {spelling!r}"

        distinct = [self._date(each, column, place) if each else None for each in encoded.dictionary.to_pylist()]
        if self._doubtful and len(self._witnesses) > 1:
            raise InputError(
                f"{self._doubtful}, which is ambiguous: the book has both {self._witnesses['dmy']} (day first) and "
                f"{self._witnesses['mdy']} (month first). Mend the odd ones, or give --date-order dmy or mdy."
            )
        days: Floats = np.array([day_number(date) if date else np.nan for date in distinct])
        return Parsed(days[encoded.indices.to_numpy()], is_null(text))

    def _observe(self, batch: RawBatch) -> None:
        for column in DATES:
            if self._order is None and column in self._layout and _plain(self._layout.cells(batch, column)) is None:
                for spelling in _spellings(self._layout.cells(batch, column)).drop_null().unique().to_pylist():
                    orders = self._readings(spelling, self._latest_year(column)).keys() & _ORDER_NAMES
                    if len(orders) == 1:
                        self._witnesses.setdefault(orders.pop(), spelling)

    def _latest_year(self, column: str) -> int:
        return self._today.year + _YEARS_AHEAD[column]

    def _date(self, spelling: str, column: str, place: Callable[[str], str]) -> dt.date | None:
        if (serial := _SERIAL.fullmatch(spelling)) and int(serial[1]) in self._serials:
            self._remarks.note(f"Numbers in {column} were read as a spreadsheet's dates: days since 1899-12-30.")
            return _SPREADSHEET_EPOCH + dt.timedelta(int(serial[1]))
        readings = self._readings(spelling, self._latest_year(column))
        if ANY_ORDER in readings or self._order:
            return readings.get(ANY_ORDER) or readings.get(self._order or "")
        dates = {readings[order] for order in _ORDER_NAMES if order in readings}
        if "ymd" in readings and dates - {readings["ymd"]}:
            if re.fullmatch(r"\d\d-\d\d-\d\d", spelling):
                raise InputError(
                    f"{place(spelling)}, which is ambiguous: the year may come first or last. "
                    "Give --date-order ymd, dmy or mdy."
                )
            self._remarks.warn(f"{column} has two-digit years, taken to come last. If not, give --date-order ymd.")
        if len(dates) < 2:
            return next(iter(dates), None)
        if self._doubtful is None:
            self._doubtful = place(spelling)
            self._find_witness(spelling, dates)
        return readings[next(iter(self._witnesses))]

    def _find_witness(self, spelling: str, dates: set[dt.date]) -> None:
        if not self._witnesses:
            for batch in self._reread():
                self._observe(batch)
                if self._witnesses:
                    break
        if not self._witnesses:
            raise InputError(
                f"{self._doubtful}, which is ambiguous: it could be {' or '.join(map(str, sorted(dates)))}, and no "
                "other date shows the order. Give --date-order dmy (day first) or --date-order mdy (month first)."
            )
        order, witness = next(iter(self._witnesses.items()))
        self._remarks.note(f"Dates such as {spelling} were read {_ORDER_NAMES[order]}, as {witness} must be.")


def _plain(cells: pa.Array) -> pa.Array | None:
    """The quick way, for dates, timestamps (by the day in their own zone) and ISO text."""
    if pa.types.is_timestamp(cells.type):
        cells = local_times(cells)
    if pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type):
        return cells.cast(pa.date32(), safe=False)
    text = as_text(cells)
    with suppress(pa.ArrowInvalid):
        text[:100].cast(pa.date32())  # A cast that fails is slow, so try a few first.
        return text.cast(pa.date32())
    return None


def _spellings(cells: pa.Array) -> pa.Array:
    """Without the time of day, which leaves few distinct ones."""
    text = as_value_text(cells)
    return pc.replace_substring_regex(text, TIME_OF_DAY, "") if holds(text, b":") else text
