"""The rho that is hedged, by tenor of the curve, and whether the curve is long enough to tell."""

from dataclasses import replace

import pyarrow as pa

from engine.markets.market import BASIS_POINT, MAX_TENORS, Curve, Market
from engine.solvers.fourier.grid import within_reach
from portfolio.betas import Betas
from portfolio.valuing.revaluation import Revaluer
from portfolio.valuing.tables import Job
from valuation.record import TABLES, Summary

_LONG_ENOUGH = 29.5
"""Years. Swaps hardly trade past thirty, so a book that outlasts such a curve is no fault of the curve's."""
_MOST_BEYOND = 0.02
"""The share of rho that may lie beyond a shorter curve without a warning."""
_BUMP_BP = 10


def key_rate_table(revaluer: Revaluer, fee_share: float, summary: Summary, job: Job) -> pa.Table:
    """`TABLES["key_rates"]`, of claims − fee_share × fees. Remarks go to the summary, which has the totals."""
    market, years, totals = revaluer.basis.market, revaluer.valuer.census.longest, summary["totals"]
    tenors, rho = market.rates.curve.tenors, totals["rho"] + (1 - fee_share) * totals.get("fees_rho", 0.0)
    if len(tenors) == 1 or not within_reach(market, years):
        if len(tenors) > 1:
            summary["notes"].append("Rho is not split by tenor, as this market is beyond the Fourier solver.")
        return pa.table([[None], [rho]], schema=TABLES["key_rates"])
    buckets = revaluer.key_rates(rho, job, fee_share)
    if years > tenors[-1]:
        text = (
            f"The curve ends at {tenors[-1]:.3g} years, but policies run for up to {years}. Its last forward rate goes "
            "on, so later payments raise the last key rate and lower the one before it."
        )
        share = 0.0
        if tenors[-1] < _LONG_ENOUGH and len(tenors) < MAX_TENORS and rho:
            bump_bp = _BUMP_BP if market.rates.curve.zero_rates[-1] < 0.1 else -_BUMP_BP  # Away from the limits.
            (change,) = revaluer.liability_changes([(0.0, _moved_beyond(market, bump_bp))], Betas(), job, fee_share)
            beyond = change / bump_bp
            share = abs(beyond) / (abs(beyond) + abs(rho - beyond))
        if share > _MOST_BEYOND:
            remedy = f"About {share:.0%} of the rate risk lies there, and the swaps are distorted. Add longer tenors."
            summary["warnings"].append(f"{text} {remedy}")
        else:
            summary["notes"].append(text)
    return pa.table([tenors, buckets], schema=TABLES["key_rates"])


def _moved_beyond(market: Market, bump_bp: float) -> Market:
    """With other forward rates after the last tenor, and the same before it."""
    curve, step = market.rates.curve, 0.01
    tenor = curve.tenors[-1] + step
    rate = (step * bump_bp * BASIS_POINT - float(curve.log_discount(tenor))) / tenor
    return replace(market, rates=replace(market.rates, curve=Curve((*curve.tenors, tenor), (*curve.zero_rates, rate))))
