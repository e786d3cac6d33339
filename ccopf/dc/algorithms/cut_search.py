"""What one block of a linear program lacks at a solution: cuts, limits and controls."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccopf.arrays import Bools, Floats, Ints, largest, ratio, sum_by, top_in_groups
from ccopf.dc.algorithms.period_block import NONE, PeriodBlock
from ccopf.dc.algorithms.screening import close_rows, probe, worst_of_parallel
from ccopf.dc.merit import merit_order
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.quantities import State
from ccopf.dc.model.solution import Relaxation, Solution, WarmStart, tolerable_margins
from ccopf.solvers.highs import Vertex

PRICE_TOLERANCE = 1e-6  # on prices scaled to TYPICAL_PRICE

# How much a block starts with, and gains in a round beyond doubling. Time is flat around these values.
FIRST_OUTPUTS, FIRST_SHARES = 300, 30
NEW_LIMITS, NEW_OUTPUTS, NEW_SHARES = 25, 80, 30
FAN_SIDE, FAN_CUTS = 24, 100  # the most cuts on each side of a point, for one limit and for all
# Before a similar problem, so many limits that bind may get cuts around their shares, in steps of σ / σ_Ω.
FAN_LIMITS, FIRST_FAN = 20, np.sinh(np.linspace(-2.8, 2.8, 16)) / 8
LIMITS_A_PARABOLA = 5
COARSENESS = 0.01  # of the largest slack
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


class CutSearch:
    """Finds the cuts, limits and controls that one block lacks at a solution of its program."""

    def __init__(self, block: PeriodBlock, threshold: SwitchThreshold = NO_SWITCH, gives_up: bool = False) -> None:
        """One that `gives_up` adds no limits while it needs slack that no control can take up. More would not help."""
        self.gives_up = gives_up
        self.block, self.threshold, self.rounds, self._coarse_tolerance = block, threshold, 0, 0.0
        self.last_busy, self.times_dropped = np.zeros((2, len(block.problem.rows)), dtype=np.int64)
        self._binding: tuple[Ints, Floats, Floats] = block.monitored[:0], np.zeros(0), np.zeros(0)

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

    def thin_out(self, vertex: Vertex) -> None:
        """Leave the block ready for a similar problem: drop what is idle, and note where the limits bind."""
        block, cuts = self.block, self.block.cuts
        binding = np.intersect1d(cuts.limit[vertex.row_dual[cuts.row] != 0], block.monitored)
        self._binding = binding, *block.at(vertex, binding)
        # Where σ is nearly straight, a whole fan of cuts has no room, and fans would pile up from problem to problem.
        block.drop_cuts(vertex, is_spare=block.program.is_basic(cuts.row) & np.isin(cuts.limit, binding))
        if len(block.monitored) >= FEW_LIMITS:
            block.drop_limits(~np.isin(block.monitored, block.cuts.limit))
            self.times_dropped[:] = 0

    def move_to(self, problem: Problem) -> None:
        """As its block does. The next optimum is likely near the last, so the limits that bound get cuts around it."""
        self.block.move_to(problem)
        self._follow_rows()
        vars(self).pop("_room", None)
        limits, mean, share = self._binding
        if 0 < len(limits) <= FAN_LIMITS and problem.response.is_decided.any():
            spread = problem.rows.spread
            step = ratio(spread.tangent(limits, share)[0], spread.total[limits])
            share = (share[:, None] + step[:, None] * FIRST_FAN).ravel()
            self.block.add_cuts(np.repeat(limits, len(FIRST_FAN)), np.repeat(mean, len(FIRST_FAN)), share)

    def refine(self, vertex: Vertex, with_fans: bool) -> int:
        """Add cuts to the limits and costs that the block has, and count those that needed any.

        One cut only halves the distance to the optimum. Once that is near, a round costs more than a fan of many.
        """
        self.rounds += 1
        self._drop_idle(vertex)
        of_costs = self.block.parabolas.refine(vertex, self._tolerance / 10, with_fans)
        return of_costs + self._add_cuts(vertex, with_fans)

    def grow(self, vertex: Vertex, may_end: bool) -> int:
        """Add the controls and limits that are missing, and count them. Only with `may_end` are all limits tried."""
        (output, alpha), slack = self.block.dispatch(vertex), self.block.slack(vertex)
        self._state = state = self.problem.quantities.state(output, alpha)
        grown = self._add_controls(vertex, output)
        if self.gives_up and not grown and self.is_relaxed(vertex):
            return 0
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
        return bool(self._most_slack(vertex) > self.block.tolerance)

    def coarsen(self, vertex: Vertex) -> None:
        """While limits are missed by much, it is no use to follow the others closely."""
        self._coarse_tolerance = COARSENESS * self._most_slack(vertex)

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

    def relaxation(self, vertex: Vertex) -> Relaxation:
        """At the vertex that `cut_loop` returned. It is the least one only if the block has no costs."""
        block, problem = self.block, self.problem
        ended = WarmStart(problem.rows.key[block.monitored], *block.dispatch(vertex))
        lacking, slack = block.lacking(vertex), block.slack(vertex)
        if np.abs(lacking).max() > block.tolerance:
            return Relaxation(problem, None, ended, lacking[0], lacking[1] / block.unit)
        shortfall = np.where((slack > block.tolerance) & np.isinf(problem.price), slack, 0)
        return Relaxation(problem, shortfall, ended, margins=tolerable_margins(self.solution(vertex), shortfall))

    @property
    def can_respond(self) -> Bools:
        own_lower, own_upper = self.problem.own_bounds
        return self.problem.response.is_allowed & ((own_upper > own_lower) | (self._room.sum(axis=0) <= 0))

    @cached_property
    def _room(self) -> Floats:
        """Two rows: the output that a control at its upper limit, or its lower, gives up for a unit·α of response."""
        problem = self.problem
        limited = np.flatnonzero(problem.response.is_allowed & (problem.own_row >= 0))
        room = np.zeros((2, problem.controls.count))
        room[:, limited] = problem.room_for_response(limited) / self.block.unit
        return room

    @cached_property
    def _probed(self) -> Floats:
        return probe(self.problem.quantities)

    def _work_ahead(self) -> int:
        """In limits. A quadratic cost needs tangents in every round while its control is between its bounds."""
        block = self.block
        failing = self.problem.shared_excess(block.start_state) > 0
        is_in_play = (block.lower < block.start) & (block.start < block.upper) & (block.curvature > 0)
        return int(failing.sum() + LIMITS_A_PARABOLA * is_in_play.sum())

    def _needed_controls(self) -> Ints:
        """Those that prices alone cannot judge."""
        block = self.block
        is_needed = (block.lower < block.start) & (block.start < block.upper)
        is_needed |= np.isinf(block.upper - block.lower) | ~merit_order(self.problem).is_ranked
        is_needed[self.problem.controls.cost.piece_owner] = True
        return np.flatnonzero((block.upper > block.lower) & is_needed)

    def first_outputs(self) -> Ints:
        """The controls that are needed, and those nearest the margin."""
        nearest = self._by_distance[(self.block.upper > self.block.lower)[self._by_distance]]
        return np.union1d(self._needed_controls(), nearest[:FIRST_OUTPUTS])

    @cached_property
    def _by_distance(self) -> Ints:
        block = self.block
        return np.argsort(np.abs(block.slope - block.scale * merit_order(self.problem).price), kind="stable")

    def _start_cold(self, monitored: Ints) -> None:
        """With the controls nearest the margin."""
        block, needed, by_distance = self.block, self._needed_controls(), self._by_distance
        block.add_outputs(self.first_outputs())
        responders = by_distance[self.can_respond[by_distance]]
        own_lower, own_upper = self.problem.own_bounds
        room = np.cumsum((own_upper - own_lower)[responders])
        enough = np.searchsorted(room, 3 * self._room[0].max(initial=0) * block.unit)
        block.add_shares(np.union1d(needed, responders[: enough + FIRST_SHARES]))
        self._monitor(monitored, block.start_state)

    def _start_near(self, output: Floats, alpha: Floats, monitored: Ints) -> None:
        """With the controls, limits and tangents of a similar problem's optimum."""
        block, problem, needed = self.block, self.problem, self._needed_controls()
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
        failing = np.flatnonzero(excess > self._tolerance)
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
        if problem is not block.problem:
            block.follow(problem)
            self._follow_rows()
            slack = problem.for_all_rows(slack)
        excess = problem.shared_excess(state, slack, apart_from=block.monitored)
        failing = np.flatnonzero(excess > self._tolerance)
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

    @property
    def _tolerance(self) -> float:
        return max(self.block.tolerance, self._coarse_tolerance)

    def _most_slack(self, vertex: Vertex) -> float:
        block = self.block
        hard = block.monitored[np.isinf(self.problem.price[block.monitored])]
        return float(max(np.abs(vertex.value[block.imbalance_column]).max(), block.slack(vertex, hard).max(initial=0)))

    def _follow_rows(self) -> None:
        new = np.zeros(len(self.problem.rows) - len(self.last_busy), dtype=np.int64)
        self.last_busy, self.times_dropped = np.append(self.last_busy, new), np.append(self.times_dropped, new)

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
        may_respond = (block.alpha_column == NONE) & self.problem.response.is_allowed
        if not (may_move.any() or may_respond.any()):
            return 0
        may_respond &= self.can_respond
        energy, reserve = block.prices(vertex)
        profit = energy - block.slope - 2 * block.curvature * (output - block.start)
        rent_up, rent_down = np.maximum(profit, 0), np.maximum(-profit, 0)
        moving = rent_up * (output < block.upper) + rent_down * (output > block.lower)
        at_top, at_bottom = output >= own_upper - block.tolerance, output <= own_lower + block.tolerance
        given_up = rent_up * at_top * self._room[0] + rent_down * at_bottom * self._room[1]
        responding = reserve - block.share_price - given_up
        outputs = largest(moving * may_move, NEW_OUTPUTS + len(block.monitored) // 2, PRICE_TOLERANCE)
        shares = largest(responding * may_respond, NEW_SHARES + len(block.monitored) // 4, PRICE_TOLERANCE)
        block.add_outputs(outputs)
        block.add_shares(shares)
        return len(outputs) + len(shares)
