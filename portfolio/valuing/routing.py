"""Which cell of the book each policy belongs to.

A cell is the policies with the same anniversaries left, levels of B and product, and they share one table. Policies
of products too small for cells of their own are pooled, and their tables span a range of fees and penalties.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from engine.arrays import Bools, Floats, Ints
from engine.contracts.mortality import Mortality
from engine.contracts.policy import MAX_BENEFIT_UNITS, MAX_TERM
from engine.jit import kernel
from portfolio.valuing.policies import LEVEL_STEP, LIVES, Policies, described_lives
from surrogate.training.domain import Domain
from surrogate.training.in_force import SERVED_TERMS
from surrogate.training.labels import SURFACE_LEVELS

MAX_PRODUCTS = 24
_SHAPE = (2, MAX_BENEFIT_UNITS // LEVEL_STEP + 1, MAX_TERM + 1, MAX_PRODUCTS + 1)
AT_ISSUE = int(np.prod(_SHAPE))
"""Plus the term: the cell of the policies that an at-issue model values. All cells fit in 16 bits."""


class Cell(NamedTuple):
    covered: bool
    """Whether the in-force models cover its policies' terms, fees, penalties and mortality. The market may differ."""
    levels: int
    anniversaries: int
    product: int
    """From 1; 0 for the pool."""

    @classmethod
    def numbered(cls, number: int) -> "Cell":
        covered, levels, anniversaries, product = map(int, np.unravel_index(number, _SHAPE))
        return cls(bool(covered), levels * LEVEL_STEP, anniversaries, product)


@dataclass(frozen=True, eq=False)
class Coverage:
    """The domains of one kind of model as look-up tables, by anniversaries left."""

    terms: Floats
    """The lowest and highest fee and penalty, shape (MAX_TERM + 1, 4); NaN without a model."""
    lives: Bools

    @classmethod
    def of(cls, domains: dict[int, Domain], mortality: Mortality) -> "Coverage":
        terms, lives = np.full((MAX_TERM + 1, 4), np.nan), np.zeros((MAX_TERM + 1, LIVES), dtype=bool)
        for left, domain in domains.items():
            terms[left] = domain.box.term_limits
            lives[left] = domain.holds_mortality(described_lives(mortality)[left])
        return cls(terms, lives)

    def holds(self, policies: Policies) -> Bools:
        return _holds(self.terms, self.lives, policies.anniversaries, policies.life, policies.fee, policies.penalty)


@dataclass(frozen=True, eq=False)
class Router:
    products: Floats
    """The fee and penalty of each product with cells of its own, shape (products, 2)."""
    in_force: Coverage
    at_issue: Coverage | None = None

    def cells(self, policies: Policies) -> Ints:
        """Each policy's cell number."""
        served = np.isin(np.arange(MAX_TERM + 1), SERVED_TERMS)[policies.term] & (policies.levels <= SURFACE_LEVELS)
        covered = served & self.in_force.holds(policies)
        product = _product_numbers(self.products, policies.fee, policies.penalty)
        cells = ((covered * _SHAPE[1] + policies.levels // LEVEL_STEP) * _SHAPE[2] + policies.anniversaries) * _SHAPE[3]
        cells += product
        if self.at_issue is not None and (policies.year_left == 1).any():
            term = policies.term
            fresh = (policies.anniversaries == term) & (policies.year_left == 1) & self.at_issue.holds(policies)
            fresh &= (np.abs(policies.account - term) < 1e-9) & (np.abs(policies.benefit - term) < 1e-9)
            cells[fresh] = AT_ISSUE + term[fresh]
        return cells.astype(np.uint16)


def runs(keys: Ints) -> tuple[Ints, Iterator[tuple[int, slice]]]:
    """The order that sorts `keys`, and each distinct key with its slice of that order."""
    order = np.argsort(keys, kind="stable")
    ordered = keys[order]
    edges = [0, *(np.flatnonzero(ordered[1:] != ordered[:-1]) + 1).tolist(), len(keys)] if len(keys) else []
    return order, ((int(ordered[start]), slice(start, end)) for start, end in pairwise(edges))


@kernel
def _holds(terms: Floats, lives: Bools, left: Ints, life: Ints, fee: Floats, penalty: Floats) -> Bools:
    out = np.empty(len(left), dtype=np.bool_)
    for row, years in enumerate(left):
        fee_inside = terms[years, 0] <= fee[row] <= terms[years, 1]
        out[row] = lives[years, life[row]] and fee_inside and terms[years, 2] <= penalty[row] <= terms[years, 3]
    return out


@kernel
def _product_numbers(products: Floats, fee: Floats, penalty: Floats) -> Ints:
    out = np.zeros(len(fee), dtype=np.int64)
    for product in range(len(products)):
        its_fee, its_penalty = products[product]
        for row in range(len(fee)):
            out[row] += (product + 1) * ((fee[row] == its_fee) & (penalty[row] == its_penalty))
    return out
