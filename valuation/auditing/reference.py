"""The auditor's own values for a handful of rows, with the error of its grid."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Protocol

import numpy as np
import pyarrow as pa

from engine.arrays import Floats
from engine.contracts.mortality import Mortality
from engine.contracts.policy import Contract
from engine.markets.market import Market
from engine.solvers.interface import Solver, price
from engine.workers import Progress, Workers, map_with_progress
from portfolio.basis.bundle import Basis
from portfolio.valuing.policies import contracts

_COARSENING = 0.5


class Auditor(Solver, Protocol):
    """A solver, as a dataclass, whose grid scales with `refinement`."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    @property
    def refinement(self) -> float: ...


@dataclass(frozen=True)
class Reference:
    """For one policy of each row; shape (rows,). A grid error estimates the auditor's number less the true one."""

    value: Floats
    delta: Floats
    value_grid_error: Floats
    delta_grid_error: Floats


def solve_again(rows: pa.RecordBatch, basis: Basis, solver: Auditor, workers: Workers, progress: Progress) -> Reference:
    """Solve each row alone, so that its reference does not depend on the rest of the sample."""
    task = partial(_solve, solver, basis.market, basis.mortality)
    return Reference(*np.transpose(map_with_progress(workers, task, contracts(rows, basis), "Audit", progress)))


def _solve(solver: Auditor, market: Market, mortality: Mortality, contract: Contract) -> Floats:
    coarse, fine = (
        np.array([result.value, result.delta])
        for scale in (_COARSENING, 1)
        for result in [price(replace(solver, refinement=solver.refinement * scale), market, contract, mortality)]
    )
    return np.concatenate([fine, (coarse - fine) / (_COARSENING**-2 - 1)])
