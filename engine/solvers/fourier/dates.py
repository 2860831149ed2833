"""A date on the Fourier solver's grid, where a value is held as V/scale against the moneyness A/scale at each level."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from engine.arrays import Complexes, Floats, Ints
from engine.caches import kept
from engine.contracts.dates import Date
from engine.contracts.levels import Levels, from_units
from engine.contracts.rule import Amounts
from engine.interpolation import cubic_interpolation
from engine.solvers.fourier.spectrum import analyse, floor_spectrum
from engine.solvers.moneyness import moneyness_nodes
from engine.solvers.stencils import Stencil, build_stencil

_CASH_GRID = 96
_FAR = 1e4
"""A moneyness at which every payment is a straight line in A."""
_CASH_NODES = np.append(moneyness_nodes(_CASH_GRID), [_FAR, 2 * _FAR])
_CORNER_LIMITS = 0.7, 1.5
"""A grid is stretched no further than this to put its break on a corner, or it would leave the transform's period."""


@dataclass(frozen=True, eq=False)
class Crossing:
    """How the values just before a date follow from those after it.

    They are taken on a grid that is stretched by `stretch` at each level, so that its break lies on the date's corner.
    """

    stencil: Stencil
    stretch: Floats

    @property
    def nbytes(self) -> int:
        return self.stencil.nbytes


@kept(megabytes=160)
def crossing(date: Date, before: Levels, after: Levels, before_grid: int, after_grid: int) -> Crossing:
    scales = np.array(before.scales)
    corners = date.corner(_amounts(date, before, np.zeros(1)))[0] / scales
    stretch = np.where((corners > _CORNER_LIMITS[0]) & (corners < _CORNER_LIMITS[1]), corners, 1.0)
    amounts = _amounts(date, before, moneyness_nodes(before_grid), stretch)
    stencil, _ = build_stencil(
        date, amounts, date.choices(amounts, before.step), after, locator(after, after_grid), scales
    )
    return Crossing(stencil, stretch)


def locator(levels: Levels, grid: int) -> Callable[[Ints, Floats], tuple[Ints, Floats]]:
    def locate(index: Ints, account: Floats) -> tuple[Ints, Floats]:
        scale = np.take(levels.scales, index)
        first, weights = cubic_interpolation(moneyness_nodes(grid), account / scale)
        return first, weights * scale[:, None]

    return locate


@kept(megabytes=20)
def death_spectrum(date: Date, levels: Levels, modes: int) -> Complexes:
    """Return the spectrum of what beneficiaries receive, shape (modes, levels)."""
    return _cash_spectrum(date.on_death(_amounts(date, levels, _CASH_NODES)) / levels.scales, modes)


@kept(megabytes=20)
def final_spectrum(date: Date, levels: Levels, modes: int) -> Complexes:
    """Return the spectrum of all that a survivor receives on the last date, shape (modes, levels)."""
    return _cash_spectrum(_final_cash(date, levels), modes)


@kept(megabytes=10)
def _final_cash(date: Date, levels: Levels) -> Floats:
    amounts = _amounts(date, levels, _CASH_NODES)
    choices = date.choices(amounts, levels.step)[:, 0].T
    level, choice = np.nonzero(choices == choices)
    each = Amounts(*(part[:, level] if np.ndim(part) else part for part in amounts))
    cash = date.transition(each, choices[level, choice]).cash
    return np.maximum.reduceat(cash, np.searchsorted(level, np.arange(len(levels))), axis=1) / levels.scales


def _cash_spectrum(paid: Floats, modes: int) -> Complexes:
    """A payment is mostly the larger of its two asymptotes, whose spectrum is exact. Any rest is taken from a grid."""
    floor, slope = paid[0], (paid[-1] - paid[-2]) / _FAR
    kink = np.maximum(floor - (paid[-2] - slope * _FAR), 0) / slope
    spectrum = floor_spectrum(kink, modes) * slope
    spectrum[0, 0] = floor
    rest = paid[:-2] - floor - slope * np.maximum(_CASH_NODES[:-2, None] - kink, 0)
    if np.abs(rest).max() > 1e-8:
        spectrum += analyse(rest.astype(np.float32), _CASH_GRID, modes)
    return (spectrum[:, 0] + 1j * spectrum[:, 1]).astype(np.complex64)


def _amounts(date: Date, levels: Levels, moneyness: Floats, stretch: Floats | float = 1.0) -> Amounts:
    """Shape (nodes, levels)."""
    accounts = np.outer(moneyness, np.multiply(levels.scales, stretch))
    return from_units(date.product, accounts, levels.values[None], date.rate)
