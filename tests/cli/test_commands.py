"""The command line: what it prints, where, and with what status."""

import subprocess
import sys
from pathlib import Path

import pytest
from grids import ROOT

import ccopf
from ccopf.errors import SolverError
from ccopf.solvers import highs


def test_solve_reads_at_a_glance_and_writes_nothing_unasked(cli):
    run = cli("solve", "case118_ieee")
    assert (run.status, run.err, list(Path().iterdir())) == (0, "", [])
    for text in ("held", "89,112.30", "89,100.43", "synthetic", "branch 141 (89→92)", "10,000 fresh Gaussian samples"):
        assert text in " ".join(run.out.split())


def test_json_is_the_summary_and_nothing_else(cli):
    run = cli("solve", "case9", "--epsilon", "2%", "--epsilon-gen", "0.01", "--json", "--out", "out")
    assert run.json == ccopf.load_result("out").summary
    assert (run.json["format_version"], run.json["status"], run.json["epsilon"], run.json["epsilon_gen"]) == (
        3,
        "optimal",
        0.02,
        0.01,
    )
    assert run.json["validation"]["samples"] == 10_000
    assert run.json["cost"] == ccopf.solve("case9", epsilon=0.02, epsilon_gen="1%").cost


def test_warnings_go_to_standard_error(cli):
    run = cli("solve", "case14", "--json")
    assert run.json["warnings"] == [run.err.removeprefix("warning: ").strip()]


def test_info_works_without_costs(cli):
    run = cli("info", "case4gs", "--json")
    assert [run.json[key] for key in ("buses", "generators", "branches", "load_mw")] == [4, 2, 4, 500]
    assert "500 MW" in cli("info", "case4gs").out
    assert "no gencost" in cli("solve", "case4gs").err


FILES = {
    "lost.csv": "bus,forecast_mw,std_mw\n99,10,1\n",
    "negative.csv": "bus,forecast_mw,std_mw\n2,10,-1\n",
    "impossible.csv": "1,0.9,-0.9\n0.9,1,0.9\n-0.9,0.9,1\n",
}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve missing.m", "missing.m: no such file"),
        ("solve case118_iee", "did you mean case118_ieee?"),
        ("solve case5_pjm --wind missing.csv", "missing.csv: no such file"),
        ("solve case5_pjm --epsilon 0", "(0, 0.5]"),
        ("solve case5_pjm --epsilon 5", "write 5%"),
        ("solve case5_pjm --epsilon 0.95", "give 0.05"),
        ("solve case5_pjm --epsilon nan", "no number"),
        ("solve case5_pjm --wind lost.csv", "lost.csv, line 2: farm 'wind_99' is at bus 99"),
        ("solve case5_pjm --wind negative.csv", "negative.csv, line 2, column 'std_mw'"),
        ("solve case5_pjm --correlation impossible.csv", "not positive semidefinite"),
        ("solve case5_pjm --correlation -0.9", "impossible for every pair of 3 farms"),
        ("solve case5_pjm --formulation quadratic --beta 1", "(0, 1)"),
        ("solve case5_pjm --beta 0.5", "use --formulation quadratic"),
        ("solve case5_pjm --formulation quadratic --solver highs", "use auto or clarabel"),
        ("solve case5_pjm --formulation soc --solver ipopt", "use auto or highs or clarabel"),
        ("solve case5_pjm --formulation best", "use one of exact"),
        ("solve case5_pjm --calibrate", "give --errors"),
        ("solve case5_pjm --no-wind --farms 2", "would do nothing"),
        ("solve case5_pjm --samples -1", "whole number"),
        ("solve case5_pjm --samples 1e12", "to 100,000,000"),
        ("solve case5_pjm --out lost.csv", "is a file"),
        ("solve case5_pjm --colour", "No such option"),
        ("validate .", "no result folder"),
        ("sweep case5_pjm", "--out"),
        ("sweep case5_pjm --epsilon 0.01:0.1:0.01 --out s", "FROM:TO:COUNT"),
        ("sweep case5_pjm --epsilon 0.1,0.7 --out s", "(0, 0.5]"),
        ("sweep case5_pjm --beta 0.3 --formulation exact --out s", "--beta has no meaning"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(cli, arguments, message):
    for name, text in FILES.items():
        Path(name).write_text(text)
    run = cli(*arguments.split())
    assert (run.status, run.out, run.err.count("\n")) == (2, "", 1)
    assert message in run.err
    assert {path.name for path in Path().iterdir()} == set(FILES)


def test_a_missing_extra_gives_its_install_command(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    run = cli("solve", "case5_pjm", "--solver", "ipopt")
    assert (run.status, 'pip install ".[ipopt]"' in run.err) == (2, True)


def test_infeasible_is_status_3_with_its_diagnosis_everywhere(cli):
    run = cli("solve", "case5_pjm", "--wind-std", "3", "--out", "out")
    diagnosis = ccopf.load_result("out").summary["diagnosis"]
    first = diagnosis["limits"][0]
    assert (run.status, first[first["kind"]]) == (3, first["row"])
    assert first["shortfall_mw"] > 0 < diagnosis["min_feasible_epsilon"]
    assert first["description"] in run.out
    assert first["description"] in Path("out/report.html").read_text(encoding="utf-8")
    assert cli("validate", "out").status == 2


def test_a_solver_that_breaks_down_is_status_4(cli, monkeypatch):
    def break_down(*_):
        raise SolverError("HiGHS stopped with the status 'Solve error'")

    assert cli("solve", "case5_pjm", "--time-limit", "1e-9").status == 4
    monkeypatch.setattr(highs.LinearProgram, "solve", break_down)
    run = cli("solve", "case5_pjm", "--solver", "highs", "--json")
    assert (run.status, run.json["status"], run.json["diagnosis"]) == (4, "failed", None)


def test_a_users_text_cannot_steer_the_terminal(cli):
    name = "[bold]x\x1b[31m.m" if sys.platform != "win32" else "[bold]x.m"
    Path(name).write_bytes((ROOT / "cases/case5_pjm.m").read_bytes())
    for run in (cli("solve", name), cli("info", name), cli("solve", f"lost{name}")):
        assert "[bold]x" in run.out + run.err
        assert "\x1b" not in run.out + run.err


def test_help_loads_no_numerical_package():
    code = "import sys; from ccopf.cli.main import run; run(['solve', '--help'])"
    code += "; print({'numpy', 'pandas'} & set(sys.modules))"
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "--mean-margin" in out
    assert out.endswith("set()\n")
