"""Amounts that are known for every row, and that nearly explain its stress and its key rates.

A run stores those two as totals alone. A sample's plain estimate of a total is a good 5% off, but one that regresses
on these amounts has to sample only what they leave unexplained: about a tenth as much. They need not be right, or
even sensible, for the estimate to be of the true total. A poor one only widens its interval.
"""

import numpy as np
import pyarrow as pa

from engine.arrays import Floats
from engine.contracts.policy_time import policy_clock
from portfolio.valuing.policies import issue_days, row_sizes
from valuation.auditing.subject import Subject, or_zero, result

_YEARS_LEFT = (2, 5, 10, 20, 40)
"""How rho spreads over the tenors is taken to change its course at these."""
_MOST_GAMMA = 3
"""Times the exposure. Just before a date a row's gamma can be far larger, and then says nothing of a large move."""


def controls(rows: pa.RecordBatch, subject: Subject) -> list[Floats]:
    """For each stress and then for the key rates: shape (controls, rows), with the most telling first."""
    names = "liability", "delta", "dollar_delta", "dollar_gamma", "rho", "vega"
    liability, delta, dollar_delta, gamma, rho, vega = (or_zero(result(rows, name)) for name in names)
    size, count, delta = row_sizes(rows), result(rows, "policy_count"), delta.clip(0, 1)
    account, base = count * result(rows, "account_value"), count * result(rows, "benefit_base")
    found, rates = [], [size]
    for move in subject.moves(rows):
        first, loss = dollar_delta * move, account * move
        second = gamma.clip(-_MOST_GAMMA * size, _MOST_GAMMA * size) * move**2
        shortfall = np.maximum(base - account - loss, 0) - np.maximum(base - account, 0)
        stress = [size, first, rho, vega, loss, liability, first * delta, loss * delta * move, rho * delta * move]
        found.append(np.array([*stress, shortfall, second, vega * delta, first * move]))
    if subject.key_rates:
        elapsed, year_left = policy_clock(issue_days(rows).astype("datetime64[D]"), subject.basis.market.date)
        left = result(rows, "term") - elapsed - 1 + year_left
        hedged = rho + (1 - subject.fee_share) * or_zero(result(rows, "fees_rho")) if subject.fee_share != 1 else rho
        rates = [hedged, size, *(hedged * np.minimum(left, years) for years in _YEARS_LEFT), dollar_delta, vega]
    return [*found, np.array(rates)]
