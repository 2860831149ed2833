"""The trade, and how the book and its hedge respond to markets: under stress, and since the run before."""

from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from valuation.hedging.instruments import ANY_FUND, Instruments, fund_exposures
from valuation.record import Summary
from valuation.report.exposure_tables import SIGNS
from valuation.report.numbers import PLAIN, SHOCK, SIGNED, WHOLE, Style, money
from valuation.report.table import Column, Table, from_rows, money_in


def futures_table(trades: pa.Table) -> Table:
    amounts = money_in(trades, "exposure", "residual")
    actions = [_side(order, "Buy", "Sell") for order in trades["order"].to_pylist()]
    layout = (
        Column("index", "Index"),
        Column("exposure", "Exposure", amounts, "Σ beta · dollar Delta", adds_up=True),
        Column("price", "Price", PLAIN, "points"),
        Column("multiplier", "Multiplier", PLAIN, "per point"),
        Column("held", "Held", WHOLE, "contracts"),
        Column("target", "Target", WHOLE, "contracts"),
        Column("order", "Order", Style(0, signed=True), "contracts"),
        Column("action", "Action"),
        Column("residual", "Left", amounts, "after rounding", adds_up=True),
    )
    note = (
        "The target is the exposure ÷ (price × multiplier), to the nearest contract. Negative positions are short. "
        "The order is the target less what is held."
    )
    data = trades.append_column("action", pa.array(actions, pa.string()))
    return Table("futures", "Futures", layout, data, note, ranked_by="exposure").led_by(
        "action", "order", "target", "held"
    )


def funds_table(exposures: pa.Table, instruments: Instruments) -> Table:
    """How the funds' dollar Deltas become the exposures to the indices."""
    rows = []
    for name, dollar_delta in fund_exposures(exposures).items():
        fund = instruments.fund(name)
        rule = "name" if name in instruments.funds else f"default ({ANY_FUND})"
        rows.append((name, fund.index, dollar_delta, fund.beta, fund.beta * dollar_delta, rule))
    amounts = money(row[2] for row in rows)
    layout = (
        Column("fund", "Fund"),
        Column("index", "Index"),
        Column("dollar_delta", "Dollar Delta", amounts, adds_up=True),
        Column("beta", "Beta", Style(max((len(PLAIN(round(row[3], 4)).partition(".")[2]) for row in rows), default=0))),
        Column("exposure", "Exposure", amounts, adds_up=True),
        Column("matched_by", "Matched by"),
    )
    return replace(from_rows("funds", "From funds to indices", layout, rows), ranked_by="dollar_delta")


def swaps_table(swaps: pa.Table, has_instruments: bool) -> Table:
    names = ("rho", "target_dv01", "held_dv01", "order_dv01")
    amounts, orders = money_in(swaps, *names), money_in(swaps, *names, signed=True)
    sizes = swaps["order_dv01" if has_instruments else "target_dv01"].to_pylist()
    actions = [_side(round(size or 0.0, amounts.decimals), "Receive", "Pay") for size in sizes]
    positions = (
        Column("held_dv01", "Held", amounts, "DV01", adds_up=True),
        Column("order_dv01", "Order", orders, "DV01", adds_up=True),
    )
    layout = (
        Column("tenor", "Tenor", Style(digits=4), "years", null="All"),
        Column("rho", "Rho", amounts, "per +1 bp", adds_up=True),
        Column("target_dv01", "Target", amounts, "DV01", adds_up=True),
        *(positions if has_instruments else ()),
        Column("action", "Fixed leg"),
    )
    note = "A DV01 is the swaps' gain when zero rates fall by 1 bp: positive to receive fixed. The target is −rho."
    data = swaps.append_column("action", pa.array(actions, pa.string()))
    return Table("swaps", "Swaps", layout, data, note).led_by("action", "order_dv01", "target_dv01", "held_dv01")


def stress_table(stress: pa.Table, has_instruments: bool) -> Table:
    changes = money_in(stress, "liability", "change", signed=True)
    hedged = (
        Column("hedge_gain", "Hedge's gain", changes),
        Column("hedged_change", "Hedged", changes, "change less gain"),
    )
    layout = (
        Column("scenario", "Scenario"),
        Column("kind", "Kind"),
        Column("equity", "Equity", SHOCK),
        Column("rates_bp", "Rates", SIGNED, "bp"),
        Column("volatility", "Volatility", SHOCK, "added to √v₀"),
        Column("long_run_volatility", "Long-run vol", SHOCK, "added to √θ"),
        Column("liability", "Liability", Style(changes.decimals)),
        Column("change", "Unhedged", changes, "change"),
        *(hedged if has_instruments else ()),
    )
    return Table("stress", "Stress", layout, stress, SIGNS, ranked_by="change")


def explanation_tables(causes: pa.Table, summary: Summary) -> list[Table]:
    """The change of the liability by cause, and the same change beside the hedge's gain."""
    explanation = summary["explanation"]
    if explanation is None:
        return []
    change, gain = explanation["change"], explanation["hedge_gain"]
    names = [_sentence_case(cause) for cause in causes["cause"].to_pylist()]
    amounts = money([change, gain, pc.max(pc.abs(causes["change"])).as_py()], signed=True)
    by_cause = from_rows(
        "explanation",
        "Change by cause",
        (Column("cause", "Cause"), Column("change", "Change of liability", amounts, adds_up=True)),
        zip(names, causes["change"].to_pylist(), strict=True),
        SIGNS,
    )
    rows = [
        (f"Liability on {explanation['previous_date']}", explanation["previous_liability"]),
        (f"Liability on {summary['valuation_date']}", summary["totals"]["liability"]),
        ("Change of liability", change),
    ]
    if gain is not None:
        rows += [("Hedge's gain", gain), ("Gain less change", gain - change)]
    layout = (Column("item", "Item"), Column("amount", "Amount", Style(amounts.decimals)))
    return [by_cause, from_rows("hedge_result", "Beside the hedge", layout, rows)]


def _side(size: float | None, positive: str, negative: str) -> str:
    return "No trade" if not size else positive if size > 0 else negative


def _sentence_case(name: str) -> str:
    return name[:1].upper() + name[1:].replace("_", " ")
