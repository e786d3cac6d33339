"""A season's report and plots."""

import html

import pytest
from made_up_seasons import made_up_season

import ccopf
from ccopf import plots
from ccopf.report.html.reports import report_page
from ccopf.report.text.verdict import verdict


def curve(axes, label):
    return next(line for line in axes.lines if line.get_label() == label)


def test_a_year_is_small_and_hides_no_period():
    season = made_up_season(8760, infeasible=[5, 6, 7, 4000], least_unsafe=[6000, 6001])
    page = report_page(season)
    assert len(page) < 1_000_000 and "<room>" not in page
    for text in (page, season._repr_html_()):
        assert "No dispatch in 4 of 8,760 periods" in text and "In 2 periods, no dispatch kept the learned" in text
    assert all(f">{text}<" in html.unescape(page) for text in ("5 to 7", "4000", "6000 to 6001"))
    assert verdict(season)[0] == "open"
    # A day is drawn as one step, and still shows its one infeasible hour.
    marks = curve(plots.season_cost(season).axes[-1], "no dispatch").get_xdata()
    assert list(marks) == [12.5, 3996.5]


def test_running_rates_count_only_tested_periods():
    each, together = plots.running_rates(made_up_season(100, infeasible=[1, 40])).axes
    rate = dict(zip(*curve(each, "branch 6 (4→5)").get_data(), strict=True))
    assert (rate[19], rate[20], rate[100]) == (0, 1 / 19, 4 / 98)
    assert curve(together, "this dispatch").get_ydata()[-1] == 5 / 98


def test_a_season_with_no_dispatch_or_no_actuals_has_a_report():
    assert "None of the 2 periods has a dispatch" in report_page(made_up_season(2, infeasible=[1, 2]))
    untested = made_up_season(1, has_actuals=False)
    assert "made but not tested" in report_page(untested)
    with pytest.raises(ccopf.InputError, match="actuals"):
        plots.running_rates(untested)
