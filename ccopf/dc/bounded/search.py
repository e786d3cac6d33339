"""The search for the caps: successive linear programs in a trust region, each followed by a solve at its caps.

It is a local search, but the limits hold at whatever caps it ends with.
"""

import logging
import math
from dataclasses import replace

import numpy as np

from ccopf.arrays import Floats, ratio
from ccopf.dc.algorithms.choice import optimise
from ccopf.dc.bounded.draws import CappedWind
from ccopf.dc.bounded.model import FROM_NOTHING, BoundedModel, BoundedSolution, LastSolve, solve_at
from ccopf.dc.bounded.step import CapPoint, CapStep, cap_reached, find_step
from ccopf.dc.fleet import fleet_adequacy
from ccopf.dc.model.build import build_problem
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Relaxation, Solution, WarmStart
from ccopf.errors import suppress_failure
from ccopf.solvers.clock import Clock

log = logging.getLogger(__name__)

MAX_STEPS = 40
LEAST_GAIN = 2e-5  # of the cost: a step that promises less is not taken
ANY_DISPATCH = math.inf  # in its place, ends the search at the first caps that have a dispatch
FIRST_RADIUS, LEAST_RADIUS, LEAST_RADIUS_IF_INFEASIBLE = 0.5, 1e-3, 0.03  # in each farm's deviations


def choose_caps(
    model: BoundedModel,
    clock: Clock,
    start: LastSolve = FROM_NOTHING,
    least_gain: float = LEAST_GAIN,
    may_restart: bool = True,
) -> BoundedSolution | Relaxation:
    """The cheapest dispatch found. A start that has caps is searched from alone, unless that finds no dispatch."""
    if model.penalties.curtail_cost is None:
        return solve_at(model, model.capped(), clock, start)
    if not model.has_margins:
        cap, plain = _caps_without_margins(model, clock, start)
        if isinstance(plain, Relaxation):
            return plain
        return solve_at(model, model.capped(cap), clock, LastSolve(warm_start=WarmStart(plain.warm_start.keys)))
    if start.cap_mw is not None:
        best = _descend(model, _solved(model, start.cap_mw, clock, start), clock, least_gain)
        if best.is_feasible or not may_restart:
            return best.answer
    best = _solved(model, model.capacity_mw, clock, start)
    uncapped_cost = best.merit[1] if best.is_feasible else None
    if not best.is_feasible:
        cap, plain = _caps_without_margins(model, clock, start)
        if isinstance(plain, Relaxation):  # no caps mend what fails even at the expected wind
            return _solved(model, cap, clock, start).answer
        if (cap < model.capacity_mw).any() and (other := _tried(model, cap, clock, start)):
            best = min(best, other, key=lambda point: point.merit)
    best = _descend(model, best, clock, least_gain)
    for part, is_worth_a_try in ((1 / 3, least_gain < ANY_DISPATCH), (0.95, False)):
        if is_worth_a_try or not best.is_feasible:
            other = _tried(model, cap_reached(model, part), clock, best.start)
            other = other and _descend(model, other, clock, least_gain)
            best = other if other and other.merit < best.merit else best
    if isinstance(best.answer, Relaxation):
        return best.answer
    return replace(best.answer, uncapped_cost=uncapped_cost)


def _solved(model: BoundedModel, cap_mw: Floats, clock: Clock, start: LastSolve) -> CapPoint:
    wind = model.capped(cap_mw)
    answer = solve_at(model, wind, clock, start)
    return CapPoint(wind, answer, answer.start if isinstance(answer, BoundedSolution) else start)


def _descend(model: BoundedModel, here: CapPoint, clock: Clock, least_gain: float) -> CapPoint:
    """Each farm has its own trust radius, which is halved when its cap turns back, and grows while it does not."""
    size = np.maximum(model.draws.available.std(axis=1), 0.05 * model.draws.available.mean(axis=1))
    radius, last, may_enter = FIRST_RADIUS * size, 0 * size, True
    for steps in range(1, MAX_STEPS + 1):
        if here.is_feasible and least_gain == ANY_DISPATCH:
            break
        log.info("moving the caps, step %d", steps)
        step = find_step(model, here, radius, may_enter, least_gain, clock)
        if step.cap_mw is None:
            return _with_duals(here, step)
        trial = _tried(model, step.cap_mw, clock, here.start)
        if trial and here.is_feasible and not trial.is_feasible:
            back = find_step(model, trial, radius / 2, False, 0, clock).cap_mw
            trial = None if back is None else _tried(model, back, clock, here.start)
        move = np.clip(step.cap_mw - here.wind.cap_mw, -radius, radius)
        if trial and trial.merit < here.merit:
            is_stuck = trial.merit[0] == here.merit[0] > 0 and trial.merit[1] > 0.95 * here.merit[1] and steps > 2
            growth = np.where(np.abs(move) >= 0.99 * radius, 1.6, 1)
            here, radius, last = trial, radius * np.where(move * last < 0, 0.5, growth), move
            if is_stuck:
                break
        elif not step.has_entered:
            radius = np.minimum(radius, ratio(np.abs(move), size).max() * size) / 3
            if (radius <= (LEAST_RADIUS if here.is_feasible else LEAST_RADIUS_IF_INFEASIBLE) * size).all():
                return _with_duals(here, step)
        may_enter = False
    return here


def _tried(model: BoundedModel, cap_mw: Floats, clock: Clock, start: LastSolve) -> CapPoint | None:
    """A step may end on the very edge of feasibility, where a solver can fail."""
    with suppress_failure():
        return _solved(model, cap_mw, clock, start)
    return None


def _with_duals(here: CapPoint, step: CapStep) -> CapPoint:
    """Where a cap is what meets a limit, only the step's program has the prices: they let the caps move too."""
    if step.problem is None or not isinstance(here.answer, BoundedSolution) or not here.wind.is_capped.any():
        return here
    widening = step.problem.for_all_rows(here.answer.widening)
    return replace(here, answer=replace(here.answer, problem=step.problem, widening=widening, duals=step.duals))


def _caps_without_margins(model: BoundedModel, clock: Clock, start: LastSolve) -> tuple[Floats, Solution | Relaxation]:
    """A deterministic dispatch sees only the wind that it plans for, so curtailing that gives its caps exactly.

    If it has no dispatch, they are those at which it lacks the least.
    """
    draws, uncapped, siting = model.draws, model.capped(), model.draws.exposure.siting
    planned = model.planned_mw(uncapped)
    wind = replace(draws.wind, farms=replace(draws.wind.farms, forecast_mw=planned), mean_mw=0 * planned)
    exposure = replace(draws.exposure, siting=replace(siting, wind=wind, total_mean=0 * siting.total_mean))
    promise = replace(model.promise, formulation="deterministic")
    problem = build_problem(exposure, promise, model.penalties, model.security)
    answer = optimise(problem, model.solver, clock, WarmStart(start.warm_start.keys))
    output = answer.warm_start.output
    if output is None or (isinstance(answer, Relaxation) and answer.shortfall is None):
        assert isinstance(answer, Relaxation)
        lacking = (
            problem.quantities.demand_mw - fleet_adequacy(problem).least
            if answer.lacking_mw is None
            else answer.lacking_mw
        )
        return np.where(lacking[siting.island[: wind.count]] < 0, 0, model.capacity_mw), answer
    return lowered_caps(model, uncapped, problem, output), answer


def lowered_caps(model: BoundedModel, wind: CappedWind, problem: Problem, output: Floats) -> Floats:
    """The caps under which the wind that is planned for falls by what these outputs of the controls curtail."""
    cap_mw = wind.cap_mw.copy()
    curtailed = problem.controls.by_element("curtailment", output, len(cap_mw))
    for farm in np.flatnonzero(curtailed > problem.tolerance / 10):
        cap_mw[farm] = model.planned_mw(wind)[farm] - curtailed[farm]
        if model.promise.knows_bias:
            cap_mw[farm] = cap_for_mean(model.draws.available[farm], cap_mw[farm])
    return cap_mw


def cap_for_mean(available: Floats, mean_mw: float) -> float:
    caps = np.append(0, np.sort(available))
    means = (np.cumsum(caps) + caps * np.arange(len(available), -1, -1)) / len(available)
    return float(np.interp(mean_mw, means, caps))
