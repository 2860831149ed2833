"""The rows on which the Fourier solver is most likely to be wrong, which a random sample would seldom hold.

Its truncations of the rates and of the variance add up with the years that a policy has left. They weigh most where
the fund is very calm, so that kinks stay sharp, or very volatile.
"""

import datetime as dt

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.arrays import Floats
from portfolio.betas import equity_shares
from portfolio.valuing.cells import Batches
from portfolio.valuing.policies import issue_days, numbers
from valuation.auditing.sampling import as_batch

_USUAL_SHARE, _CALMEST_SHARE = 0.7, 0.1


def hardest_rows(batches: Batches, today: dt.date, most: int) -> pa.RecordBatch:
    """Return up to `most` rows: the longest, and the one that most combines length with an unusual equity share."""
    found = pa.Table.from_batches([_winners(batch, today, most) for batch in batches()])
    return as_batch(pa.Table.from_batches([_winners(as_batch(found), today, most)]))


def _winners(rows: pa.RecordBatch, today: dt.date, most: int) -> pa.RecordBatch:
    """Keep the first row by each measure of difficulty. The lowest id breaks a tie, whatever the rows' order."""
    chosen = np.zeros(len(rows), dtype=bool)
    for difficulty in _difficulties(rows, today)[: most if len(rows) else 0]:
        tied = np.flatnonzero(difficulty == difficulty.max())
        chosen[tied[pc.sort_indices(rows["policy_id"].take(tied))[0].as_py()]] = True
    return rows.filter(chosen)


def _difficulties(rows: pa.RecordBatch, today: dt.date) -> list[Floats]:
    years_left = numbers(rows, "term") + (issue_days(rows) - np.datetime64(today).astype(int)) / 365.25
    years_left = years_left * (numbers(rows, "benefit_base") > 0)
    unusual = np.abs(np.log(np.maximum(equity_shares(rows), _CALMEST_SHARE) / _USUAL_SHARE))
    return [years_left, years_left * unusual]
