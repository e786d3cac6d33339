"""One step of the caps: a linear program of all that matters near a dispatch, with columns by which the caps move."""

from dataclasses import dataclass, replace

import numpy as np

from ccopf.arrays import Floats, ratio, sum_by
from ccopf.chance.limits import FAR
from ccopf.dc.algorithms.cut_search import CutSearch
from ccopf.dc.algorithms.cutting_planes import PENALTIES, find_optimum
from ccopf.dc.algorithms.period_block import NONE, PeriodBlock, cost_scale, empty_program
from ccopf.dc.algorithms.screening import close_rows
from ccopf.dc.bounded.draws import CappedWind
from ccopf.dc.bounded.model import BoundedModel, BoundedSolution, LastSolve
from ccopf.dc.bounded.slopes import add_cap_columns, slopes_in_caps
from ccopf.dc.fleet import fleet_adequacy
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Duals, Relaxation, WarmStart
from ccopf.network.grid import shares_by_range
from ccopf.solvers.clock import Clock

CAUTION, CAUTION_IF_INFEASIBLE = 0.02, 0.1
ENTRY = 3  # in ε. A cap that is reached much less often than this moves no quantile, so its slope says nothing
CLOSE = 0.05  # of its size: a limit this close to its bound is part of a step's program
MOST_CONTROLS, MOST_CLOSE = 300, 200  # that a step's program gains beyond those of the dispatch
COST_ROUNDS = 4  # of tangents to the quadratic costs


@dataclass(frozen=True, eq=False)
class CapPoint:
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


@dataclass(frozen=True, eq=False)
class CapStep:
    cap_mw: Floats | None  # None if no step is worth taking
    has_entered: bool = False  # whether it caps a farm on the word of a secant
    problem: Problem | None = None
    duals: Duals | None = None


def cap_reached(model: BoundedModel, part: float) -> Floats:
    """The caps that this part of the samples reaches."""
    rank = int((1 - part) * model.draws.count)
    return np.partition(model.draws.available, rank, axis=1)[:, rank]


def find_step(
    model: BoundedModel, here: CapPoint, radius: Floats, may_enter: bool, least_gain: float, clock: Clock
) -> CapStep:
    """No cap moves further than its radius, unless it `may_enter` the range in which it matters."""
    wind, answer, price = here.wind, here.answer, model.penalties.curtail_cost or 0.0
    top = model.draws.available.max(axis=1)
    cap = np.minimum(wind.cap_mw, top)
    lowest = _entry_caps(model, cap, wind.cap_mw) if may_enter or not here.is_feasible else wind.cap_mw
    enters = lowest < wind.cap_mw
    down = np.where(enters, cap - lowest, np.minimum(radius, cap))
    up = np.where(enters, 0, np.minimum(radius, top - cap))

    enough = 0.0
    if isinstance(answer, BoundedSolution):
        enough = least_gain * max(abs(answer.objective - answer.penalty), 1e-3 * abs(answer.objective), 1.0)
        if _most_gain(answer, lowest, down, up) <= enough:
            return CapStep(None)

    block, alpha = _program_near(model, here, clock)
    slopes = slopes_in_caps(block.problem, wind, alpha, lowest)
    columns = add_cap_columns(block, slopes, price, down, up, CAUTION if here.is_feasible else CAUTION_IF_INFEASIBLE)
    for _ in range(COST_ROUNDS):
        vertex = block.program.solve(clock)
        if not block.parabolas.refine(vertex, 0.01, with_fans=True):
            break
    falls, rises = vertex.value[columns]
    move = rises - falls
    is_worthwhile = np.abs(move).max() > block.tolerance
    if isinstance(answer, BoundedSolution):
        widening = np.where(np.isinf(block.problem.price), 0, block.slack(vertex))
        cost = block.problem.expected_cost(*block.dispatch(vertex), widening) + model.curtailment_cost(wind)
        cost += (slopes.of_response_cost() - price * slopes.of_mean) @ move
        is_worthwhile = is_worthwhile and answer.objective - cost > enough
    new = np.where(cap + move >= top - block.tolerance, model.capacity_mw, cap + move)
    return CapStep(new if is_worthwhile else None, bool((falls * enters).any()), block.problem, block.duals(vertex))


def _entry_caps(model: BoundedModel, cap: Floats, otherwise: Floats) -> Floats:
    """For the caps that are too high to move a quantile, ones that do."""
    entry = cap_reached(model, min(ENTRY * model.promise.epsilon, 0.5))
    is_idle = (model.draws.available >= cap[:, None]).mean(axis=1) < model.promise.epsilon
    return np.where(is_idle & (entry < cap), entry, otherwise)


def _most_gain(solution: BoundedSolution, lowest: Floats, down: Floats, up: Floats) -> float:
    """What a step could save at the present prices, which spares most programs. They do not price a cap on reserve."""
    if solution.has_capped_reserve:
        return np.inf
    slopes = slopes_in_caps(solution.problem, solution.wind, solution.full_alpha, lowest)
    slope = slopes.of_optimum(solution) - (solution.model.penalties.curtail_cost or 0.0) * slopes.of_mean
    return float(np.maximum(slope * down, -slope * up).sum())


def _program_near(model: BoundedModel, here: CapPoint, clock: Clock) -> tuple[PeriodBlock, Floats]:
    """The program, and the α at which to take the slopes."""
    answer, problem = here.answer, here.answer.problem
    if isinstance(answer, Relaxation):  # its problem lacks the limits that have a price
        problem = replace(model.problem(here.wind).including(problem.rows.key), rule=problem.rule)
    block = PeriodBlock(empty_program(problem), problem, cost_scale(problem))
    search = CutSearch(block)
    search.start(answer.warm_start if isinstance(answer, BoundedSolution) else WarmStart(answer.warm_start.keys))
    vertex = find_optimum([search], clock)
    if vertex is None:  # go back to the lowest penalty, at which the costs still count
        block.set_penalty(PENALTIES[0] * max(1, block.penalty / PENALTIES[-1]))
        vertex = block.program.solve(clock)
    problem, (output, alpha) = block.problem, block.dispatch(vertex)
    alpha = _completed(problem, alpha)
    state = problem.quantities.state(output, alpha)

    near_the_margin = np.argsort(np.abs(block.slope - block.prices(vertex)[0]), kind="stable")[:MOST_CONTROLS]
    block.add_outputs(near_the_margin)
    block.add_shares(near_the_margin)
    close = np.setdiff1d(close_rows(problem, state, CLOSE), block.monitored)[:MOST_CLOSE]
    if len(close):
        block.monitor(close)
    (mean, share), flows, own = problem.rows.at(state), block.monitored, problem.own_row[alpha > 0]
    limits = np.concatenate([flows, own[(own >= 0) & (block.alpha_column[alpha > 0] != NONE)]])
    block.add_cuts(limits, mean[limits], share[limits])
    block.add_cuts(np.tile(flows, 2), np.repeat([FAR, -FAR], len(flows)), np.tile(share[flows], 2))
    return block, alpha + problem.response.fixed_alpha


def _completed(problem: Problem, alpha: Floats) -> Floats:
    """Without a dispatch the shares need not add up to 1. The responders take the rest by their ranges."""
    island, count = problem.island, problem.grid.island_count
    lacking = np.maximum(problem.response.is_decided - sum_by(island, alpha, count), 0)
    by_range = np.pad(shares_by_range(problem.grid), (0, len(alpha) - problem.grid.generator_count))
    size = np.where(problem.response.is_allowed, by_range, 0.0)
    return alpha + size * ratio(lacking, sum_by(island, size, count))[island]
