"""A product: the terms that many policies share. Field names are the keys of a products file."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from engine.arrays import Floats
from engine.errors import InputError, require_between

Benefit = Literal["withdrawal", "lifetime", "accumulation", "death"]
Excess = Literal["base", "pro_rata"]
DeathBenefit = Literal["floor", "account", "base", "premium"]
Behaviour = Literal["optimal", "static"]

DATES_PER_YEAR = (1, 2, 4, 12)
LAST_AGE = 120
"""A lifetime benefit runs to this age, and no product runs for longer than this many years."""
MAX_ISSUE_AGE = 120
MAX_AMOUNT = 1e15
MAX_FEE = 0.5
MAX_ROLL_UP = 0.25
MAX_EQUITY_SHARE = 1.5
_AS_FRACTION = 'Give it as a fraction, 0.015, or in a file with its sign, "1.5%".'


@dataclass(frozen=True, kw_only=True)
class Product:
    """With every default, the plain GMWB. Rates are fractions a year; docs/products.md defines each term.

    A list by policy year goes on with its last entry. Once built, lists are tuples, a single `penalty` or `lapse` is
    a tuple of one, a single `withdrawal_rate` is one band from age 0, and `excess` and `death_benefit` are filled in.
    """

    benefit: Benefit = "withdrawal"
    term: int | None = None
    dates_per_year: int = 1
    fee: float = 0.0
    base_fee: float = 0.0
    fund_charge: float = 0.0
    penalty: float | Sequence[float] = 0.0
    withdrawal_rate: float | Sequence[Sequence[float]] | None = None
    withdrawal_start_age: float = 0.0
    excess: Excess | None = None
    roll_up: float = 0.0
    roll_up_years: int | None = None
    step_up_years: int | None = None
    step_up_until_age: float | None = None
    death_benefit: DeathBenefit | None = None
    behaviour: Behaviour = "optimal"
    lapse: float | Sequence[float] = 0.0
    lapse_multiplier: Sequence[Sequence[float]] = ((0.25, 1.0),)
    name: str = field(default="", compare=False)
    """The value of the book's `product` column that it is for."""

    def __post_init__(self) -> None:
        try:
            for key, value in self._checked().items():
                object.__setattr__(self, key, value)
            self._check_combination()
        except InputError as error:
            raise InputError(f"Product {self.name!r}: {error}" if self.name else str(error)) from None

    def _checked(self) -> dict[str, Any]:
        plain, rate = _word("benefit", self.benefit, Benefit) == "withdrawal", self.withdrawal_rate
        if self.dates_per_year not in DATES_PER_YEAR or isinstance(self.dates_per_year, bool):
            raise InputError(f"dates_per_year is {self.dates_per_year!r}, but must be 1, 2, 4 or 12.")
        bands = rate if rate is None or _is_list(rate) else [(0, rate)]
        until = self.step_up_until_age
        return {
            "term": _years("term", self.term, 1),
            "dates_per_year": int(self.dates_per_year),
            **{key: _number(key, getattr(self, key), 0, MAX_FEE) for key in ("fee", "base_fee", "fund_charge")},
            "penalty": _by_year("penalty", self.penalty),
            "withdrawal_rate": None if bands is None else _points("withdrawal_rate", bands, "age", (0, 150), (1e-3, 1)),
            "withdrawal_start_age": _number("withdrawal_start_age", self.withdrawal_start_age, 0, LAST_AGE, ""),
            "excess": _word("excess", self.excess, Excess, "base" if plain else "pro_rata"),
            "roll_up": _number("roll_up", self.roll_up, 0, MAX_ROLL_UP),
            "roll_up_years": _years("roll_up_years", self.roll_up_years, 0),
            "step_up_years": _years("step_up_years", self.step_up_years, 1),
            "step_up_until_age": None if until is None else _number("step_up_until_age", until, 0, 150, ""),
            "death_benefit": _word("death_benefit", self.death_benefit, DeathBenefit, "floor" if plain else "account"),
            "behaviour": _word("behaviour", self.behaviour, Behaviour),
            "lapse": _by_year("lapse", self.lapse),
            "lapse_multiplier": _points("lapse_multiplier", self.lapse_multiplier, "A/B", (1e-3, 100), (0, 100), ""),
        }

    def _check_combination(self) -> None:
        benefit = f'benefit = "{self.benefit}"'
        if self.benefit == "lifetime" and self.withdrawal_rate is None:
            raise InputError(f"{benefit} needs a withdrawal_rate. Add one, such as 0.05 or [[55, 0.04], [65, 0.05]].")
        if self.benefit != "withdrawal" and self.excess == "base":
            raise InputError(f'excess = "base" does not go with {benefit}, which is always "pro_rata". Remove excess.')
        if self.benefit == "withdrawal" and self.death_benefit == "premium":
            raise InputError(f'death_benefit = "premium" does not go with {benefit}. Use "base", "floor" or "account".')
        for key in ("withdrawal_rate", "withdrawal_start_age"):
            if not self.has_withdrawals and getattr(self, key):
                raise InputError(f"{key} does not go with {benefit}, which has no withdrawals. Remove it.")

    @property
    def has_withdrawals(self) -> bool:
        return self.benefit in ("withdrawal", "lifetime")

    @property
    def has_death_base(self) -> bool:
        return self.death_benefit == "premium"

    @cached_property
    def has_plain_rules(self) -> bool:
        """Whether it differs from the plain GMWB at most in what a policy can state for itself."""
        own = {"term": None, "fee": 0.0, "penalty": 0.0, "withdrawal_rate": None, "withdrawal_start_age": 0.0}
        return replace(self, **own) == PLAIN  # type: ignore[arg-type]

    @property
    def can_grow(self) -> bool:
        """Whether B can ever rise."""
        return bool(self.roll_up or self.step_up_years)

    @property
    def uses_rate(self) -> bool:
        """Whether the withdrawal rate matters once a policy's amounts are known."""
        return self.benefit == "lifetime" or (self.benefit == "withdrawal" and self.can_grow)

    @property
    def penalties(self) -> tuple[float, ...]:
        """κ by policy year, from the first."""
        return tuple(np.atleast_1d(self.penalty).tolist())

    def rate_at(self, issue_age: ArrayLike, start_age: ArrayLike, term: ArrayLike) -> Floats:
        """The withdrawal rate of policies with these ages and terms: 0 where the benefit has no withdrawals."""
        age = np.maximum(issue_age, start_age)
        if self.withdrawal_rate is None:
            return np.zeros(np.shape(age)) + np.divide(self.has_withdrawals, term)
        ages, rates = np.transpose(self.withdrawal_rate)
        return rates[np.maximum(np.searchsorted(ages, age, side="right") - 1, 0)]


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | np.ndarray)


def _word(key: str, value: Any, kind: Any, default: str | None = None) -> Any:
    if (word := default if value is None else value) not in get_args(kind):
        raise InputError(f"{key} is {value!r}, but must be one of {', '.join(get_args(kind))}.")
    return word


def _number(key: str, value: Any, low: float, high: float, hint: str = _AS_FRACTION) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise InputError(f"{key} is {value!r}, but must be a number. {hint}".strip())
    require_between(key, float(value), low, high, hint)
    return float(value)


def _years(key: str, value: Any, least: int) -> int | None:
    if value is None:
        return None
    if (years := _number(key, value, least, LAST_AGE, "")) != math.floor(years):
        raise InputError(f"{key} is {years:g}, but must be a whole number of years.")
    return int(years)


def _by_year(key: str, value: Any) -> tuple[float, ...]:
    rates = [_number(key, rate, 0, 1) for rate in (value if _is_list(value) else [value])]
    if not rates:
        raise InputError(f"{key} is an empty list. Give a number, or one for each policy year.")
    while len(rates) > 1 and rates[-1] == rates[-2]:  # So that equal schedules compare equal.
        rates.pop()
    return tuple(rates)


def _points(
    key: str, value: Any, along: str, xs: tuple[float, float], ys: tuple[float, float], hint: str = _AS_FRACTION
) -> tuple[tuple[float, float], ...]:
    if not (_is_list(value) and len(value) and all(_is_list(point) and len(point) == 2 for point in value)):
        raise InputError(f"{key} is {value!r}, but must be a list of pairs: [[{along}, value], …].")
    points = tuple((_number(f"{along} in {key}", x, *xs, ""), _number(key, y, *ys, hint)) for x, y in value)
    if any(later[0] <= earlier[0] for earlier, later in pairwise(points)):
        raise InputError(f"In {key}, {along} must rise strictly. Sort the pairs, and remove repeats.")
    return points


PLAIN = Product()
"""The product of a policy that is given none."""
