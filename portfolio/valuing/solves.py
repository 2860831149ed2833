"""What one solve of a cohort yields: layers of V/B over (A, B), as anchors for a table or to read policies from."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from engine.arrays import Floats
from engine.contracts.levels import Ladder
from engine.contracts.policy import Cohort
from engine.markets.market import Market
from engine.solvers.fourier.solver import Fourier


class Solve(Protocol):
    @property
    def layers(self) -> int: ...

    def __call__(self, cohort: Cohort, ladder: Ladder, grid: int) -> Floats:
        """Shape (layers, positive levels, nodes). The first layer is the value."""


@dataclass(frozen=True)
class ValueSolve:
    """The value, and with `greeks` rho and vega."""

    market: Market
    greeks: bool

    @property
    def layers(self) -> int:
        return 3 if self.greeks else 1

    def __call__(self, cohort: Cohort, ladder: Ladder, grid: int) -> Floats:
        return Fourier().heights(self.market, cohort, ladder, self.greeks, grid)


@dataclass(frozen=True)
class ChangeSolve:
    """The value, and its change in each of the `others`. Most of a coarse grid's error cancels in a change."""

    market: Market
    others: tuple[Market, ...]

    @property
    def layers(self) -> int:
        return 1 + len(self.others)

    def __call__(self, cohort: Cohort, ladder: Ladder, grid: int) -> Floats:
        solver = Fourier.coarse()
        base = solver.heights(self.market, cohort, ladder, grid=grid)
        changes = [
            np.zeros_like(base)
            if self._is_alike(other, cohort)
            else solver.heights(other, cohort, ladder, grid=grid) - base
            for other in self.others
        ]
        return np.concatenate([base, *changes])

    def _is_alike(self, other: Market, cohort: Cohort) -> bool:
        """Whether the markets differ only in rates beyond the cohort's maturity."""
        ours, theirs = (market.rates.integrated_shift(cohort.times) for market in (self.market, other))
        return self.market.variance == other.variance and np.array_equal(ours, theirs)
