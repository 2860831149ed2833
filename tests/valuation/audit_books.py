"""Valued books whose true values are known in closed form, so that the audit's statistics need no real solver."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from engine.solvers.interface import Values
from portfolio.sample import sample_book
from tests.references import TODAY


@dataclass(frozen=True)
class StandIn:
    """V = A + B·exp(−A/B)/4, plus a grid error of second order."""

    refinement: float = 1.0
    grid_error: float = 0.0
    name = "stand-in"

    def solve(self, market, cohort, account, benefit, greeks=False):
        decay = np.exp(-account / np.maximum(benefit, 1e-9)) / 4
        return Values(account + benefit * decay + self.grid_error / self.refinement**2, 1 - decay)


def valued_book(rows, seed=0, error_bp=0.0, delta_error=0.0, **changes):
    """A synthetic book with the stand-in's results, off by the errors given. `changes` replace its columns."""
    book = sample_book(rows, TODAY, seed).to_pandas().assign(policy_count=1.0).assign(**changes)
    book["annual_withdrawal"] = book.premium / book.term
    true = StandIn().solve(None, None, book.account_value.to_numpy(), book.benefit_base.to_numpy())
    value, delta = true.value + np.multiply(error_bp, book.premium) / 1e4, true.delta + delta_error
    count = book.policy_count
    book = book.assign(
        value=count * value, liability=count * (value - book.account_value), delta=delta,
        dollar_delta=count * (delta - 1) * book.account_value, method="surrogate",
    )  # fmt: skip
    table = pa.Table.from_pandas(book, preserve_index=False)
    schema = [field.with_type(pa.string()) if field.type == pa.large_string() else field for field in table.schema]
    return table.cast(pa.schema(schema))
