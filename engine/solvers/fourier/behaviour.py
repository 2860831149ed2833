"""What a holder does at each date, for a simulation to follow. An optimal one does what a solve found best."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats, Ints
from engine.contracts.levels import Levels, shared_ladders
from engine.contracts.policy import Cohort
from engine.contracts.rule import Amounts
from engine.markets.market import Market
from engine.solvers.fourier.batch import Case, fronts_after_dates
from engine.solvers.fourier.dates import locator
from engine.solvers.fourier.grid import Resolution
from engine.solvers.fourier.passes import Front
from engine.solvers.fourier.states import States
from engine.solvers.stencils import best_branches, build_stencil
from engine.workers import single_threaded_blas


@dataclass(frozen=True, eq=False)
class Behaviour:
    """Of one policy. A choice is a position in `Date.choices`, and keeps its meaning when the account is nudged."""

    cohort: Cohort
    levels: Levels
    slopes: Floats
    fronts: list[Front]
    states: States | None

    @classmethod
    def of(cls, market: Market, cohort: Cohort, level: float) -> "Behaviour":
        ((_, ladder),) = shared_ladders(cohort.product, np.array([level]))
        case = Case(market, cohort, ladder, (cohort.year_left,))
        levels, slopes = case.levels(cohort.year_left), cohort.far_slopes()
        if cohort.strategy != "optimal":
            return cls(cohort, levels, slopes, [], None)
        with single_threaded_blas():
            return cls(cohort, levels, slopes, fronts_after_dates(case, Resolution()), case.grids(Resolution()).states)

    def choose(self, number: int, amounts: Amounts, variance: Floats, rate_factor: Floats) -> tuple[Floats, Ints]:
        """Each path's withdrawal at date `number` (0 is the next), and which choice that is."""
        date, states = self.cohort.dates[number], self.states
        if states is None:
            return date.choices(amounts)[0], np.zeros(len(variance), dtype=int)
        choices = date.choices(amounts, self.levels.step)
        if date.is_last:
            chosen = np.nanargmax(date.transition(amounts, choices).cash, axis=0)
        else:
            front = self.fronts[number]
            in_variance = states.variance_weights(np.clip(variance, states.variance_low, states.variance_high))
            in_factor = states.factor_weights(np.clip(rate_factor, states.factor_low, states.factor_high))
            mix = np.einsum(
                "pv,px->pvx", *(np.ascontiguousarray(part, np.float32) for part in (in_variance, in_factor))
            )
            stencil, branches = build_stencil(
                date, amounts, choices, front.blocks[0], locator(front.blocks[0], front.grid)
            )
            chosen = branches.choice[
                best_branches(stencil, self.slopes[number + 1], front.values, mix.reshape(len(mix), -1))
            ]
        return np.take_along_axis(choices, chosen[None], axis=0)[0], chosen

    def repeat(self, number: int, amounts: Amounts, chosen: Ints) -> Floats:
        """The withdrawals of the same choices, for amounts that have moved a little."""
        date = self.cohort.dates[number]
        if self.cohort.strategy != "optimal":
            return date.choices(amounts)[0]
        return date.withdrawal(amounts, chosen, self.levels.step)
