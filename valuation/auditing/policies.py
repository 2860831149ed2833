"""Auditing valued policies: draw a sample, solve it again, measure the differences and judge them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.arrays import Floats
from engine.errors import InputError
from engine.markets.market import BASIS_POINT
from engine.solvers.hpde.solver import Hpde
from engine.workers import Progress, Workers, no_progress
from portfolio import columns
from portfolio.basis.bundle import Basis
from valuation.auditing.reference import Auditor, Reference, solve_again
from valuation.auditing.sampling import Sample, Sampler, as_batch
from valuation.auditing.statistics import CONFIDENCE, error_measures, estimate_total, estimate_with_interval
from valuation.auditing.tolerances import Tolerances, check
from valuation.record import TABLES, AuditSummary

_AUDITED = ("value", "liability", "delta", "dollar_delta")
_ROW = pa.schema([*columns.BOOK, *map(columns.RESULTS.field, (*_AUDITED, "method"))])
COLUMNS = tuple(_ROW.names)
"""All that the audit reads of a valued book."""

_HPDE = Hpde()
# Relative errors of a value (in bp of premium) or a Delta smaller than these say nothing.
_LEAST_VALUE, _LEAST_DELTA = 100.0, 0.01
_LEAST_ACCOUNTS = 0.1
"""The error of the dollar Delta is a share of the accounts. They count as at least this share of the premium."""


@dataclass
class _Population:
    """What is known of the whole book without sampling."""

    rows: int = 0
    broken: int = 0
    premium: float = 0.0
    accounts: float = 0.0

    def add(self, batch: pa.RecordBatch) -> None:
        count = batch["policy_count"].to_numpy()
        self.rows += len(batch)
        self.broken += int(np.count_nonzero(~np.isfinite(sum(_numbers(batch, name) for name in _AUDITED))))
        self.premium += np.sum(count * batch["premium"].to_numpy())
        self.accounts += np.sum(count * batch["account_value"].to_numpy())


def audit_policies(
    batches: Callable[[], Iterable[pa.RecordBatch]],
    basis: Basis,
    *,
    size: int,
    seed: int,
    tolerances: Tolerances,
    workers: Workers,
    progress: Progress = no_progress,
    policy_ids: Sequence[str] = (),
    solver: Auditor = _HPDE,
    anchors: int | None = None,
) -> tuple[AuditSummary, pa.Table]:
    """Audit `size` rows of a valued book, or the rows `policy_ids`. The table is `TABLES["audit"]`.

    `batches()` is read once and needs only `COLUMNS`. Pass the run's `anchors` setting: where it is 0, the surrogate
    is held to the wider default tolerances that match its accuracy.
    """
    sample, census = _choose(batches(), size, seed, policy_ids)
    reference = solve_again(sample.rows, basis, solver, workers, progress)
    sides = _side_by_side(sample, reference)
    # A number that is missing fails a check of its own below, and counts as zero here so that the rest stays readable.
    known = {name: _or_zero(numbers) for name, numbers in sides.items()}
    value_bp = known["hpde_value"] / known["premium"] / BASIS_POINT
    value = error_measures(known["error_bp"], value_bp, _LEAST_VALUE)
    delta = error_measures(known["delta_error"], known["hpde_delta"], _LEAST_DELTA)
    measured = {
        "value_rmse": value["rmse"],
        "value_max": value["max_ae"],
        "delta_rmse": delta["rmse"],
        "delta_max": delta["max_ae"],
    }

    liability = dollar_delta = None
    if not policy_ids:
        liability = estimate_with_interval(known["liability_error"], sample)
        dollar_delta = estimate_with_interval(known["dollar_delta_error"], sample)
        accounts = max(census.accounts, _LEAST_ACCOUNTS * census.premium)
        measured["liability"] = abs(estimate_total(known["liability_error"], sample)) / census.premium / BASIS_POINT
        measured["dollar_delta"] = 100 * abs(estimate_total(known["dollar_delta_error"], sample)) / accounts

    unanchored = anchors == 0 and "surrogate" in sample.rows["method"].to_pylist()
    unsolved = int(np.count_nonzero(~np.isfinite(reference.value_grid_error + reference.delta_grid_error)))
    checks = tolerances.resolved(len(sample.rows), unanchored).checks(measured)
    checks.append(check("Results that are not numbers", census.broken + unsolved, 0, "rows"))
    summary = AuditSummary(
        passed=all(item["passed"] for item in checks),
        policies=len(sample.rows),
        seed=seed,
        confidence=CONFIDENCE,
        value=value,
        delta=delta,
        grid_value=error_measures(known["grid_error_bp"], value_bp, _LEAST_VALUE),
        grid_delta=error_measures(known["grid_delta_error"], known["hpde_delta"], _LEAST_DELTA),
        liability=liability,
        dollar_delta=dollar_delta,
        checks=checks,
    )
    return summary, _table(sample, sides)


def _choose(
    batches: Iterable[pa.RecordBatch], size: int, seed: int, policy_ids: Sequence[str]
) -> tuple[Sample, _Population]:
    if size < 1 and not policy_ids:
        raise InputError(f"The audit's size is {size}, but must be at least 1.")
    census, sampler, named = _Population(), Sampler(size, seed), []
    wanted = pa.array(policy_ids, pa.string())
    for batch in batches:
        rows = batch.select(COLUMNS).cast(_ROW)
        census.add(rows)
        if policy_ids:
            named.append(rows.filter(pc.is_in(rows["policy_id"], wanted)))
        else:
            sampler.add(rows)
    if not census.rows:
        raise InputError("The run valued no policies, so there is nothing to audit.")
    if not policy_ids:
        return sampler.draw(), census
    rows = as_batch(pa.Table.from_batches(named))
    if missing := sorted(set(policy_ids) - set(rows["policy_id"].to_pylist())):
        raise InputError(
            f"The run valued no policy {', '.join(map(repr, missing))}. "
            "Check the spelling, and the run's lists of excluded and rejected rows."
        )
    return Sample(rows, np.ones(len(rows)), np.zeros(len(rows), dtype=int)), census


def _side_by_side(sample: Sample, reference: Reference) -> dict[str, Floats]:
    """The numbers of the audit's table and the errors of the amounts that add up. Money counts all a row's policies."""
    count, premium, account = (sample.rows[name].to_numpy() for name in ("policy_count", "premium", "account_value"))
    run = {name: _numbers(sample.rows, name) for name in _AUDITED}
    return {
        "premium": count * premium,
        "account_value": count * account,
        "weight": 1 / sample.chance,
        "value": run["value"],
        "hpde_value": count * reference.value,
        "error_bp": (run["value"] / count - reference.value) / premium / BASIS_POINT,
        "grid_error_bp": reference.value_grid_error / premium / BASIS_POINT,
        "delta": run["delta"],
        "hpde_delta": reference.delta,
        "delta_error": run["delta"] - reference.delta,
        "grid_delta_error": reference.delta_grid_error,
        "liability_error": run["liability"] - count * (reference.value - account),
        "dollar_delta_error": run["dollar_delta"] - count * (reference.delta - 1) * account,
    }


def _table(sample: Sample, sides: dict[str, Floats]) -> pa.Table:
    schema = TABLES["audit"]
    return pa.table(
        [
            pa.array(sides[name], mask=~np.isfinite(sides[name])) if name in sides else sample.rows[name]
            for name in schema.names
        ],
        schema=schema,
    )


def _numbers(rows: pa.RecordBatch, name: str) -> Floats:
    """A column of results, with NaN for null."""
    return rows[name].to_numpy(zero_copy_only=False)


def _or_zero(numbers: Floats) -> Floats:
    return np.where(np.isfinite(numbers), numbers, 0.0)
