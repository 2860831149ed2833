"""HPDE's time steps: the two trees, the jumps of z = log A that go with their branches, and the diffusion left over.

The part of the fund's noise that is correlated with v or x is known once the trees have moved:

    ρ_v ∫√v dW_v = (ρ_v/ω_v)(v′ − v − k_v θ_v h + k_v ∫v)        ρ_r ∫√v dW_r ≈ ρ_r √v (x′ − x + k_r ∫x)

The rest obeys ∂ₜu + ½ρ₃²v ∂²u/∂z² = 0, with ρ₃² = 1 − ρ_v² − ρ_r². The splitting is Strang's, and so of second order:
v moves from one time to the next, and x and the diffusion from midpoint to midpoint, at the v between them. All
of the fund's noise is multiplied by its equity share.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.arrays import Floats, Ints
from engine.contracts.policy import Cohort
from engine.jit import kernel
from engine.markets.market import Market, is_random
from engine.solvers.hpde.kernels import Stage
from engine.solvers.hpde.trees import Branching, mean_volatility, rate_branching, variance_branching

_NEGLIGIBLE_TAP = 5e-6


@dataclass(frozen=True)
class Period:
    """The stages from one date (or today) to the next, and how many nodes (v, x) there are at its end."""

    stages: list[Stage]
    nodes: tuple[int, int]

    @cached_property
    def margin(self) -> int:
        """How many steps of z beyond the grid any stage reads."""
        reaches = (max(s.radii.max(), np.abs(s.rate_jumps).max(), np.abs(s.variance_jumps).max()) for s in self.stages)
        return int(max(reaches)) + 3


def periods(market: Market, cohort: Cohort, steps: Ints, spacings: Floats) -> Iterator[Period]:
    """Grow the trees from today's node. Period i takes `steps[i]` steps, on `spacings[i]` in z."""
    variance, rates, share, ends = market.variance, market.rates, cohort.equity_share, cohort.times
    variances: Floats = np.array([variance.initial])
    factors: Floats = np.zeros(1)
    probabilities: Floats = np.ones(1)
    for start, end, count, spacing in zip([0.0, *ends[:-1]], ends, steps, spacings, strict=True):
        times, step = np.linspace(start, end, count + 1, retstep=True)
        edges = np.concatenate([[start], times[:-1] + step / 2, [end]])
        shifts, volatilities = np.diff(rates.integrated_shift(edges)), mean_volatility(variance, times)
        variance_share, variance_gain = _revealed(variance.mean_reversion, step)
        loading = share * variance.correlation * variance_gain / variance.volatility if is_random(variance) else 0
        from_variance = variance.correlation**2 * variance_share * is_random(variance)
        stages = []
        for index, span in enumerate(np.diff(edges)):
            rate_step = rate_branching(rates, factors, edges[index], span, ends[-1])
            variance_step = (
                variance_branching(variance, variances, times[index], step)
                if index < count
                else Branching.certain(variances)  # v already stands on the date.
            )
            rate_share, rate_gain = _revealed(rates.mean_reversion, span)
            both_ends = factors[:, None] * (1 + math.exp(-rates.mean_reversion * span)) + rate_step.surprises
            interest = shifts[index] + rates.volatility * rate_share * span * both_ends / 2
            local = variance.long_run + (variances - variance.long_run) * variance_share

            # √v is not smooth at 0, so the tree misses its mean, and with it the covariance of fund and rate.
            correlation = rates.correlation * volatilities[index] / (probabilities @ np.sqrt(local))
            correlation = math.copysign(min(abs(correlation), math.sqrt(1 - from_variance)), correlation)
            from_rate = correlation**2 * rate_share * is_random(rates)
            noise = np.multiply.outer(share * np.sqrt(local), correlation * rate_gain * rate_step.surprises)

            rate_jumps = (interest - (cohort.drag + share**2 * local[:, None, None] / 2) * span + noise) / spacing
            variance_jumps = loading * variance_step.surprises / spacing
            blurs = _least_blurs(rate_jumps, rate_step.weights, variance_jumps, variance_step.weights)
            stencils, radii = _diffusion(
                max(1 - from_variance - from_rate, 0) * local * span * (share / spacing) ** 2, blurs
            )
            by_rate = rate_step.targets, rate_step.weights * np.exp(-interest), rate_jumps
            by_variance = variance_step.targets, variance_step.weights, variance_jumps
            stages.append(Stage(stencils, radii, *by_rate, *by_variance))
            variances, factors, probabilities = variance_step.nodes, rate_step.nodes, variance_step.carry(probabilities)
        yield Period(stages, (len(variances), len(factors)))


def _revealed(mean_reversion: float, step: float) -> tuple[float, float]:
    """What the two ends of a step say about a mean-reverting process; both numbers tend to 1 with the step.

    The first is the weight of their average in the process's own average over the step, and also the share of the
    driving noise's variance that they reveal. The second is that noise per unit of surprise at the far end.
    """
    bend = math.tanh(mean_reversion * step / 2)
    return bend / (mean_reversion * step / 2), 1 + bend


@kernel
def _blur(jumps: Floats, weights: Floats) -> float:
    """The fourth cumulant that cubic interpolation takes from the jumps of one node's branches."""
    total = 0.0
    for branch, jump in enumerate(jumps):
        part = jump - math.floor(jump)
        total += (part + 1) * part * (part - 1) * (part - 2) * weights[branch]
    return total


@kernel
def _least_blurs(rate_jumps: Floats, rate_weights: Floats, variance_jumps: Floats, variance_weights: Floats) -> Floats:
    """For each v, the least that any x loses in a stage. Giving back more than was lost would be unstable."""
    blurs = np.full(len(rate_jumps), np.inf)
    for v in range(len(blurs)):
        for x in range(len(rate_weights)):
            blurs[v] = min(blurs[v], _blur(rate_jumps[v, x], rate_weights[x]))
        blurs[v] += _blur(variance_jumps[v], variance_weights[v])
    return blurs


@kernel
def _diffusion(variances: Floats, blurs: Floats) -> tuple[Floats, Ints]:
    """The stencils and radii that diffuse a row by each of `variances`, which are in squared steps of z.

    ∂²/∂z² is the five-point difference δ² − δ⁴/12. Its coefficients are constant, so the time step can be exact: the
    stencil is the exponential of that difference, summed here over its cosine modes. It is stable for any step, does
    not ring at a kink, and also gives back the fourth cumulant in `blurs`.
    """
    modes = int(5.5 * math.sqrt(variances.max())) + 12
    stencils, radii = np.zeros((len(variances), 2 * modes + 4)), np.zeros(len(variances), np.int64)
    for v, variance in enumerate(variances):
        taps = np.zeros(modes)
        for mode in range(modes):
            cosine = math.cos(math.pi * (mode + 0.5) / modes)
            second = 2 - 2 * cosine
            gain = math.exp((blurs[v] - variance) * second**2 / 24 - variance * second / 2) / modes
            wave, following = 1.0, cosine
            for tap in range(modes):
                taps[tap] += gain * wave
                wave, following = following, 2 * cosine * following - wave
        radius = modes - 1
        while radius > 1 and abs(taps[radius]) < _NEGLIGIBLE_TAP:
            # A tap that is cut leaves its weight and its variance to the three in the middle.
            taps[1] += taps[radius] * radius**2
            taps[0] += taps[radius] * 2 * (1 - radius**2)
            radius -= 1
        radii[v] = radius
        for tap in range(2 * radius + 1):
            stencils[v, tap] = taps[abs(tap - radius)]
    return stencils, radii
