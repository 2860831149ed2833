"""Reading a batch of policies off tonight's tables, and sending the rest to be solved."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from engine.arrays import Bools, Floats, Ints
from engine.errors import GmwbError
from portfolio.betas import Betas
from portfolio.valuing.census import Census
from portfolio.valuing.coverage import as_models_see
from portfolio.valuing.exact import ExactRows
from portfolio.valuing.policies import Policies, runs
from surrogate.anchoring.conditioning import CellTable
from surrogate.training.at_issue import IssueModel

_CHUNK = 4096
"""Rows that are read at once: enough to be worth the calls, and few enough to stay in the processor's cache."""


@dataclass(frozen=True)
class IndexMoves:
    """Moves of the equity indices, as fractions, at each of which every policy is read."""

    sizes: tuple[float, ...] = (0.0,)
    betas: Betas = field(default_factory=Betas)

    def betas_of(self, batch: pa.RecordBatch) -> Floats:
        return np.ones(len(batch)) if self.sizes == (0.0,) else self.betas.of(batch)

    def moved(self, account: Floats, betas: Floats) -> Floats:
        """Shape (moves, policies)."""
        return account * np.maximum(1 + np.outer(self.sizes, betas), 0)


@dataclass(frozen=True, eq=False)
class Work:
    """A batch, with the results of its rows that were solved exactly."""

    batch: pa.RecordBatch
    moves: IndexMoves
    solved: Bools | None = None
    results: Floats | None = None


@dataclass(frozen=True, eq=False)
class Readings:
    """Results for some `rows` of a batch, in their units. `layers` is as `Surfaces.read_layers` gives it."""

    rows: Ints
    accounts: Floats
    layers: Floats
    deviation: Floats | float = 0.0

    def __post_init__(self) -> None:
        if not np.isfinite(self.layers).all():
            raise GmwbError(
                "A policy's value is not a number, so nothing was stored. Check the market and any scenarios."
            )


@dataclass(frozen=True, eq=False)
class Reader:
    """All that a worker needs to value a batch."""

    census: Census
    tables: dict[int, CellTable]
    layers: int
    """So many of the tables' are read."""
    sloped: int
    uncertainty: bool = False
    at_issue: dict[int, Callable[[], IssueModel]] = field(default_factory=dict)
    """For the cells that such a model values."""

    def with_exact_rows(self, batches: Iterable[pa.RecordBatch], moves: IndexMoves, exact: ExactRows) -> Iterator[Work]:
        """Solve the rows that have no table, batch by batch. This runs in the caller, which can keep the solves."""
        untabled = np.ones(len(self.census.tallies), dtype=bool)
        untabled[[*self.tables, *self.at_issue]] = False
        for batch in batches:
            if not untabled.any():
                yield Work(batch, moves)
                continue
            policies = Policies.of(batch, self.census.basis)
            solved = untabled[self.census.cells(policies)]
            results = exact.read(policies[solved], moves.moved(policies.account[solved], moves.betas_of(batch)[solved]))
            yield Work(batch, moves, solved, results[:, [*range(self.layers), *range(-self.sloped - 1, 0)]])

    def read(self, work: Work, policies: Policies) -> Iterator[Readings]:
        """Every row of the work, whose `policies` these are, a few at a time."""
        betas, (order, cells) = work.moves.betas_of(work.batch), runs(self.census.cells(policies))
        terms = policies.life, policies.equity_share, policies.fee, policies.penalty, policies.rate
        points = np.array([part.take(order) for part in terms], dtype=float).T
        if work.solved is not None and work.results is not None and work.solved.any():
            rows: Ints = np.flatnonzero(work.solved)
            yield Readings(rows, work.moves.moved(policies.account[rows], betas[rows]), work.results)
        for number, members in cells:
            if number in self.at_issue:
                rows = order[members]
                yield Readings(
                    rows, policies.account[None, rows], *self._at_issue(self.at_issue[number](), policies[rows])
                )
            elif table := self.tables.get(number):
                points[members, 0] = (np.cumsum(self.census.tallies[number].lives) - 1)[points[members, 0].astype(int)]
                for start in range(members.start, members.stop, _CHUNK):
                    part = slice(start, min(start + _CHUNK, members.stop))
                    rows = order[part]
                    accounts, level = work.moves.moved(policies.account[rows], betas[rows]), policies.level[rows]
                    weights, variance = table.weights(points[part], policies.year_left[rows])
                    layers = table.surfaces.read_layers(accounts, level, weights, self.sloped, self.layers)
                    deviation = table.deviation(accounts[0], level, variance) if self.uncertainty else 0.0
                    yield Readings(rows, accounts, layers, deviation)

    def _at_issue(self, model: IssueModel, policies: Policies) -> tuple[Floats, Floats | float]:
        market, cohorts = self.census.basis.market, as_models_see(policies, self.census.basis.mortality)
        _, first, inverse = np.unique(cohorts.coordinates, axis=0, return_index=True, return_inverse=True)
        value, delta, gamma, *greeks = model.values(market, cohorts[first], self.layers > 1).rows()[:, inverse]
        deviation = model.deviation(market, cohorts[first])[inverse] if self.uncertainty else 0.0
        return np.array([[value, *greeks[::-1], delta, gamma]]), deviation
