"""Carrying a few blends of the states (v, x) in place of all of them.

Across the states, a value is a sum of a few smooth shapes: what the propagators make of a constant. And today's value
weighs the states by a few smooth shapes too: what their transposes make of today's state. Balanced truncation keeps
the directions in which both matter. With those shapes as the columns of R and L, and LᵀR = U·Σ·Vᵀ,

    blends = Σ^{−½}·Uᵀ·Lᵀ·values          values ≈ R·V·Σ^{−½}·blends

for the largest Σ. The blends are then mixed so that a constant is the same in all of them, like in any states.
"""

from typing import NamedTuple

import numpy as np

from engine.arrays import Complexes, Floats

_MIXED_SHAPES = 8
"""A date hands the main shapes of each mode to all others. So many are followed for a year in each."""
_MORE_BLENDS = 4
_LARGEST_SINGULAR_VALUE = 300
"""Rounding adds an error of V/B of about 3e-8 times the largest, and rho's difference magnifies that."""


class Blends(NamedTuple):
    """Matrices that act on rows."""

    of_states: Floats
    to_states: Floats


def balanced_blends(
    year: Complexes, exponents: Complexes, today: Floats, years: int, count: int, error: float
) -> Blends | None:
    """From a year's propagators (modes, states, states), and rows that read today's value and its slopes.

    There are at least `count` blends, and more until no singular value above `error` is left out. The result is None
    where the values differ so widely between the states that single precision could not carry their blends.
    """
    sizes = 1 / (1 + np.abs(exponents) ** 2) ** 0.5  # A kink's spectrum falls like the square of this.
    ones = np.ones((1, year.shape[1]))
    left, right = _shapes(year, sizes, today, years), _shapes(year.transpose(0, 2, 1), sizes, ones, years)
    # The constant is kept exactly, with its weight in today's value; the rest is what is left beside it.
    mean = left[0] / left[0].sum()
    left, right = left - np.outer(left.sum(axis=1), mean), right - (right @ mean)[:, None]
    before, singular, after = np.linalg.svd(left @ right.T)
    if singular[0] > _LARGEST_SINGULAR_VALUE:
        return None
    while count <= len(singular) and singular[count - 1] > error:
        count += _MORE_BLENDS
    kept = min(count - 1, np.count_nonzero(singular > 1e-12 * singular[0]))
    shapes = after[:kept] @ right / singular[:kept, None]
    weights = left.T @ before[:, :kept]
    scales = np.linalg.norm(weights, axis=0) / np.linalg.norm(mean)
    shapes, weights = shapes * scales[:, None], weights / scales
    return Blends(np.column_stack([mean, mean[:, None] + weights]), np.vstack([ones - shapes.sum(axis=0), shapes]))


def thinned(there: Floats, back: Floats) -> tuple[Floats, Floats]:
    """The matrices from blends to states and back, for every second state: with odd nodes in x, a chequerboard.

    The way back is changed as little as will make it undo the way there.
    """
    there, back, weighted = there[:, ::2], 2 * back[::2], there[:, ::2] * np.abs(back[::2, 0])
    return there, back + weighted.T @ np.linalg.solve(weighted @ there.T, np.eye(len(there)) - there @ back)


def _shapes(year: Complexes, sizes: Floats, starts: Floats, years: int) -> Floats:
    """Rows that span `starts` times the powers of each mode's matrix, by falling size."""

    def squares(rows: Complexes) -> Floats:
        flat = (rows * sizes[:, None, None]).reshape(-1, rows.shape[2])
        return flat.real.T @ flat.real + flat.imag.T @ flat.imag

    def principal(gram: Floats) -> Floats:
        values, vectors = np.linalg.eigh(gram)
        return (vectors * np.sqrt(np.maximum(values, 0))).T[::-1]

    rows = [np.broadcast_to(starts.astype(year.dtype), (len(year), *starts.shape))]
    for _ in range(years):
        rows.append(rows[-1] @ year)
    gram = squares(np.concatenate(rows, axis=1))
    return principal(gram + squares(principal(gram)[:_MIXED_SHAPES].astype(year.dtype) @ year) / sizes.sum())
