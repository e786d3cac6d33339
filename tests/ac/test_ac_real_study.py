"""Who responds, schedules, reserve, each limit's own ε, interfaces and uncertain loads on the AC equations."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from ac_grids import end_powers, square, textbook_flow, textbook_opf, with_fields
from grids import farms
from scipy import stats

import ccopf
from ccopf.ac import search
from ccopf.network.case import Interfaces
from ccopf.network.grid import build_grid
from ccopf.options.declared import Options
from ccopf.solvers.clock import Clock
from ccopf.uncertainty.sampling import Samples
from ccopf.uncertainty.siting import site
from ccopf.uncertainty.wind import Farms, Wind, uncertain_loads
from ccopf.validation import ac

WIND = farms((3, 30, 12), (4, 20, 9))
BIASED = WIND.assign(bias_mw=[-8, -4])
TOTAL_STD, NAN, INF = 15, np.nan, np.inf


def fleet():
    return square([(bus, 0, 150, 0.02, c1, -80, 80) for bus, c1 in ((1, 10), (2, 12), (2, 13), (4, 13))])


def solve(case, **options):
    wind = {} if options.get("no_wind") else {"wind": WIND}
    return ccopf.solve(case, **{"formulation": "quadratic", "samples": 0} | wind | options)


def with_interface(case, most, epsilon=NAN):
    """Out of bus 1, with the branch from bus 4 reversed; and one that nothing limits."""
    limits = np.array([[-INF, -500], [most, 500], [epsilon, NAN]])
    terms = np.array([0, 0, 0, 1]), np.array([0, 3, 4, 1]), np.array([1, -1, 1, 0.5])
    return replace(ccopf.load_case(case), interfaces=Interfaces(("west", "idle"), *limits, *terms))


def solve_directly(case, load_share=0.0, with_farms=True):
    """The tables, and the validator's rates for them."""
    grid, kept = build_grid(ccopf.load_case(case)), slice(2 * with_farms)
    placed = Farms(("a", "b")[kept], np.array([3, 4])[kept], np.array([30.0, 20])[kept])
    std, loads = np.array([12.0, 9])[kept], uncertain_loads(grid, load_share)
    wind = Wind(placed, 0 * std, std, np.eye(len(std)), loads)
    start = search.AcSetup(site(grid, wind), np.full(4, 45.0), np.full(4, 0.25), 15.0, np.zeros(4))
    outcome = search.solve_ac(start, Options("quadratic-exact"), Clock())
    tables = {name: pd.DataFrame(columns) for name, columns in outcome.columns.items()}
    response = ac.respond(grid, wind, None, tables["generators"], tables["buses"])
    return outcome, tables, ac.rates(response, ac.count_violations(response, Samples(wind, 8000)))


def flow_sensitivities(case, result, load_share):
    """The from ends' complex power for one deviation of each source, by differences of a second power flow."""

    def flows(errors):
        return end_powers(case, textbook_flow(case, result, errors[4:], errors[:4])[2])[0]

    ways = np.diag(np.r_[load_share * case["bus"][:, 2], result.wind["std_mw"]])
    return np.array([(flows(way / 100) - flows(-way / 100)) * 50 for way in ways])


def test_who_responds_and_who_responds_together():
    case = with_fields(fleet(), "generators", responds=[False, True, True, True], response_group=[-1, -1, 0, 0])
    units = solve(case).generators
    assert (units["alpha"][0], units["std_mw"][0], units["takes_losses"][0]) == (0, 0, False)
    assert units["alpha"][2] == pytest.approx(units["alpha"][3], abs=1e-12)
    assert units["alpha"][2] > 0.1
    assert list(units["baseline_alpha"]) == pytest.approx([0, 1 / 3, 1 / 3, 1 / 3])


def test_an_island_where_nobody_responds_is_refused():
    with pytest.raises(ccopf.InputError, match="respond"):
        solve(with_fields(fleet(), "generators", responds=[False] * 4))


def test_set_points_keep_their_bounds_at_the_forecast_and_the_response_passes_them():
    bounds = {"set_point_min": [-INF, -INF, 50, 40], "set_point_max": [60, INF, 50, INF]}
    result = solve(with_fields(fleet(), "generators", **bounds), wind=BIASED)
    assert result.generators["takes_losses"][0]
    for prefix in ("", "baseline_"):
        assert list(result.generators[prefix + "p_mw"][[0, 2, 3]]) == pytest.approx([60, 50, 40], abs=1e-3)
    assert result.generators["std_mw"][0] > 1


def test_without_wind_schedules_and_interfaces_give_a_second_solvers_optimum():
    case = with_interface(with_fields(fleet(), "generators", set_point_min=[-INF, -INF, 70, -INF]), 55)
    expected = textbook_opf(fleet(), more=lambda p, flow: [p[2] - 70, 55 - flow[0] + flow[3] - flow[4]])
    assert solve(case, no_wind=True, interfaces="case").cost == pytest.approx(expected, abs=0.02)


def test_a_schedule_that_cannot_be_kept_is_named():
    case = with_fields(fleet(), "generators", set_point_max=[40.0] * 4)
    diagnosis = solve(case, no_wind=True).diagnosis
    assert {limit.kind for limit in diagnosis.limits} == {"set_point"}
    assert 70 < sum(limit.shortfall_mw for limit in diagnosis.limits) < 75


def test_reserve_is_capped_and_priced_at_each_units_own_epsilon():
    """With wide limits, α minimises Σ c₂σ²α² + price·z·σ·α, which has a closed form."""
    case, price, epsilon = fleet(), np.array([0, 0.05, 0.1, 0]), np.array([NAN, 0.2, 0.01, 0.01])
    case["gen"][:, 9] = -200
    case = with_fields(case, "generators", reserve_cost=price, epsilon=epsilon, max_reserve_mw=[INF, INF, INF, 2])
    result = solve(case, samples=2000)
    full = stats.norm.isf(np.nan_to_num(epsilon, nan=0.05) / 2) * TOTAL_STD
    handicap = (price * full)[:3] / (2 * 0.02 * TOTAL_STD**2)
    alpha = np.r_[(1 - 2 / full[3] + handicap.sum()) / 3 - handicap, 2 / full[3]]
    units = result.generators
    assert list(units["alpha"]) == pytest.approx(alpha, abs=2e-3)
    assert list(units["reserve_mw"]) == pytest.approx(full * units["alpha"])
    assert list(units["epsilon"]) == [0.05, 0.2, 0.01, 0.01]
    assert result.reserve_cost == pytest.approx(price @ units["reserve_mw"])
    generation = 0.02 * (units["p_mw"] ** 2 + (TOTAL_STD * units["alpha"]) ** 2) + [10, 12, 13, 13] * units["p_mw"]
    assert result.cost == pytest.approx(generation.sum() + result.reserve_cost)


def test_caps_that_leave_too_little_reserve_are_named_with_their_cure():
    diagnosis = solve(with_fields(fleet(), "generators", max_reserve_mw=[5.0] * 4)).diagnosis
    lack = [limit.shortfall_mw for limit in diagnosis.limits]
    assert (diagnosis.cause, sum(lack)) == ("reserve", pytest.approx(1.96 * TOTAL_STD - 20, abs=0.02))
    assert solve(with_fields(fleet(), "generators", max_reserve_mw=np.add(lack, 5))).status == "optimal"


@pytest.mark.parametrize("formulation", ["quadratic-exact", "quadratic-cvar"])
def test_each_limit_keeps_its_own_epsilon(formulation):
    case = fleet()
    case["branch"][1, 5], case["gen"][0, 8] = 45, 80
    case = with_fields(case, "branches", epsilon=[NAN, 0.01, NAN, 0.3, NAN])
    result = solve(with_fields(case, "generators", epsilon=[0.15, NAN, NAN, NAN]), formulation=formulation)
    assert list(result.branches["epsilon"]) == [0.05, 0.01, 0.05, 0.3, 0.05]
    assert (0.008 if formulation == "quadratic-exact" else 0.002) < result.branches["risk"][1] <= 0.01
    assert 0.1 < result.generators["risk"][0] <= 0.15


def test_an_interface_holds_its_epsilon_and_its_shadow_price_is_a_derivative():
    outcome, tables, rates = solve_directly(with_interface(fleet(), 60, 0.1))
    west, flow = tables["interfaces"].iloc[0], tables["branches"]["flow_mw"]
    assert list(tables["interfaces"]["flow_mw"]) == pytest.approx([flow[0] - flow[3] + flow[4], flow[1] / 2])
    assert list(tables["interfaces"]["epsilon"]) == [0.1, 0.05]
    moves = flow_sensitivities(fleet(), SimpleNamespace(**tables, wind=WIND), 0).real
    assert west["std_mw"] == pytest.approx(np.linalg.norm(moves @ [1, 0, 0, -1, 1]), abs=1e-4)
    assert 0.05 < west["risk"] == outcome.figures.max_interface_risk <= 0.1
    assert list(rates["interface"]) == pytest.approx([0.1, 0], abs=0.012)
    wider = solve_directly(with_interface(fleet(), 60.5, 0.1))[0]
    assert west["shadow_price"] == pytest.approx(2 * (outcome.figures.cost - wider.figures.cost), rel=0.02)


def test_an_interface_that_cannot_hold_is_named():
    diagnosis = solve(with_interface(fleet(), -10), no_wind=True, interfaces="case").diagnosis
    assert 9 < sum(limit.shortfall_mw for limit in diagnosis.limits) < 10  # the reversed branch's losses help a little
    assert "interface 'west'" in diagnosis.limits[0].description


@pytest.mark.parametrize("with_farms", [True, False])
def test_uncertain_loads_keep_their_power_factor(with_farms):
    case = fleet()
    case["branch"][1, 5] = 50 if with_farms else 62
    _, tables, rates = solve_directly(case, 0.1, with_farms)
    moves = flow_sensitivities(case, SimpleNamespace(**tables, wind=WIND[: 2 * with_farms]), 0.1)
    lines = tables["branches"]
    assert list(lines["std_mw"]) == pytest.approx(np.linalg.norm(moves.real, axis=0), abs=1e-3)
    assert list(lines["std_mvar"]) == pytest.approx(np.linalg.norm(moves.imag, axis=0), abs=1e-3)
    assert lines["risk"][1] > 0.04
    assert rates["branch"][1] == pytest.approx(0.05, abs=0.008)


def test_the_baseline_plans_for_the_bias_too():
    result = solve(fleet(), wind=BIASED)
    shifted = solve(fleet(), wind=WIND.assign(forecast_mw=WIND["forecast_mw"] + BIASED["bias_mw"]))
    assert result.baseline.cost == pytest.approx(shifted.baseline.cost, rel=1e-6)
    assert result.baseline.premium == pytest.approx(shifted.baseline.premium, abs=0.01)
    assert result.baseline.premium > 0
