"""The three reference markets, their synthetic books, and values from a separate Fourier solver on a fine grid."""

import datetime as dt
from pathlib import Path

import pandas as pd

from engine.contracts.policy import Contract
from engine.contracts.policy_time import policy_clock
from portfolio.basis.market import read_market

FOLDER = Path(__file__).parent / "reference"
TODAY = dt.date(2026, 12, 18)

MARKETS = {name: read_market(FOLDER / f"{name}.toml") for name in ("paper", "curve", "stressed")}


def reference_book(name):
    """The book, with the expected value, delta, rho and vega of each row."""
    return pd.read_csv(FOLDER / f"{name}_book.csv").merge(pd.read_csv(FOLDER / f"{name}_expected.csv"))


def contracts(book, today=TODAY):
    elapsed, left = policy_clock(pd.to_datetime(book.issue_date).to_numpy(), today)
    return [
        Contract(
            row.premium, row.term, row.fee, row.penalty, row.issue_age, row.sex, row.account_value, row.benefit_base,
            years_elapsed=int(years), year_left=float(fraction),
        )
        for row, years, fraction in zip(book.itertuples(), elapsed, left, strict=True)
    ]  # fmt: skip
