"""How few tails can serve every time to the next anniversary.

A tail feels τ only through ∫φ over its periods. Where that is nearly a polynomial in τ, so is the tail. With tenors of
whole years it is a straight line. Shorter tenors put kinks in it, and then each τ solves its first years for itself.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats
from engine.interpolation import lagrange_weights

_HORIZON, _USUAL_YEARS, _USUAL_TIMES = 40, 12, 6


class Sharing(NamedTuple):
    alignments: tuple[float, ...]
    """The τ at which tails are solved."""
    own_years: int = 0
    """After the next anniversary, before the shared tail begins."""

    def weights(self, year_left: float) -> list[float]:
        if year_left in self.alignments:
            return [float(each == year_left) for each in self.alignments]
        return [
            math.prod((year_left - other) / (each - other) for other in self.alignments if other != each)
            for each in self.alignments
        ]

    @classmethod
    def cheapest(cls, integrals: Callable[[Floats], Floats], tolerance: float) -> "Sharing":
        """That misses by at most `tolerance` each curve of ∫φ that `integrals` gives along a first axis."""
        tried, years, options = np.linspace(0.02, 0.98, 25), np.arange(_HORIZON + 1), []
        for count in (2, 3, 5):
            nodes = (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2
            misses = integrals(tried[:, None] + years) - lagrange_weights(nodes, tried) @ integrals(
                nodes[:, None] + years
            )
            rough = np.flatnonzero(np.abs(misses).max(axis=(0, 1)) > tolerance)
            own = int(rough.max(initial=-1)) + 1
            options.append((own * _USUAL_TIMES + count * max(_USUAL_YEARS - own, 0), cls(tuple(nodes.tolist()), own)))
        return min(options)[1]
