"""Polynomials over a range of cohorts. With a posterior tabulated in them, a policy costs one look-up."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from engine.arrays import Floats, Ints
from engine.jit import kernel

_COST_OF_A_DEGREE = (1.0, 2.6, 4.3, 1.15, 1.2)
"""For each of `Cohorts.coordinates`. The value is nearly linear in mortality, so that gets few degrees."""
_MAX_DEGREE = 12


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Products of Chebyshev polynomials in the coordinates, with `degrees` of shape (terms, coordinates)."""

    centre: Floats
    scale: Floats
    degrees: Ints

    @classmethod
    def spanning(cls, coordinates: Floats, terms: int) -> "Polynomials":
        """The `terms` of lowest weighted degree, in those coordinates that vary."""
        low, high = coordinates.min(axis=0), coordinates.max(axis=0)
        varies = high - low > 1e-12
        scale = np.divide(2, high - low, out=np.zeros_like(low), where=varies)
        return cls((low + high) / 2, scale, _lowest_degrees(tuple(varies.tolist()), terms))

    def at(self, coordinates: Floats) -> Floats:
        """Their values in single precision, shape (points, terms)."""
        out = np.empty((len(coordinates), len(self.degrees)), dtype=np.float32)
        _evaluate(coordinates, self.centre, self.scale, self.degrees, out)
        return out

    def fit(self, coordinates: Floats) -> Floats:
        """The matrix (terms, points) from values at these points to coefficients, by least squares."""
        return np.linalg.pinv(self.at(coordinates).astype(float), rcond=1e-3)


@cache
def _lowest_degrees(varies: tuple[bool, ...], terms: int) -> Ints:
    degrees = np.indices([_MAX_DEGREE + 1 if vary else 1 for vary in varies]).reshape(len(varies), -1).T
    return degrees[np.argsort(degrees @ _COST_OF_A_DEGREE, kind="stable")[:terms]].astype(np.uint8)


@kernel
def _evaluate(coordinates: Floats, centre: Floats, scale: Floats, degrees: Ints, out: Floats) -> None:
    """Works on blocks of points, so that the innermost loops vectorise."""
    block = 64
    values = np.ones((len(centre), _MAX_DEGREE + 1, block), dtype=np.float32)
    product = np.empty(block, dtype=np.float32)
    for start in range(0, len(coordinates), block):
        size = min(block, len(coordinates) - start)
        for axis in range(len(centre)):
            for at in range(size):
                values[axis, 1, at] = (coordinates[start + at, axis] - centre[axis]) * scale[axis]
            for degree in range(2, degrees[:, axis].max() + 1):
                for at in range(block):
                    twice = values[axis, 1, at] + values[axis, 1, at]
                    values[axis, degree, at] = twice * values[axis, degree - 1, at] - values[axis, degree - 2, at]
        for term in range(len(degrees)):
            a, b, c, d, e = degrees[term]
            for at in range(block):
                product[at] = (
                    values[0, a, at] * values[1, b, at] * values[2, c, at] * values[3, d, at] * values[4, e, at]
                )
            for at in range(size):
                out[start + at, term] = product[at]
