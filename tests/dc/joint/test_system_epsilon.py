"""One ε for the whole system: the promise by counting, and the cost against a direct solve and known figures."""

import numpy as np
import pandas as pd
import pytest
from grids import PD, PMAX, PMIN, awkward_grid, changed, dense_network, farms, make, tables
from scipy import optimize, special, stats

import ccopf
from ccopf.report.text.verdict import verdict

# Premiums at D = 5% under the default wind: of each limit at D, of Bonferroni's, and of an earlier search.
PREMIUMS = {
    "case118_ieee": (11.9, 44, 13.5),
    "case118_ieee__api": (4056.4, None, 5976.1),
    "case300_ieee": (2505.3, 6528, 3609.1),
    "case500_goc": (61.1, 362, 64.7),
    "case588_sdet": (1734.2, 4869, 2604.2),
    "case793_goc": (481.5, 1274, 682.1),
    "case1354_pegase": (2722.8, 7493, 4048.5),
    "case2383wp_k": (2468.1, 6984, 3575.0),
    "case2869_pegase": (1787.6, 5341, 2792.9),
}
QUICK = ("case118_ieee", "case118_ieee__api")


def assert_holds(result, level):
    """It keeps D by the validator's count, and each limit keeps what it was given."""
    rate, samples = result.validation.any_violation_rate, result.validation.samples
    assert rate <= level + 3 * np.sqrt(level * (1 - level) / samples)
    assert result.system_risk_low <= level
    assert result.cost_lower_bound <= result.cost + result.penalty_cost + 1e-6
    for table in (result.generators, result.branches):
        assert (table["risk"] <= 1.001 * table["allowed_risk"] + 1e-12).all()
        assert (table["allowed_risk"] <= np.minimum(table["epsilon"], level)).all()
        if "outage_risk" in table and "outage_allowed_risk" in table:
            assert (table["outage_risk"] <= 1.001 * table["outage_allowed_risk"] + 1e-12).all()


@pytest.mark.parametrize("name", [pytest.param(n, marks=[pytest.mark.slow] * (n not in QUICK)) for n in PREMIUMS])
def test_public_cases_hold_at_no_more_than_the_known_premium(name):
    each_limit, bonferroni, known = PREMIUMS[name]
    result = ccopf.solve(name, system_epsilon=0.05, samples=1_000_000)
    assert_holds(result, 0.05)
    assert result.baseline.premium <= 1.02 * known
    assert result.cost_lower_bound - result.baseline.cost >= each_limit - 0.06
    if bonferroni is None:
        assert result.bonferroni_cost is None
    else:
        assert result.bonferroni_cost - result.baseline.cost == pytest.approx(bonferroni, abs=0.6)


def direct_cost(case, start, level):
    """By SLSQP over p and α, for three farms. The risk is the mean, over rays, of the mass beyond the first limit."""
    bus, gen, ptdf, idle, low, high, _ = dense_network(case)
    wind, count = start.wind, len(gen)
    units, at = 1.0 * (bus[:, :1] == case["gen"][gen, 0]), 1.0 * (bus[:, :1] == wind["bus"].to_numpy())
    forecast, root = wind["forecast_mw"].to_numpy(), np.linalg.cholesky(start.model.wind.correlation)
    index = np.arange(8000) + 0.5
    height, angle = 1 - 2 * index / len(index), np.pi * (1 + 5**0.5) * index
    rays = np.array([np.sqrt(1 - height**2) * np.cos(angle), np.sqrt(1 - height**2) * np.sin(angle), height])
    errors = wind["std_mw"].to_numpy()[:, None] * (root @ rays)
    total, least, most = errors.sum(axis=0), case["gen"][gen, PMIN], case["gen"][gen, PMAX]

    def parts(x):
        """p, α, and the total errors between which every generator keeps its limits."""
        return 100 * x[:count], x[count:-2], -100 * x[-2], 100 * x[-1]

    def spare_risk(x):
        p, alpha, fall, rise = parts(x)
        flow = (idle + ptdf @ (units @ p + at @ forecast))[:, None]
        moves = ptdf @ (at @ errors - np.outer(units @ alpha, total))
        loading = np.vstack([moves / (high[:, None] - flow), moves / (low[:, None] - flow), total / rise, total / fall])
        return np.log(level) - np.log(special.chdtrc(3, loading.max(axis=0) ** -2).mean())

    def spare_output(x):
        p, alpha, fall, rise = parts(x)
        return np.concatenate([most - p + alpha * fall, p - alpha * rise - least]) / 100

    def balance(x):
        p, alpha, *_ = parts(x)
        return [(p.sum() + forecast.sum() - bus[:, PD].sum()) / 100, alpha.sum() - 1]

    std = np.sqrt(3 * np.mean(total**2))
    found = optimize.minimize(
        lambda x: case["gencost"][gen, 5] @ parts(x)[0] / 1000,
        np.concatenate([start.generators["p_mw"] / 100, start.generators["alpha"], [2.5 * std / 100] * 2]),
        method="SLSQP",
        bounds=[(0, None)] * 2 * count + [(0.01, 6 * std / 100)] * 2,
        constraints=[{"type": "eq", "fun": balance}, *({"type": "ineq", "fun": f} for f in (spare_risk, spare_output))],
        options={"ftol": 1e-8, "maxiter": 300},
    )
    assert spare_risk(found.x) > -1e-5 and spare_output(found.x).min() > -1e-6
    return 1000 * found.fun


@pytest.mark.parametrize("level", [0.05, 0.01, 1e-3])
def test_the_cost_is_that_of_a_direct_nonlinear_solve(level):
    direct = direct_cost(tables("case5_pjm"), ccopf.solve("case5_pjm", epsilon=level / 5, samples=0), level)
    result = ccopf.solve("case5_pjm", system_epsilon=level, samples=0)
    assert abs(result.cost - direct) < 1e-3 * (direct - result.baseline.cost)
    assert result.cost_lower_bound < direct
    assert result.gap == pytest.approx(1 - result.cost_lower_bound / result.cost)


def test_the_bound_knows_that_the_two_tails_add_up():
    result = ccopf.solve("case39_epri", system_epsilon=0.05, samples=0)
    assert ccopf.solve("case39_epri", samples=0).cost + 5 < result.cost_lower_bound < result.cost


def test_a_run_repeats_from_its_seed():
    first, again, other = (ccopf.solve("case5_pjm", system_epsilon=0.02, seed=seed, samples=0) for seed in (7, 7, 8))
    assert (first.cost, first.system_risk) == (again.cost, again.system_risk)
    assert first.system_risk != other.system_risk


def test_a_tiny_risk_is_spent_in_full():
    result = ccopf.solve("case39_epri", system_epsilon=1e-6, samples=0)
    assert 0.99e-6 < result.system_risk < 1.002e-6
    assert result.cost < result.bonferroni_cost


def test_a_loose_promise_costs_nothing():
    result = ccopf.solve("case5_pjm", system_epsilon=0.6, samples=0)
    assert result.cost == pytest.approx(ccopf.solve("case5_pjm", samples=0).cost)
    assert result.gap == 0


@pytest.mark.parametrize(
    "options",
    [
        {"epsilon": 0.02, "epsilon_gen": 0.004},
        {"load_std": 0.02, "curtail_cost": 5},
        {"contingencies": "all", "overload_cost": 1000, "shed_cost": 2000},
        {"interfaces": pd.DataFrame({"name": "east", "branch": [1, 2], "max_mw": 380})},
        {"generators": pd.DataFrame({"generator": [3, 5], "response_group": "pair", "reserve_cost": 2})},
    ],
    ids=lambda options: next(iter(options)),
)
def test_it_holds_with_other_options(options):
    result = ccopf.solve("case5_pjm", system_epsilon=0.03, **options, samples=100_000)
    assert_holds(result, 0.03)
    assert result.system_risk > 0.0295 or result.gap == 0
    assert result.validation.verdict == "held"


@pytest.mark.parametrize("seed", [1, 2])
def test_it_holds_over_islands_with_biased_wind(seed):
    case, wind, correlation = awkward_grid(seed)
    result = ccopf.solve(case, wind=wind, correlation=correlation, epsilon=0.2, system_epsilon=0.2, samples=100_000)
    assert_holds(result, 0.2)


def test_prices_are_the_derivatives_of_the_cost():
    case = tables("case5_pjm")
    result = ccopf.solve(case, system_epsilon=0.05, samples=0)
    wind = result.wind[["bus", "forecast_mw", "std_mw"]]
    given = {"correlation": 0.3, "system_epsilon": 0.05, "samples": 0}
    more, less = (ccopf.solve(changed(case, "bus", 3, PD, by), wind=wind, **given).cost for by in (5, -5))
    assert (more - less) / 10 == pytest.approx(result.buses["price"][3], rel=0.01)
    more, less = (ccopf.solve(case, wind=wind.assign(std_mw=wind["std_mw"] * by), **given).cost for by in (1.05, 0.95))
    assert (more - less) / 0.1 == pytest.approx(result.wind["uncertainty_cost"] @ wind["std_mw"], rel=0.02)


def two_feeders():
    """Each line carries its own farm's error, whatever the dispatch, and at best has 2σ to either side."""
    units = [(1, 0, 5000, 0, 10), (2, 0, 500, 0, 30), (3, 0, 500, 0, 30)]
    case = make([1000, 300, 300], units, [(1, 2, 0.1, 20), (1, 3, 0.1, 20)])
    table = pd.DataFrame({"generator": [2, 3], "responds": "no"})
    return {"case": case, "wind": farms((2, 50, 10), (3, 50, 10)), "correlation": 0, "generators": table, "samples": 0}


def test_the_smallest_system_epsilon_is_the_least_risk_and_has_a_dispatch():
    result = ccopf.solve(**two_feeders(), system_epsilon=0.06)
    least, exact = result.diagnosis.min_feasible_system_epsilon, 1 - (1 - 2 * stats.norm.sf(2)) ** 2
    assert (result.status, result.diagnosis.min_feasible_epsilon) == ("infeasible", None)
    assert exact <= least < 1.05 * exact
    assert f"The smallest system ε that has one is {100 * least:g}%" in verdict(result)[1]
    assert ccopf.solve(**two_feeders(), system_epsilon=least).status == "optimal"


def test_a_fleet_that_is_short_of_range_has_a_smallest_system_epsilon():
    case = make([0, 100], [(1, 0, 120, 0, 10)], [(1, 2, 0.1, 0)])
    result = ccopf.solve(case, wind=farms((2, 30, 25)), system_epsilon=0.001, samples=0)
    exact = stats.norm.sf(2) + stats.norm.sf(2.8)
    assert exact <= result.diagnosis.min_feasible_system_epsilon < 1.05 * exact


def test_no_system_epsilon_helps_where_the_caps_admit_no_dispatch():
    diagnosis = ccopf.solve(**two_feeders(), epsilon=0.01, system_epsilon=0.2).diagnosis
    assert diagnosis.min_feasible_system_epsilon is None
    assert diagnosis.min_feasible_epsilon == pytest.approx(2 * stats.norm.sf(2), rel=0.005)
    assert "no --system-epsilon helps" in diagnosis.message


def skewed_errors(wind, count, seed):
    random = np.random.default_rng(seed)
    scores = random.standard_t(4, (count, len(wind))) / 2 + random.exponential(0.7, (count, 1))
    return pd.DataFrame(scores * wind["std_mw"].to_numpy(), columns=wind["name"])


@pytest.mark.parametrize(
    "options", [{}, {"epsilon": 0.01}, {"contingencies": "branches", "overload_cost": 500, "load_std": 0.01}]
)
def test_calibration_holds_on_the_history_and_on_later_errors(options):
    wind = ccopf.solve("case5_pjm", samples=0).wind
    past, later = skewed_errors(wind, 4000, 1), skewed_errors(wind, 40_000, 2)
    result = ccopf.solve("case5_pjm", errors=past, calibrate=True, system_epsilon=0.03, test_errors=later, **options)
    assert result.system_risk < 0.03 - 1.5 * np.sqrt(0.03 / 4000)
    assert result.system_risk > 0.02 or "epsilon" in options
    assert result.validation.any_violation_rate < 0.033
    assert result.fit.confidence >= 0.95
    assert result.cost_lower_bound is None
    assert (result.branches["risk"] <= result.branches["allowed_risk"]).all()
    assert (result.generators["risk"] <= result.generators["allowed_risk"]).all()
    if "load_std" not in options:
        replayed = ccopf.validate(result, test_errors=past).validation
        assert replayed.any_violation_rate == pytest.approx(result.system_risk)


@pytest.mark.parametrize(
    ("options", "named"), [({"mean_margin": 0.1}, "mean_margin"), ({"solver": "clarabel"}, "clarabel")]
)
def test_what_cannot_work_is_refused_by_name(options, named):
    with pytest.raises(ccopf.InputError, match=named) as refusal:
        ccopf.solve("case5_pjm", system_epsilon=0.05, **options)
    assert "system_epsilon" in str(refusal.value)
