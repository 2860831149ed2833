"""Value surfaces over (A, B), and reading policies off them.

A surface holds V/B at each level of B/G and each node of moneyness A/B. In moneyness it is a cubic spline, so Delta
and gamma are continuous. Between levels V is linear along a ray of fixed A/B. Below the first level that is exact:
once B ≤ G no withdrawal is penalised, and V is proportional to B along a ray.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from engine.arrays import Floats, plain
from engine.jit import kernel
from engine.solvers.interface import Values
from engine.solvers.moneyness import moneyness_nodes, spline_curvature


@cache
def _curvature(below: int) -> Floats:
    return spline_curvature(moneyness_nodes(below))


@dataclass(frozen=True, eq=False)
class Surfaces:
    """Surfaces that are weighted sums of `terms` parts. A single cohort's solve has one part, of weight 1.

    `splines` has shape (levels, nodes, 2, layers, terms): V/B and its second derivative in moneyness. The first layer
    is the value, and any others are changes of it in other markets: for `read`, rho and vega.
    """

    levels: Floats
    nodes: Floats
    splines: Floats

    @classmethod
    def through(cls, levels: Floats, below: int, heights: Floats) -> "Surfaces":
        """From `heights`, shape (layers, terms, levels, nodes), at positive `levels` and `moneyness_nodes(below)`."""
        layers, terms, count, nodes = heights.shape
        splines = np.empty((count, nodes, 2, layers, terms), dtype=np.float32)
        for level, spline in enumerate(splines.reshape(count, nodes, 2, -1)):  # A level at a time stays in the cache.
            values = heights[:, :, level].reshape(-1, nodes).T
            spline[:, 0], spline[:, 1] = values, _curvature(below) @ values
        return cls(np.asarray(levels, dtype=float), moneyness_nodes(below), splines)

    def read(self, account: Floats, benefit: Floats, weights: Floats | None = None) -> Values:
        """Values at A/G = `account` and B/G = `benefit`, with float32 `weights` of shape (policies, terms)."""
        return Values(*self.read_layers(account, benefit, weights))

    def read_layers(self, account: Floats, benefit: Floats, weights: Floats | None = None) -> Floats:
        """The same as rows: value, Delta, gamma, and then each further layer. Shape (2 + layers, policies)."""
        if weights is None:
            weights = np.ones((len(account), 1), dtype=np.float32)
        out = np.empty((2 + self.splines.shape[3], len(account)))
        _read(self.levels, self.nodes.copy(), self.splines, plain(account), plain(benefit), weights, out)
        return out


@kernel
def _read(
    levels: Floats, nodes: Floats, splines: Floats, account: Floats, benefit: Floats, weights: Floats, out: Floats
) -> None:
    """Fill `out`, shape (2 + layers, policies), with value, Delta, gamma and the further layers."""
    layers, terms = splines.shape[3], splines.shape[4]
    for policy in range(len(account)):
        base = benefit[policy]
        upper = min(_count_below(levels, base), len(levels) - 1)
        lower = max(upper - 1, 0)
        lower_level = levels[lower] if upper > 0 else 0.0
        share = (base - lower_level) / (levels[upper] - lower_level)
        # V/B is a blend of the two levels' V/B; below the first level, and at B = 0, it is the first level's.
        upper_share = np.float32(share * levels[upper] / base if upper > 0 else 1.0)
        lower_share = np.float32(1.0) - upper_share

        beyond = max(account[policy] - base * nodes[-1], 0.0)
        moneyness = account[policy] / base if beyond == 0 and base > 0 else nodes[-1]
        left = max(min(_count_below(nodes, moneyness), len(nodes) - 1) - 1, 0)
        width = nodes[left + 1] - nodes[left]
        ahead = (moneyness - nodes[left]) / width
        behind = 1 - ahead

        for layer in range(layers):
            start = rise = start_bend = end_bend = np.float32(0.0)
            for term in range(terms):
                low, high = lower_share * weights[policy, term], upper_share * weights[policy, term]
                low_start, high_start = splines[lower, left, 0, layer, term], splines[upper, left, 0, layer, term]
                start += low * low_start + high * high_start
                rise += low * (splines[lower, left + 1, 0, layer, term] - low_start)
                rise += high * (splines[upper, left + 1, 0, layer, term] - high_start)
                start_bend += low * splines[lower, left, 1, layer, term] + high * splines[upper, left, 1, layer, term]
                end_bend += low * splines[lower, left + 1, 1, layer, term]
                end_bend += high * splines[upper, left + 1, 1, layer, term]
            bend = (behind**3 - behind) * start_bend + (ahead**3 - ahead) * end_bend
            height = start + ahead * rise + bend * width * width / 6
            slope = rise / width + ((3 * ahead**2 - 1) * end_bend - (3 * behind**2 - 1) * start_bend) * width / 6
            if layer == 0:
                out[0, policy] = base * height + slope * beyond
                out[1, policy] = slope
                out[2, policy] = (behind * start_bend + ahead * end_bend) / base if base > 0 else 0.0
            else:  # Far out of the money the value grows with A, but its sensitivities to the market do not.
                out[2 + layer, policy] = base * height


@kernel
def _count_below(rising: Floats, value: float) -> int:
    """How many of `rising` are below `value`: a binary search without branches."""
    first, size = 0, len(rising)
    while size > 1:
        half = size >> 1
        first += half * (rising[first + half - 1] < value)
        size -= half
    return first + (rising[first] < value)
