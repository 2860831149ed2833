"""HPDE's own results for a handful of rows, with the error of its grid."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from engine.arrays import Floats
from engine.contracts.policy import Cohort, Contract
from engine.solvers.hpde.solver import Hpde, OneSidedHpde
from engine.solvers.interface import price
from engine.workers import Progress, Workers, map_with_progress
from portfolio.basis.bundle import Basis
from portfolio.valuing.policies import contracts

_COARSENING = 0.3
"""Coarser is quicker. At this, a sample's rho is good to about 1% and its vega to 2%."""
_FINE, _COARSE = Hpde(), OneSidedHpde(refinement=_COARSENING)


@dataclass(frozen=True)
class Reference:
    """For one policy of each row; shape (rows,). A grid error estimates HPDE's number less the true one."""

    value: Floats
    delta: Floats
    value_grid_error: Floats
    delta_grid_error: Floats
    dollar_gamma: Floats
    rho: Floats
    vega: Floats


def solve_again(rows: pa.RecordBatch, basis: Basis, workers: Workers, progress: Progress) -> Reference:
    """Solve each row alone, so that its reference does not depend on the rest of the sample."""
    policies = contracts(rows, basis)
    # The longest solves go first, so that the workers end together.
    order = np.argsort([-_effort(each.cohort(basis.mortality)) for each in policies], kind="stable")
    solved = map_with_progress(workers, partial(_solve, basis), [policies[at] for at in order], "Audit", progress)
    return Reference(*np.transpose(solved)[:, np.argsort(order)])


def _effort(cohort: Cohort) -> int:
    """Roughly. A ladder of levels multiplies it."""
    laddered = cohort.product.has_death_base or (cohort.product.benefit, cohort.strategy) == ("withdrawal", "optimal")
    return len(cohort.times) * (10 if laddered else 1)


def _solve(basis: Basis, contract: Contract) -> Floats:
    """Rho and vega come from the coarse grid, as most of its error cancels in a difference."""
    fine = price(_FINE, basis.market, contract, basis.mortality)
    coarse = price(_COARSE, basis.market, contract, basis.mortality, greeks=True)
    errors = np.array([coarse.value - fine.value, coarse.delta - fine.delta]) / (_COARSENING**-2 - 1)
    return np.array([fine.value, fine.delta, *errors, fine.dollar_gamma, coarse.rho, coarse.vega], dtype=float)
