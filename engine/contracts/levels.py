"""The levels that the benefit base can reach, and the withdrawals that lead from one to another.

Withdrawals on {kG} ∪ {B − kG} are enough: a finer choice adds no value.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from engine.arrays import Floats, Ints
from engine.contracts.policy import Strategy

_DECIMALS = 9
"""B/G is rounded to this many decimals, so that a whole level stays whole after a division."""


@dataclass(frozen=True, eq=False)
class Lattice:
    """Rising `levels` of B/G, from 0. Move i leads from `levels[source[i]]` to `levels[target[i]]`.

    Moves are sorted by source, and every level has at least one. Not withdrawing is a move from a level to itself.
    """

    levels: Floats
    source: Ints
    target: Ints

    @property
    def withdrawals(self) -> Floats:
        return self.levels[self.source] - self.levels[self.target]

    def index(self, benefit: Floats) -> Ints:
        """Where each of these benefit bases, all on the lattice, stands in `levels`."""
        return np.abs(self.levels[:, None] - benefit).argmin(axis=0)


@lru_cache(maxsize=256)
def lattice_below(benefit: float, strategy: Strategy = "optimal", parts: int = 1) -> Lattice:
    """The lattice of a policy with this B/G, and of all that are a whole number of withdrawals below it.

    With `parts` above 1, it holds the policies at every multiple of G/parts as well.
    """
    ladder = benefit - np.arange(int(benefit * parts) + 1) / parts
    whole = np.arange(int(benefit) + 1 if strategy == "optimal" else 1)
    levels = np.unique(np.concatenate([ladder, whole]).round(_DECIMALS)).astype(float) + 0.0
    withdrawal = levels[:, None] - levels
    if strategy == "optimal":
        allowed = (withdrawal >= 0) & (_is_whole(withdrawal) | _is_whole(levels))
    else:
        taken = np.minimum(levels, 1 if strategy == "static" else 0)
        allowed = np.abs(withdrawal - taken[:, None]) < 0.5 * 10.0**-_DECIMALS
    source, target = np.nonzero(allowed)
    return Lattice(levels, source.copy(), target.copy())


def shared_lattices(benefit: Floats, strategy: Strategy) -> Iterator[tuple[Ints, Lattice]]:
    """Split policies into the groups that share a lattice; yield each group's positions and that lattice."""
    rounded = benefit.round(_DECIMALS)
    fractions = (rounded % 1).round(_DECIMALS)
    for fraction in np.unique(fractions):
        rows = np.flatnonzero(fractions == fraction)
        yield rows, lattice_below(float(rounded[rows].max()), strategy)


def _is_whole(numbers: Floats) -> np.ndarray:
    return np.abs(numbers - numbers.round()) < 0.5 * 10.0**-_DECIMALS
