"""S_ε against closed forms, SciPy's optimisers and finite differences."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from ccopf import InputError, chance

LEVELS = [0.5, 0.2, 0.05, 1e-4, 1e-10]


def members(rng, epsilon, count=400):
    """Points of S_ε, half of them on its boundary."""
    share = np.concatenate([rng.uniform(0, 1, count), 10.0 ** rng.uniform(-14, 0, count)])
    x, y = chance.boundary(np.where(rng.random(2 * count) < 0.5, share, 1 - share), epsilon)
    outward = rng.exponential(size=(2, 2 * count)) * (rng.random(2 * count) < 0.5)
    return x - outward[0], y + outward[1]


def test_probability_matches_integration():
    rng = np.random.default_rng(0)
    for low, width, mean, std in rng.uniform([-6, 0, -1, 0.2], [6, 4, 1, 3], (20, 4)):
        expected = integrate.quad(stats.norm(mean, std).pdf, low, low + width, epsabs=0)[0]
        assert chance.probability(low, low + width, mean, std) == pytest.approx(expected, rel=1e-8, abs=0)


def test_far_tails_keep_their_digits():
    assert chance.risk(-30, 30) == pytest.approx(2 * stats.norm.sf(30), rel=1e-12, abs=0)
    assert chance.probability(30, 31) == pytest.approx(stats.norm.sf(30), rel=1e-12, abs=0)
    assert chance.log_probability(100, 200) == pytest.approx(stats.norm.logsf(100), rel=1e-12)
    assert chance.log_probability(-10, 10) == pytest.approx(-2 * stats.norm.sf(10), rel=1e-12, abs=0)


def test_the_conic_hull_at_and_below_zero():
    x, y, z = np.array([[-1, 1, 0], [0, 0, 0], [1e-9, 1, 0], [-1, -1e-9, 0], [-9, 9, -1], [-4, 4, 2], [-3, 4, 2]]).T
    assert chance.contains(x, y, 0.05, z).tolist() == [True, True, False, False, False, True, False]


@pytest.mark.parametrize("epsilon", [0.99, 0.7, *LEVELS])
def test_the_boundary_and_the_half_width_have_risk_epsilon(epsilon):
    assert chance.risk(*chance.boundary(np.linspace(0, 1, 50), epsilon)) == pytest.approx(epsilon, rel=1e-9)
    mean = np.linspace(-50, 50, 401)
    half = chance.half_width(mean, 2.0, epsilon)
    assert chance.risk(-half, half, mean, 2.0) == pytest.approx(epsilon, rel=1e-9)


@pytest.mark.parametrize("oracle", ["gradient", "support", "projection"])
@pytest.mark.parametrize("epsilon", LEVELS)
def test_every_cut_keeps_the_set_and_cuts_off_its_point(oracle, epsilon):
    rng = np.random.default_rng(1)
    x, y = rng.normal(size=(2, 600)) * rng.choice([1, 5, 100], 600)
    z = rng.choice([0, 0.01, 1, 3, -1], 600)
    cut = chance.separate(x, y, epsilon, z, oracle)
    assert np.array_equal(cut.separates, ~chance.contains(x, y, epsilon, z))
    assert np.array_equal(cut.separates, cut.on_x * x + cut.on_y * y > cut.bound * z)
    inside_x, inside_y = members(rng, epsilon)
    assert (np.outer(inside_x, cut.on_x) + np.outer(inside_y, cut.on_y) <= cut.bound + 1e-9).all()
    if oracle != "gradient":
        assert cut.bound[z >= 0] == pytest.approx(chance.support(cut.on_x, cut.on_y, epsilon)[z >= 0], abs=1e-8)


def test_the_papers_two_hyperplanes_at_the_origin():
    weak, tight = (chance.separate(0, 0, 0.05, oracle=name) for name in ("gradient", "support"))
    assert weak.bound / weak.on_x == pytest.approx(-np.sqrt(2 * np.pi) * 0.95)
    assert tight.bound / tight.on_x == pytest.approx(2 * stats.norm.ppf(0.025))


def minimise_over_the_set(objective, epsilon):
    keeps = {"type": "ineq", "fun": lambda p: 1 - (stats.norm.cdf(p[0]) + stats.norm.sf(p[1])) / epsilon}
    start = np.array([1, -1]) * stats.norm.ppf(epsilon / 2)
    return optimize.minimize(objective, start, method="SLSQP", constraints=keeps, options={"ftol": 1e-13})


@pytest.mark.parametrize("epsilon", [0.7, 0.3, 0.05, 1e-3])
def test_support_and_projection_agree_with_a_general_optimiser(epsilon):
    rng = np.random.default_rng(2)
    for weights, point in zip(rng.uniform(0.1, 2, (6, 2)) * [1, -1], rng.normal(0, 2, (6, 2)), strict=True):
        best = minimise_over_the_set(lambda p, w=weights: -w @ p, epsilon)
        assert chance.support(*weights, epsilon) == pytest.approx(-best.fun, abs=1e-7)
        nearest = minimise_over_the_set(lambda p, q=point: (p - q) @ (p - q) / 10, epsilon)
        assert np.array(chance.project(*point, epsilon)) == pytest.approx(nearest.x, abs=1e-4)


def test_support_and_projection_in_the_limits():
    z = stats.norm.isf(0.05)
    found = chance.support([2, 0, 0, -1, 1], [0, -3, 0, -1, 1], 0.05)
    assert found == pytest.approx([-2 * z, -3 * z, 0, np.inf, np.inf])
    assert np.array(chance.project([-1e4, 0], [0, 1e4], 0.05)) == pytest.approx(np.array([[-1e4, -z], [z, 1e4]]))


@pytest.mark.parametrize("function", [chance.log_concave, chance.concave])
def test_representations_have_the_right_sign_and_derivatives(function):
    points = np.random.default_rng(3).uniform([-4, 0.1, 0.3], [-0.1, 4, 2], (200, 3))

    def at(p):
        return function(p[:, 0], p[:, 1], 0.1, p[:, 2])

    found = at(points)
    assert np.array_equal(found.value >= 0, chance.contains(*points.T[:2], 0.1, points[:, 2]))
    assert np.linalg.eigvalsh(found.hessian).max() < 1e-10
    for axis, step in enumerate(1e-6 * np.eye(3)):
        ahead, behind = at(points + step), at(points - step)
        assert found.gradient[:, axis] == pytest.approx((ahead.value - behind.value) / 2e-6, abs=1e-7)
        assert found.hessian[:, axis] == pytest.approx((ahead.gradient - behind.gradient) / 2e-6, abs=1e-6)


def test_the_log_concave_form_works_where_the_probability_underflows():
    found = chance.log_concave(50, 60, 0.05)
    assert found.gradient[0] == pytest.approx(-np.exp(stats.norm.logpdf(50) - stats.norm.logsf(50)))


def test_half_width_derivatives_match_finite_differences():
    points = np.random.default_rng(4).uniform([-3, 0.3], [3, 2], (200, 2))
    gradient, hessian = chance.half_width_derivatives(*points.T, 0.05)
    for axis, step in enumerate(1e-6 * np.eye(2)):
        ahead, behind = (points + step).T, (points - step).T
        slope = (chance.half_width(*ahead, 0.05) - chance.half_width(*behind, 0.05)) / 2e-6
        bend = chance.half_width_derivatives(*ahead, 0.05)[0] - chance.half_width_derivatives(*behind, 0.05)[0]
        assert gradient[:, axis] == pytest.approx(slope, abs=1e-7)
        assert hessian[:, axis] == pytest.approx(bend / 2e-6, abs=1e-6)


@pytest.mark.parametrize("epsilon", [0.39, *LEVELS[1:]])
@pytest.mark.parametrize(("family", "factor"), [(chance.three_cuts, 1.25), (chance.two_cuts, 2)])
def test_polyhedra_lie_between_their_sets(family, factor, epsilon):
    rng = np.random.default_rng(5)
    x, y = members(rng, epsilon)
    assert family(epsilon).contains(x - 1e-9, y + 1e-9).all()
    x, y = stats.norm.isf(epsilon) * np.array([[-1], [1]]) + rng.uniform(-1, 1, (2, 20000))
    for polyhedron, level in ((family(epsilon), factor * epsilon), (family(epsilon, conservative=True), epsilon)):
        inside = polyhedron.contains(x, y)
        assert inside.any()
        assert chance.contains(x[inside], y[inside], level).all()


def test_the_papers_worst_risks():
    assert chance.three_cuts(0.05).worst_risk / 0.05 == pytest.approx(1.22901, abs=5e-6)
    assert chance.three_cuts(1e-4).worst_risk / 1e-4 == pytest.approx(1.24310, abs=5e-6)
    assert chance.two_cuts(0.05).worst_risk == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: chance.concave(-1, 1, 0.6), "convex only"),
        (lambda: chance.three_cuts(0.6), "convex only"),
        (lambda: chance.contains(-1, 1, 0), "between 0 and 1"),
        (lambda: chance.log_concave(-1, 1, 0.1, z=0), "singular"),
        (lambda: chance.log_concave(1, -1, 0.1), "x < y"),
        (lambda: chance.separate(0, 0, 0.1, oracle="delphi"), "no oracle"),
    ],
)
def test_refusals_give_the_reason(call, reason):
    with pytest.raises(InputError, match=reason):
        call()
