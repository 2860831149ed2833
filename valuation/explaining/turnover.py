"""The policies that left or joined between two runs, at the liability that their own run gave them."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.arrays import Floats
from engine.contracts.policy_time import anniversary
from valuation.explaining.pairs import PairedPolicies
from valuation.store.stored_run import StoredRun

_CONTINUING, _MOVED, _MATURED, _REJECTED = range(4)


@dataclass(frozen=True)
class Turnover:
    changes: dict[str, float]
    """Of the liability, by cause."""
    notes: list[str]
    before: float
    """The liability of the continuing policies in the earlier run."""
    after: float


def turnover(paired: PairedPolicies, previous: StoredRun, current: StoredRun) -> Turnover:
    """A fall of a row's count is an exit and a rise is new business. A row that a run rejected is neither."""
    end = np.datetime64(current.summary["valuation_date"])
    rejected_before, rejected_now = (run.table("rejected")["policy_id"].combine_chunks() for run in (previous, current))
    sums = np.zeros((2, 2, 4))
    for old, new in paired.pairs():
        sums += _by_fate(old, new, rejected_now, end), _by_fate(new, old, rejected_before, end)
    (left, old_liability), (joined, new_liability) = sums.tolist()

    exits = left[_MOVED] + left[_MATURED]
    changes = {"new business": new_liability[_MOVED], "exits": 0.0 - old_liability[_MOVED] - old_liability[_MATURED]}
    notes = []
    if joined[_MOVED] or exits:
        notes.append(
            f"Policies that joined: {joined[_MOVED]:,.10g}, at their later liability. Policies that left: "
            f"{exits:,.10g} ({left[_MATURED]:,.10g} by maturity), at their earlier liability."
        )
    if rejected := left[_REJECTED] + joined[_REJECTED]:
        changes["rejected rows"] = new_liability[_REJECTED] - old_liability[_REJECTED]
        notes.append(
            f"Policies that one run valued and the other rejected: {rejected:,.10g}. "
            "Their line is a change of the data, not of what is owed."
        )
    return Turnover(changes, notes, old_liability[_CONTINUING], new_liability[_CONTINUING])


def _by_fate(rows: pa.RecordBatch, others: pa.RecordBatch, rejected: pa.Array, end: np.datetime64) -> Floats:
    """One run's policies and their liability, by what they are in the other run; shape (2, fates)."""
    count, other_count = rows["policy_count"].to_numpy(), others["policy_count"].to_numpy()
    fate, missing = np.full(len(rows), _MOVED), (other_count == 0) & (count > 0)
    if missing.any():
        lost = rows.filter(missing)
        matured = anniversary(lost["issue_date"].to_numpy(zero_copy_only=False), lost["term"].to_numpy()) <= end
        unvalued = pc.is_in(lost["policy_id"], rejected).to_numpy(zero_copy_only=False)
        fate[missing] = np.select([matured, unvalued], [_MATURED, _REJECTED], _MOVED)
    kept = np.divide(np.minimum(count, other_count), count, np.ones(len(count)), where=count > 0)
    amounts = np.array([count, rows["liability"].to_numpy(zero_copy_only=False)])
    sums = np.array([np.bincount(fate, (1 - kept) * amount, 4) for amount in amounts], dtype=float)
    sums[:, _CONTINUING] = (kept * amounts).sum(axis=1)
    return sums
