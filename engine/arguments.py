"""A caller's dates and numbers, in whichever type they come, as the plain values that the engine works with."""

import datetime as dt
import reprlib
from contextlib import suppress
from decimal import Decimal
from numbers import Real

from engine.errors import InputError

_UNAMBIGUOUS_DATES = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
_SEPARATORS = str.maketrans("-/.,", "    ")


def calendar_day(name: str, given: object) -> dt.date:
    """Return the day of a date, a datetime, a pandas or NumPy timestamp, or text. A time zone is not converted."""
    text = str(given).strip()
    with suppress(ValueError):
        return dt.datetime.fromisoformat(text).date()
    for spelling in _UNAMBIGUOUS_DATES:
        with suppress(ValueError):
            return dt.datetime.strptime(text.translate(_SEPARATORS), spelling).date()
    raise InputError(f"{name} is {reprlib.repr(given)}, but must be one date, such as 2026-12-18.")


def optional_day(name: str, given: object) -> dt.date | None:
    """Return the `calendar_day` of an argument that may be left out."""
    return None if given is None else calendar_day(name, given)


def one_number(name: str, given: object) -> float:
    """Return a number of any numeric type as a float. Text, truth values and lists are refused."""
    number = given.item() if getattr(given, "ndim", None) == 0 else given  # type: ignore[attr-defined]
    if isinstance(number, bool) or not isinstance(number, Real | Decimal):
        raise InputError(f"{name} is {reprlib.repr(given)}, but must be one number.")
    return float(number)


def whole_number(name: str, given: object, low: int, high: int) -> int:
    """Return a count, an age or a term. `65.0` is as good as `65`."""
    number = one_number(name, given)
    if not (number.is_integer() and low <= number <= high):
        raise InputError(f"{name} is {number:g}, but must be a whole number from {low:,} to {high:,}.")
    return int(number)
