"""Random products of every kind, and policies of them, for property tests."""

from hypothesis import strategies as st

from engine.contracts.policy import Contract
from engine.contracts.product import Product


def _optional(low, high):
    return st.just(0.0) | st.floats(low, high)


@st.composite
def products(draw):
    benefit = draw(st.sampled_from(["withdrawal", "lifetime", "accumulation", "death"]))
    deaths = ["floor", "account", "base"] + ["premium"] * (benefit != "withdrawal")
    withdraws, roll_up = benefit in ("withdrawal", "lifetime"), draw(_optional(0.01, 0.07))
    step_up_years = draw(st.none() | st.integers(1, 3))
    return Product(
        benefit=benefit,
        term=draw(st.integers(2, 6)),
        dates_per_year=draw(st.sampled_from([1, 1, 2, 4])),
        fee=draw(_optional(0.001, 0.03)),
        base_fee=draw(_optional(0.001, 0.02)),
        fund_charge=draw(_optional(0.001, 0.02)),
        penalty=draw(st.lists(st.floats(0, 0.1), min_size=1, max_size=4)),
        withdrawal_rate=draw(st.floats(0.12, 0.25)) if withdraws else None,
        withdrawal_start_age=draw(st.sampled_from([0, 71.5, 73])) if withdraws else 0,
        excess=draw(st.sampled_from(["base", "pro_rata"])) if benefit == "withdrawal" else None,
        roll_up=roll_up,
        roll_up_years=draw(st.none() | st.integers(1, 4)) if roll_up else None,
        step_up_years=step_up_years,
        step_up_until_age=draw(st.none() | st.integers(71, 76)) if step_up_years else None,
        death_benefit=draw(st.sampled_from(deaths)),
        behaviour=draw(st.sampled_from(["optimal", "static"])),
        lapse=draw(_optional(0.01, 0.15)),
    )


@st.composite
def contracts(draw):
    product = draw(products())
    return Contract(
        premium=100,
        term=product.term,
        fee=product.fee,
        penalty=None,
        issue_age=70,
        account_value=draw(st.floats(20, 160)),
        benefit_base=draw(st.floats(50, 120)),
        years_elapsed=draw(st.integers(0, product.term - 1)),
        year_left=draw(st.floats(0.02, 1)),
        product=product,
        equity_share=draw(st.sampled_from([0.4, 1.0])),
        death_base=draw(st.floats(20, 110)) if product.has_death_base else None,
    )
