"""Drawn days count the limits after outages too."""

from dataclasses import replace

import pandas as pd
import pytest
from grids import make
from scipy.special import ndtr

import ccopf
from ccopf.report.text.limits import limit_figures
from ccopf.results.kinds import BRANCH_AFTER_OUTAGE


@pytest.mark.parametrize(("formulation", "rate", "verdict"), [("exact", 0.1, "held"), ("deterministic", 0.5, "failed")])
def test_the_line_that_is_left_fails_as_often_as_its_margin_allows(formulation, rate, verdict):
    """The only unit that responds is behind two lines, and the one that is left carries all that it gives."""
    case = make([0, 200], [(1, 0, 300, 0, 10), (2, 0, 300, 0, 50)], [(1, 2, 0.1, 100), (1, 2, 0.1, 100)])
    found = ccopf.series(
        case,
        wind=pd.DataFrame({"name": ["west"], "bus": [2], "std_mw": [10]}),
        wind_series=pd.DataFrame({"west forecast": [40, 50]}),
        generators=pd.DataFrame({"generator": [1, 2], "responds": ["yes", "no"], "ramp_mw_per_h": [900, 900]}),
        contingencies="branches",
        epsilon=0.1,
        formulation=formulation,
        autocorrelation=0.5,
    )
    assert ndtr((found.p_mw.iloc[0, 1] - 100) / 10) == pytest.approx(rate, abs=1e-4)
    assert list(found.branches["outage_sampled_rate"]) == pytest.approx([rate, rate], abs=0.015)
    assert found.sampled.max_branch_violation_rate == 0
    assert found.sampled.verdict == verdict
    assert limit_figures(found, BRANCH_AFTER_OUTAGE)["flagged"].all() == (verdict == "failed")
    assert not limit_figures(replace(found, learn=True), BRANCH_AFTER_OUTAGE)["flagged"].any()
