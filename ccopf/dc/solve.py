"""Builds the DC problem that is asked for, solves it, and describes the answer or diagnoses its absence."""

from dataclasses import dataclass, replace

from ccopf.dc.algorithms.choice import COLD_START, optimise
from ccopf.dc.answer import describe
from ccopf.dc.bounded.answer import describe_bounded, with_bounded_system_risk
from ccopf.dc.bounded.draws import SEARCH_STREAM, TAIL_SAMPLES, draw, require_tail
from ccopf.dc.bounded.margins import Level, own_epsilon
from ccopf.dc.bounded.model import BoundedModel, BoundedSolution, LastSolve
from ccopf.dc.bounded.search import ANY_DISPATCH, LEAST_GAIN, choose_caps
from ccopf.dc.bounded.system import hold_system_epsilon
from ccopf.dc.calibrate import calibrate
from ccopf.dc.diagnosis.diagnose import diagnose
from ccopf.dc.joint.answer import (
    diagnose_system,
    with_allowed_risks,
    with_bounds,
    with_no_system_epsilon,
    with_system_risk,
)
from ccopf.dc.joint.search import JointSolution, allocate_risk
from ccopf.dc.model.build import NO_PENALTIES, PenaltyPrices, Promise, build_problem
from ccopf.dc.model.exposure import Exposure
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Relaxation, Solution, WarmStart
from ccopf.dc.outages.screen import Security
from ccopf.errors import InputError, suppress_failure
from ccopf.results.diagnosis import Diagnosis
from ccopf.results.kinds import BRANCH, GENERATOR, weighted_sums
from ccopf.results.outcome import Outcome
from ccopf.solvers.clock import Clock
from ccopf.uncertainty.history import History


@dataclass(frozen=True, eq=False)
class Request:
    """One DC problem, and how to solve it."""

    exposure: Exposure
    promise: Promise
    penalties: PenaltyPrices = NO_PENALTIES
    security: Security | None = None
    solver: str = "auto"
    calibrate_on: History | None = None
    system_epsilon: float | None = None  # D. A deterministic dispatch promises nothing, so it takes none
    seed: int = 0  # of the samples behind the system's risk, and behind bounded wind
    bounded: bool = False

    def problem(self, like: Problem | None = None) -> Problem:
        return build_problem(self.exposure, self.promise, self.penalties, self.security, like)


def bounded_model(
    request: Request, level: Level = own_epsilon, tail: int = TAIL_SAMPLES, like: BoundedModel | None = None
) -> BoundedModel:
    """With `tail` samples beyond the smallest ε. A model that is `like` it lends its Sobol points."""
    grid, promise = request.exposure.grid, request.promise
    levels = promise.epsilon, promise.epsilon_gen or promise.epsilon, promise.epsilon_outage or promise.epsilon
    epsilons = [kind.grid_epsilons(grid, *levels) for kind in (GENERATOR, BRANCH, *weighted_sums(grid.case))]
    epsilon = min(levels[2], request.system_epsilon or 1, *(float(each.min(initial=1)) for each in epsilons))
    seed, last = (request.seed, SEARCH_STREAM), like.draws if like else None
    draws = draw(request.exposure, epsilon, seed, request.calibrate_on, tail=tail, like=last)
    require_tail(draws, epsilon)
    return BoundedModel(draws, promise, request.penalties, request.security, request.solver, level)


def attempt(request: Request, clock: Clock, warm_start: WarmStart = COLD_START) -> Solution | Relaxation:
    has_margins = request.promise.formulation != "deterministic"
    if request.bounded:
        return _attempt_bounded(request, clock, warm_start, LEAST_GAIN)
    if request.system_epsilon is not None and has_margins:
        if request.promise.ambiguity:
            raise InputError("--system-epsilon holds under one model of the errors; drop it, or the robust margins")
        level, history = request.system_epsilon, request.calibrate_on
        return allocate_risk(request.problem(), level, history, request.seed, request.solver, clock, warm_start)
    if request.calibrate_on and has_margins:
        return calibrate(request.problem(), request.calibrate_on, clock, warm_start, request.solver)
    return optimise(request.problem(), request.solver, clock, warm_start)


def _attempt_bounded(request: Request, clock: Clock, warm_start: WarmStart, least_gain: float) -> Solution | Relaxation:
    model, start = bounded_model(request), LastSolve(warm_start=WarmStart(warm_start.keys))
    if request.system_epsilon is not None and model.has_margins:
        return hold_system_epsilon(model, request.system_epsilon, clock, start, least_gain)
    return choose_caps(model, clock, start, least_gain)


def _any_dispatch(request: Request, clock: Clock, warm_start: WarmStart = COLD_START) -> Solution | Relaxation:
    if request.bounded:
        return _attempt_bounded(request, clock, warm_start, ANY_DISPATCH)
    return attempt(request, clock, warm_start)


def _has_dispatch(request: Request, clock: Clock) -> bool:
    return isinstance(_any_dispatch(request, clock), Solution)


def solve(request: Request, clock: Clock, warm_start: WarmStart = COLD_START) -> tuple[Outcome, Solution | None]:
    answer = attempt(request, clock, warm_start)
    if isinstance(answer, Solution):
        return described(request, answer, clock), answer
    diagnosis = _diagnosed(request, answer, clock)
    return Outcome("infeasible", request.solver, clock.elapsed(), diagnosis=diagnosis), None


def describe_dispatch(solution: Solution, security: Security | None, every_outage: bool = True) -> Outcome:
    if isinstance(solution, BoundedSolution):
        return describe_bounded(solution, every_outage)
    return describe(solution, security, every_outage=every_outage)


def described(request: Request, solution: Solution, clock: Clock) -> Outcome:
    """The system's risk counts in the time of a solve only where it is the promise."""
    outcome = describe_dispatch(solution, request.security)
    if isinstance(solution, BoundedSolution):
        return replace(with_bounded_system_risk(outcome, solution), seconds=clock.elapsed())
    if not isinstance(solution, JointSolution) or request.system_epsilon is None:
        outcome = replace(outcome, seconds=clock.elapsed())
        return with_system_risk(outcome, solution, request.calibrate_on, request.seed)
    outcome = with_system_risk(outcome, solution, request.calibrate_on, request.seed)
    outcome = with_allowed_risks(outcome, solution, request.system_epsilon)
    outcome = with_bounds(outcome, solution, request.system_epsilon, clock)
    return replace(outcome, seconds=clock.elapsed())


def _diagnosed(request: Request, found: Relaxation, clock: Clock) -> Diagnosis:
    def at_epsilon(epsilon: float, warm_start: WarmStart) -> Solution | Relaxation:
        looser = replace(request, promise=replace(request.promise, epsilon=epsilon))
        return _any_dispatch(looser, clock, warm_start)

    def holds_system_epsilon(level: float) -> bool:
        return _has_dispatch(replace(request, system_epsilon=level), clock)

    if request.system_epsilon is None:
        diagnosis = diagnose(found, request.promise.epsilon, at_epsilon, request.calibrate_on is None, clock)
        return _with_caps_as_cure(request, diagnosis, clock) if request.bounded else diagnosis
    each_alone = replace(request, system_epsilon=None)
    answer = attempt(each_alone, clock, WarmStart(found.warm_start.keys))
    if isinstance(answer, Solution):
        return diagnose_system(request.system_epsilon, holds_system_epsilon)
    return with_no_system_epsilon(_diagnosed(each_alone, answer, clock))


def _with_caps_as_cure(request: Request, diagnosis: Diagnosis, clock: Clock) -> Diagnosis:
    if request.penalties.curtail_cost is not None:
        cure = None if "--curtail-cost" in (diagnosis.cure or "") else diagnosis.cure
        return replace(diagnosis, message=f"{diagnosis.message} That is at the best caps that were found.", cure=cure)
    with suppress_failure():
        if _has_dispatch(replace(request, penalties=replace(request.penalties, curtail_cost=0.0)), clock):
            return replace(diagnosis, cure="--curtail-cost 0 gets a dispatch: farms may then be capped, at no cost.")
    return diagnosis
