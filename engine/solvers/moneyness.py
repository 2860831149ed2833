"""The grid in moneyness m = A/B on which value surfaces are held, and interpolation on it."""

import math
from functools import cache

import numpy as np

from engine.arrays import Floats, Ints

_OFFSET = 0.08
"""Nodes follow log(m + offset): evenly spaced near an empty account, where the value is linear in A."""
_FOCUS = 0.35
"""The distance from m = 1, in logs, within which nodes are densest."""
_TOP = 90.0
"""The last node is at least here. Beyond it, the value is linear in A."""


@cache
def moneyness_nodes(below: int) -> Floats:
    """Rising nodes from 0, with node number `below` at exactly 1."""

    def stretch(moneyness: float) -> float:
        return math.asinh(math.log((moneyness + _OFFSET) / (1 + _OFFSET)) / _FOCUS)

    step = -stretch(0) / below
    even = step * np.arange(-below, math.ceil(stretch(_TOP) / step) + 1)
    nodes = (1 + _OFFSET) * np.exp(_FOCUS * np.sinh(even)) - _OFFSET
    nodes[0], nodes[below] = 0, 1
    nodes.flags.writeable = False
    return nodes


def spline_curvature(nodes: Floats, *, free_start: bool = False, free_end: bool = False) -> Floats:
    """The matrix from values at `nodes` to their cubic spline's second derivatives there.

    The spline is straight at each end, unless that end is free (not-a-knot).
    """
    widths, size = np.diff(nodes), len(nodes)
    inner = np.arange(1, size - 1)
    system = np.eye(size)
    system[inner, inner - 1], system[inner, inner + 1] = widths[:-1] / 6, widths[1:] / 6
    system[inner, inner] = (widths[:-1] + widths[1:]) / 3
    if free_start:
        system[0, :3] = widths[1], -widths[0] - widths[1], widths[0]
    if free_end:
        system[-1, -3:] = widths[-1], -widths[-2] - widths[-1], widths[-2]
    slope_changes = np.zeros((size, size))
    slope_changes[inner] = np.diff(np.diff(np.eye(size), axis=0) / widths[:, None], axis=0)
    return np.linalg.solve(system, slope_changes)


def lagrange_weights(stencils: Floats, points: Floats) -> Floats:
    """Weights, shape (..., k), of the polynomial through `stencils` (..., k) at `points` (...)."""
    size = stencils.shape[-1]
    same = np.eye(size, dtype=bool)
    gaps = np.where(same, 1, stencils[..., :, None] - stencils[..., None, :]).prod(axis=-1)
    # The product of the distances to all other nodes, as those before a node times those after it.
    distances = np.moveaxis(np.asarray(points)[..., None] - stencils, -1, 0)
    before, after = np.ones((2, *distances.shape))
    for node in range(1, size):
        before[node], after[-1 - node] = before[node - 1] * distances[node - 1], after[-node] * distances[-node]
    return np.ascontiguousarray(np.moveaxis(before * after, 0, -1) / gaps)


def local_interpolation(nodes: Floats, points: Floats, size: int) -> tuple[Ints, Floats]:
    """For each point, the first of the `size` nodes around it, and the weights of the polynomial through them."""
    first = np.clip(np.searchsorted(nodes, points) - size // 2, 0, len(nodes) - size)
    return first, lagrange_weights(nodes[first[..., None] + np.arange(size)], points)


def cubic_interpolation(nodes: Floats, points: Floats) -> tuple[Ints, Floats]:
    """`local_interpolation` with four nodes, continued in a straight line beyond the last."""
    first, weights = local_interpolation(nodes, np.minimum(points, nodes[-1]), 4)
    beyond = np.maximum(points - nodes[-1], 0) / (nodes[-1] - nodes[-2])
    weights[..., 3] += beyond
    weights[..., 2] -= beyond
    return first, weights
