"""What each cell of a book must hold, and a batch of rows while it is checked."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from engine.arrays import Bools, Floats
from engine.contracts.mortality import SEXES
from engine.contracts.policy import MAX_AMOUNT, MAX_ISSUE_AGE
from engine.contracts.product import LAST_AGE
from portfolio.checking.products import RowProducts
from portfolio.checking.rejects import Faults
from portfolio.reading.fields import RATE_LIMITS, Fields
from portfolio.reading.options import flag
from portfolio.reading.sources.source import RawBatch
from portfolio.reading.values.dates import day_number

MAX_PLAIN_TERM = 30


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
    "maturity_date": _date(1950),
    "as_of": _date(1950),
    "account_value": _amount(0),
    "benefit_base": _amount(0),
    "issue_age": _years(0, MAX_ISSUE_AGE),
    "birth_date": _date(1901),
    "sex": Rule(0, len(SEXES) - 1, "M or F. Other codes go under [codes.sex] or [sex] in a --mapping file"),
    "annual_withdrawal": _amount(1e-9),
    "policy_count": _amount(1e-9),
    "equity_share": _rate("equity_share"),
    "death_base": _amount(0),
    "withdrawal_start_age": Rule(0, LAST_AGE, f"an age from 0 to {LAST_AGE}"),
}
_WITH_PRODUCTS = RULES | {"term": _years(1, LAST_AGE), "annual_withdrawal": _amount(0)}


class Rows:
    """One batch while it is checked. A value that is bad, or depends on a bad one, is NaN and draws no more faults."""

    def __init__(self, fields: Fields, raw: RawBatch, faults: Faults, products: RowProducts) -> None:
        self.fields, self.raw, self.faults, self.products = fields, raw, faults, products
        self.rules = _WITH_PRODUCTS if products.given else RULES
        self.values: dict[str, Floats] = {}
        self.missing: dict[str, Bools] = {}

    def fault(self, where: Bools, column: str, cause: str, remedy: str) -> None:
        if where.any():
            self.faults.add_cells(where, column, self.fields.layout.cells(self.raw, column), cause, remedy)

    def require(self, missing: Bools, column: str) -> None:
        self.faults.add(missing, f"{column} is missing", f"{column} is missing. Fill it in.")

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
                self.require(missing, column)
            values = np.where(good, values, np.where(missing, default, np.nan))
        self.values[column], self.missing[column] = values, missing
        return values
