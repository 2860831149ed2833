"""Workbooks: xlsx, xlsm, xlsb, xls and ods."""

import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile, ZipFile

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from engine.errors import InputError
from portfolio.reading.cells import from_values
from portfolio.reading.names import listed
from portfolio.reading.options import ReadOptions
from portfolio.reading.sources.source import (
    HEADER_ROWS,
    HeaderScore,
    RawBatches,
    Remarks,
    Source,
    check_width,
    find_header,
    numbered,
    read_title,
)
from portfolio.reading.sources.text import file_errors, first_bytes
from portfolio.reading.sources.workbook.marks import Marks, cell_name
from portfolio.reading.sources.workbook.ods import ods_marks
from portfolio.reading.sources.workbook.xls import xls_marks
from portfolio.reading.sources.workbook.xlsb import xlsb_marks
from portfolio.reading.sources.workbook.xlsx import xlsx_marks

_ENOUGH_NAMES = 4
"""A sheet that names this many of the wanted columns could be the one meant."""
_UNIT = re.compile(r"(?i)[%‰]|pct|per.?(cent|mille|1)|(?<![a-z])bps?$|bps?\)|1000")
"""In a header. Only then does it matter that a cell is shown as a percentage, and so holds a fraction."""
_FORMATS = {"xl/workbook.bin": xlsb_marks, "content.xml": ods_marks}
_DAMAGE = (CalamineError, BadZipFile, zlib.error, ParseError, struct.error, LookupError, ValueError, RuntimeError)


def open_excel(path: Path, options: ReadOptions, score: HeaderScore, remarks: Remarks) -> Source:
    with _damage(path), path.open("rb") as file:
        workbook = CalamineWorkbook.from_filelike(file)  # So that its content tells the format, and not its name.
        marks = {name: _marks(path, name, percents=False) for name in _candidates(workbook, options.sheet, path)}
        sheets = {name: workbook.get_sheet_by_name(name) for name in marks}
        tops = {
            name: [[str(cell) for cell in row] for row in islice(_rows(sheet, marks[name]), HEADER_ROWS)]
            for name, sheet in sheets.items()
        }
    found = {name: find_header(top, score) for name, top in tops.items()}
    if not any(filled for (_, filled), _ in found.values()):
        raise InputError(f"{path} is empty, or has no header in the first {HEADER_ROWS} rows of a visible sheet.")
    chosen = max(found, key=lambda name: found[name][0])
    (names, _), header = found[chosen]
    rivals = [name for name in found if found[name][0][0] >= min(names, _ENOUGH_NAMES) > 0]
    if len(rivals) > 1:
        raise InputError(
            f"{path} has several likely sheets: {listed(rivals)}. Keep one, or name the book's with --sheet."
        )
    name, sheet = f"{path} (sheet {chosen})", sheets[chosen]
    check_width(name, sheet.width)
    title = read_title(tops[chosen], header, name, remarks)
    headers, own, left = tops[chosen][header], marks[chosen], (sheet.start or (0, 0))[1]
    has_units = any(value for key, value in vars(options).items() if key.endswith("_unit"))
    own.percents = {}
    if columns := {index for index, text in enumerate(headers, left) if has_units or _UNIT.search(text)}:
        with _damage(path):
            percents = _marks(path, chosen, percents=True).percents
        own.percents = {column: percents[column] for column in columns & percents.keys()}
    if own.doubt:
        remarks.warn(f"{name}: {own.doubt}")
    # Cells merged across a row are headings and footnotes.
    merged = [*own.merged, *(sheet.merged_cell_ranges or [])]
    spans: dict[int, dict[int, int]] = {}
    for (top, column), (bottom, _) in merged:
        if header < top < bottom and 0 <= column - left < len(headers):
            spans.setdefault(top, {})[column - left] = bottom

    def cells() -> Iterator[list[Any]]:
        rows = islice(_unmerged(_rows(sheet, own), spans, left, name, remarks), header + 1, None)
        with _damage(path):
            while chunk := list(islice(rows, options.batch_rows)):
                yield [
                    from_values([None if cell == "" else cell for cell in each]) for each in zip(*chunk, strict=True)
                ]

    def batches() -> RawBatches:
        return numbered(cells(), name, header + 2)

    return Source(name, headers, batches, date_origin=own.origin, title=title)


@contextmanager
def _damage(path: Path) -> Iterator[None]:
    try:
        with file_errors(path):
            yield
    except BaseException as error:  # A panic in the reader's Rust is no Exception.
        if isinstance(error, InputError) or not (isinstance(error, _DAMAGE) or "Panic" in type(error).__name__):
            raise
        raise InputError(
            f"{path} cannot be read as a workbook ({error}). Save it again as xlsx without a password, or unzip it."
        ) from None


def _marks(path: Path, sheet: str, percents: bool) -> Marks:
    if not first_bytes(path).startswith(b"PK"):
        return xls_marks(path, sheet, percents)
    with ZipFile(path) as archive:
        read = next((read for part, read in _FORMATS.items() if part in archive.namelist()), xlsx_marks)
        try:
            return read(archive, sheet, percents)
        except InputError as error:
            raise InputError(f"{path} (sheet {sheet}) {error}") from None


def _candidates(workbook: CalamineWorkbook, wanted: str | None, path: Path) -> list[str]:
    sheets = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if wanted is None:
        return [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    names = [sheet.name for sheet in sheets if sheet.name.strip().lower() == wanted.strip().lower()]
    if not names:
        raise InputError(f"{path} has no sheet {wanted}. Give --sheet one of: {listed(s.name for s in sheets)}.")
    return names


def _rows(sheet: CalamineSheet, marks: Marks) -> Iterator[list[Any]]:
    """From row 1, empty ones included, and from the first column that holds anything."""
    if sheet.start is None:
        return
    left, percents = sheet.start[1], marks.percents.items()
    for number, row in enumerate(sheet.iter_rows()):
        for column, text in marks.errors.get(number, {}).items():
            if 0 <= column - left < len(row):
                row[column - left] = text
        for column, shown in percents:
            if number in shown and 0 <= column - left < len(row) and type(row[column - left]) in (float, int):
                row[column - left] = f"{Decimal(repr(row[column - left])).scaleb(2):f}%"
        yield row


def _unmerged(
    rows: Iterator[list[Any]], spans: dict[int, dict[int, int]], left: int, name: str, remarks: Remarks
) -> Iterator[list[Any]]:
    """A cell merged down several rows is each one's. `spans` has the last row, by first row and column."""
    running: dict[int, tuple[int, Any]] = {}
    said = set()
    for number, row in enumerate(rows):
        if running:
            running = {column: span for column, span in running.items() if span[0] >= number}
            if any(cell != "" for column, cell in enumerate(row) if column not in running):
                for column, (_, value) in running.items():
                    row[column] = value
                    if column not in said and value != "":
                        said.add(column)
                        text = f"{name}: merged cells, as at {cell_name(number, left + column)}, were read in each row."
                        if isinstance(value, float | int):
                            remarks.warn(f"{text} If one is a total of its rows, unmerge it and give each its share.")
                        else:
                            remarks.note(text)
        if number in spans:
            running |= {column: (last, row[column]) for column, last in spans[number].items() if column < len(row)}
        yield row
