"""The rule of one event date. Every cash flow of every product is defined here, and nowhere else.

1. The beneficiaries of the policyholders who died in the period receive the death benefit.
2. The rider fee on the benefit base comes off the account.
3. A share of the policyholders lapses, and receives the surrender value.
4. The others withdraw, or surrender.
5. Without a withdrawal, the benefit base rolls up.
6. The benefit base steps up (ratchets) to the account. If it rose, the guaranteed withdrawal may rise with it.
7. On the last date the policyholder receives the maturity benefit.

The rule is compiled from this one source for numbers in double precision and for SIMD vectors of paths in single
precision (`engine.lanes`). So it chooses with `where`, `min` and `max`, and branches only on the date's terms.
The grids reach it through `dates.Date`, and everything that runs forward through `engine.projection`.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from engine.arrays import Floats
from engine.jit import inlined
from engine.lanes import where

SURRENDER = np.inf
"""The withdrawal that takes everything and ends the contract."""
_TINY = 1e-30

TERMS = np.dtype(
    [
        (name, np.float64)
        for name in (
            "base_fee",  # The share of the benefit base that is charged at this date.
            "penalty",  # The surrender charge κ, on what is taken beyond the guaranteed withdrawal.
            "due_share",  # The part of the yearly withdrawal G that is guaranteed at this date.
            "lapse",  # The yearly lapse rate, before its dynamic multiplier.
            "period",  # The years between two event dates, over which that rate acts.
            "growth",  # The factor by which the benefit base rolls up.
            "steps_up",  # 1 on a step-up date.
            "rate",  # G rises to at least this share of a benefit base that has risen.
            "is_last",  # 1 at maturity.
            "draws_down",  # 1 if withdrawals lower the benefit base, and so cannot outlast it.
            "has_death_base",  # 1 if the death benefit is at least the death base.
            "death_floor",  # The death benefit is at least this share of the benefit base.
            "maturity_floor",  # The maturity benefit is at least this share of the benefit base.
        )
    ]
)
"""The terms of a contract that are in force at one event date."""


class Amounts(NamedTuple):
    """A policy's state, in any one unit of money. Each field is a number or an array, and they broadcast."""

    account: Any
    """The account value A."""
    benefit: Any
    """The benefit base B."""
    withdrawal: Any
    """The guaranteed withdrawal G, a year."""
    death_base: Any = 0.0
    """The death benefit base D."""


class CashFlows(NamedTuple):
    """What the insurer pays beyond the account, and what it receives from it."""

    withdrawal_claims: Any
    death_claims: Any
    maturity_claims: Any
    fees: Any
    surrender_charges: Any

    @property
    def claims(self) -> Any:
        return self.withdrawal_claims + self.death_claims + self.maturity_claims

    @property
    def income(self) -> Any:
        return self.fees + self.surrender_charges

    def liability(self, income_share: float = 1.0) -> Any:
        """Return the claims less the insurer's income, or less only a share of that income."""
        return self.claims - income_share * self.income


class Outcome(NamedTuple):
    """What an event date brings, in expectation for each policy that was in force when its period began."""

    flows: CashFlows
    paid: Any
    """All that policyholders and beneficiaries receive, from the account and from the insurer."""
    staying: Any
    """The probability that the contract goes on."""
    after: Amounts
    """The amounts of a contract that does."""


@inlined
def base_fee_due(terms: Any, amounts: Amounts) -> Any:
    """Return the rider fee on the benefit base, of which the insurer collects as much as the account can bear."""
    return terms.base_fee * amounts.benefit


@inlined
def guaranteed_withdrawal(terms: Any, amounts: Amounts, utilisation: float) -> Any:
    """Return what a policyholder takes who uses so much of the guarantee. Up to 1, it is free of surrender charge."""
    wanted = utilisation * terms.due_share * amounts.withdrawal
    return min(wanted, amounts.benefit) if terms.draws_down else wanted


@inlined
def event_date(terms: Any, lapse_curve: Floats, amounts: Amounts, withdrawal: Any, death: float) -> Outcome:
    """Apply one date's `TERMS` to the amounts just before it.

    `withdrawal` is what a policyholder takes who neither dies nor lapses, and `death` is the probability of having died
    in the period. `lapse_curve` is that of `lapse_curve_of`.
    """
    zero, due = 0 * amounts.account, guaranteed_withdrawal(terms, amounts, 1.0)
    death_benefit = max(amounts.account, terms.death_floor * amounts.benefit)
    if terms.has_death_base:
        death_benefit = max(death_benefit, amounts.death_base)

    account = max(amounts.account - base_fee_due(terms, amounts), 0.0)
    everything, surrenders = max(account, due), withdrawal == SURRENDER
    taken = where(surrenders, everything, withdrawal)
    paid = _net_of_charge(terms, taken, due)
    # The insurer earns a surrender charge only as far as the account bears it. Beyond that it merely lessens a claim.
    shortfall = paid - min(taken, account)
    claim, charge = max(shortfall, 0.0), max(-shortfall, 0.0)
    after = _amounts_after(terms, amounts, account, taken)

    survives = 1 - death
    persists, lapses = zero + survives, zero
    if terms.lapse:
        lapses = survives * _lapse_probability(terms, lapse_curve, account, amounts.benefit)
        persists = survives - lapses
    surrender_value = _net_of_charge(terms, everything, due)
    paid = death * death_benefit + lapses * surrender_value + persists * paid
    claim = lapses * (everything - account) + persists * claim
    charge = lapses * (everything - surrender_value) + persists * charge

    staying, maturity_claim = where(surrenders, 0.0, persists), zero
    if terms.is_last:
        maturity_benefit = max(after.account, terms.maturity_floor * after.benefit)
        paid, maturity_claim = paid + staying * maturity_benefit, staying * (maturity_benefit - after.account)
        staying = zero
    death_claim, fee = death * (death_benefit - amounts.account), survives * (amounts.account - account)
    return Outcome(CashFlows(claim, death_claim, maturity_claim, fee, charge), paid, staying, after)


@inlined
def _net_of_charge(terms: Any, taken: Any, due: Any) -> Any:
    return taken - terms.penalty * max(taken - due, 0.0)


@inlined
def _amounts_after(terms: Any, amounts: Amounts, account: Any, taken: Any) -> Amounts:
    """Return the amounts after a withdrawal from `account`, which is net of the fee, and any roll-up and step-up."""
    left, yearly, death_base = max(account - taken, 0.0), amounts.withdrawal, amounts.death_base
    benefit = reduced = max(amounts.benefit - taken, 0.0) if terms.draws_down else amounts.benefit
    if terms.growth != 1 or terms.steps_up:
        benefit = max(reduced * where(taken == 0, terms.growth, 1.0), terms.steps_up * left)
        yearly = where(benefit > reduced, max(yearly, terms.rate * benefit), yearly)
    if terms.has_death_base:
        death_base = where(taken > 0, death_base * (left / max(account, _TINY)), death_base)
    return Amounts(left, benefit, yearly, death_base)


@inlined
def _lapse_probability(terms: Any, curve: Floats, account: Any, benefit: Any) -> Any:
    """Return the share that lapses at this date. The yearly rate has a multiplier that is piecewise linear in A/B."""
    moneyness = min(account / max(benefit, _TINY), curve[len(curve) - 1, 0] + 1)
    multiplier = curve[0, 2] * moneyness
    for point in range(1, len(curve)):
        beyond = moneyness - curve[point, 0]
        multiplier = where(beyond < 0, multiplier, curve[point, 1] + curve[point, 2] * beyond)
    yearly = min(terms.lapse * multiplier, 1.0)
    if terms.period == 1:
        return yearly
    return where(yearly < 1, -math.expm1(terms.period * math.log1p(-yearly)), 1.0)


def without_events(terms: np.ndarray, steps: Any) -> np.ndarray:
    """Return a copy of the terms in which these steps end on an ordinary day, when nothing happens to the amounts."""
    terms = terms.copy()
    for name in ("base_fee", "due_share", "lapse", "steps_up", "is_last", "growth"):
        terms[name][steps] = name == "growth"
    return terms


@lru_cache(maxsize=1024)
def lapse_curve_of(points: Any) -> Floats:
    """Turn a product's `lapse_multiplier` into rows of A/B, the multiplier there, and its slope from there on.

    An empty account never lapses, so the curve starts from the origin. It is flat beyond the last point.
    """
    moneyness, multipliers = np.transpose([(0.0, 0.0), *points])
    return np.column_stack([moneyness, multipliers, np.append(np.diff(multipliers) / np.diff(moneyness), 0)])
