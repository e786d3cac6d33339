"""A folder that goes on: with later periods, with actuals that arrive, and after a kill."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from grids import slow_if
from seasons import FARMS, assert_same, hours, known_until, linked, ring, tied

import ccopf
from ccopf.folders import folder as folders
from ccopf.study.series.planner import PeriodPlanner

pytestmark = pytest.mark.usefixtures("no_report")

HISTORY = hours(200, seed=9)
LEARNING = {"wind": FARMS, "errors": HISTORY, "learn": True}


def files_of(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.csv")}


@pytest.mark.parametrize("days", [5, pytest.param(30, marks=pytest.mark.slow)])
def test_days_one_at_a_time_give_the_tables_of_one_run(days, tmp_path):
    season = hours(days * 24, size=1.5, persistence=0.8)
    for known in range(0, len(season), 24):
        ahead = ccopf.series(
            tied(), wind_series=known_until(season[: known + 24], known), out=tmp_path / "a", **LEARNING
        )
        assert (ahead.resumed_periods, ahead.tested_periods) == (known, known)
        after = ccopf.series(tied(), wind_series=season[: known + 24], out=tmp_path / "a", **LEARNING)
        assert after.p_mw.equals(ahead.p_mw) and after.tested_periods == known + 24
    assert_same(after, ccopf.series(tied(), wind_series=season, out=tmp_path / "b", **LEARNING))
    assert files_of(tmp_path / "a") == files_of(tmp_path / "b")
    assert after.periods["margin_factor"].nunique() > 100 * days / 30


ERRORS_ONLY = pd.DataFrame({name: HISTORY[f"{name} actual"] - HISTORY[f"{name} forecast"] for name in FARMS["name"]})
MIXES = {
    "plain": {},
    "no range for the curves": {"errors": ERRORS_ONLY, "learn": True, "delay": 3},
    "outages": {"contingencies": "all", "overload_cost": 8, "load_std": 0.02, "shed_cost": 300, "curtail_cost": 1},
    "learned outages": {"errors": HISTORY, "learn": True, "delay": 2, "contingencies": "all", "overload_cost": 8},
}


@pytest.mark.parametrize(
    "options", [pytest.param(own, id=name, marks=slow_if(name == "learned outages")) for name, own in MIXES.items()]
)
def test_unequal_additions_and_a_unit_that_comes_later(options, tmp_path):
    case, season = tied(), hours(40, size=2)
    case["gen"][1, 7] = 0
    units = pd.DataFrame({"2 status": 1 * (np.arange(40) >= 28)})
    for count in (1, 6, 27, 40):
        given = {"wind": FARMS, "wind_series": season[:count], "generator_series": units[:count]} | options
        found = ccopf.series(case, out=tmp_path, **given)
    whole = ccopf.series(case, **given)
    assert (found.resumed_periods, (whole.p_mw["2"] > 0).sum()) == (27, 12)
    assert_same(found, whole)
    assert_same(ccopf.load_series(tmp_path), whole)


def test_only_new_periods_are_solved_and_printed(tmp_path, monkeypatch):
    given, solved, printed = {"wind_series": hours(72), "out": tmp_path} | LEARNING, [], []
    ccopf.series(ring(), periods="1:48", **given)
    own, rows = PeriodPlanner.own, folders._rows_of_numbers
    monkeypatch.setattr(PeriodPlanner, "own", lambda self, period: solved.append(period.index) or own(self, period))
    monkeypatch.setattr(folders, "_rows_of_numbers", lambda table: printed.append(len(table)) or rows(table))
    monkeypatch.setattr("ccopf.study.series.learner.rehearse", None)
    assert ccopf.series(ring(), **given).resumed_periods == 48
    assert (solved, max(printed)) == (list(range(48, 72)), 24)


def test_actuals_that_come_late_are_scored_and_learned_from(tmp_path):
    season, given = hours(96, size=np.repeat([4, 1, 1, 1], 24)), LEARNING | {"delay": 2}
    missing = season.copy()
    missing.loc[:23, ["west actual", "east actual"]] = np.nan
    before = ccopf.series(ring(), wind_series=missing[:72], out=tmp_path, **given)
    late = ccopf.series(ring(), wind_series=season, out=tmp_path, **given)
    never = ccopf.series(ring(), wind_series=missing, **given)
    assert late.p_mw[:72].equals(before.p_mw) and (before.tested_periods, late.tested_periods) == (48, 96)
    assert late.periods["violated_limits"][:24].sum() > 5
    assert (late.period(73).wind["std_mw"] > 1.1 * never.period(73).wind["std_mw"]).all()
    assert late.period(72).wind.equals(before.period(72).wind)


@pytest.mark.parametrize("errors", [None, HISTORY], ids=["as the history", "after the history"])
def test_rows_before_the_periods_are_learned_from_even_when_late(errors, tmp_path):
    season, given = hours(160, size=np.repeat([1, 4, 1], [126, 24, 10])), LEARNING | {"errors": errors, "delay": 2}
    early = known_until(season, 126)
    first = ccopf.series(ring(), wind_series=early, periods="151:155", out=tmp_path, **given)
    late = ccopf.series(ring(), wind_series=season, periods="151:160", out=tmp_path, **given)
    never = ccopf.series(ring(), wind_series=early, periods="151:160", **given)
    assert late.p_mw[:5].equals(first.p_mw)
    assert (late.period(156).wind["std_mw"] > 1.1 * never.period(156).wind["std_mw"]).all()
    season.loc[2, "east actual"] += 1
    with pytest.raises(ccopf.InputError, match="period 3, column 'east actual'"):
        ccopf.series(ring(), wind_series=season, periods="151:160", out=tmp_path, **given)


def edited(table, row, column, value):
    table = table.copy()
    table.loc[row, column] = value
    return table


SEASON = hours(6).round().assign(time=pd.date_range("2030-01-01", periods=6, freq="h"))
LOAD, UNITS = pd.DataFrame({"bus 3": [220.0] * 6}), pd.DataFrame({"1 p_max": [250.0] * 6})
CHANGES = [
    (
        {"wind_series": edited(SEASON, 2, "east forecast", 1)},
        r"period 3 \(2030.*'east forecast' was \d+, and is now 1\.",
    ),
    ({"wind_series": edited(SEASON, 1, "west actual", 2)}, r"period 2 .*'west actual' was \d+, and is now 2\."),
    ({"wind_series": edited(SEASON, 0, "west actual", np.nan)}, r"period 1 .* is now empty"),
    ({"wind_series": SEASON.assign(**{"west std": 4})}, "'west std' was empty, and is now 4"),
    ({"wind_series": SEASON.assign(time=SEASON["time"] + pd.Timedelta(days=1))}, "'time' was '2030-01-01.*2030-01-02"),
    ({"load_series": edited(LOAD, 3, "bus 3", 221)}, r"load series table, period 4 .*'bus 3' was 220, and is now 221"),
    ({"load_series": None}, "'bus 3' was 220, and is now empty"),
    ({"generator_series": edited(UNITS, 1, "1 p_max", 9)}, "period 2 .*'1 p_max' was 250, and is now 9"),
    ({"periods": "1:3"}, "has the periods 1 to 4, .* 1 to 3"),
    ({"periods": "2:6"}, "has the periods 1 to 4, .* 2 to 6"),
    ({"epsilon": 0.1}, "epsilon was 0.05, and is now 0.1"),
    ({"shed_cost": 500}, "shed_cost was not given, and is now 500"),
    ({"learn": True}, "learn was not given, and is now given"),
    ({"errors": edited(HISTORY, 7, "east actual", 0)}, "errors, row 8, column 2 was"),
    ({"wind": FARMS.assign(bus=[2, 4])}, "bus, row 2 was 3, and is now 4"),
    ({"case": ring(rating=71)}, "branches rating_mva, row 2 was 70, and is now 71"),
]


@pytest.mark.parametrize(("change", "message"), CHANGES)
def test_any_other_change_is_refused_with_its_cell(change, message, tmp_path):
    given = {"case": ring(), "wind": FARMS, "errors": HISTORY, "out": tmp_path}
    given |= {"wind_series": SEASON, "load_series": LOAD, "generator_series": UNITS}
    ccopf.series(**given, periods="1:4")
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ccopf.InputError, match=message):
        ccopf.series(**given | change)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_load_may_gain_its_actuals_later(tmp_path):
    load = LOAD.assign(**{"bus 2": 50.0})
    given, actuals = {"wind": FARMS, "wind_series": SEASON, "load_series": load}, load + 9
    first = ccopf.series(ring(), load_actuals=actuals[["bus 3"]], out=tmp_path, **given)
    then = ccopf.series(ring(), load_actuals=actuals, out=tmp_path, **given)
    assert then.resumed_periods == 6 and then.mean_realised_cost > first.mean_realised_cost + 80
    assert_same(then, ccopf.series(ring(), load_actuals=actuals, **given))


def test_a_later_and_finer_file_may_name_another_unit(tmp_path):
    time = pd.date_range("2030-01-01", periods=12, freq="30min")
    units = pd.DataFrame({"time": time, "2 p_max": 120.0, "1 p_max": [np.nan, 10] * 6})
    first = units[:6].drop(columns="1 p_max")
    ccopf.series(ring(200), wind=FARMS, wind_series=SEASON[:3], generator_series=first, out=tmp_path)
    found = ccopf.series(ring(200), wind=FARMS, wind_series=SEASON, generator_series=[first, units[6:]], out=tmp_path)
    assert found.resumed_periods == 3
    assert [found.period(number).generators["p_max_mw"][0] for number in (3, 4)] == [250, 130]


def test_a_later_day_may_settle_the_order_of_day_and_month(tmp_path):
    season = hours(3).assign(time=["03/01/2030 22:00", "03/01/2030 23:00", "03/02/2030 00:00"])
    ccopf.series(ring(), wind=FARMS, wind_series=season[:2], out=tmp_path)
    found = ccopf.series(ring(), wind=FARMS, wind_series=season, out=tmp_path)
    assert (found.resumed_periods, found.periods["start"][0]) == (2, "2030-03-01 22:00")


def test_what_is_not_yet_decided_may_change_and_files_may_be_renamed(cli):
    FARMS.to_csv("farms.csv", index=False)
    SEASON.to_csv("monday.csv", index=False)
    edited(SEASON, 5, "east forecast", 1).iloc[:, ::-1].to_csv("tuesday.csv", index=False)
    command = ["series", "case5_pjm", "--wind", "farms.csv", "--out", "season", "--json", "--wind-series"]
    assert cli(*command, "monday.csv", "--periods", "1:5").status == 0
    assert cli(*command, "tuesday.csv").json["resumed_periods"] == 5
    refused = cli(*command, "monday.csv")
    assert refused.status == 2 and "in monday.csv, period 6" in refused.err


def test_a_kill_at_any_change_to_the_folder_loses_nothing(tmp_path, monkeypatch):
    """Each file changes by one rename or one removal. The folder is copied before each, as a kill would leave it."""
    season, out, copies = hours(30, size=2), tmp_path / "out", []
    given = LEARNING | {"delay": 3, "dc_lines": True}

    def copying(step):
        def watched(path, *arguments, **keywords):
            if out.exists():
                copies.append(shutil.copytree(out, tmp_path / str(len(copies))))
            return step(path, *arguments, **keywords)

        return watched

    first = ccopf.series(linked(), wind_series=known_until(season[:24], 21), out=out, **given)
    with monkeypatch.context() as patch:
        for step in ("replace", "unlink"):
            patch.setattr(Path, step, copying(getattr(Path, step)))
        ccopf.series(linked(), wind_series=known_until(season[:26], 24), out=out, **given)
    assert len(copies) > 15
    ccopf.series(linked(), wind_series=season[:27], out=out, **given)
    for copy in copies:
        again = ccopf.series(linked(), wind_series=season[:27], out=copy, **given)
        assert again.resumed_periods >= 24 and again.p_mw[:24].equals(first.p_mw)
        assert files_of(copy) == files_of(out) and not list(copy.glob(".ccopf-*"))


@pytest.mark.parametrize("file", ["dispatches.npz", "inputs.npz"])
def test_lost_dispatches_are_never_decided_again_in_silence(file, tmp_path):
    given = {"wind": FARMS, "wind_series": hours(3), "out": tmp_path}
    ccopf.series(ring(), **given)
    for damage in (lambda path: path.write_bytes(path.read_bytes()[:-40]), Path.unlink):
        damage(tmp_path / file)
        with pytest.raises(ccopf.InputError, match=f"{file} is missing or damaged"):
            ccopf.series(ring(), **given)


def test_edited_tables_are_made_again(tmp_path):
    given = {"wind": FARMS, "wind_series": hours(5), "out": tmp_path}
    ccopf.series(ring(), periods="1:3", **given).p_mw.round().to_csv(tmp_path / "p_mw.csv", index=False)
    assert ccopf.series(ring(), **given).p_mw.equals(ccopf.load_series(tmp_path).p_mw)
