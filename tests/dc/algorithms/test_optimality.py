"""Prices from 0.01 to 10⁹ $/MWh: the solvers agree, or say that they failed. And a wrong optimum is caught."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from grids import farms, make
from studies import problem_of

from ccopf.dc.algorithms import choice, period_block
from ccopf.dc.algorithms import sparse_formulation as lifted
from ccopf.dc.algorithms.optimality import check_optimal
from ccopf.dc.algorithms.warm import WarmSolver
from ccopf.dc.model.solution import Solution
from ccopf.dc.prices import find_prices
from ccopf.errors import SolverError
from ccopf.solvers.clock import Clock

SOLVERS = ["highs", "clarabel", "ipopt", "interior", "warm"]


def solved(problem, solver):
    if solver == "warm":
        return WarmSolver().optimise(problem, "auto", Clock())
    with pytest.MonkeyPatch.context() as patch:
        if solver == "interior":
            patch.setattr(choice, "LARGE_GRID", 0)
            patch.setattr(choice, "SWITCH_LIMITS", -1e6)
        return choice.optimise(problem, solver.replace("interior", "auto"), Clock())


def spread_study(seed):
    """A ring with chords. Half of its units have ordinary costs, and every other price is log-uniform.

    The odd seeds have twice the load, so that the dear options are needed.
    """
    rng = np.random.default_rng(seed)

    def price(size=None):
        return 10 ** rng.uniform(-2, 9, size)

    ends = [(bus, bus % 8 + 1) for bus in range(1, 9)] + [(1, 4), (2, 6), (3, 7)]
    lines = [(a, b, rng.uniform(0.05, 0.3), rng.uniform(50, 130)) for a, b in ends]
    costs = np.concatenate([rng.uniform(10, 50, 5), price(5)])
    units = [(rng.integers(1, 9), 0, rng.uniform(60, 200), rng.choice([0, 0.02]), cost) for cost in costs]
    case = make(rng.uniform(30, 100, 8) * (1 + seed % 2), units, lines)
    options = {
        "wind": farms(*((bus, rng.uniform(20, 60), rng.uniform(3, 9)) for bus in (2, 5, 7))),
        "generators": pd.DataFrame({"generator": range(1, 11), "reserve_cost": price(10) * (rng.random(10) < 0.5)}),
        "shed_cost": price(),
        "curtail_cost": price(),
    }
    if seed % 3 == 0:
        options |= {"contingencies": "branches", "overload_cost": price()}
    return problem_of(case, **options)


def bus_prices(solution):
    prices = find_prices(solution)
    return prices.energy[solution.problem.grid.island] + prices.congestion


@pytest.mark.parametrize("seed", [*range(8), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8, 60))])
def test_the_solvers_agree_or_say_that_they_failed(seed):
    problem = spread_study(seed)
    simplex = solved(problem, "highs")
    for solver in SOLVERS[1:]:
        try:
            found = solved(problem, solver)
        except SolverError:
            # Only prices that are paid may be too far apart, and only for a solver that was asked for by name.
            assert solver in ("clarabel", "ipopt") and np.abs(bus_prices(simplex)).max() > 1e5
            continue
        assert type(found) is type(simplex)
        if isinstance(found, Solution):
            assert found.objective == pytest.approx(simplex.objective, rel=1e-5)
            assert found.objective - found.penalty == pytest.approx(simplex.objective - simplex.penalty, rel=2e-4)
            if found.duals:
                assert bus_prices(found) == pytest.approx(bus_prices(simplex), rel=1e-3, abs=1e-2)


def two_buses(dear, load=150):
    """The line brings 100 MW at 10 $/MWh, and a unit at the load has 80 MW at 30. A third costs `dear`."""
    return make([0, load], [(1, 0, 200, 0, 10), (2, 0, 80, 0, 30), (2, 5, 50, 0, dear)], [(1, 2, 0.1, 100)])


@pytest.mark.parametrize("solver", SOLVERS[:-1])
@pytest.mark.parametrize(("load", "price", "cost"), [(150, 30, 1000 + 1350 + 5e6), (200, 1e6, 1000 + 2400 + 20e6)])
def test_a_dear_option_sets_the_price_only_if_it_is_needed(solver, load, price, cost):
    found = solved(problem_of(two_buses(1e6, load), no_wind=True, shed_cost=1e9), solver)
    assert found.objective == pytest.approx(cost, rel=1e-6)
    assert bus_prices(found) == pytest.approx([10, price], rel=1e-3)
    assert find_prices(found).shadow[2] == pytest.approx(1e6 - price, abs=20)  # of the third unit's Pmin


@pytest.mark.parametrize("solver", SOLVERS[:-1])
def test_a_steep_last_piece_is_left_unused(solver):
    case = two_buses(50)
    case["gencost"] = np.pad(case["gencost"], ((0, 0), (0, 3)))
    case["gencost"][1] = [1, 0, 0, 3, 0, 0, 20, 600, 80, 600 + 60e9]
    found = solved(problem_of(case, no_wind=True), solver)
    assert found.objective == pytest.approx(1000 + 600 + 30 * 50, rel=1e-7)
    assert bus_prices(found) == pytest.approx([10, 50], rel=1e-4)


@pytest.mark.slow
def test_dear_shedding_does_not_spoil_clarabel_on_a_large_grid():
    found = solved(problem_of("case793_goc__api", rating_scale=1.2, shed_cost=1e8), "clarabel")
    assert (found.objective, found.penalty) == (pytest.approx(313_312.05, abs=0.02), 0)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda s: replace(s, output=s.output + np.array([-1, 1, 0, 0])),  # feasible, and dearer
        lambda s: replace(s, output=s.output + np.array([0, -1e-6, 0, 1e-6])),  # a trace of shedding, for 1,000 $/h
        lambda s: replace(s, alpha=np.array([0, 0.5, 0.5, 0])),
        lambda s: replace(s, duals=replace(s.duals, energy=s.duals.energy * 1.01)),
        lambda s: replace(s, duals=replace(s.duals, reserve=s.duals.reserve + 10)),
        lambda s: replace(s, duals=replace(s.duals, on_mean=0 * s.duals.on_mean)),
    ],
)
def test_a_wrong_dispatch_or_price_is_caught(spoil):
    reserves = pd.DataFrame({"generator": [1, 2, 3], "reserve_cost": [1, 2, 9]})
    right = solved(problem_of(two_buses(50, 170), wind=farms((2, 20, 5)), generators=reserves, shed_cost=1e9), "highs")
    check_optimal(right, right.duals)
    wrong = spoil(right)
    with pytest.raises(SolverError, match="duality gap"):
        check_optimal(wrong, wrong.duals)


@pytest.mark.parametrize("solver", ["highs", "clarabel", "ipopt", "warm"])
def test_no_solver_escapes_the_check(solver, monkeypatch):
    """Every solver is given costs with the wrong sign."""
    for module in (period_block, lifted):
        monkeypatch.setattr(module, "price_scale", lambda *_: -30.0)
    with pytest.raises(SolverError, match="duality gap"):
        solved(problem_of(two_buses(50), no_wind=True), solver)
