"""Real runs whose Greeks are nearly nothing, or bend sharply, pass their audits."""

import datetime as dt
from dataclasses import replace

import pandas as pd
import pytest

from tests.references import MARKETS, PRODUCTS
from tests.valuation.small_runs import small_book, small_run


def test_a_book_far_out_of_the_money_passes():
    book = small_book()
    assert small_run(None, book.assign(account_value=4 * book.premium), audit=30, stress=True).passed


def test_an_account_in_cash_near_its_guarantee_passes():
    policy = {"policy_id": "1", "product": "accumulation", "issue_date": dt.date(2025, 7, 20), "issue_age": 63}
    amounts = {"premium": 106_000.0, "account_value": 111_425.0, "benefit_base": 106_000.0, "equity_share": 0.0}
    products = [replace(PRODUCTS.get("accumulation"), term=3)]
    run = small_run(
        None, pd.DataFrame([policy | amounts | {"sex": "F"}]), MARKETS["stressed"], products=products, audit=30
    )
    assert run.passed
    # HPDE at twice the refinement gives −0.750, and the audit's coarse grid −2.44. The harmless error is 0.28.
    assert run.table("audit").hpde_rho[0] == pytest.approx(-0.750, abs=0.28)
