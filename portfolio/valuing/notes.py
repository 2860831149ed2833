"""Saying how a book was valued: which rows went which way, and why."""

from collections import Counter

from engine.markets.market import BASIS_POINT
from portfolio.valuing.routing import AT_ISSUE, Cell
from portfolio.valuing.valuer import Valuer
from surrogate.training.in_force import SERVED_TERMS

_ERROR_WORTH_A_WARNING = 15 * BASIS_POINT


def rows_by_method(valuer: Valuer) -> dict[str, int]:
    counts: Counter[str] = Counter()
    for number, tally in valuer.census.tallies.items():
        counts["surrogate" if number >= AT_ISSUE or number in valuer.plan else valuer.exact_method] += tally.rows
    return dict(counts)


def solves(valuer: Valuer) -> dict[str, int]:
    """The anchors, and the cohorts solved for their own sake (a cell's are counted up to `MOST_COHORTS`)."""
    exact = sum(valuer.census.tallies[number].cohorts for number in valuer.census.regions if number not in valuer.plan)
    return {"anchors": sum(fit.size.anchors for fit in valuer.plan.values()), "exact": exact}


def notes(valuer: Valuer) -> list[str]:
    """One sentence for each route that some rows took."""
    if valuer.approach.method != "surrogate":
        return [f"Every row was solved exactly, by {valuer.exact_method}."]
    rows: Counter[str] = Counter()
    costs: Counter[str] = Counter()
    for number, tally in valuer.census.tallies.items():
        route, cost = _route(valuer, number)
        rows[route] += tally.rows
        costs[route] += cost
    lines = [
        f"{_counted(count, 'row')}: {route.format(_counted(costs[route], 'solve'))}."
        for route, count in rows.most_common()
    ]
    asked, made = valuer.approach.anchors, solves(valuer)["anchors"]
    if asked is not None and made > asked:
        lines.append(
            f"That is more than the {asked:,} anchors asked for, which could not have served this market and book."
        )
    return lines


def warnings(valuer: Valuer) -> list[str]:
    """For the tables whose own anchors show them to be rough."""
    rough = [
        (table.typical_error, valuer.census.tallies[number].rows)
        for number, table in valuer.reader.tables.items()
        if valuer.plan[number].size.anchors and (table.typical_error or 0) > _ERROR_WORTH_A_WARNING
    ]
    if not rough:
        return []
    worst = max(error or 0 for error, _ in rough) / BASIS_POINT
    return [
        f"For {_counted(sum(rows for _, rows in rough), 'row')}, the anchors point to errors of up to about "
        f"{worst:.0f} bp of the benefit base. Raise --anchors, or use --method fourier."
    ]


def _route(valuer: Valuer, number: int) -> tuple[str, int]:
    if number >= AT_ISSUE:
        return "valued by the at-issue surrogate", 0
    cell, fit = Cell.numbered(number), valuer.plan.get(number)
    if not cell.covered:
        terms = ", ".join(map(str, SERVED_TERMS))
        why = f"no surrogate covers them (the terms {terms}, within its range of fees, penalties, ages and B/G)"
    elif objection := valuer.approach.library.domains("in-force")[cell.anniversaries].objection(valuer.reader.market):
        why = f"the market is outside the surrogate's box ({objection})"
    else:
        why = None
    if fit is None:
        cohorts = valuer.census.tallies[number].cohorts
        return f"solved exactly by Fourier, in {{}}, as {why or 'that costs no more than anchoring them'}", cohorts
    if why:
        return f"valued by a surrogate fitted on tonight's {{}} alone, as {why}", fit.size.anchors
    if fit.size.anchors:
        return "valued by the in-force surrogate, anchored on {}", fit.size.anchors
    return "valued by the in-force surrogate without anchors", 0


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
