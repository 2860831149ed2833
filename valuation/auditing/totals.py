"""What the samples say of the numbers that get traded: the book's liability and Greeks, key rates and stress."""

import math
from dataclasses import dataclass, field

import numpy as np

from engine.arrays import Floats
from engine.markets.market import BASIS_POINT
from valuation.auditing.cells import WiderSample
from valuation.auditing.controls import controls
from valuation.auditing.population import Population
from valuation.auditing.sampling import Sample
from valuation.auditing.statistics import estimate_total, estimate_with_interval, regressed, unseen_share
from valuation.auditing.subject import GREEKS, Subject, or_zero, result
from valuation.auditing.tolerances import widening
from valuation.record import CellSummary, Estimate, NamedEstimate

_LEAST_ACCOUNTS = 0.1
"""The error of the dollar Delta is a share of the accounts. They count as at least this share of the premium."""
_LEAST = {"dollar_gamma": 0.05, "rho": 0.1 * BASIS_POINT, "vega": 0.5 * BASIS_POINT, "stress": 100 * BASIS_POINT}
"""Errors of these are shares of their own sizes, which count as at least this much for each unit of premium."""
_HARMLESS = {
    "dollar_delta": 10 * BASIS_POINT,  # It costs 1 bp of the book when funds move by 10%,
    "gamma": 50 * BASIS_POINT,  # or by 20%,
    "rho": 0.025 * BASIS_POINT,  # or rates by 40 bp,
    "vega": 0.1 * BASIS_POINT,  # or volatility by 10 points.
    "stress": 5 * BASIS_POINT,  # A stress is the difference of two liabilities, so it has about their tolerance.
}
"""Errors that pass however small the number itself is, for each unit of the book's premium or accounts, if more."""
_HARMLESS_CONTRACTS = {"dollar_delta": 0.1, "gamma": 1.0}
"""Errors that pass, in futures. Each changes an order by a tenth of a contract: gamma's after a move of 10%."""
_LARGE_VALUE_ERROR, _LARGE_DELTA_ERROR = 25 * BASIS_POINT, 0.05
"""An interval allows for errors of this size in rows too rare to have been drawn."""


@dataclass
class Findings:
    measured: dict[str, float] = field(default_factory=dict)
    """By the fields of `Tolerances`, in their units."""
    noise: dict[str, float] = field(default_factory=dict)
    """The standard errors of those whose default tolerance allows for it."""
    harmless: dict[str, float] = field(default_factory=dict)
    """The errors that would cost too little to stop a trade, in the same units."""
    estimates: dict[str, Estimate | None] = field(default_factory=dict)
    cells: CellSummary | None = None
    by_fourier: list[NamedEstimate] = field(default_factory=list)
    unsolved: int = 0


def judge_totals(
    found: Findings,
    subject: Subject,
    population: Population,
    sample: Sample,
    sides: dict[str, Floats],
    wider: WiderSample | None,
) -> None:
    """`sides` holds HPDE's amounts for `sample`. There is no `wider` one in a market that is beyond Fourier."""
    premium = population.sums["premium"]
    accounts = max(population.sums["account_value"], _LEAST_ACCOUNTS * premium)
    units = {"liability": premium * BASIS_POINT, "dollar_delta": accounts / 100}
    unseen = unseen_share([sample, *([wider.sample] if wider else [])], population.sums["exposure"])
    harmless = _harmless_amounts(subject, population, sample)
    found.harmless["dollar_delta"] = harmless["dollar_delta"] / units["dollar_delta"]
    for name, large in (("liability", _LARGE_VALUE_ERROR * premium), ("dollar_delta", _LARGE_DELTA_ERROR * accounts)):
        parts = _errors(name, sample, sides[f"hpde_{name}"], wider)
        found.estimates[name] = estimate_with_interval(parts, unseen * large)
        found.measured[name] = abs(sum(estimate_total(*part) for part in parts)) / units[name]
    for name in GREEKS:
        errors, sizes = or_zero(sides[name] - sides[f"hpde_{name}"]), or_zero(np.abs(sides[f"hpde_{name}"]))
        weights = subject.equity_weights(sample.rows) ** 2 if name == "dollar_gamma" else 1.0
        percent, key = (
            max(estimate_total(weights * sizes, sample), _LEAST[name] * premium) / 100,
            name.removeprefix("dollar_"),
        )
        found.estimates[name] = estimate_with_interval([(errors, sample)])
        found.measured[key] = abs(estimate_total(weights * errors, sample)) / percent
        found.harmless[key] = harmless[key] / percent
    if wider is None:
        return
    found.cells, found.unsolved = wider.summary, wider.unsolved
    found.measured["cell"] = abs(wider.summary["worst"][0]["error_bp"])
    if "fees" in subject.totals:
        for name, title, whole in (
            ("fees", "Fees", "liability"),
            ("fees_dollar_delta", "Fees' dollar Delta", "dollar_delta"),
        ):
            errors = _stored(wider.sample, name) - getattr(wider.own, name)
            found.measured[name] = abs(estimate_total(errors, wider.sample)) / units[whole]
            _record(found, title, subject.totals[name], estimate_with_interval([(errors, wider.sample)]))
    _judge_shocks(found, subject, population, wider, harmless)


def _harmless_amounts(subject: Subject, population: Population, sample: Sample) -> dict[str, float]:
    """Return the errors, in money, that are small beside the book or beside one futures contract."""
    book = max(population.sums["premium"], population.sums["account_value"]) * widening(len(sample.rows))
    amounts = {name: share * book for name, share in _HARMLESS.items()}
    amounts["dollar_delta"] /= float(subject.equity_weights(sample.rows).mean())
    return {name: max(each, _HARMLESS_CONTRACTS.get(name, 0) * subject.contract_size) for name, each in amounts.items()}


def _errors(name: str, sample: Sample, hpde: Floats, wider: WiderSample | None) -> list[tuple[Floats, Sample]]:
    """The run less HPDE is the run less Fourier, which both samples measure, plus Fourier less HPDE."""
    errors = or_zero(result(sample.rows, name) - hpde)
    if wider is None or (sample.chance == 1).all():
        return [(errors, sample)]
    drawn = len(wider.sample.rows)
    weight = 1.0 if (wider.sample.chance == 1).all() else drawn / (drawn + len(sample.rows))
    return [
        (errors - weight * (_stored(sample, name) - getattr(wider.of_hpde, name)), sample),
        (weight * (_stored(wider.sample, name) - getattr(wider.own, name)), wider.sample),
    ]


def _judge_shocks(
    found: Findings, subject: Subject, population: Population, wider: WiderSample, harmless: dict[str, float]
) -> None:
    sample, premium = wider.sample, population.sums["premium"]
    (*for_stress, for_rates), (*stress_totals, rate_totals) = controls(sample.rows, subject), population.controls
    if subject.key_rates:
        # An error that is spread over several tenors shows in their running sums.
        stored, count = np.array(list(subject.key_rates.values())), len(subject.key_rates)
        sums = np.vstack([np.eye(count), np.tri(count)])
        kept, half = sample.halved()
        exact, noise, reach = regressed(sums @ wider.own.key_rates[:, kept], half, for_rates[:, kept], rate_totals)
        errors = sums @ stored - exact
        size = max(np.abs(exact[:count]).sum(), population.gross["rho"] / 2, _LEAST["rho"] * premium) / 100
        found.measured["key_rates"], found.noise["key_rates"] = np.abs(errors).max() / size, noise.max() / size
        found.harmless["key_rates"] = harmless["rho"] / size
        for (tenor, rho), error, width in zip(subject.key_rates.items(), errors, reach * noise, strict=False):
            _record(found, f"Key rate at {tenor:g} {'year' if tenor == 1 else 'years'}", rho, _about(error, width))
    for at, (scenario, change) in enumerate(subject.harshest):
        (exact,), (noise,), reach = regressed(wider.own.stress[[at]], sample, for_stress[at], stress_totals[at])
        size = max(abs(exact), _LEAST["stress"] * premium) / 100
        if abs(change - exact) / size >= found.measured.get("stress", 0):
            found.measured["stress"], found.noise["stress"] = abs(change - exact) / size, noise / size
            found.harmless["stress"] = harmless["stress"] / size
        _record(found, f"Stress: {scenario.name}", change, _about(change - exact, reach * noise))


def _stored(sample: Sample, name: str) -> Floats:
    return or_zero(result(sample.rows, name))


def _about(error: float, half: float) -> Estimate | None:
    return (
        Estimate(error=float(error), low=float(error - half), high=float(error + half)) if math.isfinite(half) else None
    )


def _record(found: Findings, name: str, run: float, estimate: Estimate | None) -> None:
    if estimate is not None:
        found.by_fourier.append(NamedEstimate(name=name, run=run, **estimate))
