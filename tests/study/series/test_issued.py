"""One period of a season: as a result, in PYPOWER's power flow, and beside `ccopf solve`."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pypower.api import ppoption, rundcpf
from seasons import FARMS, hours, linked, ring

import ccopf
from ccopf.formats.matpower.files import m_tables

pytestmark = [pytest.mark.usefixtures("no_report"), pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")]

SCALE = [1.0, 2.35, 0.22, 1.3]  # the second period sheds, and the third curtails
SEASON = hours(4).assign(time=pd.date_range("2030-01-01", periods=4, freq="30min"))
GIVEN = {"wind": FARMS, "wind_series": SEASON, "load_series": pd.DataFrame({"scale": SCALE})}
EMERGENCY = {"dc_lines": True, "shed_cost": 900, "curtail_cost": 5}
MIXES = {
    "links, shedding and curtailment": EMERGENCY,
    "biased": EMERGENCY | {"errors": hours(200, seed=9)},
    "outages": EMERGENCY | {"contingencies": "all", "overload_cost": 8, "load_std": 0.02},
    "deterministic": EMERGENCY | {"formulation": "deterministic"},
    "robust, by a cone program": EMERGENCY | {"std_margin": 0.1},
}


def row_of(table, period):
    return table.set_index("period").loc[period]


def check_power_flow(folder, period):
    path = ccopf.export(folder, folder / "period.m", period=period)
    found = m_tables(path.read_text(encoding="utf-8"), path)
    case = {key: found[key] for key in ("bus", "gen", "branch")} | {"version": "2", "baseMVA": 100.0}
    solved, success = rundcpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert success and solved["gen"][:, 1] == pytest.approx(found["gen"][:, 1], abs=1e-5)  # no slack is used
    flows = row_of(pd.read_csv(folder / "flow_mw.csv"), period)
    assert solved["branch"][flows.index.astype(int) - 1, 13] == pytest.approx(flows.to_numpy(), abs=1e-5)


@pytest.mark.parametrize("options", MIXES.values(), ids=MIXES)
def test_a_period_is_what_solve_gives_and_its_export_has_its_flows(options, tmp_path):
    ccopf.series(linked(), out=tmp_path, **GIVEN, **options)
    season = ccopf.load_series(tmp_path)
    assert min(season.shed_mwh, season.curtailed_mwh, season.dc_lines_mw["1"].max()) > 1
    for period, scale in enumerate(SCALE, 1):
        check_power_flow(tmp_path, period)
        wind = FARMS.assign(forecast_mw=SEASON.filter(like="forecast").iloc[period - 1].to_numpy())
        own, alone = season.period(period), ccopf.solve(linked(), wind=wind, load_scale=scale, samples=0, **options)
        assert own.generators["p_mw"].tolist() == row_of(season.p_mw, period).tolist()
        assert own.buses["price"].to_numpy() == pytest.approx(row_of(season.price, period).to_numpy())
        assert own.buses["price"].to_numpy() == pytest.approx(alone.buses["price"].to_numpy(), rel=2e-3, abs=0.02)
        assert own.cost + own.penalty_cost == pytest.approx(alone.cost + alone.penalty_cost, rel=1e-5)
        assert own.branches["shadow_price"].sum() == pytest.approx(alone.branches["shadow_price"].sum(), 0.01, 0.05)
        assert own.shed_mw == pytest.approx(row_of(season.shed_mw, period).sum())
        assert own.curtailed_mw == pytest.approx(row_of(season.curtailed_mw, period).sum())
        assert own.max_branch_risk <= 0.0501 or options.get("formulation")
        assert (own.max_outage_risk or 0) <= 0.0501


def test_totals_count_the_periods_hours():
    season = ccopf.series(linked(), **GIVEN, **EMERGENCY)
    table = season.periods
    assert table["hours"].tolist() == [0.5] * 4 and table["load_mw"].tolist() == pytest.approx(300 * np.array(SCALE))
    assert season.total_cost == pytest.approx((table["cost"] + table["penalty_cost"]).sum() / 2)
    assert 900 * season.shed_mwh + 5 * season.curtailed_mwh == pytest.approx(table["penalty_cost"].sum() / 2)
    assert set(season.curtailed_mw) <= {"period", "west", "east"} and "1" not in season.shed_mw


def test_a_learned_period_has_the_wind_that_it_was_decided_on(tmp_path, monkeypatch):
    from ccopf.study.series import planner

    winds, with_wind = [], planner.with_wind
    monkeypatch.setattr(planner, "with_wind", lambda period, wind: winds.append(wind) or with_wind(period, wind))
    ccopf.series(
        ring(), wind=FARMS, wind_series=hours(60, size=2), errors=hours(200, seed=9), learn=True, delay=3, out=tmp_path
    )
    season = pickle.loads(pickle.dumps(ccopf.load_series(tmp_path)))
    for period in (1, 24, 25, 40, 60):
        own, then = season.period(period).model.wind, winds[period - 1]
        for figure in ("mean_mw", "std_mw", "correlation"):
            assert np.array_equal(getattr(own, figure), getattr(then, figure))
        check_power_flow(tmp_path, period)


@pytest.mark.parametrize("options", [{"system_epsilon": 0.05}, {"calibrate": True}, {"solver": "clarabel"}], ids=str)
def test_a_period_of_any_search_is_validated_saved_and_opened(options, tmp_path):
    season = ccopf.series(ring(), wind=FARMS, wind_series=hours(1), errors=hours(400, seed=9), **options)
    tested = ccopf.validate(season, period=1, samples=4000, out=tmp_path)
    assert tested.cost == season.periods["cost"][0] == ccopf.load_result(tmp_path).cost
    assert tested.validation.max_branch_violation_rate < 0.07


def test_the_commands_take_a_number_or_a_time(cli):
    ccopf.series(ring(), out="season", **GIVEN)
    by_number, by_time = (cli("validate", "season", "--period", which, "--json") for which in (4, "2030-01-01 01:30"))
    assert by_number.json == by_time.json and by_time.json["options"]["period"] == 4
    assert by_time.json["validation"]["max_branch_violation_rate"] == pytest.approx(0.05, abs=0.01)
    assert cli("export", "season", "hour.m", "--period", "2030-01-01T00:00").status == 0
    cli("solve", "case5_pjm", "--out", "one")
    for arguments, message in (
        ("season", "choose one with --period"),
        ("season --period 2", "period 2 of season has no dispatch"),
        ("season --period 5", "no such period"),
        ("season --period 2030-01-01", "fits 4 periods"),
        ("season --period noon", "neither"),
        ("one --period 1", "one is none"),
    ):
        refused = cli("validate", *arguments.split())
        assert refused.status == 2 and message in refused.err


def test_a_large_grid_writes_flows_only_when_asked(monkeypatch):
    monkeypatch.setattr("ccopf.study.series.inputs.LARGE_GRID", 5)
    without, asked = (ccopf.series(ring(), flows=flows, **GIVEN) for flows in (False, True))
    assert without.flow_mw.empty and without.price.empty and any("only with" in text for text in without.warnings)
    assert without.period(4).buses["price"].tolist() == pytest.approx(row_of(asked.price, 4).tolist())


def test_actual_loads_are_replayed():
    """The cheap unit alone serves a load that is 10 MW above its forecast."""
    load = pd.DataFrame({"bus 3": [20.0, 20], "bus 3 actual": [30, np.nan]})
    wind = pd.DataFrame({"west": [5.0, 5], "east": 5.0, "west actual": 5.0, "east actual": 5.0})
    units = pd.DataFrame({"generator": [2, 3, 4], "responds": 0})
    season = ccopf.series(ring(), wind=FARMS, wind_series=wind, load_series=load, generators=units)
    assert season.periods["realised_cost"][0] == pytest.approx(season.periods["cost"][0] + 10 * 10)
    assert season.tested_periods == 1


def test_a_farm_name_stays_text_as_a_heading(tmp_path):
    wind, season = FARMS.assign(name=["=west", "name"]), pd.DataFrame({"=west forecast": [300], "name forecast": 300})
    found = ccopf.series(ring(), wind=wind, wind_series=season, curtail_cost=1, out=tmp_path)
    assert ccopf.load_series(tmp_path).curtailed_mw.equals(found.curtailed_mw)
    assert ",=" not in (tmp_path / "curtailed_mw.csv").read_text(encoding="utf-8") and "=west" in found.curtailed_mw


def test_past_errors_are_cut_off_at_a_periods_capacity_and_not_refused():
    night = hours(1).assign(**{"west forecast": 0, "west actual": 0, "west capacity": 0})
    period = ccopf.series(ring(), wind=FARMS.assign(capacity_mw=150), wind_series=night, bounded=True).period(1)
    usual, wide = (ccopf.validate(period, test_errors=hours(100, size=size)) for size in (1, 1.5))
    assert usual.validation.samples == 100 and usual.validation.mean_cost != wide.validation.mean_cost
    other_west = hours(100).assign(**{"west actual": hours(100, seed=1)["west actual"]})
    assert ccopf.validate(period, test_errors=other_west).validation.mean_cost == usual.validation.mean_cost
