"""The audit's sample and the interval that it gives."""

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from portfolio.valuing.policies import row_sizes
from tests.valuation.audit_books import valued_book
from valuation.auditing.sampling import Sampler
from valuation.auditing.statistics import CONFIDENCE, error_measures, estimate_total, estimate_with_interval, regressed

ROWS = 1500
_NEEDED = ["policy_id", "term", "premium", "account_value", "benefit_base", "policy_count"]


def numbered(book):
    return book.select(_NEEDED).append_column("row", pa.array(np.arange(len(book)))).combine_chunks()


def draw(book, size, seed=0, batch_rows=None):
    sampler = Sampler(size, seed)
    for batch in book.to_batches(batch_rows):
        sampler.add(batch)
    return sampler.draw()


def drawn_rows(sample):
    return sample.rows["row"].to_numpy()


@pytest.fixture(scope="module")
def book():
    return numbered(valued_book(ROWS))


@pytest.fixture(scope="module")
def samples(book):
    return [draw(book, 30, seed) for seed in range(400)]


@pytest.mark.parametrize("changes", [{}, {"premium": 100.0, "account_value": 100.0, "benefit_base": 100.0}])
def test_the_sample_does_not_depend_on_order_or_batches(changes):
    book = numbered(valued_book(ROWS, **changes))
    expected = draw(book, 12)
    shuffled = book.take(np.random.default_rng(0).permutation(ROWS))
    for batch_rows in (7, 400, None):
        sample = draw(shuffled, 12, batch_rows=batch_rows)
        assert sample.rows.equals(expected.rows)
        assert np.array_equal(sample.chance, expected.chance)
    assert not draw(book, 12, seed=1).rows.equals(expected.rows)


def test_rows_are_drawn_as_often_as_their_chance_says():
    counts = np.array([1, 1, 1, 2, 2, 3, 5, 8, 12, 200.0])
    same = {"term": np.int32(10), "premium": 100.0, "account_value": 100.0, "benefit_base": 100.0}
    book, repeats = numbered(valued_book(10, policy_count=counts, **same)), 1000
    samples = [draw(book, 3, seed) for seed in range(repeats)]
    expected = np.append(2 * counts[:-1] / counts[:-1].sum(), 1)  # The giant is certain, and two draws are left.
    frequency = np.bincount(np.concatenate([drawn_rows(sample) for sample in samples])) / repeats
    assert np.all(np.abs(frequency - expected) <= 3.5 * np.sqrt(expected * (1 - expected) / repeats))
    assert samples[0].chance == pytest.approx(expected[drawn_rows(samples[0])])


def test_a_spent_policy_has_a_chance():
    book = numbered(valued_book(4, term=np.int32(5), account_value=[0.0, 1, 1, 1], benefit_base=0.0, premium=1.0))
    assert any(0 in drawn_rows(draw(book, 1, seed)) for seed in range(50))


def test_a_maturity_of_tiny_exposure_is_still_audited():
    terms = np.where(np.arange(ROWS) < 3, 7, 10).astype(np.int32)
    book = numbered(valued_book(ROWS, term=terms, policy_count=np.where(terms == 7, 1e-6, 1)))
    assert draw(book, 6).rows["term"].to_pylist() == [7, 10, 10, 10, 10, 10]


@given(rows=st.integers(1, 300), size=st.integers(1, 40), terms=st.integers(1, 30), spread=st.floats(0, 8))
def test_any_size_draws_that_many_rows_and_recovers_the_exposure(rows, size, terms, spread):
    random = np.random.default_rng(rows)
    changes = {"term": random.integers(1, terms + 1, rows, np.int32), "policy_count": random.lognormal(0, spread, rows)}
    book = numbered(valued_book(rows, **changes))
    sample = draw(book, size, batch_rows=64)
    assert len(set(drawn_rows(sample))) == min(size, rows)
    assert np.all((sample.chance > 0) & (sample.chance <= 1))
    sizes = row_sizes(sample.rows)
    assert estimate_total(sizes, sample) == pytest.approx(row_sizes(book.to_batches()[0]).sum(), rel=1e-6)
    estimate = estimate_with_interval([(sizes * random.normal(size=len(sizes)), sample)])
    assert estimate is None or estimate["low"] <= estimate["error"] <= estimate["high"]


def test_the_whole_book_has_no_sampling_error():
    errors = np.random.default_rng(0).normal(size=20)
    estimate = estimate_with_interval([(errors, draw(numbered(valued_book(20)), 50))])
    assert estimate["low"] == estimate["error"] == estimate["high"] == pytest.approx(errors.sum())


def test_one_draw_gives_no_interval(book):
    assert estimate_with_interval([(np.ones(1), draw(book, 1))]) is None


@pytest.mark.parametrize("shape", ["normal", "common bias", "skewed", "heavy tails", "near the money", "by maturity"])
def test_the_interval_covers_about_as_often_as_it_claims(book, samples, shape):
    random, frame = np.random.default_rng(1), book.to_pandas()
    noise, distance = random.normal(size=ROWS), (frame.account_value - frame.benefit_base) / frame.premium
    error_bp = {
        "normal": noise,
        "common bias": 3 + 0.3 * noise,
        "skewed": random.exponential(size=ROWS),
        "heavy tails": random.standard_t(3, ROWS),
        "near the money": np.exp(-((distance / 0.1) ** 2)) * (2 + noise) + 0.2 * random.normal(size=ROWS),
        "by maturity": (frame.term - 10) / 3 + noise,
    }[shape]
    errors = np.asarray(error_bp * frame.premium / 1e4)
    estimates = [estimate_with_interval([(errors[drawn_rows(sample)], sample)]) for sample in samples]
    coverage = np.mean([estimate["low"] <= errors.sum() <= estimate["high"] for estimate in estimates])
    assert coverage == pytest.approx(CONFIDENCE, abs=3 * np.sqrt(CONFIDENCE * (1 - CONFIDENCE) / len(samples)))
    totals = [estimate["error"] for estimate in estimates]
    assert np.mean(totals) == pytest.approx(errors.sum(), abs=3.5 * np.std(totals) / np.sqrt(len(totals)))


def test_controls_narrow_an_estimate_whose_interval_still_covers(book, samples):
    random, sizes = np.random.default_rng(3), row_sizes(book.to_batches()[0])
    controls = sizes * np.array([np.ones(ROWS), *random.exponential(size=(2, ROWS)), np.zeros(ROWS)])
    amounts = (controls[1] - 0.3 * controls[2] + 0.05 * sizes * random.normal(size=ROWS))[None]
    estimates, errors, reaches = zip(
        *(regressed(amounts[:, drawn_rows(s)], s, controls[:, drawn_rows(s)], controls.sum(axis=1)) for s in samples),
        strict=True,
    )
    misses = np.ravel(estimates) - amounts.sum()
    assert 0.93 < np.mean(np.abs(misses) <= np.ravel(errors) * reaches) < 0.99
    assert misses.std() < np.std([estimate_total(amounts[0, drawn_rows(s)], s) for s in samples]) / 10


def test_the_four_measures_by_hand():
    measures = error_measures(np.array([3.0, -4.0, 0.0, 0.0]), np.array([100.0, 50.0, 10.0, 0.0]), least=1)
    assert measures == pytest.approx({"rmse": 2.5, "rmsre": np.sqrt(0.0073 / 3), "max_ae": 4, "max_re": 0.08})
    assert error_measures(np.ones(1), np.zeros(1), least=1) == {"rmse": 1, "rmsre": None, "max_ae": 1, "max_re": None}
