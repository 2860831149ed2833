"""What the place of a book says about it: the `key=value` folders that it lies in, and a date in its name."""

import datetime as dt
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import Any

import pyarrow as pa

from portfolio.reading.headers import recognise
from portfolio.reading.mapping import Mapping
from portfolio.reading.names import name_key
from portfolio.reading.sources.parquet import partition_keys
from portfolio.reading.sources.source import RawBatches, Remarks, Source, filled_batches

STALE_DAYS = 7
_NEAREST_NAMES = 3
"""Of the book and the folders above it. A date further up is more likely that of a project."""
_DATE = r"(?<!\d)(20\d\d)[-_.]?([01]\d)[-_.]?([0-3]\d)(?!\d)"
_AS_OF = r"(?i)(?:as.?(?:of|at)|(?:extract|snapshot|valuation)(?:.date)?|^(?:h|hdr|header) .*?)[\W_]*"
_DATED_FOLDER = r"(?i)^(?:(?:dt|ds|day|(?:(?:business|cob|data|load|partition|run)_)?date)=)?"


def with_partition_keys(source: Source, given: Any, mapping: Mapping, remarks: Remarks) -> Source:
    """One partition has the columns that the whole table would give it, unless it or the mapping has them already."""
    if (path := _path(given)) is None:
        return source
    folder = path if path.is_dir() else path.parent
    names = list(takewhile(lambda name: "=" in name, reversed(folder.parts)))
    taken = {recognise(name) or name_key(name) for name in (*source.headers, *mapping.constants)}
    keys = partition_keys(names[::-1]).items()
    added = {key: value for key, value in keys if (recognise(key) or name_key(key)) not in taken}
    for key, value in added.items():
        remarks.note(f"{key} is {value or 'blank'} in every row, from the name of the book's folder.")

    def batches() -> RawBatches:
        for batch in filled_batches(source):
            more = [pa.repeat(pa.scalar(value, pa.string()), len(batch.rows)) for value in added.values()]
            yield replace(batch, columns=[*batch.columns, *more])

    return replace(source, headers=[*source.headers, *added], batches=batches, keys=len(added)) if added else source


def doubt_of_date(source: Source, given: Any, today: dt.date) -> str | None:
    """For a book without `as_of`: the doubt, if its name, its folder's or its title dates it well before `today`."""
    days = list(_days(_AS_OF + _DATE, source.title))
    if path := _path(given):
        days += _days(_DATE, path.name if "=" not in path.name else "")  # A key may be the date of issue.
        for name in path.parts[-_NEAREST_NAMES:]:
            days += [*_days(rf"{_DATED_FOLDER}{_DATE}$", name), *_days(_AS_OF + _DATE, name)]
    if not days or (today - max(days)).days <= STALE_DAYS:
        return None
    return (
        f"The name or the title of {source.name} dates it {max(days)}, but its amounts were taken as those of the "
        f"valuation date, {today}. To roll it forward, give --as-of {max(days)} and --prices."
    )


def _path(given: Any) -> Path | None:
    if isinstance(given, str | os.PathLike) and os.path.exists(path := Path(given).expanduser()):  # noqa: PTH110
        return Path(os.path.normpath(path.absolute()))
    return None


def _days(pattern: str, text: str) -> Iterator[dt.date]:
    for year, month, day in re.findall(pattern, text[:2000]):
        with suppress(ValueError):
            yield dt.date(int(year), int(month), int(day))
