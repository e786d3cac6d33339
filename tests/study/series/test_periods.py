"""Each period is what `ccopf.solve` finds, and fares as its validation says on that period's errors."""

import copy

import numpy as np
import pandas as pd
import pytest
from grids import PD, PMAX, ROOT, awkward_grid, dense_network, make, tables
from seasons import FARMS, hours, of_kind, ring

import ccopf
from ccopf.dc.algorithms import warm
from ccopf.dc.joint import rolling

HISTORY = hours(400, seed=9).add([0, 0, 2, -1])
SCHEDULES = pd.DataFrame({"generator": [1, 2, 4], "set_point_max_mw": [120, None, None], "reserve_cost": [1, 2, 3]})
INTERFACE = pd.DataFrame({"name": ["a", "a"], "branch": [1, 2], "max_mw": [95, None]})


def linked(case):
    link = [[1, 3, 1, 0, 0, 0, 0, 1, 1, 0, 25, 0, 0, 0, 0, 0.5, 0.02]]
    return case | {"dcline": np.array(link, float), "dclinecost": np.array([[2, 0, 0, 2, 3, 0]], float)}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"formulation": "soc", "epsilon": 0.02, "epsilon_gen": 0.1, "correlation": 0.4},
        {"formulation": "deterministic", "errors": HISTORY},
        {"solver": "clarabel", "rating_scale": 0.9},
        {"errors": HISTORY, "generators": SCHEDULES},
        {"generators": SCHEDULES.assign(max_reserve_mw=12), "load_scale": 1.1},
        {"errors": HISTORY, "calibrate": True, "epsilon": 0.1},
        {"mean_margin": 0.2, "std_margin": 0.1, "budget": 1},
        {"shed_cost": 30, "curtail_cost": 0, "interfaces": INTERFACE, "dc_lines": True},
        {"contingencies": "all", "overload_cost": 8, "shed_cost": 500},
        {"contingencies": "branches", "emergency_rating": 1.4, "epsilon_outage": 0.2},
        pytest.param({"system_epsilon": 0.1, "seed": 3}, marks=pytest.mark.slow),
        {"load_std": 0.02},
    ],
    ids=lambda options: "-".join(options) or "plain",
)
def test_a_period_is_a_solve(options):
    case, wind = linked(ring()), hours(4, size=2.0)
    case["gen"][3, 7] = 0
    scale, p_max, status = [1.0, 0.9, 0.8, 1.02], [250, 200, 130, 250], [0, 1, 1, 0]
    units = pd.DataFrame({"1 p_max": p_max, "4 status": status})
    load = pd.DataFrame({"scale": scale})
    season = ccopf.series(case, wind=FARMS, wind_series=wind, load_series=load, generator_series=units, **options)
    assert season.optimal_periods >= 2

    for at, period in season.periods.iterrows():
        alone = copy.deepcopy(case)
        alone["bus"][:, PD] *= scale[at]
        alone["gen"][0, PMAX], alone["gen"][3, 7] = p_max[at], status[at]
        forecast, actual = of_kind(wind, "forecast")[at], of_kind(wind, "actual")[at]
        errors = pd.DataFrame([actual - forecast] * 3, columns=FARMS["name"])
        result = ccopf.solve(alone, wind=FARMS.assign(forecast_mw=forecast), test_errors=errors, **options)
        assert period["status"] == result.status
        if result.status != "optimal":
            assert period["cause"] == result.diagnosis.cause
            continue
        total, is_searched = period["cost"] + period["penalty_cost"], "system_epsilon" in options and at
        assert total == pytest.approx(result.cost + result.penalty_cost, rel=1e-4 if is_searched else 1e-6)
        # The optimum is flat, so its parts are known to fewer digits.
        assert period["penalty_cost"] == pytest.approx(result.penalty_cost, abs=1e-3 * result.cost)
        assert (period["shed_mw"], period["curtailed_mw"]) == pytest.approx(
            (result.shed_mw, result.curtailed_mw), abs=0.1
        )
        rows = result.generators["generator"].astype(str)
        assert season.p_mw.loc[at, rows].to_numpy() == pytest.approx(result.generators["p_mw"], abs=0.1)
        assert season.alpha.loc[at, rows].to_numpy() == pytest.approx(result.generators["alpha"], abs=5e-3)
        if result.baseline:
            assert period["baseline_cost"] == pytest.approx(result.baseline.cost, rel=1e-6)
        if "load_std" in options:
            continue
        assert period["realised_cost"] == pytest.approx(result.validation.mean_cost, rel=1e-3)
        limits = (result.branches, result.generators, result.interfaces)
        failed = sum(table.filter(regex="^(outage_)?violation_rate$").to_numpy().sum() for table in limits)
        assert period["violated_limits"] == failed


@pytest.mark.parametrize("seed", range(3))
def test_the_warm_model_follows_an_awkward_grid(seed, monkeypatch):
    """Two islands, with piecewise and quadratic costs, and a σ that changes."""
    case, farms, correlation = awkward_grid(seed)
    farms["name"] = list("abcde")
    rng = np.random.default_rng(seed)
    forecast = farms["forecast_mw"].to_numpy() * rng.uniform(0.5, 1.5, (8, 5))
    std = farms["std_mw"].to_numpy() * rng.uniform(0.1, 0.6, (8, 5))
    wind = pd.DataFrame(np.hstack([forecast, std]), columns=[f"{n} {k}" for k in ("forecast", "std") for n in "abcde"])
    cold, general = [], warm.optimise
    monkeypatch.setattr(warm, "optimise", lambda *given: cold.append(given) or general(*given))
    season = ccopf.series(case, wind=farms, wind_series=wind, correlation=correlation)
    assert len(cold) == (season.periods[["status", "baseline_status"]] != "optimal").sum().sum() < 16
    for at in range(8):
        own = farms.assign(forecast_mw=forecast[at], std_mw=std[at])
        result = ccopf.solve(case, wind=own, correlation=correlation, samples=0)
        assert season.periods["cost"][at] == pytest.approx(result.cost or np.nan, rel=1e-6, nan_ok=True)


def test_violations_are_those_of_a_dense_power_flow():
    case, farms = tables("case118_ieee"), pd.read_csv(ROOT / "cases/case118_wind.csv")
    rng = np.random.default_rng(0)
    forecast = farms["forecast_mw"].to_numpy() * rng.uniform(0.6, 1.2, (30, 6))
    actual = forecast + 1.5 * farms["std_mw"].to_numpy() * rng.normal(size=(30, 6))
    columns = [f"{name} {kind}" for kind in ("forecast", "actual") for name in farms["name"]]
    season = ccopf.series(case, wind=farms, wind_series=pd.DataFrame(np.hstack([forecast, actual]), columns=columns))

    bus, gen, ptdf, idle, low, high, _ = dense_network(case)
    p, alpha = (table.drop(columns="period").to_numpy() for table in (season.p_mw, season.alpha))
    output = p - alpha * (actual - forecast).sum(axis=1, keepdims=True)
    injection = output @ (case["gen"][gen, :1] == bus[:, 0]) + actual @ (farms[["bus"]].to_numpy() == bus[:, 0])
    flows = idle + injection @ ptdf.T
    on_branches = np.maximum(flows - high, low - flows)
    on_units = np.maximum(output - case["gen"][gen, 8], case["gen"][gen, 9] - output)
    assert season.branches["violation_rate"].to_numpy() == pytest.approx((on_branches > 1e-4).mean(axis=0))
    assert season.generators["violation_rate"].to_numpy() == pytest.approx((on_units > 1e-4).mean(axis=0))
    worst = np.hstack([on_branches, on_units]).max(axis=1)
    assert season.periods["max_overload_mw"].to_numpy() == pytest.approx(worst, abs=1e-4)
    assert season.validation.any_violation_rate == (worst > 1e-4).mean() > 0.1
    assert len(season.violations) == season.periods["violated_limits"].sum()
    assert (season.branches.query("violation_rate > 0.1")["binding_rate"] > 0).all()


def test_periods_with_no_dispatch_or_no_actual_are_counted_apart():
    wind = hours(6)
    wind.loc[4, "west actual"] = np.nan
    load = pd.DataFrame({"scale": [1, 3, 1, 0.05, 1, 1]})
    with pytest.warns(ccopf.InputWarning, match="2 of 6 periods have no dispatch"):
        season = ccopf.series(ring(), wind=FARMS, wind_series=wind, load_series=load)
    assert season.periods["cause"].dropna().to_dict() == {1: "too_little_generation", 3: "too_much_generation"}
    assert (season.optimal_periods, season.infeasible_periods, season.validation.samples) == (4, 2, 3)
    assert season.mean_cost == pytest.approx(season.periods["cost"][[0, 2, 4, 5]].mean())
    assert season.p_mw["1"].isna().tolist() == [False, True, False, True, False, False]


def test_sigma_comes_from_the_series_and_then_from_the_table():
    case = make([0, 100], [(1, 0, 200, 0, 10), (2, 0, 200, 0, 30)], [(1, 2, 0.1, 60)])
    farm = pd.DataFrame({"name": ["w"], "bus": [2], "forecast_mw": [20]})
    wind = pd.DataFrame({"w forecast": [20, 20, 20], "w std": [0, 20, None]})
    with pytest.raises(ccopf.InputError, match="'w' has no deviation in period 3"):
        ccopf.series(case, wind=farm, wind_series=wind)
    # The dear unit takes the response, and must stand 1.645 σ above its Pmin. Unless the line takes a part.
    costs = [ccopf.solve(case, wind=farm.assign(std_mw=std), samples=0).cost for std in (0, 20, 15)]
    assert costs[0] == pytest.approx(60 * 10 + 20 * 30) and len(set(costs)) == 3
    assert ccopf.series(case, wind=farm, wind_series=wind[:2]).periods["cost"].tolist() == pytest.approx(costs[:2])
    assert ccopf.series(case, wind=farm.assign(std_mw=15), wind_series=wind).mean_cost == pytest.approx(np.mean(costs))


def test_a_unit_that_is_off_keeps_a_sound_cost_and_may_have_an_unsound_one():
    case, on = ring(), pd.DataFrame({"generator": [4], "status": [1]})
    expected = ccopf.solve(case, no_wind=True).cost
    case["gen"][3, 7] = 0
    assert ccopf.solve(case, no_wind=True, generators=on).cost == pytest.approx(expected)
    case["gencost"][3, 4] = -1
    assert ccopf.solve(case, no_wind=True).cost > expected
    with pytest.raises(ccopf.InputError, match="would run for free"):
        ccopf.solve(case, no_wind=True, generators=on)
    with pytest.warns(ccopf.InputWarning, match="generator 4, which runs for free"):
        ccopf.series(case, wind=FARMS, wind_series=hours(2), generator_series=pd.DataFrame({"4 status": [1, 0]}))


def test_the_verdict():
    def validation(wind, **options):
        return ccopf.series(ring(), wind=FARMS, wind_series=wind, **options).validation

    assert validation(hours(3).filter(like="forecast")) is None
    assert validation(hours(48, size=5)).verdict == "failed"
    assert validation(hours(20)).reason == "too_few_samples"
    assert validation(hours(20, size=0.01)).reason == "too_calm"
    assert validation(HISTORY[:20], errors=HISTORY).reason == "fitting_data"


@pytest.mark.slow
def test_gaussian_errors_hold_the_promise():
    season = ccopf.series(ring(), wind=FARMS, wind_series=hours(4000), epsilon=0.1)
    assert season.validation.verdict == "held"
    assert season.validation.max_branch_violation_rate == pytest.approx(0.1, abs=0.015)
    assert season.baseline.validation.verdict == "failed"


def test_a_system_wide_epsilon_holds_in_each_period_that_starts_from_the_last(monkeypatch):
    cold, general = [], rolling.allocate_risk
    monkeypatch.setattr(rolling, "allocate_risk", lambda *given: cold.append(given) or general(*given))
    farms = ccopf.solve("case5_pjm", samples=0).wind[["name", "bus", "forecast_mw", "std_mw"]]
    forecast = np.outer([1.0, 1.1, 0.9, 0.8, 1.2], farms["forecast_mw"])
    given = {"system_epsilon": 0.1, "correlation": 0.3}
    season = ccopf.series("case5_pjm", wind=farms, wind_series=pd.DataFrame(forecast, columns=farms["name"]), **given)
    assert len(cold) == 1
    for at in (1, 4):
        alone = ccopf.solve("case5_pjm", wind=farms.assign(forecast_mw=forecast[at]), samples=0, **given)
        assert season.periods["cost"][at] <= 1.0001 * alone.cost
        tested = ccopf.validate(season, period=at + 1, samples=400_000)
        assert 0.097 < tested.validation.any_violation_rate < 0.1012
