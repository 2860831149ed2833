"""The GMWB contract and its cash-flow rules.

Between anniversaries the account A follows the fund, less a continuous fee α, and the benefit base B stays put. At
each anniversary:

1. If the holder died during the year, the heirs get `closing_payment` and the contract ends.
2. A living holder withdraws w in [0, B] and receives `withdrawal_cash`. Then A ← max(A − w, 0) and B ← B − w.
3. At the last one, after that withdrawal, the holder gets `closing_payment`.

Solvers count money in units of the guaranteed withdrawal G, so that the premium and the term drop out.
"""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from engine.arrays import Floats
from engine.contracts.mortality import SEXES, Mortality, Sex
from engine.errors import InputError, require_between

Strategy = Literal["optimal", "static", "hold"]
"""`optimal` maximises the contract's value, `static` always takes min(G, B), and `hold` never withdraws."""

DEFAULT_AGE = 65
DEFAULT_SEX: Sex = "M"
MAX_TERM = 30
MAX_ISSUE_AGE = 120
MAX_FEE = 0.5
MAX_BENEFIT_UNITS = 100
"""The largest B/G. A solve's cost grows with its square."""
MAX_AMOUNT = 1e15


def withdrawal_cash(withdrawal: ArrayLike, penalty: ArrayLike) -> Floats:
    """What the holder receives for a withdrawal, in units of G: w − κ·max(w − 1, 0)."""
    return np.subtract(withdrawal, np.multiply(penalty, np.maximum(np.subtract(withdrawal, 1.0), 0.0)))


def closing_floor(benefit: ArrayLike, penalty: ArrayLike) -> Floats:
    """The least that is paid on death or at maturity: (1 − κ)B."""
    return np.multiply(np.subtract(1.0, penalty), benefit)


def closing_payment(account: ArrayLike, benefit: ArrayLike, penalty: ArrayLike) -> Floats:
    """What is paid on death or at maturity: max(A, (1 − κ)B)."""
    return np.maximum(account, closing_floor(benefit, penalty))


@dataclass(frozen=True)
class Cohort:
    """All that a solver needs to know but A and B. Policies of one cohort share a solve.

    `mortality` holds the full-year q of the current policy year and of each later one, so its length is the number
    of anniversaries left. `year_left` is τ, the time to the next.
    """

    fee: float
    penalty: float
    mortality: tuple[float, ...]
    year_left: float = 1.0
    strategy: Strategy = "optimal"

    def __post_init__(self) -> None:
        require_between("fee", self.fee, 0, MAX_FEE, "Give it as a fraction a year: 0.015 for 1.5%.")
        require_between("penalty", self.penalty, 0, 1, "Give it as a fraction: 0.1 for 10%.")
        require_between("The number of anniversaries left", len(self.mortality), 1, MAX_TERM)
        require_between("The fraction of the policy year left", self.year_left, 1 / 366, 1)
        if self.strategy not in get_args(Strategy):
            raise InputError(f"strategy is {self.strategy!r}, but must be one of {', '.join(get_args(Strategy))}.")

    @property
    def anniversaries(self) -> int:
        return len(self.mortality)

    @property
    def times(self) -> Floats:
        """Years from today to each anniversary."""
        return self.year_left + np.arange(self.anniversaries)

    @property
    def deaths(self) -> Floats:
        """The chance of dying before each anniversary, if alive at the one before (or today, for the first)."""
        deaths = np.array(self.mortality)
        deaths[0] *= self.year_left / (1 - (1 - self.year_left) * deaths[0])  # Deaths are uniform within a year.
        return deaths


@dataclass(frozen=True)
class Contract:
    """One policy, in money. By default it is issued today.

    In force, `years_elapsed` whole policy years have gone by and a fraction `year_left` of the current one remains.
    """

    premium: float
    term: int
    fee: float
    penalty: float
    issue_age: int = DEFAULT_AGE
    sex: Sex = DEFAULT_SEX
    account_value: float | None = None
    benefit_base: float | None = None
    annual_withdrawal: float | None = None
    years_elapsed: int = 0
    year_left: float = 1.0
    strategy: Strategy = "optimal"

    def __post_init__(self) -> None:
        for name in ("term", "issue_age", "years_elapsed"):
            number = getattr(self, name)
            if not (math.isfinite(number) and number == int(number)):
                raise InputError(f"{name} is {number:g}, but must be a whole number of years.")
            object.__setattr__(self, name, int(number))
        require_between("premium", self.premium, 1e-6, MAX_AMOUNT)
        require_between("term", self.term, 1, MAX_TERM)
        require_between("issue_age", self.issue_age, 0, MAX_ISSUE_AGE)
        require_between("years_elapsed", self.years_elapsed, 0, self.term - 1, "The policy is not in force.")
        if self.sex not in SEXES:
            raise InputError(f"sex is {self.sex!r}, but must be M or F.")
        if not self.is_issued_today and (self.account_value is None or self.benefit_base is None):
            raise InputError("A policy issued before today needs its account_value and its benefit_base.")
        require_between("annual_withdrawal", self.unit, 1e-9, MAX_AMOUNT)
        require_between("account_value", self.account, 0, MAX_AMOUNT)
        hint = f"It may be at most {MAX_BENEFIT_UNITS} annual withdrawals."
        require_between("benefit_base", self.benefit, 0, MAX_BENEFIT_UNITS * self.unit, hint)
        self.cohort(Mortality.builtin())  # Checks the remaining fields.

    @property
    def is_issued_today(self) -> bool:
        return self.years_elapsed == 0 and self.year_left == 1

    @property
    def unit(self) -> float:
        """G."""
        return self.premium / self.term if self.annual_withdrawal is None else self.annual_withdrawal

    @property
    def account(self) -> float:
        """A."""
        return self.premium if self.account_value is None else self.account_value

    @property
    def benefit(self) -> float:
        """B."""
        return self.premium if self.benefit_base is None else self.benefit_base

    def cohort(self, mortality: Mortality) -> Cohort:
        rates = mortality.rates(self.sex, self.issue_age + self.years_elapsed, self.term - self.years_elapsed)
        return Cohort(self.fee, self.penalty, tuple(rates.tolist()), self.year_left, self.strategy)
