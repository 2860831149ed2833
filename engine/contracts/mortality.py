"""One-year death probabilities by age and sex."""

import hashlib
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal

import numpy as np
from numpy.polynomial import chebyshev

from engine.arrays import Floats
from engine.errors import InputError, require_between

Sex = Literal["M", "F"]
SEXES: tuple[Sex, Sex] = ("M", "F")
MAX_AGE = 150

# log q as a Chebyshev series in (age − 70)/35: a graduation of DAV 2004 R (Deutsche Aktuarvereinigung; first-order
# aggregate table, base year 1999, no trend).
# fmt: off
_GRADUATION = (
    (-4.0348, 3.1842, 0.0316, -0.1548, -0.1173, 0.0372, 0.0181, -0.0042, 0.0118, 0.0055, -0.0185, -0.0044, 0.0190,
     -0.0028, -0.0089, 0.0065, 0.0005),
    (-4.4617, 3.3896, 0.1260, -0.1594, -0.1690, 0.0467, 0.0374, 0.0087, 0.0033, -0.0071, -0.0165, -0.0039, 0.0073,
     0.0047, -0.0005, -0.0143, 0.0034),
)
# fmt: on
_GRADUATED_AGES = np.arange(35, 106)


@dataclass(frozen=True)
class Mortality:
    """q for consecutive ages from `first_age`. A table that ends with q = 1 covers all later ages too."""

    male: tuple[float, ...]
    female: tuple[float, ...]
    first_age: int = 0
    name: str = "supplied table"

    def __post_init__(self) -> None:
        for column in ("male", "female"):
            object.__setattr__(self, column, tuple(map(float, getattr(self, column))))
            for age, rate in enumerate(getattr(self, column), self.first_age):
                require_between(f"The {column} death probability at age {age}", rate, 0, 1)
        if not self.male or len(self.male) != len(self.female):
            raise InputError("A mortality table needs a male and a female rate for each of its ages.")
        require_between("The table's first age", self.first_age, 0, MAX_AGE)
        require_between("The table's last age", self.first_age + len(self.male) - 1, 0, MAX_AGE)

    @staticmethod
    @cache
    def builtin() -> "Mortality":
        """The graduation of DAV 2004 R, extended log-linearly below 35 and above 105."""
        male, female = (tuple(_graduated(series)) for series in _GRADUATION)
        return Mortality(male, female, name="built-in (DAV 2004 R, graduated)")

    @staticmethod
    def none() -> "Mortality":
        """Nobody dies."""
        return Mortality((0.0,) * (MAX_AGE + 1), (0.0,) * (MAX_AGE + 1), name="no deaths")

    @cached_property
    def table(self) -> Floats:
        """q[sex, age], shape (2, MAX_AGE + 1), male first; NaN where the table is silent."""
        table = np.full((2, MAX_AGE + 1), np.nan)
        end = self.first_age + len(self.male)
        table[:, self.first_age : end] = self.male, self.female
        table[table[:, end - 1] == 1, end:] = 1
        return table

    @cached_property
    def digest(self) -> str:
        """A hash of the rates alone."""
        return hashlib.sha256(np.nan_to_num(self.table, nan=-1).round(12).tobytes()).hexdigest()

    def rates(self, sex: Sex, age: int, years: int) -> Floats:
        """q for `years` consecutive ages from `age`."""
        rates = self.table[SEXES.index(sex), max(age, 0) : age + years]
        if len(rates) < years or np.isnan(rates).any():
            raise InputError(
                f"Ages {age} to {age + years - 1} are needed, but the mortality table ({self.name}) has only "
                f"{self.first_age} to {self.first_age + len(self.male) - 1}. Add the missing ages to it."
            )
        return rates


def _graduated(series: tuple[float, ...]) -> Floats:
    logs = chebyshev.chebval((_GRADUATED_AGES - 70) / 35, series)
    # The slope is taken over ten years, because a polynomial's own slope at the end of its range is erratic.
    below = logs[0] + (logs[10] - logs[0]) / 10 * np.arange(-_GRADUATED_AGES[0], 0)
    above = logs[-1] + (logs[-1] - logs[-11]) / 10 * np.arange(1, MAX_AGE - _GRADUATED_AGES[-1] + 1)
    return np.minimum(np.exp(np.concatenate([below, logs, above])), 1)
