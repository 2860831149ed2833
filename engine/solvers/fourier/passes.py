"""Backward passes on the Fourier solver's grids, many at once.

Passes in one fund go through its propagator side by side, as one matrix product. Those that have the same dates,
deaths and rates from some period on are one pass from there. For the mode with exponent p, a period of length Δt is

    V̂_start = exp((p − 1)∫φ − p·drag·Δt) · exp(L(p)Δt) · [(1 − q)·V̂_before + q·Ĥ]

where V_before is a survivor's value just before the date that ends it, and H is what heirs receive.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from engine.arrays import Complexes, Floats, aligned
from engine.contracts.dates import Date
from engine.contracts.levels import Levels
from engine.jit import kernel
from engine.lanes import filled, load, store
from engine.matrices import multiplied
from engine.solvers.fourier.dates import crossing, death_spectrum, final_spectrum
from engine.solvers.fourier.grid import Step, Stub
from engine.solvers.fourier.spectrum import analyse, synthesis
from engine.solvers.fourier.states import Passage
from engine.solvers.moneyness import moneyness_nodes
from engine.solvers.stencils import take_best

_LANES = 16


class Link(NamedTuple):
    """One period of a pass, with the date that ends it."""

    date: Date
    levels: Levels
    death: float
    shift: float
    """∫φ."""
    drag: float
    """Over the whole period."""
    paid_out: float
    """For each unit of account at its start."""
    slope: float
    """The far slope just after the date."""


@dataclass(frozen=True, eq=False)
class Front:
    """Values just after a date, shape (nodes, columns, states). Each of `blocks` has a column for each level."""

    values: Floats
    grid: int
    blocks: list[Levels]

    @cached_property
    def starts(self) -> list[int]:
        return list(accumulate((len(levels.rungs) for levels in self.blocks), initial=0))

    def block(self, number: int) -> Floats:
        return self.values[:, self.starts[number] : self.starts[number + 1]]


NOTHING = -1
"""In place of a block's number: the contract has ended."""

Block = tuple[Link, int]
"""A period to step through, and the block of the front at its end."""


def roll_back(
    passes: Sequence[Sequence[Link]],
    front: Front | None,
    ends: Sequence[int],
    step: Step,
    grid: int,
    passages: tuple[Passage, Passage],
) -> Iterator[tuple[Front, list[int]]]:
    """Yield the front at the start of each period, the last first, and each pass's block in it.

    Passes start together, and pass i ends in block `ends[i]` of `front`. Those that end in `NOTHING` may be shorter.
    """
    blocks, modes = list(ends), len(step.exponents)
    for period in reversed(range(max(map(len, passes)))):
        distinct: dict[Block, int] = {}
        blocks = [
            distinct.setdefault((links[period], block), len(distinct)) if period < len(links) else NOTHING
            for links, block in zip(passes, blocks, strict=True)
        ]
        spectrum, alive, dead = _before(list(distinct), front, step.exponents, grid, passages)
        _propagate(spectrum, step.matrix, step.row_sums, alive, dead)
        if any(link.paid_out for link, _ in distinct):
            spectrum[1, 0] += _paid_out(list(distinct))[:, None]
        values = multiplied(synthesis(grid, modes), spectrum.reshape(2 * modes, -1))
        front = Front(values.reshape(-1, *spectrum.shape[2:]), grid, [link.levels for link, _ in distinct])
        yield front, blocks


def to_today(blocks: list[Block], front: Front | None, stub: Stub, first_grid: int, grid: int) -> Floats:
    """Return what each of the stub's rows reads today, shape (rows, columns, nodes), in double precision."""
    spectrum, alive, dead = _before(blocks, front, stub.exponents, first_grid, stub.passages)
    today = _apply_rows(stub.rows, spectrum) * alive[:, None] + stub.rows.sum(axis=2)[..., None] * dead[:, None]
    today[1, np.arange(today.shape[1]) != 1] += _paid_out(blocks)  # It does not depend on v₀, so has no derivative.
    return today.transpose(1, 2, 0).copy().view(float) @ synthesis(grid, len(today), float).T


def _before(
    blocks: list[Block], front: Front | None, exponents: Complexes, grid: int, passages: tuple[Passage, Passage]
) -> tuple[Floats, Complexes, Complexes]:
    """The survivors' spectrum (modes, 2, columns, states), its factor, and the heirs' term: both (modes, columns)."""
    links, alike = [link for link, _ in blocks], _alike(blocks, front)
    modes, widths = len(exponents), [len(link.levels.rungs) for link in links]
    starts, passage = np.cumsum([0, *widths]), passages[links[0].date.strategy == "optimal"]
    stretch, heirs = np.ones(starts[-1]), np.empty((modes, starts[-1]), dtype=np.complex64)
    columns = {key: starts[members, None] + np.arange(len(key[1])) for key, members in alike.items()}
    ending = [key for key in alike if key[2] is None]
    if front is None or len(ending) == len(alike):
        spectrum: Floats = np.empty((modes, 2, starts[-1], passage.size), dtype=np.float32)
    else:
        after = _map_states(front.values, passage.there)
        before = aligned(len(moneyness_nodes(grid)), starts[-1], after.shape[2])
        for (date, levels, later), members in alike.items():
            if later is None:
                before[:, columns[date, levels, later]] = 0
                continue
            rules = crossing(date, levels, later, grid, front.grid)
            slopes = np.array([links[at].slope for at in members])
            sources = np.array([front.starts[blocks[at][1]] for at in members])
            take_best(rules.stencil, slopes, after, sources, before, starts[members])
            stretch[columns[date, levels, later]] = rules.stretch
        spectrum = analyse(_map_states(before, passage.back), grid, modes)
    for (date, levels, later), places in columns.items():
        heirs[:, places] = death_spectrum(date, levels, modes)[:, None]
        if later is None:
            final = final_spectrum(date, levels, modes)
            spectrum[:, :, places] = np.stack([final.real, final.imag], axis=1)[:, :, None, :, None]
    numbers = np.array([link[2:5] for link in links]).repeat(widths, axis=0)
    return spectrum, *_factors(exponents, numbers, stretch, heirs)


def _alike(blocks: list[Block], front: Front | None) -> dict[tuple[Date, Levels, Levels | None], list[int]]:
    """The blocks that cross the same date between the same levels. After the last date there are none."""
    alike: dict[tuple[Date, Levels, Levels | None], list[int]] = {}
    for at, (link, block) in enumerate(blocks):
        later = None if front is None or block == NOTHING else front.blocks[block]
        alike.setdefault((link.date, link.levels, later), []).append(at)
    return alike


def _paid_out(blocks: list[Block]) -> Floats:
    return np.repeat([link.paid_out for link, _ in blocks], [len(link.levels) for link, _ in blocks]).astype(np.float32)


def _map_states(values: Floats, matrix: Floats | None) -> Floats:
    if matrix is None:
        return values
    return multiplied(values.reshape(-1, len(matrix)), matrix).reshape(*values.shape[:2], -1)


@kernel
def _factors(exponents: Complexes, numbers: Floats, stretch: Floats, heirs: Complexes) -> tuple[Complexes, Complexes]:
    """From each column's chance of death, ∫φ and drag. Frequencies are even, so each mode turns on from the last."""
    alive, dead = np.empty(heirs.shape, dtype=np.complex128), np.empty(heirs.shape, dtype=np.complex128)
    turns, of_heirs = np.empty((2, len(stretch)), dtype=np.complex128), np.empty(len(stretch), dtype=np.complex128)
    for column in range(len(stretch)):
        death, shift, drag = numbers[column, 0], numbers[column, 1], numbers[column, 2]
        alive[0, column], dead[0, column] = (1 - death) * np.exp(-shift), death * np.exp(-shift) * heirs[0, column]
        alive[1, column], of_heirs[column] = (1 - death) * np.exp(-drag) / stretch[column], death * np.exp(-drag)
        turns[0, column] = np.exp((exponents[2] - 1) * (shift - drag))
        turns[1, column] = np.exp((exponents[2] - 1) * (shift - drag - np.log(stretch[column])))
    for mode in range(1, len(exponents)):
        for column in range(len(stretch)):
            if mode > 1:
                alive[mode, column] = alive[mode - 1, column] * turns[1, column]
            dead[mode, column] = of_heirs[column] * heirs[mode, column]
            of_heirs[column] *= turns[0, column]
    return alive, dead


@kernel
def _propagate(spectrum: Floats, matrix: Floats, row_sums: Floats, alive: Complexes, dead: Complexes) -> None:
    """In place: apply each mode's matrix and the survivors' factor, and add the heirs' term."""
    modes, _, columns, states = spectrum.shape
    given = np.empty((2, columns, states), np.float32)
    for mode in range(modes):
        for at in range(0, given.size, _LANES):
            store(
                given, at, given.size - at, load(spectrum, mode * given.size + at, given.size - at, filled(0, _LANES))
            )
        for done in range(0, states, _LANES):
            left, zero = states - done, filled(0, _LANES)
            sums_re = load(row_sums, 2 * mode * states + done, left, zero)
            sums_im = load(row_sums, (2 * mode + 1) * states + done, left, zero)
            for column in range(columns):
                re_re = re_im = im_re = im_im = zero
                for state in range(states):
                    row = 2 * (mode * states + state) * states + done
                    by_re, by_im = load(matrix, row, left, zero), load(matrix, row + states, left, zero)
                    its_re, its_im = given[0, column, state], given[1, column, state]
                    re_re, re_im = re_re + its_re * by_re, re_im + its_re * by_im
                    im_re, im_im = im_re + its_im * by_re, im_im + its_im * by_im
                re, im, own, heirs = re_re - im_im, re_im + im_re, alive[mode, column], dead[mode, column]
                into = (2 * mode * columns + column) * states + done
                store(spectrum, into, left, own.real * re - own.imag * im + heirs.real * sums_re - heirs.imag * sums_im)
                into += columns * states
                store(spectrum, into, left, own.real * im + own.imag * re + heirs.real * sums_im + heirs.imag * sums_re)


@kernel
def _apply_rows(rows: Complexes, spectrum: Floats) -> Complexes:
    """Sum a spectrum (modes, 2, columns, states) against `rows` (modes, layers, states), in double precision."""
    out = np.empty((rows.shape[0], rows.shape[1], spectrum.shape[2]), dtype=np.complex128)
    for mode in range(out.shape[0]):
        for layer in range(out.shape[1]):
            row_re, row_im = rows[mode, layer].real.copy(), rows[mode, layer].imag.copy()
            for column in range(out.shape[2]):
                re, im, its_re, its_im = 0.0, 0.0, spectrum[mode, 0, column], spectrum[mode, 1, column]
                for state in range(rows.shape[2]):
                    re += row_re[state] * its_re[state] - row_im[state] * its_im[state]
                    im += row_re[state] * its_im[state] + row_im[state] * its_re[state]
                out[mode, layer, column] = complex(re, im)
    return out
