"""A date's rules as interpolation weights, which backward solvers build once and run in one kernel.

For a survivor in state s, the value just before a date is the best of its branches b, one for each open choice:

    V(s) = max_b [cash_b + kept_b·slope + Σ_terms Σ_taps weight·V(node + tap, level)]

The values on the right are those just after the date, and `slope` is V/A at a level that the ladder leaves out.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, Ints
from engine.contracts.dates import Amounts, Date
from engine.contracts.levels import Levels, in_units
from engine.jit import kernel

Locate = Callable[[Ints, Floats], tuple[Ints, Floats]]
"""From levels' indices and accounts, to the first of four nodes and their weights: shapes (points,) and (points, 4)."""


class Stencil(NamedTuple):
    """State s has the branches from `branches[s]` up to `branches[s + 1]`, and `terms` lists each branch's likewise."""

    branches: Ints
    cash: Floats
    kept: Floats
    terms: Ints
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

    cash, staying, left = date.outcome(Amounts(*map(of_branches, amounts)), choices[state, choice])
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
    # Flat arrays with unsigned offsets let the loop over states vectorise. `fmax`, unlike `max`, avoids masked stores,
    # which are five times slower on some processors.
    branches, cash, kept, terms, nodes, levels, weights = stencil
    size, real = np.uint64(after.shape[2]), before.dtype.type
    values, best, total = after.ravel(), before.ravel(), np.empty(after.shape[2], before.dtype)
    stride, count = np.uint64(after.shape[1]) * size, (len(branches) - 1) // len(before)
    for state in range(len(branches) - 1):
        for block in range(len(sources)):
            into = np.uint64((state // count) * before.shape[1] + targets[block] + state % count) * size
            for at in range(size):
                best[into + at] = -np.inf
            for branch in range(branches[state], branches[state + 1]):
                paid = real(cash[branch] + kept[branch] * slopes[block])
                first, end = np.int64(terms[branch]), np.int64(terms[branch + 1])
                if first == end:
                    for at in range(size):
                        best[into + at] = np.fmax(best[into + at], paid)
                    continue
                if end > first + 1:
                    total[:] = paid
                for term in range(first, end):
                    a = np.uint64(nodes[term]) * stride + np.uint64(sources[block] + levels[term]) * size
                    b, c, d = a + stride, a + stride + stride, a + stride + stride + stride
                    wa, wb, wc, wd = weights[term, 0], weights[term, 1], weights[term, 2], weights[term, 3]
                    if end == first + 1:
                        for at in range(size):
                            value = paid + wa * values[a + at] + wb * values[b + at]
                            best[into + at] = np.fmax(
                                best[into + at], value + wc * values[c + at] + wd * values[d + at]
                            )
                    else:
                        for at in range(size):
                            total[at] += (
                                wa * values[a + at] + wb * values[b + at] + wc * values[c + at] + wd * values[d + at]
                            )
                if end > first + 1:
                    for at in range(size):
                        best[into + at] = np.fmax(best[into + at], total[at])


@kernel
def best_branches(stencil: Stencil, slope: float, after: Floats, mix: Floats) -> Ints:
    """The best branch of each state, where state s is in the blend `mix[s]` of the market states."""
    best = np.empty(len(mix), dtype=np.int64)
    for state in range(len(mix)):
        most, best[state] = -np.inf, stencil.branches[state]
        for branch in range(stencil.branches[state], stencil.branches[state + 1]):
            worth = stencil.cash[branch] + stencil.kept[branch] * slope
            for term in range(stencil.terms[branch], stencil.terms[branch + 1]):
                for tap in range(4):
                    height, node, level = np.float32(0.0), stencil.nodes[term] + tap, stencil.levels[term]
                    for at in range(mix.shape[1]):
                        height += mix[state, at] * after[node, level, at]
                    worth += stencil.weights[term, tap] * height
            if worth > most:
                most, best[state] = worth, branch
    return best
