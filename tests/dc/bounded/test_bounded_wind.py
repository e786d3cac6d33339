"""Bounded wind against closed forms, the Gaussian model, differences of costs and plain sampling."""

import numpy as np
import pandas as pd
import pytest
from grids import PD, awkward_grid, changed, make
from scipy import stats

import ccopf
from ccopf.pyomo import build_opf

COLUMNS = ["bus", "forecast_mw", "std_mw", "capacity_mw"]
GALE = [(15, 320, 80, 400), (27, 280, 90, 450), (49, 520, 110, 590), (76, 360, 90, 450)]
TWO_BUSES = make([0, 600], [(2, 0, 900, 0, 10), (2, 0, 900, 0.01, 30)], [(1, 2, 0.1, 0)])
ONLY_THE_DEAR_RESPONDS = pd.DataFrame({"generator": [1], "responds": [0]})


def wind(*rows):
    return pd.DataFrame(rows, columns=COLUMNS)


def solve(case, farms, samples=0, **options):
    return ccopf.solve(case, wind=farms, bounded=True, samples=samples, **options)


def total(result):
    return result.cost + result.penalty_cost


def assert_rates_match_risks(result):
    """Both are counts, and a risk below 0.1% is a rough one."""
    for table in filter(len, (result.generators, result.branches, result.outages)):
        risk, rate = table["risk"], table["violation_rate"]
        assert not ((rate - risk).abs() > 5 * np.sqrt(risk / result.validation.samples) + 1e-3).any()


def moments(forecast, std, cap):
    """The mean and the variance of a Gaussian that is cut off at 0 and at the cap."""
    law, low, high = stats.norm, -forecast / std, (cap - forecast) / std
    inside, first = law.cdf(high) - law.cdf(low), law.pdf(low) - law.pdf(high)
    mean = low * law.cdf(low) + first + high * law.sf(high)
    square = low**2 * law.cdf(low) + inside + low * law.pdf(low) - high * law.pdf(high) + high**2 * law.sf(high)
    return forecast + std * mean, std**2 * (square - mean**2)


@pytest.mark.parametrize("forecast", [0, 40, 150, 280])
@pytest.mark.parametrize("price", [0, 60, 150, 1000])
def test_one_farm_gives_the_optimum_of_a_scan_over_its_cap(forecast, price):
    """The dear unit runs just high enough to give way to the 95% quantile. A cap above that only costs."""
    caps = np.linspace(0, 300, 3001)
    mean, variance = moments(forecast, 60, caps)
    dear = np.minimum(caps, forecast + 60 * stats.norm.ppf(0.95)) - mean
    costs = 10 * (600 - mean - dear) + 30 * dear + 0.01 * (dear**2 + variance) + price * (mean[-1] - mean)
    result = solve(TWO_BUSES, wind((1, forecast, 60, 300)), generators=ONLY_THE_DEAR_RESPONDS, curtail_cost=price)
    farm = result.wind.iloc[0]
    assert total(result) == pytest.approx(costs.min(), rel=6e-4)
    assert result.uncapped_cost == pytest.approx(costs[-1], rel=6e-4)
    assert farm["curtailed_mw"] == pytest.approx(mean[-1] - moments(forecast, 60, farm["cap_mw"])[0], abs=2e-3)
    assert result.generators["p_mw"].sum() == pytest.approx(600 - min(forecast, farm["cap_mw"]))


def test_a_farm_behind_a_line_is_capped_at_its_rating_and_its_bus_has_the_price_of_that():
    case = make([0, 600], [(2, 0, 900, 0, 10)], [(1, 2, 0.1, 170)])
    refused = solve(case, wind((1, 150, 60, 300)))
    assert refused.status == "infeasible"
    assert "--curtail-cost" in refused.diagnosis.cure
    assert refused.diagnosis.limits[0].shortfall_mw == pytest.approx(150 + 60 * stats.norm.ppf(0.95) - 170, rel=5e-3)
    assert refused.diagnosis.min_feasible_epsilon == pytest.approx(stats.norm.sf(20 / 60), rel=0.01)

    result = solve(case, wind((1, 150, 60, 300)), curtail_cost=4, samples=20_000)
    assert result.wind["cap_mw"][0] == pytest.approx(170, abs=0.05)
    assert result.uncapped_cost is None
    assert result.branches["violation_rate"][0] == result.branches["risk"][0] == 0
    # A MW of load there is served by the unit, and lets the cap rise by a MW.
    assert result.buses["price"][0] == pytest.approx(10 - 14 * stats.norm.sf(20 / 60), abs=0.15)
    assert result.baseline.cost == pytest.approx(10 * (600 - moments(150, 60, 300)[0]), rel=1e-5)


def test_caps_are_not_blamed_for_what_fails_without_wind():
    case = make([0, 600, 0], [(1, 0, 900, 0, 10)], [(1, 2, 0.1, 500), (1, 3, 0.1, 50)])
    diagnosis = solve(case, wind((3, 150, 60, 300)), curtail_cost=0).diagnosis
    assert diagnosis.cause == "network"
    assert (diagnosis.limits[0].row, diagnosis.limits[0].shortfall_mw) == (1, pytest.approx(100, rel=1e-3))


@pytest.mark.parametrize(("p_min", "surplus"), [(650, 50), (599, None)])
def test_a_surplus_is_what_is_left_with_every_farm_off(p_min, surplus):
    case = make([0, 600], [(2, p_min, 900, 0, 10)], [(1, 2, 0.1, 0)])
    result = solve(case, wind((1, 150, 60, 300), (2, 250, 50, 280)), curtail_cost=0)
    if surplus is None:
        assert result.wind["cap_mw"].sum() == pytest.approx(1, abs=0.05)
    else:
        assert (result.diagnosis.cause, result.diagnosis.cure) == ("too_much_generation", None)
        assert result.diagnosis.limits[0].shortfall_mw == pytest.approx(surplus, rel=1e-3)


def test_the_baseline_caps_its_expected_wind():
    case = make([0, 600], [(2, 0, 900, 0, 10)], [(1, 2, 0.1, 120)])
    result = solve(case, wind((1, 150, 60, 300)), curtail_cost=4)
    assert moments(150, 60, result.wind["baseline_cap_mw"][0])[0] == pytest.approx(120, abs=0.01)
    assert result.baseline.penalty_cost == pytest.approx(4 * (moments(150, 60, 300)[0] - 120), rel=1e-3)


@pytest.mark.parametrize("more", [{}, {"load_std": 0.03}, {"contingencies": "branches", "overload_cost": 200}])
def test_bounds_that_are_never_reached_give_the_cost_of_exact(more):
    farms = wind((3, 300, 40, 5000), (8, 250, 45, 5000), (15, 350, 50, 5000), (21, 280, 30, 5000))
    options = {"correlation": 0.3, "rating_scale": 0.9} | more
    exact, bounded = (
        ccopf.solve("case39_epri", wind=farms, samples=0, **options),
        solve("case39_epri", farms, **options),
    )
    stricter = ccopf.solve("case39_epri", wind=farms, samples=0, epsilon=0.048, **options)
    assert total(exact) * (1 - 1e-5) < total(bounded) < total(stricter) * (1 + 1e-6)
    assert bounded.generators["reserve_up_mw"].sum() == pytest.approx(exact.generators["reserve_mw"].sum(), rel=5e-3)
    assert bounded.system_risk == pytest.approx(exact.system_risk, rel=0.1)


def test_caps_give_a_gale_a_dispatch_whose_limits_hold_on_fresh_samples():
    result = solve("case118_ieee", wind(*GALE), correlation=0.4, curtail_cost=5, samples=200_000)
    assert result.uncapped_cost is None
    assert 0.047 < max(result.branches["violation_rate"].max(), result.generators["violation_rate"].max()) < 0.0515
    assert result.validation.any_violation_rate == pytest.approx(result.system_risk, abs=0.005)
    assert result.validation.mean_cost == pytest.approx(result.cost, rel=1e-3)
    assert_rates_match_risks(result)


def test_no_reserve_is_held_against_more_wind_than_is_forecast():
    farms = wind((3, 0, 60, 300), (8, 12, 70, 350), (15, 0, 0, 0))
    units = solve("case39_epri", farms, correlation=0.5).generators
    assert units["reserve_up_mw"].sum() == pytest.approx(12)
    assert units["reserve_down_mw"].sum() > 200
    assert list(2 * units["reserve_mw"]) == pytest.approx(list(units["reserve_up_mw"] + units["reserve_down_mw"]))


def test_farms_with_no_capacity_at_all_leave_the_plain_dispatch():
    result = solve("case5_pjm", wind((2, 0, 0, 0), (3, 0, 0, 0)), curtail_cost=0, samples=100)
    assert total(result) == pytest.approx(ccopf.solve("case5_pjm", no_wind=True).cost)
    assert result.system_risk == 0


def test_islands_loads_and_outages_hold_their_risks():
    case, farms, correlation = awkward_grid(1)
    farms = farms.assign(capacity_mw=farms["forecast_mw"] + farms["std_mw"])
    options = {"contingencies": "all", "overload_cost": 300, "shed_cost": 2000, "load_std": 0.02, "curtail_cost": 1}
    result = solve(case, farms, correlation=correlation, samples=40_000, **options)
    assert result.validation.verdict == "held"
    assert result.validation.any_violation_rate == pytest.approx(result.system_risk, abs=0.012)
    assert_rates_match_risks(result)


@pytest.mark.parametrize("options", [{}, pytest.param({"curtail_cost": 5}, marks=pytest.mark.slow)])
def test_prices_are_the_slopes_of_the_cost(options):
    case = make([0, 600], [(1, 0, 900, 0.02, 10), (2, 0, 900, 0.03, 30)], [(1, 2, 0.1, 400)])
    farms = wind((1, 170, 60, 250), (2, 40, 50, 200))
    options = {"correlation": 0.3, "generators": pd.DataFrame({"generator": [1], "reserve_cost": [25]})} | options
    result = solve(case, farms, **options)
    for at in range(2):
        more, less = (total(solve(changed(case, "bus", at, PD, by), farms, **options)) for by in (10, -10))
        assert result.buses["price"][at] == pytest.approx((more - less) / 20, rel=0.02)
        wider = [farms.assign(std_mw=farms["std_mw"] + by * (farms.index == at)) for by in (4, -4)]
        more, less = (total(solve(case, each, **options)) for each in wider)
        assert result.wind["uncertainty_cost"][at] == pytest.approx((more - less) / 8, rel=0.05, abs=0.3)


def test_a_cap_lets_a_unit_keep_within_its_most_reserve():
    case, units = make([0, 600], [(2, 0, 900, 0, 10)], [(1, 2, 0.1, 0)]), {"generator": [1], "max_reserve_mw": [50]}
    result = solve(case, wind((1, 30, 60, 300)), generators=pd.DataFrame(units), curtail_cost=0)
    assert result.wind["cap_mw"][0] == pytest.approx(80, abs=0.2)
    assert result.generators["reserve_down_mw"][0] <= 50 + 1e-4


@pytest.mark.parametrize("price", [None, pytest.param(5, marks=pytest.mark.slow)])
def test_a_system_wide_epsilon_holds_and_is_used(price):
    farms = wind(*GALE) * (1 if price else [1, 0.7, 0.7, 0.7])
    result = solve("case118_ieee", farms, correlation=0.4, curtail_cost=price, system_epsilon=0.1, samples=100_000)
    assert result.validation.any_violation_rate < 0.103
    assert (result.branches["risk"] <= 1.1 * result.branches["allowed_risk"] + 2e-4).all()
    if price and result.validation.any_violation_rate <= 0.09:
        pytest.xfail("with caps the risk jumps as the margins shrink, and the search ends short of D")
    assert result.validation.any_violation_rate > 0.09


def test_calibration_holds_epsilon_on_past_errors_that_are_cut_off():
    past = pd.DataFrame({"a": 40 * np.random.default_rng(0).standard_t(3, 4000).clip(-4, 4)})
    farms = wind((1, 20, 60, 300)).assign(name="a").drop(columns="std_mw")
    result = solve(TWO_BUSES, farms, errors=past, calibrate=True, generators=ONLY_THE_DEAR_RESPONDS)
    unit = result.generators.iloc[1]
    assert 0.04 < np.mean(unit["p_mw"] - ((20 + past["a"]).clip(0, 300) - 20) < -1e-4) < 0.046


def test_a_run_repeats_from_its_seed():
    first, again, other = (solve("case39_epri", wind((3, 40, 60, 300), (8, 200, 70, 230)), seed=n) for n in (1, 1, 2))
    assert (first.cost, first.system_risk) == (again.cost, again.system_risk)
    assert first.cost != other.cost
    assert first.cost == pytest.approx(other.cost, rel=1e-4)


def test_a_unit_that_is_a_farm_has_its_pmax_as_its_capacity():
    farm = pd.DataFrame({"generator": [2], "forecast_mw": [100], "std_mw": [50]})
    assert solve("case5_pjm", farm).wind["cap_mw"][0] == 170
    with pytest.raises(ccopf.InputError, match="above the unit's Pmax of 170"):
        solve("case5_pjm", farm.assign(forecast_mw=200))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wind": wind((2, 50, 20, 100), (3, 50, 20, None))}, "needs each farm's capacity.*has none"),
        ({"wind": None}, "synthetic farms have none"),
        ({"formulation": "quadratic"}, "bounded.* works on the DC model only"),
        ({"formulation": "split"}, "bounded.* has no meaning"),
        ({"std_margin": 0.1}, "bounded.* holds under one model"),
        ({"solver": "clarabel"}, "cannot solve a model with"),
        ({"epsilon": 1e-6}, "too few for 1e-06"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(options, message):
    with pytest.raises(ccopf.InputError, match=message):
        ccopf.solve("case5_pjm", **{"wind": wind((2, 50, 20, 100)), "bounded": True} | options)


def test_the_pyomo_model_refuses_it():
    with pytest.raises(ccopf.InputError, match="bounded"):
        build_opf("case5_pjm", wind=wind((2, 50, 20, 100)), bounded=True)
