"""The markets in which speed and accuracy are measured."""

from dataclasses import replace

from engine.markets.market import Curve, Rates, Variance
from tests.references import MARKETS as _REFERENCE

_STEEP = Curve((1, 2, 5, 10, 20, 30), (0.015, 0.02, 0.03, 0.04, 0.046, 0.047))

MARKETS = _REFERENCE | {
    "steep": replace(_REFERENCE["curve"], rates=Rates(_STEEP, 0.2, 0.016, 0.1)),
    # Heston as it fits a day of DAX options, which is far outside the shipped models' box.
    "DAX": replace(_REFERENCE["curve"], variance=Variance(0.12, 3.42, 0.072, 1.11, -0.58)),
}
