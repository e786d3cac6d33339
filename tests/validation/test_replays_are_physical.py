"""In a replay a curtailed farm never draws power, and a load that is shed never gives any."""

import numpy as np
import pandas as pd
import pytest
from grids import farms, make

import ccopf

# The farm's two lines carry 100 MW, so 200 MW of its forecast are curtailed, and a little more for its errors.
GALE = farms((2, 300, 1)).assign(name="W")
LINES = [(1, 2, 0.1, 50), (1, 2, 0.1, 50)]


def grid(most):
    return make([250, 0], [(1, 0, most, 0, 10)], LINES)


@pytest.mark.parametrize("outages", [{}, {"contingencies": "branches"}])
def test_a_season_stops_a_curtailed_farm_at_nothing(outages):
    series = pd.DataFrame({"W forecast": [300.0, 300], "W actual": [0.0, 290]})
    periods = ccopf.series(grid(240), wind=GALE, wind_series=series, curtail_cost=0, **outages).periods
    for prefix in ("", "baseline_"):
        assert periods[f"{prefix}realised_cost"][0] == pytest.approx(10 * 250)
        assert periods[f"{prefix}max_overload_mw"][0] == pytest.approx(250 - 240)
        assert list(periods[f"{prefix}violated_limits"]) == [1, 0]
    assert periods["realised_cost"][1] == pytest.approx(10 * (250 - 290 + periods["curtailed_mw"][1]))


@pytest.mark.parametrize("outages", [{}, {"contingencies": "branches"}])
def test_a_history_stops_it_too(outages):
    errors = pd.DataFrame({"W": np.linspace(-300, -210, 50)})
    result = ccopf.solve(grid(260), wind=GALE, curtail_cost=0, test_errors=errors, **outages)
    assert result.curtailed_mw > 200
    assert result.validation.any_violation_rate == result.baseline.any_violation_rate == 0


def test_drawn_errors_test_the_model_as_it_is():
    result = ccopf.solve(grid(600), wind=GALE.assign(std_mw=45), curtail_cost=0, samples=20_000)
    assert result.branches["violation_rate"][0] == pytest.approx(result.branches["risk"][0], abs=0.005)


def test_a_shed_load_never_turns_negative():
    """Bus 2 keeps little of its load, so its drawn errors are often larger than what is left."""
    case = make([100, 100], [(1, 0, 400, 0, 10)], [(1, 2, 0.1, 42)])
    case["bus"][0, 2] = 0
    case["gen"][0, 9] = -100
    series = pd.DataFrame({"W forecast": np.zeros(48), "W actual": np.zeros(48)})
    wind = farms((1, 0, 0)).assign(name="W")
    periods = ccopf.series(case, wind=wind, wind_series=series, shed_cost=1000, load_std=0.2).periods
    assert (periods["shed_mw"] > 80).all()
    assert periods["realised_cost"].min() == pytest.approx(0, abs=1e-6)
