"""Recombining moment-matching trees for the variance v and the rate factor x.

Nodes lie √3 one-step deviations apart, in x and in √v. At that spacing a trinomial branching has a Gaussian's
kurtosis too, which makes the trees second order in the time step. Both are cut where the probability is negligible.
"""

import math
from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats, Ints
from engine.market import Rates, Variance

_SPACING = math.sqrt(3)
_RATE_CUT, _VARIANCE_CUT = 4.3, 3.3
"""Deviations from the mean at which a tree ends."""
_ORIGIN = 0.2
"""Node j ≥ 1 of √v lies j − 0.2 spacings above 0, which is near enough for the small steps that leave v = 0."""
_CERTAIN = 1e-7


@dataclass(frozen=True)
class Branching:
    """One step of a tree. Branch b of node i has probability `weights[i, b]` and leads to `nodes[targets[i, b]]`.

    `surprises[i, b]` is where the branch ends, less the mean over the branches. A branch that would leave the tree
    keeps its surprise but leads to the outermost node.
    """

    nodes: Floats
    targets: Ints
    weights: Floats
    surprises: Floats

    @classmethod
    def certain(cls, nodes: Floats) -> "Branching":
        """Node i leads to `nodes[i]`."""
        count = len(nodes)
        return cls(nodes, np.arange(count)[:, None], np.ones((count, 1)), np.zeros((count, 1)))

    def carry(self, probabilities: Floats) -> Floats:
        """The probabilities of `nodes`, from those of the nodes before the step."""
        return np.bincount(self.targets.ravel(), (probabilities[:, None] * self.weights).ravel(), len(self.nodes))


def is_random(process: Variance | Rates) -> bool:
    """Whether the process needs a tree. With a volatility too small to move any result, it follows its mean."""
    return process.volatility >= _CERTAIN


def rate_branching(rates: Rates, nodes: Floats, start: float, step: float, horizon: float) -> Branching:
    """The trinomial step of x from `nodes` at time `start`, with the exact mean and variance.

    Discounting to `horizon` puts weight on low rates, so the tree reaches further down than up.
    """
    if not is_random(rates):
        return Branching.certain(nodes)
    speed, end = rates.mean_reversion, start + step
    mean, deviation = nodes * math.exp(-speed * step), rates.factor_deviation(step)
    spacing, spread = _SPACING * deviation, rates.factor_deviation(end)
    behind, ahead = -np.expm1(-speed * np.array([end, horizon - end])) / speed
    tilt = rates.volatility * (behind**2 / 2 + spread**2 * ahead)  # Cov(x at `end`, ω_r∫x up to `horizon`)
    reached = np.rint(mean / spacing).astype(np.int64)[:, None] + np.arange(-1, 2)
    kept = _keep(reached, -(_RATE_CUT * spread + tilt) / spacing, _RATE_CUT * spread / spacing)
    surprises = reached * spacing - mean[:, None]
    weights = _match_moments(surprises, [np.full(len(nodes), deviation**2)])
    return Branching(kept * spacing, reached.clip(kept[0], kept[-1]) - kept[0], weights, surprises)


def variance_branching(variance: Variance, nodes: Floats, start: float, step: float) -> Branching:
    """The step of v from `nodes` at time `start`, with the exact mean, variance and third moment.

    The drift of v is strong, so the mean often falls between two nodes. The step blends the trinomial branchings
    around both, which share two of their nodes, in the proportion that gives the right skew. Where v is near 0 an
    outer weight can be slightly negative.
    """
    mean, second = variance.moments(nodes, step)
    if not is_random(variance):
        return Branching.certain(mean)
    speed, volatility = variance.mean_reversion, variance.volatility
    decay = math.exp(-speed * step)
    third = (volatility**2 * (1 - decay) / speed) ** 2 / 2 * (mean + 2 * decay * nodes)
    spacing = _SPACING * volatility * math.sqrt((1 - decay**2) / (8 * speed))

    def place(root: Floats) -> Floats:
        return root / spacing + _ORIGIN

    def level(index: Ints) -> Floats:
        return (np.maximum(index - _ORIGIN, 0) * spacing) ** 2

    reached = np.maximum(place(np.sqrt(mean)).astype(np.int64) - 1, 0)[:, None] + np.arange(4)
    centre = np.sqrt(variance.moments(variance.initial, start + step)[0])
    spread = volatility * math.sqrt(-math.expm1(-speed * (start + step)) / (4 * speed))  # Bounds that of √v.
    kept = _keep(reached, *place(centre + _VARIANCE_CUT * spread * np.array([-1, 1])))
    surprises = level(reached) - mean[:, None]
    weights = _match_moments(surprises, [second, third])
    return Branching(level(kept), reached.clip(kept[0], kept[-1]) - kept[0], weights, surprises)


def mean_volatility(variance: Variance, years: Floats) -> Floats:
    """E[√v] at each time, from the Laplace transform of v: √v = ∫ (1 − e^{−sv}) s^{−3/2} ds / 2√π."""
    decay = np.exp(-variance.mean_reversion * years)[:, None]
    scale = max(variance.volatility, _CERTAIN) ** 2 * (1 - decay) / (2 * variance.mean_reversion)
    logs, width = np.linspace(-35, 45, 161, retstep=True)
    argument = np.exp(logs)
    damping = np.maximum(scale * argument, 1e-300)
    inflow = variance.long_run * (1 - decay) * np.log1p(damping) / damping
    transform = np.expm1(-argument * (inflow + variance.initial * decay / (1 + damping)))
    return -(transform / np.sqrt(argument)).sum(axis=1) * width / (2 * math.sqrt(math.pi))


def _keep(reached: Ints, low: float, high: float) -> Ints:
    """The indices that are reached and lie within the cut, rounded outwards."""
    return np.arange(max(reached.min(), math.floor(low)), min(reached.max(), math.ceil(high)) + 1)


def _match_moments(surprises: Floats, moments: list[Floats]) -> Floats:
    """Weights, shape (nodes, branches), that give `surprises` mean 0 and these second and higher moments."""
    count, branches = surprises.shape
    scale, powers = np.abs(surprises).max(axis=1, keepdims=True), np.arange(branches)
    wanted = np.column_stack([np.ones(count), np.zeros(count), *moments]) / scale**powers
    return np.linalg.solve((surprises / scale)[:, None, :] ** powers[:, None], wanted[:, :, None]).reshape(count, -1)
