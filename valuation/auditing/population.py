"""What is known of the whole book without sampling: its sums, and the exposure of each cell."""

from collections import defaultdict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.arrays import Floats, Ints
from engine.contracts.product import LAST_AGE
from engine.workers import Threads
from portfolio import columns
from portfolio.basis.bundle import Basis
from portfolio.valuing.cells import Router
from portfolio.valuing.policies import Policies, issue_days, product_numbers, row_sizes
from valuation.auditing.controls import controls
from valuation.auditing.subject import Subject, or_zero, result

_RESULTS = [field.name for field in (*columns.RESULTS, *columns.SPLIT) if pa.types.is_floating(field.type)]
_LEAST_A_ROW = 1e-3
"""Totals round each row to 2⁻³², which is no mismatch even where the amounts are nearly nothing."""
_BY_CELL = [("exposure", "sum"), ("product", "min"), ("maturity", "min")]
_CELL = ["cell", *(name for name, _ in _BY_CELL)]


class Population:
    def __init__(self, subject: Subject) -> None:
        self.rows = self.broken = self.longest = 0
        self.by_surrogate = False
        self.sums: dict[str, float] = defaultdict(float)
        self.gross: dict[str, float] = defaultdict(float)
        """The sums without signs."""
        self.controls: list[Floats] = [np.zeros(1)] * (len(subject.harshest) + 1)
        """The totals of `controls`."""
        self._subject, self._router = subject, Router.of(subject.batches, subject.basis, Threads(1))
        self._cells: list[pa.Table] = []
        for batch in subject.batches():
            self._add(batch)

    def cell_keys(self, rows: pa.RecordBatch) -> Ints:
        """Equal for the rows that share a table."""
        return self._router.keys(Policies.of(rows, self._subject.basis))

    def _add(self, batch: pa.RecordBatch) -> None:
        basis, count = self._subject.basis, result(batch, "policy_count")
        amounts = {name: result(batch, name) for name in _RESULTS if name in batch.schema.names}
        self.rows += len(batch)
        self.by_surrogate |= pc.any(pc.equal(batch["method"], "surrogate")).as_py() is True
        self.broken += int(np.count_nonzero(~np.isfinite(sum(amounts.values()))))
        amounts |= {name: count * result(batch, name) for name in ("premium", "account_value")}
        for name, amount in (amounts | {"exposure": row_sizes(batch)}).items():
            self.sums[name] += or_zero(amount).sum()
            self.gross[name] += np.abs(or_zero(amount)).sum()
        more = controls(batch, self._subject)
        self.controls = [total + each.sum(axis=1) for total, each in zip(self.controls, more, strict=True)]
        maturity = issue_days(batch) / 365.25 + result(batch, "term")
        today = np.datetime64(basis.market.date).astype(int) / 365.25
        self.longest = max(self.longest, int(maturity.max(initial=today) - today) + 1)
        parts = self.cell_keys(batch), row_sizes(batch), product_numbers(batch, basis), maturity
        self._cells = [_by_cell(pa.concat_tables([*self._cells, pa.table(parts, names=_CELL)]))]

    def mismatch(self) -> float:
        """The most by which a stored total differs from the sum of its rows, as a share of the amounts added."""
        subject, sums = self._subject, self.sums
        pairs = [(name, total, sums[name]) for name, total in subject.totals.items() if name in sums]
        if subject.key_rates:
            hedged = sums["rho"] + (1 - subject.fee_share) * sums["fees_rho"]
            pairs.append(("rho", sum(subject.key_rates.values()), hedged))
        least = max(1e-9 * sums["premium"], _LEAST_A_ROW * self.rows)
        gaps = [abs(total - rows) / max(self.gross[name], least) for name, total, rows in pairs]
        return round(float(np.max(or_zero(np.array(gaps)), initial=0)), 9)

    def cell_strata(self, count: int) -> tuple[Ints, Floats, Ints]:
        """The cells' keys, rising; each one's share of the exposure; and its stratum, among at most `count`.

        A cell with 1/(`count` − 1) of the exposure or more is a stratum. The others are lined up by product and
        maturity, and cut into strata of that size.
        """
        (cells,) = self._cells
        key, size, product, maturity = (cells.sort_by("cell")[name].to_numpy() for name in _CELL)
        size = size.astype(np.float32).astype(float)  # Rounding removes the trace of the rows' order.
        share = size / size.sum()
        is_large = share * (count - 1) >= 1
        order = np.lexsort((maturity, product, is_large))
        starts = (np.cumsum(share[order]) - share[order]) * (count - 1)
        strata = np.empty(len(key), dtype=int)
        strata[order] = np.where(is_large[order], count + np.arange(len(key)), starts.astype(int))
        return key, share, np.unique(strata, return_inverse=True)[1]


def product_strata(batch: pa.RecordBatch, basis: Basis) -> Ints:
    """By product and term. That of a lifetime benefit only tells its holder's age, and is left out."""
    number = product_numbers(batch, basis)
    has_term = np.array([product.benefit != "lifetime" for product in basis.products.listed])
    return number * (LAST_AGE + 1) + batch["term"].to_numpy() * has_term[number]


def _by_cell(rows: pa.Table) -> pa.Table:
    grouped = rows.group_by("cell", use_threads=False).aggregate(_BY_CELL)
    return grouped.select(["cell", *map("_".join, _BY_CELL)]).rename_columns(_CELL)
