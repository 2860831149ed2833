"""HPDE's own results for a handful of rows, with the error of its grid."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from engine.arrays import Floats
from engine.contracts.policy import Cohort, Contract
from engine.solvers.hpde.solver import Hpde, OneSidedHpde
from engine.solvers.interface import price
from engine.workers import Progress, Workers
from portfolio.basis.bundle import Basis
from portfolio.valuing.policies import contracts

_COARSENING = 0.3
"""Coarser is quicker. At this, a sample's rho is good to about 1% and its vega to 2%."""
_FINE, _COARSE = Hpde(), OneSidedHpde(refinement=_COARSENING)
_LEAST_EQUITY = 0.1
"""With less, the value bends too sharply at the guarantee for the coarse grid, whose rho can be several times off."""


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


class References:
    """Solves each row alone, so that its reference does not depend on the rest of the sample.

    A solve is known by its whole contract. So one that was begun early is used only if the stored row is the same.
    """

    def __init__(self, basis: Basis, workers: Workers) -> None:
        self._basis, self._workers = basis, workers
        self._begun: dict[Contract, Callable[[], Floats]] = {}

    def begin(self, rows: pa.RecordBatch) -> list[Contract]:
        """Start the solves of these rows, the longest first so that the workers end together."""
        policies = contracts(rows, self._basis)
        for contract in sorted(policies, key=lambda each: -_effort(each.cohort(self._basis.mortality))):
            if contract not in self._begun:
                self._begun[contract] = self._workers.begin(partial(_solve, self._basis), contract)
        return policies

    def of(self, rows: pa.RecordBatch, progress: Progress) -> Reference:
        solved = []
        for contract in self.begin(rows):
            solved.append(self._begun[contract]())
            progress("Audit", len(solved), len(rows))
        return Reference(*np.transpose(solved))


def _effort(cohort: Cohort) -> int:
    """Roughly. A ladder of levels multiplies it."""
    laddered = cohort.product.has_death_base or (cohort.product.benefit, cohort.strategy) == ("withdrawal", "optimal")
    return len(cohort.times) * (10 if laddered else 1)


def _solve(basis: Basis, contract: Contract) -> Floats:
    """Rho and vega come from the coarse grid, as most of its error cancels in a difference."""
    is_cash = contract.equity_share < _LEAST_EQUITY
    fine = price(_FINE, basis.market, contract, basis.mortality, greeks=is_cash)
    coarse = price(_COARSE, basis.market, contract, basis.mortality, greeks=True)
    errors = np.array([coarse.value - fine.value, coarse.delta - fine.delta]) / (_COARSENING**-2 - 1)
    slopes = fine if is_cash else coarse
    return np.array([fine.value, fine.delta, *errors, fine.dollar_gamma, slopes.rho, slopes.vega], dtype=float)
