"""Seeded mixes of the DC options go all the way: solve or diagnose, validate, the folder, the report and the export."""

import numpy as np
import pandas as pd
import pytest
from grids import dense_network, slow_if
from studies import FEATURES, grid, options_for

import ccopf
from ccopf.report.terminal.printing import print_summary
from ccopf.report.text.summary import summarise

QUICK, QUICK_BOUNDED = (2, 3, 4, 5), (1, 10)


def mix(seed):
    rng = np.random.default_rng(seed)
    case, wind, correlation = grid(str(rng.choice(["awkward", "case24_ieee_rts", "case39_epri"])))
    options = options_for([feature for feature in FEATURES if rng.random() < 0.4], case, wind, correlation, seed)
    options |= {"wind": wind, "epsilon": float(rng.choice([0.02, 0.05, 0.1]))}
    if rng.random() < 0.5:
        options["contingencies"] = str(rng.choice(["branches", "generators", "all"]))
        options |= {"overload_cost": 500, "shed_cost": 5000} if rng.random() < 0.8 else {}
        options |= {"emergency_rating": 1.3, "epsilon_outage": 0.15} if rng.random() < 0.5 else {}
    model = rng.choice(["exact", "soc-safe", "split", "deterministic", "robust", "fitted", "calibrated", "system"])
    if model in ("fitted", "calibrated"):
        root = np.linalg.cholesky(correlation + 1e-9 * np.eye(len(wind)))
        past, later = (rng.logistic(0, 0.55, (3000, len(wind))) @ root.T * wind["std_mw"].to_numpy() for _ in range(2))
        names = [f"farm {number}" for number in range(len(wind))]
        options |= {"wind": wind.assign(name=names).drop(columns="bias_mw"), "calibrate": model == "calibrated"}
        options |= {"errors": pd.DataFrame(past, columns=names), "test_errors": pd.DataFrame(later, columns=names)}
    else:
        options["correlation"] = correlation
    options |= {"formulation": str(model)} if model in ("soc-safe", "split", "deterministic") else {}
    options |= {"mean_margin": 0.1, "std_margin": 0.1, "budget": 2} if model == "robust" else {}
    if model == "system" or (model in ("fitted", "calibrated") and rng.random() < 0.4):
        options["system_epsilon"] = 0.1
    return case, options, model


def redispatch_mix(seed):
    """The same from the case's own Pg, without the costs that --redispatch-cost refuses."""
    case, options, model = (bounded_mix if seed % 3 == 0 else mix)(seed)
    if "generators" in options:
        units = pd.DataFrame(options["generators"])
        options["generators"] = units.loc[:, ~units.columns.str.startswith("cost_")]
    return case, options | {"redispatch_cost": 10}, model


def bounded_mix(seed):
    """The same with capacities that matter, and without what --bounded refuses."""
    case, options, model = mix(seed)
    rng, wind = np.random.default_rng([seed, 1]), options["wind"]
    refused = ["mean_margin", "std_margin", "budget"]
    if model in ("soc-safe", "split", "robust"):
        refused, model = [*refused, "formulation"], "exact"
    capacity = wind["forecast_mw"] * rng.choice([1, 1.2, 3], len(wind))
    forecast = wind["forecast_mw"] * rng.choice([0, 0.2, 1, 1, 1], len(wind))
    wind = wind.assign(forecast_mw=forecast, capacity_mw=np.maximum(capacity, 2 * wind["std_mw"]))
    options = {name: value for name, value in options.items() if name not in refused}
    options |= {"curtail_cost": float(rng.choice([0, 2]))} if rng.random() < 0.5 else {}
    return case, options | {"wind": wind, "bounded": True}, model


@pytest.mark.parametrize(
    ("draw", "seed"),
    [
        pytest.param(draw, seed, marks=slow_if(seed not in quick))
        for draw, count, quick in ((mix, 120, QUICK), (bounded_mix, 60, QUICK_BOUNDED), (redispatch_mix, 30, (2, 3)))
        for seed in range(count)
    ],
)
def test_a_mix_goes_all_the_way(draw, seed, tmp_path, capsys):
    case, options, model = draw(seed)
    result = ccopf.solve(case, out=tmp_path / "out", **options)
    stored = ccopf.load_result(tmp_path / "out")
    assert stored.summary == result.summary
    print_summary(summarise(stored), None)
    assert "nan" not in capsys.readouterr().out.lower().split()
    if result.status == "infeasible":
        assert result.diagnosis.limits or "system_epsilon" in options
        return
    assert result.status == "optimal", result.message
    if model in ("exact", "soc-safe", "robust", "system"):
        assert result.validation.verdict == "held"
    if result.baseline and result.baseline.premium < -1e-6 * abs(result.cost):
        # Under a bias, α moves a scheduled unit's expected output, and the baseline cannot choose α.
        assert "set_point_max_mw" in options["generators"]
        if "bounded" not in options:  # cutting off leaves a bias of its own
            unbiased = ccopf.solve(case, **options | {"wind": options["wind"].assign(bias_mw=0), "samples": 0})
            assert unbiased.baseline.premium >= -1e-6 * abs(result.cost)

    again = ccopf.validate(tmp_path / "out", test_errors=options.get("test_errors"))
    assert again.validation.any_violation_rate == result.validation.any_violation_rate
    assert list(again.branches["violation_rate"]) == list(result.branches["violation_rate"])

    ccopf.export(tmp_path / "out", tmp_path / "dispatch.mat")
    exported = {key: np.array(value, float) for key, value in read_mat(tmp_path / "dispatch.mat").items()}
    bus, gen, ptdf, idle, *_ = dense_network(exported)
    injection = 1.0 * (bus[:, :1] == exported["gen"][gen, 0]) @ exported["gen"][gen, 1]
    assert list(idle + ptdf @ injection) == pytest.approx(list(result.branches["flow_mw"]), abs=1e-4)

    # Shed load is missing from the file, and so are its errors.
    if "errors" not in options and not (result.shed_mw and "load_std" in options):
        same = {name: options[name] for name in ("wind", "correlation", "bounded", "load_std") if name in options}
        own = ccopf.validate(tmp_path / "dispatch.mat", samples=result.validation.samples, **same)
        assert list(own.branches["violation_rate"]) == pytest.approx(list(result.branches["violation_rate"]), abs=2e-4)


def read_mat(path):
    from scipy.io import loadmat

    found = loadmat(path, simplify_cells=True)["mpc"]
    return {key: found[key] for key in ("baseMVA", "bus", "gen", "branch")}
