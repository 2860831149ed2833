"""Polynomial interpolation, as weights."""

import numpy as np

from engine.arrays import Floats, Ints


def lagrange_weights(nodes: Floats, points: Floats) -> Floats:
    """Weights, shape (points, nodes), of the polynomial through all `nodes`."""
    return local_interpolation(nodes, np.asarray(points), len(nodes))[1]


def local_interpolation(nodes: Floats, points: Floats, size: int) -> tuple[Ints, Floats]:
    """For each point, the first of the `size` rising nodes around it, and the weights of their polynomial."""
    first = np.clip(np.searchsorted(nodes, points) - size // 2, 0, len(nodes) - size)
    windows = nodes[np.arange(size)[:, None] + np.arange(len(nodes) - size + 1)]
    gaps = (windows[:, None] - windows + np.eye(size)[..., None]).prod(axis=1)
    # The product of the distances to all other nodes, as those before a node times those after it.
    distances = points - windows.take(first, axis=1)
    before, after = (1 / gaps).take(first, axis=1), np.ones(distances.shape)
    running = np.ones(len(points))
    for node in range(1, size):
        running *= distances[node - 1]
        before[node] *= running
        after[-1 - node] = after[-node] * distances[-node]
    return first, (before * after).T


def cubic_interpolation(nodes: Floats, points: Floats) -> tuple[Ints, Floats]:
    """`local_interpolation` with four nodes, continued in a straight line beyond the last."""
    first, weights = local_interpolation(nodes, np.minimum(points, nodes[-1]), 4)
    beyond = np.maximum(points - nodes[-1], 0) / (nodes[-1] - nodes[-2])
    weights[:, 3] += beyond
    weights[:, 2] -= beyond
    return first, weights


def chebyshev_nodes(low: float, high: float, count: int) -> Floats:
    """Rising from `low` to `high`, and denser towards both. A single node lies in the middle."""
    if count == 1:
        return np.array([(low + high) / 2])
    return low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, count))) / 2
