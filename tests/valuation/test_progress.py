from types import SimpleNamespace

import pytest

import valuation
from tests.references import MARKETS, TODAY
from valuation import progress


class StoppedError(Exception):
    pass


def test_a_long_run_says_so_before_its_solves_and_a_short_one_does_not(caplog, monkeypatch):
    def stop(*_):
        raise StoppedError

    monkeypatch.setattr(valuation.Fourier, "solve_cases", stop)
    monthly = [valuation.Product(name="monthly", term=20, dates_per_year=12, fee=0.01, penalty=0.05)]
    for policies in (10, 5000):
        book = valuation.sample_book(policies, TODAY, products=monthly)
        with pytest.raises(StoppedError):
            valuation.value_book(book, MARKETS["curve"], products=monthly, jobs=1)
        assert ("will take roughly" in caplog.text) == (policies == 5000)


def test_a_log_line_gives_the_time_left(capsys, monkeypatch):
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=iter([0, 1, 31, 32, 33]).__next__))
    with progress.terminal_progress() as show:
        for done in (1, 11, 12, 51):
            show("Anchors", done, 51)
    assert capsys.readouterr().err.splitlines() == ["Anchors: 11 of 51, about 0:02:00 left", "Anchors: 51 of 51"]
