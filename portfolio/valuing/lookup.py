"""Reading a batch of policies off tonight's tables, and sending the rest to be solved."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from engine.arrays import Bools, Floats, Ints
from engine.errors import GmwbError
from engine.solvers.measures import RHO, Accounts, Measure, Results
from portfolio.betas import Betas, account_factors
from portfolio.valuing.census import Census
from portfolio.valuing.coverage import as_models_see
from portfolio.valuing.exact import ExactRows
from portfolio.valuing.policies import Policies, runs
from surrogate.anchoring.conditioning import CellTable
from surrogate.training.at_issue import IssueModel

_CHUNK = 4096
"""Rows that are read at once: enough to be worth the calls, and few enough to stay in the processor's cache."""


@dataclass(frozen=True, eq=False)
class BatchToRead:
    """A batch, with the results of those of its rows that were solved exactly."""

    batch: pa.RecordBatch
    solved: Bools | None = None
    results: Results | None = None


@dataclass(frozen=True, eq=False)
class Readings:
    """Results for some `rows` of a batch, in their units."""

    rows: Ints
    accounts: Accounts
    results: Results
    deviation: Floats | float = 0.0

    def __post_init__(self) -> None:
        if not np.isfinite(sum(numbers.sum() for numbers in self.results.values())):
            raise GmwbError(
                "A policy's value is not a number, so nothing was stored. Check the market and any scenarios."
            )


@dataclass(frozen=True, eq=False)
class Reader:
    """All that a worker needs to read some `measures` for the policies of a batch."""

    census: Census
    tables: dict[int, CellTable]
    measures: tuple[Measure, ...]
    betas: Betas = field(default_factory=Betas)
    """How far each account follows a move of the indices."""
    uncertainty: bool = False
    at_issue: dict[int, Callable[[], IssueModel]] = field(default_factory=dict)
    """For the cells that such a model values."""
    left_out: frozenset[int] = frozenset()
    """The cells whose rows are not read at all."""

    def with_exact_rows(self, batches: Iterable[pa.RecordBatch], exact: ExactRows) -> Iterator[BatchToRead]:
        """Solve the rows that have no table, batch by batch. This runs in the caller, which can keep the solves."""
        untabled = np.ones(len(self.census.tallies), dtype=bool)
        untabled[[*self.tables, *self.at_issue, *self.left_out]] = False
        for batch in batches:
            if not untabled.any():
                yield BatchToRead(batch)
                continue
            policies = Policies.of(batch, self.census.basis)
            solved = untabled[self.census.cells(policies)]
            accounts = self._moved(policies.account[solved], self.betas.of(batch)[solved])
            yield BatchToRead(batch, solved, exact.read(policies[solved], self.measures, accounts))

    def read(self, given: BatchToRead, policies: Policies) -> Iterator[Readings]:
        """Yield every row of the batch, whose `policies` these are, a few at a time."""
        betas, (order, cells) = self.betas.of(given.batch), runs(self.census.cells(policies))
        terms = policies.life, policies.equity_share, policies.fee, policies.penalty, policies.rate
        points = np.array([part.take(order) for part in terms], dtype=float).T
        if given.solved is not None and given.results is not None and given.solved.any():
            rows: Ints = np.flatnonzero(given.solved)
            yield Readings(rows, self._moved(policies.account[rows], betas[rows]), given.results)
        for number, members in cells:
            if number in self.at_issue:
                rows = order[members]
                yield Readings(
                    rows, {0.0: policies.account[rows]}, *self._at_issue(self.at_issue[number](), policies[rows])
                )
            elif table := self.tables.get(number):
                points[members, 0] = (np.cumsum(self.census.tallies[number].lives) - 1)[points[members, 0].astype(int)]
                for start in range(members.start, members.stop, _CHUNK):
                    part = slice(start, min(start + _CHUNK, members.stop))
                    rows = order[part]
                    accounts, level = self._moved(policies.account[rows], betas[rows]), policies.level[rows]
                    weights, variance = table.weights(points[part], policies.year_left[rows])
                    results = table.surfaces.read(self.measures, accounts, level, weights)
                    deviation = table.deviation(accounts[0.0], level, variance) if self.uncertainty else 0.0
                    yield Readings(rows, accounts, results, deviation)

    def _moved(self, account: Floats, betas: Floats) -> Accounts:
        moves = sorted({measure.move for measure in self.measures})
        return dict(zip(moves, account * account_factors(moves, betas), strict=True))

    def _at_issue(self, model: IssueModel, policies: Policies) -> tuple[Results, Floats | float]:
        market, cohorts = self.census.basis.market, as_models_see(policies, self.census.basis.mortality)
        _, first, inverse = np.unique(cohorts.coordinates, axis=0, return_index=True, return_inverse=True)
        results = model.values(market, cohorts[first], RHO in self.measures).by_measure()
        deviation = model.deviation(market, cohorts[first])[inverse] if self.uncertainty else 0.0
        return {measure: numbers[inverse] for measure, numbers in results.items()}, deviation
