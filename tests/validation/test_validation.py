"""The validator against full power flows, closed forms and the model's risks."""

import numpy as np
import pandas as pd
import pytest
from grids import PD, awkward_grid, dense_network, farms, make, tables
from pypower.api import ppoption, rundcpf
from scipy import stats

import ccopf
from ccopf.choices import DISTRIBUTIONS
from ccopf.uncertainty.binomial import confidence_interval
from ccopf.uncertainty.sampling import Samples
from ccopf.validation.judge import Evidence, judge, promises_of


def as_table(result, errors):
    return pd.DataFrame(errors, columns=result.wind["name"])


def test_counts_equal_those_of_a_full_power_flow_for_each_sample():
    case = tables("case300_ieee")  # it has taps, a phase shifter, shunts and a negative reactance
    result = ccopf.solve(case, epsilon=0.2, samples=0)
    errors = np.random.default_rng(0).normal(size=(60, len(result.wind))) * 2 * result.wind["std_mw"].to_numpy()
    tested, units, loads = (
        ccopf.validate(result, test_errors=as_table(result, errors)),
        result.generators,
        case["bus"][:, PD].copy(),
    )
    at_farms, flows, outputs = 1.0 * (case["bus"][:, :1] == result.wind["bus"].to_numpy()), [], []
    for error in errors:
        case["bus"][:, PD] = loads - at_farms @ (result.wind["forecast_mw"] + error)
        case["gen"][:, 1] = units["p_mw"] - units["alpha"] * error.sum()
        solved = rundcpf(case, ppoption(VERBOSE=0, OUT_ALL=0))[0]
        flows.append(solved["branch"][:, 13])
        outputs.append(solved["gen"][:, 1])
    lines = tested.branches
    over = np.maximum(flows - lines["upper_mw"].to_numpy(), lines["lower_mw"].to_numpy() - flows)
    beyond = np.maximum(outputs - case["gen"][:, 8], case["gen"][:, 9] - outputs) > 1e-4
    assert (over > 1e-4).sum() > 50
    assert list(lines["violation_rate"]) == pytest.approx((over > 1e-4).mean(axis=0))
    assert list(lines["max_overload_mw"]) == pytest.approx(np.where(over > 1e-4, over, 0).max(axis=0), abs=1e-5)
    assert list(tested.generators["violation_rate"]) == pytest.approx(beyond.mean(axis=0))
    assert tested.validation.any_violation_rate == pytest.approx(np.c_[over > 1e-4, beyond].any(axis=1).mean())
    costs = np.square(outputs) @ case["gencost"][:, 4] + outputs @ case["gencost"][:, 5] + case["gencost"][:, 6].sum()
    assert (tested.validation.mean_cost, tested.validation.cost_std) == pytest.approx((costs.mean(), costs.std(ddof=1)))


@pytest.mark.parametrize("name", ["case300_ieee", pytest.param("case1354_pegase", marks=pytest.mark.slow)])
def test_no_branch_is_skipped_that_a_wild_sample_reaches(name):
    case = tables(name)
    result = ccopf.solve(case, samples=0)
    errors = np.random.default_rng(1).standard_t(1.5, (9000, len(result.wind))) * result.wind["std_mw"].to_numpy()
    bus, _, ptdf, idle, low, high, _ = dense_network(case)
    units, at = (ptdf @ (bus[:, :1] == table["bus"].to_numpy()) for table in (result.generators, result.wind))
    flows = idle + units @ result.generators["p_mw"] + at @ result.wind["forecast_mw"]
    flows = flows + errors @ at.T - np.outer(errors.sum(axis=1), units @ result.generators["alpha"])
    expected = ((flows > high + 1e-4) | (flows < low - 1e-4)).mean(axis=0)
    assert list(ccopf.validate(result, test_errors=as_table(result, errors)).branches["violation_rate"]) == list(
        expected
    )


@pytest.mark.parametrize("formulation", ["exact", "deterministic"])
@pytest.mark.parametrize("seed", [1, 6])
def test_rates_agree_with_risks_within_binomial_error(seed, formulation):
    case, wind, correlation = awkward_grid(seed)
    result = ccopf.solve(case, wind=wind, correlation=correlation, formulation=formulation, samples=200_000)
    limits = pd.concat([result.branches, result.generators])
    assert limits["risk"].max() > 0.049
    error = np.sqrt(limits["risk"] * (1 - limits["risk"]) / 200_000)
    assert ((limits["violation_rate"] - limits["risk"]).abs() <= 4.5 * error + 1e-5).all()


def test_overloads_and_realised_cost_match_their_closed_forms():
    case = make([0, 100], [(1, 0, 200, 0.05, 10)], [(1, 2, 0.1, 100)])
    result = ccopf.solve(case, wind=farms((2, 20, 10)), samples=400_000)
    assert result.branches["mean_overload_mw"][0] == pytest.approx(
        10 * (stats.norm.pdf(2) / stats.norm.sf(2) - 2), rel=0.03
    )
    assert result.validation.mean_cost == pytest.approx(result.cost, abs=1)
    assert result.cost == pytest.approx(0.05 * (80**2 + 10**2) + 800)


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_every_distribution_has_the_models_mean_and_covariance(distribution):
    case, wind, correlation = awkward_grid(1)
    model = ccopf.solve(case, wind=wind, correlation=correlation, samples=0).model.wind
    samples = Samples(model, 300_000, 5, distribution)
    errors, std = np.vstack(list(samples.blocks(70_000))), wind["std_mw"].to_numpy()
    assert (errors.mean(axis=0) - wind["bias_mw"].to_numpy()) / std == pytest.approx(0, abs=0.01)
    assert np.cov((errors / std).T) == pytest.approx(correlation, abs=0.025)
    assert np.vstack(list(Samples(model, 100, 5, distribution).blocks(7))) == pytest.approx(errors[:100])


@pytest.mark.parametrize(
    ("distribution", "law"),
    [
        ("laplace", stats.laplace()),
        ("student-t", stats.t(5)),
        ("logistic", stats.logistic()),
        ("uniform", stats.uniform()),
        ("weibull", stats.weibull_min(2)),
    ],
)
def test_one_farms_rate_is_the_tail_of_its_distribution(distribution, law):
    case = make([0, 100], [(1, 0, 200, 0, 10)], [(1, 2, 0.1, 90)])
    result = ccopf.solve(case, wind=farms((2, 20, 10)), epsilon=0.2, distribution=distribution, samples=200_000)
    assert result.validation.max_branch_violation_rate == pytest.approx(law.cdf(law.mean() - law.std()), abs=0.004)


def test_the_seed_fixes_the_samples():
    first, again, other = (ccopf.solve("case5_pjm", seed=seed).validation.mean_cost for seed in (1, 1, 2))
    assert first == again != other


def test_intervals_are_clopper_and_pearsons():
    low, high = confidence_interval(np.array([0, 0.03, 1]), 200)
    for at, hits in enumerate([0, 6, 200]):
        assert (low[at], high[at]) == pytest.approx(tuple(stats.binomtest(hits, 200).proportion_ci()))


@pytest.mark.parametrize("options", [{}, {"contingencies": "branches", "overload_cost": 100}, {"system_epsilon": 0.05}])
def test_the_verdict_flags_a_broken_promise_but_not_chance(options):
    """Every limit is taken to sit at its ε, which is the worst that a correct dispatch can do."""
    promises = promises_of(ccopf.solve("case14_ieee", samples=0, **options))
    rng, evidence = np.random.default_rng(0), Evidence(10_000)
    rates = rng.binomial(10_000, promises.epsilon, (2000, len(promises.epsilon))) / 10_000
    assert np.mean([judge(rate, promises, evidence).verdict == "failed" for rate in rates]) <= 0.015
    assert judge(np.r_[0.063, promises.epsilon[1:]], promises, evidence).verdict == "failed"
