"""The three reference markets, their synthetic books, and values from a separate Fourier solver on a fine grid."""

import datetime as dt
from pathlib import Path

import pandas as pd

from engine.anniversaries import policy_clock
from engine.contract import Contract
from engine.market import Curve, Market, Rates, Variance

FOLDER = Path(__file__).parent / "reference"
TODAY = dt.date(2026, 12, 18)

_CURVE = Curve((1, 2, 5, 10, 20, 30), (0.044, 0.04, 0.037, 0.04, 0.044, 0.043))
MARKETS = {
    "paper": Market(TODAY, Variance(0.05, 2.0, 0.05, 0.5, -0.55), Rates(Curve.flat(0.02), 0.15, 0.015, 0.2)),
    "curve": Market(TODAY, Variance(0.025, 2.2, 0.04, 0.55, -0.65), Rates(_CURVE, 0.1, 0.01, 0.1)),
    "stressed": Market(TODAY, Variance(0.16, 1.5, 0.07, 0.7, -0.7), Rates(Curve.flat(0.005), 0.08, 0.012, -0.2)),
}


def reference_market(name):
    return MARKETS[name]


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
