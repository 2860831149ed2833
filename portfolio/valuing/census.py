"""What a book holds, cell by cell: all that is needed to plan tonight's solves.

Nothing here depends on the order of the rows or on how they are batched.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pyarrow as pa

from engine.arrays import Bools, Floats, Ints
from engine.contracts.mortality import MAX_AGE
from engine.contracts.policy import Cohort
from engine.contracts.product import LAST_AGE, MAX_EQUITY_SHARE
from engine.workers import Workers
from portfolio.basis.bundle import Basis
from portfolio.valuing.cells import Batches, Router
from portfolio.valuing.coverage import NO_MODEL
from portfolio.valuing.policies import LIVES, Policies, cohort_of, life_rates, runs
from surrogate.anchoring.region import LIFE, SHARE, Region, share_lattice

MOST_COHORTS = 2000
"""A cell's cohorts are counted up to this many."""
FEW = 8
"""A cell's distinct times and equity shares are listed up to this many."""
_FEW_SHARES = 5
"""With no more than these, anchors take the policies' own."""
_SHARE_BINS = 20
"""To each unit of equity share."""
_USUAL_SHARES = 12


@dataclass(frozen=True)
class Cell:
    """What its policies have in common. The fields are those of `Policies`."""

    product: int
    kind: int
    """As `Router.kinds`."""
    top: float
    anniversaries: int
    position: int
    dates_left: int
    model: int
    """The kind of shipped model that serves them."""


@dataclass
class Tally:
    """One cell's rows. `low` and `high` bound their equity share, fee, penalty and rate."""

    cell: Cell
    rows: int
    exposure: int
    """Roughly the money that a table's error is a share of."""
    low: Floats
    high: Floats
    lives: Bools
    distinct: tuple[Ints, Floats, Floats]
    """The lowest few of the cohorts' hashes, of τ and of the equity shares. One more than the limit means many."""

    @property
    def cohorts(self) -> int:
        """How many solves the cell would take, or `MOST_COHORTS` + 1 if more."""
        return len(self.distinct[0])

    @property
    def solves(self) -> float:
        """How many solves the cell would take, or its rows if they were too many to count."""
        return self.rows if self.cohorts > MOST_COHORTS else self.cohorts

    @property
    def years_left(self) -> tuple[float, ...]:
        return tuple(self.distinct[1].tolist())

    def add(self, other: "Tally") -> None:
        self.rows, self.exposure = self.rows + other.rows, self.exposure + other.exposure
        self.low, self.high = np.minimum(self.low, other.low), np.maximum(self.high, other.high)
        self.lives = self.lives | other.lives
        self.distinct = tuple(  # type: ignore[assignment]
            ours if len(ours) > most else _distinct(np.concatenate([ours, theirs]), most)
            for ours, theirs, most in zip(self.distinct, other.distinct, (MOST_COHORTS, FEW, FEW), strict=True)
        )


@dataclass(frozen=True, eq=False)
class Census:
    basis: Basis
    router: Router
    keys: Ints
    """Of the cells, rising. A cell's number is its place here."""
    tallies: list[Tally]
    shares: Ints
    """How many of each product's rows have about each equity share."""

    @cached_property
    def longest(self) -> int:
        """The most anniversaries that any policy has left."""
        ages = (np.flatnonzero(tally.lives) % (MAX_AGE + 1) for tally in self.tallies)
        return max(
            [
                1,
                *(
                    tally.cell.anniversaries or LAST_AGE - int(age.min())
                    for tally, age in zip(self.tallies, ages, strict=True)
                ),
            ]
        )

    def cells(self, policies: Policies) -> Ints:
        """Each policy's cell number."""
        return np.searchsorted(self.keys, self.router.keys(policies))

    def region(self, number: int) -> Region:
        tally = self.tallies[number]
        lives = tuple(
            life_rates(self.basis, life, tally.cell.anniversaries) for life in np.flatnonzero(tally.lives).tolist()
        )
        shares = usual = tuple(tally.distinct[2].tolist())
        if len(shares) > _FEW_SHARES:
            shares, usual = self._lattice, self._usual_shares[tally.cell.product]
        return Region(lives, shares, usual, tuple(tally.low[1:].tolist()), tuple(tally.high[1:].tolist()))

    def cohort(self, number: int, region: Region, point: Floats) -> Cohort:
        cell = self.tallies[number].cell
        return cohort_of(
            self.basis.products.listed[cell.product],
            cell.position,
            region.lives[int(point[LIFE])],
            *point[SHARE:].tolist(),
        )

    @cached_property
    def _lattice(self) -> tuple[float, ...]:
        low, high = min(tally.low[0] for tally in self.tallies), max(tally.high[0] for tally in self.tallies)
        return share_lattice(
            np.floor(low * _SHARE_BINS + 1e-9) / _SHARE_BINS, np.ceil(high * _SHARE_BINS - 1e-9) / _SHARE_BINS
        )

    @cached_property
    def _usual_shares(self) -> list[tuple[float, ...]]:
        """For each product: even quantiles of its rows' shares, and the lattice's, so that no rare one is left out."""
        places = (np.arange(_USUAL_SHARES) + 0.5) / _USUAL_SHARES
        bins = (np.searchsorted(np.cumsum(counts), places * counts.sum()) for counts in self.shares)
        return [
            tuple(sorted([*(each / _SHARE_BINS).tolist(), *self._lattice[::-3], self._lattice[0]])) for each in bins
        ]


def take_census(batches: Batches, basis: Basis, router: Router, workers: Workers) -> Census:
    tallies: dict[int, Tally] = {}
    shares = _count_shares(basis, np.zeros(0, dtype=int), np.zeros(0))
    for found, counts in workers.map_bulky(partial(_tally, basis, router), batches()):
        shares += counts
        for key, tally in found.items():
            if tallies.setdefault(key, tally) is not tally:
                tallies[key].add(tally)
    keys = sorted(tallies)
    return Census(basis, router, np.array(keys, dtype=np.uint64), [tallies[key] for key in keys], shares)


def _tally(basis: Basis, router: Router, batch: pa.RecordBatch) -> tuple[dict[int, Tally], Ints]:
    policies = Policies.of(batch, basis)
    counts = _count_shares(basis, policies.product, policies.equity_share)
    if not len(policies):
        return {}, counts
    encoded = pa.array(router.keys(policies)).dictionary_encode()
    order, cells = runs(encoded.indices.to_numpy())
    starts = [rows.start for _, rows in cells]
    first = policies[order[starts]]
    models = np.full(len(first), NO_MODEL) if router.coverage is None else router.coverage.models(first)
    common = (
        first.product,
        router.kinds(first),
        first.top,
        first.anniversaries,
        first.position,
        first.dates_left,
        models,
    )
    terms = np.array(
        [part.take(order) for part in (policies.equity_share, policies.fee, policies.penalty, policies.rate)]
    )
    low, high = np.minimum.reduceat(terms, starts, axis=1).T, np.maximum.reduceat(terms, starts, axis=1).T
    # Whole numbers add up to the same in any order.
    exposure = np.clip(policies.scale * np.maximum(policies.top, 1), 1, 1e12).astype(np.int64)
    exposures = np.add.reduceat(exposure.take(order), starts).tolist()
    lives = np.zeros((len(cells), LIVES), dtype=bool)
    lives[encoded.indices.to_numpy(), policies.life] = True
    keys, years = policies.cohort_keys().take(order), policies.year_left.take(order)
    tallies = {}
    for (at, rows), key, *cell in zip(
        cells, encoded.dictionary.to_pylist(), *(part.tolist() for part in common), strict=True
    ):
        distinct = _distinct(keys[rows], MOST_COHORTS), _distinct(years[rows], FEW), _distinct(terms[0, rows], FEW)
        tallies[key] = Tally(Cell(*cell), rows.stop - rows.start, exposures[at], low[at], high[at], lives[at], distinct)
    return tallies, counts


def _distinct(values: np.ndarray, most: int) -> np.ndarray:
    """All the distinct values, rising; or any `most` + 1 of them."""
    for part in (values[: 4 * most], values):
        ordered = np.sort(part)
        found = ordered[np.append(True, ordered[1:] != ordered[:-1])]
        if len(found) > most or len(part) == len(values):
            break
    return found[: most + 1].copy()


def _count_shares(basis: Basis, product: Ints, share: Floats) -> Ints:
    shape = len(basis.products.listed), round(MAX_EQUITY_SHARE * _SHARE_BINS) + 1
    return np.bincount(
        product * shape[1] + np.rint(share * _SHARE_BINS).astype(int), minlength=shape[0] * shape[1]
    ).reshape(shape)
