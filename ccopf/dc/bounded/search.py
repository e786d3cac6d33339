"""The search for the caps: successive linear programs in a trust region, each followed by a solve at its caps.

It is a local search, but the limits hold at whatever caps it ends with.
"""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from ccopf.arrays import Floats, ratio, sum_by
from ccopf.chance.limits import FAR
from ccopf.dc.algorithms.choice import optimise
from ccopf.dc.algorithms.cutting_planes import PENALTIES, CutSearch, find_optimum
from ccopf.dc.algorithms.period_block import NONE, PeriodBlock, cost_scale, empty_program
from ccopf.dc.algorithms.screening import close_rows
from ccopf.dc.bounded.draws import CappedWind
from ccopf.dc.bounded.model import FROM_NOTHING, BoundedModel, BoundedSolution, LastSolve, solve_at
from ccopf.dc.bounded.slopes import add_cap_columns, slopes_in_caps
from ccopf.dc.fleet import fleet_adequacy
from ccopf.dc.model.build import build_problem
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Duals, Relaxation, WarmStart
from ccopf.errors import suppress_failure
from ccopf.network.grid import shares_by_range
from ccopf.solvers.clock import Clock

log = logging.getLogger(__name__)

MAX_STEPS = 40
LEAST_GAIN = 2e-5  # of the cost: a step that promises less is not taken
ANY_DISPATCH = math.inf  # in its place, ends the search at the first caps that have a dispatch
FIRST_RADIUS, LEAST_RADIUS, LEAST_RADIUS_IF_INFEASIBLE = 0.5, 1e-3, 0.03  # in each farm's deviations
CAUTION, CAUTION_IF_INFEASIBLE = 0.02, 0.1
ENTRY = 3  # in ε. A cap that is reached much less often than this moves no quantile, so its slope says nothing
CLOSE = 0.05  # of its size: a limit this close to its bound is part of a step's program


@dataclass(frozen=True, eq=False)
class _Point:
    wind: CappedWind
    answer: BoundedSolution | Relaxation
    start: LastSolve

    @property
    def is_feasible(self) -> bool:
        return isinstance(self.answer, BoundedSolution)

    @property
    def merit(self) -> tuple[int, float]:
        """The less the better: a cost, or else what the network lacks, or else what the generators lack."""
        answer = self.answer
        if isinstance(answer, BoundedSolution):
            return 0, answer.objective
        if answer.shortfall is not None:
            return 1, float(answer.shortfall.sum())
        if answer.lacking_mw is None or answer.lacking_share is None:
            return 3, float(np.maximum(fleet_adequacy(answer.problem).excess, 0).sum())
        return 2, float(np.abs(answer.lacking_mw).sum() + answer.problem.response.unit * answer.lacking_share.sum())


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
        return _without_margins(model, clock, start)
    if start.cap_mw is not None:
        best = _descend(model, _solved(model, start.cap_mw, clock, start), clock, least_gain)
        if best.is_feasible or not may_restart:
            return best.answer
    best = _solved(model, model.capacity_mw, clock, start)
    uncapped_cost = best.merit[1] if best.is_feasible else None
    best = _descend(model, best, clock, least_gain)
    for part, is_worth_a_try in ((1 / 3, least_gain < ANY_DISPATCH), (0.95, False)):
        if is_worth_a_try or not best.is_feasible:
            other = _tried(model, _cap_reached(model, part), clock, best.start)
            other = other and _descend(model, other, clock, least_gain)
            best = other if other and other.merit < best.merit else best
    return (
        replace(best.answer, uncapped_cost=uncapped_cost) if isinstance(best.answer, BoundedSolution) else best.answer
    )


def _solved(model: BoundedModel, cap_mw: Floats, clock: Clock, start: LastSolve) -> _Point:
    wind = model.capped(cap_mw)
    answer = solve_at(model, wind, clock, start)
    return _Point(wind, answer, answer.start if isinstance(answer, BoundedSolution) else start)


def _cap_reached(model: BoundedModel, part: float) -> Floats:
    """The caps that this part of the samples reaches."""
    rank = int((1 - part) * model.draws.count)
    return np.partition(model.draws.available, rank, axis=1)[:, rank]


def _descend(model: BoundedModel, here: _Point, clock: Clock, least_gain: float) -> _Point:
    """Each farm has its own trust radius, which is halved when its cap turns back, and grows while it does not."""
    size = np.maximum(model.draws.available.std(axis=1), 0.05 * model.draws.available.mean(axis=1))
    radius, last, may_enter = FIRST_RADIUS * size, 0 * size, True
    for steps in range(1, MAX_STEPS + 1):
        if here.is_feasible and least_gain == ANY_DISPATCH:
            break
        log.info("moving the caps, step %d", steps)
        step = _step(model, here, radius, may_enter, least_gain, clock)
        if step.cap_mw is None:
            return _with_duals(here, step)
        trial = _tried(model, step.cap_mw, clock, here.start)
        if trial and here.is_feasible and not trial.is_feasible:
            back = _step(model, trial, radius / 2, False, 0, clock).cap_mw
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


def _tried(model: BoundedModel, cap_mw: Floats, clock: Clock, start: LastSolve) -> _Point | None:
    """A step may end on the very edge of feasibility, where a solver can fail."""
    with suppress_failure():
        return _solved(model, cap_mw, clock, start)
    return None


@dataclass(frozen=True, eq=False)
class _CapStep:
    cap_mw: Floats | None  # None if no step is worth taking
    has_entered: bool = False  # whether it caps a farm on the word of a secant
    problem: Problem | None = None
    duals: Duals | None = None


def _with_duals(here: _Point, step: _CapStep) -> _Point:
    """Where a cap is what meets a limit, only the step's program has the prices: they let the caps move too."""
    if step.problem is None or not isinstance(here.answer, BoundedSolution) or not here.wind.is_capped.any():
        return here
    return replace(here, answer=replace(here.answer.on(step.problem), duals=step.duals))


def _step(
    model: BoundedModel, here: _Point, radius: Floats, may_enter: bool, least_gain: float, clock: Clock
) -> _CapStep:
    wind, answer, price = here.wind, here.answer, model.penalties.curtail_cost or 0.0
    top = model.draws.available.max(axis=1)
    cap, lowest = np.minimum(wind.cap_mw, top), wind.cap_mw
    if may_enter or not here.is_feasible:
        entry = _cap_reached(model, min(ENTRY * model.promise.epsilon, 0.5))
        is_idle = (model.draws.available >= cap[:, None]).mean(axis=1) < model.promise.epsilon
        lowest = np.where(is_idle & (entry < cap), entry, lowest)
    enters = lowest < wind.cap_mw
    down, up = (
        np.where(enters, cap - lowest, np.minimum(radius, cap)),
        np.where(enters, 0, np.minimum(radius, top - cap)),
    )

    enough = 0.0
    if isinstance(answer, BoundedSolution):
        enough = least_gain * max(abs(answer.objective - answer.penalty), 1e-3 * abs(answer.objective), 1.0)
        slopes = slopes_in_caps(answer.problem, wind, answer.full_alpha, lowest)
        slope = slopes.of_optimum(answer) - price * slopes.of_mean
        is_known = not (answer.alpha > 0.999 * answer.problem.response.max_alpha).any()
        if is_known and np.maximum(slope * down, -slope * up).sum() <= enough:
            return _CapStep(None)

    block, alpha = _program_near(model, here, clock)
    program, caution = block.program, CAUTION if here.is_feasible else CAUTION_IF_INFEASIBLE
    columns = add_cap_columns(block, slopes_in_caps(block.problem, wind, alpha, lowest), price, down, up, caution)
    for _ in range(4):
        vertex = program.solve(clock)
        if not block.parabolas.refine(vertex, 0.01, with_fans=True):
            break
    falls, rises = vertex.value[columns]
    new = np.where(cap + rises - falls >= top - 1e-9, model.capacity_mw, cap + rises - falls)
    is_worthwhile = not np.allclose(np.minimum(new, top), cap, rtol=0, atol=1e-9)
    if isinstance(answer, BoundedSolution):
        widening = np.where(np.isinf(block.problem.price), 0, block.slack(vertex))
        cost = block.problem.expected_cost(*block.dispatch(vertex), widening)
        cost += (slopes.of_response_cost() - price * slopes.of_mean) @ (rises - falls) + model.curtailment_cost(wind)
        is_worthwhile = is_worthwhile and answer.objective - cost > enough
    return _CapStep(new if is_worthwhile else None, bool((falls * enters).any()), block.problem, block.duals(vertex))


def _program_near(model: BoundedModel, here: _Point, clock: Clock) -> tuple[PeriodBlock, Floats]:
    """A linear program that has all that matters near this point, and the α at which to take the slopes."""
    answer, problem = here.answer, here.answer.problem
    if isinstance(answer, Relaxation):  # its problem lacks the limits that have a price
        problem = replace(model.problem(here.wind).including(problem.rows.key), rule=problem.rule)
    block = PeriodBlock(empty_program(problem), problem, cost_scale(problem))
    search = CutSearch(block)
    search.start(answer.warm_start if isinstance(answer, BoundedSolution) else WarmStart(answer.warm_start.keys))
    vertex = find_optimum([search], clock)
    if vertex is None:
        block.set_penalty(PENALTIES[0] * max(1, block.penalty / PENALTIES[-1]))
        vertex = block.program.solve(clock)
    problem, (output, alpha) = block.problem, block.dispatch(vertex)
    # Without a dispatch the shares need not add up to 1.
    lacking = problem.response.is_decided - sum_by(problem.island, alpha, problem.grid.island_count)
    by_range = np.pad(shares_by_range(problem.grid), (0, len(alpha) - problem.grid.generator_count))
    by_range *= problem.response.is_allowed
    by_range = ratio(by_range, sum_by(problem.island, by_range, len(lacking))[problem.island])
    alpha = alpha + np.maximum(lacking, 0)[problem.island] * by_range

    state = problem.quantities.state(output, alpha)
    block.add_shares(np.argsort(np.abs(block.slope - block.prices(vertex)[0]), kind="stable")[:300])
    block.add_outputs(np.argsort(np.abs(block.slope - block.prices(vertex)[0]), kind="stable")[:300])
    close = np.setdiff1d(close_rows(problem, state, CLOSE), block.monitored)[:200]
    if len(close):
        block.monitor(close)
    own = problem.own_row[(block.alpha_column != NONE) & (alpha > 0)]
    limits = np.concatenate([block.monitored, own[own >= 0]])
    mean, share = (values[limits] for values in problem.rows.at(state))
    block.add_cuts(limits, mean, share)
    watched = len(block.monitored)
    block.add_cuts(np.tile(limits[:watched], 2), np.repeat([FAR, -FAR], watched), np.tile(share[:watched], 2))
    return block, alpha + problem.response.fixed_alpha


def _without_margins(model: BoundedModel, clock: Clock, start: LastSolve) -> BoundedSolution | Relaxation:
    """A deterministic dispatch sees only the wind that it plans for, so curtailing that gives its caps exactly."""
    draws, wind = model.draws, model.draws.wind
    uncapped = model.capped()
    planned = uncapped.expected_mw if model.promise.knows_bias else uncapped.scheduled_mw
    certain = replace(wind, farms=replace(wind.farms, forecast_mw=planned), mean_mw=0 * planned)
    exposure = replace(draws.exposure, siting=replace(draws.exposure.siting, wind=certain))
    exposure = replace(exposure, siting=replace(exposure.siting, total_mean=0 * exposure.siting.total_mean))
    problem = build_problem(exposure, model.promise, model.penalties, model.security)
    answer = optimise(problem, model.solver, clock, WarmStart(start.warm_start.keys))
    if isinstance(answer, Relaxation):
        return answer
    curtailed = problem.controls.by_element("curtailment", answer.output, wind.count)
    cap = model.capacity_mw.copy()
    for farm in np.flatnonzero(curtailed > problem.tolerance / 10):
        cap[farm] = planned[farm] - curtailed[farm]
        if model.promise.knows_bias:
            cap[farm] = cap_for_mean(draws.available[farm], cap[farm])
    return solve_at(model, model.capped(cap), clock, LastSolve(warm_start=WarmStart(answer.warm_start.keys)))


def cap_for_mean(available: Floats, mean_mw: float) -> float:
    caps = np.append(0, np.sort(available))
    means = (np.cumsum(caps) + caps * np.arange(len(available), -1, -1)) / len(available)
    return float(np.interp(mean_mw, means, caps))
