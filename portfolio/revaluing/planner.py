"""The one place that chooses how each total of the book is computed, and in which order.

| what is asked | static policyholders | optimal policyholders |
|---|---|---|
| a move of the indices, an exposure | tonight's tables | tonight's tables |
| what a shocked market adds to that | simulation | backward solves |
| a parallel shift of rates, within two opposite ones | simulation | interpolation, with tonight's rho |
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Floats
from engine.lanes import VECTOR
from engine.solvers.measures import DELTA, FEES_DELTA, FEES_RHO, RHO, VALUE, Measure
from engine.workers import Stage, single_threaded_blas
from portfolio.betas import Betas
from portfolio.revaluing.interpolation import bracket_of
from portfolio.revaluing.requests import Answers, CurveRisk, Estimate, Exposure, Request, Shock, Stress
from portfolio.revaluing.sampling import StaticBook
from portfolio.revaluing.simulation import Simulation
from portfolio.revaluing.solving import Solving
from portfolio.revaluing.sums import BookSums, add_up, static_strata
from portfolio.valuing.cells import Batches
from portfolio.valuing.valuer import Valuer

_FIRST_DRAWS, _MOST_DRAWS = 4096, 4096 * 64
_STANDARD_ERRORS = 5
"""Draws are added until this many standard errors fit within each total's tolerance."""
_INTERPOLATION_SHARE = 0.6
"""An interpolated stress is solved after all if its estimated error is more than this share of its tolerance. The
estimate is cautious: the errors that it lets through are about half as large."""

Tolerance = Callable[[Floats], Floats]


def stress_tolerance(changes: Floats) -> Floats:
    """Allow each stress 1% of itself, and a small one 0.2% of the largest."""
    return np.maximum(0.01 * np.abs(changes), 0.002 * np.abs(changes).max())


def curve_tolerance(changes: Floats) -> Floats:
    """Allow each key rate 2% of the largest."""
    return np.full(len(changes), 0.02 * np.abs(changes).max())


def revalue(batches: Batches, valuer: Valuer, requests: Iterable[Request], betas: Betas, stage: Stage) -> Answers:
    """Answer every stage's requests together, for the book that `valuer` holds tonight's tables of."""
    asked, census = list(dict.fromkeys(requests)), valuer.census
    stresses = {each: Shock(each.equity, each.market) for each in asked if isinstance(each, Stress)}
    risks = {each: Shock(0.0, each.market, each.fee_share) for each in asked if isinstance(each, CurveRisk)}
    exposures = [each for each in asked if isinstance(each, Exposure)]
    behaviours = [census.basis.products.listed[tally.cell.product].behaviour for tally in census.tallies]
    optimal = [number for number, behaviour in enumerate(behaviours) if behaviour == "optimal"]
    stress_shocks = [shock for shock in stresses.values() if shock.market != census.basis.market]

    for_stresses, for_risks = _controls(valuer, stress_shocks), _controls(valuer, list(risks.values()))
    measures = [VALUE.after(move) for each in stresses if each.equity for move in (0.0, each.equity)]
    measures += [slope.after(each.equity) for each in exposures for slope in _slopes(each)]
    measures += for_stresses + for_risks * ("static" in behaviours)
    tonight = _read_tonight(batches, valuer, measures, betas)
    answers = Answers(exposures={each: _exposure(each, tonight) for each in exposures})

    totals = dict.fromkeys([*stresses.values(), *risks.values()], 0.0)
    for shock in stresses.values():
        if shock.equity:
            totals[shock] = float((tonight.by_stratum[VALUE.after(shock.equity)] - tonight.by_stratum[VALUE]).sum())
    if optimal:
        solving = Solving(batches, census, optimal, betas, stage.named("Revaluation by solves"))
        for shock, change in _solved(solving, stress_shocks, list(risks.values()), tonight, totals).items():
            totals[shock] += change
    estimates = {shock: Estimate(total) for shock, total in totals.items()}
    if "static" in behaviours and (stress_shocks or risks):
        simulator = _Simulator(StaticBook.of(batches, census.basis, betas), tonight, stage, answers)
        estimates |= simulator.added(
            "stress tests", {each: totals[each] for each in stresses.values()}, for_stresses, stress_tolerance
        )
        estimates |= simulator.added(
            "key rates", {each: totals[each] for each in risks.values()}, for_risks, curve_tolerance
        )
    answers.changes.update({request: estimates[shock] for request, shock in (stresses | risks).items()})
    return answers


def _controls(valuer: Valuer, shocks: Sequence[Shock]) -> list[Measure]:
    """List what tonight's tables can tell of these shocks: the liability and rho at each of their equity moves.

    Tables on a budget of anchors are too rough to lean on, and HPDE would have to solve the book again.
    """
    approach = valuer.approach
    if not (shocks and approach.greeks and approach.anchors is None and approach.method != "hpde"):
        return []
    moves = dict.fromkeys([0.0, *(shock.equity for shock in shocks)])
    of_fees = [FEES_RHO] * any(shock.fee_share != 1 for shock in shocks)
    return [*(measure.after(move) for move in moves for measure in (VALUE, RHO)), *of_fees]


def _read_tonight(batches: Batches, valuer: Valuer, measures: Sequence[Measure], betas: Betas) -> BookSums:
    if not measures:
        return BookSums({}, {})
    movable = valuer.movable
    reader = replace(movable.reader, measures=tuple(dict.fromkeys(measures)), betas=betas, uncertainty=False)
    return add_up(batches, reader, movable.exact, valuer.stage.workers)


def _slopes(request: Exposure) -> dict[Measure, float]:
    """Return the weight of each Delta in an exposure. The liability is the claims less all the fees."""
    return {DELTA: 1.0} | ({} if request.fee_share == 1 else {FEES_DELTA: 1 - request.fee_share})


def _exposure(request: Exposure, tonight: BookSums) -> dict[str, float]:
    parts = [(weight, tonight.by_fund[slope.after(request.equity)]) for slope, weight in _slopes(request).items()]
    return {fund: sum(weight * by_fund[fund] for weight, by_fund in parts) for fund in parts[0][1]}


def _solved(
    solving: Solving, stresses: Sequence[Shock], risks: Sequence[Shock], tonight: BookSums, so_far: dict[Shock, float]
) -> dict[Shock, float]:
    """Return the optimal policyholders' changes, solving only the markets that cannot be interpolated."""
    basis = solving.census.basis
    brackets = {
        shock: bracket
        for shock in stresses
        if RHO.after(shock.equity) in tonight.by_stratum and (bracket := bracket_of(shock, stresses, basis.market))
    }
    changes = solving.changes([shock for shock in stresses if shock not in brackets], risks)
    if not brackets:
        return changes
    errors = {}
    for shock, bracket in brackets.items():
        rho = float(tonight.by_stratum[RHO.after(shock.equity)][~static_strata(basis)].sum())
        changes[shock], errors[shock] = bracket.interpolated(changes, rho)
    allowed = _INTERPOLATION_SHARE * stress_tolerance(np.array([so_far[shock] + changes[shock] for shock in stresses]))
    doubtful = {shock.market for shock, most in zip(stresses, allowed, strict=True) if errors.get(shock, 0) > most}
    return changes | solving.changes([shock for shock in brackets if shock.market in doubtful], [])


@dataclass(frozen=True)
class _Simulator:
    book: StaticBook
    tonight: BookSums
    stage: Stage
    answers: Answers

    def added(
        self, name: str, so_far: dict[Shock, float], controls: Sequence[Measure], tolerance: Tolerance
    ) -> dict[Shock, Estimate]:
        """Add the static policyholders' changes to these totals, with as many draws as the `tolerance` needs."""
        basis, count = self.book.basis, _FIRST_DRAWS
        if not (shocks := [shock for shock in so_far if shock.market != basis.market]):
            return {}
        known = {measure: self.tonight.by_stratum[measure] * static_strata(basis) for measure in controls}
        simulation = Simulation(basis, shocks, known, self.book.size)
        while True:
            draws = self.book.draw(count)
            with single_threaded_blas():
                found = simulation.estimates(draws, self.stage.named(f"Simulation of {name}"))
            estimates = {shock: Estimate(total) for shock, total in so_far.items()}
            estimates |= {
                shock: Estimate(so_far[shock] + each.total, each.standard_error)
                for shock, each in zip(shocks, found, strict=True)
            }
            totals, errors = np.transpose(list(estimates.values()))
            excess = (_STANDARD_ERRORS * errors / np.maximum(tolerance(totals), 1e-12 * self.book.size)).max()
            if excess <= 1 or count == _MOST_DRAWS:
                break
            count = min(count << math.ceil(math.log2(1.1 * excess**2)), _MOST_DRAWS)
        self.answers.notes.append(
            f"For static policyholders, the {name} were simulated on {VECTOR * len(draws.keys):,} paths, "
            f"spread over {draws.owners[-1] + 1:,} of the rows."
        )
        if excess > _STANDARD_ERRORS / 2:
            self.answers.warnings.append(
                f"The {name} are noisier than usual, even on the largest number of paths. "
                "Read each beside its standard_error before you trade on it."
            )
        return estimates
