import math

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine.errors import InputError
from portfolio.columns import MEASURES
from portfolio.exposures import exposures

ROWS = st.lists(st.tuples(st.floats(-1e13, 1e13), st.sampled_from(["a", "b", "", None])), min_size=1, max_size=40)


def valued(amounts, **others):
    ones = {"policy_count": np.ones(len(amounts)), "benefit_base": np.ones(len(amounts))}
    return pa.table(dict.fromkeys(list(MEASURES)[1:], np.array(amounts, float)) | ones | others)


@given(ROWS, st.integers(1, 7))
def test_sums_are_exact_whatever_the_order_and_the_batches(rows, size):
    def summed(rows, size):
        amounts, funds = zip(*rows, strict=True)
        return exposures(valued(amounts, fund=pa.array(funds, pa.string())).to_batches(size), ["fund"])

    table = summed(rows, 100)
    assert table.equals(summed(rows[::-1], size))
    total, *groups = table["value"].to_pylist()
    assert total == pytest.approx(math.fsum(amount for amount, _ in rows), rel=1e-15, abs=1e-5)
    assert math.fsum(groups) == pytest.approx(total, abs=0.1)


def test_moneyness_bands_and_terms_come_in_their_natural_order():
    book = valued([3.0, 0.0, 1.0, 0.9], benefit_base=[0.0, 1.0, 1.0, 1.0], term=[10, 5, 20, 5])
    assert exposures(book.to_batches(), ["term", "moneyness"])["group"].to_pylist() == [
        *("total", "5", "10", "20"),
        *("account empty", "A/B 0.9 to 1.1", "benefit used up"),
    ]


def test_an_unknown_column_is_refused():
    with pytest.raises(InputError, match="no column 'colour'"):
        exposures(valued([1.0]).to_batches(), ["colour"])
