"""Splitting the change in liability by cause, through successive full revaluations."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pyarrow as pa

from engine.errors import InputError
from engine.market import Market
from engine.mortality import Mortality
from engine.workers import Progress, Workers, no_progress
from portfolio import columns
from portfolio.valuer import Routing, value_batches
from valuation.basis import market_of, mortality_of
from valuation.explaining.hedge_gain import hedge_gain
from valuation.explaining.ledger import Ledger, open_ledger
from valuation.explaining.moves import Moves
from valuation.explaining.turnover import continuing_share, turnover
from valuation.store.record import TABLES, ExplanationSummary
from valuation.store.stored_run import StoredRun

TIME, EQUITY, RATES, VOLATILITY = "time", "equity", "rates", "volatility"
OTHER, WITHDRAWALS, REMAINDER = "other parameters", "withdrawals", "remainder"

_SHARE = "continuing_share"


@dataclass(frozen=True)
class _Step:
    """The continuing policies and their basis, once `cause` has acted."""

    cause: str
    state: Callable[[Moves], pa.RecordBatch]
    market: Market
    mortality: Mortality


def explain_runs(
    previous: StoredRun, current: StoredRun, workers: Workers, progress: Progress = no_progress
) -> tuple[ExplanationSummary, pa.Table]:
    """The change of the liability from `previous` to `current`, as `TABLES["explanation"]`.

    Of each run's summary, only the totals, counts, settings and basis need to be filled in.
    """
    dates = [run.summary["valuation_date"] for run in (previous, current)]
    if dates[0] > dates[1]:
        raise InputError(
            f"The earlier run is of {dates[0]}, and the later one of {dates[1]}. Name them the other way round."
        )
    with open_ledger(previous, current) as ledger:
        chain = _Chain(ledger, _steps(previous, current), _routing(previous, current), workers)
        joined_and_left = turnover(ledger, previous, current)
        changes, notes = chain.changes(progress) | joined_and_left.changes, chain.notes() + joined_and_left.notes

    before, after = (run.summary["totals"]["liability"] for run in (previous, current))
    changes[REMAINDER] = after - before - sum(changes.values())
    gain, hedge_notes = hedge_gain(previous, current)
    summary = ExplanationSummary(
        previous_run_id=previous.summary["run_id"],
        previous_date=dates[0],
        previous_liability=before,
        change=after - before,
        hedge_gain=gain,
        notes=[*_cautions(previous, current), *notes, *hedge_notes],
    )
    return summary, pa.table([list(changes), list(changes.values())], schema=TABLES["explanation"])


def _steps(previous: StoredRun, current: StoredRun) -> list[_Step]:
    """From the earlier run's state to the later run's. The first step is the start, and has no cause."""
    first, last = market_of(previous), market_of(current)
    old_table, new_table = mortality_of(previous), mortality_of(current)
    aged = replace(first, date=last.date)
    new_curve = replace(aged, rates=replace(first.rates, curve=last.rates.curve))
    new_variance = replace(new_curve, variance=replace(first.variance, initial=last.variance.initial))
    return [
        _Step("", Moves.earlier, first, old_table),
        _Step(TIME, Moves.aged, aged, old_table),
        _Step(EQUITY, Moves.invested, aged, old_table),
        _Step(RATES, Moves.invested, new_curve, old_table),
        _Step(VOLATILITY, Moves.invested, new_variance, old_table),
        _Step(OTHER, Moves.amended, last, new_table),
        _Step(WITHDRAWALS, Moves.withdrawn, last, new_table),
        _Step(TIME, Moves.later, last, new_table),
    ]


def _routing(previous: StoredRun, current: StoredRun) -> Routing:
    """The fast method, with the runs' own anchors if they agree on them."""
    settings = [run.summary["settings"] for run in (previous, current)]
    anchors = {item.get("anchors") for item in settings if item.get("method") == "surrogate"}
    return Routing(anchors=anchors.pop() if len(anchors) == 1 else None, greeks=False)


def _cautions(previous: StoredRun, current: StoredRun) -> Iterator[str]:
    """What a reader should know about the pair of runs, and above all about the remainder."""
    earlier, later = previous.summary, current.summary
    if earlier["name"] != later["name"]:
        yield f"The runs are of different books, {earlier['name']} and {later['name']}. Policies are matched by id."
    for title, run in (("earlier", earlier), ("later", later)):
        if run["status"] != "ok":
            yield f"The {title} run failed its audit."
    bases = [
        (run["settings"].get("method"), run["settings"].get("anchors"), run["version"], run["inputs"]["models"]["hash"])
        for run in (earlier, later)
    ]
    if bases[0] != bases[1]:
        yield "The runs differ in method, anchors, version or models. What that changed is in the remainder."
    elif bases[0][0] != "surrogate":
        yield f"The runs used {bases[0][0]} and the causes come from the fast method. The remainder is the difference."


@dataclass(frozen=True)
class _Chain:
    """Values the continuing policies after each step."""

    ledger: Ledger
    steps: list[_Step]
    routing: Routing
    workers: Workers

    def changes(self, progress: Progress) -> dict[str, float]:
        changes = {step.cause: 0.0 for step in self.steps[1:]}
        active = self._active_steps()
        if not active:
            return changes
        # Each end is valued within its run's whole book. That gives the run's own anchors, and so its own numbers.
        valuations = [
            (self.steps[0], lambda: self._whole_book(0)),
            *((step, lambda step=step: map(step.state, self._moves())) for step in active[:-1]),
            (self.steps[-1], lambda: self._whole_book(1)),
        ]
        totals = []
        for step, batches in valuations:
            totals.append(self._liability(step, batches))
            progress("Explanation", len(totals), len(valuations))
        for step, change in zip(active, np.diff(totals), strict=True):
            changes[step.cause] += change
        return changes

    def notes(self) -> list[str]:
        counts = np.zeros(3, dtype=int)
        for moves in self._moves():
            counts += [moves.reissued.sum(), moves.rewritten.sum(), (moves.anniversaries > 1).sum()]
        texts = (
            "Rows issued on the valuation date in both runs, for which no time passes: {:,}.",
            "Rows with a new premium or issue date, whose account and benefit base count as other parameters: {:,}.",
            "Rows with several anniversaries between the runs, whose years between those count as withdrawals: {:,}.",
        )
        return [text.format(count) for text, count in zip(texts, counts, strict=True) if count]

    def _active_steps(self) -> list[_Step]:
        """The steps in which something changes."""
        changed = np.zeros(len(self.steps) - 1, dtype=bool)
        for moves in self._moves():
            states = [(step.market, step.mortality.digest, step.state(moves)) for step in self.steps]
            changed |= [before != after for before, after in pairwise(states)]
        return [step for step, is_active in zip(self.steps[1:], changed, strict=True) if is_active]

    def _moves(self) -> Iterator[Moves]:
        start, end = self.steps[0].market.date, self.steps[-1].market.date
        return (moves for pair in self.ledger.pairs() if len((moves := Moves.of(*pair, start, end)).old))

    def _whole_book(self, side: int) -> Iterator[pa.RecordBatch]:
        for pair in self.ledger.pairs():
            rows, others = pair[side], pair[1 - side]
            book = rows.select(columns.BOOK.names).append_column(_SHARE, pa.array(continuing_share(rows, others)))
            if len(book := book.filter(rows["policy_count"].to_numpy() > 0)):
                yield book

    def _liability(self, step: _Step, batches: Callable[[], Iterator[pa.RecordBatch]]) -> float:
        total = 0.0
        for batch in value_batches(batches, step.market, step.mortality, self.routing, self.workers):
            share = batch[_SHARE].to_numpy() if _SHARE in batch.schema.names else 1.0
            total += np.sum(share * batch["liability"].to_numpy())
        return total
