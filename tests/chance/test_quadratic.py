"""The quadratic sets against closed forms, sampling and the paper's semidefinite program."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import integrate, stats

from ccopf import chance

CONSERVATIVE = [chance.split_radius, chance.robust_radius, chance.cvar_radius]
RADII = [*CONSERVATIVE, chance.exact_radius, chance.necessary_radius]


def gaussians(seed, count=60, components=3):
    """Means and roots of every proportion, with some roots of rank one."""
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(count, 2, components)) * 10.0 ** rng.uniform(-2, 0, (count, 2, 1))
    root[::5, 1] = 0.3 * root[::5, 0]
    return rng.normal(size=(count, 2)) * 10.0 ** rng.uniform(-2, 1, (count, 1)), root


def test_the_papers_counterexample():
    assert 1 - chance.disc_risk([0, 0], np.diag([0.6, 1.0]), 1) == pytest.approx(0.546132, abs=5e-7)
    assert 1 - chance.disc_risk([0, 0], np.diag([0.8, 0.8]), 1) == pytest.approx(0.542167, abs=5e-7)


@pytest.mark.parametrize("distance", [0, 0.3, 2, 30, 300])
def test_round_gaussians_follow_the_noncentral_chi_square(distance):
    radius = np.maximum(distance + np.array([-3, -1, -1e-2, 0, 1e-2, 0.5, 2, 6]), 0.01)
    expected = stats.ncx2.sf(radius**2, 2, distance**2 + 1e-300)
    assert chance.disc_risk([0.6 * distance, -0.8 * distance], np.eye(2), radius) == pytest.approx(expected, rel=1e-6)


def test_a_gaussian_on_a_line_follows_the_interval_it_cuts():
    mean, along = np.array([3.0, 1.0]), np.array([0.3, -0.2])
    for radius in (2.6, 3.1, 3.2, 4.0):
        ends = np.sort(np.roots([along @ along, 2 * mean @ along, mean @ mean - radius**2]))
        assert chance.disc_risk(mean, along[:, None], radius) == pytest.approx(chance.risk(*ends), rel=1e-6)
    assert chance.disc_risk(mean, np.zeros((2, 1)), [1, 4, np.inf]).tolist() == [1, 0, 0]


def test_skewed_gaussians_match_adaptive_integration():
    rng = np.random.default_rng(0)
    for _ in range(20):
        mean, std, radius = rng.normal(size=2), rng.uniform(0.05, 1, 2), rng.uniform(0.5, 3)

        def strip(y, mean=mean, std=std, radius=radius):
            half = np.sqrt(radius**2 - y * y)
            return stats.norm.pdf(y, mean[1], std[1]) * chance.probability(-half, half, mean[0], std[0])

        inside = integrate.quad(strip, -radius, radius, points=[np.clip(mean[1], -radius, radius)])[0]
        assert chance.disc_risk(mean, np.diag(std), radius) == pytest.approx(1 - inside, abs=1e-7)


@pytest.mark.parametrize("epsilon", [0.5, 0.05, 1e-4])
def test_the_radii_are_in_order_and_the_exact_one_has_risk_epsilon(epsilon):
    mean, root = gaussians(1)
    exact = chance.exact_radius(mean, root, epsilon).value
    assert chance.disc_risk(mean, root, exact) == pytest.approx(epsilon, rel=1e-7)
    assert (chance.necessary_radius(mean, root, epsilon).value <= exact * (1 + 1e-7)).all()
    for radius in CONSERVATIVE:
        assert (radius(mean, root, epsilon).value >= exact * (1 - 1e-7)).all()


@pytest.mark.parametrize("radius", RADII)
def test_gradients_match_finite_differences(radius):
    mean, root = gaussians(2)
    step_mean, step_root = (1e-7 * part for part in gaussians(3))
    found = radius(mean, root, 0.05)
    ahead, behind = (radius(mean + s * step_mean, root + s * step_root, 0.05).value for s in (1, -1))
    change = (found.on_mean * step_mean).sum(axis=1) + (found.on_root * step_root).sum(axis=(1, 2))
    assert change == pytest.approx((ahead - behind) / 2, rel=2e-3, abs=2e-10)


@pytest.mark.parametrize("radius", [*CONSERVATIVE, chance.necessary_radius])
def test_cuts_of_the_convex_sets_hold_everywhere(radius):
    mean, root = gaussians(4)
    found = radius(mean, root, 0.1)
    planes = found.on_mean @ mean.T + np.einsum("aij,bij->ab", found.on_root, root)
    assert (planes <= found.value * (1 + 1e-6)).all()
    assert np.diag(planes) == pytest.approx(found.value)


@pytest.mark.parametrize("radius", RADII)
def test_without_uncertainty_the_radius_is_the_length(radius):
    found = radius([[3, 4], [0, 0]], np.zeros((2, 2)), 0.05)
    assert found.value == pytest.approx([5, 0])
    assert found.on_mean[0] == pytest.approx([0.6, 0.8], abs=1e-4)


def test_the_robust_radius_equals_the_papers_semidefinite_program():
    for mean, root in zip(*gaussians(5, count=6), strict=True):
        k, weight = cp.Variable((1, 1)), cp.Variable()
        matrix = cp.bmat(
            [
                [weight * np.eye(3), np.zeros((3, 1)), root.T],
                [np.zeros((1, 3)), k - weight * stats.chi2.isf(0.05, 3), mean[None]],
                [root, mean[:, None], np.eye(2)],
            ]
        )
        least = cp.Problem(cp.Minimize(k), [matrix >> 0]).solve(solver=cp.CLARABEL)
        assert chance.robust_radius(mean, root, 0.05, degrees=3).value ** 2 == pytest.approx(least, rel=1e-5)


def test_the_cvar_radius_matches_sampling():
    xi = np.random.default_rng(6).normal(size=(3, 400_000))
    for mean, root in zip(*gaussians(6, count=6), strict=True):
        squares = np.sort(((mean[:, None] + root @ xi) ** 2).sum(axis=0))
        assert chance.cvar_radius(mean, root, 0.1).value ** 2 == pytest.approx(squares[-40_000:].mean(), rel=0.01)


def test_the_papers_ball_and_box():
    root = np.diag([0.3, 0.4])
    assert chance.split_radius([0, 0], root, 0.05).value == pytest.approx(0.5 * stats.norm.isf(0.05 / 4))
    assert chance.robust_radius([0, 0], root, 0.05).value == pytest.approx(0.4 * stats.chi.isf(0.05, 2))
