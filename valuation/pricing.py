"""One policy: its price and its fair fee."""

import datetime as dt
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from engine.contracts.mortality import Mortality, Sex
from engine.contracts.policy import DEFAULT_AGE, DEFAULT_SEX, Contract, Strategy
from engine.contracts.policy_time import policy_clock
from engine.errors import InputError, NoFairFeeError
from engine.markets.market import Market
from engine.solvers import interface as solving
from engine.solvers.fair_fee import solve_fee
from engine.solvers.fourier.solver import Fourier
from engine.solvers.interface import Price, Solver
from engine.workers import available_cores
from surrogate.training.at_issue import IssueModel
from surrogate.training.features import Cohorts
from valuation.inputs import MarketSource, MortalitySource, load_library, load_market, load_mortality

METHODS = ("surrogate", "fourier", "hpde", "mc")


@dataclass(frozen=True)
class FairFee:
    fee: float
    """A fraction a year."""
    method: str
    """What really produced it."""


def price(
    market: MarketSource,
    *,
    premium: float,
    term: int,
    fee: float,
    penalty: float,
    method: str | Solver = "surrogate",
    mortality: MortalitySource = None,
    models: str | Path | None = None,
    greeks: bool | None = None,
    **policy: Any,
) -> Price:
    """Value one policy. `method` is surrogate, fourier, hpde or mc, or a solver with settings of your own.

    `policy` may give `issue_age`, `sex`, `annual_withdrawal` and `strategy`; and for a policy in force its
    `issue_date`, `account_value` and `benefit_base`. What no at-issue surrogate covers is solved by Fourier, and the
    result's `method` says so. `greeks` adds rho and vega; by default, only where they cost next to nothing.
    """
    tonight = load_market(market)
    basis = load_mortality(mortality, tonight.date)
    contract = _contract(tonight.date, premium, term, fee, penalty, **policy)
    model = _model_for(method, models, tonight, contract, basis)
    if model is not None:
        values = model.values(tonight, Cohorts.of(contract.cohort(basis)), greeks is not False)
        return Price.of(contract, values, "surrogate")
    solver = _solver(method)
    return solving.price(solver, tonight, contract, basis, solver.name == "fourier" if greeks is None else greeks)


def fair_fee(
    market: MarketSource,
    *,
    term: int,
    penalty: float,
    method: str | Solver = "surrogate",
    mortality: MortalitySource = None,
    models: str | Path | None = None,
    issue_age: int = DEFAULT_AGE,
    sex: Sex = DEFAULT_SEX,
    strategy: Strategy = "optimal",
) -> FairFee:
    """The fee at which a new policy is worth its premium. Raises `NoFairFeeError` where there is none.

    A fee beyond the surrogate's box is sought by Fourier, and the result's `method` says so.
    """
    tonight = load_market(market)
    basis = load_mortality(mortality, tonight.date)
    contract = _contract(tonight.date, 1.0, term, 0.0, penalty, issue_age=issue_age, sex=sex, strategy=strategy)
    model = _model_for(method, models, tonight, contract, basis)
    if model is not None:
        try:
            return FairFee(model.fair_fee(tonight, contract.cohort(basis)), "surrogate")
        except NoFairFeeError:
            pass
    solver = _solver(method)
    return FairFee(solve_fee(solver, tonight, contract, basis), solver.name)


def _contract(
    today: dt.date, premium: float, term: int, fee: float, penalty: float, issue_date: Any = None, **policy: Any
) -> Contract:
    if issue_date is None:
        return Contract(premium, term, fee, penalty, **policy)
    elapsed, year_left = (numbers.item() for numbers in policy_clock([np.datetime64(issue_date, "D")], today))
    if not 0 <= elapsed < term:
        state = "is not yet issued" if elapsed < 0 else "has matured"
        raise InputError(f"A {term}-year policy issued on {issue_date} {state} on {today}, the market's date.")
    return Contract(premium, term, fee, penalty, years_elapsed=int(elapsed), year_left=year_left, **policy)


def _model_for(
    method: str | Solver, models: str | Path | None, market: Market, contract: Contract, mortality: Mortality
) -> IssueModel | None:
    """The at-issue surrogate that covers this policy, if one was asked for and does."""
    plain = replace(
        contract, account_value=None, benefit_base=None, annual_withdrawal=None, years_elapsed=0, year_left=1
    )
    amounts = [(each.account, each.benefit, each.unit) for each in (contract, plain)]
    if (
        method != "surrogate"
        or contract.strategy != "optimal"
        or not contract.is_issued_today
        or amounts[0] != amounts[1]
    ):
        return None
    library = load_library(models)
    domain = library.domains("at-issue").get(contract.term)
    if domain is None or not market.rates.curve.is_flat or domain.objection(market):
        return None
    return library.at_issue(contract.term) if domain.holds(contract.cohort(mortality)) else None


def _solver(method: str | Solver) -> Solver:
    if not isinstance(method, str):
        return method
    if method == "hpde":
        from engine.solvers.hpde.solver import Hpde

        return Hpde(jobs=available_cores())
    if method == "mc":
        from engine.solvers.monte_carlo.solver import MonteCarlo

        return MonteCarlo()
    if method not in METHODS:
        raise InputError(f"method is {method!r}, but must be one of {', '.join(METHODS)}.")
    return Fourier()
