"""What is wanted of each cohort, as layers of a surface; and solving many cohorts for them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple, Protocol

import numpy as np

from engine.arrays import Floats
from engine.contracts.levels import Ladder, Levels
from engine.contracts.policy import Cohort
from engine.markets.market import BASIS_POINT, Market
from engine.solvers.fourier.batch import Case
from engine.solvers.fourier.sharing import Sharing
from engine.solvers.fourier.solver import RATE_BUMP, Fourier, vega_factor
from surrogate.training.features import Cohorts
from surrogate.training.in_force import Prior
from surrogate.training.labels import SURFACE_GRID
from surrogate.training.library import Library

_REBATE = 0.005
"""Small against the holder's change of mind, and large against single-precision rounding. A holder can be nearly
indifferent to paying a penalty: ten times this would then overstate the fees by up to 40 bp."""
_FEES_RATE_BUMP = 10 * BASIS_POINT
"""With a choice, the fees' rho is a difference of small differences, so it needs a larger bump than the value's."""


def fee_rebates(cohort: Cohort) -> tuple[tuple[float, float], ...]:
    """The insurer's fees and penalties are worth the value's slope in their rebate: as (weight, rebate) of each solve.

    A best choice changes nothing to first order, and without a choice the value is a straight line.
    """
    if cohort.strategy == "optimal":
        return (0.5 / _REBATE, _REBATE), (-0.5 / _REBATE, -_REBATE)
    return (1.0, 1.0), (-1.0, 0.0)


@dataclass(frozen=True)
class Layer:
    """A weighted sum over markets of `value` times the value, plus `fees` times the insurer's fees and penalties."""

    markets: tuple[tuple[float, Market], ...]
    value: float = 1.0
    fees: float = 0.0
    by_variance: bool = False
    """Whether it is the derivative of that in v₀."""
    with_choice: tuple[tuple[float, Market], ...] = ()
    """Any markets that an optimal holder takes instead."""

    def solves(self, cohort: Cohort) -> list[tuple[float, Market, float]]:
        """The weight, market and rebate of each solve."""
        legs = [(self.value, 0.0), *((self.fees * weight, rebate) for weight, rebate in fee_rebates(cohort))]
        markets = self.with_choice if self.with_choice and cohort.strategy == "optimal" else self.markets
        return [(weight * size, market, rebate) for weight, market in markets for size, rebate in legs if size]


def value_layers(market: Market, greeks: bool, split: bool) -> dict[str, Layer]:
    """Those that need slopes in A come first, and those that need further solves last."""

    def by_rates(bump: float) -> tuple[tuple[float, Market], ...]:
        return (BASIS_POINT / bump, market.nudged(rates=bump)), (-BASIS_POINT / bump, market)

    here, bump = ((1.0, market),), by_rates(RATE_BUMP)
    layers = {
        "value": Layer(here),
        "fees": split and Layer(here, 0, 1),
        "vega": greeks and Layer(((vega_factor(market), market),), by_variance=True),
        "rho": greeks and Layer(bump),
        "fees_rho": greeks and split and Layer(bump, 0, 1, with_choice=by_rates(_FEES_RATE_BUMP)),
    }
    return {name: layer for name, layer in layers.items() if layer}


class Order(NamedTuple):
    """A cohort to be solved at several τ, for the first so many layers."""

    cohort: Cohort
    ladder: Ladder
    years_left: tuple[float, ...]
    layers: int


class Solve(Protocol):
    @property
    def grid(self) -> int: ...

    def __call__(self, orders: Sequence[Order]) -> list[Floats]:
        """For each order, V/scale in single precision: shape (times, layers, levels, nodes)."""


@dataclass(frozen=True)
class FourierSolve:
    layers: tuple[Layer, ...]
    solver: Fourier
    grid: int
    sharing: Sharing | None = None

    def __call__(self, orders: Sequence[Order]) -> list[Floats]:
        cases: list[Case] = []
        recipes: list[list[list[tuple[float, int, int]]]] = []
        for cohort, ladder, years_left, count in orders:
            places: dict[tuple[int, float], int] = {}
            recipes.append([[] for _ in range(count)])
            for layer, recipe in zip(self.layers, recipes[-1], strict=False):
                for weight, market, rebate in layer.solves(cohort):
                    if places.setdefault((id(market), rebate), len(cases)) == len(cases):
                        cases.append(
                            Case(market, replace(cohort, rebate=rebate) if rebate else cohort, ladder, years_left)
                        )
                    recipe.append((weight, places[id(market), rebate], int(layer.by_variance)))
        solved = self.solver.solve_cases(cases, self.grid, self.sharing)
        return [
            np.stack(
                [sum(weight * solved[case][:, row] for weight, case, row in recipe) for recipe in layers], 1
            ).astype(np.float32)
            for layers in recipes
        ]


@dataclass(frozen=True)
class ModelSolve:
    """A shipped model's prediction in place of a solve: the value, vega and rho of plain cohorts of one length."""

    market: Market
    library: Library
    grid: int = SURFACE_GRID

    def __call__(self, orders: Sequence[Order]) -> list[Floats]:
        results: list[Floats] = []
        for left, alike in groupby(orders, lambda order: order.cohort.anniversaries):
            prior = Prior(self.library.in_force(left), self.market)
            for cohort, ladder, years_left, count in alike:
                heights = prior.heights(
                    Cohorts.of(cohort, years_left), ladder.for_dates(cohort.dates)[0].values, count > 1
                )
                results.append(heights[[0, 2, 1][:count]].swapaxes(0, 1))
        return results

    def error(self, cohorts: Sequence[Cohort], levels: Levels) -> Floats:
        """The model's typical error of V/B among these cohorts, shape (levels, nodes)."""
        prior = Prior(self.library.in_force(cohorts[0].anniversaries), self.market)
        return prior.error([Cohorts.of(cohort, (0.1, 0.5, 0.9)) for cohort in cohorts[:8]], levels.values)
