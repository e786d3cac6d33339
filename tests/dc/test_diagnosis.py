"""A diagnosis is true if its cures work, and little less does not."""

import copy

import numpy as np
import pandas as pd
import pytest
from grids import PMAX, PMIN, RATE_A, farms, make, tables

import ccopf
from ccopf.results.diagnosis import least_epsilon


def relaxed(case, diagnosis, part=1.0):
    case = copy.deepcopy(case)
    for limit in diagnosis.limits:
        if limit.kind == "branch":
            case["branch"][limit.row - 1, RATE_A] += part * limit.shortfall_mw
        elif limit.kind == "angle":
            line = case["branch"][limit.row - 1]
            line[11:13] += part * np.degrees(limit.shortfall_mw * line[3] / case["baseMVA"]) * np.array([-1, 1])
        else:
            case["gen"][limit.row - 1, [PMAX, PMIN]] += part * limit.shortfall_mw * np.array([1, -1])
    return case


def check_cures(case, **options):
    result = ccopf.solve(case, samples=0, **options)
    assert (result.status, result.cost) == ("infeasible", None)
    diagnosis, least = result.diagnosis, result.diagnosis.min_feasible_epsilon
    assert ccopf.solve(relaxed(case, diagnosis), samples=0, **options).status == "optimal"
    assert ccopf.solve(relaxed(case, diagnosis, 0.9), samples=0, **options).status == "infeasible"
    assert ccopf.solve(case, samples=0, **options | {"epsilon": (least or 0.5) * 0.985}).status == "infeasible"
    assert not least or ccopf.solve(case, samples=0, **options | {"epsilon": least}).status == "optimal"
    return diagnosis


@pytest.mark.parametrize("solver", ["auto", "clarabel", "ipopt"])
@pytest.mark.parametrize(
    ("load", "span", "rating", "cause", "shortfall", "epsilon"),
    [
        (300, (0, 200), 0, "too_little_generation", 80 + 16.449, None),
        (100, (90, 200), 0, "too_much_generation", 10 + 16.449, None),
        (210, (0, 200), 0, "too_little_reserve", 6.449, 0.1587),
        (100, (0, 200), 70, "network", 10 + 16.449, None),
        (100, (0, 200), 90, "network_margin", 6.449, 0.1587),
    ],
)
def test_each_cause_with_its_closed_form(load, span, rating, cause, shortfall, epsilon, solver):
    case = make([0, load], [(1, *span, 0, 10)], [(1, 2, 0.1, rating)])
    diagnosis = check_cures(case, wind=farms((2, 20, 10)), solver=solver)
    assert diagnosis.cause == cause
    assert [limit.shortfall_mw for limit in diagnosis.limits] == pytest.approx([shortfall], rel=2e-3)
    assert diagnosis.min_feasible_epsilon == (epsilon and pytest.approx(epsilon, rel=0.01))


def test_a_branch_between_farms_that_cancel_has_too_much_variance_of_its_own():
    case = make([50, 50], [(1, 0, 200, 0, 10), (2, 0, 200, 0, 10)], [(1, 2, 0.1, 15)])
    diagnosis = check_cures(case, wind=farms((1, 20, 10), (2, 20, 10)), correlation=-1)
    assert diagnosis.cause == "branch_variance"
    assert diagnosis.limits[0].shortfall_mw == pytest.approx(19.6 - 15, rel=2e-3)
    assert diagnosis.min_feasible_epsilon == pytest.approx(0.1336, rel=0.01)


@pytest.mark.parametrize("formulation", ["exact", "quadratic"])
def test_an_island_with_load_and_no_generator_is_named(formulation):
    case = make([10, 10, 25], [(1, 0, 200, 0, 10)], [(1, 2, 0.1, 0)])
    diagnosis = ccopf.solve(case, no_wind=True, formulation=formulation).diagnosis
    assert (diagnosis.cause, diagnosis.limits[0].kind, diagnosis.limits[0].row) == (
        "too_little_generation",
        "island",
        3,
    )
    assert diagnosis.limits[0].shortfall_mw == pytest.approx(25, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "epsilon", "cause"),
    [
        ("case2737sop_k", 0.05, "too_little_reserve"),
        pytest.param("case3375wp_k", 0.05, "network", marks=pytest.mark.slow),
        pytest.param("case240_pserc", 0.01, "branch_variance", marks=pytest.mark.slow),
        pytest.param("case6470_rte", 0.05, "network_margin", marks=pytest.mark.slow),
    ],
)
def test_public_cases_get_a_true_diagnosis(name, epsilon, cause):
    assert check_cures(tables(name), epsilon=epsilon).cause == cause


def test_a_robust_model_is_diagnosed_under_its_own_margins():
    case = make([0, 100], [(1, 0, 200, 0, 10)], [(1, 2, 0.1, 100)])
    diagnosis = check_cures(case, wind=farms((2, 20, 10)), mean_margin=0.5, std_margin=0.2)
    assert diagnosis.limits[0].shortfall_mw == pytest.approx(80 + 5 + 1.6449 * 12 - 100, rel=2e-3)


def test_an_angle_limit_is_named_only_where_no_rating_will_do():
    case = make([0, 100], [(1, 0, 200, 0, 10)], [(1, 2, 0.1, 70)])
    case["branch"][0, 11:13] = np.degrees([-0.09, 0.09])  # 90 MW
    limits = check_cures(case, no_wind=True).limits
    assert [(limit.kind, round(limit.shortfall_mw)) for limit in limits] == [("branch", 30), ("angle", 10)]
    assert {limit.kind for limit in ccopf.solve("case3375wp_k").diagnosis.limits} == {"branch"}


def test_without_wind_no_reserve_is_lacking():
    case = make([0, 100], [(1, 0, 200, 0, 10)], [(1, 2, 0.1, 0)])
    schedule = pd.DataFrame({"generator": [1], "set_point_max_mw": [60]})
    (limit,) = ccopf.solve(case, no_wind=True, generators=schedule).diagnosis.limits
    assert (limit.kind, limit.shortfall_mw) == ("island", pytest.approx(40, abs=0.01))


def one_bus(load, least=20):
    return make([load, 0], [(1, least, 200, 0, 10)], [(1, 2, 0.1, 0)])


def test_the_generators_span_leaves_out_shedding_and_curtailment():
    result = ccopf.solve(one_bus(150), wind=farms((2, 40, 90)), shed_cost=1000, curtail_cost=0, samples=0)
    assert "the generators span 20 to 200 MW" in result.diagnosis.message
    assert "with shedding and curtailment" in result.diagnosis.message
    result = ccopf.solve(one_bus(50, least=80), wind=farms((2, 40, 1)), curtail_cost=0, samples=0)
    assert "is 10 MW, and the generators span 80 to 200 MW: 30 MW too much with curtailment" in result.diagnosis.message
    assert result.diagnosis.cure is None


def test_a_surplus_is_not_called_a_lack():
    wind = farms((2, 60, 0))
    diagnosis = check_cures(one_bus(50), wind=wind)
    assert [limit.description for limit in diagnosis.limits] == ["generator 1 (bus 1) must go 30.01 MW below its Pmin"]
    assert diagnosis.cure.startswith("--curtail-cost 0")
    assert ccopf.solve(one_bus(50), wind=wind, curtail_cost=0, samples=0).status == "optimal"

    series = pd.DataFrame({"W forecast": [60.0], "W actual": [60.0]})
    message = ccopf.series(one_bus(50), wind=wind.assign(name="W"), wind_series=series).periods["message"][0]
    assert "below its Pmin" in message and "lacks" not in message


def test_an_island_of_wind_alone_has_a_surplus():
    case = make([100, 0, 10], [(1, 0, 200, 0, 10)], [(1, 2, 0.1, 0)])
    diagnosis = ccopf.solve(case, wind=farms((3, 40, 0)), samples=0).diagnosis
    assert diagnosis.cause == "too_much_generation"
    assert [limit.description for limit in diagnosis.limits] == ["the island of bus 3 has a surplus of 30.01 MW"]


def test_a_surplus_on_the_ac_equations_is_not_called_a_lack():
    diagnosis = ccopf.solve(one_bus(50), wind=farms((2, 60, 0)), formulation="quadratic", samples=0).diagnosis
    assert "below its Pmin" in diagnosis.limits[0].description


@pytest.mark.parametrize("error", [np.nan, -0.5, -1e-3, 0, 1e-3, 0.5, 100])
@pytest.mark.parametrize(("threshold", "least"), [(0.05004, 0.0502), (0.0999, 0.0999), (0.12341, 0.124), (0.6, np.nan)])
def test_an_estimate_of_the_least_epsilon_saves_solves_and_changes_no_answer(threshold, least, error):
    tried = []

    def is_feasible(epsilon):
        tried.append(epsilon)
        return epsilon >= threshold

    found, is_finished = least_epsilon(is_feasible, 0.05, 1.002, estimate=lambda failed: threshold * (1 + error))
    assert is_finished and (found or np.nan) == pytest.approx(least, rel=0.0021, nan_ok=True)
    assert found is None or found in tried
    assert len(tried) <= (3 if error == 0 else 18)


def test_the_wind_is_blamed_only_where_the_forecast_alone_has_a_dispatch():
    """Far from feasibility the prices settle that, and nearer to it a solve does."""
    name, blamed = "case39_epri", []
    for scale in np.linspace(0.4, 0.8, 9):
        result = ccopf.solve(name, rating_scale=scale, samples=0)
        if result.diagnosis:
            plain = ccopf.solve(name, rating_scale=scale, formulation="deterministic", samples=0)
            blamed.append(result.diagnosis.cause != "network")
            assert blamed[-1] == (plain.status == "optimal")
    assert any(blamed) and not all(blamed)
