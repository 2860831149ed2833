"""Valuing a book: take its census, plan the solves, build the tables, and scale each row's results to money."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import pyarrow as pa

from engine.errors import InputError, require_between
from engine.markets.market import BASIS_POINT
from engine.solvers.fourier.sharing import Sharing
from engine.solvers.fourier.solver import Fourier, Resolution
from engine.solvers.hpde.solver import Hpde
from engine.workers import Progress, Workers, no_progress
from portfolio import columns
from portfolio.basis.bundle import Basis
from portfolio.valuing.cells import Batches, Router
from portfolio.valuing.census import Census, take_census
from portfolio.valuing.coverage import AT_ISSUE, IN_FORCE, Coverage
from portfolio.valuing.exact import CohortSurfaces, ExactRows, SolverRows
from portfolio.valuing.lookup import IndexMoves, Reader, Work
from portfolio.valuing.plan import USUAL, Precision, designs_for, plan_tables, plan_within
from portfolio.valuing.policies import Policies, numbers
from portfolio.valuing.solves import FourierSolve, ModelSolve, value_layers
from portfolio.valuing.tables import Builder, Job
from surrogate.anchoring.conditioning import CellTable
from surrogate.training.labels import SURFACE_GRID
from surrogate.training.library import Library

METHODS = ("surrogate", "fourier", "hpde")
MAX_ANCHORS = 100_000

_CROWD_SOLVER = Fourier(Resolution(rounding=1e-5, blends=16))
"""For the cohorts that are solved beside tables. It is twice as quick as the default, and within 0.1 bp of it."""
ANCHOR_SOLVER = Fourier(replace(_CROWD_SOLVER.resolution, first_moneyness=SURFACE_GRID, most_modes=384))
_SHARING_TOLERANCE = 0.5 * BASIS_POINT
_OF_MODELS = Precision(2 * BASIS_POINT, 4)
"""A shipped model is off by about 4 bp itself."""


@dataclass(frozen=True)
class Approach:
    """How a book is to be valued."""

    method: str = "surrogate"
    anchors: int | None = None
    """The total; None for as many as the book needs."""
    greeks: bool = True
    """Whether to compute rho and vega. Without, they are NaN."""
    uncertainty: bool = False
    library: Library = field(default_factory=Library)
    split: bool = False
    """Whether to give the claims and the fees apart."""

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"method is {self.method!r}, but must be one of {', '.join(METHODS)}.")
        require_between("anchors", self.anchors or 0, 0, MAX_ANCHORS)

    @property
    def wants_models(self) -> bool:
        """The shipped models serve only without anchors, which are more accurate. They know no split."""
        return self.method == "surrogate" and self.anchors == 0 and not self.split

    def schema(self, book: pa.Schema) -> pa.Schema:
        """Of a valued batch of this book."""
        return pa.schema(
            [*book, *columns.RESULTS, *[columns.UNCERTAINTY] * self.uncertainty, *list(columns.SPLIT) * self.split]
        )


@dataclass(frozen=True, eq=False)
class Valuer:
    """A book's tables for one market, ready for its batches."""

    reader: Reader
    exact: ExactRows
    approach: Approach
    job: Job

    @classmethod
    def prepare(cls, census: Census, approach: Approach, job: Job, at_issue: bool = True) -> "Valuer":
        """Without `at_issue`, the policies that such a model would value get tables like any others."""
        basis, layers = census.basis, value_layers(census.basis.market, approach.greeks, approach.split)
        solving, sloped = Job(job.workers, job.progress, "Exact solves"), 1 + approach.split
        fresh = {
            number: partial(approach.library.at_issue, tally.cell.anniversaries)
            for number, tally in enumerate(census.tallies)
            if at_issue and tally.cell.model == AT_ISSUE
        }
        tables = _tables(census, approach, job, set(fresh)) if approach.method == "surrogate" else {}
        solver = _CROWD_SOLVER if tables else Fourier()
        exact: ExactRows = CohortSurfaces(
            FourierSolve(tuple(layers.values()), solver, Resolution.first_moneyness), sloped, basis, solving
        )
        if approach.method == "hpde":
            exact = SolverRows(Hpde(), tuple(layers), basis, solving)
        return cls(Reader(census, tables, len(layers), sloped, approach.uncertainty, dict(fresh)), exact, approach, job)

    @property
    def census(self) -> Census:
        return self.reader.census

    @property
    def exact_method(self) -> str:
        """What solves the rows that have no table."""
        return "hpde" if self.approach.method == "hpde" else "fourier"

    def value(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        """Each batch of the census's book, with its results appended."""
        waiting: deque[pa.RecordBatch] = deque()

        def noted() -> Iterator[pa.RecordBatch]:
            for batch in batches:
                waiting.append(batch)
                yield valuation_columns(batch)

        task = partial(_results, self.reader, self.approach, self.exact_method)
        for results in self.job.workers.map_bulky(task, self.reader.with_exact_rows(noted(), IndexMoves(), self.exact)):
            batch = waiting.popleft()
            yield pa.record_batch(batch.columns + results.columns, batch.schema.names + results.schema.names)

    @property
    def movable(self) -> "Valuer":
        """The same for any account: a model for policies at issue knows only the one."""
        return self._without_issue_models if self.reader.at_issue else self  # Cached, this would keep itself alive.

    @cached_property
    def _without_issue_models(self) -> "Valuer":
        return Valuer.prepare(self.census, self.approach, self.job, at_issue=False)


def valuation_columns(batch: pa.RecordBatch) -> pa.RecordBatch:
    """All that a worker needs of a batch: neither ids nor other grouping columns leave this process."""
    return batch.select(
        [*columns.typed(batch.schema).names[1:], *(name for name in ("product", "fund") if name in batch.schema.names)]
    )


def census_of(batches: Batches, basis: Basis, approach: Approach, workers: Workers) -> Census:
    def needed() -> Iterator[pa.RecordBatch]:
        return map(valuation_columns, batches())

    coverage = Coverage.of(approach.library, basis) if approach.wants_models else None
    return take_census(needed, basis, Router.of(needed, basis, workers, coverage), workers)


def value_batches(
    batches: Batches, basis: Basis, approach: Approach, workers: Workers, progress: Progress = no_progress
) -> Iterator[pa.RecordBatch]:
    """The whole job in one call. The numbers do not depend on the rows' order, the batches' size or the workers."""
    census = census_of(batches, basis, approach, workers)
    return Valuer.prepare(census, approach, Job(workers, progress, "Anchors")).value(batches())


def _tables(census: Census, approach: Approach, job: Job, left_out: set[int]) -> dict[int, CellTable]:
    market, layers = census.basis.market, value_layers(census.basis.market, approach.greeks, approach.split)
    numbers = [number for number in range(len(census.tallies)) if number not in left_out]
    modelled = {number for number in numbers if census.tallies[number].cell.model == IN_FORCE}
    rest = [number for number in numbers if number not in modelled]
    sharing = Sharing.cheapest(lambda times: market.rates.integrated_shift(times)[None], _SHARING_TOLERANCE)
    solve = FourierSolve(tuple(layers.values()), ANCHOR_SOLVER, SURFACE_GRID, sharing)
    builder = Builder(census, solve, job, len(layers), sum("rho" not in name for name in layers))
    if approach.anchors is None:
        return builder.tables(plan_tables(census, rest, USUAL, job.workers), USUAL.error)
    tables = builder.tables(plan_within(approach.anchors, census, rest, job.workers), None)
    models = ModelSolve(market, approach.library)
    predicted = Builder(census, models, Job(job.workers, no_progress, ""), len(layers), len(layers))
    cells = predicted.anchored(designs_for(census, sorted(modelled), _OF_MODELS, job.workers))
    for number, cell in cells.items():
        anchors = [census.cohort(number, cell.design.region, point) for point in cell.design.points]
        tables[number] = cell.table(models.error(anchors, cell.levels) if approach.uncertainty else 0.0)
    return tables


def _results(reader: Reader, approach: Approach, exact_method: str, work: Work) -> pa.RecordBatch:
    batch, policies = work.batch, Policies.of(work.batch, reader.census.basis)
    layers, deviation = np.empty((reader.layers + reader.sloped + 1, len(batch))), np.empty(len(batch))
    for readings in reader.read(work, policies):
        layers[:, readings.rows], deviation[readings.rows] = readings.layers[0], readings.deviation
    scale, account = policies.scale, numbers(batch, "account_value") * numbers(batch, "policy_count")
    names = value_layers(reader.census.basis.market, approach.greeks, approach.split)
    money = dict.fromkeys(("rho", "vega", "fees_rho"), np.full(len(batch), np.nan))
    money |= {name: layer * scale for name, layer in zip(names, layers, strict=False)}
    delta, *fees_delta, gamma = layers[len(names) :]
    solved = np.zeros(len(batch), np.int8) if work.solved is None else work.solved.view(np.int8)
    results = {
        "value": money["value"],
        "liability": money["value"] - account,
        "delta": delta,
        "dollar_delta": (delta - 1) * account,
        "dollar_gamma": gamma * policies.account * account,
        "rho": money["rho"],
        "vega": money["vega"],
        "method": pa.array(["surrogate", exact_method]).take(solved),
    }
    if approach.uncertainty:
        results[columns.UNCERTAINTY.name] = deviation * scale
    if approach.split:
        legs = (
            ("", "liability", money["fees"]),
            ("_dollar_delta", "dollar_delta", fees_delta[0] * account),
            ("_rho", "rho", money["fees_rho"]),
        )
        for suffix, net, fees in legs:
            results |= {f"claims{suffix}": results[net] + fees, f"fees{suffix}": fees}
    return pa.record_batch(results)
