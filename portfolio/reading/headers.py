"""Which of a source's columns is which of the book's."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from engine.errors import InputError
from portfolio import columns
from portfolio.reading.mapping import Mapping
from portfolio.reading.names import closest, listed, name_key, plain_name
from portfolio.reading.sources.source import RawBatch, Remarks, Source
from portfolio.reading.toml_file import number
from portfolio.reading.values.cells import from_values

REQUIRED = ("policy_id", "premium")
FROM_PRODUCTS = ("term", "fee", "penalty")
"""Required too, unless there are products."""
FOR_PRODUCTS = ("death_base", "withdrawal_start_age")
"""Read only if there are products."""
RATES = ("fee", "penalty", "equity_share")
YEARS = ("term", "issue_age", "withdrawal_start_age")
AMOUNTS = ("premium", "account_value", "benefit_base", "annual_withdrawal", "policy_count", "death_base")
DATES = ("issue_date", "birth_date")
CURRENCIES = ("usd", "eur", "gbp", "chf", "jpy", "cad", "aud")

ALIASES = {
    "policy_id": "id policy policy_number policy_no policy_num policy_nr policy_ref pol_id pol_no pol_num contract_id "
    "contract_number contract_no",
    "premium": "single_premium initial_premium premium_amount premium_paid prem",
    "term": "t maturity policy_term contract_term pol_term",
    "fee": "alpha α fee_rate annual_fee rider_fee guarantee_fee",
    "penalty": "kappa κ penalty_rate withdrawal_penalty surrender_penalty surrender_charge",
    "issue_date": "entry_date date_of_issue date_of_entry inception_date start_date commencement_date issue_dt",
    "account_value": "av fund_value account_balance acct_value",
    "benefit_base": "bb guarantee_base guarantee_balance guarantee_account",
    "issue_age": "age_at_entry entry_age age_at_issue",
    "birth_date": "date_of_birth dob birthday",
    "sex": "gender",
    "annual_withdrawal": "guaranteed_withdrawal guaranteed_annual_withdrawal annual_withdrawal_amount gawa",
    "policy_count": "count number_of_policies no_of_policies num_policies n_policies",
    "equity_share": "eq_share equity_allocation equity_fraction equity_proportion equity_weight equity_pct "
    "equity_percent",
    "death_base": "death_benefit_base gmdb_base db_base rop_base",
    "withdrawal_start_age": "income_start_age first_withdrawal_age age_at_first_withdrawal wd_start_age",
}
"""Other names of each column. `age` is not among them, because it may be today's."""

_BY_KEY = {name_key(alias): column for column, aliases in ALIASES.items() for alias in (column, *aliases.split())}
_SYMBOLS = {"P": "premium", "A": "account_value", "B": "benefit_base", "G": "annual_withdrawal"}
_RATE_SUFFIXES = {"pct": "percent", "percent": "percent", "bp": "bp", "bps": "bp"}
_SUFFIXES = {
    **dict.fromkeys(RATES, tuple(_RATE_SUFFIXES)),
    **dict.fromkeys(YEARS, ("years", "yrs", "y")),
    **dict.fromkeys(AMOUNTS, CURRENCIES),
}
# A word of a header that suggests an optional column.
_TELLTALES = {
    "issue_date": {"issued", "inception", "effective"},
    "account_value": {"account", "acct"},
    "benefit_base": {"benefit", "base"},
    "issue_age": {"age"},
    "birth_date": {"birth", "born"},
    "sex": {"sex", "gender"},
    "annual_withdrawal": {"withdrawal", "withdrawals"},
    "policy_count": {"count", "policies", "weight"},
    "equity_share": {"equity", "beta"},
    "product": set(),
    "fund": set(),
}
_RESERVED = {*columns.RESULTS.names, columns.UNCERTAINTY.name, "moneyness", "total"}
_ROW_NUMBERS = re.compile(r"index_level_\d+|null_dask_index")
_UNNAMED = re.compile(rf"|unnamed_\d+|{_ROW_NUMBERS.pattern}")


@dataclass
class Layout:
    """Where each column comes from."""

    positions: dict[str, int] = field(default_factory=dict)
    constants: dict[str, Any] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    """Of the rates whose header states one."""
    unnamed: list[int] = field(default_factory=list)

    def __contains__(self, column: str) -> bool:
        return column in self.positions or column in self.constants

    @property
    def carried(self) -> list[str]:
        """The columns that are only carried along."""
        return [column for column in (*self.positions, *self.constants) if column not in ALIASES]

    def cells(self, batch: RawBatch, column: str) -> pa.Array:
        if column in self.positions:
            return batch.columns[self.positions[column]]
        return pa.repeat(from_values([self.constants.get(column)])[0], len(batch.rows))


def recognise(header: str) -> str | None:
    """The book's column that a header names, with or without a unit after it."""
    column = _SYMBOLS.get(header.strip()) or _BY_KEY.get(name_key(header))
    stem, _, suffix = plain_name(header).rpartition("_")
    if column is None and suffix in _SUFFIXES.get(_BY_KEY.get(name_key(stem.removesuffix("_in")), ""), ()):
        return _BY_KEY[name_key(stem.removesuffix("_in"))]
    return column


def header_score(row: Sequence[str], mapping: Mapping) -> int:
    """How many of the book's columns a row names."""
    mapped = {name_key(name) for pair in mapping.columns.items() for name in pair}
    names = (cell for cell in row if len(cell) < 200)
    return len({name_key(cell) if name_key(cell) in mapped else recognise(cell) for cell in names} - {None})


def match_headers(source: Source, mapping: Mapping, remarks: Remarks, has_products: bool = False) -> Layout:
    """The mapping comes first, then exact names, then other names. The rest is carried along."""
    layout = Layout(_mapped(source, mapping), _constants(mapping))
    free = {index: header for index, header in enumerate(source.headers) if index not in layout.positions.values()}
    meanings = {index: recognise(header) for index, header in free.items()}
    for column in ALIASES:
        matches = [index for index in meanings if meanings[index] == column]
        exact = [index for index in matches if name_key(free[index]) == name_key(column)]
        if column not in layout.positions and (exact or (matches and column not in layout.constants)):
            index, *rivals = exact or matches
            if rivals:
                raise InputError(
                    f"{source.name}: the columns {listed(free[each] for each in (index, *rivals))} could each be "
                    f"{column}. Remove or rename all but one, or choose one under [columns] in a --mapping file."
                )
            layout.positions[column] = index
            del free[index]
    for column in FOR_PRODUCTS:
        if column in layout and not has_products:
            remarks.warn(f"{column} was not used: the plain contract has none. Describe the contract with --products.")
            layout.constants.pop(column, None)
            if (index := layout.positions.pop(column, -1)) >= 0:
                free[index] = source.headers[index]
    _note_names(layout, source, remarks)
    for index, header in free.items():
        _carry(layout, index, header, remarks)
    for column in layout.constants.keys() & layout.positions.keys():
        raise InputError(f"{mapping.name} gives {column} a constant, but {source.name} has that column. Remove one.")
    _require_columns(layout, source, list(free.values()), REQUIRED if has_products else REQUIRED + FROM_PRODUCTS)
    _warn_of_misspellings(layout, list(free.values()), remarks)
    for column, value in layout.constants.items():
        remarks.note(f"{column} is {value} in every row, from {mapping.name}.")
    return layout


def _target(name: str, mapping: Mapping) -> str:
    """The column that a key of the mapping means."""
    if not plain_name(name) or plain_name(name) in _RESERVED:
        raise InputError(f"{mapping.name}: {name!r} cannot be the name of a column of the book. Choose another.")
    if recognise(name) is None and (guess := closest(name, ALIASES, 0.85)):
        raise InputError(f"{mapping.name}: {name} is not a column of the book. Did you mean {guess}?")
    return recognise(name) or plain_name(name)


def _mapped(source: Source, mapping: Mapping) -> dict[str, int]:
    def find(name: str) -> list[int]:
        exact = [index for index, header in enumerate(source.headers) if header == name]
        return exact or [index for index, header in enumerate(source.headers) if name_key(header) == name_key(name)]

    positions: dict[str, int] = {}
    for name, header in mapping.columns.items():
        if find(name) and not find(header):  # Written as a renaming: "Single Prem" = "premium".
            name, header = header, name
        matches, column = find(header), _target(name, mapping)
        if len(matches) != 1:
            raise InputError(
                f"{mapping.name} takes {name} from {header!r}, but {source.name} has {len(matches) or 'no'} such "
                f"columns. Its columns are: {listed(source.headers)}."
            )
        if column in positions:
            raise InputError(f"{mapping.name} gives {column} twice. Remove one.")
        positions[column] = matches[0]
    return positions


def _constants(mapping: Mapping) -> dict[str, Any]:
    constants = {}
    for name, value in mapping.constants.items():
        column = _target(name, mapping)
        if column in constants:
            raise InputError(f"{mapping.name} gives {column} twice. Remove one.")
        is_number = column in (*RATES, *YEARS, *AMOUNTS)
        constants[column] = number(value, f"{mapping.name}: constants.{name}") if is_number else value
    return constants


def _note_names(layout: Layout, source: Source, remarks: Remarks) -> None:
    headers = {column: source.headers[index].strip() for column, index in layout.positions.items()}
    if renamed := [
        f"{header} as {column}" for column, header in headers.items() if name_key(header) != name_key(column)
    ]:
        remarks.note(f"Columns were read under other names: {', '.join(renamed)}.")
    for column in headers.keys() & RATES:
        if unit := _RATE_SUFFIXES.get(plain_name(headers[column]).rpartition("_")[2]):
            layout.units[column] = unit


def _carry(layout: Layout, index: int, header: str, remarks: Remarks) -> None:
    name = plain_name(header)
    if _UNNAMED.fullmatch(name):
        if index and not _ROW_NUMBERS.fullmatch(name):  # A first column without a name holds row numbers too.
            layout.unnamed.append(index)
        return
    stem = f"input_{name}" if name in _RESERVED or name in ALIASES else name
    column, copies = stem, 1
    while column in layout.positions:
        copies += 1
        column = f"{stem}_{copies}"
    if column != name:
        remarks.note(f"The column {header.strip()} is carried along as {column}, because its name is taken.")
    layout.positions[column] = index


def _require_columns(layout: Layout, source: Source, unused: list[str], required: Sequence[str]) -> None:
    if missing := [column for column in required if column not in layout]:
        guesses = "".join(f" Is {guess} meant as {name}?" for name in missing if (guess := closest(name, unused)))
        raise InputError(
            f"{source.name} has no column {', '.join(missing)}.{guesses} Its columns are: {listed(source.headers)}. "
            "Rename them, or give a --mapping file with their names under [columns] or a value under [constants]."
            + (" A --products file can give term, fee and penalty." if set(missing) & set(FROM_PRODUCTS) else "")
        )


def _warn_of_misspellings(layout: Layout, unused: list[str], remarks: Remarks) -> None:
    for column, telltales in _TELLTALES.items():
        if column in layout or (
            column in ("issue_age", "birth_date") and ("issue_age" in layout or "birth_date" in layout)
        ):
            continue
        names = [column, *(alias for alias in ALIASES.get(column, "").split() if len(alias) > 5)]
        for header in unused:
            is_anagram = sorted(name_key(header)) == sorted(name_key(column))
            if is_anagram or closest(header, names, 0.8) or telltales & set(plain_name(header).split("_")):
                remarks.warn(
                    f"The column {header.strip()} looks like {column}, which the book lacks, but was not used as such. "
                    f'If it is, rename it, or put {column} = "{header.strip()}" under [columns] in a --mapping file.'
                )
