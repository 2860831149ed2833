"""Value surfaces over the account and the level, and reading policies off them.

A surface holds V/scale at each level and each node of moneyness A/scale. In moneyness it is a cubic spline, so Delta
and gamma are continuous. Between levels it is read as `Levels` says.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from engine.arrays import Floats, Ints, plain
from engine.contracts.levels import Levels
from engine.interpolation import count_below
from engine.jit import kernel
from engine.lanes import filled, load, total
from engine.solvers.interface import Values
from engine.solvers.moneyness import moneyness_nodes, spline_curvature

_LANES = 16
_LEAST_LEVEL = 1e-9
"""Level 0, where the ladder leaves it out, is read here: far along the first level's straight end."""


@cache
def _curvature(below: int) -> Floats:
    return spline_curvature(moneyness_nodes(below))


@dataclass(frozen=True, eq=False)
class Surfaces:
    """Surfaces that are weighted sums of parts. A single cohort's solve has one part, of weight 1.

    `splines` has shape (levels, nodes, 2, layers, parts): V/scale and its second derivative in moneyness. The first
    layer is the value. Any others are further results, such as rho and vega.
    """

    levels: Levels
    nodes: Floats
    splines: Floats

    @classmethod
    def through(cls, levels: Levels, below: int, heights: Floats) -> "Surfaces":
        """From `heights`, shape (layers, parts, levels, nodes), at `moneyness_nodes(below)`."""
        layers, parts, count, nodes = heights.shape
        splines = np.empty((count, nodes, 2, layers, parts), dtype=np.float32)
        for level, spline in enumerate(splines.reshape(count, nodes, 2, -1)):  # A level at a time stays in the cache.
            values = heights[:, :, level].reshape(-1, nodes).T
            spline[:, 0], spline[:, 1] = values, _curvature(below) @ values
        return cls(levels.for_reading, plain(moneyness_nodes(below)), splines)

    @property
    def nbytes(self) -> int:
        return self.splines.nbytes

    def read(self, account: Floats, level: Floats, weights: Floats | None = None) -> Values:
        """With float32 `weights` of shape (policies, parts). Further layers are rho and vega."""
        value, *greeks, delta, gamma = self.read_layers(account[None], level, weights)[0]
        return Values(value, delta, gamma, *greeks)

    def read_layers(
        self, accounts: Floats, level: Floats, weights: Floats | None = None, sloped: int = 1, layers: int | None = None
    ) -> Floats:
        """At each row of `accounts`: the first `layers` or all, the slopes of the first `sloped`, and the curvature.

        Shape (len(accounts), layers + sloped + 1, policies).
        """
        if weights is None:
            weights = np.ones((len(level), 1), dtype=np.float32)
        index, stretch, weight = self.levels.readings(
            level if self.levels.holds_zero else np.maximum(level, _LEAST_LEVEL)
        )
        spent = (accounts == 0) & (level == 0) & (not self.levels.holds_zero)  # Worth nothing, on a straight line.
        scales = np.take(self.levels.scales, index)
        layers = layers or self.splines.shape[3]
        out = np.zeros((len(accounts), layers + sloped + 1, len(level)))
        readings = np.ascontiguousarray(index), plain(stretch / scales), plain(weight * scales)
        _read(self.nodes, self.splines, plain(accounts + spent), *readings, np.ascontiguousarray(weights), sloped, out)
        if spent.any():
            out[:, :layers] *= ~spent[:, None]
        return out


@kernel
def _read(
    nodes: Floats,
    splines: Floats,
    accounts: Floats,
    index: Ints,
    stretch: Floats,
    weight: Floats,
    parts: Floats,
    sloped: int,
    out: Floats,
) -> None:
    count, row_size, left, zero = splines.shape[4], splines.shape[3] * splines.shape[4], 0, filled(0, _LANES)
    layers = out.shape[1] - sloped - 1
    for policy in range(accounts.shape[1]):
        for reading in range(len(index)):
            size, pace = weight[reading, policy], stretch[reading, policy]
            for move in range(len(accounts) if size else 0):
                moneyness = accounts[move, policy] * pace
                if not nodes[left] < moneyness <= nodes[left + 1]:
                    left = max(min(count_below(nodes, moneyness), len(nodes) - 1) - 1, 0)
                width = nodes[left + 1] - nodes[left]
                beyond = max(moneyness - nodes[-1], 0.0)  # Where the spline goes on in a straight line.
                ahead = min((moneyness - nodes[left]) / width, 1.0)
                behind, row = 1 - ahead, 2 * (index[reading, policy] * len(nodes) + left) * row_size
                by_rise, by_start, by_end = 1 / width, (1 - 3 * behind**2) * width / 6, (3 * ahead**2 - 1) * width / 6
                of_start = (behind**3 - behind) * width**2 / 6 + beyond * by_start
                of_end = (ahead**3 - ahead) * width**2 / 6 + beyond * by_end
                for layer in range(layers):
                    start = rise = start_bend = end_bend = zero
                    for done in range(0, count, _LANES):
                        at, rest = row + layer * count + done, count - done
                        shares, first = load(parts, policy * count + done, rest, zero), load(splines, at, rest, zero)
                        start = start + shares * first
                        rise = rise + shares * (load(splines, at + 2 * row_size, rest, zero) - first)
                        start_bend = start_bend + shares * load(splines, at + row_size, rest, zero)
                        end_bend = end_bend + shares * load(splines, at + 3 * row_size, rest, zero)
                    height = start + (ahead + beyond * by_rise) * rise + of_start * start_bend + of_end * end_bend
                    out[move, layer, policy] += size * total(height)
                    if layer < sloped:
                        slope = by_rise * rise + by_start * start_bend + by_end * end_bend
                        out[move, layers + layer, policy] += size * pace * total(slope)
                    if layer == 0 and beyond == 0:
                        out[move, -1, policy] += size * pace**2 * total(behind * start_bend + ahead * end_bend)
