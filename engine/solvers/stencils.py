"""A date's rules as interpolation weights, which backward solvers build once and run in one kernel.

For a survivor in state s, the value just before a date is the best of its branches b, one for each open choice:

    V(s) = max_b [cash_b + kept_b·slope + Σ_readings Σ_taps weight·V(node + tap, level)]

The values on the right are those just after the date, and `slope` is V/A at a level that the ladder leaves out.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, Ints
from engine.contracts.dates import Date
from engine.contracts.levels import Levels, in_units
from engine.contracts.rule import Amounts
from engine.jit import kernel
from engine.lanes import filled, load, store

_LANES = 32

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
    branches, cash, kept, readings, nodes, levels, weights = stencil
    index, one, taps = np.uint64, np.uint64(1), weights.ravel()  # An unsigned index needs no test for a sign.
    size, stride, count = after.shape[2], after.shape[1] * after.shape[2], (len(branches) - 1) // len(before)
    paid, offsets = np.empty(len(cash), np.float32), np.empty(len(nodes), np.int64)
    for at in range(len(nodes)):
        offsets[at] = nodes[at] * stride + levels[at] * size
    for block in range(len(sources)):
        for at in range(len(cash)):
            paid[at] = cash[at] + kept[at] * slopes[block]
        for node in range(len(before)):
            for level in range(count):
                state, into = index(node * count + level), (node * before.shape[1] + targets[block] + level) * size
                for done in range(0, size, _LANES):
                    best, left, source = filled(-np.inf, _LANES), size - done, sources[block] * size + done
                    branch, last = index(branches[state]), index(branches[state + one])
                    reading = index(readings[branch])
                    while branch < last:
                        worth, end = filled(paid[branch], _LANES), index(readings[branch + one])
                        while reading < end:
                            at, tap = source + offsets[reading], index(4) * reading
                            height = taps[tap] * load(after, at, left, best)
                            for _ in range(3):
                                at, tap = at + stride, tap + one
                                height = height + taps[tap] * load(after, at, left, best)
                            worth, reading = worth + height, reading + one
                        best, branch = max(best, worth), branch + one
                    store(before, into + done, left, best)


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
