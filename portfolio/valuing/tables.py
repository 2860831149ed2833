"""Building the tables of a plan: choose each cell's anchors, solve them, and condition on them."""

from dataclasses import dataclass
from functools import partial
from itertools import groupby, islice

import numpy as np

from engine.arrays import Floats
from engine.contracts.levels import Ladder
from engine.contracts.policy import Cohort
from engine.markets.market import Market
from engine.solvers.moneyness import moneyness_nodes
from engine.workers import Progress, Workers, single_threaded_blas
from portfolio.valuing.census import Census
from portfolio.valuing.plan import Fit, Plan
from portfolio.valuing.routing import Cell
from portfolio.valuing.solves import Solve
from surrogate.anchoring.conditioning import CellTable, Design, design
from surrogate.anchoring.region import Region
from surrogate.training.in_force import Prior
from surrogate.training.labels import SURFACE_GRID
from surrogate.training.library import Library


@dataclass(frozen=True)
class Job:
    """Where work runs, and who is told of its progress."""

    workers: Workers
    progress: Progress
    stage: str


def build_tables(
    census: Census, plan: Plan, market: Market, library: Library, solve: Solve, job: Job
) -> dict[int, CellTable]:
    def left(number: int) -> int:
        return Cell.numbered(number).anniversaries

    # Cells with the same anniversaries left share a shipped model, and their solves share a propagator.
    numbers = sorted(plan, key=left, reverse=True)
    groups = [[(census.regions[number], plan[number]) for number in group] for _, group in groupby(numbers, left)]
    designed = job.workers.map(partial(_design_group, market, library, solve.layers), groups)
    designs = dict(zip(numbers, (each for group in designed for each in group), strict=True))

    anchors = [(cohort, Cell.numbered(number).levels) for number in numbers for cohort in designs[number].anchors]
    solved = job.workers.map(partial(_solve_anchor, solve), anchors)
    tables, done = {}, 0
    with single_threaded_blas():
        for number in numbers:
            each, levels = (
                designs.pop(number),
                _lattice(Cell.numbered(number).levels).for_dates(Cohort(0, 0, (0,)).dates)[0],
            )
            shape = len(each.anchors), solve.layers, len(levels), len(moneyness_nodes(SURFACE_GRID))
            tables[number] = each.table(levels, np.reshape(list(islice(solved, len(each.anchors))), shape))
            if each.anchors:
                done += len(each.anchors)
                job.progress(job.stage, done, len(anchors))
    next(solved, None)  # Lets the workers wind down.
    return tables


def _lattice(levels: int) -> Ladder:
    """A withdrawal is a large part of a short contract's premium, so that gets the levels half-way between too."""
    return Ladder(levels, 10)


def _design_group(market: Market, library: Library, layers: int, cells: list[tuple[Region, Fit]]) -> list[Design]:
    wanted = any(fit.shipped for _, fit in cells)
    prior = Prior(library.in_force(cells[0][0].anniversaries), market) if wanted else None
    return [design(region, fit.size, prior if fit.shipped else None, layers) for region, fit in cells]


def _solve_anchor(solve: Solve, anchor: tuple[Cohort, int]) -> Floats:
    return solve(anchor[0], _lattice(anchor[1]), SURFACE_GRID)
