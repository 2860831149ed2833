"""The solvers' speed on the paper's base case, after compilation, and their errors on the reference books."""

import time

import numpy as np

from engine.contracts.policy import Contract
from engine.solvers.fourier.solver import Fourier, clear_caches
from engine.solvers.hpde.solver import Hpde
from engine.solvers.interface import Price, Solver, price
from engine.solvers.monte_carlo.solver import MonteCarlo
from tests.references import MARKETS, contracts, reference_book

BASE_CASE = Contract(premium=100, term=10, fee=0.035, penalty=0.1)
PAPER_SECONDS = 83
"""The paper's HPDE with 250 × 250 steps, on its own hardware."""


def _timed(solver: Solver, repeats: int) -> tuple[Price, float]:
    """The base case and its shortest wall-clock time, each repeat starting with no propagator."""
    price(solver, MARKETS["paper"], Contract(premium=100, term=3, fee=0.035, penalty=0.1))  # Compiles.
    seconds = []
    for _ in range(repeats):
        clear_caches()
        start = time.perf_counter()
        result = price(solver, MARKETS["paper"], BASE_CASE)
        seconds.append(time.perf_counter() - start)
    return result, min(seconds)


def _print_base_case() -> None:
    exact = price(Fourier.fine(), MARKETS["paper"], BASE_CASE)
    entries: list[tuple[str, Solver, int]] = [
        ("HPDE, 250 × 250, two cores", Hpde(250, 250, jobs=2), 3),
        ("HPDE, default grid, one core", Hpde(), 3),
        ("Fourier, one core, propagator included", Fourier(), 20),
        ("Monte Carlo, one core", MonteCarlo(), 1),
    ]
    print(f"| base case | value | Delta | bp from fine Fourier | seconds | the paper's {PAPER_SECONDS} s over that |")
    print("|---|---|---|---|---|---|")
    for label, solver, repeats in entries:
        result, seconds = _timed(solver, repeats)
        value = f"{result.value:.4f}" + (f" ± {result.standard_error:.4f}" if result.standard_error else "")
        error = (result.value - exact.value) / BASE_CASE.premium * 1e4
        speed = f"{seconds:.3f} | {PAPER_SECONDS / seconds:,.0f}"
        print(f"| {label} | {value} | {result.delta:.4f} | {error:+.2f} | {speed} |")


def _print_books() -> None:
    print("| solver | book | value RMS, bp | mean | worst | Delta RMS | worst | CPU seconds |")
    print("|---|---|---|---|---|---|---|---|")
    solvers: list[Solver] = [Hpde(), Fourier()]
    for solver in solvers:
        for name, market in MARKETS.items():
            book, start = reference_book(name), time.process_time()
            prices = [price(solver, market, contract) for contract in contracts(book)]
            seconds = time.process_time() - start
            value = ([result.value for result in prices] - book.value) / book.premium * 1e4
            delta = [result.delta for result in prices] - book.delta
            values = f"{np.sqrt(np.mean(value**2)):.2f} | {value.mean():+.2f} | {value.abs().max():.2f}"
            deltas = f"{np.sqrt(np.mean(delta**2)):.4f} | {delta.abs().max():.4f}"
            print(f"| {solver.name} | {name} | {values} | {deltas} | {seconds:.1f} |")


def main() -> None:
    _print_base_case()
    print()
    _print_books()


if __name__ == "__main__":
    main()
