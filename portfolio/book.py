"""A book of policies, read and checked once, and ready to be gone through in batches."""

import datetime as dt
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from engine.contracts.mortality import Mortality
from engine.contracts.policy import DEFAULT_AGE, DEFAULT_SEX
from engine.errors import InputError
from portfolio.basis.catalogue import Catalogue
from portfolio.checking.ledger import Ledger
from portfolio.checking.rejects import InvalidRowsError, invalid_rows_error
from portfolio.checking.rows import STATUSES, RowChecker
from portfolio.reading.fields import Fields
from portfolio.reading.headers import Layout, header_score, match_headers
from portfolio.reading.mapping import read_mapping
from portfolio.reading.options import ReadOptions
from portfolio.reading.sources.open_source import open_source
from portfolio.reading.sources.source import Remarks
from portfolio.reading.spool import Spool, rebatched
from portfolio.reading.values.cells import filled_batches

__all__ = ["Book", "InvalidRowsError", "load_book"]


@dataclass(frozen=True)
class Book:
    """The checked rows of a book, and an account of all the others."""

    source: str
    """Never with a password."""
    schema: pa.Schema
    """`columns.BOOK`, any of `columns.OPTIONAL`, then the other columns as text. With products, one is `benefit`."""
    counts: dict[str, int]
    """Rows `read`, which are `valued`, `matured`, `not_yet_issued` or `rejected`."""
    excluded: pa.Table = field(repr=False)
    rejected: pa.Table = field(repr=False)
    notes: list[str]
    warnings: list[str]
    digest: str
    """Of all good rows. It is the same whatever the source's format and the order of its rows and columns."""
    _spool: Spool = field(repr=False)
    _batch_rows: int = field(repr=False)

    @property
    def rejected_premium(self) -> float:
        """Of the rejected rows whose premium could be read."""
        return float(pc.sum(self.rejected["premium"], min_count=0).as_py())

    def batches(self) -> Iterator[pa.RecordBatch]:
        """The rows in force, in the source's order, with no null in a typed column but `penalty`."""
        return rebatched(map(self._in_force, self._spool), self._batch_rows)

    def all_batches(self) -> Iterator[pa.RecordBatch]:
        """All good rows. Those matured or not yet issued may lack their account value and their bases."""
        return rebatched((batch.select(self.schema.names) for batch in self._spool), self._batch_rows)

    def _in_force(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        status, rows = batch["_status"].to_numpy(), batch.select(self.schema.names)
        return rows.filter(status == 0) if status.any() else rows


def load_book(
    source: Any,
    today: dt.date,
    workdir: Path,
    options: ReadOptions | None = None,
    mortality: Mortality | None = None,
    products: Catalogue | None = None,
) -> Book:
    """Read and check a Parquet file or folder, a CSV file, a workbook, a database URL, a DataFrame or an Arrow table.

    A large book is kept in a file in `workdir`, which must last as long as the book is used. Bad rows raise
    `InvalidRowsError`, unless `options.skip_invalid` is set and some row is good.
    """
    options, products, remarks = options or ReadOptions(), products or Catalogue(), Remarks()
    mapping = read_mapping(options.mapping)
    opened = open_source(source, options, partial(header_score, mapping=mapping), remarks)
    layout = match_headers(opened, mapping, remarks, bool(products))
    fields = Fields(opened, layout, mapping, today, options, remarks)
    checker = RowChecker(fields, today, mortality, products)
    with ExitStack() as on_failure:
        ledger, read = Ledger(checker.schema, Path(workdir)), 0
        on_failure.callback(ledger.spool.discard)
        for raw in filled_batches(opened):
            read += len(raw.rows)
            good, bad = checker.check(raw)
            ledger.reject(bad)
            if good is not None:
                ledger.accept(good, raw.source)
        ledger.spool.seal()
        if not read:
            raise InputError(f"{opened.name} has no rows. An empty book cannot be valued: check the extract.")
        fields.finish()
        checker.products.judge(remarks)
        if repeats := ledger.repeats():
            first, ledger = ledger, Ledger(checker.schema, Path(workdir))
            on_failure.callback(ledger.spool.discard)
            first.copy_without(repeats, ledger, checker.causes)
            ledger.spool.seal()
            first.spool.discard()
        rejected = ledger.rejected
        if len(rejected) == read or (len(rejected) and not options.skip_invalid):
            raise invalid_rows_error(opened.name, rejected, read, checker.causes, remarks.warnings)
        on_failure.pop_all()
    _remark_on_defaults(ledger, layout, today, products, remarks)
    return Book(
        source=opened.name,
        schema=checker.schema,
        counts={"read": read, **dict(zip(STATUSES, ledger.statuses.tolist(), strict=True)), "rejected": len(rejected)},
        excluded=ledger.excluded,
        rejected=rejected,
        notes=remarks.notes,
        warnings=remarks.warnings,
        digest=ledger.digest.hex(),
        _spool=ledger.spool,
        _batch_rows=options.batch_rows,
    )


def _remark_on_defaults(ledger: Ledger, layout: Layout, today: dt.date, products: Catalogue, remarks: Remarks) -> None:
    """A column that the book lacks gets a note. Gaps in one that it has get a warning: they may be an accident."""
    defaults = {
        "issue_date": f"the valuation date, {today},",
        "issue_age": f"age {DEFAULT_AGE}",
        "sex": f"{DEFAULT_SEX} (male)",
        "annual_withdrawal": "the product's rate" if products else "premium / term",
        "policy_count": "1",
        "equity_share": "1",
    }
    valued = ledger.statuses[0]
    for column, default in defaults.items():
        count = ledger.defaulted[column]
        if count and (column in layout or (column == "issue_age" and "birth_date" in layout)):
            remark = remarks.note if column == "annual_withdrawal" else remarks.warn
            remark(f"{column} is blank in {count:,} of {valued:,} valued rows, so {default} was assumed for them.")
        elif count and column in ("issue_date", "issue_age", "sex"):
            remarks.note(f"The book has no {column}, so {default} was assumed.")
    if ledger.undated_but_moved:
        remarks.warn(
            f"Rows without an issue_date were valued as issued today, but in {ledger.undated_but_moved:,} of them the "
            "account_value or benefit_base is not the premium. If they are older, give their issue_date."
        )
