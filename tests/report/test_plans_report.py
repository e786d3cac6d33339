"""What a report says of coupled periods."""

import html
import re
import shlex
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from grids import farms, make
from scipy.stats import norm
from shown import band, by_heading, number, steps

import ccopf
from ccopf import plots
from ccopf.report.html.reports import report_page, sections
from ccopf.report.text.plans import for_uncertainty
from ccopf.report.text.summary import summarise

# The cheap unit alone carries 195 MW at the forecast, but then has no room for the errors. Two like peakers stand by.
CASE = make([0, 100], [(1, 0, 200, 0, 10), (2, 10, 50, 0, 40), (2, 10, 50, 0, 41)], [(1, 2, 0.1, 0)])
UNITS = pd.DataFrame({"generator": [2, 3], "startup_cost": 100, "initial_mw": 0, "initial_h": -9})
WIND = {"wind": farms((2, 20, 10)), "autocorrelation": 0.5}


def day(loads, **options):
    wind = pd.DataFrame({"2 forecast": [20] * len(loads)})
    load = pd.DataFrame({"total": loads})
    return ccopf.series(CASE, wind_series=wind, load_series=load, **WIND | {"generators": UNITS} | options)


@pytest.fixture(scope="module")
def committed():
    return day([100, 215, 215, 100], commit=True, mip_gap=1e-6)


def test_the_unit_that_runs_only_for_the_uncertainty_is_shown(committed):
    found = by_heading(sections(committed))
    assert found["Who runs when"] == [{"On for the uncertainty": "generator 2", "Hours": "2", "Hours on in all": "2"}]
    units, count = plots.commitment(committed).axes
    rows = dict(zip([label.get_text() for label in units.get_yticklabels()], units.images[0].get_array(), strict=True))
    assert list(rows["generator 2"]) == [0, 2, 2, 0] and "generator 3" not in rows
    assert list(steps(count, "this schedule") - steps(count, "deterministic")) == [0, 1, 1, 0]


def test_a_swap_of_like_units_is_not_laid_to_the_uncertainty(committed):
    swapped = replace(committed, baseline_on=committed.baseline_on.assign(**{"3": [0, 1, 0, 0]}))
    assert list(for_uncertainty(swapped)["2"]) == [False, False, True, False]


def test_the_top_has_the_starts_the_bound_and_the_drawn_days(committed):
    peaker = 10 + (10 * norm.isf(0.05) - 15) / 2  # it takes what the cheap unit has no room for
    total = 10 * (80 + 195 + 195 + 80) + 2 * 30 * peaker + 100
    top = summarise(committed)
    lead, held, *_ = top.answers
    assert f"{total:,.2f} $, with 1 start." in lead.detail and committed.total_cost == pytest.approx(total)
    assert held.headline == "✓ Yes" and "10,000 days drawn from the model" in held.detail
    notes = dict(top.notes)
    assert f"{committed.cost_lower_bound:,.2f} $" in notes["Optimality"]
    assert "fixed commitment" in notes["Commitment"] and "alone" not in notes["Periods"]


def test_a_failure_on_the_drawn_days_is_the_verdict():
    plain = day([100, 215], commit=True, formulation="deterministic")
    assert summarise(plain).answers[1].headline == "✗ No"


def test_a_stores_energy_and_band_are_those_of_its_table():
    store = pd.DataFrame({"name": ["<cell>"], "bus": [2], "power_mw": [40], "energy_mwh": [200]})
    units = pd.DataFrame({"generator": [1, 2, 3], "responds": "no"})
    stored = day([100, 245, 100], storage=store, generators=units)
    axes = plots.storage(stored).axes[0]
    assert axes.lines[0].get_ydata() == pytest.approx(stored.storage["energy_mwh"])
    # It alone responds, so its first hour's band is the wind's.
    points = axes.collections[0].get_paths()[0].vertices
    first = points[points[:, 0] == 1.5, 1]
    assert first.max() - first.min() == pytest.approx(2 * 10 * norm.isf(0.05))
    (row,) = by_heading(sections(stored))["Stores"]
    net = number(row["Discharged, MWh"]) - number(row["Charged, MWh"])
    assert net == pytest.approx(stored.storage["p_mw"].sum(), abs=0.11) and number(row["Discharged, MWh"]) > 0

    supply = plots.season_generation(stored).axes[0]
    assert band(supply, "stores")[1] + stored.storage["p_mw"].clip(upper=0).to_numpy() == pytest.approx([100, 245, 100])
    up = plots.season_reserve(stored).axes[0].collections[0].get_paths()[0].vertices[:, 1].max()
    assert up == pytest.approx(stored.periods["reserve_up_mw"].max()) and "<cell>" not in report_page(stored)


def test_a_day_with_no_schedule_names_what_is_to_blame():
    short = day([100, 315, 100], commit=True)
    top, blame = summarise(short), short.periods["message"][1]
    assert top.answers[0].headline.endswith("not all at ε") and top.verdict.tone == "bad"
    assert any(blame in text for _, text in top.notes)
    rows = by_heading(sections(short))["3 periods with the least unsafe dispatch"]
    assert [row["To blame, in the first of them"] for row in rows] == ["", blame, ""]


def test_the_command_in_the_report_gives_the_plan_again(cli):
    Path("farms.csv").write_text("bus,forecast_mw,std_mw\n2,60,20\n")
    Path("series.csv").write_text("2 forecast\n60\n300\n")
    Path("ramps.csv").write_text("generator,ramp_mw_per_h\n3,100\n5,100\n")
    options = "--wind farms.csv --wind-series series.csv --generators ramps.csv --horizon 2 --seed 7 --out first"
    first = cli("series", "case5_pjm", *options.split(), "--json").json
    page = html.unescape(Path("first/report.html").read_text(encoding="utf-8"))
    assert re.search(r"ramp of generator[^<]*</td><td>5%</td>", page)
    done = cli(*shlex.split(re.search("<pre>ccopf (.*)</pre>", page)[1]), "--json")
    assert done.status == 0, done.err
    again = done.json
    assert (again["total_cost"], again["sampled"]) == (first["total_cost"], first["sampled"])
