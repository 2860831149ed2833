"""Valuing a book: take its census, plan the solves, build the tables, and scale each row's results to money."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pyarrow as pa

from engine.arrays import Floats
from engine.errors import GmwbError, InputError, require_between
from engine.solvers.hpde.solver import Hpde
from engine.workers import Progress, Workers, no_progress
from portfolio import columns
from portfolio.basis.bundle import Basis
from portfolio.valuing.census import Batches, Census, take_census
from portfolio.valuing.exact import CohortSurfaces, SolverRows
from portfolio.valuing.lookup import ExactRows, Reader, Work
from portfolio.valuing.plan import Plan, plan_valuation
from portfolio.valuing.policies import numbers
from portfolio.valuing.routing import Coverage, Router
from portfolio.valuing.solves import ValueSolve
from portfolio.valuing.tables import Job, build_tables
from surrogate.training.library import Library

METHODS = ("surrogate", "fourier", "hpde")
MAX_ANCHORS = 100_000


@dataclass(frozen=True)
class Approach:
    """How a book is to be valued."""

    method: str = "surrogate"
    anchors: int | None = None
    """The total; None for the usual number."""
    greeks: bool = True
    """Whether to compute rho and vega. Without, they are NaN."""
    uncertainty: bool = False
    library: Library = field(default_factory=Library)

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"method is {self.method!r}, but must be one of {', '.join(METHODS)}.")
        require_between("anchors", self.anchors or 0, 0, MAX_ANCHORS)

    def schema(self, book: pa.Schema) -> pa.Schema:
        """Of a valued batch of this book."""
        return pa.schema([*book, *columns.RESULTS, *([columns.UNCERTAINTY] if self.uncertainty else [])])


@dataclass(frozen=True, eq=False)
class Valuer:
    """A book's tables for one market, ready for its batches."""

    census: Census
    plan: Plan
    reader: Reader
    approach: Approach
    job: Job

    @classmethod
    def prepare(
        cls,
        census: Census,
        basis: Basis,
        approach: Approach,
        workers: Workers,
        progress: Progress,
    ) -> "Valuer":
        market, mortality = basis.market, basis.mortality
        library, solve, plan = approach.library, ValueSolve(market, approach.greeks), {}
        if approach.method == "surrogate":
            plan = plan_valuation(census, market, library.domains("in-force"), approach.anchors, approach.uncertainty)
        tables = build_tables(census, plan, market, library, solve, Job(workers, progress, "Anchors"))
        reader = Reader(market, mortality, census.router, tables, library, solve.layers, approach.uncertainty)
        return cls(census, plan, reader, approach, Job(workers, progress, "Exact solves"))

    @property
    def exact_method(self) -> str:
        """What solves the rows that have no table."""
        return "hpde" if self.approach.method == "hpde" else "fourier"

    def value(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        """Each batch of the census's book, with `columns.RESULTS` appended."""
        market, mortality, greeks = self.reader.market, self.reader.mortality, self.approach.greeks
        exact: ExactRows = CohortSurfaces(ValueSolve(market, greeks), mortality, self.job)
        if self.approach.method == "hpde":
            exact = SolverRows(Hpde(), market, greeks, mortality, self.job)
        waiting: deque[pa.RecordBatch] = deque()

        def terms_only() -> Iterator[pa.RecordBatch]:
            for batch in batches:
                waiting.append(batch)
                yield valuation_columns(batch)

        task = partial(_results, self.reader, self.exact_method)
        for results in self.job.workers.map(task, self.reader.with_exact_rows(terms_only(), self.census, exact)):
            batch = waiting.popleft()
            yield pa.record_batch(batch.columns + results.columns, batch.schema.names + results.schema.names)


def valuation_columns(batch: pa.RecordBatch) -> pa.RecordBatch:
    """All that a worker needs of a batch: neither ids nor grouping columns leave this process."""
    return batch.select(columns.BOOK.names[1:])


def census_of(batches: Batches, basis: Basis, approach: Approach, workers: Workers) -> Census:
    """The at-issue models serve only without anchors: an anchored in-force model is more accurate."""
    market, mortality, library, at_issue = basis.market, basis.mortality, approach.library, None
    if approach.method == "surrogate" and approach.anchors == 0 and market.rates.curve.is_flat:
        usable = {term: domain for term, domain in library.domains("at-issue").items() if not domain.objection(market)}
        at_issue = Coverage.of(usable, mortality)
    router = Router(np.zeros((0, 2)), Coverage.of(library.domains("in-force"), mortality), at_issue)
    return take_census(lambda: map(valuation_columns, batches()), market.date, mortality, router, workers)


def value_batches(
    batches: Batches,
    basis: Basis,
    approach: Approach,
    workers: Workers,
    progress: Progress = no_progress,
) -> Iterator[pa.RecordBatch]:
    """The whole job in one call. The numbers do not depend on the rows' order, the batches' size or the workers."""
    census = census_of(batches, basis, approach, workers)
    return Valuer.prepare(census, basis, approach, workers, progress).value(batches())


def _results(reader: Reader, exact_method: str, work: Work) -> pa.RecordBatch:
    readings, batch = reader.read(work), work.batch
    if not np.isfinite(readings.layers).all():
        raise GmwbError("A policy's value is not a number, so nothing was stored. Check the market's parameters.")
    scale, account = readings.policies.scale, numbers(batch, "account_value") * numbers(batch, "policy_count")
    value, delta, gamma, *greeks = readings.layers[0]
    rho, vega = greeks or np.full((2, len(value)), np.nan)
    results: dict[str, Floats] = {
        "value": value * scale,
        "liability": value * scale - account,
        "delta": delta,
        "dollar_delta": (delta - 1) * account,
        "dollar_gamma": gamma * readings.policies.account * account,
        "rho": rho * scale,
        "vega": vega * scale,
    }
    arrays = {name: pa.array(column) for name, column in results.items()}
    solved = np.zeros(len(value), np.int8) if work.solved is None else work.solved.view(np.int8)
    arrays["method"] = pa.array(["surrogate", exact_method]).take(solved)
    if readings.deviation is not None:
        arrays[columns.UNCERTAINTY.name] = pa.array(readings.deviation * scale)
    return pa.record_batch(arrays)
