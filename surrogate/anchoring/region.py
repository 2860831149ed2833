"""The cohorts of one cell, as points in coordinates along which the value is smooth.

Whatever changes a cohort's sequence of dates picks its cell. What is left is the life, the equity share, the fee, the
penalty and the withdrawal rate; and of those, only the ones that vary within the cell are coordinates.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise

import numpy as np

from engine.arrays import Floats, Ints
from engine.interpolation import chebyshev_nodes
from surrogate.training.design import faure

LIFE, SHARE, FEE, PENALTY, RATE = range(5)
"""The columns of an array of points. The first holds positions among the region's lives."""
USUAL_LENGTHS = np.array([1.2, 1.4, 1.6, 1.6, 1.6])
"""The length scale of each, before any is fitted."""
USUAL_DEVIATION = 0.1
"""The σ of V/B that goes with them."""

_BENDS = np.array([0.3, 1 / 30, 0.1, 0.05])
"""The coordinate of the share, fee, penalty and rate is log(1 + x/bend), since the value bends most near 0."""
_FADING = 0.04
"""A life counts by its chance of surviving each year, with weights that fade at this rate as payments do."""
_LIFE_COORDINATES = 6
_PENALTIES, _ROUND_PENALTY = 11, 0.005
_TESTS, _CANDIDATES = 192, 384


def share_lattice(low: float, high: float) -> tuple[float, ...]:
    """Equity shares for anchors. Each needs propagators of its own, so all cells take theirs from these few."""
    ends = np.log1p(np.array([low, high]) / _BENDS[0])
    nodes = chebyshev_nodes(ends[0], ends[1], int(np.ceil(4 + 3.6 * (ends[1] - ends[0]))))
    return tuple(np.unique(np.clip((_BENDS[0] * np.expm1(nodes)).round(4), low, high)).tolist())


@dataclass(frozen=True)
class Region:
    """Equal regions get equal anchors, and their solves then share what they can."""

    lives: tuple[tuple[float, ...], ...]
    """q for the years left, of each age and sex present."""
    shares: tuple[float, ...]
    """Those that an anchor may have."""
    usual_shares: tuple[float, ...]
    """Rising, and spread as the policies' are."""
    low: tuple[float, ...]
    high: tuple[float, ...]
    """Of the fee, the penalty and the rate."""

    def __hash__(self) -> int:
        return hash((len(self.lives), self.lives[0][:2], self.shares, self.low, self.high))

    @cached_property
    def axes(self) -> Ints:
        """For each coordinate, the column of a point that it comes from."""
        varies = [len(self.shares) > 1, *np.not_equal(self.low, self.high)]
        return np.append(np.full(self._life_coordinates.shape[1], LIFE), SHARE + np.flatnonzero(varies))

    @property
    def spans_more_than_lives(self) -> bool:
        return len(self.shares) > 1 or self.low != self.high

    def finer(self) -> "Region":
        """With shares half-way between those of a lattice."""
        if self.shares == self.usual_shares:
            return self
        halves = (round((low + high) / 2, 4) for low, high in pairwise(self.shares))
        return replace(self, shares=tuple(sorted({*self.shares, *halves})))

    def coordinates(self, points: Floats) -> Floats:
        others = self.axes[self.axes != LIFE]
        lives = self._life_coordinates.take(points[:, LIFE].astype(int), axis=0)
        return np.hstack([lives, np.log1p(points[:, others] / _BENDS[others - SHARE])]) if len(others) else lives

    @cached_property
    def candidates(self) -> Floats:
        """Places for anchors. Each penalty needs its dates worked out afresh, so all cells take theirs from a few."""
        points = self._spread(self.shares, _CANDIDATES)
        low, high = (end[PENALTY - FEE] / _ROUND_PENALTY for end in (self.low, self.high))
        if low < high:
            steps = chebyshev_nodes(np.floor(low + 1e-9), np.ceil(high - 1e-9), _PENALTIES)
            lattice = (steps * _ROUND_PENALTY).round(6)
            points[:, PENALTY] = lattice[np.abs(points[:, PENALTY, None] - lattice).argmin(axis=1)]
        return points

    @cached_property
    def tests(self) -> Floats:
        """Places where accuracy is wanted. They are denser towards the edges, where a fit is weakest."""
        return self._spread(self.usual_shares, _TESTS)

    def _spread(self, shares: tuple[float, ...], count: int) -> Floats:
        lives = np.argsort(self._life_coordinates[:, :1].sum(axis=1), kind="stable")
        if self.low == self.high and len(lives) * len(shares) <= count:
            return np.array([(life, share, *self.low) for life in lives for share in shares])
        even, edges = _cubes(count)
        low, high = np.log1p(np.maximum([self.low, self.high], 0) / _BENDS[1:])
        terms = np.clip(_BENDS[1:] * np.expm1(low + edges[:, FEE:] * (high - low)), self.low, self.high)
        places = (edges[:, LIFE] * (len(lives) - 1)).round().astype(int)
        return np.column_stack([lives[places], np.take(shares, (even[:, SHARE] * len(shares)).astype(int)), terms])

    @cached_property
    def _life_coordinates(self) -> Floats:
        """The principal components of the lives' curves of survival, in which the value is nearly linear."""
        survival = np.zeros((len(self.lives), max(map(len, self.lives))))
        for row, rates in zip(survival, self.lives, strict=True):
            row[: len(rates)] = np.cumprod(np.subtract(1, rates))
        weights = np.exp(-_FADING * np.arange(survival.shape[1]))
        directions, sizes, _ = np.linalg.svd(
            (survival - survival.mean(axis=0)) * weights / np.linalg.norm(weights), False
        )
        kept = min(np.count_nonzero(sizes > 1e-7), _LIFE_COORDINATES)
        return np.ascontiguousarray(directions[:, :kept] * sizes[:kept])


@cache
def _cubes(count: int) -> tuple[Floats, Floats]:
    even = faure(count, 5)
    edges = (1 - np.cos(np.pi * even)) / 2
    edges[0], edges[1] = 0, 1
    return even, edges
