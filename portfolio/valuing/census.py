"""What a book holds, cell by cell: all that is needed to plan tonight's solves.

Nothing here depends on the order of the rows or on how they are batched. The sample is
drawn by hashing each row's content.
"""

import datetime as dt
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pyarrow as pa

from engine.arrays import Floats, Ints
from engine.contracts.mortality import Mortality
from engine.workers import Workers
from portfolio.valuing.policies import LIVES, Policies, issue_days, life_rates, mixed, numbers
from portfolio.valuing.routing import AT_ISSUE, MAX_PRODUCTS, Cell, Router, runs
from surrogate.anchoring.region import Points, Region

Batches = Callable[[], Iterable[pa.RecordBatch]]
"""Gives the rows of a checked book, afresh on each call."""

MOST_COHORTS = 5000
"""A cell's cohorts are counted up to this many."""
_SAMPLE_SIZE = 30_000
_SMALLEST_PRODUCT = 0.02
"""The share of the sample from which a fee and penalty get cells of their own."""
_FEWEST_IN_A_PRODUCT = 20


@dataclass
class Tally:
    """One cell's rows. `low` and `high` bound their fee, penalty and τ."""

    rows: int = 0
    low: Floats = field(default_factory=lambda: np.full(3, np.inf))
    high: Floats = field(default_factory=lambda: np.full(3, -np.inf))
    lives: np.ndarray = field(default_factory=lambda: np.zeros(LIVES, dtype=bool))
    cohort_keys: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.uint64))

    @property
    def cohorts(self) -> int:
        """How many solves the cell would take, or `MOST_COHORTS` + 1 if more."""
        return len(self.cohort_keys)

    def add(self, other: "Tally") -> None:
        self.rows += other.rows
        self.low, self.high = np.minimum(self.low, other.low), np.maximum(self.high, other.high)
        self.lives |= other.lives
        if self.cohorts <= MOST_COHORTS:
            keys = np.sort(np.concatenate([self.cohort_keys, other.cohort_keys]))
            self.cohort_keys = keys[np.concatenate([[True], keys[1:] != keys[:-1]])][: MOST_COHORTS + 1].copy()


@dataclass(frozen=True, eq=False)
class Census:
    router: Router
    tallies: dict[int, Tally]
    """By cell number, in order."""
    regions: dict[int, Region]
    """The same cells, but for those at issue."""

    @property
    def longest(self) -> int:
        """The most anniversaries that any policy has left."""
        left = [region.anniversaries for region in self.regions.values()]
        return max([1, *left, *(number - AT_ISSUE for number in self.tallies)])


def take_census(batches: Batches, today: dt.date, mortality: Mortality, router: Router, workers: Workers) -> Census:
    """Two passes: a sample finds the products, and then every row is tallied. The census's router has the products."""
    sample: _Reservoir | None = None
    for drawn in workers.map(partial(_draw, today), batches()):
        sample = drawn if sample is None else sample.merged(drawn)
    if sample is None:
        return Census(router, {}, {})
    policies, exposure = sample.in_order()
    router = replace(router, products=_products(policies))

    tallies: dict[int, Tally] = {}
    for found in workers.map(partial(_tally, today, router), batches()):
        for cell, tally in found.items():
            tallies.setdefault(cell, Tally()).add(tally)
    tallies, cells = dict(sorted(tallies.items())), router.cells(policies)
    regions = {
        cell: _region(Cell.numbered(cell), tally, policies[cells == cell], exposure[cells == cell], mortality)
        for cell, tally in tallies.items()
        if cell < AT_ISSUE
    }
    return Census(router, tallies, regions)


def _exposure(policies: Policies) -> Floats:
    """What a surrogate's error is proportional to: B, and a little for the premium when B is used up."""
    return policies.scale * (policies.benefit + 0.02 * policies.term)


@dataclass(frozen=True, eq=False)
class _Reservoir:
    """A priority sample: the rows with the highest exposure divided by a uniform number of their own."""

    policies: Policies
    uniform: Floats

    def merged(self, other: "_Reservoir") -> "_Reservoir":
        return _Reservoir(
            Policies.joined(self.policies, other.policies), np.append(self.uniform, other.uniform)
        ).trimmed()

    def trimmed(self) -> "_Reservoir":
        if len(self.uniform) <= _SAMPLE_SIZE:
            return self
        kept = np.argpartition(self.uniform / _exposure(self.policies), _SAMPLE_SIZE)[:_SAMPLE_SIZE]
        return _Reservoir(self.policies[kept], self.uniform[kept])

    def in_order(self) -> tuple[Policies, Floats]:
        """The rows by falling priority, and how much of the book's exposure each stands for."""
        exposure = _exposure(self.policies)
        order = np.lexsort((self.uniform, self.uniform / exposure))
        cutoff = exposure[order[-1]] / self.uniform[order[-1]] if len(order) == _SAMPLE_SIZE else 0
        return self.policies[order], np.maximum(exposure[order], cutoff)


def _draw(today: dt.date, batch: pa.RecordBatch) -> _Reservoir:
    policies = Policies.of(batch, today)
    # The hash leaves out the account and the date, so that the sample hardly changes from one night to the next.
    whole = (issue_days(batch) * np.int64(LIVES) + policies.life + policies.anniversaries) * 64 + policies.term
    bits = mixed(numbers(batch, "premium"), policies.fee, policies.penalty, policies.benefit, whole.astype(float))
    return _Reservoir(policies, ((bits >> np.uint64(11)) + 1.0) * 2.0**-53).trimmed()


def _products(sample: Policies) -> Floats:
    pairs, counts = np.unique(sample.fee + 1j * sample.penalty, return_counts=True)
    largest = np.sort(np.argsort(-counts, kind="stable")[:MAX_PRODUCTS])
    pairs = pairs[largest[counts[largest] >= max(_SMALLEST_PRODUCT * len(sample), _FEWEST_IN_A_PRODUCT)]]
    return np.column_stack([pairs.real, pairs.imag])


def _tally(today: dt.date, router: Router, batch: pa.RecordBatch) -> dict[int, Tally]:
    policies = Policies.of(batch, today)
    order, cells = runs(router.cells(policies))
    terms = np.array([policies.fee[order], policies.penalty[order], policies.year_left[order]])
    life, keys = policies.life[order], policies.cohort_keys()[order]
    return {
        cell: Tally(
            rows.stop - rows.start,
            terms[:, rows].min(axis=1),
            terms[:, rows].max(axis=1),
            np.bincount(life[rows], minlength=LIVES) > 0,
            keys[rows],
        )
        for cell, rows in cells
    }


def _region(cell: Cell, tally: Tally, sample: Policies, exposure: Floats, mortality: Mortality) -> Region:
    lives = np.flatnonzero(tally.lives)
    rates = np.array([life_rates(mortality, life, cell.anniversaries) for life in lives.tolist()])
    terms = np.column_stack([sample.fee, sample.penalty, sample.year_left])
    return Region(tally.low, tally.high, rates, Points(terms, np.searchsorted(lives, sample.life)), exposure)
