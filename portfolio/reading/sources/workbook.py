"""Workbooks: xlsx, xlsm, xlsb, xls and ods."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from engine.errors import InputError
from portfolio.reading.names import listed
from portfolio.reading.options import DATE_ORIGINS, ReadOptions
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
from portfolio.reading.sources.text import file_errors
from portfolio.reading.sources.xlsx_cells import error_cells
from portfolio.reading.values.cells import from_values

_ENOUGH_NAMES = 4
"""A sheet that names this many of the wanted columns could be the one meant."""


def open_excel(path: Path, options: ReadOptions, score: HeaderScore, remarks: Remarks) -> Source:
    with _workbook(path) as workbook:
        errors = {name: error_cells(path, name) for name in _candidates(workbook, options.sheet, path)}
        sheets = {name: workbook.get_sheet_by_name(name) for name in errors}
    tops = {
        name: [[str(cell) for cell in row] for row in islice(_rows(sheet, errors[name]), HEADER_ROWS)]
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

    def columns() -> Iterator[list[Any]]:
        rows = islice(_rows(sheet, errors[chosen]), header + 1, None)
        while chunk := list(islice(rows, options.batch_rows)):
            yield [from_values([None if cell == "" else cell for cell in cells]) for cells in zip(*chunk, strict=True)]

    def batches() -> RawBatches:
        return numbered(columns(), name, header + 2)

    return Source(name, tops[chosen][header], batches, date_origin=DATE_ORIGINS["1900"], title=title)


@contextmanager
def _workbook(path: Path) -> Iterator[CalamineWorkbook]:
    try:
        # From the open file, so that its content tells the format, and not its name.
        with file_errors(path), path.open("rb") as file:
            yield CalamineWorkbook.from_filelike(file)
    except CalamineError as error:
        raise InputError(
            f"{path} cannot be read as a workbook ({error}). Save it again as xlsx without a password, or unzip it."
        ) from None


def _candidates(workbook: CalamineWorkbook, wanted: str | None, path: Path) -> list[str]:
    sheets = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if wanted is None:
        return [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    names = [sheet.name for sheet in sheets if sheet.name.strip().lower() == wanted.strip().lower()]
    if not names:
        raise InputError(f"{path} has no sheet {wanted}. Give --sheet one of: {listed(s.name for s in sheets)}.")
    return names


def _rows(sheet: CalamineSheet, errors: dict[int, dict[int, str]]) -> Iterator[list[Any]]:
    """From row 1, empty ones included, and from the first column that holds anything."""
    if sheet.start is None:
        return
    for number, row in enumerate(sheet.iter_rows()):
        for column, text in errors.get(number, {}).items():
            if 0 <= column - sheet.start[1] < len(row):
                row[column - sheet.start[1]] = text
        yield row
