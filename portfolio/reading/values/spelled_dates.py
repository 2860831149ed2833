"""One date, in any of its usual spellings."""

import datetime as dt
import re
import unicodedata

TIME_OF_DAY = (
    r"(?i)(?P<date>[^\s:]{5}\d[.日]?|\s\d{1,4})(?:[T:_-]|,?\s+)(?P<hour>\d{1,2})[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,:]\d+)?)?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>[a-z]{1,5}|[a-z]+/[a-z_/-]+)?"
    r"\s*(?:(?P<sign>[+-])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?(?:\[[a-z_/-]+\]|\s[a-z]{3,5})?$"
)
"""A date's end, then a time: ISO's, SAS's `:00:00:00`, Oracle's `12.00.00 AM`, Db2's `-00.00.00`."""

ANY_ORDER = ""

_MONTHS = (
    "january januar janvier jänner",
    "february februar février",
    "march märz mrz mars",
    "april avril",
    "may mai",
    "june juni juin",
    "july juli juillet",
    "august août",
    "september septembre",
    "october oktober octobre",
    "november novembre",
    "december dezember décembre",
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_PARTS = re.compile(r"([0-9]{1,4}|[^\W\d_]+)[-/.,\s]*([0-9]{1,2}(?![0-9])|[^\W\d_]+)[-/.,\s]*([0-9]{1,4})\.?")


def date_readings(text: str, latest_year: int) -> dict[str, dt.date]:
    """The dates that `text` can mean, by order: dmy, mdy, ymd, or `ANY_ORDER` where the spelling leaves no doubt.

    A two-digit year is the last one up to `latest_year`. An impossible date has no readings.
    """
    text = re.sub(TIME_OF_DAY, r"\1", unicodedata.normalize("NFKC", text).strip()).lower()
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b(?: of)?", "", _WEEKDAY.sub("", text))
    text = re.sub("[年月‐‑–]", "-", text).removesuffix("日")
    if compact := re.fullmatch(r"([0-9]{4})([0-9]{2})([0-9]{2})(?:\.0+|t?0{6})?", text):
        text = "-".join(compact.groups())
    parts = _PARTS.fullmatch(text)
    if parts is None or len(re.findall(r"[0-9]+|[^\W\d_]+", text)) != 3:
        return {}
    first, second, third = parts.groups()
    if first.isalpha():
        orders = {ANY_ORDER: (third, first, second)}
    elif len(first) == 4:
        orders = {ANY_ORDER: (first, second, third)}
    elif second.isalpha() and len(third) == 4:
        orders = {ANY_ORDER: (third, second, first)}
    else:
        day_first = (third, second, first)
        month_first = day_first if second.isalpha() else (third, first, second)
        orders = {"dmy": day_first, "mdy": month_first, "ymd": (first, second, third)}
    dates = {order: _date(*fields, latest_year) for order, fields in orders.items()}
    return {order: date for order, date in dates.items() if date is not None}


def _date(year: str, month: str, day: str, latest_year: int) -> dt.date | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    try:
        full_year = int(year) if len(year) == 4 else latest_year - (latest_year - int(year)) % 100
        return dt.date(full_year, month_number(month), int(day))
    except ValueError:
        return None


def month_number(text: str) -> int:
    """The number of a month that is given in digits or by its name in lower case, or 0 for any other word."""
    if text.isdigit():
        return int(text)
    months = [number for number, names in enumerate(_MONTHS, 1) if any(name.startswith(text) for name in names.split())]
    return months[0] if len(text) >= 3 and len(months) == 1 else 0
