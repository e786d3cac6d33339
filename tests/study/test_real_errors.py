"""Fitting, robustness and calibration."""

import itertools

import numpy as np
import pandas as pd
import pytest
from grids import awkward_grid, dense_network, farms, make, tables
from scipy import signal, stats

import ccopf
from ccopf.report.text.verdict import verdict
from ccopf.uncertainty.history import History

SHAPES = {
    "gaussian": lambda rng, size: rng.normal(size=size),
    "skewed": lambda rng, size: 1 - rng.exponential(size=size),
    "heavy": lambda rng, size: rng.standard_t(3, size) / np.sqrt(3),
    "bimodal": lambda rng, size: rng.choice([-0.95, 0.95], size) + 0.31 * rng.normal(size=size),
}


def history(wind, shape, samples, seed):
    rng, draw = np.random.default_rng(seed), SHAPES[shape]
    scores = 0.7 * draw(rng, (samples, 1)) + 0.7 * draw(rng, (samples, len(wind)))
    return pd.DataFrame(scores * wind["std_mw"].to_numpy(), columns=wind["name"])


def default_wind(name):
    return ccopf.solve(name, samples=0).wind


def worst_rate(result):
    return max(result.validation.max_branch_violation_rate, result.validation.max_generator_violation_rate)


def test_a_fit_is_the_model_with_the_samples_own_moments():
    wind = default_wind("case5_pjm")
    errors = history(wind, "gaussian", 2000, 0) + np.array([5, -3, 8])
    fitted = ccopf.solve("case5_pjm", wind=wind[["name", "bus", "forecast_mw"]], errors=errors)
    stated = wind.assign(std_mw=errors.std().to_numpy(), bias_mw=errors.mean().to_numpy())
    assert fitted.cost == pytest.approx(ccopf.solve("case5_pjm", wind=stated, correlation=errors.corr()).cost)
    assert fitted.generators["p_mw"].sum() == pytest.approx(1000 - wind["forecast_mw"].sum())
    assert (fitted.fit.heavy_tails, fitted.warnings) == (False, ())


def test_with_fewer_samples_than_farms_no_direction_is_taken_for_safe():
    wind = ccopf.solve("case118_ieee", farms=40, samples=0).wind
    errors = history(wind, "gaussian", 20, 1)
    with pytest.warns(ccopf.InputWarning, match="shrunk"):
        result = ccopf.solve("case118_ieee", farms=40, errors=errors, samples=0)
    model = result.model.wind
    assert np.linalg.eigvalsh(model.correlation)[0] > 0.1
    assert np.linalg.norm(model.root.sum(axis=0)) == pytest.approx(errors.sum(axis=1).std())
    assert any("--std-margin" in text for text in result.warnings)


def test_heavy_tails_point_to_calibration():
    errors = history(default_wind("case5_pjm"), "heavy", 10_000, 2)
    with pytest.warns(ccopf.InputWarning, match="heavier than Gaussian.*calibrate"):
        ccopf.solve("case5_pjm", errors=errors, epsilon="0.2%", samples=0)


def test_errors_that_run_on_in_time_count_for_less():
    noise = np.random.default_rng(3).normal(size=(20_000, 2))
    assert History("", noise).effective_samples(0.05) > 18_000
    assert History("", np.repeat(noise[:2000], 10, axis=0)).effective_samples(0.05) == pytest.approx(2000, rel=0.2)


def test_a_replay_of_the_fitting_data_is_never_called_out_of_sample(tmp_path):
    wind = default_wind("case5_pjm")
    fitted, other = history(wind, "skewed", 1000, 4).round(2), history(wind, "skewed", 1000, 5)
    ccopf.solve("case5_pjm", errors=fitted, out=tmp_path)
    for replayed, seen in ((fitted[::-1], 1000), (pd.concat([other, fitted[:300]]), 300), (other, 0)):
        result = ccopf.validate(tmp_path, test_errors=replayed[wind["name"][::-1]])
        assert (result.validation.samples_seen_in_fit, result.validation.out_of_sample) == (seen, not seen)
        assert ("no test" in verdict(result)[1]) == bool(seen)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", ["case118_ieee", pytest.param("case1354_pegase", marks=pytest.mark.slow)])
@pytest.mark.parametrize("epsilon", [0.1, 0.05])
def test_calibration_holds_on_unseen_errors(name, shape, epsilon):
    wind = default_wind(name)
    fitted, unseen = history(wind, shape, 10_000, 6), history(wind, shape, 40_000, 7)
    result = ccopf.solve(name, errors=fitted, calibrate=True, epsilon=epsilon, test_errors=unseen)
    assert 0.7 * epsilon < worst_rate(result) <= epsilon
    assert result.cost < 1.005 * ccopf.solve(name, errors=fitted, epsilon=epsilon, samples=0).cost


def test_calibration_tightens_limit_by_limit():
    """Two separate grids whose errors are skewed opposite ways, so only one line needs more than the Gaussian."""
    units = [(1, 0, 900, 0, 10), (2, 0, 0.001, 0, 10), (3, 0, 900, 0, 10)]
    case = make([0, 100, 0, 100], units, [(1, 2, 0.1, 106), (3, 4, 0.1, 91)])
    errors = pd.DataFrame(
        np.random.default_rng(8).exponential(10, (20_000, 2)) * [-1, 1] + [10, -10], columns=["2", "4"]
    )
    options = {"wind": farms((2, 20), (4, 20)), "errors": errors, "samples": 0}
    assert ccopf.solve(case, **options).status == "infeasible"
    result = ccopf.solve(case, calibrate=True, **options)
    assert list(result.branches["risk"]) == pytest.approx([np.exp(-3.6), 0], abs=0.004)


def test_calibration_allows_more_for_errors_that_run_on_in_time():
    wind = default_wind("case5_pjm")
    fresh = history(wind, "gaussian", 8000, 9)
    slow = pd.DataFrame(signal.lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], fresh, axis=0), columns=fresh.columns)
    rates = [
        ccopf.solve("case5_pjm", errors=errors, calibrate=True, samples=0).max_branch_risk for errors in (slow, fresh)
    ]
    assert rates[0] < rates[1] - 0.005 < 0.045


def test_calibration_says_when_it_cannot():
    wind = default_wind("case5_pjm")
    with pytest.raises(ccopf.InputError, match="too few to calibrate"):
        ccopf.solve("case5_pjm", errors=history(wind, "heavy", 100, 0), calibrate=True, epsilon=0.01)
    result = ccopf.solve("case5_pjm", errors=9 * history(wind, "heavy", 3000, 0), calibrate=True)
    assert result.status == "infeasible"
    assert result.diagnosis.min_feasible_epsilon > 0.05


@pytest.mark.parametrize(("epsilon", "most"), [(0.1, 173_000), (0.05, 190_000), (0.02, None)])
def test_calibration_on_rts_gmlc(rts_gmlc, epsilon, most):
    files = {"wind": "wind.csv", "errors": "errors_train.csv", "test_errors": "errors_test.csv"}
    result = ccopf.solve(
        "case73_ieee_rts", calibrate=True, epsilon=epsilon, **{k: rts_gmlc / v for k, v in files.items()}
    )
    assert result.status == ("optimal" if most else "infeasible")
    assert not most or (result.cost <= most and worst_rate(result) <= epsilon)


def test_robust_cost_starts_at_exact_and_grows_with_margins_and_budget():
    def cost(mean, std, budget):
        return ccopf.solve("case118_ieee", farms=8, mean_margin=mean, std_margin=std, budget=budget, samples=0).cost

    assert cost(0.3, 0.3, 0) == pytest.approx(cost(0, 0, None), rel=1e-9)
    assert cost(0.3, 0.3, 99) == pytest.approx(cost(0.3, 0.3, None), rel=1e-9)
    costs = [cost(*step) for step in [(0, 0, 1), (0.1, 0, 1), (0.3, 0, 1), (0.3, 0.2, 1), (0.3, 0.2, 3), (0.3, 0.2, 8)]]
    assert (np.diff(costs) > 0.01).all()


@pytest.mark.parametrize("budget", [1, 2, 5])
@pytest.mark.parametrize(
    "inputs", [(tables("case5_pjm"), farms((2, 60, 25, 0), (3, 80, 30, 0), (4, 50, 20, 0)), np.eye(3)), awkward_grid(1)]
)
def test_the_worst_corner_of_the_set_has_risk_epsilon(inputs, budget):
    case, wind, correlation = inputs
    result = ccopf.solve(
        case, wind=wind, correlation=correlation, mean_margin=0.15, std_margin=0.2, budget=budget, samples=0
    )
    bus, _, ptdf, idle, low, high, same_island = dense_network(case)
    gen, std = result.generators, wind["std_mw"].to_numpy()
    units, at = (1.0 * (bus[:, :1] == table["bus"].to_numpy()) for table in (gen, wind))
    response = gen["alpha"].to_numpy()[:, None] * (units.T @ same_island @ at)
    moves = np.vstack([-response, ptdf @ (at - units @ response)])
    mean = np.r_[gen["p_mw"], idle + ptdf @ (units @ gen["p_mw"] + at @ wind["forecast_mw"])] + moves @ wind["bias_mw"]
    low, high = np.r_[gen["p_min_mw"], low][:, None, None] - 1e-4, np.r_[gen["p_max_mw"], high][:, None, None] + 1e-4

    signs = np.array([s for s in itertools.product([-1, 0, 1], repeat=len(wind)) if np.count_nonzero(s) <= budget])
    means = (mean[:, None] + moves @ (0.15 * std * signs).T)[:, :, None]
    nominal = np.einsum("lj,jk,lk->l", moves * std, correlation, moves * std).clip(1e-24)
    stds = np.sqrt(nominal[:, None] + (moves * std) ** 2 @ ((1.2**2 - 1) * signs**2).T)[:, None]
    worst = (stats.norm.cdf(low, means, stds) + stats.norm.sf(high, means, stds)).max(axis=(1, 2))
    limits = pd.concat([gen, result.branches])
    assert list(limits["worst_case_risk"]) == pytest.approx(worst, abs=1e-7)
    binding = worst[(limits["shadow_price"] > 1e-3) & (limits["std_mw"] > 0.1)]
    assert len(binding)
    assert binding == pytest.approx(0.05, rel=2e-3)
    assert result.max_branch_risk < result.max_worst_case_branch_risk <= 0.05
