"""Valuing policies by solving their cohorts, one solve for all the rows that can share it."""

from collections import OrderedDict
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from engine.arrays import Floats
from engine.contracts.levels import Ladder
from engine.contracts.mortality import Mortality
from engine.contracts.policy import Cohort
from engine.markets.market import Market
from engine.solvers.fourier.solver import Resolution
from engine.solvers.interface import Solver
from engine.solvers.surface import Surfaces
from portfolio.valuing.policies import Policies
from portfolio.valuing.routing import runs
from portfolio.valuing.solves import Solve
from portfolio.valuing.tables import Job

_KEPT_BYTES = 400 << 20


@dataclass
class CohortSurfaces:
    """Fourier surfaces, solved when first needed and kept for later batches while they fit in memory."""

    solve: Solve
    mortality: Mortality
    job: Job
    _kept: OrderedDict[int, Surfaces] = field(default_factory=OrderedDict)
    _bytes: int = 0

    def read(self, policies: Policies, accounts: Floats) -> Floats:
        """`Surfaces.read_layers` for each row of `accounts`, shape (len(accounts), 2 + layers, policies)."""
        out = np.empty((len(accounts), 2 + self.solve.layers, len(policies)))
        order, groups = runs(policies.cohort_keys())

        def fill(rows: np.ndarray, surfaces: Surfaces) -> None:
            for at, account in enumerate(accounts[:, rows]):
                out[at][:, rows] = np.insert(
                    (read := surfaces.read_layers(account[None], policies.benefit[rows])[0])[:-2], 1, read[-2:], axis=0
                )

        missing = []
        for key, part in groups:
            if key in self._kept:
                fill(order[part], self._kept[key])
            else:
                missing.append((key, order[part]))
        # Neighbours in this order share the solver's propagators.
        missing.sort(key=lambda entry: (policies.year_left[entry[1][0]], policies.anniversaries[entry[1][0]]))
        tasks = ((policies.cohort(rows[0], self.mortality), int(policies.levels[rows[0]])) for _, rows in missing)
        solved = self.job.workers.map(partial(_surfaces, self.solve), tasks)
        for done, ((key, rows), surfaces) in enumerate(zip(missing, solved, strict=True), 1):
            fill(rows, surfaces)
            self._keep(key, surfaces)
            self.job.progress(self.job.stage, done, len(missing))
        return out

    def _keep(self, key: int, surfaces: Surfaces) -> None:
        self._kept[key] = surfaces
        self._bytes += surfaces.splines.nbytes
        while self._bytes > _KEPT_BYTES:
            self._bytes -= self._kept.popitem(last=False)[1].splines.nbytes


def _surfaces(solve: Solve, task: tuple[Cohort, int]) -> Surfaces:
    cohort, levels = task
    # Levels at most a twentieth of the top apart keep the error of interpolating between them below 0.1 bp.
    ladder, grid = Ladder(levels, 20), Resolution().first_moneyness
    return Surfaces.through(ladder.for_dates(cohort.dates)[0], grid, solve(cohort, ladder, grid)[:, None])


@dataclass(frozen=True)
class SolverRows:
    """The same service from any solver. It keeps nothing, as a solver gives values rather than surfaces."""

    solver: Solver
    market: Market
    greeks: bool
    mortality: Mortality
    job: Job

    def read(self, policies: Policies, accounts: Floats) -> Floats:
        out = np.empty((len(accounts), 5 if self.greeks else 3, len(policies)))
        order, groups = runs(policies.cohort_keys())
        members = [order[part] for _, part in groups]
        tasks = (
            (policies.cohort(rows[0], self.mortality), accounts[:, rows], policies.benefit[rows]) for rows in members
        )
        solved = self.job.workers.map(partial(_solve_rows, self.solver, self.market, self.greeks), tasks)
        for done, (rows, values) in enumerate(zip(members, solved, strict=True), 1):
            out[:, :, rows] = values
            self.job.progress(self.job.stage, done, len(members))
        return out


def _solve_rows(solver: Solver, market: Market, greeks: bool, task: tuple[Cohort, Floats, Floats]) -> Floats:
    cohort, accounts, benefit = task
    values = solver.solve(market, cohort, accounts.ravel(), np.tile(benefit, len(accounts)), greeks)
    return values.rows().reshape(-1, *accounts.shape).transpose(1, 0, 2)
