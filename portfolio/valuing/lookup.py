"""Reading a batch of policies off tonight's tables, and sending the rest to be solved."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from engine.arrays import Bools, Floats
from engine.errors import GmwbError
from portfolio.betas import Betas
from portfolio.valuing.census import Census
from portfolio.valuing.coverage import as_models_see
from portfolio.valuing.exact import ExactRows
from portfolio.valuing.policies import Policies, runs
from surrogate.anchoring.conditioning import CellTable
from surrogate.training.at_issue import IssueModel

_CHUNK = 4096
"""Rows whose weights are held at once."""


@dataclass(frozen=True)
class IndexMoves:
    """Moves of the equity indices, as fractions, at each of which every policy is read."""

    sizes: tuple[float, ...] = (0.0,)
    betas: Betas = field(default_factory=Betas)

    def growth(self, batch: pa.RecordBatch) -> Floats:
        """The factor on each account, shape (moves, policies)."""
        if self.sizes == (0.0,):
            return np.ones((1, len(batch)))
        return np.maximum(1 + np.outer(self.sizes, self.betas.of(batch)), 0)


@dataclass(frozen=True, eq=False)
class Work:
    """A batch, with the results of its rows that were solved exactly."""

    batch: pa.RecordBatch
    moves: IndexMoves
    solved: Bools | None = None
    results: Floats | None = None


@dataclass(frozen=True, eq=False)
class Readings:
    """A batch's results in its policies' units, at `accounts`. `layers` is as `Surfaces.read_layers` gives it."""

    policies: Policies
    accounts: Floats
    layers: Floats
    deviation: Floats


@dataclass(frozen=True, eq=False)
class Reader:
    """All that a worker needs to value a batch."""

    census: Census
    tables: dict[int, CellTable]
    layers: int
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
            yield Work(
                batch, moves, solved, exact.read(policies[solved], (policies.account * moves.growth(batch))[:, solved])
            )

    def read(self, work: Work) -> Readings:
        policies = Policies.of(work.batch, self.census.basis)
        accounts, (order, cells) = policies.account * work.moves.growth(work.batch), runs(self.census.cells(policies))
        terms = policies.life, policies.equity_share, policies.fee, policies.penalty, policies.rate
        points = np.array([part.take(order) for part in terms], dtype=float).T
        moved, level, year_left = (
            accounts.take(order, axis=1),
            policies.level.take(order),
            policies.year_left.take(order),
        )
        layers, deviation = (
            np.empty((len(accounts), self.layers + self.sloped + 1, len(policies))),
            np.zeros(len(policies)),
        )
        for number, rows in cells:
            if number in self.at_issue:
                layers[0, :, rows], deviation[rows] = self._at_issue(self.at_issue[number](), policies[order[rows]])
            elif table := self.tables.get(number):
                points[rows, 0] = (np.cumsum(self.census.tallies[number].lives) - 1)[points[rows, 0].astype(int)]
                for start in range(rows.start, rows.stop, _CHUNK):
                    part = slice(start, min(start + _CHUNK, rows.stop))
                    weights, variance = table.weights(points[part], year_left[part])
                    layers[:, :, part] = table.surfaces.read_layers(moved[:, part], level[part], weights, self.sloped)
                    if self.uncertainty:
                        deviation[part] = table.deviation(moved[0, part], level[part], variance)
        back = np.empty_like(order)
        back[order] = np.arange(len(order))
        layers = layers.take(back, axis=2)
        if work.solved is not None:
            layers[:, :, work.solved] = work.results
        if not np.isfinite(layers).all():
            raise GmwbError(
                "A policy's value is not a number, so nothing was stored. Check the market and any scenarios."
            )
        return Readings(policies, accounts, layers, deviation[back])

    def _at_issue(self, model: IssueModel, policies: Policies) -> tuple[Floats, Floats | float]:
        market, cohorts = self.census.basis.market, as_models_see(policies, self.census.basis.mortality)
        _, first, inverse = np.unique(cohorts.coordinates, axis=0, return_index=True, return_inverse=True)
        value, delta, gamma, *greeks = model.values(market, cohorts[first], self.layers > 1).rows()[:, inverse]
        deviation = model.deviation(market, cohorts[first])[inverse] if self.uncertainty else 0.0
        return np.array([value, *greeks[::-1], delta, gamma]), deviation
