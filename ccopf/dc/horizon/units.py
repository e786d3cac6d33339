"""The fleet over a plan. Tables have a row a period, and a column for each generator of the case."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccopf.arrays import Bools, Floats, Ints, take
from ccopf.dc.bounded.margins import BoundedRule
from ccopf.dc.horizon.model import Horizon
from ccopf.dc.merit import reach_mw
from ccopf.dc.model.margins.rule import ScaledRule
from ccopf.dc.model.problem import Problem
from ccopf.dc.outages.screen import secure
from ccopf.dc.solve import Request
from ccopf.network.case import Case, Generators
from ccopf.network.contingencies import among_running
from ccopf.network.cost import Cost
from ccopf.network.fleet import switching_limits_mw


def can_switch(case: Case) -> Bools:
    """The units that a commitment decides on. The others lose nothing by running, so they do."""
    units, cost = case.generators, case.cost
    idle_cost = cost.each(np.zeros(len(units.bus))) if cost else 0.0
    has_floor = (units.p_min > 0) | (units.set_point_min > 0)
    has_history = (units.startup_cost > 0) | (units.min_down_h > 0) & (units.initial_h < 0)
    return ~units.must_run & (units.p_min >= 0) & (has_floor | has_history | (idle_cost > 0))


@dataclass(frozen=True, eq=False)
class Units:
    place: Ints  # among the period's generators, which are its first controls; −1 if it is not in service
    p_min: Floats
    p_max: Floats  # finite
    startup: Floats  # the most in a first period on, from Pmin to Pmax
    shutdown: Floats
    epsilon: Floats
    factor: Floats  # on the margins of the unit's own limit, and so on those of its ramp or its energy
    island: Ints
    copies: Ints  # of each generator: how many identical units it stands for

    @property
    def is_available(self) -> Bools:
        return self.place >= 0

    def table(self, of_controls: Sequence[Floats | Ints], otherwise: float = 0) -> Floats:
        """From an array over each period's controls."""
        return _table(self.place, of_controls, otherwise)


def units_of(horizon: Horizon, problems: Sequence[Problem]) -> Units:
    grids = [problem.grid for problem in problems]
    place = np.full((len(grids), len(horizon.before.hours)), -1)
    for row, grid in zip(place, grids, strict=True):
        row[grid.generator_row] = np.arange(grid.generator_count)
    reach = reach_mw(problems[0])
    p_min = np.maximum(_table(place, [grid.generators.p_min for grid in grids]), -reach)
    p_max = np.minimum(_table(place, [grid.generators.p_max for grid in grids]), reach)
    startup = shutdown = p_max
    if horizon.commit:
        limits = [switching_limits_mw(grid.generators, horizon.hours) for grid in grids]
        startup, shutdown = (np.clip(_table(place, side), p_min, p_max) for side in zip(*limits, strict=True))
    epsilon = _table(place, [_levels(problem) for problem in problems], 0.5)
    factor = _table(place, [_factors(problem) for problem in problems], 1.0)
    island = _table(place, [problem.island for problem in problems]).astype(np.int64)
    return Units(
        place, p_min, p_max, startup, shutdown, epsilon, factor, island, np.ones(place.shape[1], dtype=np.int64)
    )


def switches(on: Bools, hours_before: Floats) -> tuple[Bools, Bools]:
    """The starts and the stops."""
    was_on = np.vstack([np.where(np.isnan(hours_before), on[0], hours_before > 0), on[:-1]])
    return on & ~was_on, was_on & ~on


def with_fleet(request: Request, generators: Generators, cost: Cost | None = None) -> Request:
    """The period with these generators of the case, of which no more are in service than before."""
    exposure, grid = request.exposure, request.exposure.grid
    running = generators.in_service[grid.generator_row]
    grid = replace(
        grid,
        case=replace(grid.case, generators=generators, cost=cost or grid.case.cost),
        generators=take(generators, grid.generator_row[running]),
        generator_row=grid.generator_row[running],
        generator_bus=grid.generator_bus[running],
    )
    network, siting = replace(exposure.network, grid=grid), replace(exposure.siting, grid=grid)
    return replace(request, exposure=replace(exposure, network=network, siting=siting))


def with_running(request: Request, is_on: Bools) -> Request:
    """The period with the other units out of service: they cannot be lost, and pick nothing up."""
    grid, security = request.exposure.grid, request.security
    running, generators = np.flatnonzero(is_on[grid.generator_row]), grid.case.generators
    if len(running) == grid.generator_count:
        return request
    request = with_fleet(request, replace(generators, in_service=generators.in_service & is_on))
    if security is None:
        return request
    outages = among_running(security.outages, request.exposure.grid, running)
    if security.generator_losses:
        return replace(request, security=secure(request.exposure.network, outages, security.emergency_mw))
    return replace(request, security=replace(security, outages=outages))


def _table(place: Ints, of_controls: Sequence[Floats | Ints], otherwise: float = 0) -> Floats:
    return np.array([np.append(values, otherwise)[at] for at, values in zip(place, of_controls, strict=True)])


def _factors(problem: Problem) -> Floats:
    rule, ratings = problem.rule, problem.rows.rating[: problem.grid.generator_count]
    return rule.factors[ratings] if isinstance(rule, ScaledRule) else np.ones(len(ratings))


def _levels(problem: Problem) -> Floats:
    return problem.rule.level(problem.rows) if isinstance(problem.rule, BoundedRule) else problem.rows.epsilon
