"""Messages: for a slip of the keyboard, for a Python caller, and when the output has nowhere to go."""

import io
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from grids import ROOT
from packaging.requirements import Requirement

import ccopf
from ccopf.api import installed, solving
from ccopf.cli.main import run
from ccopf.keywords import as_keywords
from ccopf.report.terminal.spelling import spelled, spelled_in_columns
from ccopf.study import sweep


@pytest.mark.parametrize(
    ("arguments", "hint"),
    [
        ("slove case5_pjm", "did you mean solve?"),
        ("solve case5_pjm --epsilom 5%", "did you mean --epsilon?"),
        ("solve case5_pjm --epsilon_gen 5%", "did you mean --epsilon-gen?"),
        ("solve case5_pjm --jobs 2", "it belongs to sweep"),
        ("solve case5_pjm --formulation exat", "did you mean exact?"),
        ("solve case5_pjm --solver higs", "did you mean highs?"),
        ("solve case5_pjm --distribution student", "did you mean student-t?"),
        ("solve case5_pjm --formulation quadratic --beta atuo", "did you mean auto?"),
        ("sweep case5_pjm --formulation exact,splitt --out s", "did you mean split?"),
    ],
)
def test_a_slip_gets_the_nearest_name(cli, arguments, hint):
    ran = cli(*arguments.split())
    assert (ran.status, ran.err.count("\n")) == (2, 1)
    assert hint in ran.err


def test_normal_means_gaussian():
    assert ccopf.solve("case5_pjm", distribution="Normal", samples=10).validation.distribution == "gaussian"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"epsilon_gen": 5}, "epsilon_gen is 5"),
        ({"beta": 0.5}, "use formulation='quadratic'"),
        ({"calibrate": True}, "give errors=FILE"),
        ({"no_wind": True, "wind_std": 0.1}, "no_wind leaves no farms, so wind_std would"),
        ({"correlation": -0.9}, "correlation=-0.9 is impossible"),  # raised far from the edge
    ],
)
@pytest.mark.parametrize("function", [ccopf.solve, ccopf.sweep, ccopf.pyomo.build_opf])
def test_python_errors_name_keywords(function, options, words):
    if function is ccopf.sweep:
        options = options | {"formulation": "exact"}
    with pytest.raises(ccopf.InputError) as caught:
        function("case5_pjm", **options)
    assert words in str(caught.value)
    assert "--" not in str(caught.value)


def test_python_warnings_name_keywords_and_the_callers_line(tmp_path):
    errors = tmp_path / "my --seed errors.csv"
    errors.write_text("wind_4,wind_2,wind_3\n" + "".join(f"{a},{-a / 2},{a * a % 41 - 20}\n" for a in range(-30, 31)))
    with pytest.warns(ccopf.InputWarning) as caught:
        ccopf.solve("case5_pjm", errors=errors, samples=0)
    [text] = [str(each.message) for each in caught if "std_margin=" in str(each.message)]
    assert "my --seed errors.csv" in text
    assert {each.filename for each in caught} == {__file__}


@pytest.mark.parametrize("path", ["a --seed 3 b.csv", "--no-wind", "runs/--out/x.csv", "./a --out b/farms.csv"])
def test_a_users_text_is_never_reworded(path):
    with pytest.raises(ccopf.InputError) as caught:
        ccopf.solve("case5_pjm", wind=path)
    assert str(caught.value).startswith(f"{Path(path)}: no such file")
    assert as_keywords("the farms' name 'a --seed b' needs --wind") == "the farms' name 'a --seed b' needs wind=..."


@pytest.mark.parametrize(
    "arguments",
    [
        "solve case5_pjm --samples 1e9",
        "solve case5_pjm --farms 10001",
        "sweep case5_pjm --epsilon 1%:9%:10001 --out s",
        "sweep case5_pjm --epsilon 1%:9%:5000 --beta 0.1:0.9:5000 --out s",
    ],
)
def test_a_refusal_for_size_comes_before_the_case_is_read(cli, monkeypatch, arguments):
    for module in (solving, sweep):
        monkeypatch.setattr(module, "read_inputs", None)
    ran = cli(*arguments.split())
    assert (ran.status, "10,000" in ran.err or "100,000,000" in ran.err) == (2, True)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize("arguments", ["solve case5_pjm --json", "solve case5_pjm", "info case5_pjm", "--help"])
def test_a_full_disk_is_one_message(capsys, monkeypatch, arguments):
    with open("/dev/full", "w") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        assert run(arguments.split()) == 2
    message = capsys.readouterr().err
    assert ("No space left" in message, message.count("\n")) == (True, 1)


@pytest.mark.parametrize("arguments", ["--help", "cases"])
def test_a_closed_pipe_is_silent(arguments):
    reading, writing = os.pipe()
    os.close(reading)
    ran = subprocess.run([sys.executable, "-m", "ccopf", arguments], stdout=writing, stderr=subprocess.PIPE, text=True)
    os.close(writing)
    assert (ran.returncode, ran.stderr) == (141, "")


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp437"])
def test_a_narrow_console_gets_symbols_spelled_out(monkeypatch, encoding):
    console = io.TextIOWrapper(io.BytesIO(), encoding=encoding)
    monkeypatch.setattr(sys, "stdout", console)
    assert run(["solve", "case5_pjm"]) == 0
    text = console.buffer.getvalue().decode(encoding)
    assert ("?" not in text, "\\" not in text, "(4->5)" in text) == (True, True, True)
    assert ("epsilon = 5%" in text and "sigma" in text) or encoding == "cp437"  # which has those two letters


def test_spelling_keeps_columns_and_loses_no_character():
    assert spelled_in_columns("1→2    7\nabc    8\n", "ascii") == "1->2   7\nabc    8\n"
    assert spelled("Süd Ω ▲ 風", "ascii") == "Sud Omega (!) \\u98a8"


@pytest.mark.parametrize("python", [(3, 11), (3, 13), (3, 14), (3, 15)])
def test_the_ipopt_extra_asks_only_for_wheels_that_exist(python):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    markers = [Requirement(line).marker for line in project["optional-dependencies"]["ipopt"]]
    for system in ("linux", "darwin", "win32"):
        for machine in ("x86_64", "aarch64", "arm64", "AMD64", "ARM64"):
            where = {"python_version": "{}.{}".format(*python), "sys_platform": system, "platform_machine": machine}
            is_asked = any(marker.evaluate(where) for marker in markers)
            assert is_asked == installed.has_ipopt_wheel(python, system, machine)


def test_ipopt_where_it_has_no_wheel_says_what_to_use(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    monkeypatch.setattr(installed, "_IPOPT_NEWEST_PYTHON", (3, 10))
    ran = cli("solve", "case5_pjm", "--solver", "ipopt")
    assert (ran.status, "no wheel for Python" in ran.err, "--solver auto" in ran.err) == (2, True, True)
