"""The estimate of the system's risk, against quadrature and against counting."""

import numpy as np
import pandas as pd
import pytest
from grids import awkward_grid, farms, make
from scipy import integrate, stats

import ccopf
from ccopf.dc import solve as dc
from ccopf.dc.joint.aloe import HalfSpaceUnion
from ccopf.dc.joint.estimators import FINE, ROUGH
from ccopf.dc.joint.half_spaces import find_half_spaces
from ccopf.dc.joint.sides import LimitsAtDispatch
from ccopf.options.reading import read_options
from ccopf.solvers.clock import Clock
from ccopf.study.inputs import read_inputs
from ccopf.study.solve import Study, dc_request


def one_factor(loadings, distances):
    """Half-spaces whose scores share one factor, and their union's probability by quadrature over it."""
    loadings, distances = np.array(loadings), np.array(distances, dtype=float)
    own = np.sqrt(1 - loadings**2)

    def failing(factor):
        return -np.expm1(stats.norm.logcdf((distances - loadings * factor) / own).sum()) * stats.norm.pdf(factor)

    steps = np.clip((distances + np.outer([-8, 8], own)) / loadings, -11, 11).ravel()
    exact = integrate.quad(failing, -12, 12, points=np.unique(steps), epsabs=0, epsrel=1e-9, limit=300)[0]
    return HalfSpaceUnion(np.column_stack([loadings, np.diag(own)]), distances, np.arange(len(own))), exact


def assert_counted(result):
    """The interval and the count agree, within four standard errors of the count."""
    rate, samples = result.validation.any_violation_rate, result.validation.samples
    error = 4 * np.sqrt(rate * (1 - rate) / samples)
    half_width = (result.system_risk_high - result.system_risk_low) / 2
    assert abs(result.system_risk - rate) < error + half_width
    assert half_width < 0.06 * result.system_risk


@pytest.mark.parametrize("loadings", [(0.7, 0.7), (0.999, 0.999), (0.9, -0.9), (0.95, 0.9, 0.5), (0.99, 0.99, -0.8)])
@pytest.mark.parametrize("each", [0.6, 0.02, 1e-4, 4e-7])
def test_the_estimate_matches_quadrature(loadings, each):
    union, exact = one_factor(loadings, stats.norm.isf(each) + 0.03 * np.arange(len(loadings)))
    found = FINE.estimate(union, np.random.default_rng(1))
    assert found.value == pytest.approx(exact, rel=0.004)


def test_quadrature_agrees_with_the_multivariate_normal():
    union, exact = one_factor((0.95, 0.9), (4.8, 4.85))
    both = stats.multivariate_normal(cov=union.correlation).cdf(-union.distance)
    assert exact == pytest.approx(union.probability.sum() - both, rel=1e-4)


@pytest.mark.parametrize(
    ("loadings", "distances", "most"),
    [
        ((0.9, 0.8, 0.7), (2.0, 2.1, 1.9), 0.98),
        ((0.95, 0.95), (4.85, 4.9), 0.98),
        ((0.6, 0.5, 0.9), (0.1, 0.3, 0.2), 0.98),  # by plain sampling
        ((0.55, 0.55), (4.9, 4.9), 1.0),  # most runs see no sample in both
        ((0.9999999, 0.9999999), (3.0, 3.0), 1.0),  # most runs see no sample in only one
    ],
)
def test_the_interval_covers_at_its_rate(loadings, distances, most):
    union, exact = one_factor(loadings, distances)
    random = np.random.default_rng(2)
    runs = [union.estimate(500, random) for _ in range(600)]
    assert 0.925 <= np.mean([run.low <= exact <= run.high for run in runs]) <= most


def test_weights_on_a_crowd_leave_no_bias():
    union, exact = one_factor([0.99] * 30 + [0.1], [*np.linspace(2, 2.3, 30), 2.0])
    grouped = HalfSpaceUnion(union.direction, union.distance, np.array([0] * 30 + [1]))
    assert grouped.estimate(100_000, np.random.default_rng(3)).value == pytest.approx(exact, rel=0.01)


def test_the_rate_at_a_boundary_is_the_derivative_of_the_probability():
    loadings, distances, step = (0.9, 0.8, -0.5), np.array([2.0, 2.1, 1.9]), 1e-4
    union, exact = one_factor(loadings, distances)
    slopes = [(exact - one_factor(loadings, distances + step * unit)[1]) / step for unit in np.eye(3)]
    criticality = union.criticality(100_000, np.random.default_rng(4))
    assert criticality * stats.norm.pdf(distances) == pytest.approx(slopes, rel=0.02)


@pytest.mark.parametrize("epsilon", [0.02, 5e-7])
def test_a_solve_reports_the_probability_of_its_two_limits(epsilon):
    # Each farm's error flows over its own line alone, which binds.
    units = [(1, 0, 5000, 0, 10), (2, 0, 500, 0, 30), (3, 0, 500, 0, 30)]
    case = make([1000, 300, 300], units, [(1, 2, 0.1, 100), (1, 3, 0.1, 100)])
    table = pd.DataFrame({"generator": [2, 3], "responds": "no"})
    given = {"wind": farms((2, 50, 8), (3, 50, 5)), "correlation": 0.81, "generators": table}
    result = ccopf.solve(case, **given, epsilon=epsilon, samples=0)
    exact = one_factor((0.9, 0.9), [stats.norm.isf(epsilon)] * 2)[1]
    assert result.system_risk == pytest.approx(exact, rel=0.01)
    assert result.system_risk_low < exact < result.system_risk_high


@pytest.mark.parametrize("formulation", ["exact", "split", "deterministic"])
def test_islands_and_biased_wind_are_counted_alike(formulation):
    case, wind, correlation = awkward_grid(1)
    assert_counted(ccopf.solve(case, wind=wind, correlation=correlation, formulation=formulation, samples=100_000))


@pytest.mark.parametrize(
    "options",
    [
        {"load_std": 0.03},
        {"mean_margin": 0.1, "std_margin": 0.1},
        {"contingencies": "all", "overload_cost": 1000, "shed_cost": 2000},
    ],
)
def test_every_result_has_the_risk_that_samples_show(options):
    assert_counted(ccopf.solve("case39_epri", **options, samples=60_000))


def test_no_wind_has_no_risk():
    result = ccopf.solve("case5_pjm", no_wind=True, samples=0)
    assert (result.system_risk, result.system_risk_low, result.system_risk_high) == (0, 0, 0)


def test_what_pruning_leaves_out_is_within_its_bound():
    options = read_options({"contingencies": "branches", "overload_cost": 1000, "farms": 12})[0]
    solution = dc.attempt(dc_request(Study(read_inputs("case118_ieee", options)), options), Clock())
    limits = LimitsAtDispatch(solution.problem, solution.state, solution.widening)
    few, many = find_half_spaces(limits, 3.0), find_half_spaces(limits, 1e-9)
    scores = np.random.default_rng(5).standard_normal((50_000, 12))
    rates = [
        (scores @ half_spaces.union.direction.T > half_spaces.union.distance).any(axis=1).mean()
        for half_spaces in (few, many)
    ]
    assert 0 < rates[1] - rates[0] <= few.left_out
    assert len(find_half_spaces(limits, ROUGH.accuracy).union) < len(many.union)
