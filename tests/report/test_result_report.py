"""What a result's report says, against the result's own figures."""

import html
import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from grids import ROOT, farms, make, tables
from scipy.io import savemat
from shown import by_heading

import ccopf
from ccopf import plots
from ccopf.formats.matpower.names import names_in_text
from ccopf.report.figures.style import in_full
from ccopf.report.html.reports import report_page, sections
from ccopf.report.text.answers import answers
from ccopf.report.text.infeasible import cause_and_cure
from ccopf.report.text.notes import notes
from ccopf.report.text.ranking import ranked_rows

# A cheap unit at bus 1 feeds the load at bus 2 over two lines, and a dear one stands by there. Bus 3 is a spur.
TWO_LINES = make(
    [0, 150, 10], [(1, 0, 400, 0, 10), (2, 0, 400, 0, 50)], [(1, 2, 0.1, 100), (1, 2, 0.1, 60), (2, 3, 0.1, 0)]
)
WIND = farms((2, 20, 5))
NAMES = ["Abel <b>", "O'Hare $x$", "Cole", "Dale", "Eyre"]
XY = [[0, 0], [10, 0], [10, 5], [4, 9], [0, 5]]


def labels(figure):
    return {text.get_text() for text in figure.axes[0].texts}


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    """Saving them takes most of a report's time, and the folder's tests do it."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


def test_the_top_answers_four_questions():
    result = ccopf.solve(TWO_LINES, wind=WIND)
    held, cost, failing, binding = answers(result)
    assert held.headline == "✓ Yes"
    assert cost.headline == f"{result.cost:,.2f} $/h"
    assert float(failing.headline[:-1]) == pytest.approx(100 * result.validation.any_violation_rate, abs=0.005)
    # A MW more on the weaker line lets two more through, each 40 $/h cheaper.
    assert "branch 2 (1→2), at 80.00 $/h" in binding.detail
    summary = result._repr_html_()
    assert all(answer.headline in summary for answer in (held, cost, failing, binding))
    assert "<img" not in summary and len(summary) < 3000


def test_limits_are_ranked_by_cost_and_failed_ones_say_so():
    result = ccopf.solve("case118_ieee", formulation="deterministic", samples=2000)
    rows = ranked_rows(result, 15)[0]
    costs = [float(row[rows[0].index("Costs, $/h a MW")].replace("–", "0")) for row in rows[1:]]
    assert costs == sorted(costs, reverse=True)
    failed = result.branches["branch"][result.branches["above_epsilon"]]
    marked = [int(row[0].split()[1]) for row in rows if row[0].startswith("branch") and row[0].endswith("failed")]
    assert sorted(marked) == list(failed) != []
    assert "<b>▲ failed</b>" in report_page(result)


def test_the_schedule_of_a_real_study():
    units = pd.DataFrame(
        {"generator": [1, 2], "responds": ["no", "yes"], "p_max_mw": [400, 30], "epsilon": [None, 0.01]}
    )
    interfaces = pd.DataFrame({"name": ["tie", "tie"], "branch": [1, 2], "max_mw": 100, "epsilon": 0.02})
    result = ccopf.solve(TWO_LINES, wind=WIND, generators=units, interfaces=interfaces, shed_cost=900, samples=0)
    found = by_heading(sections(result))
    first, second = found["The dispatch"]
    assert (first["Output, MW"], first["May respond"], first["Its ε"]) == ("100.0", "no", "5%")
    assert (second["α"], second["Reserve, MW"], second["Its ε"]) == ("100.0%", "12.9", "1%")  # 2.576σ
    assert sum(float(row["Shed, MW"]) for row in found["Load that is shed"]) == pytest.approx(result.shed_mw, abs=0.1)
    assert [found["Interfaces"][0][key] for key in ("Flow, MW", "Its ε", "Costs, $/h a MW")] == [
        "100.0",
        "2%",
        "890.00",
    ]
    assert "of load is shed" in result._repr_html_()


def test_curtailment_and_links():
    link = np.array([[1, 2, 1, 0, 0, 0, 0, 1, 1, 0, 10, 0, 0, 0, 0, 1, 0.0]])
    wind = farms((1, 200, 1))
    result = ccopf.solve(TWO_LINES | {"dcline": link}, wind=wind, dc_lines=True, curtail_cost=1, samples=0)
    found = by_heading(sections(result))
    assert [found["HVDC links"][0][key] for key in ("Sent, MW", "Received, MW")] == ["10.0", "9.0"]
    assert float(found["Wind that is curtailed"][0]["Curtailed, MW"]) == pytest.approx(70, abs=2)
    assert "link 1 (1→2)" in [row[0] for row in ranked_rows(result, 5)[0]]


def test_outages_that_were_solved_for():
    result = ccopf.solve(TWO_LINES, wind=WIND, contingencies="branches", overload_cost=30, samples=0)
    found = by_heading(sections(result))
    assert found["Outages, by what they cost"][0]["Outage"] == "branch 1"
    # Widening the weaker line pays, at 30 against 40 $/h, until the stronger one must be widened too.
    assert found["Emergency ratings that were widened"][0]["Widened by, MW"] == "40.0"
    assert found["The price of security"][-1]["$/h"] == "2,000.00"
    assert found["Outages that are left out"][0]["Load cut off, MW"] == "10.0"
    assert {"branch 1 lost", "branch 2"} <= labels(plots.outage(result))
    assert result.max_branch_risk < 1e-6 and "branch 2" in labels(plots.network(result))
    with pytest.raises(ccopf.InputError, match="no outage"):
        plots.outage(result, "branch 3")


def test_outages_that_were_only_tested():
    solved = ccopf.solve(TWO_LINES, wind=WIND, samples=0)
    result = ccopf.validate(solved, contingencies="branches", samples=500)
    found = by_heading(sections(result))
    rows = found["Outages, by how often a limit fails"]
    assert {(row["Outage"], row["Rate"]) for row in rows} == {(f"branch {n} ▲ failed", "100.0%") for n in (1, 2)}
    assert "The price of security" not in found
    assert "some limit fails before any outage is" in dict(notes(result))["Any limit"]
    assert "The highest rate, 100.0%, comes after branch 1, branch 2." in dict(notes(result))["Outages"]
    assert "The outage that breaks a limit most often: branch" in report_page(result)
    with pytest.raises(ccopf.InputError, match="no outages"):
        plots.outage(solved)


def test_an_infeasible_result_leads_with_a_cure_that_works():
    result = ccopf.solve("case5_pjm", wind_std=3)
    page = html.unescape(report_page(result))
    assert page.index("Why is there no dispatch?") < page.index("What would give one?")
    assert "You asked for ε = 5% on each limit" in page
    least = float(re.search(r"\(--epsilon ([\d.]+)\)", page)[1])
    assert ccopf.solve("case5_pjm", wind_std=3, epsilon=least, samples=0).status == "optimal"


def test_a_system_wide_epsilon_has_its_section_and_its_own_cure():
    assert "How the risk was shared out" in report_page(ccopf.solve("case5_pjm", system_epsilon=0.05, samples=0))
    result = ccopf.solve("case5_pjm", system_epsilon=1e-6, wind_std=1)
    assert cause_and_cure(result).cure_in_brief == f"--system-epsilon {result.diagnosis.min_feasible_system_epsilon:g}"


def test_no_epsilon_is_offered_where_the_wind_is_not_the_cause():
    found = cause_and_cure(ccopf.solve("case5_pjm", load_scale=3))
    assert found.cure_in_brief == "--shed-cost 1000"
    assert "even with the wind at its forecast" in found.cures[-1]


def test_shedding_is_offered_where_no_epsilon_makes_room():
    wind = farms((2, 20, 30))
    case = make([0, 415], [(1, 0, 400, 0, 10)], [(1, 2, 0.1, 0)])
    assert "--shed-cost 1000 may" in " ".join(cause_and_cure(ccopf.solve(case, wind=wind, mean_margin=0.5)).cures)
    assert ccopf.solve(case, wind=wind, mean_margin=0.5, shed_cost=1000, samples=0).status == "optimal"


def test_the_largest_shortfall_is_not_hidden_by_a_fleets(cli):
    done = cli("solve", "case73_ieee_rts", "--wind", ROOT / "cases/case73_wind.csv", "--load-scale", 1.3)
    assert re.search(r"^  (.*) lacks", done.out, re.M)[1] == "branch 30 (116→117)"


def test_a_season_says_that_it_widened_ratings():
    options = {"wind": WIND, "contingencies": "branches", "overload_cost": 30, "shed_cost": 900}
    load = pd.DataFrame({"scale": [1, 0.3]})
    season = ccopf.series(TWO_LINES, wind_series=pd.DataFrame({"2 forecast": [20, 20]}), load_series=load, **options)
    assert "widened in 1 period, by up to 40 MW" in season._repr_html_()


def test_a_sweep_says_what_binds():
    binding = answers(ccopf.sweep(TWO_LINES, wind=WIND, vary={"load_scale": [0.5, 1, 1.1]}, samples=0))[-1]
    assert (binding.headline, binding.detail) == ("1 network limit", "Most often branch 2 (1→2), at 2 of 3 points.")


SOLVE = "solve case5_pjm --wind farms.csv --samples 500 --out first"
SERIES = "series case5_pjm --wind farms.csv --wind-series series.csv --periods 2:3 --out first"


@pytest.mark.parametrize(
    "commands",
    [
        [SOLVE],
        [SOLVE, "validate first --correlation 0.9 --samples 700 --seed 3 --out first"],
        [SOLVE, "validate first --contingencies branches --emergency-rating 1.2 --samples 700 --out first"],
        [SERIES],
        [SERIES + " --load-std 0.1 --seed 4"],
    ],
    ids=["solve", "correlation", "outages", "series", "seeded series"],
)
def test_the_commands_in_a_report_give_it_again(commands, cli):
    Path("farms.csv").write_text("bus,forecast_mw,std_mw\n2,60,20\n3,50,15\n")
    Path("series.csv").write_text("2 forecast,2 actual,3 forecast,3 actual\n" + "60,70,50,35\n55,30,45,50\n" * 2)
    first = [cli(*command.split(), "--json") for command in commands][-1].json
    page = Path("first/report.html").read_text(encoding="utf-8")
    lines = html.unescape(re.search("<pre>(.*)</pre>", page, re.S)[1]).replace("FOLDER", "first").split("<br>")
    again = [cli(*shlex.split(line)[1:], "--json") for line in lines if not line.startswith("#")]
    assert {run.status for run in again} == {0}
    assert again[-1].json["validation"] == first["validation"]


def test_names_and_coordinates_label_the_report_and_change_nothing_else(tmp_path):
    plain = ccopf.solve(tables("case5_pjm"), samples=0)
    ccopf.solve(tables("case5_pjm") | {"bus_name": NAMES, "bus_xy": XY}, samples=0, out=tmp_path)
    named = ccopf.load_result(tmp_path)
    assert named.provenance == plain.provenance
    figure = plots.network(named)
    assert np.column_stack(figure.axes[0].lines[0].get_data()).tolist() == XY
    assert "2 O'Hare $x$" in labels(figure) and "2" in labels(plots.network(plain))
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Dale – Eyre" in page and "1 Abel &lt;b&gt;" in page


def test_names_in_matpowers_files(tmp_path):
    savemat(tmp_path / "named.mat", {"mpc": tables("case5_pjm") | {"bus_name": np.array(NAMES, dtype=object)[:, None]}})
    assert ccopf.load_case(tmp_path / "named.mat").place.bus_name == tuple(NAMES)
    assert ccopf.load_case(tables("case5_pjm") | {"bus_name": NAMES[:4], "bus_xy": "here"}).place is None
    text = "mpc.bus_name = {\n'A}';  % it's 'B'\n'O''Hare';\n};\nmpc.gen_name = {'G1' 'CT'; 'G2' 'ST'};\n"
    assert names_in_text(text) == {"bus_name": ["A}", "O'Hare"], "gen_name": ["G1", "G2"]}
    headed = "%column_names% name type fuel\nmpc.gen_name = {\n'G1' 'CT' 'Oil';\n'G2' 'ST' 'Coal';\n};\n"
    assert names_in_text(headed) == {"gen_name": ["G1", "G2"], "genfuel": ["Oil", "Coal"]}
    assert "bus_name" not in names_in_text(text + "mpc.bus_name{1} = 'C';")


def test_pandapowers_names_and_geodata():
    pandapower = pytest.importorskip("pandapower")
    net = pandapower.create_empty_network()
    pandapower.create_bus(net, 110, name="Quay", index=7, geodata=(3, 4))
    pandapower.create_bus(net, 110, name="Mill", index=2, geodata=(5, 9))
    pandapower.create_bus(net, 110, index=9)
    pandapower.create_ext_grid(net, 7, name="Grid")
    for start, end, name in ((7, 9, "Harbour line"), (9, 2, None)):
        pandapower.create_line(net, start, end, 5, "149-AL1/24-ST1A 110.0", name=name)
    pandapower.create_poly_cost(net, 0, "ext_grid", 10)
    case = ccopf.load_case(net)
    assert dict(zip(case.buses.number, case.place.bus_name, strict=True)) == {7: "Quay", 2: "Mill", 9: ""}
    assert (case.place.generator_name, case.place.branch_name) == (("Grid",), ("Harbour line", ""))
    drawn = plots.network(ccopf.solve(case, no_wind=True, samples=0)).axes[0].lines[0]
    assert sorted(np.column_stack(drawn.get_data()).tolist()) == [[3, 4], [4, 6.5], [5, 9]]


@pytest.mark.parametrize(
    ("value", "text"), [(6412.3, "6,412"), (-1.2e7, "-12,000,000"), (12.34, "12.3"), (6.4e-5, "0.000064"), (-0.0, "0")]
)
def test_figures_are_written_in_full(value, text):
    assert in_full(value, 3) == text


def test_a_users_text_stays_text_in_a_notebook():
    result = replace(ccopf.solve(TWO_LINES, wind=WIND, samples=0), case="<script>")
    assert "<script" not in result._repr_html_()
