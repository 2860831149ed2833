"""The doubts about a night's inputs that the book alone cannot show, and what `--strict` makes of any doubt."""

import datetime as dt
from collections.abc import Iterator, Sequence

from engine.errors import InputError
from portfolio.basis.bundle import Basis
from portfolio.book import Book
from portfolio.checking.basis import market_doubts, mortality_doubts
from portfolio.reading.mapping import Mapping
from valuation.record import Summary

_JUMP = 0.2
_JUMP_PER_YEAR = 0.3
"""What sales, exits and maturities may add to `_JUMP` as the runs lie further apart."""


class StrictError(InputError):
    """There are warnings, and `--strict` was given."""

    exit_status = 4


def basis_warnings(basis: Basis, mapping: Mapping) -> list[str]:
    doubts = [*market_doubts(basis.market), *mortality_doubts(basis.mortality)]
    return [warning for subject, text in doubts if (warning := mapping.unless_known(text, subject))]


def jump_warnings(book: Book, tonight: Summary, previous: Summary) -> Iterator[str]:
    """Against the book's previous run: an extract that was cut short or doubled has nothing else wrong with it."""
    today, then = (dt.date.fromisoformat(run["valuation_date"]) for run in (tonight, previous))
    allowed = 1 + _JUMP + _JUMP_PER_YEAR * (today - then).days / 365
    jumps = [
        f"{name} went from {before:,.0f} to {now:,.0f}"
        for name, now in book.sums.items()
        if (before := previous["totals"][name]) * allowed < now or now * allowed < before
    ]
    if jumps and previous["name"] == tonight["name"]:
        yield (
            f"The book jumped since the run of {then}: {' and '.join(jumps)}. Check that the "
            "extract is whole, holds no policy twice, and has the same units."
        )


def refuse_warnings(warnings: Sequence[str]) -> None:
    if warnings:
        raise StrictError("\n  ".join(["--strict stops at these warnings, and nothing was stored:", *warnings]))
