"""Splitting the change in liability between two runs by cause."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from engine.errors import InputError
from engine.workers import Progress, Workers, no_progress
from portfolio.valuing.valuer import Approach
from surrogate.training.library import Library
from valuation import __version__
from valuation.explaining import causes
from valuation.explaining.chain import Chain
from valuation.explaining.extracts import expectation
from valuation.explaining.hedge_gain import hedge_gain
from valuation.explaining.moves import Span
from valuation.explaining.pairs import open_pairs
from valuation.explaining.turnover import turnover
from valuation.record import TABLES, ExplanationSummary, Summary
from valuation.store.basis import basis_of
from valuation.store.stored_run import StoredRun

_ROUNDING = 1e-13
"""What the order of a sum can change, as a share of the premium."""


def explain_runs(
    previous: StoredRun, current: StoredRun, workers: Workers, progress: Progress = no_progress
) -> tuple[ExplanationSummary, pa.Table]:
    """The change of the liability from `previous` to `current`, as `TABLES["explanation"]`."""
    earlier, later = previous.summary, current.summary
    if earlier["valuation_date"] > later["valuation_date"]:
        raise InputError(
            f"The run named as the earlier is of {earlier['valuation_date']}, and the later one of "
            f"{later['valuation_date']}. Name them the other way round."
        )
    approach = _approach(earlier, later)
    with open_pairs(previous, current) as paired:
        start, end = (replace(basis_of(run), products=paired.products) for run in (previous, current))
        expected = expectation(previous, current, paired, Span(start.market.date, end.market.date, paired.products))
        moved = turnover(paired, previous, current, expected)
        revalued, notes = Chain(paired, start, end, expected, approach, workers).changes(
            moved.before if _reproducible(earlier, approach) else None,
            moved.after if _reproducible(later, approach) else None,
            progress,
        )
    shown = {*causes.ALWAYS, *(causes.WITH_PRODUCTS if paired.products else ()), *revalued, *moved.changes}
    changes = {
        cause: revalued.get(cause, 0.0) + moved.changes.get(cause, 0.0) for cause in causes.ORDER if cause in shown
    }
    change = later["totals"]["liability"] - earlier["totals"]["liability"]
    remainder = change - math.fsum(changes.values())
    changes[causes.REMAINDER] = 0.0 if abs(remainder) < _ROUNDING * later["totals"]["premium"] else remainder
    gain, hedge_notes = hedge_gain(previous, current)
    summary = ExplanationSummary(
        previous_run_id=earlier["run_id"],
        previous_date=earlier["valuation_date"],
        previous_liability=earlier["totals"]["liability"],
        change=change,
        hedge_gain=gain,
        notes=[*_cautions(earlier, later, approach), *notes, *moved.notes, *hedge_notes],
    )
    return summary, pa.table([list(changes), list(changes.values())], schema=TABLES["explanation"])


def _approach(*runs: Summary) -> Approach:
    """The fast method, with the anchors and models of the runs that used it, where they agree."""

    def agreed(setting: str) -> Any:
        choices = {run["settings"].get(setting) for run in runs if run["settings"]["method"] == "surrogate"}
        return choices.pop() if len(choices) == 1 else None

    models = agreed("models")
    library = Library(Path(models) if models and Path(models).exists() else None)
    return Approach(anchors=agreed("anchors"), greeks=False, library=library)


def _reproducible(run: Summary, approach: Approach) -> bool:
    """Whether valuing the run again by `approach` would only give back its own numbers."""
    made_with = run["settings"]["method"], run["settings"]["anchors"], run["version"], run["inputs"]["models"]["hash"]
    return run["status"] == "ok" and made_with == (
        approach.method,
        approach.anchors,
        __version__,
        approach.library.digest,
    )


def _cautions(earlier: Summary, later: Summary, approach: Approach) -> Iterator[str]:
    """What a reader should know about the pair of runs, and what the remainder measures."""
    if earlier["name"] != later["name"]:
        yield f"The runs are of different books, {earlier['name']} and {later['name']}. Policies are matched by id."
    runs = {"earlier": earlier, "later": later}
    yield from (f"The {title} run failed its audit." for title, run in runs.items() if run["status"] != "ok")
    if revalued := [f"the {title} run" for title, run in runs.items() if not _reproducible(run, approach)]:
        yield (
            "The causes are differences by the fast method. The remainder is what it leaves unexplained, because "
            f"{' and '.join(revalued)} had another method, anchors, models or version, or a failed audit."
        )
    else:
        yield (
            "The causes are successive full revaluations that lead from one run's own numbers to the other's. "
            "So the remainder is no test of their accuracy: the audit is."
        )
