"""Tonight's plan: for each cell, whether its cohorts are solved, or a surrogate is anchored, and on how many solves."""

import heapq
from dataclasses import dataclass

from engine.markets.market import Market
from portfolio.valuing.census import MOST_COHORTS, Census
from portfolio.valuing.routing import Cell
from surrogate.anchoring.conditioning import Size
from surrogate.training.domain import Domain


@dataclass(frozen=True)
class Allowance:
    """Anchors and table size for one cell. A pool needs more than one product does."""

    usual: int
    most: int
    on_a_curve: int
    """The fewest with which a shipped model, trained on flat rates, may serve a curve."""
    alone: int
    """The fewest with which a fit may stand without a shipped model."""
    terms: int


_PRODUCT = Allowance(usual=14, most=96, on_a_curve=4, alone=20, terms=32)
_POOL = Allowance(usual=64, most=320, on_a_curve=12, alone=128, terms=256)
MOST_ANCHORS_BY_DEFAULT = 2400
MOST_UNCOVERED_SOLVES = 3000
"""Policies that no model covers are solved exactly up to this many cohorts. Beyond, they are fitted as well."""


@dataclass(frozen=True)
class Fit:
    """A cell that is valued from a table."""

    size: Size
    shipped: bool
    """Whether the table starts from a shipped model."""


Plan = dict[int, Fit]
"""By cell number. The cells left out are solved exactly."""


def plan_valuation(
    census: Census, market: Market, domains: dict[int, Domain], anchors: int | None, uncertainty: bool
) -> Plan:
    """Share out `anchors` solves, or the usual number. A cell with no more cohorts than its share is solved exactly."""
    cells = {number: Cell.numbered(number) for number in census.regions}
    uncovered = sum(census.tallies[number].cohorts for number, cell in cells.items() if not cell.covered)
    if uncovered <= MOST_UNCOVERED_SOLVES:
        cells = {number: cell for number, cell in cells.items() if cell.covered}
    inside = {left: domain.objection(market) is None for left, domain in domains.items()}
    shipped = {number: cell.covered and inside[cell.anniversaries] for number, cell in cells.items()}
    allowances = {number: _PRODUCT if census.regions[number].is_one_product else _POOL for number in cells}

    def fewest(number: int) -> int:
        if not shipped[number]:
            return allowances[number].alone
        return 0 if market.rates.curve.is_flat else allowances[number].on_a_curve

    if anchors is None:
        anchors = min(sum(allowance.usual for allowance in allowances.values()), MOST_ANCHORS_BY_DEFAULT)
    shares = _share_out(anchors, census, allowances, {number: fewest(number) for number in cells})
    return {
        number: Fit(Size(share, allowances[number].terms, uncertainty), shipped[number])
        for number, share in shares.items()
        if share < census.tallies[number].cohorts
    }


def plan_changes(census: Census, per_product: int, per_pool: int) -> Plan:
    """For totals in other markets, which need far fewer solves than single policies do. No shipped model is used."""
    sizes = {
        number: Size(per_product, 16) if region.is_one_product else Size(per_pool, 64)
        for number, region in census.regions.items()
    }
    return {number: Fit(size, False) for number, size in sizes.items() if size.anchors < census.tallies[number].cohorts}


def _share_out(total: int, census: Census, allowances: dict[int, Allowance], fewest: dict[int, int]) -> dict[int, int]:
    """One solve at a time to the cell where it removes the most error: exposure × (anchors so far)^−3."""
    cohorts = {number: census.tallies[number].cohorts for number in allowances}
    if sum(cohorts.values()) <= total and all(count <= MOST_COHORTS for count in cohorts.values()):
        return cohorts
    shares = {number: min(fewest[number], cohorts[number]) for number in allowances}
    exposures = {number: float(census.regions[number].exposure.sum()) for number in allowances}
    least = 0.01 * sum(exposures.values()) / len(exposures) or 1.0  # For a cell that the sample missed.

    def entry(number: int) -> tuple[float, int]:
        usual = allowances[number].usual
        return -max(exposures[number], least) / usual * ((shares[number] + 0.25) / usual) ** -3, number

    queue = sorted(map(entry, shares))
    left = total - sum(shares.values())
    while queue and left > 0:
        _, number = heapq.heappop(queue)
        if shares[number] < min(cohorts[number], allowances[number].most):
            shares[number] += 1
            left -= 1
            heapq.heappush(queue, entry(number))
    return shares
