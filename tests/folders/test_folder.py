"""The result folder and its report."""

import csv
import dataclasses
import html
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from grids import ROOT, farms, make
from matplotlib.figure import Figure

import ccopf
from ccopf import plots
from ccopf.folders import folder
from ccopf.report.text.verdict import verdict


def contents(path):
    return {file.relative_to(path): file.read_bytes() for file in Path(path).rglob("*") if file.is_file()}


def test_the_tables_hold_the_columns_that_scripts_rely_on(tmp_path):
    ccopf.solve("case5_pjm", formulation="quadratic", samples=0, out=tmp_path)
    for name, columns in {
        "generators": "generator bus p_mw alpha risk violation_rate vm_pu q_mvar",
        "branches": "branch from_bus to_bus flow_mw std_mw limit_mw risk violation_rate shadow_price",
        "buses": "bus price",
        "wind": "name bus forecast_mw std_mw",
    }.items():
        assert set(columns.split()) <= set(pd.read_csv(tmp_path / f"{name}.csv"))


@pytest.mark.parametrize("formulation", ["exact", "quadratic"])
def test_a_folder_validates_alike_after_its_inputs_are_gone(cli, formulation):
    shutil.copy(ROOT / "cases/case5_pjm.m", "grid.m")
    farms((2, 60, 25, 3), (4, 50, 20, 0)).to_csv("wind.csv", index=False)
    first = cli(
        "solve",
        "grid.m",
        "--wind",
        "wind.csv",
        "--correlation",
        "0.5",
        "--formulation",
        formulation,
        "--out",
        "a",
        "--json",
    )
    Path("grid.m").unlink()
    Path("wind.csv").unlink()
    before = contents("a")
    assert cli("validate", "a", "--json").json == first.json
    other = cli("validate", "a", "--samples", "500", "--distribution", "laplace", "--out", "b", "--json").json
    assert (other["cost"], other["validation"]["samples"], other["options"]["distribution"]) == (
        first.json["cost"],
        500,
        "laplace",
    )
    assert contents("a") == before
    assert contents("b").keys() == before.keys()


def test_a_result_reads_back_whole_and_its_wind_is_an_input(tmp_path):
    result = ccopf.solve("case118_ieee", wind=ROOT / "cases/case118_wind.csv", std_margin=0.1, out=tmp_path)
    again = ccopf.load_result(tmp_path)
    assert again.summary == result.summary
    for name in ("generators", "branches", "buses", "wind"):
        pd.testing.assert_frame_equal(getattr(again, name), getattr(result, name), check_exact=True)
    assert ccopf.solve("case118_ieee", wind=tmp_path / "wind.csv", std_margin=0.1).cost == result.cost


@pytest.mark.parametrize("name", ["format_1/dc", "format_1/ac", "format_2/dc"])
def test_released_folders_still_open(name, tmp_path):
    """These folders were written once, and must never be written again."""
    stored = ccopf.load_result(ROOT / "tests/data" / name)
    again = ccopf.validate(ROOT / "tests/data" / name, samples=stored.validation.samples, out=tmp_path)
    assert stored.warnings == ()
    figures = {key: value for key, value in dataclasses.asdict(stored.validation).items() if isinstance(value, float)}
    assert {key: getattr(again.validation, key) for key in figures} == pytest.approx(figures, rel=1e-6)


def test_a_released_folder_keeps_its_outages_interface_and_shedding():
    stored = ccopf.load_result(ROOT / "tests/data/format_2/dc")
    assert (len(stored.outages), stored.interfaces["interface"].tolist()) == (11, ["west"])
    assert stored.generators["p_mw"].sum() + stored.buses["shed_mw"].sum() == pytest.approx(1100 - 140)
    assert stored.penalty_cost == pytest.approx(500 * stored.shed_mw)


def test_a_released_series_still_opens():
    """This folder too must never be written again."""
    stored = ccopf.load_series(ROOT / "tests/data/format_2/series")
    assert stored.periods["status"].tolist() == ["optimal"] * 3 + ["infeasible"]
    assert stored.p_mw.drop(columns="period")[:3].sum(axis=1).tolist() == pytest.approx([760, 850, 915])
    assert (stored.validation.any_violation_rate, stored.baseline.optimal_periods) == (1 / 3, 3)
    assert [text[:14] for text in stored.warnings] == ["1 of 4 periods"]
    assert "No dispatch in 1 of 4 periods" in stored._repr_html_()


def test_a_folder_that_has_been_through_a_spreadsheet(tmp_path):
    result, path = ccopf.solve("case5_pjm", out=tmp_path), tmp_path / "generators.csv"
    result.generators[::-1].to_csv(path, index=False, encoding="utf-8-sig")
    assert ccopf.validate(tmp_path).validation == result.validation
    result.generators.assign(alpha=[1, 0, 0, 0, 0]).to_csv(path, index=False)
    with pytest.warns(ccopf.InputWarning, match="was edited"):
        assert not ccopf.validate(tmp_path).validation.held
    result.generators.assign(p_mw=0).to_csv(path, index=False)
    with pytest.raises(ccopf.InputError, match="no longer meets the load"):
        ccopf.validate(tmp_path)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    ccopf.solve("case5_pjm", out=(path := tmp_path_factory.mktemp("written")))
    return path


@pytest.mark.parametrize("damage", [lambda data: data[: len(data) // 3], lambda data: b"{}", None])
@pytest.mark.parametrize("name", ["summary.json", "model.npz", "generators.csv", "branches.csv", "buses.csv"])
def test_a_damaged_file_is_named(written, tmp_path, name, damage):
    path = shutil.copytree(written, tmp_path / "copy") / name
    path.write_bytes(damage(path.read_bytes())) if damage else path.unlink()
    with pytest.raises(ccopf.InputError, match=name):
        ccopf.validate(path.parent)


def test_a_newer_format_asks_for_an_upgrade(written, tmp_path):
    path = shutil.copytree(written, tmp_path / "copy") / "summary.json"
    path.write_text(path.read_text().replace('"format_version": 3', '"format_version": 4'))
    with pytest.raises(ccopf.InputError, match="upgrade ccopf"):
        ccopf.load_result(path.parent)


def test_writing_again_replaces_a_result_and_nothing_else(cli, written):
    shutil.copytree(written, "out")
    Path("out/notes.txt").write_text("mine")
    assert cli("solve", "case5_pjm", "--wind-std", "3", "--out", "out").status == 3
    assert {path.name for path in contents("out")} == {
        "summary.json",
        "report.html",
        "model.npz",
        "wind.csv",
        "notes.txt",
    }
    Path("wind.csv").write_text("mine too")
    assert cli("solve", "case5_pjm", "--out", ".").status == 2
    assert Path("wind.csv").read_text() == "mine too"


@pytest.mark.parametrize(("fault", "status"), [(KeyboardInterrupt, 130), (OSError(28, "No space left on device"), 2)])
def test_an_interruption_or_a_full_disk_leaves_nothing_half_written(cli, written, monkeypatch, fault, status):
    def fail(*_):
        raise fault

    shutil.copytree(written, "old")
    monkeypatch.setattr(folder, "file_bytes", fail)
    assert [cli("solve", "case9", "--out", name).status for name in ("old", "new")] == [status, status]
    assert [path.name for path in Path().iterdir()] == ["old"]
    assert contents("old") == contents(written)


def test_names_stay_text_in_the_page_and_the_tables(tmp_path):
    names = ["<script>x</script>", "=1+1", '@a,"b"\n$x$']
    wind = farms((2, 60, 25), (3, 80, 30), (4, 50, 20)).assign(name=names)
    ccopf.solve("case5_pjm", wind=wind, out=tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert html.escape(names[0]) in page
    with (tmp_path / "wind.csv").open(newline="", encoding="utf-8") as file:
        assert [row["name"] for row in csv.DictReader(file)] == [names[0], f"'{names[1]}", f"'{names[2]}"]
    assert list(ccopf.solve("case5_pjm", wind=tmp_path / "wind.csv").wind["name"]) == names
    assert list(ccopf.load_result(tmp_path).wind["name"]) == names


@pytest.mark.parametrize("name", ["case118_ieee", pytest.param("case1354_pegase", marks=pytest.mark.slow)])
def test_the_report_is_one_file_that_opens_with_the_verdict_and_can_be_reproduced(cli, name):
    first = cli("solve", name, "--epsilon", "3%", "--farms", "9", "--seed", "4", "--out", "out", "--json").json
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert len(page) < 1_500_000
    assert {link[:5] for link in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:"}
    assert not re.search(r"https?:|url\(|@import|<script", page)
    assert page.index("✓ Yes") < page.index("The promise of ε = 3% held") < page.index("<section")
    assert page.count("<img") == 5
    again = cli(*shlex.split(html.unescape(re.search("<pre>ccopf (.*)</pre>", page)[1])), "--json").json
    assert (again["cost"], again["validation"]) == (first["cost"], first["validation"])


@pytest.mark.parametrize(
    ("options", "tone", "words"),
    [
        ({"no_wind": True}, "good", "no wind"),
        ({"samples": 0}, "open", "not tested"),
        ({"samples": 20}, "open", "needs more than 20"),
        ({"formulation": "deterministic"}, "bad", "did not hold"),
        ({"formulation": "deterministic", "samples": 0}, "bad", "not kept"),
        ({"distribution": "student-t", "epsilon": 0.001}, "bad", "did not hold"),
        ({"time_limit": 1e-9}, "bad", "solver failed"),
        (
            {
                "errors": pd.DataFrame(np.random.default_rng(0).normal(0, 20, (900, 3)), columns=[2, 3, 4]),
                "calibrate": True,
            },
            "open",
            "--test-errors",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_every_kind_of_result_has_its_verdict_and_a_report(tmp_path, options, tone, words):
    found, sentence = verdict(ccopf.solve("case5_pjm", out=tmp_path, **options))
    assert (found, words in sentence) == (tone, True)
    page = html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert f'class="answer {tone} wide"' in page and (words in page or "Why is there no dispatch?" in page)


@pytest.mark.parametrize("formulation", ["exact", "quadratic"])
@pytest.mark.parametrize("lines", [[], [(1, 2, 0.1, 0)]], ids=["no branch", "no rating"])
def test_the_smallest_grids_have_a_report(tmp_path, lines, formulation):
    case = make([100, 0], [(1, -np.inf, np.inf, 0, 10)], lines)
    assert ccopf.solve(case, formulation=formulation, out=tmp_path).validation.held
    assert "Who responds" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_plots_are_figures_of_the_results_own_numbers():
    result = ccopf.solve("case5_pjm")
    assert all(
        isinstance(plot(result), Figure) for plot in (plots.risk_and_rate, plots.dispatch, plots.flows, plots.network)
    )
    shares = [bar.get_width() for bar in plots.response(result).axes[0].patches]
    assert shares == sorted(result.generators["alpha"][result.generators["alpha"] > 1e-5], reverse=True)
    with pytest.raises(ccopf.InputError, match="no validation"):
        plots.risk_and_rate(ccopf.solve("case5_pjm", samples=0))


def test_a_sweep_does_not_resume_from_the_same_figures_in_another_column(tmp_path):
    options = {"epsilon": [0.05], "samples": 0, "out": tmp_path}
    ccopf.sweep("case5_pjm", generators=pd.DataFrame({"generator": [1, 2, 3, 4, 5], "reserve_cost": 0.2}), **options)
    with pytest.raises(ccopf.InputError, match="other inputs"):
        ccopf.sweep("case5_pjm", generators=pd.DataFrame({"generator": [1, 2, 3, 4, 5], "epsilon": 0.2}), **options)


@pytest.mark.parametrize("kind", [folder.RESULT, folder.SWEEP, folder.SERIES], ids=lambda kind: kind.name)
@pytest.mark.parametrize("held", [folder.SWEEP, folder.SERIES], ids=lambda kind: kind.name)
def test_a_folder_takes_only_runs_of_its_own_kind(tmp_path, kind, held):
    with folder.resuming(tmp_path, held, "inputs", {}):
        (tmp_path / "summary.json").write_text("{}")
    if kind == held:
        assert folder.target_folder(tmp_path, kind) == tmp_path
    else:
        with pytest.raises(ccopf.InputError, match=f"holds a {held.name};"):
            folder.target_folder(tmp_path, kind)


@pytest.mark.parametrize("rows", [0, 7])
def test_a_long_table_of_numbers_is_printed_in_parts_as_pandas_prints_it_whole(rows, monkeypatch):
    monkeypatch.setattr(folder, "PRINTED_AT_ONCE", 9)
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(rows, 2)), columns=["a", "b"]).mask(lambda x: x > 1)
    table.insert(0, "period", np.arange(rows))
    assert folder.file_bytes(table) == table.to_csv(index=False, lineterminator="\r\n").encode()
