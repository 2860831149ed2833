"""Synthetic inputs to try the engine on, and the demo that runs them."""

import datetime as dt
import itertools
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow.csv
import pyarrow.parquet as pq

from engine.errors import InputError, require_between
from engine.markets.market import Market
from engine.workers import Progress, no_progress
from portfolio import sample
from portfolio.basis.market import market_to_toml
from surrogate.files import whole_file
from valuation.calibrating.sample_quotes import sample_quotes
from valuation.hedging.instruments import sample_instruments
from valuation.inputs import MarketSource, load_market
from valuation.night.result import RunResult

if TYPE_CHECKING:
    import pandas as pd

MAX_POLICIES = 200_000_000
DEMO_POLICIES = 20_000
_CHUNK = 1_000_000
_DEMO_ANCHORS, _DEMO_AUDIT = 560, 12


def sample_market() -> Market:
    """A made-up market with a yield curve."""
    return sample.sample_market()


def sample_book(policies: int = 1000, date: dt.date | None = None, seed: int = 0, **kind: bool) -> "pd.DataFrame":
    """A synthetic book of six products, in force on `date` (by default the sample market's).

    `own_fees=True` gives every policy its own fee and penalty, and `at_issue=True` issues them all on that day.
    """
    require_between("policies", policies, 1, MAX_POLICIES)
    frame: pd.DataFrame = sample.sample_book(policies, date or sample_market().date, seed, **kind).to_pandas()
    return frame


def write_samples(out: Path, policies: int, market: MarketSource | None, seed: int, **kind: bool) -> list[Path]:
    """Write a synthetic book to a .parquet or .csv file; or to a folder, with a market, its quotes and a hedge."""
    require_between("policies", policies, 1, MAX_POLICIES)
    tonight = sample_market() if market is None else load_market(market)
    is_file = out.suffix.lower() in (".parquet", ".csv")
    if out.suffix.lower() in (".xlsx", ".xls", ".db", ".tsv"):
        raise InputError(f"--out is {out}, but must be a folder, or end in .parquet or .csv.")
    book = out if is_file else out / "book.parquet"
    chunks = (
        sample.sample_book(min(_CHUNK, policies - first), tonight.date, seed, first_id=first, **kind)
        for first in range(0, policies, _CHUNK)
    )
    first = next(chunks)
    writer = pyarrow.csv.CSVWriter if book.suffix.lower() == ".csv" else pq.ParquetWriter
    with whole_file(book) as file, writer(file, first.schema) as tables:
        for chunk in itertools.chain([first], chunks):
            tables.write_table(chunk)
    if is_file:
        return [book]
    texts = {"market.toml": market_to_toml(tonight), "hedge.toml": sample_instruments().to_toml()}
    return [book, *_write_texts(out, texts), *_write_texts(out / "quotes", sample_quotes(tonight))]


def _write_texts(folder: Path, texts: dict[str, str]) -> list[Path]:
    for name, text in texts.items():
        with whole_file(folder / name) as file:
            file.write(text.encode())
    return [folder / name for name in texts]


def demo(
    out: str | Path = "gmwb-demo", policies: int = DEMO_POLICIES, progress: Progress = no_progress, **settings: Any
) -> RunResult:
    """Fit a market to synthetic quotes, put it and a synthetic book into the SQLite file `out/demo.db`, and run them.

    The run is stored there and in `out`. The quotes, the market and the page of its fit are in `out/quotes`.
    """
    from valuation.calibrating.calibration import calibrate
    from valuation.databases import load_database
    from valuation.night.run import run

    require_between("policies", policies, 1, _CHUNK)
    out, instruments = Path(out), sample_instruments()
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The demo cannot be written to {out}: {error.strerror}. Name another folder.") from error
    quotes, *_ = _write_texts(out / "quotes", sample_quotes(sample_market()))
    market = calibrate(quotes, quotes.with_name("market.toml")).market
    url = f"sqlite:///{out / 'demo.db'}"
    load_database(url, book=sample.sample_book(policies, market.date), market=market, hedge=instruments)
    settings = {"anchors": _DEMO_ANCHORS, "audit": _DEMO_AUDIT} | settings
    return run(url, url, out, db=url, hedge=url, name="synthetic demo book", progress=progress, **settings)
