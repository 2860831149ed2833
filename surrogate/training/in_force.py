"""The surrogate in force: a Gaussian process for the whole value surface over (A, B).

In units of G, a policy's value depends on the anniversaries left but not on its term. So there is one model for each
number of anniversaries, and the maturities share them. A surface is reduced to principal components, whose scores are
the outputs of one process.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.arrays import Floats
from engine.markets.market import BASIS_POINT, VOLATILITY_POINT, Market
from surrogate.gp.process import Kernel, with_intercept
from surrogate.training.box import market_parameters
from surrogate.training.domain import Domain
from surrogate.training.features import Cohorts, equivalent_rate, features

SERVED_TERMS = (5, 10, 20)


@dataclass(frozen=True, eq=False)
class SurfaceModel:
    """V/B = `basis(features)` @ `coefficients` @ `components`. The first component is the mean, whose score is 1."""

    domain: Domain
    kernel: Kernel
    inputs: Floats
    """Shape (points, features)."""
    coefficients: Floats
    """The trend's and then the kernel's weights, shape (1 + features + points, components)."""
    components: Floats
    """Shape (components, levels, nodes)."""
    error_scale: Floats
    """The error of V/B for each unit of posterior deviation, shape (levels, nodes), from leave-one-out errors."""
    record: dict[str, object]
    """How it was trained, and its held-out errors."""

    @cached_property
    def factor(self) -> Floats:
        return self.kernel.factor(self.inputs)

    def basis(self, features: Floats) -> Floats:
        return np.hstack([with_intercept(features), self.kernel.between(features, self.inputs)])


class Prior:
    """A model in one market, before any anchor."""

    def __init__(self, model: SurfaceModel, market: Market) -> None:
        self.model = model
        self._curve = market.rates.curve
        self._market = market_parameters(market, equivalent_rate(self._curve, model.domain.anniversaries))

    @property
    def unexplained(self) -> float:
        """The size of the process for what the model cannot know, in variances of its own."""
        return 0.1 if self._curve.is_flat else 30.0

    def features(self, cohorts: Cohorts, market: Floats | None = None) -> Floats:
        return features(self._market if market is None else market, cohorts, self.model.domain.anniversaries)

    def scores(self, cohorts: Cohorts, layers: int = 1, mix: Floats | None = None) -> Floats:
        """The mean scores of value, rho and vega, shape (layers, cohorts, components); or `mix` times them."""

        def rows(market: Floats) -> Floats:
            basis = self.model.basis(self.features(cohorts, market))
            return basis if mix is None else mix @ basis

        base, bumps = rows(self._market), sensitivity_bumps(self._market)[: layers - 1]
        return np.array([base, *((rows(bumped) - base) * scale for bumped, scale in bumps)]) @ self.model.coefficients


def sensitivity_bumps(market: Floats) -> list[tuple[Floats, float]]:
    """For rho and for vega: the market's parameters after a tiny bump, and what scales the change to the Greek."""
    share = 0.02
    rates, volatility = market.copy(), market.copy()
    rates[5] += share * 10 * BASIS_POINT
    volatility[0] = (math.sqrt(market[0]) + share * VOLATILITY_POINT) ** 2
    return [(rates, 0.1 / share), (volatility, 1 / share)]
