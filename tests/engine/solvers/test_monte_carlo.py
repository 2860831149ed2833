import math

import numpy as np
import pytest

from engine.contracts.policy import Cohort, Contract
from engine.errors import InputError
from engine.solvers.hpde.solver import Hpde
from engine.solvers.interface import price
from engine.solvers.monte_carlo.solver import MonteCarlo


def test_the_standard_error_is_the_scatter_between_seeds(paper):
    contract = Contract(100, 3, 0.02, 0.1, strategy="static")
    prices = [price(MonteCarlo(2000, 8, seed), paper, contract) for seed in range(60)]
    values, errors = np.array([[p.value, p.standard_error] for p in prices]).T
    assert values.std(ddof=1) == pytest.approx(errors.mean(), rel=0.3)


@pytest.mark.parametrize("strategy", ["optimal", "static", "hold"])
def test_value_and_greeks_in_force_agree_with_hpde(paper, strategy):
    contract = Contract(100, 5, 0.02, 0.08, 80, "F", 70, 66, years_elapsed=2, year_left=0.6, strategy=strategy)
    simulated, exact = (price(solver, paper, contract, greeks=True) for solver in (MonteCarlo(60_000), Hpde()))
    assert simulated.value == pytest.approx(exact.value, abs=3.5 * simulated.standard_error)
    assert simulated.delta == pytest.approx(exact.delta, abs=0.004)
    assert simulated.rho == pytest.approx(exact.rho, rel=0.02)
    assert simulated.vega == pytest.approx(exact.vega, rel=0.05)
    assert simulated.dollar_gamma == pytest.approx(exact.dollar_gamma, rel=0.1)


def test_an_empty_account_is_an_annuity_and_no_benefit_is_a_fund(paper):
    cohort = Cohort(0.03, 0.1, (0.0,) * 3, strategy="static")
    values = MonteCarlo(4000).solve(paper, cohort, np.array([0.0, 2, 0]), np.array([3.0, 0, 0]))
    assert values.value == pytest.approx([np.exp(-0.02 * cohort.times).sum(), 2 * math.exp(-0.09), 0], abs=2e-4)
    assert values.delta[:2] == pytest.approx([0, math.exp(-0.09)], abs=1e-6)


def test_the_seed_alone_fixes_the_result(paper):
    contract = Contract(100, 2, 0.02, 0.1)
    first, again, other = (price(MonteCarlo(1001, seed=seed), paper, contract) for seed in (1, 1, 2))
    assert first == again
    assert first.value != other.value


@pytest.mark.parametrize("options", [{"paths": 10}, {"paths": 10**9}, {"steps_per_year": 0}, {"seed": -1}])
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        MonteCarlo(**options)
