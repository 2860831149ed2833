"""HPDE's inner loops.

A row holds u at evenly spaced z = log A. Above the grid u is flat. Below it u is linear in A, between the lowest
node and the value of an empty account, which is carried beside the row.
"""

import math
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, Ints
from engine.jit import kernel

SAMPLES = 3
"""A date is evaluated at this many points for each step of z, so that kinks between nodes count in full."""
OVERHANG = 2
"""Those points start this many steps below the grid, and end as many above it."""

_NEARLY_ZERO = 1e-20
"""Sums start from here and not from 0, which keeps them clear of subnormal numbers and their slow arithmetic."""


class Stage(NamedTuple):
    """What happens to z at the nodes (v, x) of one time. Distances are in steps of z.

    Going forwards: z diffuses, x branches and z jumps with it, then v branches and z jumps again.
    """

    stencils: Floats
    """Shape (v, taps): the diffusion's weights from −`radii` to +`radii`, then zeros up to a multiple of four."""
    radii: Ints
    rate_targets: Ints
    """Shape (x, branches)."""
    rate_weights: Floats
    """Shape (x, branches): probability times discount factor."""
    rate_jumps: Floats
    """Shape (v, x, branches), with all of the drift."""
    variance_targets: Ints
    """Shape (v, branches), like the next two."""
    variance_weights: Floats
    variance_jumps: Floats


@kernel
def _cubic(part: float, scale: float) -> tuple[float, float, float, float]:
    """`scale` times the Lagrange weights of the nodes −1, 0, 1 and 2 at the point `part`."""
    inner, outer = scale * part * (part - 1) / 6, scale * (part + 1) * (part - 2) / 2
    return -inner * (part - 2), outer * (part - 1), -outer * part, inner * (part + 1)


@kernel
def _add_taps(out: Floats, at: int, source: Floats, start: int, taps: tuple[float, ...], size: int) -> None:
    """out[at + k] += Σ taps[j]·source[start + k + j], for four taps. Unsigned indices let the loop vectorise."""
    real = out.dtype.type
    a, b, c, d = real(taps[0]), real(taps[1]), real(taps[2]), real(taps[3])
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
    for k in range(size):
        i = np.uint64(start + k)
        out[np.uint64(at + k)] += a * source[i] + b * source[i + one] + c * source[i + two] + d * source[i + three]


@kernel
def _add_jump(out: Floats, at: int, source: Floats, start: int, jump: float, weight: float, size: int) -> None:
    """Add a row, read `jump` steps higher. Cubic interpolation adds no variance to the jump, as linear would."""
    whole = math.floor(jump)
    _add_taps(out, at, source, start + whole - 1, _cubic(jump - whole, weight), size)


@kernel
def _fill(out: Floats, at: int, value: float, size: int) -> None:
    for k in range(size):
        out[np.uint64(at + k)] = value


@kernel
def _extend(rows: Floats, at: int, size: int, empty: float, shares: Floats, reach: int) -> None:
    """Continue the row that starts at `at` for `reach` steps at both ends."""
    base = rows.dtype.type(empty)
    rise, skipped = rows[at] - base, len(shares) - reach
    for k in range(reach):
        rows[np.uint64(at - reach + k)] = base + rise * shares[np.uint64(skipped + k)]
    _fill(rows, at + size, rows[at + size - 1], reach)


@kernel
def step_back(later: Floats, later_empty: Floats, stage: Stage, shares: Floats) -> tuple[Floats, Floats]:
    """u and an empty account's value before `stage`, from those after it.

    u has shape (v, x, margin + z + margin), and the empty account's value (x,). `shares` is A over the lowest node's A
    for the steps of the lower margin. The margins of `later` are overwritten.
    """
    margin, width = len(shares), later.shape[2]
    size, later_rates = width - 2 * margin, later.shape[1]
    variances, rates, rate_branches = stage.rate_jumps.shape
    earlier, empty = np.empty((variances, rates, width), later.dtype), np.zeros(rates)
    for x in range(rates):
        for b in range(rate_branches):
            empty[x] += stage.rate_weights[x, b] * later_empty[stage.rate_targets[x, b]]
    source, out = later.reshape(-1), earlier.reshape(-1)
    reach = int(np.abs(stage.variance_jumps).max()) + 3
    for row in range(later.shape[0] * later_rates):
        _extend(source, row * width + margin, size, later_empty[row % later_rates], shares, reach)
    mixed, line = np.empty(later_rates * width, later.dtype), np.empty(width, later.dtype)
    for v in range(variances):
        reach, radius = int(np.abs(stage.rate_jumps[v]).max()) + 3, stage.radii[v]
        for x in range(later_rates):
            at = x * width + margin
            _fill(mixed, at, _NEARLY_ZERO, size)
            for b in range(stage.variance_targets.shape[1]):
                start = stage.variance_targets[v, b] * later_rates * width + at
                _add_jump(mixed, at, source, start, stage.variance_jumps[v, b], stage.variance_weights[v, b], size)
            _extend(mixed, at, size, later_empty[x], shares, reach)
        for x in range(rates):
            _fill(line, margin, _NEARLY_ZERO, size)
            for b in range(rate_branches):
                start = stage.rate_targets[x, b] * width + margin
                _add_jump(line, margin, mixed, start, stage.rate_jumps[v, x, b], stage.rate_weights[x, b], size)
            _extend(line, margin, size, empty[x], shares, radius + 3)
            at, weights = (v * rates + x) * width + margin, stage.stencils
            _fill(out, at, _NEARLY_ZERO, size)
            for j in range(0, 2 * radius + 1, 4):
                taps = weights[v, j], weights[v, j + 1], weights[v, j + 2], weights[v, j + 3]
                _add_taps(out, at, line, margin - radius + j, taps, size)
    return earlier, empty


@kernel
def to_grid(samples: Floats) -> Floats:
    """Average (samples, nodes) onto the grid, shape (z, nodes), keeping the moments in z up to the third."""
    size, real = len(samples) // SAMPLES - 2 * OVERHANG, samples.dtype.type
    out = np.zeros((size, samples.shape[1]), samples.dtype)
    for sample in range(len(samples)):
        taps = _cubic(sample % SAMPLES / SAMPLES, 1 / SAMPLES)
        for tap in range(4):
            row, weight = sample // SAMPLES - OVERHANG - 1 + tap, real(taps[tap])
            if 0 <= row < size:
                for n in range(samples.shape[1]):
                    out[row, n] += weight * samples[sample, n]
    return out
