"""What all sources have in common: headers, and batches of cells that nobody has looked at yet."""

import datetime as dt
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.arrays import Bools, Ints
from engine.errors import InputError
from portfolio.reading.cells import as_text, is_null, may_be_long, to_floats
from portfolio.reading.options import MAX_CELL_LENGTH, MAX_COLUMNS

HEADER_ROWS = 100
"""How far down a file the header may stand."""

HeaderScore = Callable[[Sequence[str]], int]
"""How many of the wanted columns a row names."""


@dataclass
class Remarks:
    """What was assumed or worked out (`notes`), and what a reader should check (`warnings`). Each is kept once."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)


@dataclass(frozen=True)
class RawBatch:
    """One array for each header. Its type may differ from batch to batch."""

    columns: Sequence[pa.Array]
    source: str
    rows: Ints
    """As a spreadsheet numbers them. Where there is no header row, from 1."""
    fault: str | None = None
    """Why the cells of these rows cannot be matched to the headers."""

    def filter(self, keep: Bools) -> "RawBatch":
        mask = pa.array(keep)
        return replace(self, columns=[column.filter(mask) for column in self.columns], rows=self.rows[keep])

    def place(self, index: int) -> str:
        return f"{self.source}, row {self.rows[index]}"


RawBatches = Generator[RawBatch, None, None]


@dataclass(frozen=True)
class Source:
    name: str
    """Never with a password."""
    headers: Sequence[str]
    batches: Callable[[], RawBatches]
    """Starts from the top each time."""
    decimal: str | None = None
    """The decimal mark that the format implies, where no cell shows it."""
    date_origin: dt.date | None = None
    """Day 0 of a workbook's dates."""
    title: str = ""
    """What stands above the header."""
    captions: Sequence[str] = ()
    """By column, what stands under its name in a header of two rows."""
    keys: int = 0
    """How many of the last columns come from the names of the folders that the source lies in."""

    def __post_init__(self) -> None:
        check_width(self.name, len(self.headers))


def check_width(name: str, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"{name} has {columns:,} columns, but the limit is {MAX_COLUMNS:,}. Remove those not needed.")


def numbered(batches: Iterable[Sequence[pa.Array]], source: str, first_row: int = 1) -> RawBatches:
    """Batches of consecutive rows."""
    for columns in batches:
        rows = len(columns[0]) if columns else 0
        yield RawBatch([*map(_without_views, columns)], source, np.arange(first_row, first_row + rows))
        first_row += rows


def _without_views(column: pa.Array) -> pa.Array:
    """Arrow has few functions for the string views in which polars keeps text and categories."""
    if pa.types.is_dictionary(column.type) and pa.types.is_string_view(column.type.value_type):
        return pa.DictionaryArray.from_arrays(column.indices.cast(pa.int32()), _without_views(column.dictionary))
    if pa.types.is_binary_view(column.type):
        return column.cast(pa.binary())
    return column.cast(pa.string()) if pa.types.is_string_view(column.type) else column


def filled_batches(source: Source) -> Iterator[RawBatch]:
    """The source's batches without their empty rows. An overlong cell is refused."""
    with closing(source.batches()) as batches:
        for batch in batches:
            for header, column in zip(source.headers, batch.columns, strict=True):
                _check_length(header, column, batch)
            empty = _empty_rows(batch)
            if not empty.all():
                yield batch.filter(~empty) if empty.any() else batch


def _empty_rows(batch: RawBatch) -> Bools:
    empty = np.full(len(batch.rows), batch.fault is None)
    for column in sorted(batch.columns, key=lambda column: not pa.types.is_primitive(column.type)):
        if not empty.any():
            break
        if pa.types.is_primitive(column.type):
            empty &= is_null(column)
        else:
            empty[empty] = is_null(as_text(column if empty.all() else column.filter(empty)))
    return empty


def _check_length(header: str, column: pa.Array, batch: RawBatch) -> None:
    if may_be_long(column):
        for index in np.flatnonzero(to_floats(pc.utf8_length(as_text(column))) > MAX_CELL_LENGTH)[:1]:
            raise InputError(
                f"{batch.place(index)}: the cell under {header[:60]} is longer than the limit of {MAX_CELL_LENGTH:,} "
                "characters. Shorten it or remove the column. In a CSV file, look for a stray quote."
            )


def find_header(rows: Sequence[Sequence[str]], score: HeaderScore) -> tuple[tuple[int, int], int]:
    """The merit and the index of the row that is most like a header. Failing any, it is the first of the fullest."""
    merits = [(score(row[:MAX_COLUMNS]), _filled(row)) for row in rows] or [(0, 0)]
    best = max(merits)
    return best, next(index for index, merit in enumerate(merits) if merit == best or merit[0] == best[0] > 0)


def read_title(rows: Sequence[Sequence[str]], header: int, name: str, remarks: Remarks) -> str:
    """The text above the header. Says that it was passed over, and loudly if a row of it is as full as one of data."""
    fullest = max(map(_filled, rows[:header]), default=0)
    message = f"{name}: the header is in row {header + 1}, and the rows above it were not read."
    if fullest > max(2, 0.75 * _filled(rows[header])):
        remarks.warn(message + " Move any data among them below the header.")
    elif fullest:
        remarks.note(message)
    return " ".join(cell for row in rows[:header] for cell in row if cell)


def _filled(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)
