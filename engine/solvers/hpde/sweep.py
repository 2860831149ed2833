"""HPDE's backward pass through the anniversaries.

For a large account the value tends to slope·A plus a constant, and the slope is known: it depends on fees and deaths
alone. The grid holds u = V − slope·A, which is bounded, so that single precision is enough for all but today's period.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from engine.arrays import Floats, Ints
from engine.contracts.levels import Lattice
from engine.contracts.policy import Cohort, closing_payment, withdrawal_cash
from engine.solvers.hpde.kernels import OVERHANG, SAMPLES, Choices, best_choice, step_back, to_grid
from engine.solvers.hpde.stages import Period
from engine.workers import Workers


@dataclass(frozen=True)
class AccountAxis:
    """The accounts A = bottom·e^{j·spacing}, for j below `size`."""

    bottom: float
    spacing: float
    size: int

    def accounts(self, steps: Floats | Ints) -> Floats:
        return self.bottom * np.exp(self.spacing * steps)


@dataclass(frozen=True)
class _Surface:
    """u at the start of a period, shape (levels, 1 + z, nodes), with the empty account first."""

    values: Floats
    levels: Ints
    axis: AccountAxis
    slope: float


def sweep(
    cohort: Cohort,
    lattice: Lattice,
    grids: list[tuple[AccountAxis, Period]],
    account: Floats,
    level: Ints,
    workers: Workers,
) -> Floats:
    """Value, Delta and gamma, shape (3, policies), at `account` and `lattice.levels[level]`."""
    reachable = [np.unique(level)]
    for _ in grids[1:]:
        reachable.append(np.unique(lattice.target[np.isin(lattice.source, reachable[-1])]))
    lengths, deaths = np.diff(cohort.times, prepend=0), cohort.deaths
    after: _Surface | None = None
    for index, (axis, period) in reversed(list(enumerate(grids))):
        precision = np.float32 if index else np.float64
        shares = np.exp(axis.spacing * np.arange(-period.margin, 0)).astype(precision)
        anniversary = _Anniversary(lattice, cohort.penalty, deaths[index], axis, after)
        task = partial(_roll_back, anniversary, period, shares)
        values = np.stack(list(workers.map(task, reachable[index])))
        slope = deaths[index] + (1 - deaths[index]) * (after.slope if after else 1)
        after = _Surface(values, reachable[index], axis, slope * np.exp(-cohort.fee * lengths[index]))
    assert after is not None
    return _read(after, account, level)


@dataclass(frozen=True)
class _Anniversary:
    """The payments of one anniversary. `after` is None at the last."""

    lattice: Lattice
    penalty: float
    death: float
    axis: AccountAxis
    after: _Surface | None

    def before(self, level: int, precision: np.dtype) -> Floats:
        """u just before, shape (1 + z, nodes), or (1 + z, 1) where it is the same at all nodes."""
        steps = np.arange(SAMPLES * (self.axis.size + 2 * OVERHANG)) / SAMPLES - OVERHANG
        accounts = np.append(0, self.axis.accounts(steps))[:, None]
        levels, targets = self.lattice.levels, self.lattice.target[self.lattice.source == level]
        withdrawals = levels[level] - levels[targets]
        cash = withdrawal_cash(withdrawals, self.penalty)
        if self.after is None:
            taken = np.minimum(accounts, withdrawals)
            gains = cash - taken + self._top_up(accounts - taken, levels[targets])
            samples = gains.max(axis=1, keepdims=True).astype(precision)
        else:
            after = self.after
            choices = Choices(np.searchsorted(after.levels, targets), withdrawals, cash, after.slope)
            samples = np.empty((len(accounts), after.values.shape[2]), precision)
            best_choice(after.values, after.axis.bottom, after.axis.spacing, accounts[:, 0], choices, samples)
        samples *= precision.type(1 - self.death)
        samples += (self.death * self._top_up(accounts, levels[level])).astype(precision)
        return np.concatenate([samples[:1], to_grid(samples[1:])])

    def _top_up(self, account: Floats, benefit: Floats) -> Floats:
        return closing_payment(account, benefit, self.penalty) - account


def _roll_back(anniversary: _Anniversary, period: Period, shares: Floats, level: int) -> Floats:
    """u at one level of B at the start of the period, shape (1 + z, nodes)."""
    size, margin = anniversary.axis.size, len(shares)
    before = anniversary.before(level, shares.dtype)
    before = np.broadcast_to(before, (1 + size, math.prod(period.nodes))).T.reshape(*period.nodes, -1)
    rows = np.empty((*period.nodes, size + 2 * margin), shares.dtype)
    empty: Floats = before[0, :, 0].astype(np.float64)
    rows[:, :, margin:-margin] = before[:, :, 1:]
    for stage in reversed(period.stages):
        rows, empty = step_back(rows, empty, stage, shares)
    rows[:, :, margin - 1] = empty
    return np.ascontiguousarray(rows.reshape(-1, rows.shape[2])[:, margin - 1 : -margin].T)


def _read(today: _Surface, account: Floats, level: Ints) -> Floats:
    from scipy.interpolate import make_interp_spline  # Slow to import, and most runs of a command never get here.

    axis = today.axis
    results = np.empty((3, len(account)))
    for index, values in zip(today.levels, today.values[:, :, 0], strict=True):
        rows = level == index
        on_grid = np.maximum(account[rows], axis.bottom)
        spline = make_interp_spline(axis.spacing * np.arange(axis.size), values[1:], k=5, check_finite=False)
        u, first, second = (spline(np.log(on_grid / axis.bottom), order) for order in range(3))
        rise = np.full(len(u), (values[1] - values[0]) / axis.bottom)
        results[:, rows] = np.where(
            account[rows] < axis.bottom,
            [values[0] + rise * account[rows], rise, np.zeros(len(u))],
            [u, first / on_grid, (second - first) / on_grid**2],
        )
    results[0] += today.slope * account
    results[1] += today.slope
    return results
