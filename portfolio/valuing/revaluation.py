"""The whole book's liability in other markets and at other account values: stress tests and key rates.

Every policy is revalued in every scenario. A move of the indices is read off tonight's tables. What the market adds to
that comes from tables of the change, solved in that very market, so that no shock can leave a model's box. Most of a
coarse grid's error cancels in a change, and a total needs far fewer anchors than single policies do.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from engine.arrays import Floats, Ints
from engine.markets.market import BASIS_POINT, Market
from engine.solvers.fourier.sharing import Sharing
from engine.solvers.fourier.solver import Fourier, Resolution
from portfolio.basis.bundle import Basis
from portfolio.betas import Betas, funds_of
from portfolio.exact_sums import LIMBS, add_amounts, from_limbs
from portfolio.valuing.cells import Batches
from portfolio.valuing.exact import CohortSurfaces, ExactRows
from portfolio.valuing.lookup import IndexMoves, Reader, Readings, Work
from portfolio.valuing.plan import Precision, plan_tables
from portfolio.valuing.policies import Policies
from portfolio.valuing.solves import FourierSolve, Layer
from portfolio.valuing.tables import Builder, Job
from portfolio.valuing.valuer import Valuer, valuation_columns

_SOLVER = Fourier(Resolution(24, 32, 3.5, 7, 1.45, 3, 1, rounding=1e-4, blends=12, most_modes=128))
_GRID = 32
_STRESS = Precision(3 * BASIS_POINT, 3, to_the_ends=False, tails=1, slack_in_lives=5)
_KEY_RATES = Precision(40 * BASIS_POINT, 2, to_the_ends=False, slack_in_lives=2.5)
_KEY_RATE_BUMP = 10 * BASIS_POINT
_FEWEST_LEVELS = 5
_NUMBERS_A_BATCH, _MORE_LAYERS = 12_000_000, 3
"""Rows that are solved exactly hold their layers and a few more at every move, for a whole batch."""

Measure = Callable[[Readings, Floats], Floats]
"""From some rows' readings and betas to what is to be summed, in their units: shape (amounts, rows)."""


@dataclass(frozen=True)
class Revaluer:
    """A book, and tonight's tables for it. With a `fee_share` below 1, which needs the split, results are those of the
    claims less that share of the fees."""

    batches: Batches
    valuer: Valuer

    @property
    def basis(self) -> Basis:
        return self.valuer.census.basis

    def liability_changes(
        self, scenarios: Sequence[tuple[float, Market]], betas: Betas, job: Job, fee_share: float = 1.0
    ) -> Floats:
        """For each scenario: a move of the equity indices, as a fraction, and a market."""
        moves = IndexMoves(tuple(dict.fromkeys([0.0, *(move for move, _ in scenarios)])), betas)
        markets = list(dict.fromkeys([self.basis.market, *(market for _, market in scenarios)]))
        changes = np.zeros((len(moves.sizes), len(markets)))
        if len(markets) > 1:
            changes[:, 1:] = self._by_market(markets[1:], moves, _STRESS, job, fee_share)
        if len(moves.sizes) > 1:
            changes += _all_funds(self._at_moves(partial(_liability_changes, fee_share), moves), len(changes))[:, None]
        return np.array([changes[moves.sizes.index(move), markets.index(market)] for move, market in scenarios])

    def key_rates(self, total_rho: float, job: Job, fee_share: float = 1.0) -> Floats:
        """Rho for each tenor of the curve, adding up to `total_rho`."""
        buckets = self.raw_key_rates(job, fee_share)
        # These few solves give the buckets' shares. The total is known better, from every policy's own rho.
        sizes = np.abs(buckets) if buckets.any() else np.ones(len(buckets))
        return buckets + (total_rho - buckets.sum()) * sizes / sizes.sum()

    def raw_key_rates(self, job: Job, fee_share: float = 1.0) -> Floats:
        bumps = _KEY_RATE_BUMP * np.eye(len(self.basis.market.rates.curve.tenors))
        markets = [self.basis.market.nudged(rates=bump) for bump in bumps]
        return self._by_market(markets, IndexMoves(), _KEY_RATES, job, fee_share)[0] * (BASIS_POINT / _KEY_RATE_BUMP)

    def dollar_deltas(self, moves: IndexMoves, fee_share: float) -> dict[str, Floats]:
        """By fund, after each move: the rows' dollar Deltas times their betas."""
        return self._at_moves(partial(_exposures, fee_share), moves)

    def _at_moves(self, measure: Measure, moves: IndexMoves) -> dict[str, Floats]:
        valuer = self.valuer.movable
        return self._totals(
            measure, replace(valuer.reader, layers=valuer.reader.sloped, uncertainty=False), valuer.exact, moves
        )

    def _by_market(
        self, markets: list[Market], moves: IndexMoves, precision: Precision, job: Job, fee_share: float
    ) -> Floats:
        """Shape (moves, markets)."""
        census, base = self.valuer.census, self.basis.market
        layers = tuple(Layer(((1.0, market), (-1.0, base)), 1, 1 - fee_share) for market in markets)
        solve = FourierSolve(layers, _SOLVER, _GRID, _sharing(base, markets))
        plan = plan_tables(census, range(len(census.tallies)), precision, job.workers)
        tables = Builder(census, solve, job, len(layers), len(layers), _FEWEST_LEVELS).tables(plan, None)
        exact = CohortSurfaces(solve, 0, self.basis, job, _FEWEST_LEVELS)
        by_fund = self._totals(_layers, Reader(census, tables, len(layers), 0), exact, moves)
        return _all_funds(by_fund, len(moves.sizes) * len(layers)).reshape(len(moves.sizes), -1)

    def _totals(self, measure: Measure, reader: Reader, exact: ExactRows, moves: IndexMoves) -> dict[str, Floats]:
        """In money, by fund."""
        rows = max(1, _NUMBERS_A_BATCH // (len(moves.sizes) * (reader.layers + _MORE_LAYERS)))
        batches = (
            valuation_columns(batch.slice(start, rows))
            for batch in self.batches()
            for start in range(0, len(batch), rows)
        )
        totals: dict[str, Ints] = {}
        works = reader.with_exact_rows(batches, moves, exact)
        for fund, sums in chain.from_iterable(
            self.valuer.job.workers.map_bulky(partial(_summed, measure, reader), works)
        ):
            totals[fund] = totals.get(fund, 0) + sums
        return {fund: from_limbs(totals[fund]) for fund in sorted(totals)}


def _sharing(base: Market, markets: list[Market]) -> Sharing:
    """Where the dates fall on the curve matters to a change only if the curve changes its shape."""

    def shapes(times: Floats) -> Floats:
        """Each market's change of ∫φ, over its largest change of a forward rate."""
        days = np.linspace(0, 40, 481)
        changes = [
            [market.rates.curve.log_discount(at) - base.rates.curve.log_discount(at) for at in (times, days)]
            for market in markets
        ]
        return np.array([change / max(np.abs(whole[1:] / days[1:]).max(), 1e-12) for change, whole in changes])

    if np.abs(np.diff(shapes(np.linspace(0, 40, 481)), 2)).max() < 1e-6:
        return Sharing((0.5,))
    return Sharing.cheapest(shapes, 0.03)


def _summed(measure: Measure, reader: Reader, work: Work) -> list[tuple[str, Ints]]:
    policies, betas = Policies.of(work.batch, reader.census.basis), work.moves.betas_of(work.batch)
    (places, funds), sums = funds_of(work.batch), None
    for readings in reader.read(work, policies):
        amounts = measure(readings, betas[readings.rows]) * policies.scale[readings.rows]
        sums = np.zeros((len(funds), len(amounts), LIMBS), np.int64) if sums is None else sums
        add_amounts(amounts, places[readings.rows], sums)
    return [] if sums is None else list(zip(funds, sums, strict=True))


def _all_funds(by_fund: dict[str, Floats], size: int) -> Floats:
    return sum(by_fund.values(), np.zeros(size))


def _layers(readings: Readings, _: Floats) -> Floats:
    return readings.layers[:, :-1].reshape(-1, len(readings.rows))


def _liability_changes(fee_share: float, readings: Readings, _: Floats) -> Floats:
    hedged = readings.layers[:, 0] - readings.accounts + _unhedged(fee_share, readings.layers[:, 1])
    return hedged - hedged[0]


def _exposures(fee_share: float, readings: Readings, betas: Floats) -> Floats:
    slopes = readings.layers[:, readings.layers.shape[1] // 2 :]
    return (slopes[:, 0] - 1 + _unhedged(fee_share, slopes[:, 1])) * readings.accounts * betas


def _unhedged(fee_share: float, of_fees: Floats) -> Floats | float:
    return 0.0 if fee_share == 1 else (1 - fee_share) * of_fees
