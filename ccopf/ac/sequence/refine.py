"""Further steps from an AC solution: closer to its limits, or to the optimum of its linear model."""

import logging
from dataclasses import replace

import numpy as np

from ccopf.ac.model.linearisation import linearise
from ccopf.ac.model.problem import AcProblem
from ccopf.ac.sequence.cuts import place_cut_points
from ccopf.ac.sequence.iterate import COST_TOLERANCE, MAX_ROUNDS, AcSolution
from ccopf.ac.sequence.restoration import feasible_power_flow
from ccopf.ac.sequence.screening import screening_distance
from ccopf.ac.sequence.step import Settings, Step, take_step
from ccopf.arrays import stack
from ccopf.errors import SolverError, suppress_failure
from ccopf.network.factor import SingularMatrix
from ccopf.network.grid import VIOLATION_PU
from ccopf.solvers.clock import Clock

log = logging.getLogger(__name__)

LEAST_BACK_OFF, POLISHING_ROUNDS = 1e-8, 2


def polish(solution: AcSolution, clock: Clock) -> AcSolution:
    """Gives up the steps' back-off from the limits, where it costs enough to show and a power flow allows it."""
    model, settings = solution.model, solution.settings
    if not solution.is_feasible or model.problem.siting.is_uncertain.any():
        return solution
    ordinary_units = np.flatnonzero(~model.problem.network.is_slack)  # their limits have no back-off
    shadow_price = settings.price * np.delete(solution.step.multipliers.widening, ordinary_units).sum()
    saving = shadow_price * settings.back_off * model.problem.base
    if saving < 5 * COST_TOLERANCE * abs(solution.cost):
        return solution

    close = replace(settings, back_off=LEAST_BACK_OFF, damping=max(settings.damping, 0.1))
    monitored, earlier = solution.working_set.limits, solution.working_set.cut_points
    with suppress_failure(SingularMatrix):
        for _ in range(POLISHING_ROUNDS):
            here = place_cut_points(model, monitored, *model.moments(model.point), 0)
            step = take_step(model, monitored, stack(earlier, here), close, clock)
            model = linearise(model.problem, step.point)
            exact = feasible_power_flow(model)
            if exact and exact.expected_cost(exact.point) < solution.cost:
                return replace(solution, model=exact)
    return solution


def optimise_linear(solution: AcSolution, problem: AcProblem, clock: Clock) -> Step:
    """The optimum of `problem` in the solution's linear model, by cuts. Each step's cost bounds it from below."""
    model = replace(solution.model, problem=problem)
    monitored, cut_points = solution.working_set.limits, solution.working_set.cut_points
    settings = Settings(solution.settings.price, solution.settings.penalty, back_off=0)
    room = screening_distance(problem)
    cut_points = stack(cut_points, place_cut_points(model, monitored, *model.moments(model.point), 0))
    for rounds in range(1, MAX_ROUNDS + 1):
        log.info("linear model, round %d", rounds)
        step = take_step(model, monitored, cut_points, settings, clock)
        mean, share = model.moments(step.point)
        excess = model.excess(mean, share, room) - step.slack
        if excess.max() <= VIOLATION_PU:
            return step
        violated = np.flatnonzero(excess > 0)
        new = np.setdiff1d(np.flatnonzero(excess > -room), monitored)
        monitored = np.union1d(monitored, new)
        cut_points = stack(cut_points, place_cut_points(model, np.union1d(violated, new), mean, share, 0.03))
    raise SolverError(f"the cuts on the linear AC model did not converge in {MAX_ROUNDS} rounds")
