"""The whole book's liability in other markets and at other account values: stress tests and key rates.

Every policy is revalued in every scenario, from solves made in that scenario's market. No shipped model takes part,
so no shock can leave its box.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from engine.arrays import Floats
from engine.errors import GmwbError
from engine.markets.market import BASIS_POINT, Market
from portfolio.basis.bundle import Basis
from portfolio.betas import Betas
from portfolio.exact_sums import from_limbs, to_limbs
from portfolio.valuing.census import Batches, Census
from portfolio.valuing.exact import CohortSurfaces
from portfolio.valuing.lookup import Reader, Work
from portfolio.valuing.plan import Plan, plan_changes
from portfolio.valuing.policies import Policies
from portfolio.valuing.solves import ChangeSolve
from portfolio.valuing.tables import Job, build_tables
from portfolio.valuing.valuer import valuation_columns
from surrogate.training.library import Library

_KEY_RATE_BUMP = 10 * BASIS_POINT
_NUMBERS_A_BATCH = 4_000_000


@dataclass(frozen=True)
class Revaluer:
    """A book, and what every revaluation of it shares. The census must have no cells at issue."""

    batches: Batches
    census: Census
    basis: Basis

    def liability_changes(self, scenarios: Sequence[tuple[float, Market]], betas: Betas, job: Job) -> Floats:
        """For each scenario: a move of the equity indices, as a fraction, and a market."""
        return self._changes(scenarios, betas, plan_changes(self.census, per_product=6, per_pool=40), job)

    def key_rates(self, total_rho: float, job: Job) -> Floats:
        """Rho for each tenor of the curve, adding up to `total_rho`."""
        bumps = _KEY_RATE_BUMP * np.eye(len(self.basis.market.rates.curve.tenors))
        scenarios = [(0.0, self.basis.market.nudged(rates=bump)) for bump in bumps]
        plan = plan_changes(self.census, per_product=2, per_pool=10)
        buckets = self._changes(scenarios, Betas(), plan, job) * (BASIS_POINT / _KEY_RATE_BUMP)
        # These few solves give the buckets' shares. The total is known better, from every policy's own rho.
        sizes = np.abs(buckets) if buckets.any() else np.ones(len(buckets))
        return buckets + (total_rho - buckets.sum()) * sizes / sizes.sum()

    def _changes(self, scenarios: Sequence[tuple[float, Market]], betas: Betas, plan: Plan, job: Job) -> Floats:
        moves = list(dict.fromkeys([0.0, *(move for move, _ in scenarios)]))
        markets = list(dict.fromkeys([self.basis.market, *(market for _, market in scenarios)]))
        solve, library = ChangeSolve(self.basis.market, tuple(markets[1:])), Library()
        tables = build_tables(self.census, plan, self.basis.market, library, solve, job)
        accounts = _MovedAccounts(tuple(moves), betas)
        reader = Reader(
            self.basis.market, self.basis.mortality, self.census.router, tables, library, solve.layers, False, accounts
        )
        rows = max(1, _NUMBERS_A_BATCH // (len(moves) * (2 + solve.layers)))
        batches = (
            _with_fund(batch.slice(start, rows)) for batch in self.batches() for start in range(0, len(batch), rows)
        )
        work = reader.with_exact_rows(batches, self.census, CohortSurfaces(solve, self.basis.mortality, job))
        places = [(moves.index(move), markets.index(market)) for move, market in scenarios]
        nothing = to_limbs([np.zeros(1)] * len(places))[0]
        return from_limbs(sum(job.workers.map(partial(_summed_changes, reader, places), work), nothing))


@dataclass(frozen=True)
class _MovedAccounts:
    moves: tuple[float, ...]
    betas: Betas

    def __call__(self, batch: pa.RecordBatch, policies: Policies) -> Floats:
        return policies.account * np.maximum(1 + np.outer(self.moves, self.betas.of(batch)), 0)


def _with_fund(batch: pa.RecordBatch) -> pa.RecordBatch:
    terms = valuation_columns(batch)
    for name in ("fund", "equity_share"):
        if name in batch.schema.names and name not in terms.schema.names:
            terms = terms.append_column(name, batch.column(name))
    return terms


def _summed_changes(reader: Reader, places: list[tuple[int, int]], work: Work) -> np.ndarray:
    readings = reader.read(work)
    if not np.isfinite(readings.layers).all():
        raise GmwbError("A policy's value in a scenario is not a number. Check the scenarios' sizes.")
    liability = readings.layers[:, 0] - reader.accounts(work.batch, readings.policies)
    changes = [
        (liability[move] - liability[0] + (readings.layers[move, 2 + market] if market else 0))
        * readings.policies.scale
        for move, market in places
    ]
    return np.array([to_limbs([change]).sum(axis=0)[0] for change in changes])
