"""A date's rules as interpolation weights, which backward solvers build once and run in one kernel.

For a survivor in state s, the value just before a date is the best of its branches b, one for each open choice:

    V(s) = max_b [cash_b + kept_b·slope + Σ_readings Σ_taps weight·V(node + tap, level)]

The values on the right are those just after the date, and `slope` is V/A at a level that the ladder leaves out.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from engine.arrays import Floats, Ints
from engine.contracts.dates import Date
from engine.contracts.levels import Levels, in_units
from engine.contracts.rule import Amounts
from engine.jit import inlined, kernel
from engine.lanes import filled, load, repeated, store, width_of

_WIDE, _NARROW = 64, 32
"""So many market states are taken at once: the first while there are enough, and the second for the rest."""

Locate = Callable[[Ints, Floats], tuple[Ints, Floats]]
"""From levels' indices and accounts, to the first of four nodes and their weights: shapes (points,) and (points, 4)."""


class Stencil(NamedTuple):
    """State s has the branches from `branches[s]` up to `branches[s + 1]`, and a branch has its `readings` likewise."""

    branches: Ints
    cash: Floats
    kept: Floats
    readings: Ints
    nodes: Ints
    levels: Ints
    weights: Floats

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self)


class Branches(NamedTuple):
    """What else a solver may want to know of each branch of a stencil."""

    state: Ints
    choice: Ints
    carried: Floats
    """The account that it can expect to leave."""


def build_stencil(
    date: Date, amounts: Amounts, choices: Floats, after: Levels, locate: Locate, scale: Floats | float = 1.0
) -> tuple[Stencil, Branches]:
    """For the states `amounts`, which broadcast and are numbered in C order, and their `Date.choices`.

    Their values are divided by `scale`.
    """
    shape = np.broadcast_shapes(*map(np.shape, amounts))
    choices = np.moveaxis(choices, 0, -1)
    choices = np.broadcast_to(choices, (*shape, choices.shape[-1])).reshape(-1, choices.shape[-1])
    state, choice = np.nonzero(choices == choices)

    def of_branches(part: Floats | float) -> Floats | float:
        return np.broadcast_to(part, shape).ravel()[state] if np.ndim(part) else part

    cash, staying, left = date.transition(Amounts(*map(of_branches, amounts)), choices[state, choice])
    unit, account, level = np.broadcast_arrays(*in_units(date.product, left))
    shrink = 1 / of_branches(scale)
    index, stretch, weight = after.readings(level)
    branch, reading = np.nonzero((weight * staying).T)
    index, stretch, weight = index[reading, branch], stretch[reading, branch], weight[reading, branch]
    nodes, weights = locate(index, account[branch] * stretch)
    weights *= (weight * (staying * unit * shrink)[branch])[:, None]
    carried = staying * left.account * shrink
    stencil = Stencil(
        _starts(state, len(choices)),
        cash * shrink,
        carried * (level == 0) * (not after.holds_zero),
        _starts(branch, len(state)),
        nodes.astype(np.uint32),
        index.astype(np.uint32),
        np.ascontiguousarray(weights, dtype=np.float32),
    )
    return stencil, Branches(state, choice, carried)


def _starts(owners: Ints, count: int) -> Ints:
    return np.append(0, np.cumsum(np.bincount(owners, minlength=count))).astype(np.uint32)


@kernel
def take_best(stencil: Stencil, slopes: Floats, after: Floats, sources: Ints, before: Floats, targets: Ints) -> None:
    """Run a stencil whose states are (node, level), for several blocks of levels.

    Both arrays have shape (nodes, columns, market states). Block i starts at the columns `sources[i]` and `targets[i]`.
    """
    size, stride, count = after.shape[2], after.shape[1] * after.shape[2], (len(stencil.branches) - 1) // len(before)
    paid, offsets = np.empty(len(stencil.cash), np.float32), np.empty(len(stencil.nodes), np.int64)
    for at in range(len(offsets)):
        offsets[at] = stencil.nodes[at] * stride + stencil.levels[at] * size
    for block in range(len(sources)):
        for at in range(len(paid)):
            paid[at] = stencil.cash[at] + stencil.kept[at] * slopes[block]
        # Neighbouring nodes read nearly the same values, which in this order are still in the fastest cache.
        for level in range(count):
            done = 0
            while done < size:
                places = level, sources[block] * size + done, (targets[block] + level) * size + done
                if size - done >= _WIDE:
                    done += _along_nodes(stencil, paid, offsets, after, before, places, _WIDE, filled(-np.inf, _WIDE))
                else:
                    done += _along_nodes(
                        stencil, paid, offsets, after, before, places, size - done, filled(-np.inf, _NARROW)
                    )


@inlined
def _along_nodes(
    stencil: Stencil,
    paid: Floats,
    offsets: Ints,
    after: Floats,
    before: Floats,
    places: tuple[int, ...],
    left: int,
    lowest: Any,
) -> int:
    """Take the best branch at every node of one level, for one vector of market states, and return its width."""
    (level, source, target), branches, readings = places, stencil.branches, stencil.readings
    index, one, weights = np.uint64, np.uint64(1), stencil.weights  # An unsigned index needs no test for a sign.
    stride, count = after.shape[1] * after.shape[2], (len(branches) - 1) // len(before)
    for node in range(len(before)):
        state, best = index(node * count + level), lowest
        branch, last = index(branches[state]), index(branches[state + one])
        reading = index(readings[branch])
        while branch < last:
            worth, end = repeated(paid[branch], best), index(readings[branch + one])
            while reading < end:
                for tap in range(4):
                    worth = worth + weights[reading, tap] * load(
                        after, source + offsets[reading] + tap * stride, left, best
                    )
                reading += one
            best, branch = max(best, worth), branch + one
        store(before, target + node * before.shape[1] * before.shape[2], left, best)
    return width_of(lowest)


@kernel
def best_branches(stencil: Stencil, slope: float, after: Floats, mix: Floats) -> Ints:
    """The best branch of each state, where state s is in the blend `mix[s]` of the market states."""
    best = np.empty(len(mix), dtype=np.int64)
    for state in range(len(mix)):
        most, best[state] = -np.inf, stencil.branches[state]
        for branch in range(stencil.branches[state], stencil.branches[state + 1]):
            worth = stencil.cash[branch] + stencil.kept[branch] * slope
            for reading in range(stencil.readings[branch], stencil.readings[branch + 1]):
                for tap in range(4):
                    height, node, level = np.float32(0.0), stencil.nodes[reading] + tap, stencil.levels[reading]
                    for at in range(mix.shape[1]):
                        height += mix[state, at] * after[node, level, at]
                    worth += stencil.weights[reading, tap] * height
            if worth > most:
                most, best[state] = worth, branch
    return best
