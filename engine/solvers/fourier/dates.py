"""The holder's choice at an anniversary, on the Fourier solver's grid."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from engine.arrays import Floats, Ints
from engine.contracts.levels import Lattice
from engine.contracts.policy import closing_floor, closing_payment, withdrawal_cash
from engine.jit import kernel
from engine.solvers.fourier.states import Oversampling, States
from engine.solvers.moneyness import cubic_interpolation, moneyness_nodes


def withdraw(
    lattice: Lattice, penalty: float, after: Floats, spent: float, grids: tuple[int, int], finer: Oversampling
) -> Floats:
    """V/B just before the best withdrawal, from V/B just `after` it. Both have shape (nodes, positive levels, states).

    `spent` is V/A once B is used up. `grids` gives the moneyness grid of `after`, then of the result.
    """
    first, weights, remaining = _landings(lattice, *grids)
    cash = (withdrawal_cash(lattice.withdrawals, penalty) / _source_levels(lattice)).astype(np.float32)
    after = map_states(after, finer.there)
    before = np.empty((first.shape[1], *after.shape[1:]), dtype=np.float32)
    _best(lattice.source, lattice.target, cash, first, weights, remaining * np.float32(spent), after, before)
    return map_states(before, finer.back)


def map_states(values: Floats, matrix: Floats) -> Floats:
    """Apply `matrix` to the states of `values`, or to their nodes in x when it has only that many rows."""
    return (values.reshape(-1, len(matrix)) @ matrix).reshape(*values.shape[:2], -1)


def final_floors(lattice: Lattice, penalty: float) -> Floats:
    """At the last anniversary a living holder gets max(A, floor·B) in all: that floor at each positive level."""
    total = withdrawal_cash(lattice.withdrawals, penalty) + closing_floor(lattice.levels[lattice.target], penalty)
    best = np.zeros(len(lattice.levels))
    np.maximum.at(best, lattice.source, total)
    return best[1:] / lattice.levels[1:]


def _source_levels(lattice: Lattice) -> Floats:
    return np.where(lattice.source > 0, lattice.levels[lattice.source], 1.0)


@lru_cache(maxsize=32)
def _landings(lattice: Lattice, after_grid: int, before_grid: int) -> tuple[Ints, Floats, Floats]:
    """For each move and node: where it lands (first node, weights scaled to V/B before it), and the A/B it leaves."""
    source, target = _source_levels(lattice)[:, None], lattice.levels[lattice.target][:, None]
    account = np.maximum(moneyness_nodes(before_grid) * source - lattice.withdrawals[:, None], 0)
    first, weights = cubic_interpolation(moneyness_nodes(after_grid), account / np.where(target > 0, target, 1))
    weights *= (target / source)[..., None]
    return first.astype(np.int32), weights.astype(np.float32), (account / source).astype(np.float32)


@kernel
def _best(
    source: Ints, target: Ints, cash: Floats, first: Ints, weights: Floats, kept: Floats, after: Floats, before: Floats
) -> None:
    # Flat arrays with unsigned offsets let the loop over states vectorise. `fmax`, unlike `max`, avoids masked stores,
    # which are five times slower on some processors.
    levels, states = np.uint64(after.shape[1]), np.uint64(after.shape[2])
    values, best, stride = after.ravel(), before.ravel(), levels * states
    best[:] = -np.inf
    for node in range(before.shape[0]):
        for move in range(1, len(source)):  # Move 0 stays at B = 0.
            into, paid = np.uint64(node) * stride + np.uint64(source[move] - 1) * states, cash[move]
            if target[move] == 0:
                value = paid + kept[move, node]
                for state in range(states):
                    best[into + state] = np.fmax(best[into + state], value)
                continue
            a = np.uint64(first[move, node]) * stride + np.uint64(target[move] - 1) * states
            b, c, d = a + stride, a + stride + stride, a + stride + stride + stride
            wa, wb = weights[move, node, 0], weights[move, node, 1]
            wc, wd = weights[move, node, 2], weights[move, node, 3]
            for state in range(states):
                value = paid + wa * values[a + state] + wb * values[b + state]
                value += wc * values[c + state] + wd * values[d + state]
                best[into + state] = np.fmax(best[into + state], value)


@dataclass(frozen=True, eq=False)
class WithdrawalRule:
    """The withdrawals that a solve found best, for a simulation to follow.

    For each anniversary but the last, `after` holds V/B just after the withdrawal and `spent` V/A once B is used up.
    """

    lattice: Lattice
    penalty: float
    grid: int
    states: States
    after: list[Floats]
    spent: list[float]

    def choose(self, anniversary: int, account: Floats, level: Ints, variance: Floats, rate_factor: Floats) -> Ints:
        """The level to which each path withdraws at an anniversary (0 is the next), in units of G."""
        lattice, states = self.lattice, self.states
        chosen = np.empty_like(level)
        in_variance = states.variance_weights(np.clip(variance, states.variance_low, states.variance_high))
        in_factor = states.factor_weights(np.clip(rate_factor, states.factor_low, states.factor_high))
        for source in np.unique(level):
            paths = np.flatnonzero(level == source)
            targets = lattice.target[lattice.source == source]
            withdrawn = lattice.levels[source] - lattice.levels[targets]
            left = np.maximum(account[paths, None] - withdrawn, 0)
            if anniversary == len(self.after):
                later = closing_payment(left, lattice.levels[targets], self.penalty)
            else:
                mix = (in_variance[paths, :, None] * in_factor[paths, None, :]).reshape(len(paths), -1)
                later = self.spent[anniversary] * left
                nodes, after = moneyness_nodes(self.grid).copy(), self.after[anniversary]
                _continuation(nodes, lattice.levels, targets, after, mix.astype(np.float32), left, later)
            chosen[paths] = targets[(withdrawal_cash(withdrawn, self.penalty) + later).argmax(axis=1)]
        return chosen


@kernel
def _continuation(
    nodes: Floats, levels: Floats, targets: Ints, after: Floats, mix: Floats, left: Floats, later: Floats
) -> None:
    """Set `later[path, choice]` to V at the account `left` and each positive target level, cubic in moneyness."""
    for path in range(left.shape[0]):
        for choice, target in enumerate(targets):
            if target == 0:
                continue
            moneyness = left[path, choice] / levels[target]
            size = 4 if moneyness < nodes[-1] else 2
            first = min(max(int(np.searchsorted(nodes, moneyness)) - 2, 0), len(nodes) - size)
            total = np.float64(0.0)
            for node in range(first, first + size):
                weight, height = np.float64(1.0), np.float32(0.0)
                for other in range(first, first + size):
                    if other != node:
                        weight *= (moneyness - nodes[other]) / (nodes[node] - nodes[other])
                for state in range(mix.shape[1]):
                    height += mix[path, state] * after[node, target - 1, state]
                total += weight * height
            later[path, choice] = total * levels[target]
