"""HPDE's time steps: the two trees, the jumps of z = log A that go with their branches, and the diffusion left over.

The part of the fund's noise that is correlated with v or x is known once the trees have moved:

    ρ_v ∫√v dW_v = (ρ_v/ω_v)(v′ − v − k_v θ_v h + k_v ∫v)        ρ_r ∫√v dW_r ≈ ρ_r √v (x′ − x + k_r ∫x)

The rest obeys ∂ₜu + ½ρ₃²v ∂²u/∂z² = 0, with ρ₃² = 1 − ρ_v² − ρ_r². The splitting is Strang's, and so of second order:
v moves from one time to the next, and x and the diffusion from midpoint to midpoint, at the v between them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats, Ints
from engine.hpde_kernels import Stage
from engine.market import Market
from engine.trees import Branching, mean_volatility, rate_branching, variance_branching

_NEGLIGIBLE_TAP = 1e-6


@dataclass(frozen=True)
class Period:
    """The stages from one anniversary (or today) to the next, and how many nodes (v, x) there are at its end."""

    stages: list[Stage]
    nodes: tuple[int, int]

    @property
    def margin(self) -> int:
        """How many steps of z beyond the grid any stage reads."""
        reaches = (max(s.radii.max(), np.abs(s.rate_jumps).max(), np.abs(s.variance_jumps).max()) for s in self.stages)
        return int(max(reaches)) + 3


def periods(market: Market, fee: float, ends: Floats, steps: Ints, spacings: Floats) -> Iterator[Period]:
    """Grow the trees from today's node. Period i lasts until `ends[i]`, in `steps[i]` steps, on `spacings[i]` in z."""
    variance, rates = market.variance, market.rates
    variances, factors, probabilities = np.array([variance.initial]), np.zeros(1), np.ones(1)
    for start, end, count, spacing in zip([0.0, *ends[:-1]], ends, steps, spacings, strict=True):
        times, step = np.linspace(start, end, count + 1, retstep=True)
        edges = np.concatenate([[start], times[:-1] + step / 2, [end]])
        shifts, volatilities = np.diff(rates.integrated_shift(edges)), mean_volatility(variance, times)
        bridge = _bridge(variance.mean_reversion, step)
        stages = []
        for index, span in enumerate(np.diff(edges)):
            rate_step = rate_branching(rates, factors, edges[index], span, ends[-1])
            rate_bridge = _bridge(rates.mean_reversion, span)
            mean_factors = factors * (1 + math.exp(-rates.mean_reversion * span))
            interest = shifts[index] + rates.volatility * rate_bridge * (mean_factors[:, None] + rate_step.surprises)
            # The last stage ends on the anniversary, where v already stands.
            onward = variance_branching(variance, variances, times[index], step)
            variance_step = onward if index < count else Branching.certain(variances)
            local = variance.long_run + (variances - variance.long_run) * 2 * bridge / step

            # A jump carries the part of a noise that the step's two ends reveal; the diffusion takes all the rest.
            carried, variance_loading = 0.0, 0.0
            if onward.is_random:
                carried = variance.correlation**2 * 2 * bridge / step
                variance_loading = variance.correlation / variance.volatility * (1 + variance.mean_reversion * bridge)
            # √v has no smooth expansion at 0, so the tree misses its mean, and with it the covariance of fund and rate.
            correlation = rates.correlation * volatilities[index] / (probabilities @ np.sqrt(local))
            correlation = math.copysign(min(abs(correlation), math.sqrt(1 - carried)), correlation)
            carried += correlation**2 * 2 * rate_bridge / span * rate_step.is_random
            noise = correlation * (1 + rates.mean_reversion * rate_bridge) * rate_step.surprises
            jumps = interest - fee * span + np.multiply.outer(np.sqrt(local), noise) - local[:, None, None] * span / 2

            stages.append(
                Stage(
                    *_diffusion(max(1 - carried, 0) * local * span / spacing**2),
                    rate_step.targets,
                    rate_step.weights * np.exp(-interest),
                    jumps / spacing,
                    variance_step.targets,
                    np.ascontiguousarray(variance_step.weights),
                    variance_loading * variance_step.surprises / spacing,
                )
            )
            variances, factors, probabilities = variance_step.nodes, rate_step.nodes, variance_step.carry(probabilities)
        yield Period(stages, (len(variances), len(factors)))


def _bridge(mean_reversion: float, step: float) -> float:
    """The weight of each end in the integral of a mean-reverting process over a step: nearly half of the step."""
    return math.tanh(mean_reversion * step / 2) / mean_reversion


def _diffusion(variances: Floats) -> tuple[Floats, Ints]:
    """The stencils and radii that diffuse a row by each of `variances`, which are in squared steps of z.

    ∂²/∂z² is the five-point difference δ² − δ⁴/12. Its coefficients are constant, so the time step can be exact: the
    stencil is the exponential of that difference. It is stable for any step, and does not ring at a kink.
    """
    length = 2 * int(5.5 * math.sqrt(variances.max())) + 24
    second = 4 * np.sin(np.pi * np.fft.rfftfreq(length)) ** 2
    weights = np.fft.irfft(np.exp(-variances[:, None] / 2 * (second + second**2 / 12)))[:, : length // 2]
    radii = (np.arange(length // 2) * (np.abs(weights) > _NEGLIGIBLE_TAP)).max(axis=1)
    distances = np.abs(np.arange(2 * radii.max() + 4) - radii[:, None])
    stencils = np.take_along_axis(weights, np.minimum(distances, radii[:, None]), 1) * (distances <= radii[:, None])
    return stencils / stencils.sum(axis=1, keepdims=True), radii
