"""The run that tonight's is compared with: the one that was named, or else the book's latest of an earlier date."""

import datetime as dt
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import pyarrow as pa

from engine.errors import GmwbError, InputError
from valuation.night.stages import Night
from valuation.record import TABLES, Summary
from valuation.store.locate import is_run_folder, open_run
from valuation.store.stored_run import StoredRun

if TYPE_CHECKING:
    from valuation.store.database import Database


class Latest(NamedTuple):
    """A run that has not been fetched yet."""

    reference: str | Path
    summary: Summary


def check_named(previous: StoredRun, today: dt.date) -> None:
    """Refuse now a run that would otherwise fail to be explained from, after the long work."""
    if (day := previous.summary["valuation_date"]) > today.isoformat():
        raise InputError(f"--previous is a run of {day}, later than this one of {today}. Name an earlier run.")
    next(previous.policy_batches(["policy_id"]), None)
    for name in TABLES:
        previous.table(name)


def latest_before(
    today: dt.date, name: str, out: str | Path | None, database: "Database | None", warnings: list[str]
) -> Latest | None:
    """Among the good runs in the database, or else the one in the folder that tonight's replaces."""
    with _only_warning(warnings):
        if database is not None and (run_id := database.previous_run_id(name, today)):
            return Latest(run_id, database.summary(run_id))
        if out is not None and is_run_folder(out):
            its = StoredRun.open(out).summary
            if its["name"] == name and its["valuation_date"] < today.isoformat() and its["status"] == "ok":
                return Latest(out, its)
    return None


def explain_from_latest(night: Night, latest: Latest, db: str | None) -> None:
    with _only_warning(night.summary["warnings"]), open_run(latest.reference, db, night.summary["name"]) as earlier:
        night.explain(earlier)


@contextmanager
def _only_warning(warnings: list[str]) -> Iterator[None]:
    """Yesterday's trouble must not stop tonight's hedge."""
    try:
        yield
    except (GmwbError, OSError, pa.ArrowException) as error:
        warnings.append(f"The change since the earlier run could not be explained: {error}")
