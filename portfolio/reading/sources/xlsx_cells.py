"""What the workbook reader does not tell about an xlsx sheet: its cells with errors, which it gives as empty."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree

from engine.errors import InputError
from portfolio.reading.options import MAX_COLUMNS
from portfolio.reading.sources.text import BLOCK_BYTES

_CELL = rb'<c r="([A-Z]+)(\d+)"[^>/]*'
_ERROR = re.compile(_CELL + rb' t="e"[^>/]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?<v>([^<]*)')
# A formula that gave empty text is marked t="str". Without that, nothing has ever calculated it.
_UNCALCULATED = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?![^>]* t="str")[^>/]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
_FAR_RIGHT = re.compile(rb'<c r="([A-Z]{3})(\d+)"[^>/]*>')


def error_cells(path: Path, sheet: str) -> dict[int, dict[int, str]]:
    """Text such as `#N/A` by row and column, both from 0. Nothing for other kinds of workbook.

    A cell beyond the limit on columns is refused here, before the reader makes room for all the cells up to it.
    """
    errors: dict[int, dict[int, str]] = {}
    for xml in _sheet_rows(path, sheet):
        for letters, row in _FAR_RIGHT.findall(xml):
            if _column(letters) >= MAX_COLUMNS:
                raise InputError(
                    f"{path} (sheet {sheet}) has a cell at {letters.decode()}{int(row)}, but the limit is "
                    f"{MAX_COLUMNS:,} columns. Remove those not needed, or name another sheet with --sheet."
                )
        found = _ERROR.findall(xml) if b't="e"' in xml else []
        if b"<f" in xml:
            found += [(*place, b"a formula never calculated") for place in _UNCALCULATED.findall(xml)]
        for letters, row, text in found:
            errors.setdefault(int(row) - 1, {})[_column(letters)] = text.decode(errors="replace")
    return errors


def _column(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters))) - 1


def _sheet_rows(path: Path, sheet: str) -> Iterator[bytes]:
    """The sheet's XML, in blocks of whole rows."""
    try:
        with zipfile.ZipFile(path) as archive, archive.open(_member(archive, sheet)) as file:
            rest = b""
            while block := file.read(BLOCK_BYTES):
                rows, _, rest = (rest[-BLOCK_BYTES:] + block).rpartition(b"</row>")
                yield rows
    except (zipfile.BadZipFile, zlib.error, KeyError, ElementTree.ParseError):
        return  # Not xlsx, or damaged, which the reader reports.


def _member(archive: zipfile.ZipFile, sheet: str) -> str:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    links = {each.get("name"): value for each in sheets for key, value in each.items() if key.endswith("}id")}
    relations = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {relation.get("Id"): relation.get("Target", "") for relation in relations}
    return str(PurePosixPath("/xl", targets[links[sheet]]).relative_to("/"))
