"""The times to the next anniversary at which a cell's anchors are solved, and interpolation between them.

A cell's policies have the same date next. As its kinks smooth out like the root of the time left, the value is taken to
be a polynomial in a root of that time. It is held in Newton's form, so that an anchor that matters little can stop
after the first few times.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from engine.arrays import Floats
from engine.interpolation import chebyshev_nodes

_ROOT = 0.4
_DAY = 1 / 366
_FIRST_PLACES = 0.6, 0.95, 0.2
"""Along the range, where the first times lie: those alone must serve fairly well."""


@dataclass(frozen=True)
class Times:
    years_left: tuple[float, ...]
    """τ, in the order of use."""
    after_date: float
    """The part of τ that lies beyond the next date."""
    period: float

    @staticmethod
    @lru_cache(maxsize=4096)
    def spanning(per_year: int, dates_left: int, count: int, own: tuple[float, ...] = (), ends: bool = True) -> "Times":
        """`count` times across the period, from end to end or not; or the policies' `own`, if those are given."""
        bare = Times((), (dates_left - 1) / per_year, 1 / per_year)
        if own:
            places = bare._places(np.array(own))
            return Times(tuple(own[at] for at in _ordered(places)), bare.after_date, bare.period)
        if ends:
            places = chebyshev_nodes((_DAY * (per_year if dates_left == 1 else 1)) ** _ROOT, 1, count)
        else:  # Gauss's points, which give the mean over evenly spread policies best.
            places = ((np.polynomial.legendre.leggauss(count)[0] + 1) / 2) ** _ROOT
        years = np.minimum(bare.after_date + bare.period * places ** (1 / _ROOT), dates_left / per_year)
        return Times(tuple(years[_ordered(places)].tolist()), bare.after_date, bare.period)

    def __len__(self) -> int:
        return len(self.years_left)

    def basis(self, year_left: Floats) -> Floats:
        """Newton's polynomials, shape (times, policies)."""
        basis = np.ones((len(self), len(year_left)))
        places = self._places(year_left)
        for degree, node in enumerate(self._nodes[:-1]):
            basis[degree + 1] = basis[degree] * (4 * (places - node))  # The factor keeps them all of one size.
        return basis

    @cached_property
    def to_coefficients(self) -> Floats:
        """The lower triangular matrix from the values at the times to the polynomials' coefficients."""
        return np.tril(np.linalg.inv(self.basis(np.array(self.years_left)).T))

    @cached_property
    def _nodes(self) -> Floats:
        return self._places(np.array(self.years_left))

    def _places(self, year_left: Floats) -> Floats:
        return (np.maximum(year_left - self.after_date, 0) / self.period) ** _ROOT


def _ordered(places: Floats) -> Sequence[int]:
    """After the first few, each is the one furthest from all before it."""
    order: list[int] = []
    for step in range(len(places)):
        merit = (
            1 / (0.01 + np.abs(places - _FIRST_PLACES[step]))
            if step < 3
            else np.abs(places[:, None] - places[order]).prod(1)
        )
        merit[order] = -1
        order.append(int(merit.argmax()))
    return order
