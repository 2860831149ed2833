"""Gaussian process regression: the kernels, and a predictor that is fast for many policies in one market.

A process has a linear trend, fitted by least squares, and an ARD kernel with white noise for what the trend leaves.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.linalg import cho_solve, cholesky

from engine.arrays import Floats, plain
from engine.jit import kernel

_LARGE = 3000

Shape = Literal["matern", "squared-exponential"]
"""Matérn 5/2, or the paper's kernel."""


@dataclass(frozen=True, eq=False)
class Kernel:
    """A correlation function of the distance between features @ `axes`. `noise` is a share of the signal's variance.

    Diagonal `axes` make the plain ARD kernel, with one length for each feature. Otherwise they are upper triangular,
    so that leading coordinates depend only on leading features.
    """

    shape: Shape
    axes: Floats
    noise: float

    def between(self, first: Floats, second: Floats) -> Floats:
        """Correlations without noise, shape (len(first), len(second))."""
        out = np.empty((len(first), len(second)))
        _correlations(self.project(first), self.project(second).T.copy(), self.shape == "matern", out)
        return out

    def project(self, features: Floats) -> Floats:
        """`features @ axes`, with each row's result independent of the other rows, to the last bit."""
        return _project(plain(features), self.axes)

    def factor(self, inputs: Floats) -> Floats:
        """L, with L Lᵀ = K + noise·I."""
        matrix = self.between(inputs, inputs)
        matrix.flat[:: len(inputs) + 1] += self.noise
        if len(inputs) <= _LARGE:
            return np.linalg.cholesky(matrix)  # Unlike SciPy's, it lets other threads run, but it makes copies.
        return cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)


@dataclass(frozen=True, eq=False)
class Process:
    """A fitted process with one output: trend + k(x, inputs)·weights. `deviation` is the signal's."""

    kernel: Kernel
    inputs: Floats
    trend: Floats
    weights: Floats
    deviation: float

    @classmethod
    def through(cls, kernel: Kernel, inputs: Floats, targets: Floats) -> "Process":
        trend, residuals = fit_trend(inputs, targets)
        weights = cho_solve((kernel.factor(inputs), True), residuals)  # Rasmussen and Williams, algorithm 2.1
        return cls(kernel, inputs, trend, weights, float(np.sqrt(residuals @ weights / len(inputs))))

    @cached_property
    def _scaled(self) -> Floats:
        return self.kernel.project(self.inputs).T.copy()

    def predict(self, features: Floats, shared: int = 0) -> Floats:
        """The mean at `features` (points, features), whose first `shared` columns are the same in every row.

        Those are the market's, and their share of each distance is computed once.
        """
        scaled = self.kernel.project(features)
        base = ((self._scaled[:shared] - scaled[:1, :shared].T) ** 2).sum(axis=0)
        out = (features * self.trend[1:]).sum(axis=1) + self.trend[0]
        matern = self.kernel.shape == "matern"
        _add_weighted(scaled[:, shared:].copy(), self._scaled[shared:], base, matern, self.weights, out)
        return out


def fit_trend(inputs: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """The least-squares intercept and slopes, and what they leave of `targets`."""
    design = with_intercept(inputs)
    trend = np.linalg.pinv(design, rcond=1e-9) @ targets
    return trend, targets - design @ trend


def with_intercept(features: Floats) -> Floats:
    return np.column_stack([np.ones(len(features)), features])


@kernel
def _project(features: Floats, axes: Floats) -> Floats:
    out = np.zeros(features.shape)
    for point in range(len(features)):
        for feature in range(len(axes)):
            value = features[point, feature]
            for axis in range(len(axes)):
                out[point, axis] += value * axes[feature, axis]
    return out


@kernel
def _correlations(points: Floats, inputs: Floats, matern: bool, out: Floats) -> None:
    for point in range(len(points)):
        out[point] = 0
        _fill_row(points[point], inputs, matern, out[point])


@kernel
def _add_weighted(points: Floats, inputs: Floats, base: Floats, matern: bool, weights: Floats, out: Floats) -> None:
    row = np.empty(len(base))
    for point in range(len(points)):
        for at in range(len(row)):
            row[at] = base[at]
        _fill_row(points[point], inputs, matern, row)
        total = 0.0
        for at in range(len(row)):
            total += row[at] * weights[at]
        out[point] += total


@kernel
def _fill_row(point: Floats, inputs: Floats, matern: bool, row: Floats) -> None:
    """Add the squared distances from `point` to `inputs` (features, points) to `row`, and make them correlations."""
    for feature in range(0, len(point) - 1, 2):  # Two at a time halves the passes over the row.
        first, second = point[feature], point[feature + 1]
        for at in range(len(row)):
            row[at] += (inputs[feature, at] - first) ** 2 + (inputs[feature + 1, at] - second) ** 2
    if len(point) % 2:
        feature, last = len(point) - 1, point[-1]
        for at in range(len(row)):
            row[at] += (inputs[feature, at] - last) ** 2
    if matern:
        for at in range(len(row)):
            row[at] = np.sqrt(5 * row[at])
        for at in range(len(row)):
            distance = row[at]
            row[at] = (1 + distance * (1 + distance * (1 / 3))) * _decay(distance)
    else:
        for at in range(len(row)):
            row[at] = _decay(row[at] / 2)


@kernel
def _decay(x: float) -> float:
    """exp(−x) for x ≥ 0, to within 1e-13, as a polynomial squared six times. Unlike a call of exp, it vectorises."""
    y = np.fmin(x, 40.0) * (-1 / 64)
    square = y * y
    low = (1 + y) + square * ((1 / 2 + y * (1 / 6)) + square * (1 / 24 + y * (1 / 120)))
    high = (1 / 720 + y * (1 / 5040)) + square * (1 / 40320)
    result = low + square * square * square * high
    for _ in range(6):
        result *= result
    return result
