"""What a season's report says of its schedule, against closed forms and the season's own tables."""

import html
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from grids import ROOT, farms, make
from made_up_seasons import made_up_season
from scipy.stats import norm
from shown import band, by_heading, number, steps

import ccopf
from ccopf import plots
from ccopf.report.html.reports import report_page, sections
from ccopf.report.terminal.printing import print_summary
from ccopf.report.text.commands import commands
from ccopf.report.text.summary import summarise

# The line carries 100 MW of coal at 10 $/MWh. Beyond it, gas gives up to 60 MW at 50 $/MWh.
CASE = make([0, 100], [(1, 0, 400, 0, 10), (2, 0, 60, 0, 50)], [(1, 2, 0.1, 100)]) | {
    "bus_name": ["Quay", "Mill"],
    "gen_name": ["Old <b>", "Peaker"],
    "genfuel": ["coal", "gas"],
}
MARGIN = 5 * norm.isf(0.05)
LOAD = [90, 150, 90, 200]


@pytest.fixture(scope="module")
def morning():
    """Half hours. The last two are tomorrow's, and in the second of them 20 MW and the margin must be shed."""
    time = ["2024-03-01 23:00", "2024-03-01 23:30", "2024-03-02 00:00", "2024-03-02 00:30"]
    wind = pd.DataFrame({"time": time, "2 forecast": 20, "2 actual": [22, 17, None, None]})
    load = pd.DataFrame({"time": time, "total": LOAD})
    return ccopf.series(CASE, wind=farms((2, 20, 5)), wind_series=wind, load_series=load, shed_cost=1000)


def test_the_periods_without_actuals_lead_with_their_cost_and_shedding(morning, capsys):
    tomorrow = morning.periods.tail(2)
    cost = f"{(tomorrow['cost'] + tomorrow['penalty_cost']).sum() / 2:,.2f} $"
    shed = f"{(20 + MARGIN) / 2:.4g} MWh of load is shed, in 1 period"
    first, second, *_ = summarise(morning).answers
    assert first.headline == "! 2024-03-02 00:00 to 01:00, by shedding load" and second.question == "Did it hold?"
    print_summary(summarise(morning), None)
    lead = " ".join(capsys.readouterr().out.split("\n\n")[1].split())
    for text in (first.detail, lead, morning._repr_html_()):
        assert cost in text and shed in text
    (heading, rows), *_ = by_heading(sections(morning)).items()
    assert heading == "The schedule for 2024-03-02 00:00 to 01:00"
    assert [(row["Period"], row["Shed, MW"]) for row in rows] == [("3", "0.0"), ("4", f"{20 + MARGIN:.1f}")]


def test_a_scored_period_with_no_dispatch_is_not_taken_for_tomorrow():
    assert summarise(made_up_season(30, infeasible=[30])).answers[0].question == "Did it hold?"
    lead = summarise(made_up_season(30, infeasible=[30], has_actuals=False)).answers[0]
    assert lead.tone == "bad" and "no dispatch in 1 of them" in lead.detail


def test_the_generation_adds_up_to_the_load_and_the_costs_to_the_total(morning):
    axes = plots.season_generation(morning).axes[0]
    assert band(axes, "coal")[1] == pytest.approx(morning.p_mw["1"])
    assert np.diff(band(axes, "gas"), axis=0)[0] == pytest.approx(morning.p_mw["2"])
    assert band(axes, "shed load")[1] == pytest.approx(LOAD) and steps(axes, "load") == pytest.approx(LOAD)

    found = by_heading(sections(morning))
    energy = {row["Source"]: number(row["MWh"]) for row in found["Generation"]}
    assert (energy["wind farms"], energy.pop("the load")) == (40, sum(LOAD) / 2)
    assert sum(energy.values()) == pytest.approx(sum(LOAD) / 2, abs=0.2)
    assert energy["shed load"] == number(found["Load that is shed"][0]["MWh"]) == round(morning.shed_mwh, 1)
    *parts, total = (number(row["$"]) for row in found["Cost over time"])
    assert (sum(parts), total) == pytest.approx((morning.total_cost,) * 2, abs=0.02)


def test_the_prices_are_those_of_the_table_and_the_names_those_of_the_case(morning):
    axes = plots.season_prices(morning).axes[0]
    low, high = band(axes, "cheapest to dearest bus")
    assert steps(axes, "median bus") == pytest.approx([10, 30, 10, 505])
    assert (low, high) == (pytest.approx([10] * 4), pytest.approx([10, 50, 10, 1000]))
    found = by_heading(sections(morning))
    assert [(row["Bus"], row["Mean"]) for row in found["Prices"]] == [("1 Quay", "10.00"), ("2 Mill", "267.50")]
    assert "branch 1 (Quay – Mill)" in [row["Limit"] for row in found["Limits over the season"]]
    by_unit = replace(morning, generators=morning.generators.drop(columns="fuel"))
    assert by_heading(sections(by_unit))["Generation"][0]["Source"] == "Old <b>"
    assert "Old <b>" not in report_page(by_unit)


def test_the_limit_that_broke_the_promise_is_marked():
    wind = pd.DataFrame({"2 forecast": 20, "2 actual": 20 + np.random.default_rng(0).normal(0, 5, 60)})
    options = {"load_scale": 1.5, "formulation": "deterministic"}
    season = ccopf.series(CASE, wind=farms((2, 20, 5)), wind_series=wind, **options)
    names = [row["Limit"] for row in by_heading(sections(season))["Limits over the season"]]
    assert [name for name in names if "▲" in name] == ["branch 1 (Quay – Mill) ▲ failed"]


@pytest.mark.parametrize(
    ("count", "first", "labels"),
    [(24, 0, ["00:00\n01 Jan 2024", "06:00"]), (168, 5, ["02 Jan\n2024", "03 Jan"]), (8760, 0, ["Jan\n2024", "Mar"])],
)
def test_ticks_fall_on_round_times(count, first, labels):
    season = made_up_season(count)
    axes = plots.season_cost(replace(season, periods=season.periods[first:])).axes[-1]
    assert [label.get_text() for label in axes.get_xticklabels()][:2] == labels
    assert not any((axes.get_xticks() - 0.5) % (6 if count == 24 else 24))


def test_a_released_folder_shows_what_it_has():
    stored = ccopf.load_series(ROOT / "tests/data/format_2/series")
    page = html.unescape(report_page(stored))
    assert "<h2>Generation</h2>" in page and "<h2>Prices</h2>" not in page
    assert " nan" not in page and "– $" not in page
    with pytest.raises(ccopf.InputError, match="holds no prices"):
        plots.season_prices(stored)


def test_what_was_read_is_shown():
    hours, quarters = (pd.date_range("2024-03-01", periods=n, freq=f"{120 // n}min", tz="UTC") for n in (2, 8))
    wind = pd.DataFrame({"time": hours, "Hill <b>": 20})
    load = pd.DataFrame({"time": quarters, "total": 90})
    season = ccopf.series(
        CASE, wind=farms((2, 20, 5)), wind_series=wind, load_series=load, column={"Hill <b>": "2 forecast"}
    )
    found = by_heading(sections(season))
    assert [(row["Times"], row["Step"]) for row in found["What was read"]] == [
        ("2", "every 1 h"),
        ("8", "every 15 min, averaged"),
    ]
    assert all(row["Span"].startswith("2024-03-01 00:00") and "UTC" in row["Zone"] for row in found["What was read"])
    meanings = {row["Heading"]: row["Read as"] for row in found["Which column became what"]}
    assert meanings["Hill <b>"].endswith("2 forecast") and "Hill <b>" not in report_page(season)
    assert "'Hill <b>' is " in dict(summarise(season).last_notes)["Read"]


def test_one_period_is_named_and_opened_from_its_series(morning):
    period = morning.period(3)
    assert ", period 3 (2024-03-02 00:00): " in summarise(period).title
    assert "ccopf solve" not in commands(period) and "ccopf validate FOLDER --period 3" in commands(period)
