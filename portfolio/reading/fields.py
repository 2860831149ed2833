"""The cells of a batch as the values of the book's columns, by the conventions of the whole source."""

import datetime as dt
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from engine.contracts.mortality import SEXES
from portfolio.policy_fields import FIELDS
from portfolio.reading.cells import Parsed, as_text, as_value_text, distinct_text, is_null
from portfolio.reading.headers import AMOUNTS, DATES, RATES, Layout
from portfolio.reading.mapping import Mapping
from portfolio.reading.options import ReadOptions
from portfolio.reading.recoding import Recoder
from portfolio.reading.sources.source import RawBatch, Remarks, Source
from portfolio.reading.values.dates import DateReader
from portfolio.reading.values.labels import as_labels
from portfolio.reading.values.numbers import MONEY_SIGNS, RATE_SIGNS, YEAR_SIGNS, DecimalMark, read_numbers
from portfolio.reading.values.rate_units import RateUnit

SEX_NAMES = {
    **dict.fromkeys(["m", "male", "males", "man", "men", "männlich", "homme"], "M"),
    **dict.fromkeys(["f", "female", "females", "woman", "women", "w", "weiblich", "femme"], "F"),
}


class Fields:
    """Reads any column of one source's batches."""

    def __init__(
        self, source: Source, layout: Layout, mapping: Mapping, today: dt.date, options: ReadOptions, remarks: Remarks
    ) -> None:
        def reread() -> Iterator[RawBatch]:
            return (batch for batch in Recoder(source, layout, mapping) if batch.fault is None)

        self.layout, self._remarks, self._shares = layout, remarks, list(mapping.funds.values())
        self.as_of = options.as_of
        self.currency_signs: set[str] = set()
        """Met beside amounts."""
        self._mark = DecimalMark(options.decimal, source.decimal, layout, reread, remarks)
        self._dates = DateReader(options, today, source.date_origin, layout, reread, remarks)
        self.units = {
            part: RateUnit(
                column,
                "fraction" if column in layout.constants else getattr(options, f"{column}_unit", None),
                layout.unit(part),
                FIELDS[column].high,
                FIELDS[column].plausible,
            )
            for column in RATES
            for part in layout.parts(column)
            if column != "equity_share" or not self._shares
        }

    def text(self, batch: RawBatch, column: str) -> pa.Array:
        return as_text(self.layout.cells(batch, column))

    def label(self, batch: RawBatch, column: str) -> pa.Array:
        return as_labels(self.layout.cells(batch, column))

    def values(self, batch: RawBatch, column: str) -> Parsed:
        """Numbers; for dates, days since 1970; for sex, its index in `SEXES`."""
        if column in DATES:
            return self._dates.read(batch, column)
        if column == "sex":
            return self._sex(batch)
        if column not in self.layout.sums:
            return self._numbers(batch, column, column)
        from_funds = column == "equity_share" and self._shares
        parts = [
            self._numbers(batch, "account_value" if from_funds else column, part) for part in self.layout.sums[column]
        ]
        amounts = np.array([np.where(missing, 0, values) for values, missing in parts])
        missing = np.all([part.missing for part in parts], axis=0)
        with np.errstate(all="ignore"):
            total = amounts.sum(axis=0)
            if from_funds:  # An account that is empty, or that is a bad value itself, gets the default.
                share = np.round(np.dot(self._shares, amounts) / total, 12)
                return Parsed(np.where((total > 0) & np.isfinite(total), share, np.where(missing, np.nan, 1)), missing)
            # Rounded, so that 1% + 0.5% is the very same float as 1.5%.
            return Parsed(np.where(missing, np.nan, np.round(total, 15) if column in RATES else total), missing)

    def watch_unnamed(self, batch: RawBatch) -> None:
        """Warn of values under a blank header: they may be the rest of a cell that a separator has split."""
        for index in self.layout.unnamed:
            if as_text(batch.columns[index]).null_count < len(batch.rows):
                self._remarks.warn(f"Column {index + 1} holds values but has no name, so it was not read. Name it.")

    def judge_units(self) -> None:
        for unit in self.units.values():
            unit.judge(self._remarks)

    def _numbers(self, batch: RawBatch, column: str, part: str) -> Parsed:
        cells = self.layout.cells(batch, part)
        if column in AMOUNTS:
            return read_numbers(cells, MONEY_SIGNS, self._mark.of(batch, part), self.currency_signs)[0]
        if column in RATES:
            (values, missing), bare = read_numbers(cells, RATE_SIGNS)
            return Parsed(self.units[part].convert(values, bare, batch), missing)
        return read_numbers(cells, YEAR_SIGNS)[0]

    def _sex(self, batch: RawBatch) -> Parsed:
        written, cells = distinct_text(self.layout.cells(batch, "sex"))
        names = as_value_text(written)
        sexes = [SEX_NAMES.get((name or "").lower()) for name in names.to_pylist()]
        values = np.array([SEXES.index(sex) if sex else np.nan for sex in sexes], dtype=float)
        return Parsed(values.take(cells), is_null(names).take(cells))
