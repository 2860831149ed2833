"""What a stage can ask of the whole book, and the answers that it gets."""

from dataclasses import dataclass, field
from typing import NamedTuple

from engine.markets.market import Market


@dataclass(frozen=True)
class Stress:
    """The change of the liability when the indices move by the fraction `equity`, and the market becomes `market`."""

    equity: float
    market: Market


@dataclass(frozen=True)
class CurveRisk:
    """The change of the claims less `fee_share` of the fees, for a small move of the curve to that of `market`."""

    market: Market
    fee_share: float = 1.0


@dataclass(frozen=True)
class Exposure:
    """Each fund's beta-weighted dollar Delta, of the claims less `fee_share` of the fees, after an index move."""

    equity: float
    fee_share: float = 1.0


Request = Stress | CurveRisk | Exposure


class Shock(NamedTuple):
    """What a market adds to a move of the indices: the change of the claims less `fee_share` of the fees."""

    equity: float
    market: Market
    fee_share: float = 1.0


class Estimate(NamedTuple):
    """A total in money. Its standard error is that of the part which was simulated, and 0 if none was."""

    total: float
    standard_error: float = 0.0


@dataclass(frozen=True)
class Answers:
    """The results, keyed by the requests."""

    changes: dict[Stress | CurveRisk, Estimate] = field(default_factory=dict)
    exposures: dict[Exposure, dict[str, float]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    """Sentences that say which methods were used."""
    warnings: list[str] = field(default_factory=list)
