"""What the earlier run's target hedge gained by the time of the later run."""

import numpy as np

from engine.arrays import Floats
from engine.markets.market import BASIS_POINT, Curve
from valuation.store.basis import basis_of
from valuation.store.stored_run import StoredRun

_PARALLEL_TENORS = np.arange(1.0, 11.0)
"""A swap that was sized on flat rates has no tenor. It moves with the mean zero rate at these."""


def hedge_gain(previous: StoredRun, current: StoredRun) -> tuple[float | None, list[str]]:
    """The gain of the futures and swaps, or None where it cannot be known, with notes on what it holds."""
    if previous.summary["instruments"] is None:
        return None, []
    prices = {row["index"]: row["price"] for row in current.table("trades").to_pylist()}
    positions = [row for row in previous.table("trades").to_pylist() if row["target"]]
    if unpriced := [row["index"] for row in positions if prices.get(row["index"]) is None]:
        return None, [f"The hedge's gain is unknown: the later run has no futures price for {', '.join(unpriced)}."]
    futures = sum(row["target"] * row["multiplier"] * (prices[row["index"]] - row["price"]) for row in positions)

    before, after = basis_of(previous).market.rates.curve, basis_of(current).market.rates.curve
    swaps = 0.0
    for row in previous.table("swaps").to_pylist():
        tenors = _PARALLEL_TENORS if row["tenor"] is None else np.array([row["tenor"]])
        rise = float(np.mean(_zero_rates(after, tenors) - _zero_rates(before, tenors)))
        swaps -= (row["target_dv01"] or 0.0) * rise / BASIS_POINT

    notes = [
        f"The hedge is the earlier run's target: its futures gained {futures:+,.0f} and its swaps {swaps:+,.0f} "
        "(DV01 times the move of each key rate, without carry or convexity)."
    ]
    stale = [row["index"] for row in positions if prices[row["index"]] == row["price"]]
    if stale and previous.summary["valuation_date"] != current.summary["valuation_date"]:
        notes.append(f"Both runs have the same futures price for {', '.join(stale)}. Check that the hedge file is new.")
    return futures + swaps, notes


def _zero_rates(curve: Curve, tenors: Floats) -> Floats:
    return -curve.log_discount(tenors) / tenors
