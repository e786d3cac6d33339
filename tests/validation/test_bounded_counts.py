"""The validator's own cutting off and capping; and the folder, the export and the sweep of a bounded dispatch."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from grids import PMAX, changed, dense_network, farms, make
from pypower.api import ppoption, rundcpf

import ccopf
from ccopf.errors import InputError
from ccopf.formats.matpower.files import m_tables
from ccopf.uncertainty.sampling import DISTRIBUTIONS, Samples

UNITS = [(1, 0, 300, 0.01, 10), (3, 90, 135, 0.02, 30)]
LINES = [(1, 2, 0.1, 70), (2, 3, 0.1, 110), (1, 3, 0.1, 90)]
CASE = make([40, 0, 300], UNITS, LINES)
WIND = farms((2, 170, 40), (3, 10, 25)).assign(name=["gale", "calm"], capacity_mw=[200.0, 60.0])
OPTIONS = {"wind": WIND, "correlation": 0.3, "bounded": True, "curtail_cost": 2}


@pytest.fixture(scope="module")
def result():
    return ccopf.solve(CASE, **OPTIONS)


def by_hand(result, errors, prefix="", case=CASE):
    """The flows and the outputs, a column a sample."""
    forecast, cap = WIND["forecast_mw"].to_numpy(), result.wind[prefix + "cap_mw"].to_numpy()
    delivered = np.minimum(np.clip(forecast + errors, 0, WIND["capacity_mw"].to_numpy()), cap)
    total = (delivered - np.minimum(forecast, cap)).sum(axis=1)
    p, alpha = (result.generators[[prefix + name]].to_numpy() for name in ("p_mw", "alpha"))
    output = p - alpha * total
    _, _, ptdf, idle, *_ = dense_network(case)
    return idle[:, None] + ptdf[:, [0, 2]] @ output + ptdf[:, [1, 2]] @ delivered.T, output


def assert_counts(tested, errors):
    for prefix in ("baseline_", ""):
        flows, output = by_hand(tested, errors, prefix)
        over = np.abs(flows) > CASE["branch"][:, [5]] + 1e-3
        outside = (output > CASE["gen"][:, [8]] + 1e-3) | (output < CASE["gen"][:, [9]] - 1e-3)
        assert over.any()
        assert tested.branches[prefix + "violation_rate"].to_numpy() == pytest.approx(over.mean(axis=1), abs=1e-3)
        assert tested.generators[prefix + "violation_rate"].to_numpy() == pytest.approx(outside.mean(axis=1), abs=1e-3)
    cost = CASE["gencost"][:, 4] @ output**2 + CASE["gencost"][:, 5] @ output
    assert tested.validation.mean_cost == pytest.approx(cost.mean())
    traces = tested.model.traces
    assert traces.active == pytest.approx(flows[traces.branch - 1])


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_drawn_errors_are_cut_off_and_capped(result, distribution):
    assert result.wind["cap_mw"][0] != result.wind["baseline_cap_mw"][0] < 170
    tested = ccopf.validate(result, samples=3000, seed=5, distribution=distribution)
    assert_counts(tested, next(Samples(result.model.wind, 3000, 5, distribution).blocks(3000)))


def test_past_errors_are_too(result):
    errors = np.random.default_rng(0).laplace(0, [35, 20], (2000, 2))
    assert_counts(ccopf.validate(result, test_errors=pd.DataFrame(errors, columns=WIND["name"])), errors)


def test_and_so_are_those_of_the_fit():
    errors = np.random.default_rng(1).laplace(0, [28, 18], (2000, 2))
    fitted = ccopf.solve(CASE, **OPTIONS | {"correlation": None}, errors=pd.DataFrame(errors, columns=WIND["name"]))
    over = np.abs(by_hand(fitted, errors)[0]) > CASE["branch"][:, [5]] + 1e-3
    assert over.any()
    assert fitted.branches["fit_violation_rate"].to_numpy() == pytest.approx(over.mean(axis=1), abs=1e-3)


def test_after_outages(result):
    tested = ccopf.validate(result, samples=2000, contingencies="branches", emergency_rating=1.5)
    errors, worst = next(Samples(result.model.wind, 2000).blocks(2000)), []
    for lost in range(3):
        flows, _ = by_hand(result, errors, case=changed(CASE, "branch", lost, 10, -1))
        worst.append((np.abs(flows) > 1.5 * np.delete(CASE["branch"][:, [5]], lost, 0) + 1e-3).mean(axis=1).max())
    assert any(0 < rate < 1 for rate in worst)
    assert tested.outages["violation_rate"].to_numpy() == pytest.approx(worst, abs=1e-3)


def test_a_folder_opens_whole_and_knows_an_edited_cap(result, tmp_path):
    ccopf.validate(result, out=tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["format_version"] == 3
    opened = ccopf.load_result(tmp_path)
    pd.testing.assert_frame_equal(opened.wind, result.wind, check_dtype=False)
    assert ccopf.validate(tmp_path).validation == result.validation
    assert not opened.warnings

    def with_cap(farm, cap_mw):
        table = result.wind.copy()
        table.loc[farm, "cap_mw"] = cap_mw
        table.to_csv(tmp_path / "wind.csv", index=False)
        return ccopf.load_result(tmp_path)

    assert "cap_mw in wind.csv, was edited" in with_cap(1, 15).warnings[0]
    with pytest.raises(InputError, match="no longer meets the load"):
        with_cap(0, 50)
    with pytest.raises(InputError, match=r"wind\.csv"):
        with_cap(0, np.nan)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_an_export_has_the_scheduled_wind_and_the_caps(result, tmp_path):
    path = ccopf.export(result, tmp_path / "out.m")
    found = m_tables(path.read_text(), path)
    given = {key: found[key] for key in ("bus", "gen", "branch")} | {"version": "2", "baseMVA": 100}
    solved, _ = rundcpf(given, ppoption(VERBOSE=0, OUT_ALL=0))
    cap = result.wind["cap_mw"].to_numpy()
    assert solved["branch"][:, 13] == pytest.approx(result.branches["flow_mw"].to_numpy(), abs=1e-4)
    assert solved["gen"][:, 1] == pytest.approx([*result.generators["p_mw"], cap[0], 10], abs=1e-4)
    assert solved["gen"][2:, PMAX] == pytest.approx(cap)


def test_a_sweep_gives_each_solve(result, tmp_path):
    options = OPTIONS | {"curtail_cost": None, "vary": {"curtail_cost": [2, 20]}}
    swept = ccopf.sweep(CASE, out=tmp_path, **options)
    assert all(point.validation.verdict == "held" for point in swept.points)
    assert swept.points[0].cost == pytest.approx(result.cost, rel=1e-4)
    assert swept.points[0].baseline == replace(result.baseline, premium=swept.points[0].baseline.premium)
    assert ccopf.sweep(CASE, out=tmp_path, **options).resumed == 2
    with pytest.raises(InputError, match=r"another sweep|other inputs"):
        ccopf.sweep(CASE, out=tmp_path, **options | {"bounded": False})


def warnings_of(found):
    return [text for text in found.warnings if "--bounded" in text]


ROOMY = make([40, 0, 300], [(1, 0, 600, 0, 10), (2, 0, 90, 0, 0)], [(a, b, x, 0) for a, b, x, _ in LINES])


@pytest.mark.parametrize(
    ("farm", "options", "warns"),
    [
        ({"forecast_mw": 10, "capacity_mw": 200}, {}, True),
        ({"forecast_mw": 190, "capacity_mw": 200}, {}, True),
        ({"forecast_mw": 80, "generator": 2}, {}, True),
        ({"forecast_mw": 40, "capacity_mw": 200}, {}, False),
        ({"forecast_mw": 40, "capacity_mw": 200}, {"epsilon": 0.001}, True),
        ({"forecast_mw": 10}, {}, False),
        ({"forecast_mw": 10, "capacity_mw": 200}, {"bounded": True}, False),
        ({"forecast_mw": 10, "capacity_mw": 200}, {"formulation": "deterministic"}, False),
    ],
)
def test_the_gaussian_model_warns_of_wind_that_cannot_happen(farm, options, warns):
    wind = pd.DataFrame([{"bus": 2, "std_mw": 20} | farm])
    assert len(warnings_of(ccopf.solve(ROOMY, wind=wind, samples=0, **options))) == warns


def test_a_sweep_warns_once():
    swept = ccopf.sweep(ROOMY, wind=WIND, epsilon=[0.01, 0.1], vary={"load_scale": [1, 1.1]}, samples=0)
    (text,) = warnings_of(swept)
    assert "'calm'" in text
    assert "36.7%" in text  # Φ(−0.4) + Φ(−2)
