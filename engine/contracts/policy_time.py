"""From calendar dates to policy years."""

import datetime as dt

import numpy as np
from numpy.typing import ArrayLike, NDArray

from engine.arrays import Floats, Ints

DAY = np.timedelta64(1, "D")
"""NumPy deprecates adding a bare number to a date."""
_MONTH, _YEAR = np.timedelta64(1, "M"), np.timedelta64(12, "M")


def anniversary(start: ArrayLike, years: ArrayLike) -> NDArray[np.datetime64]:
    """The date `years` after `start`. 29 February falls back to the 28th in other years."""
    days = np.asarray(start, dtype="datetime64[D]")
    month = days.astype("datetime64[M]")
    later = month + np.asarray(years, dtype=np.int64) * _YEAR
    last_day = (later + _MONTH).astype("datetime64[D]") - DAY
    return np.minimum(later.astype("datetime64[D]") + (days - month.astype("datetime64[D]")), last_day)


def whole_years(start: ArrayLike, end: ArrayLike) -> Ints:
    """Anniversaries of `start` up to and including `end`; negative when `end` comes first."""
    first, last = np.asarray(start, dtype="datetime64[D]"), np.asarray(end, dtype="datetime64[D]")
    years = (last.astype("datetime64[Y]") - first.astype("datetime64[Y]")).astype(np.int64)
    return years - (anniversary(first, years) > last)


def policy_clock(issue_dates: ArrayLike, today: dt.date) -> tuple[Ints, Floats]:
    """Whole policy years gone by, and τ: the fraction of the current one that is left, in (0, 1].

    On an anniversary that day's withdrawal has been made, so τ = 1. A policy is in force when 0 ≤ years < term.
    """
    issued = np.asarray(issue_dates, dtype="datetime64[D]")
    days = issued.view(np.int64)
    if days.size and days.size > 2 * (days.max() - days.min() + 1):  # Far fewer days than policies: look them up.
        years, left = policy_clock(np.arange(days.min(), days.max() + 1).view("datetime64[D]"), today)
        offsets = days - days.min()
        return years[offsets], left[offsets]
    years = whole_years(issued, np.datetime64(today))
    previous, following = anniversary(issued, years), anniversary(issued, years + 1)
    return years, (following - np.datetime64(today)) / (following - previous)
