"""What a sheet's values do not show. The reader of values gives an error as a blank, and 1.5% as a bare 0.015."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import IO
from xml.etree import ElementTree
from zipfile import ZipFile

from engine.errors import InputError
from portfolio.reading.options import DATE_ORIGINS, MAX_COLUMNS
from portfolio.reading.sources.header_rows import Corner
from portfolio.reading.sources.text import BLOCK_BYTES

UNCALCULATED = "#a formula never calculated"
ERROR_CODES = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
"""Of the binary formats."""

_MOST_EMPTY_CELLS = 50_000_000
"""The reader of values makes room for every cell up to the farthest, at 32 bytes each."""


@dataclass
class Marks:
    """Rows and columns count from 0."""

    origin: dt.date = DATE_ORIGINS["1900"]
    errors: dict[int, dict[int, str]] = field(default_factory=lambda: defaultdict(dict))
    """Text such as `#N/A`, by row and column."""
    percents: dict[int, set[int]] = field(default_factory=lambda: defaultdict(set))
    """For each column, the rows that are shown as percentages."""
    merged: list[tuple[Corner, Corner]] = field(default_factory=list)
    hidden: set[int] = field(default_factory=set)
    """The rows that a filter, an outline or the user has hidden."""
    doubt: str | None = None


def check_extent(last_row: int, last_column: int, cells: int) -> None:
    """Before the reader of values runs out of memory."""
    if last_column >= MAX_COLUMNS or (last_row + 1) * (last_column + 1) - 4 * cells > _MOST_EMPTY_CELLS:
        limit = f"the limit is {MAX_COLUMNS:,} columns" if last_column >= MAX_COLUMNS else "nearly all are empty"
        raise InputError(
            f"has cells as far as {cell_name(last_row, last_column)}, but {limit}. Remove those not needed, or name "
            "another sheet with --sheet."
        )


def cell_name(row: int, column: int) -> str:
    letters = ""
    while column >= 0:
        letters, column = chr(ord("A") + column % 26) + letters, column // 26 - 1
    return f"{letters}{row + 1}"


def is_percent(number: int, custom: dict[int, str]) -> bool:
    """Whether a number format multiplies by 100. A sign in quotes is only text."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].', "", custom.get(number, "%" if number in (9, 10) else ""))


def member(archive: ZipFile, name: str) -> IO[bytes]:
    names = {each.lower().replace("\\", "/"): each for each in archive.namelist()}
    return archive.open(names[name.lower()])


def sheet_member(archive: ZipFile, workbook: str, link: str) -> str:
    """Where a link of xl/workbook.xml or xl/workbook.bin leads."""
    relations = ElementTree.parse(member(archive, f"xl/_rels/{workbook}.rels")).getroot()
    target = {relation.get("Id"): relation.get("Target", "") for relation in relations}[link]
    return target if target.startswith("xl/") else str(PurePosixPath("/xl", target).relative_to("/"))


def mentions(file: IO[bytes], test: Callable[[bytes], object]) -> bool:
    """A search of the bytes, which spares a plain sheet the far slower parsing of its XML."""
    block = b""
    while more := file.read(BLOCK_BYTES):
        if test(block := block[-256:] + more) or b"\0" in more:  # UTF-16 cannot be searched so.
            return True
    return False


def elements(file: IO[bytes], *names: str) -> Iterator[tuple[str, ElementTree.Element]]:
    """Those of these names under any namespace, each when it is whole. It is emptied afterwards."""
    wanted = tuple(f"}}{name}" for name in names)
    for _, element in ElementTree.iterparse(file):
        if element.tag.endswith(wanted) or element.tag in names:
            yield element.tag.rpartition("}")[2], element
            element.clear()
