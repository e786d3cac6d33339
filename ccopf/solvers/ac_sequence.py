"""Re-linearises until the answer is an AC solution: sequential convex programming with a proximal term."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from ccopf.arrays import Floats, Ints, ratio, stack, take
from ccopf.chance.interval import half_width
from ccopf.errors import SolverError
from ccopf.model.ac_problem import AcProblem, Linearisation, Point, linearise
from ccopf.network.ac import build_ac
from ccopf.network.factor import SingularMatrix
from ccopf.network.grid import VIOLATION_PU
from ccopf.network.power_flow import newton
from ccopf.solvers.ac_step import Anchors, Multipliers, Settings, Step, take_step
from ccopf.solvers.clock import Clock, OutOfTime

log = logging.getLogger(__name__)

MAX_ROUNDS = 80
PENALTIES = (3e3, 1e5)
COST_TOLERANCE = 1e-6
CLOSENESS = 0.1
ANCHOR_ROUNDS = 8  # for which an anchor is kept


@dataclass(frozen=True, eq=False)
class AcSolution:
    """A local optimum or, if `step` has slack or sheds load, a point of locally least violation."""

    model: Linearisation  # at the answer
    step: Step
    settings: Settings
    watched: Ints
    anchors: Anchors
    rounds: int

    @property
    def is_feasible(self) -> bool:
        return _shortfall(self.step) <= VIOLATION_PU


def optimise(problem: AcProblem, start: Point | AcSolution, price: float, clock: Clock) -> AcSolution:
    try:
        return _iterate(problem, start, price, clock, may_shed=False)
    except OutOfTime:
        raise
    except (SolverError, SingularMatrix):
        log.info("no AC solution yet; letting the buses shed load")
    try:
        return _iterate(problem, start, price, clock, may_shed=True)
    except SingularMatrix as error:
        raise SolverError("no AC solution was found, as the power flow's Jacobian turned singular") from error


def optimise_linear(solution: AcSolution, problem: AcProblem, clock: Clock) -> Step:
    """The optimum of `problem` in the solution's linear model, by cuts. Each step's cost bounds it from below."""
    model, watched, anchors = replace(solution.model, problem=problem), solution.watched, solution.anchors
    settings = Settings(solution.settings.price, solution.settings.penalty, back_off=0)
    for rounds in range(1, MAX_ROUNDS + 1):
        log.info("linear model, round %d", rounds)
        step = take_step(model, watched, anchors, settings, clock)
        mean, share = model.moments(step.point)
        excess = model.excess(mean, share, _room(problem)) - step.slack
        if excess.max() <= VIOLATION_PU:
            return step
        violated = np.flatnonzero(excess > 0)
        new = np.setdiff1d(np.flatnonzero(excess > -_room(problem)), watched)
        watched = np.union1d(watched, new)
        anchors = stack(anchors, _anchors(model, np.union1d(violated, new), mean, share, 0.03))
    raise SolverError(f"the cuts on the linear AC model did not converge in {MAX_ROUNDS} rounds")


def _iterate(problem: AcProblem, start: Point | AcSolution, price: float, clock: Clock, may_shed: bool) -> AcSolution:
    room, limits = _room(problem), problem.limits
    if isinstance(start, AcSolution):
        point, watched, anchors = start.model.point, start.watched, start.anchors
        settings = replace(start.settings, damping=0.1, may_shed=may_shed)
    else:
        # Generators and held voltages are decisions, which nothing but their limits would keep in bounds.
        is_decision = np.zeros(len(room), dtype=bool)
        is_decision[limits.section["generator"]] = (
            problem.upper[: len(start.output)] > problem.lower[: len(start.output)]
        )
        is_decision[problem.network.slack_unit] = True
        is_decision[limits.section["reactive"]] = is_decision[limits.section["voltage"]] = (
            problem.network.has_reactive_choice
        )
        point, watched = start, np.flatnonzero(is_decision)
        anchors = Anchors(watched[:0], np.zeros((0, 2)), np.zeros((0, 2)), watched[:0])
        uniform = Multipliers(np.ones(problem.grid.bus_count) + 0j, np.zeros(len(limits.rating)) + 0j, 0 * room)
        settings = Settings(price, PENALTIES[0], 1.0, 1.0, uniform, may_shed)

    step, error, gain, reach = None, np.inf, np.inf, 0.1
    move, turn = 0 * point.state, 0.0
    for rounds in range(MAX_ROUNDS):
        model = linearise(problem, point)
        mean, share = model.moments(point)
        excess = model.excess(mean, share, room)
        if step is not None:
            last, error = error, max(_imbalance(model, step), (excess - step.slack).max(), 0)
            log.info("AC round %d, off by %.1e p.u., watching %d limits", rounds, error, len(watched))
            is_short = _shortfall(step) > VIOLATION_PU
            if gain < (100 if is_short else 1) * COST_TOLERANCE and error < 1e-3:
                if not is_short and (settled := _settle(model, room)):
                    return AcSolution(settled, step, settings, watched, anchors, rounds)
                if is_short and settings.penalty < PENALTIES[-1]:
                    settings = replace(settings, penalty=PENALTIES[-1])
                elif is_short and error < max(_shortfall(step) / 100, VIOLATION_PU):
                    return AcSolution(model, step, settings, watched, anchors, rounds)
            factor = 4.0 if turn < -0.3 or error > max(last, 0.03) else 0.25 if turn > 0.3 or error < last / 3 else 1.5
            damping = max(settings.damping * factor, 1e-4 * 3.0 ** (rounds - 15), 1e-4)
            caution = min(max(settings.caution * factor**0.7, 0.01), 1)
            settings = replace(settings, damping=min(damping, 1e7), caution=caution, multipliers=step.multipliers)
            if rounds >= 2:
                watched = np.union1d(watched, np.flatnonzero(excess > -room))
        anchors = take(replace(anchors, age=anchors.age + 1), anchors.age < ANCHOR_ROUNDS)
        anchors = stack(anchors, _anchors(model, watched, mean, share, 0))
        probes = _anchors(model, watched[watched >= limits.interval_count], mean, share, reach)
        for _ in range(6):
            step = take_step(model, watched, stack(anchors, probes), settings, clock)
            ahead = model.moments(step.point)
            missed = model.excess(*ahead, room) - step.slack
            # A step that runs far past a limit is worth taking again.
            if (missed <= np.maximum(room, min(error, 1) * room)).all():
                break
            new = np.union1d(np.setdiff1d(np.flatnonzero(missed > -room), watched), np.flatnonzero(missed > room))
            watched, anchors = np.union1d(watched, new), stack(anchors, _anchors(model, new, *ahead, 0))
        assert step is not None
        before, after = (problem.expected_cost(p) for p in (point, step.point))
        gain = abs(after - before) / max(abs(after), price * problem.base * 1e-3)
        reach = float(np.clip(np.abs(step.point.alpha - point.alpha).max(initial=0), 1e-3, 0.1))
        previous, move = move, step.point.state - point.state
        turn = float(ratio(move @ previous, np.linalg.norm(move) * np.linalg.norm(previous)))
        point = _within_reach(point, step.point)
        if rounds >= 2:
            problem = _release(model, step)
    raise SolverError(f"no AC solution was found: after {MAX_ROUNDS} rounds the equations are off by {error:.2g} p.u.")


def _within_reach(point: Point, ahead: Point) -> Point:
    """The step, cut short if it would move a voltage further than a linearisation can be trusted."""
    (_, before), (_, after) = np.split(point.state, 2), np.split(ahead.state, 2)
    part = 1 / max(1, (np.abs(after - before) / before).max() / 0.3)
    return Point(*(a + part * (b - a) for a, b in zip(vars(point).values(), vars(ahead).values(), strict=True)))


def _settle(model: Linearisation, room: Floats) -> Linearisation | None:
    """The model at the exact power flow of its set points, if every limit holds there."""
    problem, point, units = model.problem, model.point, len(model.point.output)
    output = np.clip(point.output, problem.limits.lower[:units], problem.limits.upper[:units])
    reactive = model.value[problem.limits.section["reactive"]]
    state = newton(problem.network, point.state, problem.network.injection(output, reactive, problem.expected_wind))
    if state is None:
        return None
    output = problem.limits.measure(state, output, problem.expected_wind)[:units]
    model = linearise(problem, Point(state, output, point.alpha))
    return model if model.excess(*model.moments(model.point), room).max() <= VIOLATION_PU else None


def _anchors(model: Linearisation, index: Ints, mean: Floats, share: Floats, reach: float) -> Anchors:
    """At this point. With a `reach`, ends also get four around it, since a gauge can have a kink nearby."""
    limits, count = model.problem.limits, model.problem.limits.interval_count
    columns = np.column_stack([index, index + (index >= count) * len(limits.rating)])
    found = Anchors(index, mean[columns], share[columns], 0 * index)
    if not reach:
        return found
    ends = take(found, index >= count)
    flow = ends.mean[:, 0] + 1j * ends.mean[:, 1]
    along = np.column_stack([np.cos(np.angle(flow)), np.sin(np.angle(flow))])
    across = along[:, ::-1] * [-1, 1] * model.problem.rating[ends.limit - count, None]
    turned = [replace(ends, mean=ends.mean + side * reach * across) for side in (-1, 1)]
    return stack(found, *turned, *(replace(ends, share=ends.share + side * reach * along) for side in (-1, 1)))


def _room(problem: AcProblem) -> Floats:
    """How close to its bound a limit must come to be watched."""
    size = np.concatenate([np.maximum(problem.upper - problem.lower, 0.01), problem.rating])
    return CLOSENESS * np.where(np.isfinite(size), size, 0.1)


def _imbalance(model: Linearisation, step: Step) -> float:
    return float(np.abs(model.mismatch - step.shed)[model.problem.network.balanced].max(initial=0))


def _release(model: Linearisation, step: Step) -> AcProblem:
    """The problem with a fixed reactive output at each bus whose range is too narrow to hold its voltage."""
    problem, reactive = model.problem, model.problem.limits.section["reactive"]
    network, std = problem.network, model.spread.std(model.moments(model.point)[1])[reactive]
    is_narrow = 2 * half_width(0, std, problem.epsilon[reactive]) > (problem.upper - problem.lower)[reactive]
    fails = is_narrow & (step.slack[reactive] > VIOLATION_PU) & network.holds_voltage
    if not fails.any():
        return problem
    released = build_ac(network.grid, network.holds_voltage & ~fails)
    return replace(problem, limits=replace(problem.limits, network=released))


def _shortfall(step: Step) -> float:
    return float(max(step.slack.max(initial=0), np.abs(step.shed).max()))
