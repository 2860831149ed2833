"""Value surfaces over the account and the level, and reading policies off them.

A surface holds V/scale at each level and each node of moneyness A/scale. In moneyness it is a cubic spline, so Delta
and gamma are continuous. Between levels it is read as `Levels` says.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from engine.arrays import Floats, Ints, plain
from engine.contracts.levels import Levels
from engine.jit import kernel
from engine.solvers.interface import Values
from engine.solvers.moneyness import moneyness_nodes, spline_curvature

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

    def read_layers(self, accounts: Floats, level: Floats, weights: Floats | None = None, sloped: int = 1) -> Floats:
        """At each row of `accounts`: every layer, the slopes in A of the first `sloped`, and the value's curvature.

        Shape (len(accounts), layers + sloped + 1, policies).
        """
        if weights is None:
            weights = np.ones((len(level), 1), dtype=np.float32)
        index, stretch, weight = self.levels.readings(
            level if self.levels.holds_zero else np.maximum(level, _LEAST_LEVEL)
        )
        spent = (accounts == 0) & (level == 0) & (not self.levels.holds_zero)  # Worth nothing, on a straight line.
        scales = np.take(self.levels.scales, index)
        out = np.empty((len(accounts), self.splines.shape[3] + sloped + 1, len(level)))
        readings = np.ascontiguousarray(index), plain(stretch / scales), plain(weight * scales)
        _read(self.nodes, self.splines, plain(accounts + spent), *readings, weights, out)
        if spent.any():
            out[:, : self.splines.shape[3]] *= ~spent[:, None]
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
    out: Floats,
) -> None:
    layers, count, real = splines.shape[3], splines.shape[4], np.float32
    sloped, rows = out.shape[1] - layers - 1, splines.reshape(-1, layers * count)
    heights, slopes, bends = np.empty(layers * count, real), np.empty(sloped * count, real), np.empty(count, real)
    left = 0
    for policy in range(accounts.shape[1]):
        for move in range(len(accounts)):
            heights[:], slopes[:], bends[:] = 0, 0, 0
            for reading in range(len(index)):
                size, pace = weight[reading, policy], stretch[reading, policy]
                if size == 0:
                    continue
                moneyness = accounts[move, policy] * pace
                if not nodes[left] < moneyness <= nodes[left + 1]:
                    left = max(min(_count_below(nodes, moneyness), len(nodes) - 1) - 1, 0)
                width = nodes[left + 1] - nodes[left]
                beyond = max(moneyness - nodes[-1], 0.0)  # Where the spline goes on in a straight line.
                ahead = min((moneyness - nodes[left]) / width, 1.0)
                behind, row = 1 - ahead, 2 * (index[reading, policy] * len(nodes) + left)
                start, start_bend, end, end_bend = rows[row], rows[row + 1], rows[row + 2], rows[row + 3]
                by_rise, by_start, by_end = 1 / width, (1 - 3 * behind**2) * width / 6, (3 * ahead**2 - 1) * width / 6
                a, b = real(size), real(size * (ahead + beyond * by_rise))
                c = real(size * ((behind**3 - behind) * width**2 / 6 + beyond * by_start))
                d = real(size * ((ahead**3 - ahead) * width**2 / 6 + beyond * by_end))
                for at in range(len(heights)):
                    heights[at] += a * start[at] + b * (end[at] - start[at]) + c * start_bend[at] + d * end_bend[at]
                b, c, d = real(size * pace * by_rise), real(size * pace * by_start), real(size * pace * by_end)
                for at in range(len(slopes)):
                    slopes[at] += b * (end[at] - start[at]) + c * start_bend[at] + d * end_bend[at]
                c, d = real(size * pace**2 * behind), real(size * pace**2 * ahead * (beyond == 0))
                for at in range(count):
                    bends[at] += c * start_bend[at] + d * end_bend[at]
            for layer in range(out.shape[1]):
                summed = heights if layer < layers else slopes if layer < layers + sloped else bends
                first, total = (layer if layer < layers else (layer - layers) % max(sloped, 1)) * count, real(0.0)
                for at in range(count):
                    total += parts[policy, at] * summed[np.uint64(first + at)]
                out[move, layer, policy] = total


@kernel
def _count_below(rising: Floats, value: float) -> int:
    """How many of `rising` are below `value`: a binary search without branches."""
    first, size = 0, len(rising)
    while size > 1:
        half = size >> 1
        first += half * (rising[first + half - 1] < value)
        size -= half
    return first + (rising[first] < value)
