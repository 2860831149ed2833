"""The Fourier solver: a whole year in one step.

The dynamics do not depend on log A, so each Fourier mode of the value evolves alone, under a matrix on the nodes of
(v, x) that is built once for a market. A year is then a transform, a batch of small matrix products, the inverse
transform and the withdrawal. One backward pass gives the value at every A and every level of B.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from engine.arrays import Complexes, Floats
from engine.contracts.levels import Lattice, lattice_below, shared_lattices
from engine.contracts.policy import Cohort, closing_floor
from engine.errors import GmwbError
from engine.jit import kernel
from engine.markets.market import BASIS_POINT, VOLATILITY_POINT, Market
from engine.solvers.fourier.dates import WithdrawalRule, final_floors, map_states, withdraw
from engine.solvers.fourier.grid import Resolution, Year, clear_caches, stub_step, suited, year_step
from engine.solvers.fourier.spectrum import analyse, floor_spectrum, synthesis
from engine.solvers.interface import Values
from engine.solvers.surface import Surfaces
from engine.workers import single_threaded_blas

__all__ = ["Fourier", "Resolution", "clear_caches"]

RATE_BUMP = 2 * BASIS_POINT
"""Rho is a forward difference over this: small against convexity, and large against single-precision rounding."""


@dataclass(frozen=True)
class Fourier:
    """The Fourier solver at one resolution. The default is good to a fraction of a basis point."""

    resolution: Resolution = field(default_factory=Resolution)

    @classmethod
    def fine(cls) -> "Fourier":
        """A resolution 1.5 to 2 times the default in every direction, to measure errors against."""
        return cls(Resolution(64, 192, 7, 11, 0.7, 4, 3))

    @classmethod
    def coarse(cls) -> "Fourier":
        """Good to about 1 bp, at about half the cost: for training data and for stress tests."""
        return cls(Resolution(24, 64, 3.5, 6, 1.5, 3, 1))

    @property
    def name(self) -> str:
        return "fourier"

    def solve(self, market: Market, cohort: Cohort, account: Floats, benefit: Floats, greeks: bool = False) -> Values:
        """Policies share a pass when their benefit bases differ by whole withdrawals."""
        out = np.empty((5 if greeks else 3, len(account)))
        with single_threaded_blas():
            for rows, lattice in shared_lattices(np.where(benefit > 1e-6, benefit, 1.0), cohort.strategy):
                out[:, rows] = self.surfaces(market, cohort, lattice, greeks).read_layers(account[rows], benefit[rows])
        return Values(*out)

    def surfaces(self, market: Market, cohort: Cohort, lattice: Lattice, greeks: bool = False) -> Surfaces:
        """The cohort's value over (A, B), ready to read policies from."""
        heights = self.heights(market, cohort, lattice, greeks)
        return Surfaces.through(lattice.levels[1:], self.resolution.first_moneyness, heights[:, None])

    def heights(
        self, market: Market, cohort: Cohort, lattice: Lattice, greeks: bool = False, grid: int | None = None
    ) -> Floats:
        """V/B, shape (layers, positive levels, `moneyness_nodes(grid)`): the value, then rho and vega with `greeks`."""
        grid = grid or self.resolution.first_moneyness
        value, by_variance = self._today(market, cohort, lattice, grid)
        if not np.isfinite(value).all() or value.min() < -0.01:
            raise GmwbError("The Fourier solver is unstable in this market. Check its parameters, or use HPDE.")
        if not greeks:
            return value[None]
        bumped = replace(market, rates=replace(market.rates, curve=market.rates.curve.shifted(RATE_BUMP)))
        rho = (self._today(bumped, cohort, lattice, grid)[0] - value) * (BASIS_POINT / RATE_BUMP)
        return np.array([value, rho, by_variance * 2 * math.sqrt(market.variance.initial) * VOLATILITY_POINT])

    def withdrawal_rule(self, market: Market, cohort: Cohort, benefit: float) -> WithdrawalRule:
        """The best withdrawals of a policy with B/G = `benefit`."""
        lattice = lattice_below(max(benefit, 1e-6), cohort.strategy)
        year = year_step(market, cohort.anniversaries, suited(self.resolution, market, cohort.anniversaries))
        with single_threaded_blas():
            steps = list(self._backward(market, cohort, lattice, year))[::-1]
        after, spent = [step[0] for step in steps], [step[1] for step in steps]
        return WithdrawalRule(lattice, cohort.penalty, self.resolution.moneyness, year.states, after, spent)

    def _backward(self, market: Market, cohort: Cohort, lattice: Lattice, year: Year) -> Iterator[tuple[Floats, float]]:
        """From the last anniversary but one back to the next: V/B just after the withdrawal, and V/A when B = 0."""
        grid, modes = self.resolution.moneyness, len(year.exponents)
        shape = (len(lattice.levels) - 1, year.states.size)
        scalars = _scalars(market, cohort, year.exponents).astype(np.complex64)
        on_death = _death_spectrum(cohort, modes).astype(np.float32)
        final = floor_spectrum(final_floors(lattice, cohort.penalty), modes).astype(np.float32)
        spectrum = np.repeat(final[..., None], shape[1], axis=3)
        deaths, spent = cohort.deaths, 1.0
        for period in range(cohort.anniversaries - 1, 0, -1):
            products = (spectrum.reshape(modes, -1, shape[1]) @ year.matrix).reshape(modes, 2, shape[0], -1)
            survival, death = np.float32(1 - deaths[period]), on_death * np.float32(deaths[period])
            _finish_year(products, survival, death, year.row_sums, scalars[period], spectrum)
            after = (synthesis(grid, modes) @ spectrum.reshape(2 * modes, -1)).reshape(-1, *shape)
            spent = math.exp(-cohort.fee) * (deaths[period] + (1 - deaths[period]) * spent)
            yield after, spent
            if period > 1:
                before = withdraw(lattice, cohort.penalty, after, spent, (grid, grid), year.oversampling)
                spectrum = analyse(before, grid, modes)

    def _today(self, market: Market, cohort: Cohort, lattice: Lattice, grid: int) -> Floats:
        """V/B today and its derivative in v₀, shape (2, positive levels, nodes)."""
        resolution = suited(self.resolution, market, cohort.anniversaries)
        stub = stub_step(market, cohort.year_left, resolution)
        modes, certain = len(stub.exponents), stub.rows.sum(axis=2)[..., None]
        if cohort.anniversaries == 1:
            alive = certain * _complex(floor_spectrum(final_floors(lattice, cohort.penalty), modes))[:, None]
        else:
            year = year_step(market, cohort.anniversaries, resolution)
            after, spent = deque(self._backward(market, cohort, lattice, year), maxlen=1).pop()
            onto_stub = np.kron(
                year.states.variance_weights(stub.states.variances), year.states.factor_weights(stub.states.factors)
            )
            after = map_states(after, onto_stub.T.astype(np.float32))
            grids = resolution.moneyness, resolution.first_moneyness
            before = withdraw(lattice, cohort.penalty, after, spent, grids, stub.oversampling)
            alive = _apply_rows(stub.rows, analyse(before, resolution.first_moneyness, modes))
        death = cohort.deaths[0]
        today = (1 - death) * alive + death * certain * _complex(_death_spectrum(cohort, modes))[:, None, None]
        today *= _scalars(market, cohort, stub.exponents, 1)[0, :, None, None]
        parts = today.transpose(1, 2, 0).copy().view(float)
        return parts @ synthesis(grid, modes, float).T


def _scalars(market: Market, cohort: Cohort, exponents: Complexes, periods: int | None = None) -> Complexes:
    """exp((p − 1)∫φ − pα·Δt) for each period and mode: all that the curve and the fee do."""
    times = np.concatenate([[0], cohort.times[:periods]])
    shift, charge = np.diff(market.rates.integrated_shift(times)), cohort.fee * np.diff(times)
    return np.exp(np.outer(shift - charge, exponents) - shift[:, None])


def _death_spectrum(cohort: Cohort, modes: int) -> Floats:
    return floor_spectrum(closing_floor(np.ones(1), cohort.penalty), modes)[..., 0]


def _complex(spectrum: Floats) -> Complexes:
    return spectrum[:, 0] + 1j * spectrum[:, 1]


@kernel
def _finish_year(
    products: Floats, survival: np.float32, death: Floats, row_sums: Floats, scalars: Complexes, spectrum: Floats
) -> None:
    """Assemble the complex product from its four real parts, add the death benefit and apply the mode's scalar."""
    states = spectrum.shape[3]
    for mode in range(spectrum.shape[0]):
        scale_re, scale_im, death_re, death_im = scalars[mode].real, scalars[mode].imag, death[mode, 0], death[mode, 1]
        sums_re, sums_im = row_sums[mode, :states], row_sums[mode, states:]
        for level in range(spectrum.shape[2]):
            re_re, re_im = products[mode, 0, level, :states], products[mode, 0, level, states:]
            im_re, im_im = products[mode, 1, level, :states], products[mode, 1, level, states:]
            out_re, out_im = spectrum[mode, 0, level], spectrum[mode, 1, level]
            for state in range(states):
                re = survival * (re_re[state] - im_im[state]) + death_re * sums_re[state] - death_im * sums_im[state]
                im = survival * (re_im[state] + im_re[state]) + death_re * sums_im[state] + death_im * sums_re[state]
                out_re[state] = re * scale_re - im * scale_im
                out_im[state] = re * scale_im + im * scale_re


@kernel
def _apply_rows(rows: Complexes, spectrum: Floats) -> Complexes:
    """Sum a spectrum (modes, 2, levels, states) against `rows` (modes, layers, states), in double precision."""
    out = np.empty((rows.shape[0], rows.shape[1], spectrum.shape[2]), dtype=np.complex128)
    for mode in range(out.shape[0]):
        for layer in range(out.shape[1]):
            for level in range(out.shape[2]):
                total = 0j
                for state in range(rows.shape[2]):
                    total += rows[mode, layer, state] * complex(
                        spectrum[mode, 0, level, state], spectrum[mode, 1, level, state]
                    )
                out[mode, layer, level] = total
    return out
