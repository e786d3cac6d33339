"""Sweeps: their order, their workers, and their resuming."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ccopf
from ccopf import plots
from ccopf.study.parallel import runners

POINTS = {"epsilon": "0.1%,2%:30%:4", "formulation": "exact,split", "wind_std": 1.2}
RATES = ["max_branch_violation_rate", "max_generator_violation_rate", "any_violation_rate"]


def assert_alike(table, expected):
    assert list(table["status"]) == list(expected["status"])
    assert list(table["cost"]) == pytest.approx(list(expected["cost"]), rel=1e-7, nan_ok=True)
    assert table[RATES].to_numpy() == pytest.approx(expected[RATES].to_numpy(), abs=0.005, nan_ok=True)


@pytest.fixture(scope="module")
def serial():
    table = ccopf.sweep("case5_pjm", **POINTS).table
    assert set(table["status"]) == {"optimal", "infeasible"}
    return table


def test_costs_are_in_the_order_of_the_sets_and_equal_those_of_solve():
    forms = ["split", "soc", "exact", "soc-safe"]
    sweep = ccopf.sweep("case240_pserc", epsilon=[0.07, 0.1, 0.3], formulation=forms, samples=0)
    cost = sweep.table.pivot(index="epsilon", columns="formulation", values="cost")[forms].to_numpy()
    assert (np.diff(cost, axis=0) < 0).all()
    assert (np.diff(cost, axis=1) > -1e-7 * cost[:, 1:]).all()
    for point in sweep.points[::4]:
        alone = ccopf.solve("case240_pserc", epsilon=point.epsilon, formulation=point.formulation, samples=0)
        assert point.cost == pytest.approx(alone.cost, rel=1e-7)


def test_every_point_is_tested_on_the_samples_that_solve_draws():
    for point in ccopf.sweep("case5_pjm", epsilon=[0.01, 0.1], seed=7, distribution="laplace").points:
        alone = ccopf.solve("case5_pjm", epsilon=point.epsilon, seed=7, distribution="laplace").validation
        assert point.validation.mean_cost == pytest.approx(alone.mean_cost, rel=1e-7)


def test_beta_selects_quadratic_and_applies_to_it_alone(cli):
    run = cli("sweep", "case5_pjm", "--epsilon", "5%,10%", "--beta", "0.3,0.9", "--samples", "200", "--out", "s")
    table = pd.read_csv("s/sweep.csv")
    assert (run.status, set(table["formulation"]), list(table["beta"])) == (0, {"quadratic"}, [0.3, 0.3, 0.9, 0.9])
    assert Path("s/report.html").read_text(encoding="utf-8").count("<img") == 2
    stars = [
        text.get_position() for text in plots.beta_map(ccopf.load_sweep("s")).axes[0].texts if "★" in text.get_text()
    ]
    assert stars == [(0, 1), (1, 1)]
    assert cli("validate", f"s/points/{table['point'][0]}", "--samples", "50").status == 0
    mixed = ccopf.sweep("case5_pjm", beta=[0.3, 0.9], formulation=["exact", "quadratic"], samples=0).table
    assert list(mixed["beta"]) == pytest.approx([np.nan, 0.3, 0.9], nan_ok=True)


def test_ranges():
    table = ccopf.sweep("case5_pjm", epsilon="0.1%:10%:3:log,0.1:0.3:3", samples=0).table
    assert list(table["epsilon"]) == [0.001, 0.01, 0.1, 0.2, 0.3]


def test_processes_give_the_same_table(serial):
    assert_alike(ccopf.sweep("case5_pjm", jobs=2, **POINTS).table, serial)


def test_a_dask_cluster_gives_the_same_table(serial, monkeypatch):
    from distributed import LocalCluster

    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        address = cluster.scheduler_address
        assert_alike(ccopf.sweep("case5_pjm", scheduler=address, **POINTS).table, serial)
        assert cluster.scheduler.n_tasks >= len(serial)
    monkeypatch.setattr(runners, "CONNECT_SECONDS", 0.3)
    with pytest.raises(ccopf.InputError, match="no Dask scheduler answers"):
        ccopf.sweep("case5_pjm", scheduler=address)


@pytest.mark.parametrize("stop", ["kill", pytest.param("terminate", marks=pytest.mark.slow)])
def test_a_stopped_sweep_resumes_and_loses_no_point(tmp_path, stop):
    arguments = ["sweep", "case118_ieee", "--epsilon", "1%:20%:20", "--samples", "50000", "--out", tmp_path]
    with subprocess.Popen([sys.executable, "-m", "ccopf", *arguments], stderr=subprocess.PIPE, text=True) as process:
        while len(list(tmp_path.glob("points/exact*"))) < 3 and process.poll() is None:
            time.sleep(0.01)
        getattr(process, stop)()
        assert "Traceback" not in process.communicate()[1]
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("points/exact*/summary.json")}
    assert 3 <= len(kept) < 20
    options = {"epsilon": "1%:20%:20", "samples": 50_000}
    resumed = ccopf.sweep("case118_ieee", out=tmp_path, **options)
    assert resumed.resumed == len(kept)
    assert all(path.stat().st_mtime_ns == written for path, written in kept.items())
    assert_alike(resumed.table, ccopf.sweep("case118_ieee", **options).table)
    pd.testing.assert_frame_equal(ccopf.load_sweep(tmp_path).table, resumed.table)


def test_points_from_other_inputs_are_never_mixed_in(tmp_path):
    wind, out = tmp_path / "farms.csv", tmp_path / "sweep"
    wind.write_text("bus,forecast_mw,std_mw\n2,60,20\n")
    ccopf.sweep("case5_pjm", wind=wind, out=out)
    assert ccopf.sweep("case5_pjm", wind=wind, epsilon=[0.05, 0.1], out=out).resumed == 1
    for other in ({"seed": 1}, {"epsilon_gen": 0.01}, {"std_margin": 0.1}, {"samples": 5}, {"case": "case9"}):
        with pytest.raises(ccopf.InputError, match="other inputs"):
            ccopf.sweep(**{"case": "case5_pjm", "wind": wind, "out": out} | other)
    wind.write_text("bus,forecast_mw,std_mw\n2,60,21\n")
    with pytest.raises(ccopf.InputError, match="other inputs"):
        ccopf.sweep("case5_pjm", wind=wind, out=out)


def test_a_failed_point_is_a_row_and_is_tried_again(cli):
    arguments = ["sweep", "case5_pjm", "--epsilon", "5%,10%", "--out", "s", "--json"]
    assert [row["status"] for row in cli(*arguments, "--time-limit", "1e-9").json["points"]] == ["failed"] * 2
    again = cli(*arguments).json
    assert ([row["status"] for row in again["points"]], again["resumed_points"]) == (["optimal"] * 2, 0)
