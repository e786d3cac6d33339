"""Folders that ccopf 0.2 wrote for 30 of these periods, and for 24 before it was stopped. Never rewrite them."""

import shutil

import numpy as np
import pandas as pd
import pytest
from grids import ROOT
from seasons import FARMS, hours, known_until, linked

import ccopf

pytestmark = pytest.mark.usefixtures("no_report")

SEASON, LOAD = hours(40, size=2).round(1), pd.DataFrame({"scale": np.resize([1.0, 2.35, 0.22, 1.3], 40)})
GIVEN = {"wind": FARMS, "errors": hours(200, seed=9).round(1), "learn": True, "delay": 6}
GIVEN |= {"dc_lines": True, "shed_cost": 900, "curtail_cost": 5, "wind_series": SEASON, "load_series": LOAD}
THEN = GIVEN | {"wind_series": known_until(SEASON[:30], 25), "load_series": LOAD[:30]}
FROZEN = ROOT / "tests/data/format_2"


def test_it_opens_whole_and_says_what_it_lacks():
    with pytest.warns(ccopf.InputWarning, match="no inputs, flows, prices"):
        stored = ccopf.load_series(FROZEN / "learned")
    assert (stored.optimal_periods, stored.tested_periods, stored.total_cost) == (30, 25, None)
    with pytest.raises(ccopf.InputError, match=r"ccopf 0\.2"):
        stored.period(1)
    with pytest.raises(ccopf.InputError, match=r"ccopf 0\.2"):
        ccopf.validate(FROZEN / "learned", period=1)


@pytest.mark.parametrize(("name", "kept"), [("learned", 30), pytest.param("stopped", 24, marks=pytest.mark.slow)])
def test_it_goes_on_with_its_dispatches(name, kept, tmp_path):
    stored, out = ccopf.load_series(FROZEN / "learned"), shutil.copytree(FROZEN / name, tmp_path / name)
    found, whole = ccopf.series(linked(), out=out, **GIVEN), ccopf.series(linked(), **GIVEN)
    assert (found.resumed_periods, found.tested_periods) == (kept, 40)
    assert found.p_mw[:kept].equals(stored.p_mw[:kept]) and found.alpha[:kept].equals(stored.alpha[:kept])
    assert found.periods["cost"][:kept].equals(stored.periods["cost"][:kept])
    same = stored.periods[:24].query("curtailed_mw == 0")  # that release let a curtailed farm fall below 0
    pd.testing.assert_frame_equal(found.periods.loc[same.index, same.columns], same, atol=1e-4)
    assert found.periods["cost"].to_numpy() == pytest.approx(whole.periods["cost"].to_numpy(), rel=1e-3)
    assert found.price[:kept].to_numpy() == pytest.approx(whole.price[:kept].to_numpy(), rel=0.01, abs=0.05)
    assert ccopf.validate(out, period=3, out=tmp_path / "third").curtailed_mw > 1
    assert ccopf.load_result(tmp_path / "third").generators["p_mw"].tolist() == stored.p_mw.iloc[2, 1:].tolist()
    assert ccopf.series(linked(), out=out, **GIVEN).resumed_periods == 40


def test_its_dispatches_stay_where_a_new_solve_would_differ(tmp_path, monkeypatch):
    monkeypatch.setattr("ccopf.uncertainty.track_record.OWN_GAIN", 0.1)
    stored, out = ccopf.load_series(FROZEN / "learned"), shutil.copytree(FROZEN / "learned", tmp_path / "out")
    found = ccopf.series(linked(), out=out, **GIVEN)
    assert found.p_mw[:30].equals(stored.p_mw) and found.price[:30].isna().any(axis=None)
    assert found.periods["shed_mw"][:30].to_numpy() == pytest.approx(stored.periods["shed_mw"].to_numpy(), abs=1e-3)
    for period in range(21, 31):
        own = found.period(period)
        supply = own.generators["p_mw"].sum() + own.wind["forecast_mw"].sum() + own.shed_mw - own.curtailed_mw
        lost = (own.dc_lines["flow_mw"] - own.dc_lines["received_mw"]).sum()
        assert supply - lost == pytest.approx(300 * LOAD["scale"][period - 1], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("learned", {"epsilon": 0.1}, "epsilon was 0.05"),
        ("learned", {"wind_series": SEASON + 1}, "period 1, the farms' total forecast"),
        ("learned", {"load_series": LOAD.replace(1.3, 1.31)}, "of period 4 "),
        ("learned", {"periods": "1:20"}, "has the periods 1 to 30"),
        ("stopped", {"epsilon": 0.1}, "cost of period 1 was"),
        ("stopped", {"load_series": LOAD.replace(1.3, 1.31)}, "of period 4 "),
    ],
)
def test_other_inputs_are_refused_and_change_nothing(name, change, message, tmp_path):
    out = shutil.copytree(FROZEN / name, tmp_path / name)
    with pytest.raises(ccopf.InputError, match=message):
        ccopf.series(linked(), out=out, **GIVEN | change)
    assert {path.name for path in out.rglob("[!.]*")} == {path.name for path in (FROZEN / name).rglob("*")}
