"""Valuing policies by solving their cohorts, one solve for all the rows that can share it."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Protocol

import numpy as np
from cachetools import LRUCache

from engine.arrays import Floats
from engine.contracts.levels import Ladder
from engine.contracts.policy import Cohort
from engine.markets.market import Market
from engine.solvers.interface import Solver
from engine.solvers.surface import Surfaces
from portfolio.basis.bundle import Basis
from portfolio.valuing.policies import Policies, runs
from portfolio.valuing.solves import FourierSolve, Order, fee_rebates
from portfolio.valuing.tables import Job

_KEPT_BYTES = 400 << 20


class ExactRows(Protocol):
    def read(self, policies: Policies, accounts: Floats) -> Floats:
        """As `Surfaces.read_layers`."""


@dataclass
class CohortSurfaces:
    """Fourier surfaces, solved when first needed and kept for later batches while they fit in memory."""

    solve: FourierSolve
    sloped: int
    basis: Basis
    job: Job
    fewest_levels: int = 20
    """So many keep the error of reading between them below 0.1 bp."""
    _kept: LRUCache[int, Surfaces] = field(default_factory=lambda: LRUCache(_KEPT_BYTES, lambda each: each.nbytes))

    def read(self, policies: Policies, accounts: Floats) -> Floats:
        out = np.empty((len(accounts), len(self.solve.layers) + self.sloped + 1, len(policies)))
        order, groups = runs(policies.cohort_keys())

        def fill(rows: np.ndarray, surfaces: Surfaces) -> None:
            out[:, :, rows] = surfaces.read_layers(accounts[:, rows], policies.level[rows], sloped=self.sloped)

        missing = []
        for key, part in groups:
            if key in self._kept:
                fill(order[part], self._kept[key])
            else:
                missing.append((key, order[part]))
        # Neighbours in this order share the solver's propagators.
        missing.sort(key=lambda entry: (policies.equity_share[entry[1][0]], policies.year_left[entry[1][0]]))
        tasks = (
            (policies.cohort(rows[0], self.basis), Ladder(float(policies.top[rows[0]]), self.fewest_levels))
            for _, rows in missing
        )
        solved = self.job.workers.map(partial(_surfaces, self.solve), tasks)
        for done, ((key, rows), surfaces) in enumerate(zip(missing, solved, strict=True), 1):
            fill(rows, surfaces)
            self._kept[key] = surfaces
            self.job.progress(self.job.stage, done, len(missing))
        return out


def _surfaces(solve: FourierSolve, task: tuple[Cohort, Ladder]) -> Surfaces:
    cohort, ladder = task
    (heights,) = solve([Order(cohort, ladder, (cohort.year_left,), len(solve.layers))])
    return Surfaces.through(ladder.for_dates(cohort.dates)[0], solve.grid, heights.swapaxes(0, 1))


@dataclass(frozen=True)
class SolverRows:
    """The same service from any solver, for the `layers` that `value_layers` names. It keeps nothing."""

    solver: Solver
    layers: tuple[str, ...]
    basis: Basis
    job: Job

    def read(self, policies: Policies, accounts: Floats) -> Floats:
        out = np.empty((len(accounts), len(self.layers) + 2 + ("fees" in self.layers), len(policies)))
        order, groups = runs(policies.cohort_keys())
        members = [order[part] for _, part in groups]
        tasks = ((policies.cohort(rows[0], self.basis), accounts[:, rows], policies.level[rows]) for rows in members)
        solved = self.job.workers.map(partial(_solve_rows, self.solver, self.basis.market, self.layers), tasks)
        for done, (rows, values) in enumerate(zip(members, solved, strict=True), 1):
            out[:, :, rows] = values
            self.job.progress(self.job.stage, done, len(members))
        return out


def _solve_rows(solver: Solver, market: Market, layers: tuple[str, ...], task: tuple[Cohort, Floats, Floats]) -> Floats:
    cohort, accounts, level = task
    greeks = "rho" in layers and len(accounts) == 1  # At moved accounts nobody reads them.

    def solve(rebate: float) -> Floats:
        values = solver.solve(
            market, replace(cohort, rebate=rebate), accounts.ravel(), np.tile(level, len(accounts)), greeks
        )
        return np.pad(values.rows(), ((0, 0 if greeks else 2), (0, 0)))

    own = solve(0.0)
    found = dict(zip(("value", "delta", "gamma", "rho", "vega"), own, strict=True))
    slopes = ["delta"]
    if "fees" in layers:
        fees = np.sum([weight * (solve(rebate) if rebate else own) for weight, rebate in fee_rebates(cohort)], axis=0)
        found |= {"fees": fees[0], "fees_delta": fees[1], "fees_rho": fees[3]}
        slopes.append("fees_delta")
    return np.reshape([found[name] for name in (*layers, *slopes, "gamma")], (-1, *accounts.shape)).transpose(1, 0, 2)
