"""The rules that a row of the book must meet, and its defaults."""

import datetime as dt
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.arrays import Bools, Floats, Ints
from engine.contracts.mortality import SEXES, Mortality
from engine.contracts.policy import DEFAULT_AGE, DEFAULT_SEX, MAX_AMOUNT, MAX_BENEFIT_UNITS, MAX_ISSUE_AGE, MAX_TERM
from engine.contracts.policy_time import policy_clock, whole_years
from portfolio import columns
from portfolio.reading.fields import RATE_LIMITS, Fields
from portfolio.reading.options import MAX_ID_LENGTH
from portfolio.reading.rejects import Faults
from portfolio.reading.sources.source import RawBatch
from portfolio.reading.values.cells import EXACT_DIGITS, holds, is_null, lost_digits, text_buffers, to_bools, to_floats
from portfolio.reading.values.dates import day_number

STATUSES = ("valued", "matured", "not_yet_issued")
DEFAULTED = ("issue_date", "issue_age", "sex", "annual_withdrawal", "policy_count")
BOOKKEEPING = pa.schema([("_row", pa.int64()), ("_status", pa.int8()), ("_defaulted", pa.uint8())])
"""After a good row's own columns: its number, its index in `STATUSES`, and one bit for each of `DEFAULTED`."""

_TOTALS = pa.array(
    case(word) + end
    for word in ("total", "totals", "subtotal", "grand total")
    for case in (str.lower, str.upper, str.title, str.capitalize)
    for end in ("", ":")
)


@dataclass(frozen=True)
class Rule:
    low: float
    high: float
    wanted: str
    is_whole: bool = False


def _amount(low: float) -> Rule:
    return Rule(low, MAX_AMOUNT, f"a number {'above' if low else 'from'} 0, up to {MAX_AMOUNT:g}")


def _rate(column: str) -> Rule:
    limit = RATE_LIMITS[column]
    return Rule(0, limit, f"from 0 to {limit:g} ({limit:.0%}). For bare percentages, give --{column}-unit percent")


def _date(first_year: int) -> Rule:
    """Dates outside these years, such as 1900-01-01 and 9999-12-31, stand for an unknown one."""
    wanted = f"a real date from {first_year} to 2199, such as 2021-03-24 (see also --date-order)"
    return Rule(day_number(dt.date(first_year, 1, 1)), day_number(dt.date(2199, 12, 31)), wanted)


RULES = {
    "premium": _amount(1e-6),
    "term": Rule(1, MAX_TERM, f"a whole number of years from 1 to {MAX_TERM}", is_whole=True),
    "fee": _rate("fee"),
    "penalty": _rate("penalty"),
    "issue_date": _date(1950),
    "account_value": _amount(0),
    "benefit_base": _amount(0),
    "issue_age": Rule(0, MAX_ISSUE_AGE, f"a whole number of years from 0 to {MAX_ISSUE_AGE}", is_whole=True),
    "birth_date": _date(1901),
    "sex": Rule(0, len(SEXES) - 1, "M or F. Other codes go under [sex] in a --mapping file"),
    "annual_withdrawal": _amount(1e-9),
    "policy_count": _amount(1e-9),
}


class RowChecker:
    """Splits each batch into good rows, with defaults filled in, and bad ones."""

    def __init__(self, fields: Fields, today: dt.date, mortality: Mortality | None) -> None:
        self.fields, self.today, self.mortality = fields, today, mortality
        self.schema = pa.schema([*columns.BOOK, *((name, pa.string()) for name in fields.layout.carried)])
        self.causes: Counter[str] = Counter()

    def check(self, raw: RawBatch) -> tuple[pa.RecordBatch | None, pa.Table]:
        """The good rows as `schema` and `BOOKKEEPING`, and the bad ones as `columns.REJECTED`."""
        ids = self.fields.text(raw, "policy_id")
        faults = Faults(len(ids), self.causes)
        if raw.fault:
            faults.add(~faults.bad, "the cells do not match the header", raw.fault)
            return None, faults.table(raw.source, raw.rows, ids, np.full(len(ids), np.nan))
        rows = _Rows(self.fields, raw, faults)
        is_total = rows.check_ids(ids)
        for column in ("premium", "term", "fee", "penalty"):
            rows.read(column, needed=True)
        status, elapsed = rows.read_issue_date(self.today)
        rows.read_balances(status, self.today)
        rows.read_age()
        rows.read("sex", default=SEXES.index(DEFAULT_SEX))
        rows.read_withdrawal(status)
        count = rows.read("policy_count", default=1)
        if self.mortality:
            rows.check_mortality(self.mortality, status, elapsed)
        self.fields.watch_unnamed(raw)
        premiums = np.where(is_total, np.nan, rows.values["premium"] * np.where(np.isnan(count), 1, count))
        rejected = faults.table(raw.source, raw.rows, ids, premiums)
        return (None if faults.bad.all() else self._good_rows(rows, ids, status)), rejected

    def _good_rows(self, rows: "_Rows", ids: pa.Array, status: Ints) -> pa.RecordBatch:
        arrays = [ids, *(_to_arrow(rows.values[field.name], field.type) for field in list(columns.BOOK)[1:])]
        arrays += [self.fields.label(rows.raw, name) for name in self.fields.layout.carried]
        defaulted = sum(rows.missing[column].view(np.uint8) << bit for bit, column in enumerate(DEFAULTED))
        arrays += [pa.array(rows.raw.rows), pa.array(status), pa.array(defaulted)]
        batch = pa.record_batch(arrays, schema=pa.schema([*self.schema, *BOOKKEEPING]))
        return batch.filter(~rows.faults.bad) if rows.faults.bad.any() else batch


class _Rows:
    """One batch while it is checked. A value that is bad, or depends on a bad one, is NaN and draws no more faults."""

    def __init__(self, fields: Fields, raw: RawBatch, faults: Faults) -> None:
        self.fields, self.raw, self.faults = fields, raw, faults
        self.values: dict[str, Floats] = {}
        self.missing: dict[str, Bools] = {}

    def fault(self, where: Bools, column: str, cause: str, remedy: str) -> None:
        if where.any():
            self.faults.add_cells(where, column, self.fields.layout.cells(self.raw, column), cause, remedy)

    def read(
        self, column: str, *, needed: bool = False, default: Floats | float = np.nan, unused: Bools | None = None
    ) -> Floats:
        """Check a column against its rule, and fill its gaps. In `unused` rows, NaN is as good as a gap."""
        rule = RULES[column]
        values, missing = self.fields.values(self.raw, column)
        good = (values >= rule.low) & (values <= rule.high)
        if rule.is_whole:
            good &= values == np.floor(values)
        if not good.all():
            if unused is not None:
                missing = missing | (unused & np.isnan(values))
            self.fault(~good & ~missing, column, "is not valid", f"but must be {rule.wanted}.")
            if needed:
                self.faults.add(missing, f"{column} is missing", f"{column} is missing. Fill it in.")
            values = np.where(good, values, np.where(missing, default, np.nan))
        self.values[column], self.missing[column] = values, missing
        return values

    def check_ids(self, ids: pa.Array) -> Bools:
        """Returns the rows of totals, which stand for no policy."""
        self.faults.add(is_null(ids), "policy_id is missing", "policy_id is missing. Fill it in.")
        if np.diff(text_buffers(ids)[0]).max() > MAX_ID_LENGTH:
            long = to_floats(pc.utf8_length(ids)) > MAX_ID_LENGTH
            self.fault(long, "policy_id", "is too long", f"and so on, but the limit is {MAX_ID_LENGTH} characters.")
        remedy = f"a number that may have lost digits (at most {EXACT_DIGITS} are kept). Store ids as text."
        self.fault(lost_digits(self.fields.layout.cells(self.raw, "policy_id")), "policy_id", "lost digits", remedy)
        is_total = (
            to_bools(pc.is_in(ids, _TOTALS)) if holds(ids, b"t") or holds(ids, b"T") else np.zeros(len(ids), bool)
        )
        self.fault(is_total, "policy_id", "marks a row of totals", "so this is a row of totals. Remove it.")
        return is_total

    def read_issue_date(self, today: dt.date) -> tuple[Ints, Ints]:
        """Each row's index in `STATUSES` (−1 where it cannot be told), and its whole policy years gone by."""
        issued, term = self.read("issue_date", default=day_number(today)), self.values["term"]
        elapsed, _ = policy_clock(_as_dates(issued, today), today)
        status = (elapsed >= term).astype(np.int8)
        status[elapsed < 0] = STATUSES.index("not_yet_issued")
        status[np.isnan(issued + term)] = -1
        return status, elapsed

    def read_balances(self, status: Ints, today: dt.date) -> None:
        is_new = self.values["issue_date"] == day_number(today)
        default = np.where(is_new, self.values["premium"], np.nan)
        for column in ("account_value", "benefit_base"):
            self.read(column, default=default, unused=status > 0)
            reason = f"{column} is missing, but a policy issued before {today} needs it."
            self.faults.add(self.missing[column] & (status == 0) & ~is_new, f"{column} is missing", reason)

    def read_age(self) -> None:
        given = self.read("issue_age", default=DEFAULT_AGE)
        if "birth_date" not in self.fields.layout:
            return
        born, issued = self.read("birth_date"), self.values["issue_date"]
        any_day = dt.date(2000, 1, 1)
        age = np.where(
            np.isnan(born + issued), np.nan, whole_years(_as_dates(born, any_day), _as_dates(issued, any_day))
        )
        impossible = (age < 0) | (age > MAX_ISSUE_AGE)
        self.fault(impossible, "birth_date", "is not valid", f"but the age at issue must be 0 to {MAX_ISSUE_AGE}.")
        age[impossible] = np.nan
        absent = self.missing["issue_age"]
        # One year's difference is what counting to the nearest birthday makes.
        remedy = "but birth_date and issue_date give another age at issue. Mend one of them."
        self.fault(~absent & (np.abs(given - age) > 1), "issue_age", "disagrees with birth_date", remedy)
        self.values["issue_age"] = np.where(absent & ~self.missing["birth_date"], age, given)
        self.missing["issue_age"] = absent & self.missing["birth_date"]

    def read_withdrawal(self, status: Ints) -> None:
        unit = self.read("annual_withdrawal", default=self.values["premium"] / self.values["term"])
        reason = (
            f"benefit_base is more than the limit of {MAX_BENEFIT_UNITS} annual withdrawals. Check it against "
            "annual_withdrawal, which is an amount, or else against premium / term."
        )
        too_many = (status == 0) & (self.values["benefit_base"] > MAX_BENEFIT_UNITS * unit)
        self.faults.add(too_many, "benefit_base is too many withdrawals", reason)

    def check_mortality(self, mortality: Mortality, status: Ints, elapsed: Ints) -> None:
        ages, age = np.arange(mortality.table.shape[1]), self.values["issue_age"]
        first, last = age + elapsed, age + self.values["term"] - 1
        for index, sex in enumerate(SEXES):
            known = ages[np.isfinite(mortality.table[index])]
            lacking = (status == 0) & (self.values["sex"] == index) & ((first < known[0]) | (last > known[-1]))
            reason = (
                f"issue_age and term need ages that the mortality table ({mortality.name}) lacks: for {sex} it has "
                f"{known[0]} to {known[-1]}. Add the missing ages to it."
            )
            self.faults.add(lacking, "the mortality table lacks its ages", reason)


def _as_dates(days: Floats, fallback: dt.date) -> np.ndarray:
    return np.where(np.isnan(days), day_number(fallback), days).astype(np.int64).view("datetime64[D]")


def _to_arrow(values: Floats, kind: pa.DataType) -> pa.Array:
    if kind == pa.float64():
        lowest = values.min()  # NaN if any is. Adding zero turns −0 into 0.
        return pa.array(values if lowest > 0 else values + 0.0, from_pandas=bool(np.isnan(lowest)))
    with np.errstate(invalid="ignore"):  # NaN is only in bad rows, which are dropped.
        whole = values.astype(np.int32)
    return pa.array(SEXES).take(whole.clip(0, 1)) if kind == pa.string() else pa.array(whole).view(kind)
