"""A kind of limit is added by one row of `KINDS`. Solves, seasons, the validator and the reports then all have it."""

import numpy as np
import pandas as pd
import pytest
from grids import farms, make
from scipy import stats

import ccopf
from ccopf.results.kinds import KINDS, LimitKind, WeightedSums
from ccopf.validation import dc

MOST_MW, EPSILON = 140.0, 0.02


def pipelines(case):
    """The first two units burn gas from one pipeline, which can feed only so many MW."""
    limits = np.array([[-np.inf], [MOST_MW], [EPSILON]])
    return WeightedSums(("Northern",), *limits, np.zeros(2, int), np.arange(2), np.ones(2), is_output=True)


@pytest.fixture(autouse=True)
def with_pipelines():
    KINDS.append(LimitKind("pipeline", "pipeline", "pipelines", summary="generator", sums=pipelines))
    yield
    KINDS.pop()


# Of 150 MW, the dear third unit gives what the pipeline cannot. It does not respond, so the gas takes all the error.
CASE = make([0, 170], [(1, 0, 400, 0, 10), (2, -200, 0, 0, 5), (2, 0, 90, 0, 40)], [(1, 2, 0.1, 0)])
STUDY = {"wind": farms((2, 20, 10)).assign(name="west"), "generators": pd.DataFrame({"generator": [3], "responds": 0})}
GAS_MW = MOST_MW - 10 * stats.norm.isf(EPSILON)


@pytest.mark.parametrize("block_numbers", [dc.BLOCK_NUMBERS, 0], ids=["by sensitivities", "by power flows"])
def test_a_solve_holds_counts_and_reports_it(block_numbers, monkeypatch, tmp_path):
    monkeypatch.setattr(dc, "LINEAR_NUMBERS", block_numbers)
    result = ccopf.solve(CASE, samples=20_000, out=tmp_path, **STUDY)
    (row,) = result.more_tables["pipelines"].itertuples()
    assert (row.pipeline, row.epsilon) == ("Northern", EPSILON)
    assert (row.flow_mw, row.risk) == pytest.approx((GAS_MW, EPSILON), rel=1e-4)
    assert row.violation_rate == pytest.approx(EPSILON, abs=0.004)
    assert row.baseline_violation_rate == pytest.approx(0.5, abs=0.02)
    assert result.validation.max_generator_violation_rate >= row.violation_rate
    again = ccopf.validate(tmp_path, samples=20_000, out=tmp_path)
    assert again.more_tables["pipelines"].to_dict() == result.more_tables["pipelines"].to_dict()
    assert "Northern" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_season_holds_counts_and_reports_it(tmp_path):
    hours = pd.DataFrame({"west forecast": 30.0, "west actual": [30.0, 5, 45, 12]})
    series = ccopf.series(CASE, wind_series=hours, out=tmp_path, **STUDY)
    (row,) = series.more_tables["pipelines"].itertuples()
    assert (row.pipeline, row.epsilon, row.violation_rate, row.binding_rate) == ("Northern", EPSILON, 0.25, 1)
    (failed,) = series.violations.query("kind == 'pipeline'").itertuples()
    assert (failed.period, failed.overload_mw) == pytest.approx((2, GAS_MW + 25 - MOST_MW), rel=1e-4)
    stored = ccopf.load_series(tmp_path)
    assert stored.more_tables["pipelines"].to_dict() == series.more_tables["pipelines"].to_dict()
    assert stored.period(2).more_tables["pipelines"]["risk"][0] == pytest.approx(EPSILON, rel=1e-3)
    assert "Northern" in (tmp_path / "report.html").read_text(encoding="utf-8")
