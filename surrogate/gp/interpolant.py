"""A Gaussian process that passes through a few exact values, in Newton's form.

The prior has an unknown constant mean, and the covariance σ²·exp(−|a − b|²/2) between points that are already divided
by their length scales. Given the first value y₀, the covariance of what is left is σ²·k:

    k(a, b) = e(a − b) − e(a − x₀) − e(b − x₀)          e(d) = exp(−|d|²/2) − 1

Let L·Lᵀ be k among the other points x₁, x₂, …. Then the posterior at x has

    mean = y₀ + b(x)·s      variance = σ²·(k(x, x) − |b(x)|²)      with  b(x) = L⁻¹·k(xᵢ, x)  and  s = L⁻¹·(yᵢ − y₀)

Each surprise sᵢ is how far yᵢ lies from what the points before it predict, in deviations. So the first few terms are
the posterior given the first few points, and the mean of s² estimates σ².
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.arrays import Floats, Ints, plain
from engine.jit import kernel

_NOISE = 1e-8
"""The variance of an exact value's rounding, as a share of σ²."""
_TRUST_IN_LENGTHS = 1.0
"""The weight, for each data set, of the squared log of the factor by which a fitted length departs from its start."""


def _covariance(first: Floats, second: Floats, origin: Floats) -> Floats:
    def falls(these: Floats, those: Floats) -> Floats:
        return np.expm1(-((these[:, None] - those) ** 2).sum(axis=2) / 2)

    return falls(first, second) - falls(first, origin[None]) - falls(origin[None], second)


@dataclass(frozen=True, eq=False)
class Interpolant:
    """Through `points`, shape (points, coordinates), in their order."""

    points: Floats

    @cached_property
    def _factor(self) -> Floats:
        others = self.points[1:]
        return np.linalg.cholesky(_covariance(others, others, self.points[0]) + _NOISE * np.eye(len(others)))

    @cached_property
    def to_surprises(self) -> Floats:
        """The lower triangular matrix from the values to y₀ and s."""
        matrix = np.eye(len(self.points))
        matrix[1:, 1:] = np.tril(np.linalg.inv(self._factor))
        matrix[1:, 0] = -matrix[1:, 1:].sum(axis=1)
        return matrix

    def basis(self, at: Floats) -> tuple[Floats, Floats]:
        """1 and b, shape (len(at), points); and the variance over σ². No row depends on the others, to the last bit."""
        return _basis(plain(at), plain(self.points), self.to_surprises)

    def variance(self, products: Floats) -> float:
        """σ², from the mean product of each pair of points' values over several outputs."""
        rest = self.to_surprises[1:]
        return float(((rest @ products) * rest).sum()) / max(len(rest), 1)

    def misfit(self, products: Floats) -> float:
        """Minus twice the log likelihood for one output, at the best σ² and up to a constant."""
        return (
            len(self._factor) * math.log(max(self.variance(products), 1e-30)) + 2 * np.log(np.diag(self._factor)).sum()
        )


@kernel
def _basis(at: Floats, points: Floats, to_surprises: Floats) -> tuple[Floats, Floats]:
    count = len(points)
    basis, variance, falls = np.ones((len(at), count)), np.empty(len(at)), np.empty(count)
    first = np.empty(count)
    for row in range(-1, len(at)):
        here = points[0] if row < 0 else at[row]
        for point in range(count):
            square = 0.0
            for axis in range(points.shape[1]):
                square += (here[axis] - points[point, axis]) ** 2
            falls[point] = math.expm1(-square / 2)
        if row < 0:
            first[:] = falls
            continue
        left = -2 * falls[0]
        for point in range(1, count):
            falls[point] -= falls[0] + first[point]
            total = 0.0
            for before in range(1, point + 1):
                total += to_surprises[point, before] * falls[before]
            basis[row, point] = total
            left -= total * total
        variance[row] = max(left, 0.0)
    return basis, variance


def choose_points(candidates: Floats, tests: Floats, enough: float, most: int) -> tuple[Ints, Floats]:
    """From the middle on, take the candidate that most lowers the mean variance at `tests`.

    Gives the points, and that variance over σ² after each. It stops at `most` points, or a variance of `enough`.
    """
    first = int(((candidates - tests.mean(axis=0)) ** 2).sum(axis=1).argmin())
    origin, everywhere = candidates[first], np.concatenate([tests, candidates])
    own = -2 * np.expm1(-((everywhere - origin) ** 2).sum(axis=1) / 2)
    across, factor = _covariance(tests, candidates, origin), np.zeros((0, len(everywhere)))
    chosen, variances = [first], [own[: len(tests)].mean()]
    while len(chosen) < most and variances[-1] > enough:
        gains = np.einsum("tc,tc->c", across, across) / (np.maximum(own[len(tests) :], 0) + _NOISE)
        gains[own[len(tests) :] < 3 * _NOISE], gains[chosen] = 0, 0
        if gains[best := int(gains.argmax())] == 0:
            break
        at = len(tests) + best
        column = _covariance(everywhere, candidates[best, None], origin)[:, 0] - factor[:, at] @ factor
        column /= math.sqrt(max(column[at], 0) + _NOISE)
        across -= np.outer(column[: len(tests)], column[len(tests) :])
        own, factor = own - column**2, np.vstack([factor, column])
        chosen.append(best)
        variances.append(max(own[: len(tests)].mean(), 0))
    return np.array(chosen), np.array(variances)


def fit_lengths(start: Floats, sets: Sequence[tuple[Floats, Ints, Floats]]) -> Floats:
    """Length scales by maximum likelihood, held near `start` where the data say little.

    Each set has its own σ², and gives its points, the number of each coordinate's length, and the values' products.
    """

    def misfit(logs: Floats) -> float:
        lengths = start * np.exp(logs)
        total = sum(Interpolant(points / lengths[axes]).misfit(products) for points, axes, products in sets)
        return total + _TRUST_IN_LENGTHS * len(sets) * float(logs @ logs)

    logs = np.zeros(len(start))
    best, used = misfit(logs), sorted({int(axis) for _, axes, _ in sets for axis in axes})
    for stride in (0.6, 0.6, 0.25):  # A length is needed only roughly, so a few steps along each do.
        for axis in used:
            for step in (stride, -stride):
                trial = logs + step * (np.arange(len(start)) == axis)
                if (found := misfit(trial)) < best:
                    best, logs = found, trial
                    break
    return start * np.exp(logs)
