"""Seasons under bounded wind."""

import numpy as np
import pandas as pd
import pytest
from grids import make
from scipy import stats
from seasons import FARMS, assert_same, hours, of_kind, ring

import ccopf
from ccopf.dc.bounded.draws import TAIL_SAMPLES
from ccopf.errors import InputError
from ccopf.study.series import blocks
from ccopf.uncertainty.censoring import before_censoring
from ccopf.uncertainty.wind import Farms, Wind

WIND = FARMS.assign(capacity_mw=[70.0, 50.0], std_mw=[18.0, 12.0])
CAPACITY = WIND["capacity_mw"].to_numpy()
ONE_FARM = pd.DataFrame({"name": ["W"], "bus": [2], "forecast_mw": [50.0], "std_mw": [30.0], "capacity_mw": [200.0]})


def bounded_hours(count, seed=0, size=1.0):
    """Forecasts from nothing to the capacity, and actuals that are cut off there."""
    rng = np.random.default_rng(seed)
    forecast = CAPACITY * rng.beta(0.7, 0.9, (count, 2))
    actual = np.clip(forecast + size * WIND["std_mw"].to_numpy() * rng.normal(size=(count, 2)), 0, CAPACITY)
    return pd.DataFrame(np.hstack([forecast, actual]), columns=hours(1).columns)


def radial(line=100, least=0, most=400):
    """One unit at 10 $/MWh and a load of 250 MW, with the farm behind a line."""
    return make([250, 0], [(1, least, most, 0, 10)], [(1, 2, 0.1, line)])


def season(table, case=None, **options):
    options = {"wind": WIND, "bounded": True, "curtail_cost": 1} | options
    return ccopf.series(case or ring(), wind_series=table, **options)


def test_a_farm_delivers_the_least_of_its_actual_and_its_cap():
    table = pd.DataFrame({"W forecast": [150.0, 150, 150, 90, 0], "W actual": [190.0, 60, -2, 130, 20]})
    found = season(table, radial(), wind=ONE_FARM)
    periods, cap = found.periods, found.cap_mw["W"].to_numpy()
    assert cap[:4] == pytest.approx(100, abs=0.1)  # the line's rating
    assert cap[4] == 200
    delivered = np.minimum(table["W actual"], cap)
    assert periods["realised_cost"].to_numpy() == pytest.approx(10 * (250 - delivered))
    assert not periods["violated_limits"].any()
    assert periods["wind_scheduled_mw"].to_numpy() == pytest.approx(np.minimum(table["W forecast"], cap))
    assert found.p_mw["1"].to_numpy() == pytest.approx(250 - periods["wind_scheduled_mw"])
    assert found.flow_mw["1"].to_numpy() == pytest.approx(-periods["wind_scheduled_mw"])

    available = stats.norm(90, 30)
    spilled = available.expect(lambda mw: min(mw, 200) - cap[3], lb=cap[3])
    assert periods["curtailed_mw"][3] == found.curtailed_mw["W"][3] == pytest.approx(spilled, rel=0.01)
    assert periods["penalty_cost"][3] == pytest.approx(periods["curtailed_mw"][3])
    assert periods["baseline_violated_limits"][3] == 1  # it expects 90 MW, so it sends no cap


@pytest.mark.parametrize("learns", [False, True])
def test_no_reserve_is_held_against_more_wind_than_is_forecast(learns):
    """With errors far larger than the history's, so that a learning run widens its margins."""
    table = bounded_hours(9, size=3)
    table.loc[::4, ["west forecast", "east forecast"]] = 0.0
    options = {"errors": bounded_hours(300, 1), "learn": True, "delay": 1} if learns else {}
    found = season(table, **options)
    periods = found.periods
    assert found.optimal_periods == 9
    assert (periods["reserve_up_mw"] <= periods["wind_scheduled_mw"] + 1e-6).all()
    assert (periods["reserve_down_mw"] <= periods["wind_cap_mw"] - periods["wind_scheduled_mw"] + 1e-6).all()
    assert periods["reserve_up_mw"][::4].max() < 1e-6 < 10 < periods["reserve_down_mw"][::4].min()
    assert periods["reserve_up_mw"].max() > 20


def test_a_calm_hour_sheds_nothing_for_fear_that_the_wind_falls():
    table, case = pd.DataFrame({"W forecast": [0.0, 0]}), radial(line=300, most=251)
    gaussian = ccopf.series(case, wind=ONE_FARM, wind_series=table, shed_cost=1000)
    assert gaussian.periods["shed_mw"].min() > 45
    assert sum("--bounded" in text and "2 of 2 periods" in text for text in gaussian.warnings) == 1
    bounded = season(table, case, wind=ONE_FARM, shed_cost=1000)
    assert bounded.shed_mwh == pytest.approx(0, abs=1e-6)
    assert not any("--bounded" in text for text in bounded.warnings)


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({}, id="caps"),
        pytest.param({"curtail_cost": None, "contingencies": "all", "emergency_rating": 1.5}, id="outages"),
        pytest.param({"contingencies": "all", "shed_cost": 500, "load_std": 0.01}, id="all", marks=pytest.mark.slow),
    ],
)
def test_a_period_is_what_one_solve_gives(options, tmp_path, monkeypatch):
    if "shed_cost" in options:
        # Its price magnifies the margins' sampling error, so a period takes as many samples as a solve.
        monkeypatch.setattr("ccopf.study.series.bounded.PERIOD_TAIL", TAIL_SAMPLES)
    table = bounded_hours(2, seed=4)
    season(table, ring(55), out=tmp_path, **options)
    found = ccopf.load_series(tmp_path)
    for index, forecast in enumerate(of_kind(table, "forecast")):
        given = {"bounded": True, "curtail_cost": 1, "samples": 0} | options
        alone = ccopf.solve(ring(55), wind=WIND.assign(forecast_mw=forecast), **given)
        row, period = found.periods.iloc[index], found.period(index + 1)
        assert row["cost"] + row["penalty_cost"] == pytest.approx(alone.cost + alone.penalty_cost, rel=4e-3)
        assert period.wind["cap_mw"].tolist() == found.cap_mw.iloc[index, 1:].tolist()
        assert period.generators["reserve_up_mw"].sum() == pytest.approx(row["reserve_up_mw"])
        assert period.curtailed_mw == pytest.approx(row["curtailed_mw"])
        assert period.buses["price"].to_numpy() == pytest.approx(found.price.iloc[index, 1:].to_numpy())
        tested = ccopf.validate(period, samples=20_000)
        assert tested.validation.verdict == "held"
        for name in ("branches", "generators"):
            limits = getattr(tested, name)
            assert limits["violation_rate"].to_numpy() == pytest.approx(limits["risk"].to_numpy(), abs=0.007)


@pytest.mark.parametrize("learns", [pytest.param(False, marks=pytest.mark.slow), True])
def test_the_dispatches_are_the_same_however_they_are_made(learns, tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_PERIODS", 4)
    table = bounded_hours(6, seed=0 if learns else 3)
    options = {"errors": bounded_hours(200, 1), "learn": True, "delay": 2} if learns else {}
    whole = season(table, ring(55), **options)
    assert (whole.cap_mw.iloc[:, 1:] < CAPACITY).any(axis=None)
    season(table[:3], ring(55), out=tmp_path, **options)
    resumed = season(table, ring(55), out=tmp_path, **options)
    assert resumed.resumed_periods == 3
    assert_same(resumed, whole)


@pytest.mark.slow
def test_workers_give_the_same_dispatches():
    table = bounded_hours(26)
    assert_same(season(table, ring(55), jobs=2), season(table, ring(55)))


@pytest.mark.parametrize(
    "options",
    [
        {"calibrate": True, "epsilon": 0.1},
        {"system_epsilon": 0.1},
        {"system_epsilon": 0.1, "learn": True, "delay": 1},
        {"formulation": "deterministic"},
    ],
    ids=lambda options: "-".join(options),
)
def test_other_promises(options):
    history = bounded_hours(600, 1)
    found = season(bounded_hours(2, seed=4), ring(55), errors=history, curtail_cost=30, **options)
    assert found.optimal_periods == found.tested_periods == 2
    past = {"test_errors": history} if "calibrate" in options else {"samples": 20_000}
    tested = ccopf.validate(found.period(2), **past).validation
    if "formulation" in options:
        assert tested.max_branch_violation_rate > 0.3
    else:
        rate = tested.max_branch_violation_rate if "calibrate" in options else tested.any_violation_rate
        assert 0.02 < rate < 0.107


def test_a_learned_period_has_its_baseline_on_the_same_wind():
    found = season(bounded_hours(1, seed=4), ring(55), errors=bounded_hours(600, 1), learn=True)
    branches = ccopf.validate(found.period(1), samples=20_000).branches
    assert branches["baseline_risk"].max() > 0.2
    assert branches["baseline_violation_rate"].to_numpy() == pytest.approx(branches["baseline_risk"], abs=0.015)


def test_learned_margins_give_way_where_no_cap_helps():
    """The unit has 10 MW above what the forecast leaves it, and the farm may lose all of its 60 MW."""
    rng = np.random.default_rng(0)
    history = pd.DataFrame({"W forecast": 60.0, "W actual": np.clip(rng.normal(60, 20, 500), 0, 200)})
    table = pd.DataFrame({"W forecast": [60.0], "W actual": [45.0]})
    found = season(table, radial(line=300, most=200), wind=ONE_FARM, errors=history, learn=True)
    period = found.periods.iloc[0]
    room = 10 + found.period(1).wind["bias_mw"][0]
    assert period["least_unsafe"]
    assert period["margin_share"] == pytest.approx(room / (1.8 * 20), abs=0.07)
    assert period["max_overload_mw"] == pytest.approx(5)
    assert found.period(1).wind["cap_mw"][0] == found.cap_mw["W"][0] == 200


@pytest.mark.parametrize("learns", [False, True])
def test_a_period_that_no_cap_can_save_says_what_it_lacks(learns):
    options = {"errors": bounded_hours(200, 1), "learn": True} if learns else {}
    case = make([250, 0, 0], [(1, 260, 400, 0, 10)], [(1, 2, 0.1, 300), (1, 3, 0.1, 300)])
    found = season(hours(1), case, **options)
    assert found.periods["cause"][0] == "too_much_generation"
    assert "10 MW too much with curtailment" in found.periods["message"][0]
    assert found.cap_mw[["west", "east"]].isna().all(axis=None)
    assert found.period(1).status == "infeasible"


@pytest.mark.slow
def test_learning_holds_epsilon_on_errors_that_outgrow_their_history():
    options = {"errors": bounded_hours(1000, 1), "epsilon": 0.1, "curtail_cost": None}
    table = bounded_hours(700, seed=2, size=1.5)
    assert season(table[:250], ring(55), **options).validation.max_branch_violation_rate > 0.13
    assert 0.05 < season(table, ring(55), learn=True, **options).validation.max_branch_violation_rate < 0.11


def sunny_days(days, seed):
    """A solar farm of up to 200 MW, whose error is a fifth of its clear-sky output."""
    clear = np.tile(np.maximum(200 * np.sin((np.arange(24) - 6) * np.pi / 12), 0).round(), days)
    actual = np.clip(clear * np.random.default_rng(seed).normal(0.6, 0.2, len(clear)), 0, clear)
    return pd.DataFrame({"W forecast": 0.6 * clear, "W actual": actual, "W capacity": clear})


@pytest.mark.parametrize("learns", [False, True])
def test_a_solar_farm_needs_no_reserve_at_night(learns):
    table = sunny_days(1, 0)[3:13].reset_index(drop=True)
    history = sunny_days(100, 1).drop(columns="W capacity")
    options = {"errors": history, "learn": True} if learns else {}
    found = season(table, radial(line=300), wind=ONE_FARM.assign(std_mw=40), **options)
    periods, is_night = found.periods, table["W capacity"] == 0
    assert found.tested_periods == 10
    assert found.cap_mw["W"].tolist() == table["W capacity"].tolist()
    assert not periods.loc[is_night, ["reserve_up_mw", "reserve_down_mw"]].any(axis=None)
    assert periods["cost"][is_night].to_numpy() == pytest.approx(10 * 250)
    assert periods["realised_cost"].to_numpy() == pytest.approx(10 * (250 - table["W actual"]))
    assert periods["reserve_up_mw"].iloc[-1] == pytest.approx(1.96 * 40, rel=0.12)  # at noon
    assert ccopf.validate(found.period(1)).validation.any_violation_rate == 0


def test_the_errors_before_the_cut_give_the_measured_moments():
    forecast, capacity = np.array([0.0, 10, 50, 95, 0, 30]), np.array([100.0, 100, 100, 100, 0, np.inf])
    bias, std = np.array([0.0, -5, 3, 10, 1, 0]), np.array([20.0, 25, 40, 15, 5, 30])
    scores = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)[:, None]
    errors = np.clip(forecast + bias + std * scores, 0, capacity) - forecast
    farms = Farms(tuple("abcdef"), np.arange(6), forecast, capacity_mw=capacity)
    found = before_censoring(Wind(farms, errors.mean(axis=0), errors.std(axis=0), np.eye(6)))
    assert found.mean_mw == pytest.approx(bias * (capacity > 0), abs=0.5)
    assert found.std_mw == pytest.approx(std * (capacity > 0), rel=0.03)


def test_a_capacity_is_needed_in_every_period():
    table = pd.DataFrame({"W forecast": [10.0, 20], "W capacity": [100, None]})
    with pytest.raises(InputError, match=r"bounded needs each farm's capacity.* in period 2.*W capacity"):
        season(table, radial(), wind=ONE_FARM.drop(columns="capacity_mw"))
