import datetime as dt

import numpy as np
import pyarrow as pa
import pytest

from engine.contracts.policy_time import policy_clock
from engine.contracts.product import Product
from portfolio.basis.catalogue import Catalogue
from portfolio.book import load_book
from portfolio.sample import product_book, sample_book, sample_market
from tests.references import PRODUCTS, TODAY


@pytest.fixture(scope="module")
def book():
    return sample_book(20_000, TODAY).to_pandas()


@pytest.mark.parametrize("today", [sample_market().date, dt.date(2028, 2, 29), dt.date(2029, 2, 28)])
def test_parts_make_one_clean_book_all_in_force(today, tmp_path):
    parts = [sample_book(20_000, today, first_id=first) for first in (0, 20_000)]
    checked = load_book(pa.concat_tables(parts), today, tmp_path)
    assert (checked.counts["valued"], checked.notes, checked.warnings) == (40_000, [], [])
    assert parts[0]["premium"] != parts[1]["premium"]


def test_the_seed_fixes_the_book():
    assert sample_book(50, TODAY, 1) == sample_book(50, TODAY, 1) != sample_book(50, TODAY, 2)


def test_the_book_has_the_variety_of_a_real_one(book):
    assert sorted(book.drop_duplicates(["product", "term", "fee", "penalty"]).term) == [5, 5, 10, 10, 20, 20]
    assert (book.issue_age.min(), book.issue_age.max(), book.sex.nunique(), book.fund.nunique()) == (40, 85, 2, 3)
    assert len({(date.month, date.day) for date in book.issue_date}) == 366
    units = book.benefit_base / (book.premium / book.term)
    assert 0.1 < (np.abs(units - units.round()) > 0.01).mean() < 0.4
    assert 0 < (book.account_value == 0).mean() < 0.05
    assert (book.benefit_base <= book.premium).all()


def test_untouched_accounts_followed_one_history_less_their_fees():
    both = pa.concat_tables(sample_book(10_000, TODAY, first_id=first) for first in (0, 10_000)).to_pandas()
    untouched = both[both.benefit_base == both.premium]
    years = np.array([(TODAY - date).days for date in untouched.issue_date]) / 365.25
    fund_growth = untouched.account_value / untouched.premium * np.exp(untouched.fee * years)
    spread = fund_growth.groupby([untouched.fund, untouched.issue_date]).std().dropna()
    assert len(spread) > 500 and spread.max() < 1e-5  # Accounts are rounded to cents.


def test_own_fees_and_at_issue():
    book = sample_book(1000, TODAY, own_fees=True, at_issue=True).to_pandas()
    assert book.fee.nunique() == book.penalty.nunique() == 1000
    assert book.fee.between(0.005, 0.04).all() and book.penalty.between(0, 0.2).all()
    assert (book.issue_date == TODAY).all() and (book.account_value == book.premium).all()


@pytest.mark.parametrize("kind", [{}, {"own_shares": True, "own_fees": True}, {"at_issue": True}])
def test_a_book_of_products_is_clean_and_in_force(kind, tmp_path):
    catalogue = Catalogue({**PRODUCTS.products, "*": Product(fee=0.01, penalty=0.05, name="*")})
    checked = load_book(product_book(catalogue, 5000, TODAY, **kind), TODAY, tmp_path, products=catalogue)
    assert (checked.counts["valued"], checked.warnings) == (5000, [])


def test_the_amounts_of_products_have_lived_through_their_dates():
    book = product_book(PRODUCTS, 8000, TODAY).to_pandas()
    assert (book.issue_age.min(), book.issue_age.max(), book.equity_share.nunique()) == (50, 80, 4)
    book["years"] = policy_clock(book.issue_date.tolist(), TODAY)[0]
    income = book[book["product"] == "income"]
    waiting, drawing = (income[test] for test in (income.issue_age + income.years < 70, income.issue_age >= 70))
    assert (waiting.benefit_base >= waiting.premium * 1.06 ** waiting.years.clip(upper=10) - 0.01).all()
    assert (waiting.death_base == waiting.premium).all()
    assert ((drawing.death_base < drawing.premium) == (drawing.years > 0)).all()
    rates = np.where(income.issue_age < 75, 0.052, 0.058)
    assert income.annual_withdrawal.to_numpy() == pytest.approx(rates * income.benefit_base, abs=0.011)
    quarterly = book[book["product"] == "withdrawal_quarterly"]
    quarters = np.array([(TODAY - date).days for date in quarterly.issue_date]) / 365.25 * 4
    assert np.abs(20 * (1 - quarterly.benefit_base / quarterly.premium) - (quarters - 0.5)).max() < 0.52
