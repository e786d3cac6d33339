"""Coupled periods: plans that roll on, their tables, and the validator's counts across periods."""

import runpy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from grids import ROOT, make, slow_if
from seasons import FARMS, assert_same, hours, of_kind, ring

import ccopf
from ccopf.errors import InputError
from ccopf.report.text.names import generator_names
from ccopf.study.series import plans
from ccopf.study.series.fleet_scoring import minimum_times_broken

UNITS = pd.DataFrame(
    {
        "generator": [1, 2, 3, 4],
        "p_min_mw": [40, 20, 15, 10],
        "cost_fixed": [100, 150, 120, 90],
        "ramp_mw_per_h": [25, 30, 40, 60],
        "min_up_h": [4, 3, 2, 1],
        "min_down_h": [4, 2, 3, 1],
        "startup_cost": [900, 200, 100, 40],
        "shutdown_cost": [0, 10, 0, 5],
        "initial_mw": [110, 30, 0, 20],
        "initial_h": [9, 1, -1, 3],
    }
)
RAMPS = UNITS[["generator", "ramp_mw_per_h"]].assign(ramp_mw_per_h=[6, 8, 15, 8])
STORE = pd.DataFrame([{"name": "cell", "bus": 3, "power_mw": 25.0, "energy_mwh": 40.0}])
LOSSY = STORE.assign(charge_efficiency=0.9, discharge_efficiency=0.8)
COMMITTED = {"generators": UNITS, "storage": LOSSY, "commit": True, "shed_cost": 900, "mip_gap": 0.02}


def load(count):
    return pd.DataFrame({"scale": 0.85 - 0.2 * np.cos(np.arange(count) / 2)})


def run(count=12, wind_series=None, case=None, **options):
    given = hours(count, persistence=0.7) if wind_series is None else wind_series
    options = {
        "wind": FARMS,
        "horizon": 4,
        "autocorrelation": 0.7,
        "samples": 0,
        "load_series": load(len(given)),
    } | options
    return ccopf.series(case or ring(90), wind_series=given, **options)


def values(table):
    return table.drop(columns="period").to_numpy(float)


@pytest.fixture(scope="module")
def stormy():
    given = hours(24, seed=3, size=2.5, persistence=0.3)
    return run(wind_series=given, **COMMITTED), (of_kind(given, "actual") - of_kind(given, "forecast")).sum(axis=1)


@pytest.mark.parametrize(
    ("seed", "cost"),
    [
        (0, 365012.0661),
        pytest.param(1, 306639.0657, marks=pytest.mark.slow),
    ],
)
def test_with_no_uncertainty_the_cost_is_pypsas(seed, cost):
    """The costs are those that scripts/pypsa_day.py prints, with PyPSA 1.4.0."""
    script = runpy.run_path(str(ROOT / "scripts/pypsa_day.py"))
    day = script["seeded_day"](seed)
    units = [(bus, 0, 1, 0, 0) for bus in day["units"]["bus"]]
    found = ccopf.series(
        make([1] * script["BUSES"], units, list(day["lines"].itertuples(index=False))),
        wind=pd.DataFrame({"name": ["farm"], "bus": [2], "forecast_mw": [0], "std_mw": [0]}),
        wind_series=pd.DataFrame({"farm forecast": day["hours"]["wind"]}),
        load_series=pd.DataFrame({"total": day["hours"]["load"]}),
        generators=day["units"],
        storage=day["store"],
        commit=True,
        mip_gap=1e-4,
        curtail_cost=0,
        shed_cost=script["SHED_COST"],
        formulation="deterministic",
        samples=0,
    )
    assert found.cost_lower_bound <= cost * (1 + 1e-7)
    assert found.total_cost == pytest.approx(cost, rel=1e-4)


@pytest.mark.parametrize("more", [{}, {"load_std": 0.03}])
def test_sampled_rates_of_ramps_and_energy_agree_with_their_risks(more):
    found = run(8, generators=RAMPS, storage=STORE, samples=40_000, epsilon_gen=0.1, **more)
    for table, kind in ((found.generators, "ramp"), (found.stores, "energy")):
        assert table[f"{kind}_risk"].max() == pytest.approx(0.1, abs=1e-4)
        assert list(table[f"{kind}_sampled_rate"]) == pytest.approx(list(table[f"{kind}_risk"]), abs=0.006)
    assert found.sampled.verdict == "held"


def test_drawn_days_catch_a_plan_for_the_wrong_autocorrelation(monkeypatch):
    real = plans.plan
    monkeypatch.setattr(plans, "plan", lambda horizon, *more: real(replace(horizon, autocorrelation=0.99), *more))
    found = run(4, generators=RAMPS, samples=5000, autocorrelation=0.2)
    assert found.sampled.verdict == "failed" and found.sampled.max_ramp_violation_rate > 0.15


def test_true_losses_stay_within_the_risk_that_allows_for_them():
    found = run(8, horizon=8, generators=RAMPS.assign(reserve_cost=20), storage=LOSSY, samples=40_000, epsilon_gen=0.1)
    assert found.storage["alpha"].max() > 0.01
    assert 0 < found.stores["energy_sampled_rate"][0] <= found.stores["energy_risk"][0] + 0.005 <= 0.1051


def test_ramps_bind_at_a_horizon_of_one():
    def largest_step(**options):
        found = run(horizon=None, autocorrelation=None, samples=None, **options)
        return np.abs(np.diff(found.p_mw["1"])).max()

    slow = pd.DataFrame({"generator": [1], "ramp_mw_per_h": [6], "responds": ["no"]})
    assert largest_step(generators=slow, curtail_cost=0) == pytest.approx(6, abs=1e-4)
    assert largest_step(generators=slow.drop(columns="ramp_mw_per_h")) > 7


def test_the_actuals_are_counted_on_ramps_switching_limits_and_energy(stormy):
    found, total_error = stormy
    on, ramp = values(found.on) == 1, UNITS["ramp_mw_per_h"].to_numpy()
    output = values(found.p_mw) - values(found.alpha) * total_error[:, None]
    was_on = np.vstack([UNITS["initial_h"] > 0, on[:-1]])
    is_steep = np.abs(np.diff(np.vstack([UNITS["initial_mw"], output]), axis=0)) > ramp + 1e-4
    is_switching = ~was_on | ~np.vstack([on[1:], on[-1]])
    most = np.where(is_switching, np.maximum(ramp, UNITS["p_min_mw"]), [250, 120, 150, 90])
    is_outside = (output > most + 1e-4) | (output < UNITS["p_min_mw"].to_numpy() - 1e-4)

    level, energy = 20.0, []
    for period, power in enumerate(found.storage["p_mw"] - found.storage["alpha"] * total_error):
        level = np.clip(level, 0, 40) if period % 4 == 0 else level
        level -= power / 0.8 if power > 0 else power * 0.9
        energy.append(level)
    assert list(found.storage["realised_energy_mwh"]) == pytest.approx(energy)

    is_beyond = np.abs(np.array(energy) - 20)[:, None] > 20 + 1e-4
    for kind, expected in (("ramp", is_steep & on & was_on), ("generator", is_outside & on), ("energy", is_beyond)):
        listed = found.violations.loc[found.violations["kind"] == kind, ["period", "row"]]
        assert listed.to_numpy().tolist() == (np.argwhere(expected) + 1).tolist() != []
    assert found.validation.max_ramp_violation_rate == (is_steep & on & was_on).mean(axis=0).max()
    assert list(found.periods["violated_limits"]) == [(found.violations["period"] == at).sum() for at in range(1, 25)]


def test_a_plan_starts_from_the_energy_that_the_actuals_left(stormy):
    table = stormy[0].storage
    drawn = np.where(table["p_mw"] > 0, table["p_mw"] / 0.8, table["p_mw"] * 0.9)
    start = (table["energy_mwh"] + drawn)[4::4]
    assert list(start) == pytest.approx(list(table["realised_energy_mwh"][3:-1:4].clip(0, 40)), abs=1e-4)
    assert list(start) != pytest.approx(list(table["energy_mwh"][3:-1:4]), abs=0.1)


def test_starts_are_paid_for_and_minimum_times_hold_across_plans(stormy):
    found = stormy[0]
    for on, paid in ((found.on, "startup_cost"), (found.baseline_on, "baseline_startup_cost")):
        changes = np.diff(np.vstack([UNITS["initial_h"] > 0, values(on)]), axis=0)
        cost = (changes > 0) @ UNITS["startup_cost"] + (changes < 0) @ UNITS["shutdown_cost"]
        assert list(found.periods[paid]) == pytest.approx(list(cost))
        for unit in UNITS.itertuples():
            at = np.flatnonzero(changes[:, unit.Index])
            least = np.where(changes[at, unit.Index] > 0, unit.min_down_h, unit.min_up_h)
            assert (np.diff(at, prepend=-abs(unit.initial_h)) >= least).all()
    assert found.starts == (np.diff(np.vstack([UNITS["initial_h"] > 0, values(found.on)]), axis=0) > 0).sum() > 0
    assert found.total_cost == pytest.approx(found.periods[["cost", "penalty_cost", "startup_cost"]].sum().sum())
    assert list(found.periods["units_on"]) == list(values(found.on).sum(axis=1))
    assert found.cost_lower_bound is None and 0 <= found.gap <= 0.02


def test_the_validator_finds_a_run_that_is_too_short(stormy):
    inputs, record = stormy[0].issued.inputs, stormy[0].issued.whole.own
    assert not len(minimum_times_broken(inputs, record)[0])
    on = np.ones_like(record.decision.on)
    on[10:13, 0] = 0  # for 3 of its 4 hours. Unit 3 starts at once, after 1 of its 3
    broken = minimum_times_broken(inputs, replace(record, decision=replace(record.decision, on=on)))
    assert np.transpose(broken).tolist() == [[0, 2], [13, 0]]


def test_a_store_is_no_unit_in_the_tables(stormy):
    found = stormy[0]
    assert list(found.p_mw) == list(found.on) == ["period", "1", "2", "3", "4"]
    assert (list(found.generators["generator"]), list(found.stores["name"])) == ([1, 2, 3, 4], ["cell"])
    assert set(found.violations.query("kind == 'store'")["row"]) <= {1}
    assert found.violations.query("kind == 'generator'")["row"].max() <= 4


def test_a_period_has_its_units_and_its_store(stormy, tmp_path):
    found = stormy[0]
    at = int(found.periods["units_on"].idxmin())
    period = found.period(at + 1)
    running = np.flatnonzero(values(found.on)[at])
    assert list(period.generators["generator"]) == [*(running + 1), 5]
    assert list(period.generators["p_mw"]) == [*values(found.p_mw)[at, running], found.storage["p_mw"][at]]
    assert list(period.branches["flow_mw"]) == pytest.approx(list(values(found.flow_mw)[at]))
    assert ccopf.validate(period).validation.verdict == "held"
    exported = ccopf.load_case(ccopf.export(period, tmp_path / "hour.m")).generators
    assert list(exported.in_service[:5]) == [*values(found.on)[at], 1]


def test_a_store_is_exported_into_a_pandapower_network(tmp_path):
    pandapower, networks = pytest.importorskip("pandapower"), pytest.importorskip("pandapower.networks")
    found = run(4, case=networks.case9(), storage=LOSSY.assign(discharge_cost=0.1, final_mwh=0))
    at = found.storage["p_mw"].idxmax()
    period = found.period(at + 1)
    net = pandapower.from_json(str(ccopf.export(period, tmp_path / "hour.json")))
    pandapower.rundcpp(net)
    assert list(net.res_line["p_from_mw"]) == pytest.approx(list(period.branches["flow_mw"]), abs=1e-6)
    assert -net.storage["p_mw"].item() == found.storage["p_mw"][at] > 0


@pytest.mark.parametrize("learns", [pytest.param(False, marks=pytest.mark.slow), True])
def test_a_stopped_run_and_a_daily_one_give_the_same_plans(learns, tmp_path, monkeypatch, no_report):
    options = COMMITTED | {"samples": 200, "lookahead": 2}
    options |= {"learn": True, "delay": 2, "errors": hours(200, seed=9), "autocorrelation": None} if learns else {}
    whole, real, calls = run(**options), plans.plan, []

    def stopped(*given):
        calls.append(given)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return real(*given)

    monkeypatch.setattr(plans, "plan", stopped)
    with pytest.raises(KeyboardInterrupt):
        run(out=tmp_path / "stopped", **options)
    resumed = run(out=tmp_path / "stopped", **options)
    assert resumed.resumed_periods == 4
    assert_same(resumed, whole)
    assert_same(ccopf.load_series(tmp_path / "stopped"), whole)

    for last in (4, 8, 12):
        daily = run(out=tmp_path / "daily", periods=f"1:{last}", **options)
    assert daily.resumed_periods == 8
    for name in ("on", "p_mw", "storage", "violations"):
        pd.testing.assert_frame_equal(getattr(daily, name), getattr(whole, name))
    with pytest.raises(InputError, match="horizon was 4, and is now 6"):
        run(out=tmp_path / "daily", **options | {"horizon": 6})


def test_late_actuals_change_no_plan(tmp_path, no_report):
    given = hours(8, size=2)
    first = run(
        wind_series=given.filter(like="forecast").reindex(columns=given.columns), out=tmp_path / "out", **COMMITTED
    )
    assert first.validation is None and first.storage["realised_energy_mwh"].isna().all()
    second = run(wind_series=given, out=tmp_path / "out", **COMMITTED)
    assert second.tested_periods == second.resumed_periods == 8
    assert second.storage["realised_energy_mwh"].notna().all()
    pd.testing.assert_frame_equal(second.p_mw, first.p_mw)


def test_a_day_with_no_schedule_is_marked_and_the_run_goes_on():
    given = hours(12).assign(**{"west std": np.where(np.arange(12) == 5, 150, 9)})
    found = run(wind_series=given, lookahead=0, **COMMITTED)
    assert found.optimal_periods == 12
    assert list(found.periods["least_unsafe"]) == [False] * 4 + [True] * 4 + [False] * 4
    assert "No schedule holds every limit" in found.periods["message"][5]
    assert any("1 of 3 plan(s) have no schedule" in text and "period 6" in text for text in found.warnings)


def test_no_ramp_spans_a_gap_in_time():
    time = pd.date_range("2030-01-01", periods=30, freq="h")[[0, 1, 2, 27, 28, 29]]
    scale = pd.DataFrame({"time": time, "scale": [0.5] * 3 + [1.1] * 3})
    found = run(
        wind_series=hours(6, size=0).assign(time=time),
        load_series=scale,
        generators=RAMPS.assign(ramp_mw_per_h=25),
        horizon=6,
    )
    assert list(found.periods["plan"]) == [1, 1, 1, 2, 2, 2]
    assert found.least_unsafe_periods == 0 and "ramp" not in set(found.violations["kind"])


def test_the_autocorrelation_is_fitted_or_else_said():
    past = hours(4000, seed=1, persistence=0.6)
    options = {"generators": RAMPS, "autocorrelation": None}
    assert run(1, errors=past, **options).options["autocorrelation"] == pytest.approx(0.6, abs=0.03)
    quarters = past.assign(time=pd.date_range("2030-01-01", periods=len(past), freq="15min"))
    assert run(1, errors=quarters, **options).options["autocorrelation"] == pytest.approx(0.6**4, abs=0.03)
    assumed = run(1, **options)
    assert assumed.options["autocorrelation"] == 0.8 and any("taken to be 0.8" in text for text in assumed.warnings)


def test_the_default_horizon_is_a_day():
    time = pd.date_range("2030-01-01", periods=3, freq="6h")
    found = run(wind_series=hours(3).assign(time=time), load_series=None, storage=STORE, horizon=None)
    assert (found.options["horizon"], found.options["lookahead"]) == (4, 2)
    assert found.cost_lower_bound == pytest.approx(6 * found.periods["cost"].sum())


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"commit": True, "system_epsilon": 0.1}, "system_epsilon"),
        ({"commit": True, "jobs": 2}, "jobs"),
        ({"generators": RAMPS, "horizon": None, "jobs": 2}, "jobs"),
        ({"storage": STORE, "solver": "clarabel"}, "solver"),
        ({"std_margin": 0.1}, "std_margin"),
        ({"calibrate": True, "errors": hours(200)}, "calibrate"),
        ({"storage": STORE, "generator_series": pd.DataFrame({"5 status": [1, 0]})}, "has no generator 5"),
        ({"mip_gap": 0.01}, "mip_gap"),
        ({"commit": True, "mip_gap": 1}, "write 1%"),
        ({"horizon": None}, "autocorrelation"),
        ({"horizon": 1, "lookahead": 2}, "lookahead"),
    ],
)
def test_what_does_not_compose_is_refused_by_name(options, named):
    with pytest.raises(InputError, match=named):
        run(2, **options)


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=slow_if(seed >= 1)) for seed in range(60)])
def test_a_mix_of_coupled_options_goes_all_the_way(seed, tmp_path):
    rng = np.random.default_rng(seed)
    given, options = (
        hours(6, seed),
        {"samples": 3000, "horizon": int(rng.integers(1, 5)), "generators": RAMPS.assign(ramp_mw_per_h=40)},
    )
    features = [
        {"generators": UNITS, "commit": True, "mip_gap": 0.02},
        {"storage": LOSSY.assign(discharge_cost=1, reserve_cost=0.5)},
        {"shed_cost": 900},
        {"curtail_cost": 3},
        {"bounded": True, "wind": FARMS.assign(capacity_mw=[70, 55])},
        {"load_std": 0.02},
        {"load_scale": 0.9},
        {"lookahead": 3},
        {"learn": True, "delay": 2, "errors": hours(200, seed=99)},
        {
            "contingencies": str(rng.choice(["branches", "generators", "all"])),
            "emergency_rating": 1.6,
            "overload_cost": 50,
        },
        {"interfaces": pd.DataFrame({"name": "north", "branch": [1, 2], "max_mw": 140})},
        {"generator_series": pd.DataFrame({"4 status": [1, 1, 0, 0, 1, 1], "3 p_max": [150, 140, 130, 150, 150, 150]})},
    ]
    for feature in features:
        options |= feature if rng.random() < 0.45 else {}
    found = run(wind_series=given, out=tmp_path / "out", **options)
    assert found.failed_periods == 0, set(found.periods["message"])
    assert ccopf.load_series(tmp_path / "out").summary == found.summary
    assert not any("minimum time" in text for text in found.warnings)
    if not found.least_unsafe_periods and not found.infeasible_periods:
        assert found.sampled.verdict != "failed"
        period = found.period(5)
        assert list(period.branches["flow_mw"]) == pytest.approx(list(values(found.flow_mw)[4]), abs=1e-6)
        assert found.learn or ccopf.validate(period).validation.verdict != "failed"


def test_a_period_calls_its_store_by_its_name(stormy):
    names = generator_names(stormy[0].period(2).generators)
    assert names[0] == "generator 1 (bus 1)" and names[-1] == "store cell (bus 3)"
