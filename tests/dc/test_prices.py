"""Prices against finite differences of the cost."""

import numpy as np
import pytest
from grids import PD, PMAX, PMIN, RATE_A, awkward_grid, changed, farms, make, tables

import ccopf

STEP = 0.2  # MW; a smaller one would show the solver's own tolerance
MODELS = [{}, {"solver": "clarabel"}, {"solver": "ipopt"}, {"mean_margin": 0.1, "std_margin": 0.1, "budget": 1}]


def slope(cost_at):
    return (cost_at(STEP).cost - cost_at(-STEP).cost) / (2 * STEP)


def five_bus():
    case = tables("case5_pjm")
    case["gencost"][:, 4] = 0.005
    return case, farms((2, 60, 25), (3, 80, 30), (4, 50, 20)), 0.4


@pytest.mark.parametrize(
    ("inputs", "model"),
    [
        *(pytest.param(five_bus(), model, id=f"five buses {model}") for model in MODELS),
        *(pytest.param(awkward_grid(1), model, id=f"awkward {model}", marks=pytest.mark.slow) for model in MODELS),
    ],
)
def test_prices_are_derivatives_of_the_cost(inputs, model):
    case, wind, correlation = inputs

    def solve(case=case, wind=wind):
        return ccopf.solve(case, wind=wind, correlation=correlation, samples=0, **model)

    result, close = solve(), {"rel": 6e-3, "abs": 5e-3}
    buses = result.buses
    assert buses["congestion_price"].abs().max() > 0.1
    assert list(buses["price"]) == pytest.approx(list(buses["energy_price"] + buses["congestion_price"]))
    for row, price in enumerate(buses["price"]):
        assert price == pytest.approx(slope(lambda h, row=row: solve(changed(case, "bus", row, PD, h))), **close)
    for farm, price in enumerate(result.wind["uncertainty_cost"]):
        step = wind.index == farm
        assert price == pytest.approx(
            slope(lambda h, s=step: solve(wind=wind.assign(std_mw=wind["std_mw"] + h * s))), **close
        )
    for line in result.branches.itertuples():
        if line.upper_mw == -line.lower_mw == case["branch"][line.branch - 1, RATE_A]:
            saving = -slope(lambda h, row=line.branch - 1: solve(changed(case, "branch", row, RATE_A, h)))
            assert line.shadow_price == pytest.approx(saving, **close)
    for unit in result.generators.itertuples():

        def widened(h, row=unit.generator - 1):
            return solve(changed(changed(case, "gen", row, PMAX, h), "gen", row, PMIN, -h))

        assert unit.shadow_price == pytest.approx(-slope(widened), **close)


@pytest.mark.parametrize("solver", ["highs", "clarabel", "ipopt"])
def test_on_a_copper_plate_reserve_costs_what_a_mw_more_of_deviation_does(solver):
    case = make([260, 0], [(1, 0, 200, 0.01, 10), (1, 0, 100, 0.02, 30)], [(1, 2, 0.1, 0)])

    def solve(h=0):
        return ccopf.solve(case, wind=farms((2, 50, 20 + h)), solver=solver, samples=0)

    assert solve().reserve_price == pytest.approx(slope(solve), rel=1e-3)
    assert solve().reserve_price > 1


def slopes_by_deviation(case, wind, step=0.02, **options):
    """The result, and the cost's slopes in each farm's σ: downwards, or NaN from 0, and upwards."""

    def solve(std):
        return ccopf.solve(case, wind=wind.assign(std_mw=std), samples=0, **options)

    result, std = solve(wind["std_mw"]), wind["std_mw"].to_numpy(float)
    moves = step * np.eye(len(std))
    down = [(result.cost - solve(std - move).cost) / step if (std >= move).all() else np.nan for move in moves]
    return result, np.array(down), np.array([(solve(std + move).cost - result.cost) / step for move in moves])


def two_areas(c2=0.0):
    """The line binds. It has no deviation if each end's unit answers the errors of its own end."""
    return make([100, 300], [(1, 0, 500, c2, 10), (2, 0, 500, c2, 40)], [(1, 2, 0.1, 100)])


@pytest.mark.parametrize("model", [*MODELS[:3], {"mean_margin": 0.01, "budget": 2}], ids=str)
@pytest.mark.parametrize("c2", [0, 0.02])
def test_farms_that_move_as_one_have_slopes_where_a_binding_line_is_still(model, c2):
    wind = farms((1, 30, 20), (2, 40, 7))
    result, down, up = slopes_by_deviation(two_areas(c2), wind, step=0.2, correlation=1, **model)
    assert result.branches["std_mw"][0] < 1e-3 and result.branches["shadow_price"][0] > 10
    assert list(result.wind["uncertainty_cost"]) == pytest.approx((down + up) / 2, abs=5e-3)


def test_farms_that_move_as_one_cost_nothing_where_the_response_can_cancel_them():
    result = ccopf.solve("case118_ieee", farms=3, correlation=1, samples=0)
    assert list(result.wind["uncertainty_cost"]) == pytest.approx([0, 0, 0], abs=1e-6)


@pytest.mark.parametrize("model", [*MODELS[:3], {"std_margin": 0.1, "budget": 2}], ids=str)
def test_the_first_mw_of_deviation_on_a_still_line_has_no_slope(model):
    result, _, up = slopes_by_deviation(two_areas(), farms((1, 30, 20), (2, 40, 0)), correlation=0, **model)
    assert up[1] > 10  # where the multipliers would say 0
    assert result.wind["uncertainty_cost"][0] == pytest.approx(up[0], abs=5e-3)
    assert np.isnan(result.wind["uncertainty_cost"][1])


@pytest.mark.parametrize(("std", "correlation"), [(0, 0), (10, -1)])
def test_a_total_error_with_no_deviation_has_no_slopes(std, correlation):
    case, wind = make([260, 0], [(1, 0, 200, 0.01, 10)], [(1, 2, 0.1, 0)]), farms((2, 50, std), (2, 50, std))
    result = ccopf.solve(case, wind=wind, correlation=correlation, samples=0)
    assert result.wind["uncertainty_cost"].isna().all() and result.buses["reserve_price"].isna().all()
    assert result.reserve_price is None and result.buses["price"].notna().all()


def test_farms_that_tie_for_the_budget_have_no_slope():
    case = make([310, 0], [(1, 0, 200, 0.01, 10), (1, 0, 100, 0.02, 30)], [(1, 2, 0.1, 0)])
    wind = farms((2, 30, 10), (2, 30, 10), (2, 30, 5))
    result, down, up = slopes_by_deviation(case, wind, mean_margin=0.5, budget=1)
    assert list(up - down > 0.5) == list(result.wind["uncertainty_cost"].isna()) == [True, True, False]
    assert result.wind["uncertainty_cost"][2] == pytest.approx(up[2], rel=5e-3)
