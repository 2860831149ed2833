"""A part of a book that shares one table, and the cohorts that stand for it."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from engine.arrays import Floats, Ints
from engine.contracts.policy import Cohort
from surrogate.training.design import SHORTEST_YEAR_LEFT, faure
from surrogate.training.features import Cohorts, describe

_ANCHOR_TIMES = np.linspace(SHORTEST_YEAR_LEFT**0.5, 1, 48) ** 2
"""Anchors take their τ from this list, so that they share the solver's first step."""
_SHARE_OF_SAMPLE = 0.75
"""Of the weight in choosing anchors. The rest is spread over the region, so that no policy is far from an anchor."""


@dataclass(frozen=True, eq=False)
class Points:
    """Cohorts of a region: `terms` is (points, 3) with the fee, penalty and τ; `life` indexes the region's lives."""

    terms: Floats
    life: Ints


@dataclass(frozen=True, eq=False)
class Region:
    """Cohorts with the same anniversaries left, within a range of fee, penalty and τ (`low` to `high`).

    `lives` holds q for the years left, shape (lives, years), for each age and sex present. `sample` holds some of the
    region's policies, and `exposure` how much of the book each stands for.
    """

    low: Floats
    high: Floats
    lives: Floats
    sample: Points
    exposure: Floats

    @property
    def anniversaries(self) -> int:
        return self.lives.shape[1]

    @property
    def is_one_product(self) -> bool:
        return bool((self.low[:2] == self.high[:2]).all())

    def cohorts(self, points: Points) -> Cohorts:
        fee, penalty, year_left = points.terms.T
        return Cohorts(fee, penalty, year_left, describe(self.lives)[points.life])

    def cohort(self, points: Points, row: int) -> Cohort:
        fee, penalty, year_left = points.terms[row].tolist()
        return Cohort(fee, penalty, tuple(self.lives[points.life[row]].tolist()), year_left)

    def spread(self, count: int) -> Points:
        """Points all over the region, denser towards its edges, where a fit is weakest. They include every extreme."""
        cube = _edge_heavy_cube(count)
        roots = np.sqrt(self.low) + cube[:, :3] * (np.sqrt(self.high) - np.sqrt(self.low))
        described = describe(self.lives)
        level = described[:, 0]
        # Half of the points are spread over the lives' ranks, and half over their levels of mortality.
        life = np.argsort(level, kind="stable")[(cube[:, 3] * (len(level) - 1)).round().astype(int)]
        life[::2] = np.abs(level - (level.min() + cube[::2, 3:] * np.ptp(level))).argmin(axis=1)
        life[2:4] = described[:, 1].argmin(), described[:, 1].argmax()
        return Points(np.clip(roots**2, self.low, self.high), life)

    def candidates(self, count: int) -> tuple[Points, Floats]:
        """About `count` places for anchors, and weights that add up to 1 and say where accuracy matters."""
        taken = min(len(self.exposure), count // 2)
        spread = self.spread(count - taken)
        terms = np.concatenate([self.sample.terms[:taken], spread.terms])
        nearest = np.abs(np.sqrt(terms[:, 2:]) - np.sqrt(_ANCHOR_TIMES)).argmin(axis=1)
        terms[:, 2] = np.clip(_ANCHOR_TIMES[nearest], self.low[2], self.high[2])
        share = _SHARE_OF_SAMPLE * min(1, taken / 16)
        sampled = share * self.exposure[:taken] / max(self.exposure[:taken].sum(), 1e-300)
        weights = np.concatenate([sampled, np.full(count - taken, (1 - share) / (count - taken))])
        return Points(terms, np.concatenate([self.sample.life[:taken], spread.life])), weights


@cache
def _edge_heavy_cube(count: int) -> Floats:
    cube = (1 - np.cos(np.pi * faure(count, 4))) / 2
    cube[0], cube[1] = 0, 1
    return cube
