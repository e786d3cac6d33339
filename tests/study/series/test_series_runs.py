"""The folder, the command, and runs that are split, killed or refused."""

import json
import logging
import subprocess
import sys
import time

import pandas as pd
import pytest
from grids import ROOT
from seasons import FARMS, assert_same, hours, ring, tied

import ccopf
from ccopf.cli import progress
from ccopf.study.series import run

HISTORY = hours(200, seed=9)


@pytest.mark.parametrize("options", [{}, {"learn": True, "delay": 5, "errors": HISTORY}], ids=["fixed", "learning"])
def test_a_stopped_run_resumes_with_the_same_result(options, tmp_path, monkeypatch, no_report):
    given = {"wind": FARMS, "wind_series": hours(54, size=2)} | options
    whole, solved, solve_block = ccopf.series(tied(), **given), [], run.solve_block

    def stop_at_the_third(job, start):
        solved.append(start)
        if solved == [0, 24, 48]:
            raise KeyboardInterrupt
        return solve_block(job, start)

    monkeypatch.setattr(run, "solve_block", stop_at_the_third)
    with pytest.raises(KeyboardInterrupt):
        ccopf.series(tied(), out=tmp_path, **given)
    with pytest.raises(ccopf.InputError, match="did not finish"):
        ccopf.load_series(tmp_path)
    with pytest.raises(ccopf.InputError, match=r"epsilon was 0.05, and is now 0.1"):
        ccopf.series(tied(), out=tmp_path, epsilon=0.1, **given)
    (tmp_path / "checkpoints/0000024.npz").write_bytes(b"PK cut short")

    resumed = ccopf.series(tied(), out=tmp_path, **given)
    assert (solved[3:], resumed.resumed_periods) == ([24, 48], 24)
    assert_same(resumed, whole)
    assert_same(ccopf.load_series(tmp_path), whole)
    assert ccopf.series(tied(), out=tmp_path, **given).resumed_periods == 54
    assert not (tmp_path / "checkpoints").exists()


def test_processes_give_the_same_result():
    given = {"wind": FARMS, "wind_series": hours(27), "generator_series": pd.DataFrame({"1 p_max": range(150, 177)})}
    assert_same(ccopf.series(tied(), jobs=2, **given), ccopf.series(tied(), **given))


@pytest.mark.slow
def test_a_cluster_gives_the_same_result():
    distributed = pytest.importorskip("distributed")
    given = {"wind": FARMS, "wind_series": hours(60), "contingencies": "all", "overload_cost": 8}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as own:
        assert_same(ccopf.series(tied(), scheduler=own.scheduler_address, **given), ccopf.series(tied(), **given))


@pytest.mark.slow
def test_a_killed_learning_run_writes_the_same_files(tmp_path):
    subprocess.run([sys.executable, ROOT / "examples/make_season.py"], cwd=tmp_path, check=True)
    command = [sys.executable, "-m", "ccopf", "series", "case118_ieee", "--wind", ROOT / "cases/case118_wind.csv"]
    command += "--wind-series season.csv --errors history.csv --learn --periods 1:240 --out".split()  # noqa: SIM905
    with subprocess.Popen([*command, "killed"], cwd=tmp_path) as process:
        while process.poll() is None and len(list(tmp_path.glob("killed/checkpoints/*.npz"))) < 3:
            time.sleep(0.02)
        process.kill()
    for folder in ("killed", "whole"):
        subprocess.run([*command, folder], cwd=tmp_path, check=True)
    resumed = ccopf.load_series(tmp_path / "killed")
    assert 72 <= resumed.resumed_periods < 240
    assert_same(resumed, ccopf.load_series(tmp_path / "whole"))


def test_periods_that_ran_out_of_time_are_solved_again(tmp_path, no_report):
    given = {"wind": FARMS, "wind_series": hours(3), "out": tmp_path}
    assert ccopf.series(ring(), time_limit=1e-9, **given).periods["cause"].tolist() == ["time_limit"] * 3
    assert ccopf.series(ring(), **given).optimal_periods == 3


def test_the_command_and_its_folder(cli, tmp_path):
    FARMS.to_csv("farms.csv", index=False)
    hours(6).assign(time=pd.date_range("2024-03-01", periods=6, freq="h")).to_csv("wind.csv", index=False)
    pd.DataFrame({"scale": [1, 1, 9, 1, 1, 1]}).to_csv("load.csv", index=False)
    command = "series case5_pjm --wind farms.csv --wind-series wind.csv --load-series load.csv".split()  # noqa: SIM905
    done = cli(*command, "--periods", "2:5", "--out", "season")
    assert done.status == 0
    assert "1 of 4 periods has no dispatch" in done.out and "Too little generation" in done.out
    summary = json.loads((tmp_path / "season/summary.json").read_text(encoding="utf-8"))
    assert (summary["periods"], summary["optimal_periods"], summary["baseline"]["optimal_periods"]) == (4, 3, 3)
    assert pd.read_csv("season/periods.csv")["period"].tolist() == [2, 3, 4, 5]
    assert list(pd.read_csv("season/alpha.csv")) == ["period", "1", "2", "3", "4", "5"]
    assert "<html" in (tmp_path / "season/report.html").read_text(encoding="utf-8")

    page = (ROOT / "docs/series.md").read_text(encoding="utf-8")
    season = ccopf.load_series("season")
    names = {*summary, *season.periods, *season.violations}
    assert [name for name in names if f"`{name.removeprefix('baseline_')}`" not in page] == []

    assert cli(*command, "--periods", "3:3", "--out", "none").status == 3
    for other in ("solve case5_pjm --out season", "sweep case5_pjm --out season", "validate season"):
        assert "holds a series" in cli(*other.split()).err
    (tmp_path / "generators.csv").write_text("mine")
    assert "would be lost" in cli(*command, "--out", ".").err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"learn": True}, "needs past errors"),
        ({"delay": 3}, "give learn"),
        ({"learn": True, "errors": HISTORY, "delay": 0}, "delay"),
        ({"learn": True, "errors": HISTORY, "jobs": 2}, "in turn"),
        ({"learn": True, "errors": HISTORY, "calibrate": True}, "each set the margins"),
        ({"learn": True, "errors": HISTORY, "formulation": "deterministic"}, "no margins"),
        ({"learn": True, "errors": HISTORY, "solver": "clarabel"}, "cannot solve"),
        ({"formulation": "quadratic"}, "DC model only"),
        ({"samples": 100}, "no part in a series"),
        ({"seed": 1}, "would do nothing"),
        ({"periods": 3}, "no range"),
        ({"wind": None}, "needs the farms"),
    ],
)
def test_what_would_be_ignored_is_refused(options, message):
    with pytest.raises(ccopf.InputError, match=message):
        ccopf.series(ring(), **{"wind": FARMS, "wind_series": hours(2)} | options)


def test_the_time_left_counts_only_this_runs_periods(monkeypatch, capsys):
    ticks = iter([0.0, 1.0, 11.0])
    monkeypatch.setattr(progress.time, "monotonic", lambda: next(ticks, 11.0))
    with progress.showing_progress():
        for done in (500, 520):
            logging.getLogger("ccopf").info("series", extra={"progress": (done, 1000), "counted": "periods"})
    assert "520 of 1000 periods done, about 4 min left" in capsys.readouterr().err
