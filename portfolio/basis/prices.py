"""Total-return levels of indices and funds, from a table with `date` and a column for each, or `name` and `level`."""

import datetime as dt
import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from engine.arrays import Floats, Ints
from engine.errors import InputError
from portfolio.columns import PRICES
from portfolio.reading.cells import as_text
from portfolio.reading.headers import Layout
from portfolio.reading.names import listed, name_key
from portfolio.reading.options import ReadOptions
from portfolio.reading.sources.open_source import open_source
from portfolio.reading.sources.source import RawBatch, Remarks, Source, filled_batches
from portfolio.reading.values.dates import DateReader
from portfolio.reading.values.labels import as_labels
from portfolio.reading.values.numbers import MONEY_SIGNS, DecimalMark, read_numbers

_DATE_HEADERS = ("date", "day", "dates", "pricedate", "asof", "asofdate")


@dataclass(frozen=True)
class Prices:
    """For each name, its rising days since 1970 and its level at the close of each. Empty, it is false."""

    closes: Mapping[str, tuple[Ints, Floats]] = field(default_factory=dict)
    source: str = "none"
    remarks: Remarks = field(default_factory=Remarks)

    def __bool__(self) -> bool:
        return bool(self.closes)

    @classmethod
    def of(cls, table: pa.Table, source: str, remarks: Remarks | None = None) -> "Prices":
        """From rows of `PRICES`, in any order."""
        groups = table.cast(PRICES).group_by("name", use_threads=False).aggregate([("date", "list"), ("level", "list")])
        closes = {}
        for name, dates, levels in zip(groups["name"], groups["date_list"], groups["level_list"], strict=True):
            days, closing = np.unique([dates.values.view(pa.int32()), levels.values], axis=1)
            for bad in np.flatnonzero(~((closing > 0) & np.isfinite(closing)))[:1]:
                raise InputError(f"{source}: {name} is {closing[bad]:g} on {iso(days[bad])}. Give a level above 0.")
            for day in days[1:][np.diff(days) == 0][:1]:
                raise InputError(f"{source} has two levels of {name} on {iso(day)}. Keep only the close.")
            closes[name.as_py()] = days.astype(np.int64), closing
        return cls(dict(sorted(closes.items())), source, remarks or Remarks())

    def find(self, name: str) -> str | None:
        """How the prices spell this name."""
        alike = [own for own in self.closes if name_key(own) == name_key(name)]
        return name if name in alike else alike[0] if len(alike) == 1 else None

    def between(self, first: int, last: int, names: Iterable[str]) -> "Prices":
        """Only these names, from the close that stands on the day `first` to that of the day `last`."""
        closes = {}
        for name in sorted(names):
            days, levels = self.closes[name]
            start, end = np.searchsorted(days, [first, last], side="right")
            closes[name] = days[max(start - 1, 0) : end], levels[max(start - 1, 0) : end]
        return Prices(closes, self.source)

    @property
    def digest(self) -> str:
        listing = {name: [days.tolist(), levels.tolist()] for name, (days, levels) in self.closes.items()}
        return hashlib.sha256(json.dumps(listing).encode()).hexdigest()

    def table(self) -> pa.Table:
        parts = (_rows(days, pa.repeat(name, len(days)), levels) for name, (days, levels) in self.closes.items())
        return pa.Table.from_batches(parts, PRICES)


def iso(day: Any) -> str:
    """A day since 1970, for a message."""
    return str(np.datetime64(int(day), "D"))


def read_prices(given: Any, today: dt.date, of_book: ReadOptions) -> Prices:
    """From a file in any of a book's formats, or a table in memory. Dates and decimals are read as the book's are."""
    remarks, options = Remarks(), ReadOptions(date_order=of_book.date_order, date_origin=of_book.date_origin)
    source = open_source(given, options, lambda row: any(name_key(cell) in _DATE_HEADERS for cell in row), remarks)
    table = pa.Table.from_batches(_levels(source, options, of_book.decimal, today, remarks), PRICES)
    if not len(table):
        raise InputError(f"{source.name} has no prices. Give it a column date, and one of levels for each index.")
    return Prices.of(table, source.name, remarks)


def _levels(
    source: Source, options: ReadOptions, decimal: str | None, today: dt.date, remarks: Remarks
) -> Iterator[pa.RecordBatch]:
    def batches() -> Iterator[RawBatch]:
        for batch in filled_batches(source):
            if batch.fault:
                raise InputError(f"{batch.place(0)}: {batch.fault}")
            yield batch

    layout, keys = _layout(source), [name_key(header) for header in source.headers]
    dates = DateReader(options, today, source.date_origin, layout, batches, remarks, ["date"])
    mark = DecimalMark(decimal, source.decimal, layout, batches, remarks)

    def refuse(batch: RawBatch, column: str, bad: Any, remedy: str) -> None:
        for row in np.flatnonzero(bad)[:1]:
            cell = as_text(layout.cells(batch, column))[row].as_py()
            raise InputError(f"{batch.place(row)}: {column} is {'missing' if cell is None else repr(cell)}. {remedy}")

    for batch in batches():
        days = dates.read(batch, "date").values
        refuse(batch, "date", np.isnan(days), "Give a date such as 2026-12-18, or remove the row.")
        for column in layout.parts("account_value"):
            levels, missing = read_numbers(layout.cells(batch, column), MONEY_SIGNS, mark.of(batch, column))[0]
            remedy = "Give a total-return level above 0, and not a return. Leave it empty where there is none."
            refuse(batch, column, ~missing & ~((levels > 0) & np.isfinite(levels)), remedy)
            names = pa.repeat(column, len(days))
            if "name" in keys and "level" in keys:
                names = as_labels(batch.columns[keys.index("name")])
                refuse(batch, column, ~missing & np.array(names.is_null()), "Give its name, or remove the row.")
            yield _rows(days, names, levels).filter(~missing)


def _layout(source: Source) -> Layout:
    """The columns of levels are entered as the parts of an amount, so that they all vote on the decimal mark."""
    keys = [name_key(header) for header in source.headers]
    dated = [keys.index(key) for key in _DATE_HEADERS if key in keys]
    if not dated:
        raise InputError(f"{source.name} has no column date. Its columns are: {listed(source.headers)}. Rename one.")
    named = [(header.strip(), place) for place, header in enumerate(source.headers) if header.strip()]
    levels = [(name, place) for name, place in named if place != dated[0]]
    if "name" in keys and "level" in keys:
        levels = [("level", keys.index("level"))]
    if len(dict(levels)) < len(levels):
        raise InputError(f"{source.name} has two columns of one name: {listed(source.headers)}. Remove one.")
    return Layout(source.headers, {**dict(levels), "date": dated[0]}, sums={"account_value": list(dict(levels))})


def _rows(days: Any, names: pa.Array, levels: Floats) -> pa.RecordBatch:
    return pa.record_batch([pa.array(days.astype(np.int32)).view(pa.date32()), names, levels], schema=PRICES)
