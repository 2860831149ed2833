import pytest

from engine.errors import InputError
from portfolio.reading.values.tenors import tenor_years


@pytest.mark.parametrize(
    ("years", "spellings"),
    [
        (1 / 365, ["O/N", "ON", "Overnight", "1D"]),
        (2 / 365, ["T/N", "2 days"]),
        (7 / 365, ["1W", "SW", "1 Wk"]),
        (0.125, ["1.5 Month", "1,5 Mo."]),
        (1.5, ["18M", "1Y6M", "1 yr 6 mo", "P1Y6M", "1.5y", "1.5", 1.5]),
        (30, ["30 Yr", "30-Year", "360 months", "3e1"]),
    ],
)
def test_spellings(years, spellings):
    assert {tenor_years(spelling, "tenor") for spelling in spellings} == {years}


@pytest.mark.parametrize("spelling", ["3x6", "Y", "1Y6", "5%", "-1Y", "", None])
def test_what_is_no_tenor(spelling):
    with pytest.raises(InputError, match="tenor is"):
        tenor_years(spelling, "tenor")
