"""The paper's surrogate: value and Delta on the day of issue, one model for each maturity."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from engine.arrays import Floats
from engine.contracts.policy import Cohort
from engine.markets.market import Market
from engine.solvers.fair_fee import zero_of_liability
from engine.solvers.interface import Values
from surrogate.gp.process import Process
from surrogate.training.box import PARAMETERS, market_parameters
from surrogate.training.domain import Domain
from surrogate.training.features import MARKET_FEATURES, Cohorts, issue_features
from surrogate.training.in_force import sensitivity_bumps

OUTPUTS = ("value", "delta", "gamma")


@dataclass(frozen=True, eq=False)
class IssueModel:
    """Processes for each of `OUTPUTS`: value/P, Delta and P·gamma."""

    domain: Domain
    processes: dict[str, Process]
    record: dict[str, object]
    """How it was trained, and its held-out errors."""

    @property
    def term(self) -> int:
        return self.domain.anniversaries

    def predict(self, output: str, market: Floats, cohorts: Cohorts) -> Floats:
        """One output, at `market_parameters`: one set, or one for each cohort."""
        shared = MARKET_FEATURES if market.ndim == 1 else 0
        return self.processes[output].predict(issue_features(market, cohorts, self.term), shared)

    def values(self, market: Market, cohorts: Cohorts, greeks: bool) -> Values:
        """In units of G. The rates must be flat, and the domain must hold the market and the cohorts."""
        parameters = market_parameters(market, market.rates.curve.zero_rates[0])
        value, delta, gamma = (self.predict(output, parameters, cohorts) for output in OUTPUTS)
        bumps = sensitivity_bumps(parameters) if greeks else []
        changes = [(self.predict("value", bumped, cohorts) - value) * scale * self.term for bumped, scale in bumps]
        return Values(value * self.term, delta, gamma / self.term, *changes)

    def fair_fee(self, market: Market, cohort: Cohort) -> float:
        """The root of value = P, by the secant method. The cohort's own fee is ignored; the box must start at 0."""
        parameters = market_parameters(market, market.rates.curve.zero_rates[0])

        def liability(fee: float) -> float:
            return float(self.predict("value", parameters, Cohorts.of(replace(cohort, fee=fee)))[0]) - 1

        return zero_of_liability(liability, self.domain.box.high[PARAMETERS.index("contract.fee")])

    def deviation(self, market: Market, cohorts: Cohorts) -> Floats:
        """The posterior standard deviation of the value, in units of G."""
        process, out = self.processes["value"], np.empty(len(cohorts))
        at = issue_features(market_parameters(market, market.rates.curve.zero_rates[0]), cohorts, self.term)
        for start in range(0, len(at), 1024):
            cross = process.kernel.between(at[start : start + 1024], process.inputs)
            explained = solve_triangular(self._factor, cross.T, lower=True, check_finite=False)
            out[start : start + 1024] = 1 + process.kernel.noise - (explained**2).sum(axis=0)
        return process.deviation * np.sqrt(np.maximum(out, 0)) * self.term

    @cached_property
    def _factor(self) -> Floats:
        process = self.processes["value"]
        return process.kernel.factor(process.inputs)
