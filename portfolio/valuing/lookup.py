"""Reading a batch of policies off tonight's tables, and sending the rest to be solved."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pyarrow as pa

from engine.arrays import Bools, Floats
from engine.contracts.mortality import Mortality
from engine.markets.market import Market
from portfolio.valuing.census import Census
from portfolio.valuing.policies import Policies
from portfolio.valuing.routing import AT_ISSUE, Router, runs
from surrogate.anchoring.conditioning import CellTable
from surrogate.training.features import Cohorts
from surrogate.training.library import Library

_CHUNK = 4096
"""Rows whose polynomials are held at once."""


class ExactRows(Protocol):
    def read(self, policies: Policies, accounts: Floats) -> Floats:
        """Value, Delta, gamma and further layers at each row of `accounts`: (len(accounts), 2 + layers, policies)."""


class Accounts(Protocol):
    def __call__(self, batch: pa.RecordBatch, policies: Policies) -> Floats:
        """The values of A/G at which to read each policy, shape (readings, policies)."""


def todays_accounts(batch: pa.RecordBatch, policies: Policies) -> Floats:
    return policies.account[None]


@dataclass(frozen=True, eq=False)
class Work:
    """A batch, with the results of its rows that were solved exactly."""

    batch: pa.RecordBatch
    solved: Bools | None = None
    results: Floats | None = None


@dataclass(frozen=True, eq=False)
class Readings:
    """A batch's results in units of G. `layers` has shape (readings, 2 + layers, policies)."""

    policies: Policies
    layers: Floats
    deviation: Floats | None


@dataclass(frozen=True, eq=False)
class Reader:
    """All that a worker needs to value a batch."""

    market: Market
    mortality: Mortality
    router: Router
    tables: dict[int, CellTable]
    library: Library
    layers: int
    uncertainty: bool = False
    accounts: Accounts = todays_accounts

    def with_exact_rows(self, batches: Iterable[pa.RecordBatch], census: Census, exact: ExactRows) -> Iterator[Work]:
        """Solve the rows that have no table, batch by batch. This runs in the caller, which can keep the solves."""
        untabled = np.zeros(1 << 16, dtype=bool)
        untabled[[number for number in census.regions if number not in self.tables]] = True
        for batch in batches:
            if not untabled.any():
                yield Work(batch)
                continue
            policies = Policies.of(batch, self.market.date)
            solved = untabled[self.router.cells(policies)]
            yield Work(batch, solved, exact.read(policies[solved], self.accounts(batch, policies)[:, solved]))

    def read(self, work: Work) -> Readings:
        policies = Policies.of(work.batch, self.market.date)
        order, cells = runs(self.router.cells(policies))
        cohorts, benefit = policies.cohorts(self.mortality)[order], policies.benefit[order]
        accounts = self.accounts(work.batch, policies).take(order, axis=1)
        layers = np.full((len(accounts), 2 + self.layers, len(policies)), np.nan)
        deviation = np.zeros(len(policies))
        for number, rows in cells:
            if number >= AT_ISSUE:
                self._read_at_issue(number - AT_ISSUE, cohorts[rows], layers[0, :, rows], deviation[rows])
            elif number in self.tables:
                for start in range(rows.start, rows.stop, _CHUNK):
                    part, table = slice(start, min(start + _CHUNK, rows.stop)), self.tables[number]
                    weights = table.weights(cohorts[part])
                    for reading, account in enumerate(accounts[:, part]):
                        read = table.surfaces.read_layers(account[None], benefit[part], weights)[0]
                        layers[reading, :, part] = np.insert(read[:-2], 1, read[-2:], axis=0)
                    if self.uncertainty:
                        deviation[part] = table.deviation(accounts[0, part], benefit[part], weights)
        back = np.empty_like(order)
        back[order] = np.arange(len(order))
        layers = layers.take(back, axis=2)
        if work.solved is not None:
            layers[:, :, work.solved] = work.results
        return Readings(policies, layers, deviation[back] if self.uncertainty else None)

    def _read_at_issue(self, term: int, cohorts: Cohorts, layers: Floats, deviation: Floats) -> None:
        model = self.library.at_issue(term)
        _, first, inverse = np.unique(cohorts.coordinates, axis=0, return_index=True, return_inverse=True)
        layers[:] = model.values(self.market, cohorts[first], self.layers > 1).rows()[:, inverse]
        if self.uncertainty:
            deviation[:] = model.deviation(self.market, cohorts[first])[inverse]
