"""The time of day beside a date. It is dropped, unless it shows a midnight that another time zone has moved."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.arrays import Floats
from portfolio.reading.cells import is_null, local_times, text_buffers, to_bools, to_floats
from portfolio.reading.sources.source import Remarks
from portfolio.reading.values.spelled_dates import TIME_OF_DAY

_HOUR, _DAY = 3600, 86_400
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_EARLIEST_MIDNIGHT = 10 * _HOUR
"""In UTC, of the easternmost zone. Midnights in the west fall on the right day."""
_LONGEST_DATE = 11


class TimesOfDay(NamedTuple):
    """In seconds, and NaN for a cell without a time."""

    clock: Floats
    """Since midnight, as written."""
    offset: Floats
    """Ahead of UTC. NaN where the cell gives none."""


def split_timestamps(cells: pa.Array) -> tuple[Floats, TimesOfDay]:
    """Days since 1970 in the column's own zone, and the times."""
    local, utc = (
        each.cast(pa.int64()).fill_null(0).to_numpy() // _PER_SECOND[cells.type.unit]
        for each in (local_times(cells), cells)
    )
    days, clock = np.divmod(local, _DAY)
    offset = (local - utc).astype(float) if cells.type.tz else np.full(len(cells), np.nan)
    return np.where(is_null(cells), np.nan, days), TimesOfDay(clock.astype(float), offset)


def split_text(text: pa.Array) -> tuple[pa.Array, TimesOfDay | None]:
    """The dates alone, which leaves few distinct ones, and the times if there may be any."""
    if np.diff(text_buffers(text)[0]).max(initial=0) <= _LONGEST_DATE:
        return text, None
    encoded = text.dictionary_encode(null_encoding="encode")
    parts = pc.extract_regex(encoded.dictionary, TIME_OF_DAY)
    part = dict(zip(parts.type.names, parts.flatten(), strict=True))

    def digits(name: str) -> Floats:
        return to_floats(
            pc.binary_join_element_wise("0", pc.replace_substring(part[name], ":", ""), "").cast("float64")
        )

    def equals(name: str, *values: str) -> np.ndarray:
        return to_bools(pc.is_in(pc.ascii_lower(part[name]), pa.array(values)))

    hours = np.where(equals("half", "a", "p"), digits("hour") % 12 + 12 * equals("half", "p"), digits("hour"))
    clock = hours * _HOUR + digits("minute") * 60 + digits("second")
    offset = np.where(equals("sign", "-"), -1, 1) * (digits("zone_hour") * _HOUR + digits("zone_minute") * 60)
    offset[~(equals("sign", "+", "-") | equals("zone", "z", "utc", "gmt"))] = np.nan
    dates, cells = pc.replace_substring_regex(encoded.dictionary, TIME_OF_DAY, r"\1"), encoded.indices.to_numpy()
    return dates.take(cells), TimesOfDay(clock[cells], offset[cells])


def local_days(days: Floats, times: TimesOfDay, zone: str | None, column: str, remarks: Remarks) -> Floats:
    """The days in `zone`, where a time without an offset is UTC. A midnight is a date, and stays in any zone."""
    moved = (times.clock > 0) & np.isfinite(days)
    if not moved.any():
        return days
    clock, offset = times.clock[moved], times.offset[moved]
    if zone:
        instants = np.clip(days[moved] * _DAY + clock - np.nan_to_num(offset), -1e10, 1e10).astype(np.int64)
        days = days.copy()
        days[moved] = split_timestamps(pa.array(instants, pa.timestamp("s", zone)))[0]
        return days
    # Noon without a zone is how some systems keep a date safe from this very trouble.
    late = clock[(clock >= _EARLIEST_MIDNIGHT) & ((clock != 12 * _HOUR) | np.isfinite(offset))]
    if len(late) and np.mean(clock % (_HOUR / 2) == 0) > 0.9:
        remarks.warn(
            f"{column} has timestamps late in the day and on the hour or half hour, as midnights of another time zone "
            "look in UTC. They were read by the day as written, which is then one day early. Give --time-zone with "
            "the dates' own zone, such as Europe/Berlin (or UTC, if the days are right), or export plain dates."
        )
    return days
