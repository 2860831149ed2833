"""Mortality tables: `age,male,female`, in any format and dialect that a book may have."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from engine.arrays import Floats
from engine.contracts.mortality import MAX_AGE, Mortality
from engine.errors import InputError
from portfolio.reading.fields import SEX_NAMES
from portfolio.reading.names import listed, name_key
from portfolio.reading.options import ReadOptions
from portfolio.reading.sources.open_source import open_source
from portfolio.reading.sources.source import RawBatch, Remarks, Source
from portfolio.reading.values.cells import as_text, filled_batches
from portfolio.reading.values.numbers import RATE_SIGNS, read_numbers

_COLUMNS = ("age", "male", "female")
_BY_KEY = dict.fromkeys(["age", "ages", "x", "agex", "ageyears", "attainedage", "alter"], "age") | {
    key: "male" if sex == "M" else "female"
    for name, sex in SEX_NAMES.items()
    for key in (name, f"q{name}", f"qx{name}", f"{name}q", f"{name}qx")
}
_LISTED_FAULTS = 20


def read_mortality(path: str | Path, options: ReadOptions | None = None) -> Mortality:
    """One-year death probabilities, one row for each age, in any order.

    Of `options`, only `encoding`, `separator` and `sheet` apply.
    """
    given = options or ReadOptions()
    options = ReadOptions(encoding=given.encoding, separator=given.separator, sheet=given.sheet)
    source = open_source(path, options, lambda row: len(set(_meanings(row)) - {None}), Remarks())
    positions = _positions(source)
    rows, faults = [], []
    for batch in filled_batches(source):
        if batch.fault:
            faults += [f"row {row}: {batch.fault}" for row in batch.rows[: _LISTED_FAULTS + 1]]
        else:
            rows.append(np.column_stack([_read(batch, name, positions[name], faults) for name in _COLUMNS]))
        if len(faults) > _LISTED_FAULTS:
            faults[_LISTED_FAULTS:] = ["… and more."]
            break
    if faults:
        raise InputError("\n  ".join([f"{source.name} has bad rows:", *faults]))
    if not rows:
        raise InputError(f"{source.name} has no rows. Give one for each age.")
    table = np.concatenate(rows)
    ages, male, female = table[np.argsort(table[:, 0])].T
    _check_ages(ages, source.name)
    return Mortality(tuple(male), tuple(female), int(ages[0]), Path(path).name)


def _meanings(headers: Sequence[str]) -> list[str | None]:
    return [_BY_KEY.get(name_key(header[:200])) for header in headers]


def _positions(source: Source) -> dict[str, int]:
    meanings = _meanings(source.headers)
    for name in _COLUMNS:
        if meanings.count(name) != 1:
            raise InputError(
                f"{source.name} has {'more than one' if name in meanings else 'no'} column for {name}, "
                f"but a mortality table needs one each for age, male and female. "
                f"Its columns are: {listed(source.headers)}."
            )
    return {name: meanings.index(name) for name in _COLUMNS}


def _read(batch: RawBatch, name: str, position: int, faults: list[str]) -> Floats:
    cells = batch.columns[position]
    values = read_numbers(cells, {} if name == "age" else RATE_SIGNS)[0].values
    if name == "age":
        good, wanted = np.isin(values, np.arange(MAX_AGE + 1)), f"a whole number from 0 to {MAX_AGE}"
    else:
        good, wanted = (values >= 0) & (values <= 1), "a probability from 0 to 1, such as 0.012, 1.2% or 12‰"
    for index in np.flatnonzero(~good)[: _LISTED_FAULTS + 1]:
        text = as_text(cells[index : index + 1])[0].as_py()
        faults.append(
            f"row {batch.rows[index]}: {name} is {repr(text[:40]) if text else 'missing'}, but must be {wanted}."
        )
    return values


def _check_ages(ages: Floats, name: str) -> None:
    repeated, lacking = np.unique(ages[1:][np.diff(ages) == 0]), np.setdiff1d(np.arange(ages[0], ages[-1]), ages)
    if len(repeated):
        raise InputError(f"{name} has more than one row for age {listed(f'{age:g}' for age in repeated)}. Keep one.")
    if len(lacking):
        raise InputError(f"{name} has no row for age {listed(f'{age:g}' for age in lacking)}. Add every age between.")
