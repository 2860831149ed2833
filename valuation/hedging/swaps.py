"""Sizing and revaluing the swaps.

A receiver swap of notional 1 and fixed rate c, with accruals τᵢ paid at tᵢ, is worth c Σ τᵢ P(tᵢ) + P(T) − 1. The
fixed leg is annual, counted back from T. A liability whose rho is negative grows as rates fall, and so does a
receiver: the target DV01 is −rho at each key rate. A par swap moves with its own tenor's zero rate and, through its
coupons, with all earlier ones. So the notionals solve a triangular system: Σⱼ DV01(key rate k, swap j)·Nⱼ = −rho_k.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from engine.arrays import Floats
from engine.markets.market import BASIS_POINT, Curve
from valuation.hedging.instruments import Instruments, Swap
from valuation.record import TABLES

PARALLEL_TENOR = 10.0
"""Of the one swap that hedges a rho which is not split by tenor."""


@dataclass(frozen=True)
class Receiver:
    """A swap of notional 1 that starts on the date of `curve`. With the floating leg as −1 then, it is a bond."""

    curve: Curve
    times: Floats
    payments: Floats
    fixed_rate: float

    @classmethod
    def of(cls, curve: Curve, tenor: float, fixed_rate: float | None = None) -> "Receiver":
        """By default at par."""
        times = tenor - np.arange(math.ceil(tenor))[::-1]
        accruals, discounts = np.diff(times, prepend=0), np.exp(curve.log_discount(times))
        rate = float((1 - discounts[-1]) / (accruals @ discounts)) if fixed_rate is None else fixed_rate
        return cls(curve, times, rate * accruals + (times == tenor), rate)

    def value(self, curve: Curve, years_on: float = 0.0) -> float:
        """On a later curve. Until then, the floating leg and any payments made earn the first curve's forwards."""
        growth = -self.curve.log_discount(years_on)
        paid = self.curve.log_discount(self.times) + growth
        logs = np.where(self.times > years_on, curve.log_discount(self.times - years_on), paid)
        return float(self.payments @ np.exp(logs) - np.exp(growth))

    def key_rates(self, parallel: bool) -> Floats:
        """The gain when each zero rate falls by 1 bp, or when all do. log P is linear in the zero rates."""
        tenors = self.curve.tenors
        bumps = BASIS_POINT * (np.ones((1, len(tenors))) if parallel else np.eye(len(tenors)))
        falls = np.array([-Curve(tenors, tuple(bump)).log_discount(self.times) for bump in bumps])
        return falls @ (self.payments * np.exp(self.curve.log_discount(self.times)))


@dataclass(frozen=True)
class ParSwaps:
    """One par swap for each key rate."""

    swaps: Sequence[Receiver]
    parallel: bool

    @classmethod
    def of(cls, key_rates: pa.Table, curve: Curve) -> "ParSwaps":
        parallel = key_rates["tenor"].null_count > 0
        tenors = [PARALLEL_TENOR] if parallel else key_rates["tenor"].to_pylist()
        return cls([Receiver.of(curve, tenor) for tenor in tenors], parallel)

    def notionals(self, dv01s: Floats) -> Floats:
        """Those that together have these key rates."""
        return np.linalg.solve(np.column_stack([swap.key_rates(self.parallel) for swap in self.swaps]), dv01s) + 0.0


def swap_trades(key_rates: pa.Table, curve: Curve, instruments: Instruments | None) -> pa.Table:
    """`TABLES["swaps"]`. Without instruments the positions are unknown, and so are the orders."""
    if not len(key_rates):
        return TABLES["swaps"].empty_table()
    par, target = ParSwaps.of(key_rates, curve), 0.0 - key_rates["rho"].to_numpy()
    dv01s = {"target": target}
    if instruments is not None:
        held = sum((_key_rates(swap, curve, par.parallel) for swap in instruments.swaps), np.zeros(len(target)))
        dv01s |= {"held": held, "order": target - held}
    found = key_rates.to_pydict() | {"par_rate": [swap.fixed_rate for swap in par.swaps]}
    for name, amounts in dv01s.items():
        found |= {f"{name}_dv01": amounts, f"{name}_notional": par.notionals(amounts)}
    return pa.table({name: found.get(name, [None] * len(target)) for name in TABLES["swaps"].names}, TABLES["swaps"])


def _key_rates(held: Swap, curve: Curve, parallel: bool) -> Floats:
    for_one = Receiver.of(curve, held.tenor, held.fixed_rate).key_rates(parallel)
    return for_one * ((held.dv01 or 0.0) / for_one.sum() if held.notional is None else held.notional)


def swaps_gain(swaps: pa.Table, before: Curve, after: Curve, years_on: float = 0.0) -> float:
    """The gain of the target swaps, revalued in full. It needs only their DV01s, which every stored run has."""
    if not len(swaps):
        return 0.0
    par = ParSwaps.of(swaps, before)
    gains = [swap.value(after, years_on) - swap.value(before) for swap in par.swaps]
    return float(par.notionals(swaps["target_dv01"].to_numpy()) @ gains) + 0.0
