"""One convex step of the AC problem: the linearised model, as a cone program.

Every limit is elastic, so a step exists from any point.
"""

from dataclasses import dataclass

import numpy as np

from ccopf.ac.model.linearisation import Linearisation
from ccopf.ac.model.problem import OperatingPoint
from ccopf.ac.sequence import constraints
from ccopf.ac.sequence.cuts import CutPoints, disc_cuts, interval_cuts
from ccopf.ac.sequence.objective import Multipliers, Objective
from ccopf.ac.sequence.variables import Variables, lay_out
from ccopf.arrays import Complexes, Floats, Ints, ratio, sum_by
from ccopf.errors import SolverError
from ccopf.solvers.clarabel import ConeProgram, ConeSolution, solve_cones
from ccopf.solvers.clock import Clock

ACCURACY = 1e-8
BINDING = 1e-4  # of the typical price: a cut with a smaller dual does not bind


@dataclass(frozen=True, eq=False)
class Settings:
    price: float  # a typical one, in $/MWh
    penalty: float  # on slack, in units of that price
    damping: float = 0.0  # the weight of the proximal term
    cross_weight: float = 1.0  # of the Hessian's cross terms in a branch's two voltages
    multipliers: Multipliers | None = None  # for the curvature; without them the model is just the linear one
    may_shed: bool = False  # whether the buses' balance is elastic too
    back_off: float = 5e-6  # p.u. inside the limits, so that the last linearisation's error does not pass them
    accuracy: float = ACCURACY  # relative, of the cone program's solution


@dataclass(frozen=True, eq=False)
class Step:
    point: OperatingPoint
    slack: Floats  # of each limit
    off_schedule: Floats  # of each unit's set point
    shed: Floats  # of each bus's P and Q
    multipliers: Multipliers
    binding: Ints  # the cut points whose cuts bind
    squared_length: float  # as the objective's curvature measures it, in $/h
    duality_gap: float  # in $/h

    @property
    def shortfall(self) -> float:
        """The largest slack of any constraint, in per unit."""
        return float(max(self.slack.max(initial=0), self.off_schedule.max(initial=0), np.abs(self.shed).max()))


def take_step(model: Linearisation, monitored: Ints, cut_points: CutPoints, settings: Settings, clock: Clock) -> Step:
    """The optimum of the model with only the `monitored` limits, each with a tangent at its cut points."""
    problem = model.problem
    x = lay_out(problem, monitored, settings.may_shed)
    objective = _objective(model, x, settings)
    intervals = interval_cuts(model, x, cut_points, settings.back_off)
    discs = disc_cuts(model, x, cut_points, settings.back_off)
    plain_deviations, cones = constraints.deviations(model, x)
    equalities = [
        constraints.power_balance(model, x),
        constraints.means(model, x),
        *constraints.response(model, x),
        *plain_deviations,
    ]
    inequalities = [
        intervals.rows,
        discs.rows,
        *constraints.signs(x),
        constraints.reserve_caps(model, x),
        *constraints.schedules(model, x, settings.back_off),
        *objective.pieces,
    ]
    program = ConeProgram(objective.hessian, objective.slope, equalities, inequalities, cones)
    found = _solve(model, program, settings, clock)

    limit_count = problem.limits.interval_count + len(problem.rating)
    of_balance, of_means, *_ = found.equality_duals
    of_cuts = np.concatenate(found.inequality_duals[:2])
    widening = sum_by(np.concatenate([intervals.limit, discs.limit]), of_cuts, limit_count)
    cut_point = np.concatenate([intervals.cut_point, discs.cut_point])
    return Step(
        point=_point(model, x, found.x),
        slack=sum_by(monitored, x.slack @ found.x, limit_count),
        off_schedule=sum_by(problem.scheduled, x.off_schedule @ found.x, problem.grid.generator_count),
        shed=_shed(model, x, found.x),
        multipliers=Multipliers(*_power_prices(model, x, of_balance, of_means), widening),
        binding=cut_point[(cut_point >= 0) & (of_cuts > BINDING)],
        squared_length=settings.price * problem.base * _squared_length(model, x, objective, found.x),
        duality_gap=settings.price * problem.base * abs(found.objective - found.dual_objective),
    )


def _objective(model: Linearisation, x: Variables, settings: Settings) -> Objective:
    objective = Objective(model, x, settings.price)
    objective.add_active_cost()
    objective.add_reserve_cost()
    objective.add_reactive_cost()
    objective.add_penalty(settings.penalty)
    objective.add_damping(settings.damping)
    if settings.multipliers:
        objective.add_network_curvature(settings.multipliers, settings.damping, settings.cross_weight)
        objective.add_circle_curvature(settings.multipliers)
    return objective


def _solve(model: Linearisation, program: ConeProgram, settings: Settings, clock: Clock) -> ConeSolution:
    gap = settings.accuracy * max(1.0, float(np.abs(model.point.output).sum()))
    found = solve_cones(program, clock, settings.accuracy, gap, shift=3e-8)
    if found is None:
        raise SolverError("the linearised AC equations have no solution at the point reached")
    return found


def _squared_length(model: Linearisation, x: Variables, objective: Objective, solution: Floats) -> float:
    """Most variables are changes, but α and the shares are not."""
    members = model.problem.participation.members
    present = x.error_size * ratio(members.T @ model.point.alpha, members.sum(axis=0))
    change = solution - x.decisions.T @ present - x.share.T @ (x.share @ solution)
    return float(change @ (objective.hessian @ change))


def _point(model: Linearisation, x: Variables, solution: Floats) -> OperatingPoint:
    start, grid = model.point, model.problem.grid
    response = np.maximum(x.alpha @ solution, 0)
    total = sum_by(grid.generator_island, response, grid.island_count)[grid.generator_island]
    return OperatingPoint(
        state=start.state + x.state @ solution,
        output=start.output + x.output @ solution,
        alpha=ratio(response, total) + model.problem.participation.fixed,
        reactive=start.reactive + x.reactive @ solution,
    )


def _shed(model: Linearisation, x: Variables, solution: Floats) -> Floats:
    shed = np.zeros(len(model.mismatch))
    if x.shed.shape[0]:
        one_way, other_way = np.split(x.shed @ solution, 2)
        shed[model.problem.network.balanced] = one_way - other_way
    return shed


def _power_prices(
    model: Linearisation, x: Variables, of_balance: Floats, of_means: Floats
) -> tuple[Complexes, Complexes]:
    """Of the power at each bus and at each end, from the duals of the rows in which it appears."""
    limits = model.problem.limits
    on_values = sum_by(x.modelled.quantities, of_means, len(model.value))

    on_buses = limits.units.on_generation.T @ on_values[: limits.units.count]
    on_buses[limits.network.balanced] += of_balance
    bus_p, bus_q = np.split(on_buses, 2)

    end_p, end_q = limits.discs(on_values) / limits.divisor(model.point.state)
    end_p += limits.interfaces.T @ on_values[limits.section["interface"]]
    return bus_p + 1j * bus_q, end_p + 1j * end_q
