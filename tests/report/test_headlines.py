"""Shed load and widened ratings lead every summary, and the costs that are shown include their penalties."""

import html
import pickle
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from grids import farms, make
from scipy.stats import norm

import ccopf
from ccopf import plots
from ccopf.report.html.reports import report_page, sections
from ccopf.report.terminal.printing import print_summary
from ccopf.report.text.summary import summarise
from ccopf.report.text.sweeps import sweep_rows
from ccopf.report.text.warnings import HARMLESS

# One unit of 100 MW at 10 $/MWh serves 150 MW, less 20 MW of wind. It keeps zσ in reserve, so 30 + zσ MW are shed.
SHORT = make([0, 150], [(1, 0, 100, 0, 10)], [(1, 2, 0.1, 0)])
SHEDDING = {"wind": farms((2, 20, 5)), "shed_cost": 1000}
BASELINE = 10 * 100 + 1000 * 30
# After the loss of the stronger line, the weaker one is worth widening from 60 to 100 MW.
TWO_LINES = make([0, 160], [(1, 0, 400, 0, 10), (2, 0, 400, 0, 50)], [(1, 2, 0.1, 100), (1, 2, 0.1, 60)])
WIDENING = {"wind": farms((2, 20, 5)), "contingencies": "branches", "overload_cost": 30}


def shed_mw(epsilon):
    return 30 + 5 * norm.isf(epsilon)


def total(epsilon):
    return 10 * (130 - shed_mw(epsilon)) + 1000 * shed_mw(epsilon)


def season(case, count=2, **options):
    """Its errors are the Gaussian's quantiles, shuffled."""
    errors = pd.Series(5 * norm.ppf([(at + 0.5) / count for at in range(count)])).sample(frac=1, random_state=0)
    return ccopf.series(case, wind_series=pd.DataFrame({"2 forecast": 20, "2 actual": 20 + errors.array}), **options)


def verdict_in_terminal(capsys):
    return " ".join(capsys.readouterr().out.split("\n\n")[1].split())


def drawn(axes, label):
    return [list(line.get_ydata()) for line in axes.lines if line.get_label() == label]


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


def test_a_solve_leads_with_its_shedding_and_its_whole_cost(capsys):
    result = ccopf.solve(SHORT, **SHEDDING)
    lead = f"{shed_mw(0.05):.4g} MW of load is shed, at a cost of {total(0.05):,.2f} $/h"
    top = summarise(result)
    assert result.validation.held and top.verdict[0] == "open" and top.verdict[1].startswith(lead)
    assert [answer.headline for answer in top.answers[:2]] == ["! By shedding load", f"{total(0.05):,.2f} $/h"]
    print_summary(summarise(result), None)
    assert verdict_in_terminal(capsys).startswith(lead)
    assert f"<td>{total(0.05):,.2f}</td><td>{BASELINE:,.2f}</td>" in report_page(result)
    assert f"{total(0.05):,.2f} $/h with penalties" in repr(result)


@pytest.mark.parametrize(
    ("case", "options", "lead"),
    [
        (SHORT, {"no_wind": True, "shed_cost": 1000}, "50 MW of load is shed, at a cost of 51,000.00"),
        (SHORT, SHEDDING | {"samples": 0}, "38.22 MW of load is shed"),
        (SHORT, SHEDDING | {"formulation": "deterministic"}, "30 MW of load is shed, at a cost of 31,000.00"),
        (TWO_LINES, WIDENING, "Emergency ratings are widened by 40 MW, at a cost of 4,200.00"),
    ],
    ids=["no wind", "untested", "broken", "widened"],
)
def test_whatever_the_verdict_the_measures_come_first(case, options, lead):
    result = ccopf.solve(case, **options)
    assert summarise(result).verdict[1].startswith(lead) and "✓" not in result._repr_html_()


@pytest.mark.parametrize("solver", ["highs", "clarabel"])
def test_a_price_that_is_never_paid_leaves_a_plain_yes(solver):
    top = summarise(ccopf.solve("case118_ieee", shed_cost=1000, solver=solver, samples=2000))
    assert top.answers[0].headline == "✓ Yes" and "penalties" not in top.verdict[1]


def test_a_sweep_compares_costs_with_penalties(capsys):
    levels = [0.02, 0.05, 0.2]
    swept = ccopf.sweep(SHORT, epsilon=levels, **SHEDDING)
    assert swept.table["cost"].is_monotonic_increasing  # as less is shed; the total falls
    axes = plots.cost_curves(swept).axes[0]
    assert drawn(axes, "exact") == [pytest.approx([total(level) for level in levels])]
    assert drawn(axes, "deterministic") == [pytest.approx([BASELINE] * 2)]
    rows = sweep_rows(swept)
    first = dict(zip(rows[0], rows[1], strict=True))
    assert (first["Total, $/h"], first["Promise"]) == (f"{total(0.02):,.2f}", "held by shedding")
    lead = f"Load is shed at 3 points, up to {shed_mw(0.02):.4g} MW; cost runs from {total(0.2):,.2f} $/h"
    print_summary(summarise(swept), "folder")
    assert verdict_in_terminal(capsys).startswith(lead)
    assert lead.partition(";")[0] in report_page(swept) and "✓" not in swept._repr_html_()


def test_a_sweep_counts_the_points_that_widen():
    swept = ccopf.sweep(TWO_LINES, vary={"overload_cost": [30, 100]}, wind=WIDENING["wind"], contingencies="branches")
    assert list(swept.table["total_widening_mw"]) == pytest.approx([40, 0], abs=1e-5)
    assert [row[3] for row in sweep_rows(swept)] == ["Promise", "held by widening", "held"]
    assert summarise(swept).answers[0].detail.endswith("2 of 2 dispatches. At 1 it held by widening ratings.")


def test_a_season_that_held_by_shedding_says_so(capsys):
    shedding = season(SHORT, 200, epsilon=0.2, **SHEDDING)
    lead = f"Load is shed in 200 periods, up to {shed_mw(0.2):.4g} MW and {200 * shed_mw(0.2):,.0f} MWh in all"
    lead += f", at a mean cost of {total(0.2):,.2f} $/h"
    top = summarise(shedding)
    assert shedding.validation.held and top.answers[0].headline == "! By shedding load"
    assert top.verdict[0] == "open" and top.verdict[1].startswith(lead)
    print_summary(summarise(shedding), None)
    assert verdict_in_terminal(capsys).startswith(lead)


def test_a_seasons_chart_and_premium_include_both_sides_penalties():
    shedding = season(SHORT, **SHEDDING)
    assert list(shedding.periods["baseline_penalty_cost"]) == pytest.approx([30_000] * 2)
    cost, premium = plots.season_cost(shedding).axes
    assert drawn(cost, "expected")[0][0] == pytest.approx(total(0.05))
    assert drawn(cost, "realised")[0][0] == pytest.approx(total(0.05), abs=10 * 5)
    assert premium.lines[0].get_ydata()[0] == pytest.approx(total(0.05) - BASELINE)


def test_a_season_from_a_folder_without_the_later_columns():
    widened = season(TWO_LINES, **WIDENING)
    assert list(widened.periods["total_widening_mw"]) == pytest.approx([40, 40])
    older = replace(widened, periods=widened.periods.drop(columns=["baseline_penalty_cost", "total_widening_mw"]))
    assert summarise(older).verdict == summarise(widened).verdict
    assert "widened in 2 periods, by up to 40 MW" in report_page(older)
    assert len(plots.season_cost(older).axes) == 1  # its premium in each period is unknown, so is not drawn


def test_the_baseline_plans_for_the_forecast_plus_the_bias():
    biased = SHEDDING | {"wind": SHEDDING["wind"].assign(bias_mw=4.0)}
    result, series = ccopf.solve(SHORT, samples=0, **biased), season(SHORT, **biased)
    assert [result.baseline.penalty_cost, series.baseline.mean_penalty_cost] == pytest.approx([1000 * (30 - 4)] * 2)
    for page in (report_page(result), report_page(series)):
        assert "plans for the forecast plus the errors' bias" in html.unescape(page)


def test_the_outage_that_is_drawn_says_why_it_was_chosen():
    result = ccopf.solve(TWO_LINES, **WIDENING)
    dearest = result.outages["contingency"][result.outages["shadow_price"].idxmax()]
    assert f"The dearest outage: {dearest}" in [section.heading for section in sections(result)]
    assert not re.search("worst outage|after the worst", report_page(result), re.IGNORECASE)


def test_the_names_in_a_m_file_reach_the_report(cli):
    Path("named.m").write_text(
        "function mpc = named\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
        "mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 50 0 0 0 1 1 0 230 1 1.1 0.9];\n"
        "mpc.gen = [1 0 0 0 0 1 100 1 40 0; 2 0 0 0 0 1 100 1 90 0];\n"
        "mpc.branch = [1 2 0 0.1 0 100 0 0 0 0 1 -360 360];\n"
        "mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 20 0];\n"
        "mpc.bus_name = {'Quay', ... the harbour's\n 'Mill <b>'};\n"
        "%column_names% name fuel\nmpc.gen_name = {\n'Old steam' 'coal';\n'Peaker' 'gas';\n};\n"
        "%{\nmpc.genfuel = {'peat'; 'peat'};\n%}\n"
    )
    assert cli("solve", "named.m", "--no-wind", "--out", "named").status == 0
    page = Path("named/report.html").read_text(encoding="utf-8")
    assert all(name in page for name in ("1 Quay", "2 Mill &lt;b&gt;", "Old steam, coal")) and "peat" not in page


def test_a_unit_with_no_name_has_its_buss():
    assert "at Quay" in report_page(ccopf.solve(TWO_LINES | {"bus_name": ["Quay", "Mill"]}, no_wind=True, samples=0))


def test_a_sweep_warns_once_of_what_many_points_share():
    swept = ccopf.sweep(SHORT, epsilon=[0.01, 0.05], samples=0, **SHEDDING)
    said = [("a limit fails 3.1% of the time", "bus 1 is odd"), ("a limit fails 12.0% of the time", "bus 2 is odd")]
    points = tuple(replace(point, warnings=texts) for point, texts in zip(swept.points, said, strict=True))
    first, *others = replace(swept, points=points).warnings
    assert first.startswith("a limit fails 3.1% of the time (likewise") and others == ["bus 1 is odd", "bus 2 is odd"]


def test_a_warning_that_applies_to_many_is_given_once():
    case = make([0, 150], [(1, 0, 400, 0, 10)] * 9, [(1, 2, 0.1, 0)])
    case["gen"][1:, 7] = 0
    limits = pd.DataFrame({f"{unit} p_max": [50, 60] for unit in range(2, 10)})
    wind = pd.DataFrame({"name": ["hill", "Total", "Total"], "bus": [2, None, None], "forecast_mw": 20, "std_mw": 5})
    hours = pd.DataFrame({"hill forecast": [20, 20]})
    with pytest.warns(ccopf.InputWarning):
        found = ccopf.series(case, wind=wind, wind_series=hours, generator_series=limits).warnings
    (idle,) = (text for text in found if "out of service" in text)
    assert "generator 2, 3, 4, 5, 6 and 3 more" in idle
    assert sum("as a summary" in text for text in found) == 1


@pytest.mark.parametrize(("formulation", "finding"), [("deterministic", "did not hold"), ("exact", "held")])
def test_a_season_has_one_verdict_wherever_it_is_shown(capsys, formulation, finding):
    # The cheap unit's line is full at the forecast, so with no margin it is overloaded in every other period.
    congested = make([0, 160], [(1, 0, 400, 0, 10), (2, 0, 400, 0, 50)], [(1, 2, 0.1, 100)])
    options = {"wind": farms((2, 20, 5)), "epsilon": 0.2, "formulation": formulation}
    series = season(congested, 200, **options)
    print_summary(summarise(series), None)
    said = verdict_in_terminal(capsys)
    for sentence in (said, summarise(ccopf.solve(congested, **options)).verdict.sentence):
        assert sentence.startswith(f"The promise of ε = 20% {finding}")
    for page in (report_page(series), series._repr_html_()):
        assert html.unescape(page).count(said.partition(", at a mean cost")[0]) == 1


def test_a_notebook_shows_a_result_that_was_only_unpickled(tmp_path):
    (tmp_path / "result").write_bytes(pickle.dumps(ccopf.solve("case5_pjm", samples=0)))
    code = (
        "import pickle, sys; page = pickle.load(open(sys.argv[1], 'rb'))._repr_html_();"
        "print('Did it hold?' in page, 'matplotlib' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code, tmp_path / "result"]).split() == [b"True", b"False"]


def test_a_report_folds_only_the_warnings_that_change_nothing():
    said = (
        "wind.csv, column 'owner': ccopf has no use for the column",
        "wind.csv, column 'sdt': ccopf has no use for the column; did you mean std_mw?",
        "grid: its DC lines are left out",
    )
    page = html.unescape(report_page(replace(ccopf.solve(SHORT, samples=0, **SHEDDING), warnings=said)))
    in_view = re.sub("<details>.*?</details>", "", page, flags=re.S)
    assert all(text in page for text in said)
    assert [text in in_view for text in said] == [False, True, True]
    assert in_view.count(f"{shed_mw(0.05):.4g} MW of load is shed") == 1


def test_each_harmless_phrase_is_still_that_of_some_warning():
    files = [path for path in Path(ccopf.__file__).parent.rglob("*.py") if "report" not in path.parts[-3:]]
    source = re.sub(r'"\s+f?"', "", "".join(path.read_text(encoding="utf-8") for path in files))
    assert [phrase for phrase in HARMLESS if phrase not in source] == []
