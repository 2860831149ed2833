"""What every file of a table or a scale comes to: for each sex, figures by age and perhaps by calendar year."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from engine.arrays import Floats
from engine.contracts.mortality import MAX_AGE, SEXES, Sex
from engine.errors import InputError
from portfolio.reading.names import listed, plain_name

Measure = Literal["q", "m", "l", "p", "s"]
"""Death probabilities, central death rates, survivors, survival probabilities, or yearly improvement."""

SCALE_FORMS: dict[str, Callable[[Floats], Floats]] = {
    "yearly": lambda rates: rates,
    "negated": lambda changes: 0 - changes,
    "exponential": lambda trends: -np.expm1(-trends),
}
"""How to get the yearly fall in mortality from a scale's figures, by the word that stands before its file."""

_SEX_WORDS: dict[Sex, set[str]] = {
    "M": {"male", "males", "men", "männer", "maenner", "hommes", "mltper"},
    "F": {"female", "females", "women", "frauen", "femmes", "fltper"},
}


@dataclass(frozen=True)
class Series:
    source: str
    title: str
    """What the file says of itself."""
    sex: Sex | None
    measure: Measure
    ages: Floats
    values: Floats
    years: Floats | None = None
    is_open: bool = False
    """Whether the last age stands for all later ones, as `110+` does."""
    form: str | None = None
    """For a scale, the key of `SCALE_FORMS` that the user gave with its file."""

    def by_age(self, year: float | None = None) -> Floats:
        """The values of one year, shape (MAX_AGE + 1,), with NaN outside their ages."""
        chosen = slice(None) if year is None or self.years is None else self.years == year
        ages, place = self.ages[chosen], self.source + ("" if year is None else f", in {year:g},")
        if not len(ages) or not np.isin(ages, np.arange(MAX_AGE + 1)).all():
            raise InputError(f"{place} must have rates for whole ages from 0 to {MAX_AGE}.")
        counts = np.bincount(ages.astype(int))
        if (counts > 1).any():
            repeated = listed(map(str, np.flatnonzero(counts > 1)), 10)
            raise InputError(f"{place} has more than one row for age {repeated}. Keep one.")
        if len(lacking := np.setdiff1d(np.arange(ages.min(), ages.max()), ages).astype(int)):
            raise InputError(f"{place} has no row for age {listed(map(str, lacking), 10)}. Add every age between.")
        values = np.full(MAX_AGE + 1, np.nan)
        values[ages.astype(int)] = self.values[chosen]
        return values

    @property
    def counts_nearest_birthday(self) -> bool:
        return bool(re.search(r"(?<![a-z])anb(?![a-z])|nearest", self.title.lower()))


def sex_in(*texts: str) -> Sex | None:
    """The sex named by the first text that names any. None if that names both, as a blend does."""
    for text in texts:
        words = set(re.findall(r"[^\W\d_]+", plain_name(text)))
        if sexes := [sex for sex in SEXES if words & _SEX_WORDS[sex]]:
            return sexes[0] if len(sexes) == 1 else None
    return None


def select_table_error(source: str) -> InputError:
    return InputError(
        f"{source} is a select table: its rates depend on the years since issue as well as on age. Only rates by "
        "attained age can be valued. Give an aggregate table, or this one's ultimate rates alone."
    )
