"""Sweeps over any numeric option."""

import html
import json
import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest
from grids import ROOT

import ccopf
from ccopf import plots
from ccopf.options.lists import plan
from ccopf.report.text.sweeps import sweep_notes

GRID = ["--vary", "wind-std=0.2,2.2", "--vary", "wind_share=20%:40%:3", "--samples", "500"]


def test_each_point_is_the_solve_of_its_own_values(cli):
    run = cli("sweep", "case5_pjm", *GRID, "--out", "s", "--json")
    table = pd.read_csv("s/sweep.csv")
    assert list(zip(table["wind_std"], table["wind_share"], strict=True)) == [
        (std, share) for std in (0.2, 2.2) for share in (0.2, 0.3, 0.4)
    ]
    assert set(table["status"]) == {"optimal", "infeasible"}
    for row in run.json["points"]:
        alone = ccopf.solve("case5_pjm", wind_std=row["wind_std"], wind_share=row["wind_share"], samples=500)
        assert (row["status"], row["verdict"]) == (alone.status, alone.validation and alone.validation.verdict)
        assert row["cost"] == (alone.cost and pytest.approx(alone.cost, rel=1e-7))
    assert (run.json["varied"], run.json["options"]["wind_std"]) == (["wind_std", "wind_share"], [0.2, 2.2])

    opened = ccopf.load_sweep("s")
    assert opened.summary == run.json
    curve = plots.varied(opened).axes[0].lines[0]
    assert list(curve.get_ydata()) == pytest.approx(list(table["cost"][table["wind_share"] == 0.2]))
    command = html.unescape(re.search("<pre>(.*)</pre>", Path("s/report.html").read_text(encoding="utf-8"))[1])
    again = cli(*shlex.split(command)[1:], "--json").json
    assert [row["cost"] for row in again["points"]] == [row["cost"] for row in run.json["points"]]


@pytest.mark.parametrize(
    ("name", "values"),
    [("std_margin", [0, 0.3]), ("correlation", [-0.2, 0, 0.9]), ("epsilon_gen", [0.001, 0.05]), ("farms", [1, 3])],
)
def test_options_of_the_model_and_of_the_wind(name, values):
    fixed = {"budget": 1} if name == "std_margin" else {}
    swept = ccopf.sweep("case5_pjm", vary={name: values}, samples=0, **fixed)
    alone = [ccopf.solve("case5_pjm", samples=0, **fixed, **{name: value}).cost for value in values]
    assert list(swept.table[name]) == swept.summary["options"][name] == values
    assert list(swept.table["cost"]) == pytest.approx(alone, rel=1e-7)
    assert len(set(alone)) == len(values)


def test_values_can_be_added_but_other_inputs_cannot(tmp_path, monkeypatch):
    monkeypatch.setattr("ccopf.report.html.reports.report_page", lambda _: "")

    def sweep(shares, **options):
        return ccopf.sweep("case5_pjm", vary={"wind_share": shares}, samples=0, out=tmp_path, **options)

    sweep([0.1, 0.2])
    assert sweep([0.3, 0.2, 0.1]).resumed == 2
    for other in ({"wind_std": 0.4}, {"mean_margin": 0.1}, {"correlation": 0.5}):
        with pytest.raises(ccopf.InputError, match="other inputs"):
            sweep([0.1, 0.4], **other)


def test_cost_curves_keep_varied_values_apart():
    swept = ccopf.sweep("case5_pjm", epsilon=[0.01, 0.1], vary={"wind_std": [0.3, 0.6]}, samples=0)
    drawn = {line.get_label(): list(line.get_ydata()) for line in plots.cost_curves(swept).axes[0].lines}
    assert drawn["wind-std = 0.3"] + drawn["wind-std = 0.6"] == list(swept.table["cost"])


def test_system_epsilon_takes_a_list_that_shares_its_inputs():
    points = plan({"system_epsilon": "1%,10%"}).points
    assert [(point.options.system_epsilon, point.variant) for point in points] == [(0.01, ""), (0.1, "")]
    assert [point.label for point in plan({}, ["system-epsilon=1%,10%"]).points] == [point.label for point in points]


def test_a_mixed_sweep_says_that_its_ac_points_take_fewer_samples():
    swept = ccopf.sweep("case5_pjm", formulation=["exact", "quadratic"], epsilon=0.2)
    dc, ac = swept.table["samples"]
    assert ac < dc
    assert f"only the first {ac:,}" in dict(sweep_notes(swept))["Samples"]


def test_a_released_sweep_folder_opens(tmp_path):
    shutil.copytree(ROOT / "tests/data/format_1/dc", tmp_path / "points/exact_eps0.05")
    (tmp_path / "sweep.json").write_text('{"format_version": 1, "inputs": "0123456789abcdef"}')
    summary = {"format_version": 1, "resumed_points": 0, "points": [{"point": "exact_eps0.05"}]}
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    [row] = ccopf.load_sweep(tmp_path).summary["points"]
    assert row["cost"] == ccopf.load_result(ROOT / "tests/data/format_1/dc").cost


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--vary wind-shar=0.1,0.2", "did you mean wind-share?"),
        ("--vary wind-share", "write OPTION=LIST"),
        ("--vary wind-share=", "lists no value"),
        ("--vary wind=a.csv,b.csv", "--wind is none"),
        ("--vary formulation=exact,soc", "a list of its own"),
        ("--vary farms=1,2 --vary farms=3", "twice"),
        ("--vary farms=1,2 --farms 3", "both given and in --vary"),
        ("--vary farms=1:2:3", "whole number"),
        ("--vary correlation=0,-0.9", "impossible"),
        ("--vary overload-cost=1,2", "applies after an outage"),
        ("--vary wind-std=0:1:101 --vary wind-share=0:1:100", "10,100 points"),
    ],
)
def test_bad_lists_stop_the_sweep_before_it_writes(cli, arguments, message):
    run = cli("sweep", "case5_pjm", "--out", "s", *arguments.split())
    assert (run.status, run.err.count("\n"), Path("s").exists()) == (2, 1, False)
    assert message in run.err


def test_a_notebook_shows_a_sweeps_verdict():
    assert "The promise held at 2 of 2" in ccopf.sweep("case5_pjm", epsilon=[0.05, 0.1])._repr_html_()
