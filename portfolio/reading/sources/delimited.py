"""Delimited text. Arrow parses each block of lines; one that it cannot parse goes through Python's `csv`."""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from engine.errors import InputError
from portfolio.reading.options import MAX_CELL_LENGTH, MAX_COLUMNS, ReadOptions
from portfolio.reading.sources.source import (
    HEADER_ROWS,
    HeaderScore,
    RawBatch,
    RawBatches,
    Remarks,
    Source,
    find_header,
    read_title,
)
from portfolio.reading.sources.text import byte_blocks, detect_encoding, text_blocks
from portfolio.reading.values.cells import holds, to_floats

_SEPARATORS = ",;\t| "
_MAX_ROW_LENGTH = MAX_COLUMNS * MAX_CELL_LENGTH
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?\s*?\n', re.IGNORECASE)
_RULE = re.compile(r"[-+=|,;:\t ]*--[-+=|,;:\t ]*\n")
"""The line that database clients draw under a header."""


def open_csv(path: Path, options: ReadOptions, score: HeaderScore, remarks: Remarks) -> Source:
    name = str(path)
    encoding, certain = (options.encoding, True) if options.encoding else detect_encoding(byte_blocks(path))
    if not certain:
        remarks.warn(f"{name} is not in UTF-8, and was read as {encoding}. If names look wrong, give --encoding.")
    top = next(_lines(path, encoding), "")
    declared = _DECLARED_SEPARATOR.match(top)
    separators = options.separator or (declared[1] if declared and declared[1].isascii() else _SEPARATORS)
    samples = {separator: _top_rows(top, separator) for separator in separators}
    found = {separator: find_header(rows, score) for separator, (rows, _) in samples.items()}
    # Spaces split any title, so they separate only if that shows more names than any other way does.
    separator = max(found, key=lambda each: (found[each][0][0], each != " ", found[each][0][1]))
    (_, filled), header = found[separator]
    if not filled:
        raise InputError(f"{name} is empty, or has no header in its first {HEADER_ROWS} rows.")
    rows, ends = samples[separator]
    title = read_title(rows, header, name, remarks)
    rule = _RULE.match(top, ends[header])
    start, first_row = (rule.end(), header + 3) if rule else (ends[header], header + 2)

    def batches() -> RawBatches:
        row = first_row
        for block in _whole_rows(_lines(path, encoding), start, separator, name):
            columns = _parse_quickly(block, separator, len(rows[header]))
            if columns is None:
                parsed, count = _parse_slowly(block, separator, rows[header], name, row)
            else:
                count = len(columns[0])
                parsed = [RawBatch(columns, name, np.arange(row, row + count))]
            for batch in parsed:
                _check_quotes(batch, separator, len(rows[header]))
                yield batch
            row += count

    return Source(name, rows[header], batches, decimal="." if separator == "," else None, title=title)


def parse_csv(data: bytes, types: list[pa.DataType], separator: str = ",") -> list[pa.Array]:
    """Rows without a header, as columns. An empty cell is null."""
    names = [str(index) for index in range(len(types))]
    table = pyarrow.csv.read_csv(
        pa.BufferReader(data),
        pyarrow.csv.ReadOptions(column_names=names, block_size=len(data) + 1, use_threads=False),
        pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=True, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(
            column_types=dict(zip(names, types, strict=True)),
            null_values=[""],
            strings_can_be_null=True,
            true_values=["t"],
            false_values=["f"],
        ),
    )
    return [column.combine_chunks() for column in table.columns]


def _lines(path: Path, encoding: str) -> Iterator[str]:
    """The text in blocks of whole lines, each ending in a line feed alone."""
    rest = ""
    remedy = "Save it as CSV in UTF-8, Parquet or Excel, or give the book's --encoding."
    for block in text_blocks(byte_blocks(path), encoding, str(path), remedy):
        text = rest + block
        end = max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1
        text, rest = text[:end], text[end:]
        if len(rest) > _MAX_ROW_LENGTH:
            raise InputError(f"{path} has a line longer than the limit of {_MAX_ROW_LENGTH:,} characters.")
        if text:
            yield text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    if rest := rest.rstrip("\r\x1a"):
        yield rest + "\n"


def _whole_rows(blocks: Iterator[str], start: int, separator: str, name: str) -> Iterator[str]:
    """The text from `start`, in blocks that never end inside quotes."""
    mark = re.escape(separator)
    cell = rf' *+"(?>(?:[^"]++|"")*)"[^{mark}\n]*+|(?! *")[^{mark}\n]*+'
    rows = re.compile(rf"(?>(?:{cell})(?:{mark}(?:{cell}))*\n)*")
    rest = ""
    for block in blocks:
        text, start = rest + block[start:], 0
        whole = rows.match(text) if '"' in text and text.count('"') % 2 else None
        end = whole.end() if whole else len(text)
        text, rest = text[:end], text[end:]
        if text:
            yield text
        if len(rest) > _MAX_ROW_LENGTH:
            break
    if rest:
        line = rest.partition("\n")[0][:80]
        raise InputError(f"{name}: a quote is opened and never closed in the row `{line}`. Close it or remove it.")


def _reader(text: str, separator: str) -> tuple[io.StringIO, Iterator[list[str]]]:
    stream = io.StringIO(text)
    return stream, csv.reader(iter(stream.readline, ""), delimiter=separator, skipinitialspace=True)


def _top_rows(text: str, separator: str) -> tuple[list[list[str]], list[int]]:
    """The rows among which the header is, and where each ends in the text."""
    stream, reader = _reader(text, separator)
    rows, ends = [], []
    try:
        for row in islice(reader, HEADER_ROWS):
            rows.append(row)
            ends.append(stream.tell())
    except csv.Error:  # An overlong cell, which is refused when its turn comes.
        pass
    return rows, ends


def _parse_quickly(block: str, separator: str, width: int) -> list[pa.Array] | None:
    if separator == " " or ('"' in block and f'{separator} "' in block) or width > MAX_COLUMNS:
        return None
    try:
        return parse_csv(block.encode(), [pa.string()] * width, separator)
    except pa.ArrowInvalid:
        return None


def _parse_slowly(block: str, separator: str, header: list[str], name: str, first: int) -> tuple[list[RawBatch], int]:
    """The rows that fit the header, those that do not, and the number of all rows."""
    width = len(header)
    named = max(index for index, cell in enumerate(header) if cell.strip()) + 1
    groups: dict[str | None, list[tuple[int, list[str]]]] = defaultdict(list)
    number = first - 1
    try:
        for number, row in enumerate(_reader(block, separator)[1], first):
            if not "".join(row).strip():
                continue
            fault = None
            if len(row) < named:
                fault = f"the row has fewer cells than the header's {named}. Complete it, or remove it."
            elif "".join(row[width:]).strip():
                fault = (
                    f"the row has more cells than the header's {named}. Put quotes round any cell with {separator!r}."
                )
            groups[fault].append((number, row[:width] + [""] * (width - len(row))))
    except csv.Error:
        raise InputError(
            f"{name}, row {number + 1}: a cell is longer than the limit of {MAX_CELL_LENGTH:,} characters. "
            "Shorten it, or look for a stray quote."
        ) from None
    batches = []
    for fault, members in groups.items():
        numbers, rows = zip(*members, strict=True)
        columns = [pa.array(cells, pa.string()) for cells in zip(*rows, strict=True)]
        batches.append(RawBatch(columns, name, np.array(numbers), fault))
    return batches, number + 1 - first


def _check_quotes(batch: RawBatch, separator: str, width: int) -> None:
    """Two stray quotes make one cell of all the rows between them, which would then go missing unseen."""
    for column in batch.columns:
        if holds(column, b"\n"):
            breaks, separators = (to_floats(pc.count_substring(column, mark)) for mark in ("\n", separator))
            for index in np.flatnonzero((breaks > 0) & (separators >= width - 1))[:1]:
                raise InputError(f"{batch.place(index)}: a stray quote runs on into the next rows. Remove it.")
