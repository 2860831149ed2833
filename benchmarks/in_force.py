"""The in-force surrogate on a synthetic book of 100,000 policies, against fine exact solves of a random sample."""

import argparse
import hashlib
import time
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from benchmarks.accuracy import OUTPUT, print_table, rms
from engine.contracts.policy import Contract
from engine.markets.market import Curve, Market, Rates, Variance
from engine.solvers.fourier.solver import Fourier
from engine.solvers.interface import price
from engine.workers import Threads
from portfolio.basis.bundle import Basis
from portfolio.sample import sample_book
from portfolio.valuing.policies import contracts
from tests.references import MARKETS as REFERENCE_MARKETS
from tests.references import TODAY
from valuation import value_book

MARKETS = REFERENCE_MARKETS | {
    "outside the box": Market(TODAY, Variance(0.45, 3.5, 0.09, 1.1, -0.85), Rates(Curve.flat(-0.008), 0.1, 0.012, 0.1)),
}
_MEASURES = ["value", "delta", "dollar_delta", "rho", "vega"]
_SEED = 7


def _fine(market: Market, contract: Contract) -> list[float]:
    result = price(Fourier.fine(), market, contract, greeks=True)
    return [getattr(result, name) for name in _MEASURES]


def _exact(market: Market, rows: pd.DataFrame) -> pd.DataFrame:
    policies = contracts(pa.Table.from_pandas(rows), Basis(market))
    kept = (
        OUTPUT / "solves" / f"{hashlib.sha256(repr((Fourier.fine(), market, policies)).encode()).hexdigest()[:24]}.npy"
    )
    if not kept.exists():
        kept.parent.mkdir(parents=True, exist_ok=True)
        np.save(kept, list(Threads().map(partial(_fine, market), policies)))
    return pd.DataFrame(np.load(kept), rows.index, _MEASURES)


def _describe(row: pd.Series) -> str:
    [contract] = contracts(pa.Table.from_pylist([row.to_dict()]), Basis(MARKETS["outside the box"]))
    moneyness = f"{contract.account / contract.amounts.benefit:.2f}" if contract.amounts.benefit else "∞"
    age, left = contract.issue_age + contract.years_elapsed, contract.term - contract.years_elapsed
    return f"T {contract.term}, {left} left, next in {contract.year_left * 365:.0f} d, A/B {moneyness}, age {age}"


def measure(
    name: str, book: pa.Table, anchors: int | None, sampled: int, own_fees: bool = False
) -> tuple[list[str], list[str]]:
    market, start = MARKETS[name], time.perf_counter()
    rows = value_book(book, market, anchors=anchors, uncertainty=True)
    seconds = time.perf_counter() - start
    rows = rows.iloc[np.sort(np.random.default_rng(_SEED).choice(len(rows), sampled, replace=False))]
    exact = _exact(market, rows)
    errors = rows[_MEASURES] - exact
    in_bp, delta = errors["value"] / rows["premium"] * 1e4, errors["delta"]
    covered = (errors["value"].abs() <= 1.96 * rows["value_std"])[rows["method"] == "surrogate"].mean()
    title = [name + (", own fees" if own_fees else ""), "default" if anchors is None else str(anchors)]
    totals = [f"{errors[measure].sum() / exact[measure].sum():+.2%}" for measure in _MEASURES[2:]]
    liability = f"{errors['value'].sum() / rows['premium'].sum() * 1e4:+.2f}"
    figures = [
        f"{rms(in_bp.to_numpy()):.2f}",
        f"{rms(delta.to_numpy()):.4f}",
        liability,
        *totals,
        f"{covered:.0%}",
        f"{seconds:.0f}",
    ]
    worst = [
        f"{error.abs().max():{style}} ({_describe(rows.loc[[error.abs().idxmax()]].iloc[0])})"
        for error, style in ((in_bp, ".1f"), (delta, ".4f"))
    ]
    return title + figures, title + worst


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sample", type=int, default=300)
    sampled = parser.parse_args().sample
    book, varied = (sample_book(100_000, TODAY, _SEED, own_fees=own) for own in (False, True))
    cases = [(name, book, None, sampled) for name in MARKETS] + [
        (name, book, 0, sampled) for name in ("paper", "stressed")
    ]
    results = [measure(*case) for case in cases] + [measure("curve", varied, None, sampled // 2, own_fees=True)]
    header = ["market", "anchors", "value RMSE, bp", "Delta RMSE", "total liability, bp", "total dollar Delta"]
    header += ["total rho", "total vega", "within 1.96 × value_std", "seconds"]
    print_table(f"Errors on {sampled} policies (half as many with own fees)", header, (row for row, _ in results))
    print_table("The worst errors", [*header[:2], "value, bp", "Delta"], (row for _, row in results))


if __name__ == "__main__":
    main()
