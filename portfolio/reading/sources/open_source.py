"""From whatever the user gave to a `Source`. A file's content tells its format."""

import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa

from engine.errors import InputError
from portfolio.reading.cells import from_values
from portfolio.reading.names import name_key
from portfolio.reading.options import ReadOptions, flag
from portfolio.reading.sources.delimited import open_csv
from portfolio.reading.sources.folders import PARQUET_MAGIC, PARQUET_SUFFIXES
from portfolio.reading.sources.parquet import open_parquet
from portfolio.reading.sources.source import HeaderScore, Remarks, Source, numbered
from portfolio.reading.sources.text import first_bytes

_URL = re.compile(r"[\w+]+://|[\w+]{2,}:.*@")
_WORKBOOK_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SQLITE_MAGIC = b"SQLite format 3\0"
# These choose the rows. Passing over one would value another book than the one meant.
_SELECTORS = {"table": "a database", "query": "a database", "sheet": "a workbook"}


def open_source(
    given: Any, options: ReadOptions, score: HeaderScore, remarks: Remarks, meaning: Callable[[str], str] = name_key
) -> Source:
    """A path, a database URL, a DataFrame or an Arrow table. Across part files, headers of one `meaning` are one."""
    if url := database_url(given):
        from portfolio.reading.sources.database import open_sql

        _refuse_selectors(options, "a database")
        return open_sql(url, options, remarks)
    if not isinstance(given, str | os.PathLike):
        _refuse_selectors(options, "a table in memory")
        return _open_table(given, options)
    if given == "":  # As from an unset variable in a script. It must not mean the current folder.
        raise InputError("The path to read is empty. Give a file, a folder or a database URL.")
    path = Path(given).expanduser()
    start = PARQUET_MAGIC if os.path.isdir(path) else first_bytes(path)  # noqa: PTH112
    if start.startswith(_WORKBOOK_MAGIC):
        from portfolio.reading.sources.workbook.sheets import open_excel

        _refuse_selectors(options, "a workbook")
        return open_excel(path, options, score, remarks)
    if start.startswith(PARQUET_MAGIC) or path.suffix.lower() in PARQUET_SUFFIXES:
        _refuse_selectors(options, "Parquet")
        return open_parquet(path, options, remarks, meaning)
    _refuse_selectors(options, "a text file")
    return open_csv(path, options, score, remarks)


def database_url(given: Any) -> str | None:
    """With its password. None unless `given` is a URL or the path of a SQLite file."""
    if hasattr(given, "render_as_string"):
        return str(given.render_as_string(hide_password=False))
    if isinstance(given, str) and _URL.match(given) and not _exists(given):
        return given
    is_file = isinstance(given, str | os.PathLike) and os.path.isfile(path := Path(given).expanduser())  # noqa: PTH113
    return f"sqlite:///{path.absolute()}" if is_file and first_bytes(path).startswith(_SQLITE_MAGIC) else None


def _exists(path: str) -> bool:
    return os.path.exists(path)  # noqa: PTH110 (Path.exists raises for a name that is too long.)


def _refuse_selectors(options: ReadOptions, kind: str) -> None:
    for field, needs in _SELECTORS.items():
        if getattr(options, field) is not None and kind != needs:
            raise InputError(f"{flag(field)} is for {needs}, but the source is {kind}. Leave it out.")


def _open_table(given: Any, options: ReadOptions) -> Source:
    if hasattr(given, "iloc") and hasattr(given, "columns"):
        return _open_frame(given, options.batch_rows)
    try:
        table, name = pa.RecordBatchReader.from_stream(given).read_all(), "the Arrow table"
    except (TypeError, pa.ArrowInvalid):
        kind = type(given).__name__
        raise InputError(f"Give a path, a database URL, a DataFrame or an Arrow table, not a {kind}.") from None
    return Source(
        name,
        table.column_names,
        lambda: numbered((batch.columns for batch in table.to_batches(options.batch_rows)), name),
    )


def _open_frame(frame: Any, rows: int) -> Source:
    """A named index counts as a column. As everywhere in pandas, NaN means missing."""
    if levels := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(levels)

    def columns() -> Iterator[list[pa.Array]]:
        for start in range(0, len(frame), rows):
            yield [_from_series(series) for _, series in frame.iloc[start : start + rows].items()]

    name = "the DataFrame"
    return Source(name, [str(header) for header in frame.columns], lambda: numbered(columns(), name))


def _from_series(series: Any) -> pa.Array:
    if series.dtype.kind != "O" or series.dtype.name in ("str", "string"):
        try:
            column = pa.array(series, from_pandas=True)
            return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
        except pa.ArrowException:  # Sparse, complex and other kinds that Arrow does not have.
            pass
    return from_values(series.astype(object).where(series.notna(), None).tolist())
