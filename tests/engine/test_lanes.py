import numba
import numpy as np
import pytest

from engine.arrays import aligned, whole_lines
from engine.lanes import filled, load, store, total


@numba.njit
def _worked(numbers, at, count, out):
    lanes = load(numbers, at, count, filled(0, 16))
    store(out, at, count, max(filled(0.5, 16), 2.0 * lanes - lanes * lanes + lanes))
    return total(lanes)


@pytest.mark.parametrize("count", [0, 1, 7, 16, 23])
def test_lanes_work_on_so_many_numbers_and_touch_no_others(count):
    numbers, out = np.random.default_rng(count).normal(size=40).astype(np.float32), np.full(40, np.nan, np.float32)
    part, expected = slice(3, 3 + min(count, 16)), out.copy()
    expected[part] = np.maximum(0.5, 3 * numbers[part] - numbers[part] ** 2)
    assert _worked(numbers, 3, count, out) == pytest.approx(numbers[part].sum(), abs=1e-5)
    np.testing.assert_allclose(out, expected, atol=1e-6)


def test_a_value_that_is_not_a_number_survives_the_choice_of_the_best():
    out = np.zeros(1, np.float32)
    _worked(np.full(1, np.nan, np.float32), 0, 1, out)
    assert np.isnan(out[0])


def test_padded_rows_all_start_on_a_cache_line():
    assert all(row.ctypes.data % 64 == 0 for size in range(1, 40) for row in aligned(3, whole_lines(size)))
