"""The surrogate's Greeks along simulated paths.

Every path is in a market of its own, so for each policy and policy year the value surface is tabulated over τ, the
variance and the rate factor. As in a nightly run, a node inside the box comes from the shipped surrogate, anchored on
that node's curve, and one outside it is solved. The nodes span all the paths, so nothing is extrapolated.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Floats
from engine.contracts.levels import Ladder
from engine.contracts.policy import MAX_TERM, Cohort
from engine.interpolation import lagrange_weights
from engine.markets.market import Curve, Market
from engine.solvers.fourier.solver import Fourier
from engine.solvers.surface import Surfaces
from surrogate.training.design import SHORTEST_YEAR_LEFT
from surrogate.training.features import Cohorts
from surrogate.training.in_force import Prior, SurfaceModel
from surrogate.training.labels import SURFACE_GRID, SURFACE_LEVELS
from surrogate.training.library import Library

_TIME_ROOTS = SHORTEST_YEAR_LEFT**0.5 + (1 - SHORTEST_YEAR_LEFT**0.5) * (1 - np.cos(np.linspace(0, np.pi, 5))) / 2
_LOWEST_VARIANCE = 1e-3
"""The lowest node is solved here rather than at v = 0. Mean reversion erases the difference within days."""
_TENORS = np.array([0.5, *range(1, MAX_TERM + 1)])
_FACTOR_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class Nodes:
    """In v, even in log(1 + v/0.05). In x, even in arcsinh(x/scale), which puts more of them where most paths are."""

    stretched_variances: Floats
    stretched_factors: Floats
    factor_scale: float

    @classmethod
    def spanning(cls, market: Market, variances: Floats, factors: Floats) -> "Nodes":
        """A quantity that hardly moves gets fewer nodes."""
        low, high = np.log1p(np.array([variances.min(), variances.max() * 1.001]) / 0.05)
        scale = 1.5 * float(factors.std()) + 0.1
        lowest, highest = np.arcsinh(np.array([factors.min() - 0.01, factors.max() + 0.01]) / scale)
        calm_rates = market.rates.volatility * np.ptp(factors) < 0.005
        return cls(
            np.linspace(low, high, 2 if high - low < 0.2 else 4),
            np.linspace(lowest, highest, 2 if calm_rates else 5),
            scale,
        )

    def markets(self, market: Market, time: float) -> list[list[Market]]:
        """The market at each node, [x][v], with the curve as it would then stand."""
        variances = np.maximum(0.05 * np.expm1(self.stretched_variances), _LOWEST_VARIANCE)
        rates = market.rates
        curves = [
            Curve(tuple(_TENORS), tuple(-rates.log_bond(time, _TENORS, factor) / _TENORS))
            for factor in self.factor_scale * np.sinh(self.stretched_factors)
        ]
        return [
            [Market(market.date, replace(market.variance, initial=v), replace(rates, curve=curve)) for v in variances]
            for curve in curves
        ]

    def weights(self, year_left: float, variance: Floats, factor: Floats) -> tuple[Floats, Floats]:
        """For each path, the nodes' weights in the value and in its derivative in x. Shape (paths, nodes)."""
        in_time = lagrange_weights(_TIME_ROOTS, np.sqrt([max(year_left, SHORTEST_YEAR_LEFT)]))[0]
        in_variance = lagrange_weights(self.stretched_variances, np.log1p(variance / 0.05))
        here, nudged = (
            lagrange_weights(self.stretched_factors, np.arcsinh(at / self.factor_scale))
            for at in (factor, factor + _FACTOR_STEP)
        )
        rest = (in_variance[:, :, None] * in_time).reshape(len(factor), 1, -1).astype(np.float32)
        value, slope = (
            (part.astype(np.float32)[:, :, None] * rest).reshape(len(factor), -1)
            for part in (here, (nudged - here) / _FACTOR_STEP)
        )
        return value, slope


@dataclass(frozen=True)
class PolicyYear:
    """One policy from one anniversary to the next, which falls `end` years from today."""

    cohort: Cohort
    levels: int
    end: float
    served: bool
    """Whether its term has a surrogate."""


@dataclass(frozen=True, eq=False)
class YearTable:
    surfaces: Surfaces
    from_surrogate: int
    """How many of the nodes."""


def tabulate(market: Market, nodes: Nodes, library: Library, years: list[PolicyYear]) -> list[YearTable]:
    """Tables for policy years with the same anniversaries left."""
    left = years[0].cohort.anniversaries
    model = library.in_force(left) if left in library.domains("in-force") else None
    return [_tabulate(market, nodes, model, year) for year in years]


def _tabulate(market: Market, nodes: Nodes, model: SurfaceModel | None, year: PolicyYear) -> YearTable:
    solver, ladder = Fourier.coarse(), Ladder(year.levels)
    if model is not None and not (year.served and year.levels <= SURFACE_LEVELS and model.domain.holds(year.cohort)):
        model = None
    cohorts = [
        replace(year.cohort, year_left=min(max(root**2, SHORTEST_YEAR_LEFT), 1)) for root in _TIME_ROOTS.tolist()
    ]

    def solved(at: Market, cohort: Cohort) -> Floats:
        return solver.heights(at, cohort, ladder, grid=SURFACE_GRID)[0]

    def predicted(at: Market, cohort: Cohort) -> Floats:
        assert model is not None
        return np.tensordot(Prior(model, at).scores(Cohorts.of(cohort))[0, 0], model.components[:, : year.levels], 1)

    heights, from_surrogate = [], 0
    for on_one_curve in nodes.markets(market, max(year.end - 0.5, 0)):
        inside = [at for at in on_one_curve if model is not None and not model.domain.objection(at)]
        from_surrogate += len(inside) * len(cohorts)
        miss = solved(inside[0], cohorts[3]) - predicted(inside[0], cohorts[3]) if inside else 0
        for at, cohort in itertools.product(on_one_curve, cohorts):
            heights.append(predicted(at, cohort) + miss if at in inside else solved(at, cohort))
    return YearTable(
        Surfaces.through(ladder.for_dates(year.cohort.dates)[0], SURFACE_GRID, np.array([heights])), from_surrogate
    )
