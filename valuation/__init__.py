"""Value and hedge books of GMWB variable annuities. This module is the public Python API.

Names are imported on first use, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from engine.errors import GmwbError, InputError, NoFairFeeError
    from engine.market import Market
    from engine.mortality import Mortality
    from engine.solver import Price
    from portfolio.reading.market import read_market
    from valuation.auditing.stored import audit
    from valuation.auditing.tolerances import Tolerances
    from valuation.backtesting.study import backtest
    from valuation.explaining.stored import explain
    from valuation.hedge import Instruments
    from valuation.nightly import run, value_book
    from valuation.pricing import FairFee, fair_fee, price
    from valuation.result import RunResult
    from valuation.samples import demo, sample_book, sample_market
    from valuation.scenarios import Scenario
    from valuation.training import train

__version__ = "1.0.0"

__all__ = [
    "FairFee",
    "GmwbError",
    "InputError",
    "Instruments",
    "Market",
    "Mortality",
    "NoFairFeeError",
    "Price",
    "RunResult",
    "Scenario",
    "Tolerances",
    "audit",
    "backtest",
    "demo",
    "explain",
    "fair_fee",
    "price",
    "read_market",
    "run",
    "sample_book",
    "sample_market",
    "train",
    "value_book",
]

_HOMES = {
    "engine.errors": ("GmwbError", "InputError", "NoFairFeeError"),
    "engine.market": ("Market",),
    "engine.mortality": ("Mortality",),
    "engine.solver": ("Price",),
    "portfolio.reading.market": ("read_market",),
    "valuation.auditing.stored": ("audit",),
    "valuation.auditing.tolerances": ("Tolerances",),
    "valuation.backtesting.study": ("backtest",),
    "valuation.explaining.stored": ("explain",),
    "valuation.hedge": ("Instruments",),
    "valuation.nightly": ("run", "value_book"),
    "valuation.pricing": ("FairFee", "fair_fee", "price"),
    "valuation.result": ("RunResult",),
    "valuation.samples": ("demo", "sample_book", "sample_market"),
    "valuation.scenarios": ("Scenario",),
    "valuation.training": ("train",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'valuation' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
