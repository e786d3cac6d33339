"""What a report says of bounded wind."""

import html

import pandas as pd
import pytest
from grids import farms, make
from scipy.stats import norm
from shown import by_heading, number

import ccopf
from ccopf import plots
from ccopf.report.html.reports import report_page, sections
from ccopf.report.text.summary import summarise

# The farm at bus 1 has only a line of 70 MW to the load, where the one unit stands.
CASE = make([0, 200], [(2, 0, 400, 0, 50)], [(1, 2, 0.1, 70)])
WIND = farms((1, 60, 20)).assign(capacity_mw=100)


def test_a_cap_at_the_line_spills_the_tail_beyond_it():
    result = ccopf.solve(CASE, wind=WIND, bounded=True, curtail_cost=0, samples=2000)
    spill = 20 * sum(sign * (norm.pdf(z) - z * norm.sf(z)) for sign, z in ((1, 0.5), (-1, 2)))
    found = by_heading(sections(result))
    (farm,) = found["Each farm's range and cap"]
    shown = [number(farm[key]) for key in ("Cap, MW", "Spills, MW", "Delivers from", "to", "Capacity, MW")]
    assert shown == pytest.approx([70, spill, 60 - 20 * norm.isf(0.025), 70, 100], abs=0.3)
    marks = {line.get_label(): line.get_xdata()[0] for line in plots.caps(result).axes[0].lines}
    assert marks == {"forecast": 60, "cap": result.wind["cap_mw"][0]}

    (unit,) = found["The dispatch"]
    assert [unit["Reserve up, MW"], unit["Reserve down, MW"]] == [
        f"{result.generators[f'reserve_{side}_mw'][0]:.1f}" for side in ("up", "down")
    ]
    assert number(unit["Reserve up, MW"]) > 2 * number(unit["Reserve down, MW"])
    assert summarise(result).alerts[0].endswith("in expectation. Without caps, no dispatch was found.")


def test_what_a_cap_saves_is_the_cost_without_it_less_the_cost_with_it():
    # A cheap unit shares the farm's line and does not respond, so it must leave room for the farm's surplus.
    case = make([0, 300], [(1, 0, 400, 0, 10), (2, 0, 400, 0, 50)], [(1, 2, 0.1, 150)])
    units = {"generator": [1], "responds": ["no"]}
    options = {"wind": WIND, "generators": pd.DataFrame(units), "bounded": True, "samples": 500}
    capped, free = ccopf.solve(case, curtail_cost=1, **options), ccopf.solve(case, **options)
    saving = number(summarise(capped).alerts[0].partition(" saves ")[2].split()[0])
    assert saving == pytest.approx(free.cost - capped.cost - capped.penalty_cost, abs=0.02) and saving > 100
    assert "--curtail-cost lets" in dict(summarise(free).notes)["Caps"]
    assert "Gaussian model" not in [line.get_label() for axes in plots.flows(free).axes for line in axes.lines]


def test_no_dispatch_is_not_said_to_be_proven():
    result = ccopf.solve(CASE, wind=WIND, bounded=True)
    assert "no dispatch was found" in summarise(result).verdict.sentence
    assert "no proof" in html.unescape(report_page(result))
    with pytest.raises(ccopf.InputError, match="no caps"):
        plots.caps(result)
