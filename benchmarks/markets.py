"""The markets in which speed and accuracy are measured."""

from dataclasses import replace

from engine.markets.market import Curve, Rates, Variance
from tests.references import MARKETS as _REFERENCE

_STEEP = Curve((1, 2, 5, 10, 20, 30), (0.015, 0.02, 0.03, 0.04, 0.046, 0.047))

MARKETS = _REFERENCE | {
    "steep": replace(_REFERENCE["curve"], rates=Rates(_STEEP, 0.2, 0.016, 0.1)),
    # Heston as it fits a day of DAX options, which is far outside the shipped models' box.
    "DAX": replace(_REFERENCE["curve"], variance=Variance(0.12, 3.42, 0.072, 1.11, -0.58)),
    # A crash's variance that reverts slowly, and rates that hardly revert at all. Calibration can return both.
    "crash": replace(_REFERENCE["curve"], variance=Variance(0.32, 0.7, 0.055, 0.65, -0.72)),
    "long crash": replace(_REFERENCE["curve"], variance=Variance(0.2, 0.4, 0.06, 0.5, -0.6)),
    "wandering": replace(_REFERENCE["curve"], rates=replace(_REFERENCE["curve"].rates, mean_reversion=0.001)),
}
