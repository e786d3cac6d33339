"""The farms' caps in a plan. Each period's are searched for alone, on a fleet that stands for the plan's."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ccopf.arrays import Bools, ratio
from ccopf.dc.algorithms.warm import WarmSolver
from ccopf.dc.bounded.margins import BoundedRule
from ccopf.dc.bounded.model import FROM_NOTHING, BoundedModel, BoundedSolution, LastSolve
from ccopf.dc.bounded.search import choose_caps
from ccopf.dc.horizon.units import with_fleet
from ccopf.dc.merit import merit_order
from ccopf.dc.model.solution import Solution, WarmStart
from ccopf.dc.solve import Request
from ccopf.errors import suppress_failure
from ccopf.solvers.clock import Clock

LEAST_GAIN = 1e-3  # of a period's cost: a step of its caps that promises less is not taken


def searched_caps(
    count: int, model_of: Callable[[int], BoundedModel], starts: Sequence[LastSolve] | None, clock: Clock
) -> list[LastSolve]:
    """Where each period's search ends. Without `starts`, each begins at the end of the last."""
    ends, warm = [FROM_NOTHING], WarmSolver()
    for period in range(count):
        start = starts[period] if starts else ends[-1]
        model, found = replace(model_of(period), warm=warm, is_rough=True), None
        with suppress_failure():  # the plan does not depend on this search, and tests whatever caps it has
            found = choose_caps(model, clock, start, LEAST_GAIN)
        if isinstance(found, BoundedSolution):
            ends.append(replace(found.start, warm_start=WarmStart(found.start.warm_start.keys)))
        else:
            rule = found and found.problem.rule
            ends.append(replace(start, cap_mw=rule.wind.cap_mw) if isinstance(rule, BoundedRule) else start)
    return ends[1:]


def before_commitment(request: Request, switchable: Bools) -> Request:
    """The stores idle, and each switchable unit gives anything from 0 at its average cost at Pmax.

    For each MW of its range that it holds in reserve, it pays what running at Pmin costs beyond that energy's worth.
    """
    case = request.exposure.grid.case
    units, cost = case.generators, case.cost
    assert cost is not None
    at = switchable & np.isfinite(units.p_max)
    at_floor, at_top = (cost.each(np.where(at, output, 0)) for output in (units.p_min, units.p_max))
    stays = ~at[cost.piece_owner]
    pieces = replace(
        cost,
        quadratic=np.where(at, 0, cost.quadratic),
        linear=np.where(at, ratio(at_top, units.p_max), cost.linear),
        constant=np.where(at, 0, cost.constant),
        **{name: getattr(cost, name)[stays] for name in ("piece_owner", "piece_slope", "piece_intercept")},
    )
    p_min, p_max = np.where(at | case.is_store, 0, units.p_min), np.where(case.is_store, 0, units.p_max)
    relaxed = replace(units, p_min=p_min, p_max=p_max, set_point_min=np.where(at, -np.inf, units.set_point_min))
    request = with_fleet(request, relaxed, pieces)

    grid, price = request.exposure.grid, np.zeros(len(at))
    price[grid.generator_row] = merit_order(request.problem()).price[: grid.generator_count]
    for_range = np.where(at, ratio(np.maximum(at_floor - price * units.p_min, 0), units.p_max - units.p_min), 0)
    # The price of reserve is for half the width of its band.
    return with_fleet(request, replace(relaxed, reserve_cost=units.reserve_cost + 2 * for_range))


def after_commitment(request: Request, solution: Solution) -> Request:
    """Each unit keeps to its start-up and shut-down limits, and each store to what it does in this solution."""
    grid, problem = request.exposure.grid, solution.problem
    units = grid.case.generators
    rows, count = grid.generator_row, grid.generator_count
    output, is_store = solution.output[:count], grid.case.is_store[rows]
    above, below = problem.room_for_response(np.arange(count)) * solution.alpha[:count]
    p_min, p_max = units.p_min.copy(), units.p_max.copy()
    p_min[rows] = np.where(is_store, output - below, p_min[rows])
    p_max[rows] = np.where(is_store, output + above, problem.rows.upper[:count])
    return with_fleet(request, replace(units, p_min=p_min, p_max=p_max))
