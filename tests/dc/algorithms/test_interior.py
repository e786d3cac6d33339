"""The interior-point method, which `auto` takes on large congested grids, against CVXPY and the simplex method."""

from itertools import groupby

import brute_force
import numpy as np
import pytest
from grids import awkward_grid, farms, make
from studies import FEATURES, GRIDS, assert_rates_match_risks, grid, options_for, problem_of

import ccopf
from ccopf.dc.algorithms import choice
from ccopf.dc.algorithms.interior import angle_form, search
from ccopf.dc.algorithms.interior.angle_form import AngleForm
from ccopf.dc.algorithms.interior.mehrotra import newton_system, residuals
from ccopf.dc.algorithms.interior.program import BlockProgram, find_radial_limits
from ccopf.dc.algorithms.interior.ptdf_form import PtdfForm
from ccopf.dc.algorithms.optimality import check
from ccopf.results.kinds import BRANCH
from ccopf.solvers.clock import Clock

TIES = ("response_group", "set_points")  # under a bias, bounds on a set point tie it to its share
MODELS = [
    {},
    {"formulation": "soc"},
    {"formulation": "deterministic"},
    {"mean_margin": 0.1, "std_margin": 0.1, "budget": 2},
]


@pytest.fixture
def everywhere(monkeypatch):
    """Every grid counts as large and congested."""
    monkeypatch.setattr(choice, "LARGE_GRID", 0)
    monkeypatch.setattr(choice, "SWITCH_LIMITS", -1e6)


@pytest.fixture(params=["dense", "sparse"])
def either_form(request, monkeypatch, everywhere):
    """The sparse form of a step is taken from the start, or never."""
    monkeypatch.setattr(search, "SPARSE_WORK", -1 if request.param == "sparse" else np.inf)


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 30))])
@pytest.mark.parametrize("name", GRIDS)
def test_a_random_study_agrees_with_cvxpy(name, seed, either_form):
    case, wind, correlation = grid(name)
    rng = np.random.default_rng(seed)
    features = [feature for feature in FEATURES if feature not in TIES and (not seed or rng.random() < 0.6)]
    options = options_for(features, case, wind, correlation, seed)
    expected = brute_force.solve(case, wind, correlation, **options)[0]
    result = ccopf.solve(case, wind=wind, correlation=correlation, **options)
    if expected is None:
        assert result.status == "infeasible"
        return
    assert (result.solver, result.cost + result.penalty_cost) == ("interior", pytest.approx(expected, rel=1e-6))
    assert_rates_match_risks(result)


@pytest.mark.parametrize("model", MODELS, ids=str)
@pytest.mark.parametrize("case", ["case30pwl", "case118", "case118_ieee__api"])
def test_costs_and_prices_are_those_of_the_simplex_method(case, model, everywhere):
    ours, simplex = (ccopf.solve(case, solver=solver, samples=0, **model) for solver in ("auto", "highs"))
    assert (ours.solver, ours.cost) == ("interior", pytest.approx(simplex.cost, rel=2e-7))
    assert list(ours.buses["price"]) == pytest.approx(list(simplex.buses["price"]), rel=2e-3, abs=0.01)
    assert ours.branches["shadow_price"].sum() == pytest.approx(simplex.branches["shadow_price"].sum(), rel=2e-3)


@pytest.mark.parametrize("formulation", ["exact", "deterministic"])
@pytest.mark.parametrize("name", GRIDS)
def test_a_sparse_step_is_the_dense_one(name, formulation):
    case, wind, correlation = grid(name)
    options = options_for([feature for feature in FEATURES if feature not in TIES], case, wind, correlation, 0)
    problem = problem_of(case, wind=wind, correlation=correlation, formulation=formulation, **options)
    program = BlockProgram(problem)
    limits = np.flatnonzero(problem.is_shared & np.isfinite(problem.rows.upper))
    program.monitor(limits, *program.rows(), least_room=np.ones(len(limits)))
    rng = np.random.default_rng(0)
    prices = rng.normal(size=(2, len(program.meshed)))

    found = []
    for form in (PtdfForm, AngleForm):
        program.coupling = form(problem, program.meshed, program.is_free)
        residual = residuals(program)
        step, of_islands = newton_system(program).solve(-residual.of_prices, residual.of_balance)
        found.append([program.coupling.prices_at_controls(prices), program.cuts.at(step), of_islands])
    for dense, sparse in zip(*found, strict=True):
        np.testing.assert_allclose(sparse, dense, rtol=1e-6, atol=1e-6 * np.abs(dense).max())


def test_dense_steps_end_what_sparse_ones_began(everywhere, monkeypatch):
    expected = ccopf.solve("case300_ieee", solver="highs", samples=0).cost
    forms = []

    def failing_near_the_end(program):
        forms.append(type(program.coupling))
        if program.cuts.mu < 1e-3:
            monkeypatch.setattr(angle_form, "ACCURACY", 0)
        return newton_system(program)

    monkeypatch.setattr(search, "SPARSE_WORK", 30)
    monkeypatch.setattr(search, "newton_system", failing_near_the_end)
    solution = search.optimise(problem_of("case300_ieee"), Clock(), np.zeros(0, dtype=int))
    assert [form for form, _ in groupby(forms)][-2:] == [AngleForm, PtdfForm]
    assert forms.count(AngleForm) > 5
    assert check(solution).objective == pytest.approx(expected, rel=2e-7)


def test_the_line_to_a_lone_plant_is_radial_and_has_its_price(everywhere):
    """The cheap plant at bus 4 hangs on 60 MW of line, and responds to nothing, as that would take room on it."""
    lines = [(1, 2, 0.1, 500), (2, 3, 0.1, 500), (1, 3, 0.1, 500), (3, 4, 0.1, 60)]
    case = make([0, 100, 100, 0], [(1, 0, 300, 0, 30), (2, 0, 300, 0, 40), (4, 0, 300, 0, 10)], lines)
    problem = problem_of(case, wind=farms((2, 20, 5)))
    radial = find_radial_limits(problem, np.ones(3, dtype=bool))
    at = list(radial.limit).index(problem.rows_of(BRANCH)[0][3])
    assert (radial.control[at], radial.gain[at]) == (2, pytest.approx(-1))

    result = ccopf.solve(case, wind=farms((2, 20, 5)), samples=0)
    assert (result.solver, result.cost) == ("interior", pytest.approx(10 * 60 + 30 * 120, rel=1e-6))
    assert list(result.branches["shadow_price"]) == pytest.approx([0, 0, 0, 30 - 10], rel=1e-4)


@pytest.mark.parametrize("case", ["case118_ieee", "case588_sdet"])
def test_radial_limits_are_those_with_one_entry_in_the_ptdf(case):
    problem = problem_of(case)
    shared = np.flatnonzero(problem.is_shared)
    rows = problem.quantities.sensitivity_to_controls(problem.rows.terms[shared])
    is_radial = (np.abs(rows) > 1e-9).sum(axis=1) == 1
    radial = find_radial_limits(problem, np.ones(problem.controls.count, dtype=bool))
    assert is_radial.any() and list(radial.limit) == list(shared[is_radial])
    assert list(radial.gain) == pytest.approx(rows[is_radial][np.arange(is_radial.sum()), radial.control])


def test_an_infeasible_problem_gets_the_same_diagnosis(everywhere):
    ours, simplex = (ccopf.solve("case39_epri__api", solver=solver).diagnosis for solver in ("auto", "highs"))
    assert ours.cause == simplex.cause == "network_margin"
    assert ours.min_feasible_epsilon == pytest.approx(simplex.min_feasible_epsilon, rel=0.01)


def test_a_system_wide_epsilon_costs_what_it_does_with_the_simplex_method(everywhere):
    ours, simplex = (
        ccopf.solve("case118_ieee__api", system_epsilon=0.05, solver=solver, samples=0) for solver in ("auto", "highs")
    )
    assert (ours.solver, simplex.solver) == ("interior", "highs")
    assert ours.cost == pytest.approx(simplex.cost, abs=0.01 * (simplex.cost - simplex.baseline.cost))


def test_another_solver_takes_over_where_it_does_not_apply_or_gives_up(everywhere, monkeypatch):
    case, wind, correlation = awkward_grid(0)
    assert ccopf.solve("case5_pjm", contingencies="branches", overload_cost=1000, samples=0).solver == "highs"
    expected = ccopf.solve(case, wind=wind, correlation=correlation, samples=0)
    monkeypatch.setattr(search, "MAX_STEPS", 2)
    result = ccopf.solve(case, wind=wind, correlation=correlation, samples=0)
    assert (expected.solver, result.solver) == ("interior", "highs")
    assert result.cost == pytest.approx(expected.cost, rel=1e-6)


def test_auto_takes_it_on_a_congested_grid_and_not_on_a_calm_one():
    assert [ccopf.solve(case, samples=0).solver for case in ("case2312_goc", "case2383wp_k")] == ["interior", "highs"]


@pytest.mark.parametrize(("name", "rating_scale"), [("case118_ieee", 0.5), ("case300_ieee", 0.7), ("case118_ieee", 1)])
def test_the_least_widening_is_the_simplex_methods(name, rating_scale):
    problem = problem_of(name, rating_scale=rating_scale)
    ours, simplex = search.relax(problem, Clock(), np.zeros(0, int)), choice.relax(problem, "highs", Clock())
    assert ours.is_needed == (rating_scale < 1)
    assert ours.shortfall.sum() == pytest.approx(simplex.shortfall.sum(), rel=1e-5)


@pytest.mark.parametrize(("name", "scale"), [("case2383wp_k", 0.75), ("case588_sdet", 0.6), ("case1354_pegase", 0.6)])
def test_the_least_shortfall_is_that_of_the_simplex_method_and_is_enough(name, scale):
    """Most units of the first grid are tiny. In all, limits that fall short must not be dropped as idle."""
    problem = problem_of(name, rating_scale=scale)
    ours = search.relax(problem, Clock(), choice.COLD_START.keys)
    simplex = choice.relax(problem, "highs", Clock())
    assert ours.shortfall.sum() == pytest.approx(simplex.shortfall.sum(), rel=1e-5)
    state = problem.quantities.state(ours.warm_start.output, ours.warm_start.alpha)
    assert problem.excess(state, ours.shortfall).max() < problem.grid.tolerance_mw
