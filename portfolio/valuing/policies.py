"""A batch of a checked book as the engine sees it: NumPy columns, in units of G."""

import datetime as dt
from dataclasses import dataclass, fields
from functools import lru_cache

import numpy as np
import pyarrow as pa

from engine.arrays import Bools, Floats, Ints, plain
from engine.contracts.mortality import MAX_AGE, SEXES, Mortality
from engine.contracts.policy import MAX_TERM, Cohort, Contract
from engine.contracts.policy_time import policy_clock
from engine.errors import InputError
from engine.jit import kernel
from portfolio.columns import BOOK
from surrogate.training.features import Cohorts, describe

LIVES = len(SEXES) * (MAX_AGE + 1)
LEVEL_STEP = 5


@dataclass(frozen=True, eq=False)
class Policies:
    """In-force rows. Every field has shape (rows,)."""

    term: Ints
    anniversaries: Ints
    """Left, the next included."""
    year_left: Floats
    fee: Floats
    penalty: Floats
    life: Ints
    """Sex and attained age, as a position in the flattened `Mortality.table`."""
    account: Floats
    benefit: Floats
    levels: Ints
    """The highest B/G that the row's solve covers: its term or its B/G, rounded up so that rows can share solves."""
    scale: Floats
    """G × policy_count, which turns a result in units of G into money."""

    @classmethod
    def of(cls, batch: pa.RecordBatch, today: dt.date) -> "Policies":
        term, unit = numbers(batch, "term"), numbers(batch, "annual_withdrawal")
        elapsed, year_left = policy_clock(issue_days(batch).astype("datetime64[D]"), today)
        if ((elapsed < 0) | (elapsed >= term)).any():
            raise InputError(f"Some policies are not in force on {today}, and cannot be valued.")
        benefit = numbers(batch, "benefit_base") / unit
        # A G that was rounded to cents leaves B/G a hair above the term. That needs no further level.
        levels = np.ceil((np.maximum(benefit, term) - 1e-3) / LEVEL_STEP).astype(np.int32) * LEVEL_STEP
        return cls(
            term=term,
            anniversaries=term - elapsed,
            year_left=year_left,
            fee=numbers(batch, "fee") + 0.0,  # A copy without −0.0, so that equal terms have equal bits.
            penalty=numbers(batch, "penalty") + 0.0,
            life=_is_female(batch) * (MAX_AGE + 1) + numbers(batch, "issue_age") + elapsed,
            account=numbers(batch, "account_value") / unit,
            benefit=benefit,
            levels=levels,
            scale=unit * numbers(batch, "policy_count"),
        )

    def __len__(self) -> int:
        return len(self.term)

    def __getitem__(self, rows: Ints | Bools | slice) -> "Policies":
        return Policies(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def joined(cls, first: "Policies", second: "Policies") -> "Policies":
        return cls(*(np.concatenate([getattr(part, field.name) for part in (first, second)]) for field in fields(cls)))

    def described_mortality(self, mortality: Mortality) -> Floats:
        return described_lives(mortality)[self.anniversaries, self.life]

    def cohorts(self, mortality: Mortality) -> Cohorts:
        return Cohorts(self.fee, self.penalty, self.year_left, self.described_mortality(mortality))

    def cohort(self, row: int, mortality: Mortality) -> Cohort:
        rates = life_rates(mortality, int(self.life[row]), int(self.anniversaries[row]))
        return Cohort(float(self.fee[row]), float(self.penalty[row]), tuple(rates.tolist()), float(self.year_left[row]))

    def cohort_keys(self) -> Ints:
        """A 64-bit hash that is equal for rows which can share a solve."""
        whole = (self.levels * (MAX_TERM + 1) + self.anniversaries) * LIVES + self.life
        return mixed(self.fee, self.penalty, self.year_left, whole.astype(float))


def mixed(*columns: Floats) -> Ints:
    """A 64-bit hash of each row of these float64 columns."""
    hashes = np.zeros(len(columns[0]), dtype=np.uint64)
    for column in columns:
        _mix_in(hashes, plain(column).view(np.uint64))
    return hashes


@kernel
def _mix_in(hashes: Ints, bits: Ints) -> None:
    for row in range(len(hashes)):
        x = (hashes[row] ^ bits[row]) + np.uint64(0x9E3779B97F4A7C15)  # SplitMix64
        x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        hashes[row] = x ^ (x >> np.uint64(31))


def life_rates(mortality: Mortality, life: int, years: int) -> Floats:
    sex, age = divmod(life, MAX_AGE + 1)
    return mortality.rates(SEXES[sex], age, years)


@lru_cache(maxsize=4)
def described_lives(mortality: Mortality) -> Floats:
    """`describe` for each number of anniversaries and each life, shape (MAX_TERM + 1, LIVES, 2); NaN if unknown."""
    windows = mortality.ahead.reshape(LIVES, -1)
    return np.array([describe(windows[:, : max(years, 1)]) for years in range(MAX_TERM + 1)])


def numbers(batch: pa.RecordBatch, name: str) -> np.ndarray:
    """A numeric column without nulls, read-only and not copied."""
    return batch.column(name).to_numpy()


def issue_days(batch: pa.RecordBatch) -> Ints:
    """Since 1970."""
    return batch.column("issue_date").view(pa.int32()).to_numpy()


def _is_female(batch: pa.RecordBatch) -> Bools:
    sex = batch.column("sex")
    if not len(sex):
        return np.zeros(0, dtype=bool)
    _, offsets, letters = sex.buffers()  # Each value is one letter.
    start = int(np.frombuffer(offsets, np.int32)[sex.offset])
    return np.frombuffer(letters, np.uint8)[start : start + len(sex)] == ord("F")


def contracts(batch: pa.RecordBatch | pa.Table, today: dt.date) -> list[Contract]:
    """Each row as one policy. For a handful of rows."""
    rows = batch.to_pylist()
    elapsed, year_left = policy_clock([row["issue_date"] for row in rows], today)
    names = [field.name for field in fields(Contract) if field.name in batch.schema.names and field.name in BOOK.names]
    return [
        Contract(**{name: row[name] for name in names}, years_elapsed=int(years), year_left=float(left))
        for row, years, left in zip(rows, elapsed, year_left, strict=True)
    ]
