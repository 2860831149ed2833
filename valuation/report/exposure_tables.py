"""The book's totals, and the same amounts by group."""

import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from engine.errors import InputError
from portfolio import columns
from portfolio.reading.names import closest, listed, name_key
from valuation.report.numbers import Style
from valuation.report.table import Column, Table, money_in
from valuation.store.stored_run import StoredRun

KEY_PREFIX = "exposures_by_"
SIGNS = "Amounts are in the book's currency. A positive change means that the liability grows: a loss to the insurer."

_HEADINGS = {
    "liability": ("Liability", "V − A"),
    "dollar_delta": ("Dollar Delta", "(Δ − 1)·A"),
    "dollar_gamma": ("Dollar gamma", "A²·Γ"),
    "rho": ("Rho", "per +1 bp"),
    "vega": ("Vega", "per +1 vol point"),
    "value": ("Value", "V"),
    "account_value": ("Accounts", "A"),
    "premium": ("Premium", ""),
    "policies": ("Policies", ""),
}
"""The heading and the unit of each of `columns.MEASURES`, the ones to act on first."""

_MONEYNESS = "moneyness"
_GROUP_HEADINGS = {"term": ("Maturity", "term in years"), _MONEYNESS: ("Moneyness", "account ÷ benefit base")}
_LEVELS = ("premium", "account_value", "value", "liability")
_LONGEST_KEY = 60


def with_dimensions(run: StoredRun, by: Sequence[str]) -> pa.Table:
    """The stored exposures, followed by those by further columns of the book."""
    stored = run.table("exposures")
    if not by:
        return stored
    from portfolio.exposures import exposures  # It brings in numba, which a plain report does without.

    names = pq.read_schema(run.policies_path).names
    asked = dict.fromkeys(_find(name, [*names, _MONEYNESS]) for name in by)
    new = [name for name in asked if name not in stored["dimension"].slice(1).to_pylist()]
    if not new:
        return stored
    needed = {*columns.MEASURES, "policy_count", "benefit_base", *new}
    more = exposures(run.policy_batches([name for name in names if name in needed]), new)
    return pa.concat_tables([stored, more.slice(1).cast(stored.schema)])


def totals_table(totals: dict[str, float], exposures: pa.Table) -> Table:
    data = pa.table({name: pa.array([totals.get(name)], pa.float64()) for name in columns.MEASURES})
    styled = pa.concat_tables([data, exposures.select(data.column_names)])
    measures = tuple(
        Column(name, heading, _style(styled, name), unit, adds_up=True) for name, (heading, unit) in _HEADINGS.items()
    )
    return Table("totals", "Totals", measures, data, SIGNS)


def group_tables(exposures: pa.Table, totals: Table) -> list[Table]:
    """A table for each dimension, with the columns of `totals`."""
    groups = exposures.slice(1)
    tables: dict[str, Table] = {}
    for dimension in pc.unique(groups["dimension"]).to_pylist():
        heading, unit = _GROUP_HEADINGS.get(dimension, (dimension, ""))
        heading = heading.capitalize() if dimension in columns.DEFAULT_DIMENSIONS else heading
        title = f"By {heading.lower() if dimension in columns.DEFAULT_DIMENSIONS else heading}"
        # The name is a file's too, on systems that ignore case.
        key = stem = KEY_PREFIX + (re.sub("[^a-z0-9]+", "_", dimension.lower()).strip("_")[:_LONGEST_KEY] or "column")
        while key in tables:
            key = f"{stem}_{len(tables) + len(key)}"
        rows = groups.filter(pc.equal(groups["dimension"], dimension))
        layout = (Column("group", heading, unit=unit), *totals.columns)
        tables[key] = Table(key, title, layout, rows, SIGNS, ranked_by="dollar_delta")
    return list(tables.values())


def _style(data: pa.Table, name: str) -> Style:
    if name == "policies":
        return Style(0 if pc.all(pc.equal(data[name], pc.round(data[name]))).as_py() else 2)
    return money_in(data, *(_LEVELS if name in _LEVELS else (name,)))


def _find(name: str, known: list[str]) -> str:
    """The column that the user means, however it is typed."""
    spellings = {"maturity": "term"} | {name_key(other): other for other in known}
    found = name if name in known else spellings.get(name_key(name))
    if found is None:
        choices = [other for other in dict.fromkeys(known) if other not in columns.RESULTS.names]
        guess = closest(name, choices)
        remedy = f"Did you mean {guess}?" if guess else f"It has {listed(choices)}."
        raise InputError(f"The run's book has no column {name!r} to group by. {remedy}")
    return found
