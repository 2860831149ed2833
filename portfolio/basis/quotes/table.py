"""A section's quotes as a table: lists in the section itself, or the columns of a file in any of a book's formats."""

import datetime as dt
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from engine.arrays import Floats
from engine.errors import InputError
from engine.markets.calibration.bootstrap import DAYS_A_YEAR
from portfolio.reading.cells import as_value_text
from portfolio.reading.names import listed, name_key
from portfolio.reading.options import ReadOptions
from portfolio.reading.sources.open_source import open_source
from portfolio.reading.sources.source import Remarks, filled_batches
from portfolio.reading.toml_file import number
from portfolio.reading.values.spelled_dates import ANY_ORDER, date_readings
from portfolio.reading.values.tenors import tenor_years

MAX_ROWS = 100_000
_UNITS = {"": 1.0, "bp": 1e-4, "bps": 1e-4, "pct": 0.01, "percent": 0.01}
"""What a header may end in."""
_OTHER_NAMES = {
    "date": ["quote_date", "as_of"],
    "tenor": ["tenors", "maturity", "maturities"],
    "expiry": ["expiries", "expiration", "expiry_date", "expiration_date"],
    "volatility": ["volatilities", "vol", "implied_volatility", "implied_volatilities", "implied_vol", "iv"],
    "normal_volatility": ["normal_volatilities", "normal_vol"],
    "black_volatility": ["black_volatilities", "black_vol"],
    "type": ["option_type", "put_call", "call_put"],
}
_LATEST_YEAR = 2069


@dataclass(frozen=True)
class Context:
    """What the sections of one quotes file share."""

    date: dt.date
    folder: Path
    remarks: Remarks


@dataclass(frozen=True)
class QuoteTable:
    source: str
    headers: Sequence[str]
    rows: Sequence[Sequence[Any]]
    """A blank cell is None."""
    places: Sequence[str]
    """Of each row, for messages."""
    date: dt.date

    @classmethod
    def of(cls, section: Mapping[str, Any], title: str, names: Sequence[str], context: Context) -> "QuoteTable":
        """From the section's `file` or its lists. `names` are the columns that it can have."""
        lists = {key: cells for key, cells in section.items() if isinstance(cells, list)}
        if ("file" in section) == bool(lists):
            raise InputError(f"{title} must give its quotes either as lists, or in a file.")
        if not lists:
            return _read(context.folder / Path(str(section["file"])).expanduser(), names, context)
        if len({len(cells) for cells in lists.values()}) > 1:
            lengths = " and ".join(f"{len(cells)} {key}" for key, cells in lists.items())
            raise InputError(f"{title} has {lengths}. Make the lists equally long.")
        rows = list(zip(*lists.values(), strict=True))
        return cls(title, list(lists), rows, [f"quote {row + 1}" for row in range(len(rows))], context.date)

    def has(self, name: str) -> bool:
        return any(unit_of(header, name) for header in self.headers)

    def cells(self, name: str, read: Callable[[Any], Any], required: bool = True) -> list[Any]:
        """A column, each cell through `read`, whose errors are given their place."""
        column, found = self._column(name), []
        for row, place in zip(self.rows, self.places, strict=True):
            try:
                if row[column] is None and required:
                    raise InputError(f"{name} is missing. Fill it in, or remove the row.")
                found.append(None if row[column] is None else read(row[column]))
            except InputError as error:
                raise InputError(f"{self.source}, {place}: {error}") from None
        return found

    def numbers(self, name: str, low: float, high: float, hint: str = "", required: bool = True) -> Floats:
        """As fractions, by the unit of the cell or else of the header. Unless `required`, a blank or 0 is NaN."""
        header = self.headers[self._column(name)]
        unit = unit_of(header, name) or 1.0

        def read(cell: Any) -> float:
            value = number(cell, header) * (1 if str(cell).lower().rstrip().endswith(("%", "bp", "bps")) else unit)
            if not required and (value == 0 or math.isnan(value)):
                return math.nan
            if not low <= value <= high:
                limits = f"{low / unit:g} and {high / unit:g}"
                raise InputError(f"{header} is {cell}, but must be between {limits}. {hint}".strip())
            return value

        return np.array(self.cells(name, read, required), dtype=float)

    def years(self, name: str, least: float = 1e-3) -> Floats:
        """From tenors, numbers of years or dates."""
        dates = self.dates(name)

        def read(cell: Any) -> float:
            years = (dates[cell] - self.date).days / DAYS_A_YEAR if cell in dates else tenor_years(cell, name)
            if not least <= years <= 100:
                raise InputError(f"{name} is {cell}, but must lie after {self.date}, by 100 years at most.")
            return years

        return np.array(self.cells(name, lambda cell: read(str(cell))), dtype=float)

    def dates(self, name: str, order: str | None = None) -> dict[str, dt.date]:
        """Those cells of a column that are dates. All must allow the same order of day and month."""
        texts = set(self.cells(name, str))
        readings = {text: found for text in texts if (found := date_readings(text, _LATEST_YEAR))}
        ways = [
            {text: found.get(way) or found[ANY_ORDER] for text, found in readings.items()}
            for way in ([order] if order else ["dmy", "mdy"])
            if all(way in found or ANY_ORDER in found for found in readings.values())
        ]
        if not ways or ways[0] != ways[-1]:
            raise InputError(f"{self.source}: the order of day and month in {name} is unclear. Write 2026-12-18.")
        return ways[0]

    def of_the_day(self, order: str | None = None) -> "QuoteTable":
        """Where a `date` column tells the days of a history apart, the rows of the quotes' date."""
        if self.has("date"):
            dates = self.dates("date", order)
            kept = [row for row, cell in enumerate(self.cells("date", str)) if dates.get(cell) == self.date]
            if not kept:
                span = f" Its dates run from {min(dates.values())} to {max(dates.values())}." if dates else ""
                raise InputError(f"{self.source} has no row for {self.date}.{span} Is the file stale?")
            return replace(self, rows=[self.rows[row] for row in kept], places=[self.places[row] for row in kept])
        if not self.rows:
            raise InputError(f"{self.source} has no quotes.")
        return self

    def tenor_columns(self) -> list[int]:
        """Those that a tenor heads, as in a matrix."""
        return [column for column, header in enumerate(self.headers) if _is_tenor(header)]

    def unpivoted(self, label: str, value: str) -> "QuoteTable":
        """A matrix as a list: the first column as `label`, then `tenor` and `value`. Blank cells are left out."""
        cells = [
            ((row[0], self.headers[column], row[column]), f"{place}, column {self.headers[column]}")
            for row, place in zip(self.rows, self.places, strict=True)
            for column in self.tenor_columns()
            if column and row[column] is not None
        ]
        rows, places = [row for row, _ in cells], [place for _, place in cells]
        return replace(self, headers=[label, "tenor", value], rows=rows, places=places).of_the_day()

    def _column(self, name: str) -> int:
        columns = [column for column, header in enumerate(self.headers) if unit_of(header, name)]
        if len(columns) != 1:
            raise InputError(
                f"{self.source} needs one column {name}, but has {len(columns) or 'none'}. "
                f"Its columns are: {listed(self.headers)}."
            )
        return columns[0]


def unit_of(header: str, name: str) -> float | None:
    """The size of the header's unit, if it names this column."""
    key = name_key(header[:200])
    stems = map(name_key, (name, f"{name}s", *_OTHER_NAMES.get(name, ())))
    return next(
        (_UNITS[key[len(stem) :]] for stem in stems if key.startswith(stem) and key[len(stem) :] in _UNITS), None
    )


def list_keys(section: Any, names: Sequence[str]) -> list[str]:
    """The keys that a section may give as lists: its own spelling of each of `names`, or else the name."""
    keys = list(section) if isinstance(section, Mapping) else []
    return [spelt for name in names for spelt in [key for key in keys if unit_of(key, name)] or [name]]


def _is_tenor(header: str) -> bool:
    try:
        return tenor_years(header, "") > 0
    except InputError:
        return False


def _read(path: Path, names: Sequence[str], context: Context) -> QuoteTable:
    def score(row: Sequence[str]) -> int:
        named = sum(any(unit_of(cell, name) for name in ("date", *names)) for cell in row)
        return 100 * named + sum(_is_tenor(cell) and not cell.strip()[-1].isdigit() for cell in row)

    source = open_source(path, ReadOptions(), score, context.remarks)
    rows: list[Sequence[Any]] = []
    places: list[str] = []
    for batch in filled_batches(source):
        if batch.fault:
            raise InputError(f"{batch.place(0)}: {batch.fault}")
        rows += zip(*(as_value_text(column).to_pylist() for column in batch.columns), strict=True)
        places += [f"row {row}" for row in batch.rows]
        if len(rows) > MAX_ROWS:
            raise InputError(f"{source.name} has over {MAX_ROWS:,} rows. Keep only the quotes of {context.date}.")
    return QuoteTable(source.name, source.headers, rows, places, context.date)
