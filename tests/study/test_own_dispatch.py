"""A case's own dispatch: its risks, and the least redispatch that makes it safe."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import ccopf
from ccopf.report.text.summary import summarise

CASES = Path(__file__).parents[2] / "cases"
VALLEY = CASES / "valley.raw"
WIND = pd.DataFrame({"name": ["a", "b"], "bus": [2, 3], "forecast_mw": [90, 60], "std_mw": [25, 15]})
FARM = pd.DataFrame({"bus": [2], "forecast_mw": [30], "std_mw": [10]})


def two_buses(first_mw, second_mw, apf=(0, 0), rating=100):
    """A load of 200 MW at bus 2, and no costs. The swing bus is 1."""
    bus = np.array([[n, kind, load, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9] for n, kind, load in ((1, 3, 0), (2, 2, 200))])
    gen = np.zeros((2, 21))
    gen[:, :10] = [[1, first_mw, 0, 99, -99, 1, 100, 1, 300, 0], [2, second_mw, 0, 99, -99, 1, 100, 1, 100, 0]]
    gen[:, 20] = apf
    branch = np.array([[1, 2, 0, 0.1, 0, rating, 0, 0, 0, 0, 1, -360, 360]])
    return {"version": "2", "baseMVA": 100, "bus": bus, "gen": gen, "branch": branch}


@pytest.mark.parametrize(("apf", "share"), [((0, 0), 0.75), ((2, 3), 0.4)])
def test_the_risk_is_the_closed_form(apf, share):
    result = ccopf.validate(two_buses(95, 75, apf), wind=FARM)
    assert list(result.generators["p_mw"]) == pytest.approx([95, 75])  # it left room for the farm
    assert result.max_branch_risk == pytest.approx(norm.sf(5 / (10 * share)), abs=1e-4)
    assert result.validation.max_branch_violation_rate == pytest.approx(result.max_branch_risk, abs=0.02)
    assert result.cost is result.validation.mean_cost is None


def test_losses_leave_the_swing_bus_and_a_new_farm_goes_by_alpha():
    result = ccopf.validate(two_buses(124, 80), wind=FARM)
    assert list(result.generators["move_mw"]) == pytest.approx([-4 - 22.5, -7.5])
    assert any("4.00 MW above the load" in text and "swing bus 1" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("options", "solving"),
    [
        ({}, {}),
        ({"wind": WIND.assign(bias_mw=[4, -2]), "contingencies": "branches", "emergency_rating": 2}, {}),
        ({"wind": pd.DataFrame({"generator": [2], "forecast_mw": [100], "std_mw": [60]})}, {}),
        ({"wind": WIND.assign(bus=5, forecast_mw=[500, 400])}, {"curtail_cost": 0}),
        (
            {"wind": WIND.assign(bus=[5, 4], forecast_mw=[700, 90], std_mw=50, capacity_mw=800), "bounded": True},
            {"curtail_cost": 0},
        ),
    ],
)
def test_an_exported_dispatch_gives_its_rates(options, solving, tmp_path):
    solved = ccopf.solve("case5_pjm", **options, **solving)
    assert bool(solved.curtailed_mw) == bool(solving)
    again = ccopf.validate(ccopf.export(solved, tmp_path / "dispatch.m"), **options)
    assert again.validation.any_violation_rate == solved.validation.any_violation_rate > 0
    assert again.cost == pytest.approx(solved.cost)
    for table in ("generators", "branches", "outages"):
        for column in {"violation_rate", "risk", "p_mw", "flow_mw"} & set(getattr(solved, table)):
            assert list(getattr(again, table)[column]) == pytest.approx(list(getattr(solved, table)[column]), abs=1e-5)


def test_an_exported_raw_file_gives_its_rates_where_alpha_is_by_range(tmp_path):
    options = {"wind": CASES / "valley_wind.csv", "contingencies": "branches"}
    solved = ccopf.solve(VALLEY, generators=CASES / "valley_costs.csv", formulation="deterministic", **options)
    again = ccopf.validate(ccopf.export(solved, tmp_path / "dispatch.raw"), out=tmp_path / "own", **options)
    assert again.validation.any_violation_rate == solved.validation.any_violation_rate > 0
    assert list(again.outages["violation_rate"].fillna(-1)) == list(solved.outages["violation_rate"].fillna(-1))
    assert "secured" not in set(again.outages["status"])
    assert ccopf.validate(tmp_path / "own").validation == again.validation
    page = (tmp_path / "own" / "report.html").read_text(encoding="utf-8")
    assert "ccopf validate " in page
    assert not [word for word in ("romise", "$/h", "Secured", "ccopf solve") if word in page]


def test_options_of_a_case_are_refused_for_a_result():
    with pytest.raises(ccopf.InputError, match="epsilon is for validating a case"):
        ccopf.validate(ccopf.solve("case5_pjm", samples=0), epsilon=0.05)


def test_a_case_with_no_costs_is_offered_both():
    for case in (VALLEY, two_buses(100, 100)):
        with pytest.raises(ccopf.InputError, match=r"ccopf validate CASE.*redispatch_cost"):
            ccopf.solve(case)


def test_the_least_redispatch_is_the_closed_form():
    fixed = pd.DataFrame({"generator": [2], "responds": ["no"]})
    result = ccopf.solve(two_buses(110, 60), wind=FARM, generators=fixed, redispatch_cost=7)
    move = 10 + 10 * norm.isf(0.05)
    assert list(result.generators["move_mw"]) == pytest.approx([-move, move], abs=1e-3)
    assert result.cost == pytest.approx(14 * move, abs=0.02)
    assert summarise(result).lead.sentence.startswith("2 units move, 26.45 MW up and 26.45 MW down")


def test_a_safe_dispatch_moves_nothing_and_its_response_is_free(tmp_path):
    path = ccopf.export(ccopf.solve("case5_pjm", wind=WIND, epsilon=0.02, samples=0), tmp_path / "dispatch.m")
    result = ccopf.solve(path, wind=WIND, redispatch_cost=10)
    assert result.cost == pytest.approx(0, abs=1e-3)
    assert summarise(result).answers[0].headline == "No unit moves"


def test_a_redispatch_refuses_other_costs():
    with pytest.raises(ccopf.InputError, match=r"redispatch_cost.*generators"):
        ccopf.solve(VALLEY, generators=CASES / "valley_costs.csv", redispatch_cost=10)


def test_cost_points():
    def solved(points):
        units = pd.DataFrame({"generator": [1, 2], "cost_points": [points, None], "cost_linear": [None, 20]})
        return ccopf.solve(two_buses(0, 0, rating=0), generators=units, no_wind=True)

    assert solved("0:0 120:1200; 300:6600").cost == pytest.approx(1200 + 80 * 20)
    for points, fault in (("0:0 9:90 20:100", "convex"), ("0:0", "two points"), ("0:0 1,5:2,5", "pairs")):
        with pytest.raises(ccopf.InputError, match=f"cost_points.*{fault}"):
            solved(points)


def test_a_file_with_no_real_dispatch_is_warned_of():
    assert any("every Pg is 0" in text for text in ccopf.validate(two_buses(0, 0), no_wind=True).warnings)


def test_an_external_grid_moves_from_what_balances_the_network():
    networks = pytest.importorskip("pandapower.networks")
    result = ccopf.solve(networks.case9(), no_wind=True, redispatch_cost=10)
    assert list(result.generators["case_p_mw"]) == pytest.approx([315 - 163 - 85, 163, 85])
    assert result.cost == pytest.approx(0, abs=1e-3)
