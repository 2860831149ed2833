"""The policies that left or joined between two runs, at the liability that their own run gave them."""

import datetime as dt
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.anniversaries import anniversary
from engine.arrays import Floats
from valuation.explaining.ledger import Ledger
from valuation.store.stored_run import StoredRun

NEW_BUSINESS, EXITS, REJECTED = "new business", "exits", "rejected rows"


@dataclass(frozen=True)
class Turnover:
    changes: dict[str, float]
    """Of the liability, by cause."""
    notes: list[str]


def continuing_share(rows: pa.RecordBatch, others: pa.RecordBatch) -> Floats:
    """The share of each row's policies that the other run has too."""
    count = rows["policy_count"].to_numpy()
    return np.divide(np.minimum(count, others["policy_count"].to_numpy()), count, np.ones(len(count)), where=count > 0)


def turnover(ledger: Ledger, previous: StoredRun, current: StoredRun) -> Turnover:
    """A fall of a row's count is an exit and a rise is new business. A row that a run rejected is neither."""
    changes = dict.fromkeys((NEW_BUSINESS, EXITS, REJECTED), 0.0)
    policies: Counter[str] = Counter()
    end = np.datetime64(dt.date.fromisoformat(current.summary["valuation_date"]))
    rejected_before, rejected_now = (run.table("rejected")["policy_id"].combine_chunks() for run in (previous, current))
    for old, new in ledger.pairs():
        for cause, sign, rows, others, rejected in (
            (EXITS, -1, old, new, rejected_now),
            (NEW_BUSINESS, 1, new, old, rejected_before),
        ):
            share = 1 - continuing_share(rows, others)
            moved, share, absent = (
                rows.filter(share > 0),
                share[share > 0],
                others["policy_count"].to_numpy()[share > 0] == 0,
            )
            if not len(moved):
                continue
            change, count = sign * share * moved["liability"].to_numpy(), share * moved["policy_count"].to_numpy()
            unvalued = absent & pc.is_in(moved["policy_id"], rejected).to_numpy(zero_copy_only=False)
            if cause == EXITS:
                maturity = anniversary(moved["issue_date"].to_numpy(zero_copy_only=False), moved["term"].to_numpy())
                matured = absent & (maturity <= end)
                unvalued &= ~matured
                policies["matured"] += count[matured].sum()
            changes[cause] += change[~unvalued].sum()
            changes[REJECTED] += change[unvalued].sum()
            policies[cause] += count[~unvalued].sum()
            policies[REJECTED] += count[unvalued].sum()

    notes = []
    if policies[NEW_BUSINESS] or policies[EXITS]:
        notes.append(
            f"Policies that joined: {policies[NEW_BUSINESS]:,.10g}, at their later liability. Policies that left: "
            f"{policies[EXITS]:,.10g} ({policies['matured']:,.10g} by maturity), at their earlier liability."
        )
    if policies[REJECTED]:
        notes.append(
            f"Policies that one run valued and the other rejected: {policies[REJECTED]:,.10g}. "
            "Their line is a change of the data, not of what is owed."
        )
    else:
        del changes[REJECTED]
    return Turnover(changes, notes)
