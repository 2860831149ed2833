"""The market and the mortality that a stored run was valued on."""

from engine.market import Market
from engine.mortality import Mortality
from portfolio.reading.market import market_from_dict
from valuation.store.stored_run import StoredRun


def market_of(run: StoredRun) -> Market:
    return market_from_dict(run.summary["market"], f"The market of run {run.summary['run_id']}")


def mortality_of(run: StoredRun) -> Mortality:
    return Mortality(**run.summary["mortality"])
