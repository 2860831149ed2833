"""The forward projection: policies and paths go in, and amounts and cash flows come out.

Over a step, the account follows its fund, less the fees that accrue continuously, and the step's event date then
applies `contracts.rule`. Deaths and lapses are not drawn: each cash flow is weighted by its probability,

    present value = Σ over steps of (share in force) × (discount factor) × (the date's cash flow)

The paths may be simulated or historical, and their precision chooses the kernel's. Paths in single precision go through
it as SIMD vectors, which suits many simulated ones. Single precision loses cents, so real accounts take double.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from engine.arrays import Floats, Ints
from engine.contracts.policy import Cohort
from engine.contracts.product import Product
from engine.contracts.rule import Amounts, CashFlows, base_fee_due, event_date, guaranteed_withdrawal, lapse_curve_of
from engine.jit import inlined, strict_kernel
from engine.lanes import VECTOR, load, store, width_of, zero_for

_PERIOD = np.dtype([(name, np.float64) for name in ("charged", "fee", "death", "utilisation")])
"""The shares of the account that all continuous charges and the insurer's own fee take over a step, and the
probability of death and the utilisation at its end."""


@dataclass(frozen=True, eq=False)
class Timeline:
    """The steps ahead of some policies of one product. Policy p has those from `starts[p]` up to `starts[p + 1]`."""

    product: Product
    starts: Ints
    terms: np.ndarray
    """The `TERMS` of the event date that ends each step."""
    periods: np.ndarray

    @classmethod
    def of(
        cls,
        product: Product,
        counts: ArrayLike,
        terms: np.ndarray,
        *,
        years: ArrayLike = 0.0,
        fee: ArrayLike = 0.0,
        death: ArrayLike = 0.0,
        utilisation: ArrayLike = 1.0,
    ) -> "Timeline":
        """Build the timeline of policies with `counts` steps each. The keywords are one number, or one for each step.

        `fee` is the yearly rate on the account, and `utilisation` is the share of the guaranteed withdrawal taken.
        """
        periods, drag = np.empty(len(terms), _PERIOD), np.add(fee, product.fund_charge)
        periods["charged"] = -np.expm1(-drag * years)
        periods["fee"] = periods["charged"] * (fee / np.maximum(drag, 1e-300))
        periods["death"], periods["utilisation"] = death, utilisation
        return cls(product, np.append(0, np.cumsum(counts)).astype(np.int64), terms, periods)

    @classmethod
    def of_cohort(cls, cohort: Cohort) -> "Timeline":
        """Build the timeline of one policy to its maturity, on which all withdrawals are left to be chosen."""
        terms = np.concatenate([date.terms for date in cohort.dates])
        return cls.of(
            cohort.product, len(terms), terms, years=cohort.lengths, fee=cohort.fee, death=cohort.deaths, utilisation=0
        )

    def __getitem__(self, steps: slice) -> "Timeline":
        """Take some steps of a timeline that has one policy."""
        return Timeline(self.product, np.array([0, len(self.terms[steps])]), self.terms[steps], self.periods[steps])


class Paths(NamedTuple):
    """What the market does over each step of a timeline. Both arrays have shape (steps, paths).

    For `Scenarios` they have a further first axis, with a set of paths for each law of the variance.
    """

    growth: Floats
    """The factor by which the policy's fund grows over the step, before any charge."""
    discount: Floats
    """The discount factor from the end of the step to today."""

    @classmethod
    def historical(cls, growth: Floats) -> "Paths":
        """Give each policy one path of known growth, shape (steps,), on which nothing is discounted."""
        return cls(growth[:, None], np.ones((len(growth), 1)))


class Scenarios(NamedTuple):
    """Variations on the paths. A move of the curve multiplies growth and discount by factors that no path changes."""

    account_factors: Floats
    """Each scenario's instant move of each account, shape (scenarios, policies)."""
    path_set: Ints
    curve: Ints
    """For each scenario, its set of `Paths` and its row of the two arrays below."""
    extra_growth: Floats
    """The growth factor over each step, less 1, shape (curves, steps)."""
    discount_factors: Floats


class History(NamedTuple):
    """What happened in each step, on each path: arrays of shape (steps, paths). Money is not discounted."""

    account_before: Floats
    """The account just before the event date."""
    after: Amounts
    in_force: Floats
    """The share in force after the event date."""
    withdrawal: Floats
    base_fee: Floats
    """The withdrawal, and the rider fee due on the benefit base, of one policyholder who stays."""
    paid: Floats
    """What policyholders and beneficiaries receive. Like the `flows`, it is weighted by the share in force."""
    flows: CashFlows


_RECORDED = 14
"""The number of arrays in a `History`."""
_STEPS_AT_ONCE = 100_000


def in_portions(policies: Ints, most_steps: int) -> Iterator[Ints]:
    """Split policies with up to so many steps each into portions whose timeline and history take little memory."""
    size = max(_STEPS_AT_ONCE // max(most_steps, 1), 1)
    return (policies[start : start + size] for start in range(0, len(policies), size))


def project(
    timeline: Timeline, amounts: Amounts, paths: Paths, in_force: Any = 1.0, withdrawals: Floats | None = None
) -> tuple[CashFlows, History]:
    """Project policies from their `amounts`, which broadcast to (policies, paths), as the present values then do.

    `withdrawals`, shape (steps, paths), are taken on top of what the timeline's utilisation asks for.
    """
    history = np.empty((len(timeline.terms), _RECORDED, paths.growth.shape[-1]), paths.growth.dtype)
    (values,) = _run(timeline, amounts, in_force, paths, None, withdrawals, history)
    rows = history.swapaxes(0, 1)
    in_force, withdrawal, base_fee, paid = rows[5:9]
    recorded = History(rows[0], Amounts(*rows[1:5]), in_force, withdrawal, base_fee, paid, CashFlows(*rows[9:]))
    return CashFlows(*values), recorded


def present_values(
    timeline: Timeline,
    amounts: Amounts,
    paths: Paths,
    scenarios: Scenarios | None = None,
    withdrawals: Floats | None = None,
) -> CashFlows:
    """Project like `project` but keep no history. Each present value has shape (scenarios, policies, paths)."""
    return CashFlows(*_run(timeline, amounts, 1.0, paths, scenarios, withdrawals, None).swapaxes(0, 1))


Choose = Callable[[int, Amounts], Floats]
"""From the number of an event date and the amounts just before it, to the withdrawal on each path."""


def project_with_choices(
    timeline: Timeline, amounts: Amounts, paths: Paths, ends: Ints, choose: Choose
) -> Iterator[tuple[CashFlows, History]]:
    """Project one policy whose holder decides at each event date, and yield each period's results in turn.

    Period n ends with its event date in the step before `ends[n]`. It is projected once to learn the amounts at that
    date, and again with the withdrawal that `choose` takes at them.
    """
    in_force: Any = 1.0
    for number, steps in enumerate(slice(*pair) for pair in pairwise([0, *ends])):
        period, own = timeline[steps], Paths(paths.growth[steps], paths.discount[steps])
        withdrawals, account = np.zeros(own.growth.shape), project(period, amounts, own)[1].account_before[-1]
        withdrawals[-1] = choose(number, amounts._replace(account=account))
        values, history = project(period, amounts, own, in_force, withdrawals)
        amounts, in_force = Amounts(*(amount[-1] for amount in history.after)), history.in_force[-1]
        yield values, history


def _run(
    timeline: Timeline,
    amounts: Amounts,
    in_force: Any,
    paths: Paths,
    scenarios: Scenarios | None,
    withdrawals: Floats | None,
    history: Floats | None,
) -> Floats:
    """Return the present values, shape (scenarios, cash flows, policies, paths)."""
    policies, steps, (*_, count) = len(timeline.starts) - 1, len(timeline.terms), paths.growth.shape
    dtype, first = paths.growth.dtype, np.zeros(1, np.int64)
    if scenarios is None:
        scenarios = Scenarios(np.ones((1, policies)), first, first, np.zeros((1, steps)), np.ones((1, steps)))
    state = np.empty((5, policies, count), dtype)
    state[0], state[1], state[2], state[3], state[4] = *amounts, in_force
    values, nothing = np.empty((len(scenarios.curve), 5, policies, count), dtype), np.empty((0, 0, 0), dtype)
    constants = timeline.terms, timeline.periods, lapse_curve_of(timeline.product.lapse_multiplier)
    _project(
        (timeline.starts, *(_in_precision(part, dtype) for part in constants)),
        state,
        Paths(
            *(
                np.require(part, dtype, ["C", "W"]).reshape(part.size // max(steps * count, 1), steps, count)
                for part in paths
            )
        ),
        scenarios,
        nothing if withdrawals is None else np.require(withdrawals[None], dtype, ["C", "W"]),
        values,
        nothing if history is None else history,
    )
    return values


def _in_precision(numbers: np.ndarray, dtype: np.dtype[Any]) -> np.ndarray:
    """Convert an array of doubles, or of records of them, so that the kernel need not convert each as it reads it."""
    converted = numbers.view(np.float64).astype(dtype, copy=False)
    return converted.view([(name, dtype) for name in numbers.dtype.names]) if numbers.dtype.names else converted


@strict_kernel
def _project(
    timeline: Any,
    state: Floats,
    paths: Paths,
    scenarios: Scenarios,
    withdrawals: Floats,
    values: Floats,
    history: Floats,
) -> None:
    """Fill in `values` and any `history`. A policy's paths stay in the cache for all its scenarios."""
    (_, policies, count), zero = state.shape, zero_for(state, VECTOR)
    for policy in range(policies):
        for path in range(0, count, width_of(zero)):
            for scenario in range(len(scenarios.curve)):
                flows = _follow(timeline, state, paths, scenarios, withdrawals, history, policy, path, scenario, zero)
                for item in range(len(flows)):
                    at = ((scenario * len(flows) + item) * policies + policy) * count + path
                    store(values, at, count - path, flows[item])


@inlined
def _follow(
    timeline: Any,
    state: Floats,
    paths: Paths,
    scenarios: Scenarios,
    withdrawals: Floats,
    history: Floats,
    policy: int,
    path: int,
    scenario: int,
    zero: Any,
) -> CashFlows:
    """Return the present values of one policy in one scenario, on one path or on one vector of paths."""
    (starts, terms, periods, lapse_curve), (_, policies, count) = timeline, state.shape
    left, at, each, curve = count - path, policy * count + path, policies * count, scenarios.curve[scenario]
    amounts = Amounts(
        load(state, at, left, zero) * scenarios.account_factors[scenario, policy],
        load(state, at + each, left, zero),
        load(state, at + 2 * each, left, zero),
        load(state, at + 3 * each, left, zero),
    )
    in_force, values = load(state, at + 4 * each, left, zero), CashFlows(zero, zero, zero, zero, zero)
    path_set = scenarios.path_set[scenario] * len(terms) * count
    for step in range(np.uint64(starts[policy]), np.uint64(starts[policy + 1])):  # Unsigned needs no test for a sign.
        at, date, period = np.int64(step) * count + path, terms[step], periods[step]
        growth = load(paths.growth, path_set + at, left, zero)
        grown = amounts.account * (growth + growth * scenarios.extra_growth[curve, step])
        before = Amounts(grown - grown * period.charged, amounts.benefit, amounts.withdrawal, amounts.death_base)
        withdrawal = guaranteed_withdrawal(date, before, period.utilisation)
        if len(withdrawals):
            withdrawal = withdrawal + load(withdrawals, at, left, zero)
        flows, paid, staying, amounts = event_date(date, lapse_curve, before, withdrawal, period.death)
        flows = CashFlows(flows[0], flows[1], flows[2], flows.fees + grown * period.fee, flows[4])
        weight = in_force * load(paths.discount, path_set + at, left, zero) * scenarios.discount_factors[curve, step]
        values = _added(values, weight, flows)
        if len(history):
            own = (in_force * staying, withdrawal, base_fee_due(date, before), in_force * paid)
            weighted = _added(CashFlows(zero, zero, zero, zero, zero), in_force, flows)
            for item, number in enumerate((before.account,) + amounts[:] + own + weighted[:]):  # noqa: RUF005
                store(history, (np.int64(step) * _RECORDED + item) * count + path, left, number)
        in_force = in_force * staying
    return values


@inlined
def _added(sums: CashFlows, weight: Any, flows: CashFlows) -> CashFlows:
    return CashFlows(
        sums.withdrawal_claims + weight * flows.withdrawal_claims,
        sums.death_claims + weight * flows.death_claims,
        sums.maturity_claims + weight * flows.maturity_claims,
        sums.fees + weight * flows.fees,
        sums.surrender_charges + weight * flows.surrender_charges,
    )
