"""The fast path: grow the master problem by limits, cuts and controls until nothing is missing."""

import logging
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccopf.arrays import Floats, Ints, largest, ratio, take, top_in_groups
from ccopf.chance.limits import FAR
from ccopf.dc.algorithms.master import NONE, TYPICAL_PRICE, Master, MasterPoint
from ccopf.dc.algorithms.parallel_limits import probe, worst_of_twins
from ccopf.dc.algorithms.screening import close_rows
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.quantities import State
from ccopf.dc.model.solution import Relaxation, Solution, WarmStart
from ccopf.errors import SolverError
from ccopf.solvers.clock import Clock
from ccopf.solvers.endings import Unbounded
from ccopf.solvers.highs import Vertex

log = logging.getLogger(__name__)

MAX_ROUNDS = 2000
PRICE_TOLERANCE = 1e-6  # on prices scaled to TYPICAL_PRICE
PENALTIES = TYPICAL_PRICE * np.array([3e3, 1e5, 3e6])  # of a hard limit's slack, tried in turn

# How much the master starts with, and gains in a round beyond doubling. Time is flat around these values.
FIRST_OUTPUTS, FIRST_SHARES = 300, 30
NEW_LIMITS, NEW_OUTPUTS, NEW_SHARES = 25, 80, 30
LIMITS_A_PARABOLA = 5
FEW_LIMITS = 40  # so few that dropping the idle ones gains nothing


@dataclass(frozen=True)
class SwitchThreshold:
    """How many limits make the simplex method the slower way."""

    monitored: float = math.inf
    at_start: float = math.inf  # that fail in the merit order, with each quadratic cost in play counted as several


NO_SWITCH = SwitchThreshold()


class SwitchSolver(Exception):
    """The search has met its `Crowd`, and hands over the limits that it knows to matter."""

    def __init__(self, problem: Problem, monitored: Ints) -> None:
        super().__init__()
        self.problem, self.monitored = problem, monitored


def optimise(
    problem: Problem, clock: Clock, warm_start: WarmStart, crowd: SwitchThreshold = NO_SWITCH
) -> Solution | None:
    """None if slack is left at the highest penalty."""
    search = _CutSearch(problem, clock, warm_start, crowd, least_slack=False)
    master = search.master
    prices = [family.price for family in problem.families.values() if family.price < math.inf]
    dearest = master.scale * max(prices, default=0)
    for penalty in PENALTIES * max(1, 10 * dearest / PENALTIES[0]):
        master.set_penalty(penalty)
        vertex = search.run(until_stuck=True)
        point = master.point(vertex)
        if not search.is_relaxed(point):
            break
    else:
        return None
    output = np.clip(point.output, master.lower, master.upper)
    widening = np.where(np.isinf(master.problem.price), 0, np.maximum(point.slack, 0))
    return Solution(master.problem, output, np.maximum(point.alpha, 0), widening, master.duals(vertex), "highs")


def relax(problem: Problem, clock: Clock, warm_start: WarmStart, crowd: SwitchThreshold = NO_SWITCH) -> Relaxation:
    search = _CutSearch(problem, clock, WarmStart(warm_start.keys), crowd, least_slack=True)
    master = search.master
    master.set_penalty(TYPICAL_PRICE)
    point = master.point(search.run(until_stuck=False))
    ended = WarmStart(master.problem.rows.key[master.monitored], point.output, point.alpha)
    if search.is_unbalanced(point):
        return Relaxation(master.problem, None, ended, point.lacking_mw, point.lacking_share)
    return Relaxation(master.problem, np.where(point.slack > search.tolerance, point.slack, 0), ended)


class _CutSearch:
    def __init__(
        self, problem: Problem, clock: Clock, warm_start: WarmStart, crowd: SwitchThreshold, least_slack: bool
    ) -> None:
        self.clock, self.crowd, self.rounds = clock, crowd, 0
        # A tenth of what counts as a violation, so that the risk is at most ε.
        self.tolerance = min(problem.grid.tolerance_mw / 10, 1e-5)
        monitored = problem.find(warm_start.keys)
        if len(monitored) > min(crowd.monitored, crowd.at_start):
            raise SwitchSolver(problem, monitored)
        self.master = master = Master(problem, self.tolerance, least_slack)
        if crowd.at_start < math.inf and self.pressure() > crowd.at_start:
            raise SwitchSolver(problem, monitored)
        self.last_busy, self.times_dropped = np.zeros((2, len(problem.rows)), dtype=np.int64)

        # The output that a control at its upper or lower limit gives up for a unit·α of response.
        self.headroom, self.footroom = np.zeros((2, problem.controls.count))
        limited = np.flatnonzero(problem.own_row >= 0)
        for room, side in ((self.headroom, FAR), (self.footroom, -FAR)):
            cuts = problem.limits.cuts(problem.own_row[limited], np.full(len(limited), side), np.zeros(len(limited)))
            room[limited] = cuts.on_share / master.unit
        own_lower, own_upper = problem.own_bounds
        has_room = (own_upper > own_lower) | (self.headroom + self.footroom <= 0)
        self.can_respond = problem.response.is_allowed & has_room

        if warm_start.output is None or warm_start.alpha is None:
            self.start_cold(monitored)
        else:
            self.start_near(warm_start.output, warm_start.alpha, monitored)

    @property
    def problem(self) -> Problem:
        return self.master.problem

    @cached_property
    def probed(self) -> Floats:
        return probe(self.problem.quantities)

    def pressure(self) -> int:
        """The work ahead, in limits. A quadratic cost needs tangents in every round while its control is in play."""
        master = self.master
        failing = self.problem.shared_excess(master.start_state) > 0
        is_in_play = (master.lower < master.start) & (master.start < master.upper) & (master.curvature > 0)
        return int(failing.sum() + LIMITS_A_PARABOLA * is_in_play.sum())

    def needed_controls(self) -> Ints:
        """Those that prices alone cannot judge."""
        master = self.master
        is_inside = (master.lower < master.start) & (master.start < master.upper)
        has_pieces = np.isin(np.arange(len(is_inside)), self.problem.controls.cost.piece_owner)
        is_unlimited = np.isinf(master.upper - master.lower)
        is_needed = is_inside | has_pieces | is_unlimited | ~master.merit.is_ranked
        return np.flatnonzero((master.upper > master.lower) & is_needed)

    def start_cold(self, monitored: Ints) -> None:
        """With the controls nearest the margin."""
        master, needed = self.master, self.needed_controls()
        by_distance = np.argsort(np.abs(master.slope - master.scale * master.merit.price), kind="stable")
        movers = by_distance[(master.upper > master.lower)[by_distance]]
        master.free_outputs(np.union1d(needed, movers[:FIRST_OUTPUTS]))
        responders = by_distance[self.can_respond[by_distance]]
        own_lower, own_upper = self.problem.own_bounds
        room = np.cumsum((own_upper - own_lower)[responders])
        enough = np.searchsorted(room, 3 * self.headroom.max(initial=0) * master.unit)
        master.free_shares(np.union1d(needed, responders[: enough + FIRST_SHARES]))
        self.watch(monitored, master.start_state)

    def start_near(self, output: Floats, alpha: Floats, monitored: Ints) -> None:
        """With the controls, limits and tangents of a similar problem's optimum."""
        master, problem, needed = self.master, self.problem, self.needed_controls()
        master.free_outputs(np.union1d(needed, np.flatnonzero(np.abs(output - master.start) > self.tolerance)))
        responders = np.flatnonzero((alpha > 1e-9) & self.can_respond)
        master.free_shares(np.union1d(needed, responders))
        limited = responders[problem.own_row[responders] >= 0]
        master.add_cuts(problem.limits.cuts(problem.own_row[limited], output[limited], alpha[limited]))
        master.parabolas.surround(master.output_column, output - master.start)
        master.parabolas.surround(master.alpha_column, alpha * master.unit)
        state = problem.quantities.state(output, alpha)
        monitored = np.union1d(monitored, close_rows(problem, state, 0.01))
        if len(monitored) > self.crowd.monitored:
            raise SwitchSolver(problem, monitored)
        self.watch(monitored, state)

    def run(self, until_stuck: bool) -> Vertex:
        """Go on until nothing changes or, if asked, until slack remains that no control can take up."""
        master, is_settled = self.master, False
        while self.rounds < MAX_ROUNDS:
            self.rounds += 1
            log.info("round %d, watching %d limits", self.rounds, len(master.monitored))
            vertex = self.solve_master()
            point = master.point(vertex)
            self.drop_idle(point)
            refined = master.parabolas.refine(vertex, self.tolerance / 10) + self.add_cuts(point)
            if refined and is_settled and self.rounds % 4:
                continue  # once nothing was missing, small refinements seldom change that
            is_stuck = until_stuck and self.is_relaxed(point)
            state = self.problem.quantities.state(point.output, point.alpha)
            grown = self.add_controls(point.output, *master.prices(vertex))
            grown += self.add_limits(self.problem.with_likely(state, point.slack), state, point.slack)
            if not grown and not refined and not is_stuck and self.problem.large_families:
                slack = self.problem.for_all_rows(point.slack)
                grown = self.add_limits(self.problem.with_failing(state, slack), state, slack)
            if not grown and (not refined or is_stuck):
                return vertex
            is_settled = not grown
        raise SolverError(f"the cutting planes did not converge in {MAX_ROUNDS} rounds")

    def solve_master(self) -> Vertex:
        try:
            return self.master.program.solve(self.clock)
        except Unbounded:
            self.master.box_outputs()
            return self.master.program.solve(self.clock)

    def is_unbalanced(self, point: MasterPoint) -> bool:
        lacking = np.abs([point.lacking_mw, point.lacking_share * self.master.unit])
        return bool(lacking.max() > self.tolerance)

    def is_relaxed(self, point: MasterPoint) -> bool:
        hard_slack = point.slack[np.isinf(self.problem.price[: len(point.slack)])]
        return self.is_unbalanced(point) or bool(hard_slack.max(initial=0) > self.tolerance)

    def add_cuts(self, point: MasterPoint) -> int:
        """Cut at the master's own point, which the dropped coefficients leave a little off the true one."""
        own = self.problem.own_row[point.alpha > 0]
        index = np.concatenate([own[own >= 0], self.master.monitored])
        mean, share = point.mean[index], point.share[index]
        cuts = self.problem.limits.cuts(index, mean, share)
        violated = cuts.excess(mean, share) - point.slack[index] > self.tolerance
        self.master.add_cuts(take(cuts, violated))
        return int(violated.sum())

    def drop_idle(self, point: MasterPoint) -> None:
        """Delete the limits that have had room for two rounds: a pivot costs as much as there are dense rows."""
        master, cuts = self.master, self.master.cuts
        if len(master.monitored) < FEW_LIMITS:
            return
        room = point.slack[cuts.limit] - cuts.excess(point.mean[cuts.limit], point.share[cuts.limit])
        self.last_busy[cuts.limit[room < 1e-3 * master.unit + self.tolerance]] = self.rounds
        # A limit that keeps coming back stays, so that the search cannot cycle.
        idle = (self.rounds - self.last_busy[master.monitored] >= 2) & (self.times_dropped[master.monitored] < 2)
        if idle.sum() > len(idle) / 8:
            self.times_dropped[master.monitored[idle]] += 1
            master.unwatch(idle)

    def add_limits(self, problem: Problem, state: State, slack: Floats) -> int:
        """Go on with this problem, which may list more rows, and watch the worst of those that fail."""
        master = self.master
        if more := len(problem.rows) - len(self.last_busy):
            master.follow(problem)
            self.last_busy, self.times_dropped = np.pad([self.last_busy, self.times_dropped], ((0, 0), (0, more)))
        slack = problem.for_all_rows(slack)
        excess = problem.shared_excess(state, slack)
        excess[master.monitored] = 0
        failing = np.flatnonzero(excess > self.tolerance)
        if not len(failing):
            return 0
        failing = failing[top_in_groups(problem.rating_group[failing], excess[failing], 1)]
        failing = failing[worst_of_twins(problem.rows.terms[failing], excess[failing], self.probed)]
        size = problem.rows.size[failing] + master.unit * 1e-3
        worst = failing[largest(excess[failing] / size, NEW_LIMITS + len(master.monitored))]
        if len(master.monitored) + len(worst) > self.crowd.monitored:
            raise SwitchSolver(problem, np.union1d(master.monitored, close_rows(problem, state, 0.15, slack)))
        self.watch(worst, state)
        return len(worst)

    def watch(self, limits: Ints, state: State) -> None:
        if not len(limits):
            return
        mean, share = self.problem.rows.at(state)
        self.last_busy[limits] = self.rounds
        self.master.watch(limits)
        self.master.add_cuts(self.problem.limits.cuts(limits, mean[limits], share[limits]))
        if self.problem.response.is_decided.any():
            # σ is a V in the share t. With only one of its sides, a response could seem to make σ negative. Under
            # small errors one unit can take the whole response, so the master would try that on one limit a round.
            spread = take(self.problem.rows.spread, limits)
            lowest = ratio(spread.aligned, spread.total)
            across = lowest + np.where(share[limits] >= lowest, -1, 1)
            self.master.add_cuts(self.problem.limits.cuts(limits, mean[limits], across))

    def add_controls(self, output: Floats, energy: Floats, reserve: Floats) -> int:
        """Bring in the controls that would profit from moving or responding at these prices."""
        master, (own_lower, own_upper) = self.master, self.problem.own_bounds
        profit = energy - master.slope - 2 * master.curvature * (output - master.start)
        rent_up, rent_down = np.maximum(profit, 0), np.maximum(-profit, 0)
        moving = rent_up * (output < master.upper) + rent_down * (output > master.lower)
        at_top, at_bottom = output >= own_upper - self.tolerance, output <= own_lower + self.tolerance
        given_up = rent_up * at_top * self.headroom + rent_down * at_bottom * self.footroom
        responding = reserve - master.share_price - given_up
        moving[master.output_column != NONE] = 0
        responding[(master.alpha_column != NONE) | ~self.can_respond] = 0
        outputs = largest(moving, NEW_OUTPUTS + len(master.monitored) // 2, PRICE_TOLERANCE)
        shares = largest(responding, NEW_SHARES + len(master.monitored) // 4, PRICE_TOLERANCE)
        master.free_outputs(outputs)
        master.free_shares(shares)
        return len(outputs) + len(shares)
