"""Re-linearises until the answer is an AC solution: sequential convex programming with a proximal term."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from ccopf.ac.model.linearisation import Linearisation, linearise
from ccopf.ac.model.problem import AcProblem, OperatingPoint
from ccopf.ac.sequence.objective import Multipliers
from ccopf.ac.sequence.pv_pq_switching import switch_after_step, switch_before_step
from ccopf.ac.sequence.restoration import feasible_power_flow, restore_feasibility, step_error
from ccopf.ac.sequence.screening import AcWorkingSet, initial_working_set, screened_step, screening_distance
from ccopf.ac.sequence.step import ACCURACY, Settings, Step
from ccopf.arrays import Floats, ratio
from ccopf.errors import SolverError, suppress_failure
from ccopf.network.factor import SingularMatrix
from ccopf.network.grid import VIOLATION_PU
from ccopf.solvers.clock import Clock

log = logging.getLogger(__name__)

MAX_ROUNDS, DIVERGING_ROUNDS = 80, 20
PENALTIES = (3e3, 1e5)
COST_TOLERANCE = 1e-6
NEARLY_EXACT = 1e-3  # p.u. of error, below which one power flow may reach an exact solution
RESTORABLE_ERROR = 0.05  # p.u. of error, below which feasibility restoration may
DIVERGING_STEP = 1e3  # a step's squared length over the cost. It grows without end where no power flow exists
WARM_DAMPING = 0.1  # at a warm start; under more, a short step says little
ROUGH_ACCURACY = 1e-6  # of the cone program, while the optimum is still far off
WARM_UP = 2  # rounds in which the point says little of which limits will matter


@dataclass(frozen=True, eq=False)
class AcSolution:
    """A local optimum or, if `step` has slack or sheds load, a point of locally least violation."""

    model: Linearisation  # at the answer
    step: Step
    settings: Settings
    working_set: AcWorkingSet

    @property
    def is_feasible(self) -> bool:
        return self.step.shortfall <= VIOLATION_PU

    @property
    def sheds(self) -> bool:
        """Whether the grid cannot carry the power at all, whatever its limits."""
        return bool(np.abs(self.step.shed).max() > VIOLATION_PU)

    @property
    def cost(self) -> float:
        return self.model.expected_cost(self.model.point)


@dataclass(frozen=True, eq=False)
class Start:
    point: OperatingPoint
    settings: Settings
    working_set: AcWorkingSet
    is_cold: bool = False


def cold_start(problem: AcProblem, point: OperatingPoint, price: float) -> Start:
    """With the same multiplier on the active power of every bus."""
    limits = problem.limits
    uniform = Multipliers(
        buses=np.ones(problem.grid.bus_count, dtype=complex),
        ends=np.zeros(len(limits.rating), dtype=complex),
        widening=np.zeros(limits.interval_count + len(limits.rating)),
    )
    settings = Settings(price, PENALTIES[0], damping=1.0, multipliers=uniform)
    return Start(point, settings, initial_working_set(problem), is_cold=True)


def warm_start(solution: AcSolution) -> Start:
    return Start(solution.model.point, replace(solution.settings, damping=WARM_DAMPING), solution.working_set)


def optimise(problem: AcProblem, start: Start, clock: Clock) -> AcSolution:
    if not start.settings.may_shed:
        with suppress_failure(SingularMatrix):
            return _iterate(problem, start, clock, may_shed=False)
        log.info("no AC solution yet; letting the buses shed load")
    try:
        return _iterate(problem, start, clock, may_shed=True)
    except SingularMatrix as error:
        raise SolverError("no AC solution was found, as the power flow's Jacobian turned singular") from error


@dataclass(frozen=True, eq=False)
class _Convergence:
    """What the last step did."""

    move: Floats  # of the state
    cosine: float = 0.0  # the cosine between the last two moves
    cost_change: float = np.inf  # the relative change in cost
    squared_length: float = np.inf  # the step's, relative to the cost: near an optimum, about what the step saved
    probe_radius: float = 0.1  # how far α moved, and so how far around it the next step places cuts


def _iterate(problem: AcProblem, start: Start, clock: Clock, may_shed: bool) -> AcSolution:
    point, working_set, settings = start.point, start.working_set, replace(start.settings, may_shed=may_shed)
    room, step, error, next_restoration = screening_distance(problem), None, np.inf, 0
    progress, is_rough = _Convergence(np.zeros_like(point.state)), False
    for rounds in range(MAX_ROUNDS):
        model = switch_before_step(linearise(problem, point))
        problem = model.problem
        excess = model.excess(*model.moments(point), room)
        if step is not None:
            last_error, error = error, step_error(model, step, excess)
            log.info("AC round %d, off by %.1e p.u., monitoring %d limits", rounds, error, len(working_set.limits))
            if not is_rough and (answer := _final_model(model, step, settings, progress.cost_change, error)):
                return AcSolution(answer, step, settings, working_set)
            if not is_rough and _has_cost_converged(step, settings, progress, error) and rounds >= next_restoration:
                if answer := restore_feasibility(model, step, working_set, settings, clock):
                    return AcSolution(answer, step, settings, working_set)
                next_restoration = rounds + 3
            if _has_stalled_infeasible(step, progress.cost_change, error):
                settings = replace(settings, penalty=PENALTIES[-1])
            is_stuck = rounds >= DIVERGING_ROUNDS and min(error, last_error) > 1
            if (is_stuck or progress.squared_length > DIVERGING_STEP) and not may_shed:
                break
            settings = _adapt_damping(settings, rounds, progress.cosine, error, last_error)
            settings = replace(settings, multipliers=step.multipliers)
        if rounds >= WARM_UP or not start.is_cold:
            working_set = working_set.including_near(excess, room)

        is_far = start.is_cold or (step is not None and step.shortfall > NEARLY_EXACT)
        is_rough = is_far and progress.cost_change > 100 * COST_TOLERANCE
        asked = replace(settings, accuracy=ROUGH_ACCURACY if is_rough else ACCURACY)
        step, working_set = screened_step(model, working_set, progress.probe_radius, asked, clock)
        progress = _measure_progress(model, step, settings.price, progress)
        point = _limit_voltage_step(point, step.point)
        if switched := switch_after_step(model, step):
            problem, progress = switched, replace(progress, cosine=0.0)  # the last move was in another problem
            error, settings = np.inf, replace(settings, damping=min(settings.damping, WARM_DAMPING))
    raise SolverError(
        f"no AC solution was found, as the equations are still off by {error:.2g} p.u. after {rounds} rounds; "
        "try the DC model, or less wind"
    )


def _final_model(
    model: Linearisation, step: Step, settings: Settings, cost_change: float, error: float
) -> Linearisation | None:
    """The model to end with, if the steps have converged: to a feasible point, or to one of least violation."""
    if step.shortfall <= VIOLATION_PU:
        return feasible_power_flow(model) if cost_change < COST_TOLERANCE and error < NEARLY_EXACT else None
    is_sure = settings.penalty == PENALTIES[-1] and error < max(step.shortfall / 100, VIOLATION_PU)
    return model if is_sure and _has_stalled_infeasible(step, cost_change, error) else None


def _has_cost_converged(step: Step, settings: Settings, progress: _Convergence, error: float) -> bool:
    """Whether the cost has stopped falling, though the point may still drift among dispatches that cost the same."""
    is_short_step = progress.squared_length < 3 * COST_TOLERANCE and settings.damping <= WARM_DAMPING
    is_same_cost = progress.cost_change < COST_TOLERANCE and error < NEARLY_EXACT
    return step.shortfall <= VIOLATION_PU and error < RESTORABLE_ERROR and (is_short_step or is_same_cost)


def _has_stalled_infeasible(step: Step, cost_change: float, error: float) -> bool:
    """Whether the steps have all but stopped while some limit is still violated."""
    is_accurate = error < max(step.shortfall / 100, NEARLY_EXACT)
    return step.shortfall > VIOLATION_PU and cost_change < 100 * COST_TOLERANCE and is_accurate


def _adapt_damping(settings: Settings, rounds: int, cosine: float, error: float, last_error: float) -> Settings:
    """As in a trust region: damp less while the steps keep their direction, more if they reverse or errors grow."""
    if cosine < -0.3 or error > max(last_error, 0.03):
        factor = 4.0
    elif cosine > 0.3 or error < last_error / 3:
        factor = 0.25
    else:
        factor = 1.5
    floor = 1e-4 * 3.0 ** max(rounds - 15, 0)  # it rises with the rounds, which forces an end
    damping = min(max(settings.damping * factor, floor), 1e7)
    cross_weight = min(max(settings.cross_weight * factor**0.7, 0.01), 1)
    return replace(settings, damping=damping, cross_weight=cross_weight)


def _measure_progress(model: Linearisation, step: Step, price: float, last: _Convergence) -> _Convergence:
    before, after = model.expected_cost(model.point), model.expected_cost(step.point)
    least_cost = price * model.problem.base * 1e-3  # keeps the ratios finite where the cost is near zero
    move = step.point.state - model.point.state
    alpha_move = np.abs(step.point.alpha - model.point.alpha).max(initial=0)
    return _Convergence(
        move=move,
        cosine=float(ratio(move @ last.move, np.linalg.norm(move) * np.linalg.norm(last.move))),
        cost_change=abs(after - before) / max(abs(after), least_cost),
        squared_length=step.squared_length / max(abs(after), least_cost),
        probe_radius=float(np.clip(alpha_move, 1e-3, 0.1)),
    )


def _limit_voltage_step(point: OperatingPoint, ahead: OperatingPoint) -> OperatingPoint:
    """The step, cut short if it would move a voltage further than a linearisation can be trusted."""
    _, before = np.split(point.state, 2)
    _, after = np.split(ahead.state, 2)
    largest_change = (np.abs(after - before) / before).max()
    return point.toward(ahead, 1 / max(1, largest_change / 0.3))
