"""Solving many cohorts together, each at several times to its next anniversary.

A pass has a tail, from maturity back to the next anniversary, and a head, from there to today. The tail feels τ only
through where its dates fall on the curve, so a few tails can be interpolated to start the heads of any number of τ.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import repeat

import numpy as np

from engine.arrays import Floats
from engine.contracts.levels import Ladder, Levels
from engine.contracts.policy import Cohort, dates_left_in_year, death_chance
from engine.interpolation import lagrange_weights
from engine.markets.market import Market, Rates
from engine.solvers.fourier.grid import Grids, Resolution, grids_for, horizon_of
from engine.solvers.fourier.passes import NOTHING, Front, Link, roll_back, to_today
from engine.solvers.fourier.states import Dynamics

_STUB_COLUMNS = 24
"""So many go through today's period at once, which keeps its fine grids in the processor's cache."""
_MILD_KINKS = 8
"""Between anniversaries, today's period is resolved for no less than this fraction of τ: 1/8."""


@dataclass(frozen=True, eq=False)
class Case:
    """A cohort in a market, to be solved on a ladder at each τ of `years_left`. The cohort's own τ plays no part."""

    market: Market
    cohort: Cohort
    ladder: Ladder
    years_left: tuple[float, ...]

    def levels(self, year_left: float) -> Levels:
        """Today's."""
        return self._levels[self._per_year - dates_left_in_year(year_left, self._per_year)]

    def grids(self, resolution: Resolution) -> Grids:
        fund = Dynamics.of(self.market, self.cohort.equity_share)
        return grids_for(fund, horizon_of(self.cohort.anniversaries), resolution)

    def tail(self, year_left: float) -> list[Link]:
        cohort, first = self._whole, self._per_year
        shifts = _shifts(self.market.rates, year_left, first, cohort.anniversaries)[1]
        rest = repeat(cohort.drag / first), repeat(float(cohort.paid_out(1 / first))), self._slopes[first + 1 :]
        return list(
            map(Link, cohort.dates[first:], self._levels[first:], cohort.deaths[first:].tolist(), shifts, *rest)
        )

    def head(self, year_left: float) -> list[Link]:
        cohort, per_year = self._whole, self._per_year
        shifts, _, lengths = _shifts(self.market.rates, year_left, per_year, 1)
        first = per_year - len(lengths)
        deaths = death_chance(cohort.mortality[0], np.arange(first + 1, per_year + 1) / per_year - lengths, lengths)
        numbers = deaths.tolist(), shifts, (cohort.drag * lengths).tolist(), cohort.paid_out(lengths).tolist()
        return list(
            map(Link, cohort.dates[first:per_year], self._levels[first:per_year], *numbers, self._slopes[first + 1 :])
        )

    @property
    def _per_year(self) -> int:
        return self.cohort.product.dates_per_year

    @cached_property
    def _whole(self) -> Cohort:
        return self.cohort if self.cohort.year_left == 1 else replace(self.cohort, year_left=1.0)

    @cached_property
    def _levels(self) -> tuple[Levels, ...]:
        return self.ladder.for_dates(self._whole.dates)

    @cached_property
    def _slopes(self) -> list[float]:
        return [0.0] * (len(self._levels) + 1) if self._levels[0].holds_zero else self._whole.far_slopes().tolist()


@lru_cache(maxsize=4096)
def _shifts(rates: Rates, year_left: float, per_year: int, years: int) -> tuple[list[float], list[float], Floats]:
    """∫φ over the periods of the head and of the tail, and the head's lengths."""
    count = int(dates_left_in_year(year_left, per_year))
    times = np.append(0, year_left + np.arange(1 - count, (years - 1) * per_year + 1) / per_year)
    shifts = np.diff(rates.integrated_shift(times)).round(14).tolist()
    return shifts[:count], shifts[count:], np.diff(times[: count + 1])


def solve_cases(
    cases: Sequence[Case], resolution: Resolution, grid: int, alignments: Sequence[float] = ()
) -> list[list[Floats]]:
    """For each case and τ, V/scale today and its derivative in v₀, shape (2, levels, nodes).

    Tails are solved at the τ of `alignments` and interpolated; or, without any, at each case's own.
    """
    results: list[dict[float, Floats]] = [{} for _ in cases]
    groups: dict[tuple[object, ...], list[int]] = {}
    for at, case in enumerate(cases):
        key = case.grids(resolution), case.cohort.product.dates_per_year, case.cohort.strategy == "optimal"
        groups.setdefault((*key, tuple(alignments) or case.years_left), []).append(at)
    for (grids, *_, times), members in groups.items():
        assert isinstance(grids, Grids) and isinstance(times, tuple)
        front, blocks = _tails([cases[at] for at in members], grids, times)
        for year_left in sorted({each for at in members for each in cases[at].years_left}):
            weights = (
                lagrange_weights(np.array(times), np.array([year_left]))[0]
                if alignments
                else np.equal(times, year_left)
            )
            wanted = [place for place, at in enumerate(members) if year_left in cases[at].years_left]
            for part in _parts(wanted, [len(cases[members[place]].levels(year_left)) for place in wanted]):
                start = _blended(front, blocks[part], weights)
                heights = _heads([cases[members[place]] for place in part], year_left, *start, grids, grid)
                for place, each in zip(part, heights, strict=True):
                    results[members[place]][year_left] = each
    return [[found[year_left] for year_left in case.years_left] for case, found in zip(cases, results, strict=True)]


def fronts_after_dates(case: Case, resolution: Resolution) -> list[Front]:
    """The values just after each date but the last, of a case with one τ."""
    grids, year_left = case.grids(resolution), case.years_left[0]
    fronts = [front for front, _ in _roll([case.tail(year_left)], None, [NOTHING], grids)]
    last, ends = (fronts[-1], [0]) if fronts else (None, [NOTHING])
    return [*fronts, *(front for front, _ in _roll([case.head(year_left)[1:]], last, ends, grids, year_left))][::-1]


def _roll(
    passes: list[list[Link]], front: Front | None, ends: list[int], grids: Grids, smoothing: float = 1.0
) -> Iterator[tuple[Front, list[int]]]:
    if first := next((links[0] for links in passes if links), None):
        step = grids.step(first.date.product.dates_per_year, smoothing)
        yield from roll_back(passes, front, ends, step, grids.moneyness(smoothing), grids.oversampling)


def _tails(cases: list[Case], grids: Grids, alignments: tuple[float, ...]) -> tuple[Front | None, np.ndarray]:
    """The values just after the next anniversary, and each case's block at each alignment."""
    passes = [case.tail(year_left) for case in cases for year_left in alignments]
    front, blocks = None, [NOTHING] * len(passes)
    for front, blocks in _roll(passes, None, blocks, grids):  # noqa: B007, B020
        pass
    return front, np.reshape(blocks, (len(cases), -1))


def _parts(places: list[int], columns: list[int]) -> list[list[int]]:
    size = max(1, _STUB_COLUMNS // max(columns))
    return [places[start : start + size] for start in range(0, len(places), size)]


def _blended(front: Front | None, blocks: np.ndarray, weights: Floats) -> tuple[Front | None, list[int]]:
    going_on = blocks[:, 0] != NOTHING
    if front is None or not going_on.any():
        return None, [NOTHING] * len(blocks)
    values = 0
    for of_cases, weight in zip(blocks[going_on].T.tolist(), weights.astype(np.float32), strict=True):
        if weight:
            values = values + weight * np.concatenate([front.block(block) for block in of_cases], axis=1)
    levels = [front.blocks[block] for block in blocks[going_on, 0].tolist()]
    return Front(np.asarray(values), front.grid, levels), np.where(going_on, np.cumsum(going_on) - 1, NOTHING).tolist()


def _heads(
    cases: list[Case], year_left: float, front: Front | None, ends: list[int], grids: Grids, grid: int
) -> list[Floats]:
    heads = [case.head(year_left) for case in cases]
    for front, ends in _roll([links[1:] for links in heads], front, ends, grids, year_left):  # noqa: B007, B020
        pass
    years = year_left - (len(heads[0]) - 1) / cases[0].cohort.product.dates_per_year
    stub = grids.stub(max(years, 1e-6), max(years, year_left / _MILD_KINKS))
    blocks = [(links[0], end) for links, end in zip(heads, ends, strict=True)]
    today = to_today(blocks, front, stub, grids.resolution.first_moneyness, grid)
    return np.split(today, np.cumsum([len(link.levels) for link, _ in blocks[:-1]], dtype=int), axis=1)
