"""The rules that a row of the book must meet, and its defaults."""

import datetime as dt
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.arrays import Bools, Floats, Ints
from engine.contracts.mortality import SEXES, Mortality
from engine.contracts.policy import DEFAULT_AGE, DEFAULT_SEX, MAX_AMOUNT, MAX_ISSUE_AGE
from engine.contracts.policy_time import policy_clock, whole_years
from engine.contracts.product import LAST_AGE
from portfolio import columns
from portfolio.basis.catalogue import Catalogue
from portfolio.checking.products import BookProducts, RowProducts
from portfolio.checking.rejects import Faults
from portfolio.reading.fields import RATE_LIMITS, Fields
from portfolio.reading.options import MAX_ID_LENGTH, flag
from portfolio.reading.sources.source import RawBatch
from portfolio.reading.values.cells import EXACT_DIGITS, holds, is_null, lost_digits, text_buffers, to_bools, to_floats
from portfolio.reading.values.dates import day_number

STATUSES = ("valued", "matured", "not_yet_issued")
DEFAULTED = ("issue_date", "issue_age", "sex", "annual_withdrawal", "policy_count", "equity_share")
BOOKKEEPING = pa.schema([("_row", pa.int64()), ("_status", pa.int8()), ("_defaulted", pa.uint8())])
"""After a good row's own columns: its number, its index in `STATUSES`, and one bit for each of `DEFAULTED`."""

MAX_PLAIN_TERM = 30
MAX_RATIO = 100
"""The largest B/G and D/B. A solve's cost grows with them."""

_LEAST_RATE = 0.999e-3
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
    return Rule(0, limit, f"from 0 to {limit:g} ({limit:.0%}). For bare percentages, give {flag(column)}-unit percent")


def _years(low: int, high: int) -> Rule:
    return Rule(low, high, f"a whole number of years from {low} to {high}", is_whole=True)


def _date(first_year: int) -> Rule:
    """Dates outside these years, such as 1900-01-01 and 9999-12-31, stand for an unknown one."""
    wanted = f"a real date from {first_year} to 2199, such as 2021-03-24 (see also --date-order)"
    return Rule(day_number(dt.date(first_year, 1, 1)), day_number(dt.date(2199, 12, 31)), wanted)


RULES = {
    "premium": _amount(1e-6),
    "term": _years(1, MAX_PLAIN_TERM),
    "fee": _rate("fee"),
    "penalty": _rate("penalty"),
    "issue_date": _date(1950),
    "account_value": _amount(0),
    "benefit_base": _amount(0),
    "issue_age": _years(0, MAX_ISSUE_AGE),
    "birth_date": _date(1901),
    "sex": Rule(0, len(SEXES) - 1, "M or F. Other codes go under [sex] in a --mapping file"),
    "annual_withdrawal": _amount(1e-9),
    "policy_count": _amount(1e-9),
    "equity_share": _rate("equity_share"),
    "death_base": _amount(0),
    "withdrawal_start_age": Rule(0, LAST_AGE, f"an age from 0 to {LAST_AGE}"),
}
_WITH_PRODUCTS = RULES | {"term": _years(1, LAST_AGE), "annual_withdrawal": _amount(0)}


class RowChecker:
    """Splits each batch into good rows, with defaults filled in, and bad ones."""

    def __init__(self, fields: Fields, today: dt.date, mortality: Mortality | None, products: Catalogue) -> None:
        self.fields, self.today, self.mortality = fields, today, mortality
        self.products = BookProducts(products, fields)
        optional = [field for field in columns.OPTIONAL if field.name in fields.layout or self.products.use(field.name)]
        self._typed = [*columns.BOOK, *optional]
        self._labels = list(dict.fromkeys([*fields.layout.carried, *(["benefit"] if products else [])]))
        self.schema = pa.schema([*self._typed, *((name, pa.string()) for name in self._labels)])
        self.causes: Counter[str] = Counter()

    def check(self, raw: RawBatch) -> tuple[pa.RecordBatch | None, pa.Table]:
        """The good rows as `schema` and `BOOKKEEPING`, and the bad ones as `columns.REJECTED`."""
        ids = self.fields.text(raw, "policy_id")
        faults = Faults(len(ids), self.causes)
        if raw.fault:
            faults.add(~faults.bad, "the cells do not match the header", raw.fault)
            return None, faults.table(raw.source, raw.rows, ids, np.full(len(ids), np.nan))
        rows = _Rows(self.fields, raw, faults, self.products.of(raw, faults))
        is_total = rows.check_ids(ids)
        rows.read("premium", needed=True)
        rows.read("issue_date", default=day_number(self.today))
        rows.read_age()
        rows.read_term()
        rows.read_charges()
        status, elapsed = rows.place_in_time(self.today)
        rows.read_balances(status, self.today)
        rows.read("sex", default=SEXES.index(DEFAULT_SEX))
        rows.read_withdrawal(status)
        rows.read("equity_share", default=columns.OPTIONAL_DEFAULTS["equity_share"])
        count = rows.read("policy_count", default=1)
        if self.mortality:
            rows.check_mortality(self.mortality, status, elapsed)
        self.fields.watch_unnamed(raw)
        premiums = np.where(is_total, np.nan, rows.values["premium"] * np.where(np.isnan(count), 1, count))
        rejected = faults.table(raw.source, raw.rows, ids, premiums)
        return (None if faults.bad.all() else self._good_rows(rows, ids, status)), rejected

    def _good_rows(self, rows: "_Rows", ids: pa.Array, status: Ints) -> pa.RecordBatch:
        arrays = [ids, *(_to_arrow(rows.values[field.name], field.type) for field in self._typed[1:])]
        arrays += [rows.products.labels.get(name) or self.fields.label(rows.raw, name) for name in self._labels]
        defaulted = sum(rows.missing[column].view(np.uint8) << bit for bit, column in enumerate(DEFAULTED))
        arrays += [pa.array(rows.raw.rows), pa.array(status), pa.array(defaulted)]
        batch = pa.record_batch(arrays, schema=pa.schema([*self.schema, *BOOKKEEPING]))
        return batch.filter(~rows.faults.bad) if rows.faults.bad.any() else batch


class _Rows:
    """One batch while it is checked. A value that is bad, or depends on a bad one, is NaN and draws no more faults."""

    def __init__(self, fields: Fields, raw: RawBatch, faults: Faults, products: RowProducts) -> None:
        self.fields, self.raw, self.faults, self.products = fields, raw, faults, products
        self.rules = _WITH_PRODUCTS if products.given else RULES
        self.values: dict[str, Floats] = {}
        self.missing: dict[str, Bools] = {}

    def fault(self, where: Bools, column: str, cause: str, remedy: str) -> None:
        if where.any():
            self.faults.add_cells(where, column, self.fields.layout.cells(self.raw, column), cause, remedy)

    def read(
        self, column: str, *, needed: bool = False, default: Floats | float = np.nan, unused: Bools | None = None
    ) -> Floats:
        """Check a column against its rule, and fill its gaps. In `unused` rows, NaN is as good as a gap."""
        rule = self.rules[column]
        if column not in self.fields.layout:
            self.missing[column] = np.ones(len(self.raw.rows), bool)
            self.values[column] = np.full(len(self.raw.rows), default, float)
            return self.values[column]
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

    def read_term(self) -> None:
        products = self.products
        term = products.each(lambda product: product.term)
        for_life = np.isnan(term) & products.have("lifetime")
        default = np.where(for_life, LAST_AGE - self.values["issue_age"], term) if products.given else term
        self.read("term", needed=not products.given, default=default)
        if products.given:
            lacking = self.missing["term"] & np.isnan(term) & ~for_life & products.known
            products.fault(lacking, "has no term", "but neither it nor the row has a term. Give one of them a term.")
            self.fault(self.values["term"] < 1, "issue_age", "is too high", f"but a lifetime ends at {LAST_AGE}.")

    def read_charges(self) -> None:
        needed, each = not self.products.given, self.products.each
        self.read("fee", needed=needed, default=each(lambda product: product.fee))
        single = each(lambda product: product.penalties[0] if len(product.penalties) == 1 else None)
        self.read("penalty", needed=needed, default=single)

    def place_in_time(self, today: dt.date) -> tuple[Ints, Ints]:
        """Each row's index in `STATUSES` (−1 where it cannot be told), and its whole policy years gone by."""
        issued, term = self.values["issue_date"], self.values["term"]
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
        if self.products.given:
            has_one = self.products.each(lambda product: product.has_death_base) == 1
            self.read("death_base", default=default, unused=status > 0)
            death_base = self.keep_only("death_base", has_one, status)
            remedy = f'whose death_benefit = "premium" needs the death_base of a policy issued before {today}. Give it.'
            lacking = self.missing["death_base"] & has_one & (status == 0) & ~is_new
            self.products.fault(lacking, "needs a death_base", remedy)
            base = self.values["benefit_base"]
            remedy = f"which is more than the limit of {MAX_RATIO} times benefit_base. Check the units of both."
            too_large = (status == 0) & (base > 0) & (death_base > MAX_RATIO * base)
            self.fault(too_large, "death_base", "is too large", remedy)

    def keep_only(self, column: str, used: Bools, status: Ints) -> Floats:
        """Zero where the row's product has no use for the column. What the book gave there is counted."""
        values = self.values[column]
        self.products.pass_over(column, ~used & ~self.missing[column] & (values > 0) & (status == 0))
        self.values[column] = np.where(used, values, 0)
        return self.values[column]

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
        base, in_force = self.values["benefit_base"], status == 0
        if self.products.given:
            unit = self._read_withdrawal_by_product(status)
            in_force &= self.products.have("withdrawal")
        else:
            unit = self.read("annual_withdrawal", default=self.values["premium"] / self.values["term"])
        reason = (
            f"benefit_base is more than the limit of {MAX_RATIO} annual withdrawals. Check it against "
            "annual_withdrawal, which is an amount, or else against premium / term."
        )
        self.faults.add(in_force & (base > MAX_RATIO * unit), "benefit_base is too many withdrawals", reason)

    def _read_withdrawal_by_product(self, status: Ints) -> Floats:
        products, values, column = self.products, self.values, "annual_withdrawal"
        for_life, base = products.have("lifetime"), values["benefit_base"]
        withdraws = for_life | products.have("withdrawal")
        self.read("withdrawal_start_age", default=products.each(lambda product: product.withdrawal_start_age))
        start = self.keep_only("withdrawal_start_age", withdraws, status)
        amounts = np.where(for_life, base, values["premium"])
        self.read(column, default=products.withdrawals(amounts, values["issue_age"], start, values["term"]))
        unit, given = self.keep_only(column, withdraws, status), ~self.missing[column] & (status == 0)
        nothing = given & withdraws & (unit == 0) & ~(for_life & (base == 0))
        self.fault(nothing, column, "is 0", "but must be above 0. Leave it empty to take the product's rate.")
        odd = given & for_life & (unit > 0) & ((unit > base) | (unit < _LEAST_RATE * base))
        remedy = f"but a lifetime benefit pays from {_LEAST_RATE:.1%} to 100% of benefit_base. Give G as an amount."
        self.fault(odd, column, "does not fit benefit_base", remedy)
        return np.where(nothing, np.nan, unit)

    def check_mortality(self, mortality: Mortality, status: Ints, elapsed: Ints) -> None:
        ages, age = np.arange(mortality.table.shape[1]), self.values["issue_age"]
        first, last = age + elapsed, age + self.values["term"] - 1
        for index, sex in enumerate(SEXES):
            known = ages[np.isfinite(mortality.table[index])]
            lacking = (status == 0) & (self.values["sex"] == index) & ((first < known[0]) | (last > known[-1]))
            has = f"the mortality table ({mortality.name}) lacks: for {sex} it has {known[0]} to {known[-1]}."
            if self.products.given:
                for_life = lacking & self.products.have("lifetime") & self.missing["term"] & (last > known[-1])
                remedy = "Add the missing ages, end the table with q = 1, or give the product a shorter term."
                self.products.fault(
                    for_life, "outlasts the mortality table", f"whose term needs ages that {has} {remedy}"
                )
                lacking &= ~for_life
            reason = f"issue_age and term need ages that {has} Add the missing ages to it."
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
