"""Fourier solves of single rows: tonight, under the harshest stress, and with each tenor of the curve moved.

Each is made at the row's own date, age and equity share, and uses no anchor, table or shared tail of the run.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from engine.arrays import Bools, Floats
from engine.contracts.levels import in_units, shared_ladders
from engine.contracts.policy import Cohort, Contract
from engine.errors import GmwbError
from engine.markets.market import BASIS_POINT, Market
from engine.solvers.fourier.batch import Case
from engine.solvers.fourier.solver import Fourier
from engine.solvers.surface import Surfaces
from engine.workers import Progress, Workers, map_with_progress
from portfolio.basis.bundle import Basis
from portfolio.valuing.policies import contracts
from portfolio.valuing.solves import fee_rebates
from valuation.auditing.subject import Subject

_SOLVER = Fourier.coarse()
_BUMP_BP = 5


class Revalued(NamedTuple):
    """Amounts for all of a row's policies. The last axis is the rows'. What the run does not have is 0."""

    liability: Floats
    dollar_delta: Floats
    fees: Floats
    fees_dollar_delta: Floats
    stress: Floats
    """The change of the liability."""
    key_rates: Floats


@dataclass(frozen=True)
class Wanted:
    basis: Basis
    stressed: Market | None = None
    tenors: tuple[float, ...] = ()
    fee_share: float = 1.0
    split: bool = False


def revalue(
    rows: pa.RecordBatch, subject: Subject, in_stress: Bools, by_tenor: Bools, workers: Workers, progress: Progress
) -> Revalued:
    """`in_stress` and `by_tenor` say which rows are valued in those markets too."""
    basis, scenario = subject.basis, subject.harshest[0] if subject.harshest else None
    stressed = scenario.applied_to(basis.market) if scenario else None
    every = Wanted(basis, stressed, tuple(subject.key_rates), subject.fee_share, "fees" in rows.schema.names)
    moves = np.maximum((scenario.equity if scenario else 0) * subject.betas.of(rows), -1).tolist()
    tasks = list(zip(contracts(rows, basis), moves, in_stress, by_tenor, strict=True))
    solved = map_with_progress(workers, partial(_solve, every), tasks, "Audit of cells", progress)
    amounts = np.transpose(solved) * rows["policy_count"].to_numpy()
    return Revalued._make([*amounts[:5], amounts[5:]])


def _solve(every: Wanted, task: tuple[Contract, float, bool, bool]) -> Floats:
    contract, move, in_stress, by_tenor = task
    wanted = replace(every, stressed=every.stressed if in_stress else None, tenors=every.tenors if by_tenor else ())
    results = np.zeros(5 + len(every.tenors))
    try:
        found = _results(wanted, contract, move)
    except GmwbError:  # The solver is unstable. That fails the audit, and does not lose the run.
        return results * np.nan
    results[: len(found)] = found
    return results


def _results(wanted: Wanted, contract: Contract, move: float) -> list[float]:
    market, cohort, account = wanted.basis.market, contract.cohort(wanted.basis.mortality), contract.account
    # A zero rate bears only on payments after the tenor before it.
    felt = np.count_nonzero(np.array([0, *wanted.tenors])[:-1] < cohort.times[-1])
    bumped = [market.nudged(rates=bump) for bump in _BUMP_BP * BASIS_POINT * np.eye(len(wanted.tenors))[:felt]]
    stressed = [] if wanted.stressed is None else [wanted.stressed]
    values, delta = _read(contract, cohort, [market, *bumped, *stressed], move)
    key_rates, fees, fees_delta = values[0, 1 : 1 + felt], np.zeros(1 + felt), 0.0
    for weight, rebate in fee_rebates(cohort) if wanted.split else ():
        markets = [market, *bumped] if wanted.fee_share != 1 else [market]
        rebated, slope = _read(contract, replace(cohort, rebate=rebate), markets, 0.0)
        fees[: len(markets)] += weight * rebated[0]
        fees_delta += weight * slope
    stress = values[1, 0] + values[1, -1] - values[0, 0] - move * account if stressed else 0.0
    hedged = (key_rates + (1 - wanted.fee_share) * fees[1:]) / _BUMP_BP
    return [values[0, 0] - account, (delta - 1) * account, fees[0], fees_delta * account, stress, *hedged]


def _read(contract: Contract, cohort: Cohort, markets: list[Market], move: float) -> tuple[Floats, float]:
    """The value in the first market and its change in each other, shape (2, markets): before and after the account's
    `move`. And Delta in the first market."""
    unit, account, level = np.reshape(in_units(contract.product, contract.amounts), (3, 1))
    ((_, ladder),) = shared_ladders(contract.product, level)
    cases = [Case(market, cohort, ladder, (cohort.year_left,)) for market in markets]
    heights = np.array([solved[0][0] for solved in _SOLVER.solve_cases(cases)])
    heights[1:] -= heights[0]
    surfaces = Surfaces.through(cases[0].levels(cohort.year_left), _SOLVER.resolution.first_moneyness, heights[:, None])
    read = surfaces.read_layers(np.outer([1, 1 + move], account), level)[..., 0]
    return read[:, : len(markets)] * unit, float(read[0, len(markets)])
