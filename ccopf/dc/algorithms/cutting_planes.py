"""The fast path: grow a linear program by limits, cuts and controls until nothing is missing.

Each period in the program is a `PeriodBlock`, and has a `CutSearch` that finds what it lacks.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ccopf.arrays import Floats, Ints, largest, ratio, sum_by, top_in_groups
from ccopf.dc.algorithms.period_block import NONE, TYPICAL_PRICE, PeriodBlock, cost_scale, empty_program
from ccopf.dc.algorithms.screening import close_rows, probe, worst_of_parallel
from ccopf.dc.merit import merit_order
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.quantities import State
from ccopf.dc.model.solution import Relaxation, Solution, WarmStart
from ccopf.errors import SolverError, Unbounded
from ccopf.solvers.clock import Clock
from ccopf.solvers.highs import Vertex

log = logging.getLogger(__name__)

MAX_ROUNDS = 2000
PRICE_TOLERANCE = 1e-6  # on prices scaled to TYPICAL_PRICE
PENALTIES = TYPICAL_PRICE * np.array([3e3, 1e5, 3e6])  # of a hard limit's slack, tried in turn

# How much a block starts with, and gains in a round beyond doubling. Time is flat around these values.
FIRST_OUTPUTS, FIRST_SHARES = 300, 30
NEW_LIMITS, NEW_OUTPUTS, NEW_SHARES = 25, 80, 30
FAN_SIDE, FAN_CUTS = 24, 100  # the most cuts on each side of a point, for one limit and for all
LIMITS_A_PARABOLA = 5
FEW_LIMITS = 40  # so few that dropping the idle ones gains nothing


@dataclass(frozen=True)
class SwitchThreshold:
    """How many limits make the simplex method the slower way."""

    monitored: float = math.inf
    at_start: float = math.inf  # that fail in the merit order, with each quadratic cost in play counted as several


NO_SWITCH = SwitchThreshold()


class SwitchSolver(Exception):
    """The search has met its `SwitchThreshold`, and hands over the limits that it knows to matter."""

    def __init__(self, problem: Problem, monitored: Ints) -> None:
        super().__init__()
        self.problem, self.monitored = problem, monitored


class LinkingRows(Protocol):
    """Limits that span several blocks. They answer as a `CutSearch` does, and their controls all have columns."""

    def refine(self, vertex: Vertex, with_fans: bool) -> int: ...

    def set_penalty(self, penalty: float) -> None: ...

    def is_relaxed(self, vertex: Vertex) -> bool: ...


def optimise(
    problem: Problem, clock: Clock, warm_start: WarmStart, threshold: SwitchThreshold = NO_SWITCH
) -> Solution | None:
    search = CutSearch(PeriodBlock(empty_program(problem), problem, cost_scale(problem)), threshold)
    search.start(warm_start)
    vertex = find_optimum([search], clock)
    return search.solution(vertex) if vertex else None


def relax(problem: Problem, clock: Clock, warm_start: WarmStart, threshold: SwitchThreshold = NO_SWITCH) -> Relaxation:
    block = PeriodBlock(empty_program(problem), problem, scale=0.0)
    search = CutSearch(block, threshold)
    search.start(WarmStart(warm_start.keys))
    vertex = cut_loop([search], clock)
    ended = WarmStart(block.problem.rows.key[block.monitored], *block.dispatch(vertex))
    lacking, slack = block.lacking(vertex), block.slack(vertex)
    if np.abs(lacking).max() > block.tolerance:
        return Relaxation(block.problem, None, ended, lacking[0], lacking[1] / block.unit)
    return Relaxation(block.problem, np.where(slack > block.tolerance, slack, 0), ended)


def find_optimum(searches: Sequence["CutSearch"], clock: Clock) -> Vertex | None:
    """Of the program that these searches' blocks share. None if slack is left at the highest penalty."""
    vertex = raise_penalties(searches, clock)
    return None if any(search.is_relaxed(vertex) for search in searches) else vertex


def raise_penalties(searches: Sequence["CutSearch"], clock: Clock, links: Sequence[LinkingRows] = ()) -> Vertex:
    """Until the optimum needs no slack, or the penalty is the highest."""
    parts: list[CutSearch | LinkingRows] = [*searches, *links]
    for penalty in penalties(searches):
        for part in parts:
            part.set_penalty(penalty)
        vertex = cut_loop(searches, clock, links, until_stuck=True)
        if not any(part.is_relaxed(vertex) for part in parts):
            break
    return vertex


def penalties(searches: Sequence["CutSearch"]) -> Floats:
    """Those of a hard limit's slack, to be tried in turn."""
    prices = [family.price for search in searches for family in search.problem.families.values()]
    dearest = searches[0].block.scale * max((price for price in prices if price < math.inf), default=0)
    return PENALTIES * max(1, 10 * dearest / PENALTIES[0])


def cut_loop(
    searches: Sequence["CutSearch"], clock: Clock, links: Sequence[LinkingRows] = (), until_stuck: bool = False
) -> Vertex:
    """Go on until nothing changes or, if asked, until slack remains that no control can take up."""
    parts: list[CutSearch | LinkingRows] = [*searches, *links]
    program = searches[0].block.program
    is_settled = all(search.rounds for search in searches)
    # One period from a cold start has rounds so cheap that fans of cuts cost more than they save.
    takes_fans = is_settled or len(parts) > 1
    for rounds in range(1, MAX_ROUNDS + 1):
        log.info("round %d, watching %d limits", rounds, sum(len(search.block.monitored) for search in searches))
        try:
            vertex = program.solve(clock)
        except Unbounded:
            for search in searches:
                search.block.box_outputs()
            vertex = program.solve(clock)
        refined = sum(part.refine(vertex, is_settled and takes_fans) for part in parts)
        if refined and is_settled and rounds % 4:
            continue  # once nothing was missing, small refinements seldom change that
        is_stuck = bool(refined) and until_stuck and any(part.is_relaxed(vertex) for part in parts)
        is_settled = not sum(search.grow(vertex, may_end=not refined) for search in searches)
        if is_settled and (not refined or is_stuck):
            return vertex
    raise SolverError(f"the cutting planes did not converge in {MAX_ROUNDS} rounds")


class CutSearch:
    """Finds the cuts, limits and controls that one block lacks at a solution of its program."""

    def __init__(self, block: PeriodBlock, threshold: SwitchThreshold = NO_SWITCH) -> None:
        self.block, self.threshold, self.rounds = block, threshold, 0
        problem = block.problem
        self.last_busy, self.times_dropped = np.zeros((2, len(problem.rows)), dtype=np.int64)

        # The output that a control at its upper or lower limit gives up for a unit·α of response.
        is_allowed, (own_lower, own_upper) = problem.response.is_allowed, problem.own_bounds
        limited, room = np.flatnonzero(is_allowed & (problem.own_row >= 0)), np.zeros((2, problem.controls.count))
        room[:, limited] = problem.room_for_response(limited)
        self.headroom, self.footroom = room / block.unit
        self.can_respond = is_allowed & ((own_upper > own_lower) | (self.headroom + self.footroom <= 0))

    @property
    def problem(self) -> Problem:
        return self.block.problem

    def start(self, warm_start: WarmStart) -> None:
        """Write the first controls and limits into the block."""
        monitored, most = self.problem.find(warm_start.keys), self.threshold.at_start
        if len(monitored) > min(self.threshold.monitored, most) or (most < math.inf and self._work_ahead() > most):
            raise SwitchSolver(self.problem, monitored)
        if warm_start.output is None or warm_start.alpha is None:
            self._start_cold(monitored)
        else:
            self._start_near(warm_start.output, warm_start.alpha, monitored)

    def refine(self, vertex: Vertex, with_fans: bool) -> int:
        """Add cuts to the limits and costs that the block has, and count those that needed any.

        One cut only halves the distance to the optimum. Once that is near, a round costs more than a fan of many.
        """
        self.rounds += 1
        self._drop_idle(vertex)
        return self.block.parabolas.refine(vertex, self.block.tolerance / 10, with_fans) + self._add_cuts(
            vertex, with_fans
        )

    def grow(self, vertex: Vertex, may_end: bool) -> int:
        """Add the controls and limits that are missing, and count them. Only with `may_end` are all limits tried."""
        (output, alpha), slack = self.block.dispatch(vertex), self.block.slack(vertex)
        self._state = state = self.problem.quantities.state(output, alpha)
        grown = self._add_controls(vertex, output)
        grown += self._add_limits(self.problem.with_likely(state, slack), state, slack)
        if may_end and not grown and self.problem.large_families and not self.is_relaxed(vertex):
            slack = self.problem.for_all_rows(slack)
            grown = self._add_limits(self.problem.with_failing(state, slack), state, slack)
        return grown

    def monitor_more(self, keys: Ints) -> None:
        """Those of these limits that are listed, with cuts at the dispatch that `grow` saw last."""
        self._monitor(np.setdiff1d(self.problem.find(keys), self.block.monitored), self._state)

    def set_penalty(self, penalty: float) -> None:
        self.block.set_penalty(penalty)

    def is_relaxed(self, vertex: Vertex) -> bool:
        """Whether a balance or a hard limit is missed."""
        block = self.block
        hard = block.monitored[np.isinf(self.problem.price[block.monitored])]
        return bool(
            max(np.abs(block.lacking(vertex)).max(), block.slack(vertex, hard).max(initial=0)) > block.tolerance
        )

    def solution(self, vertex: Vertex) -> Solution:
        """At the vertex that `find_optimum` returned."""
        block = self.block
        widening = np.where(np.isinf(self.problem.price), 0, np.maximum(block.slack(vertex), 0))
        output, alpha = block.dispatch(vertex)
        # Under errors that are all but zero, the solver's tolerance in MW shows in Σα.
        total = sum_by(self.problem.island, alpha, self.problem.grid.island_count)[self.problem.island]
        is_rounded = (np.abs(total - 1) > 1e-7) & (np.abs(total - 1) * block.unit < 10 * block.tolerance)
        alpha = alpha / np.where(is_rounded, total, 1)
        solution = Solution(self.problem, output, alpha, widening, block.duals(vertex), "highs")
        return solution if is_rounded.any() else solution.with_state(self._state)

    @cached_property
    def _probed(self) -> Floats:
        return probe(self.problem.quantities)

    def _work_ahead(self) -> int:
        """In limits. A quadratic cost needs tangents in every round while its control is between its bounds."""
        block = self.block
        failing = self.problem.shared_excess(block.start_state) > 0
        is_in_play = (block.lower < block.start) & (block.start < block.upper) & (block.curvature > 0)
        return int(failing.sum() + LIMITS_A_PARABOLA * is_in_play.sum())

    def needed_controls(self) -> Ints:
        """Those that prices alone cannot judge."""
        block = self.block
        is_needed = (block.lower < block.start) & (block.start < block.upper)
        is_needed |= np.isinf(block.upper - block.lower) | ~merit_order(self.problem).is_ranked
        is_needed[self.problem.controls.cost.piece_owner] = True
        return np.flatnonzero((block.upper > block.lower) & is_needed)

    def _start_cold(self, monitored: Ints) -> None:
        """With the controls nearest the margin."""
        block, needed = self.block, self.needed_controls()
        by_distance = np.argsort(np.abs(block.slope - block.scale * merit_order(self.problem).price), kind="stable")
        movers = by_distance[(block.upper > block.lower)[by_distance]]
        block.add_outputs(np.union1d(needed, movers[:FIRST_OUTPUTS]))
        responders = by_distance[self.can_respond[by_distance]]
        own_lower, own_upper = self.problem.own_bounds
        room = np.cumsum((own_upper - own_lower)[responders])
        enough = np.searchsorted(room, 3 * self.headroom.max(initial=0) * block.unit)
        block.add_shares(np.union1d(needed, responders[: enough + FIRST_SHARES]))
        self._monitor(monitored, block.start_state)

    def _start_near(self, output: Floats, alpha: Floats, monitored: Ints) -> None:
        """With the controls, limits and tangents of a similar problem's optimum."""
        block, problem, needed = self.block, self.problem, self.needed_controls()
        block.add_outputs(np.union1d(needed, np.flatnonzero(np.abs(output - block.start) > block.tolerance)))
        responders = np.flatnonzero((alpha > 1e-9) & self.can_respond)
        block.add_shares(np.union1d(needed, responders))
        limited = responders[problem.own_row[responders] >= 0]
        block.add_cuts(problem.own_row[limited], output[limited], alpha[limited])
        block.parabolas.surround(block.output_column, output - block.start)
        block.parabolas.surround(block.alpha_column, alpha * block.unit)
        state = problem.quantities.state(output, alpha)
        monitored = np.union1d(monitored, close_rows(problem, state, 0.01))
        if len(monitored) > self.threshold.monitored:
            raise SwitchSolver(problem, monitored)
        self._monitor(monitored, state)

    def _add_cuts(self, vertex: Vertex, with_fans: bool) -> int:
        """Cut each limit that fails at the program's point, and at a fan of shares as far out as its nearest cut."""
        block, problem = self.block, self.problem
        own = problem.own_row[vertex.value[block.alpha_column] > 0]
        index = np.concatenate([own[own >= 0], block.monitored])
        if not len(index):
            return 0
        mean, share = block.at(vertex, index)
        excess = problem.limits.cuts(index, mean, share).excess(mean, share) - block.slack(vertex, index)
        failing = np.flatnonzero(excess > block.tolerance)
        index, mean, share = index[failing], mean[failing], share[failing]
        if with_fans and 0 < len(failing) <= FAN_CUTS and problem.response.is_decided.any():
            side = min(FAN_SIDE, FAN_CUTS // len(failing))
            fan = np.arange(-side, side + 1) / (side + 1)
            distance = np.abs(share[:, None] - block.cuts.at_share)
            nearest = distance.min(axis=1, where=index[:, None] == block.cuts.limit, initial=1.0)
            share = (share[:, None] + nearest[:, None] * fan).ravel()
            index, mean = np.repeat(index, len(fan)), np.repeat(mean, len(fan))
        block.add_cuts(index, mean, share)
        return len(failing)

    def _drop_idle(self, vertex: Vertex) -> None:
        """Delete the limits that have had room for two rounds: a pivot costs as much as there are dense rows."""
        block = self.block
        if len(block.monitored) < FEW_LIMITS:
            return
        is_tight = block.room_in_cuts(vertex) < 1e-3 * block.unit + block.tolerance
        self.last_busy[block.cuts.limit[is_tight]] = self.rounds
        # A limit that keeps coming back stays, so that the search cannot cycle.
        idle = (self.rounds - self.last_busy[block.monitored] >= 2) & (self.times_dropped[block.monitored] < 2)
        if idle.sum() > len(idle) / 8:
            self.times_dropped[block.monitored[idle]] += 1
            block.drop_limits(idle)

    def _add_limits(self, problem: Problem, state: State, slack: Floats) -> int:
        """Go on with this problem, which may list more rows, and monitor the worst of those that fail."""
        block = self.block
        if more := len(problem.rows) - len(self.last_busy):
            block.follow(problem)
            self.last_busy, self.times_dropped = np.pad([self.last_busy, self.times_dropped], ((0, 0), (0, more)))
            slack = problem.for_all_rows(slack)
        excess = problem.shared_excess(state, slack, apart_from=block.monitored)
        failing = np.flatnonzero(excess > block.tolerance)
        if not len(failing):
            return 0
        if len(failing) > 1:
            failing = failing[top_in_groups(problem.rating_group[failing], excess[failing], 1)]
            failing = failing[worst_of_parallel(problem.rows.terms[failing], excess[failing], self._probed)]
        size = problem.rows.size[failing] + block.unit * 1e-3
        worst = failing[largest(excess[failing] / size, NEW_LIMITS + len(block.monitored))]
        if len(block.monitored) + len(worst) > self.threshold.monitored:
            raise SwitchSolver(problem, np.union1d(block.monitored, close_rows(problem, state, 0.15, slack)))
        self._monitor(worst, state)
        return len(worst)

    def _monitor(self, limits: Ints, state: State) -> None:
        if not len(limits):
            return
        rows = self.problem.rows
        mean, share = (values[limits] for values in rows.at(state))
        self.last_busy[limits] = self.rounds
        self.block.monitor(limits)
        if self.problem.response.is_decided.any():
            # σ is a V in the share t. With only one of its sides, a response could seem to make σ negative. Under
            # small errors one unit can take the whole response, so the program would try that on one limit a round.
            lowest = ratio(rows.spread.aligned[limits], rows.spread.total[limits])
            across = lowest + np.where(share >= lowest, -1, 1)
            limits, mean, share = np.tile(limits, 2), np.tile(mean, 2), np.concatenate([share, across])
        self.block.add_cuts(limits, mean, share)

    def _add_controls(self, vertex: Vertex, output: Floats) -> int:
        """Bring in the controls that would profit from moving or responding at the program's prices."""
        block, (own_lower, own_upper) = self.block, self.problem.own_bounds
        may_move = (block.output_column == NONE) & (block.upper > block.lower)
        may_respond = (block.alpha_column == NONE) & self.can_respond
        if not (may_move.any() or may_respond.any()):
            return 0
        energy, reserve = block.prices(vertex)
        profit = energy - block.slope - 2 * block.curvature * (output - block.start)
        rent_up, rent_down = np.maximum(profit, 0), np.maximum(-profit, 0)
        moving = rent_up * (output < block.upper) + rent_down * (output > block.lower)
        at_top, at_bottom = output >= own_upper - block.tolerance, output <= own_lower + block.tolerance
        given_up = rent_up * at_top * self.headroom + rent_down * at_bottom * self.footroom
        responding = reserve - block.share_price - given_up
        outputs = largest(moving * may_move, NEW_OUTPUTS + len(block.monitored) // 2, PRICE_TOLERANCE)
        shares = largest(responding * may_respond, NEW_SHARES + len(block.monitored) // 4, PRICE_TOLERANCE)
        block.add_outputs(outputs)
        block.add_shares(shares)
        return len(outputs) + len(shares)
