"""What a stored run was valued on."""

from engine.contracts.mortality import Mortality
from portfolio.basis.bundle import Basis
from portfolio.basis.market import market_from_dict
from valuation.store.stored_run import StoredRun


def basis_of(run: StoredRun) -> Basis:
    market = market_from_dict(run.summary["market"], f"The market of run {run.summary['run_id']}")
    return Basis(market, Mortality(**run.summary["mortality"]))
