"""Successive full revaluations of the continuing policies, from the earlier run's state to the later run's."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np
import pyarrow as pa

from engine.markets.market import Market
from engine.workers import Progress, Workers
from portfolio.basis.bundle import Basis
from portfolio.valuing.valuer import Approach, value_batches
from valuation.explaining.moves import Moves
from valuation.explaining.pairs import PairedPolicies
from valuation.store.basis import basis_of
from valuation.store.stored_run import StoredRun

CAUSES = ("time", "equity", "rates", "volatility", "other parameters", "withdrawals")
_TIME, _EQUITY, _RATES, _VOLATILITY, _OTHER, _WITHDRAWALS = CAUSES

_STEP = "step"
_NOTES = (
    "Rows issued on the valuation date in both runs, for which no time passes: {:,}.",
    "Rows with a new premium, term or issue date, whose returns and withdrawals count as other parameters: {:,}.",
    "Rows with several anniversaries between the runs, whose years between those count as withdrawals: {:,}.",
)


@dataclass(frozen=True)
class Step:
    """The continuing policies and their basis, once `cause` has acted."""

    cause: str
    state: Callable[[Moves], pa.RecordBatch]
    basis: Basis


def steps_between(previous: StoredRun, current: StoredRun) -> list[Step]:
    """The first step is the start, and has no cause.

    The policies move first and the market after them, so that all the policies' moves share one market's solves.
    """
    start, end = basis_of(previous), basis_of(current)
    first, last = start.market, end.market
    aged = replace(first, date=last.date)
    new_curve = replace(aged, rates=replace(first.rates, curve=last.rates.curve))
    new_variance = replace(new_curve, variance=replace(first.variance, initial=last.variance.initial))
    return [
        Step("", Moves.earlier, start),
        Step(_TIME, Moves.aged, replace(start, market=aged)),
        Step(_EQUITY, Moves.invested, replace(start, market=aged)),
        Step(_WITHDRAWALS, Moves.withdrawn, replace(start, market=aged)),
        Step(_TIME, Moves.settled, replace(start, market=aged)),
        Step(_RATES, Moves.settled, replace(start, market=new_curve)),
        Step(_VOLATILITY, Moves.settled, replace(start, market=new_variance)),
        Step(_OTHER, Moves.later, end),
    ]


@dataclass(frozen=True)
class Chain:
    paired: PairedPolicies
    steps: list[Step]
    approach: Approach
    workers: Workers

    def changes(
        self, before: float | None, after: float | None, progress: Progress
    ) -> tuple[dict[str, float], list[str]]:
        """The change by each of `CAUSES`, and notes. The liability at either end is valued here if it is None."""
        changes, (active, notes) = dict.fromkeys(CAUSES, 0.0), self._survey()
        if not active:
            return changes, notes
        unknown = [*(self.steps[:1] if before is None else []), *(active if after is None else active[:-1])]
        groups = [list(group) for _, group in groupby(unknown, _basis)]
        totals = [] if before is None else [before]
        for done, group in enumerate(groups, 1):
            totals += self._liabilities(group)
            progress("Explanation", done, len(groups))
        totals += [] if after is None else [after]
        for step, (earlier, later) in zip(active, pairwise(totals), strict=True):
            changes[step.cause] += later - earlier
        return changes, notes

    def _survey(self) -> tuple[list[Step], list[str]]:
        """The steps in which something changes, and notes on the rows whose split needs a caveat."""
        changed, counts = np.zeros(len(self.steps) - 1, dtype=bool), np.zeros(len(_NOTES), dtype=int)
        for moves in self._moves():
            states = {state: state(moves) for state in {step.state for step in self.steps}}
            changed |= [
                _basis(earlier) != _basis(later) or not states[earlier.state].equals(states[later.state])
                for earlier, later in pairwise(self.steps)
            ]
            counts += [moves.reissued.sum(), moves.rewritten.sum(), (moves.anniversaries > 1).sum()]
        active = [step for step, is_active in zip(self.steps[1:], changed, strict=True) if is_active]
        return active, [note.format(count) for note, count in zip(_NOTES, counts, strict=True) if count]

    def _liabilities(self, steps: Sequence[Step]) -> list[float]:
        """After each of some steps with one basis. They are valued as one book, and so share their solves."""

        def batches() -> Iterator[pa.RecordBatch]:
            for moves in self._moves():
                for number, step in enumerate(steps):
                    yield step.state(moves).append_column(_STEP, pa.array(np.full(len(moves.old), number, np.int8)))

        totals = np.zeros(len(steps))
        for batch in value_batches(batches, steps[0].basis, self.approach, self.workers):
            totals += np.bincount(batch[_STEP].to_numpy(), batch["liability"].to_numpy(), len(steps))
        return totals.tolist()

    def _moves(self) -> Iterator[Moves]:
        start, end = self.steps[0].basis.market.date, self.steps[-1].basis.market.date
        return (moves for pair in self.paired.pairs() if len((moves := Moves.of(*pair, start, end)).old))


def _basis(step: Step) -> tuple[Market, str]:
    return step.basis.market, step.basis.mortality.digest
