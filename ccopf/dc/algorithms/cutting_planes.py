"""The fast path: grow a linear program by limits, cuts and controls until nothing is missing.

Each period in the program is a `PeriodBlock`, and has a `CutSearch` that finds what it lacks.
"""

import logging
import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ccopf.arrays import Floats
from ccopf.dc.algorithms.cut_search import NO_SWITCH, CutSearch, SwitchThreshold
from ccopf.dc.algorithms.period_block import TYPICAL_PRICE, PeriodBlock, cost_scale, empty_program
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Relaxation, Solution, WarmStart
from ccopf.errors import SolverError, Unbounded
from ccopf.solvers.clock import Clock
from ccopf.solvers.highs import Vertex

log = logging.getLogger(__name__)

MAX_ROUNDS = 2000
QUIET_ROUNDS = 5  # from a warm start so many are too quick to report
PENALTIES = TYPICAL_PRICE * np.array([3e3, 1e5, 3e6])  # of a hard limit's slack, tried in turn


class LinkingRows(Protocol):
    """Limits that span several blocks. They answer as a `CutSearch` does, and their controls all have columns."""

    def refine(self, vertex: Vertex, with_fans: bool) -> int: ...

    def set_penalty(self, penalty: float) -> None: ...

    def is_relaxed(self, vertex: Vertex) -> bool: ...


def optimise(
    problem: Problem, clock: Clock, warm_start: WarmStart, threshold: SwitchThreshold = NO_SWITCH
) -> Solution | None:
    search = CutSearch(PeriodBlock(empty_program(problem), problem, cost_scale(problem)), threshold, gives_up=True)
    search.start(warm_start)
    vertex = find_optimum([search], clock)
    return search.solution(vertex) if vertex else None


def relax(problem: Problem, clock: Clock, warm_start: WarmStart, threshold: SwitchThreshold = NO_SWITCH) -> Relaxation:
    search = CutSearch(PeriodBlock(empty_program(problem), problem, scale=0.0), threshold)
    search.start(WarmStart(warm_start.keys))
    return search.relaxation(cut_loop([search], clock))


def find_optimum(searches: Sequence[CutSearch], clock: Clock) -> Vertex | None:
    """Of the program that these searches' blocks share. None if slack is left at the highest penalty."""
    vertex = raise_penalties(searches, clock)
    return None if any(search.is_relaxed(vertex) for search in searches) else vertex


def raise_penalties(
    searches: Sequence[CutSearch], clock: Clock, links: Sequence[LinkingRows] = (), least_rise: float = 0.0
) -> Vertex:
    """Until the optimum needs no slack, or the penalty is the highest."""
    parts: list[CutSearch | LinkingRows] = [*searches, *links]
    for penalty in penalties(searches):
        for part in parts:
            part.set_penalty(penalty)
        vertex = cut_loop(searches, clock, links, until_stuck=True, least_rise=least_rise)
        if not any(part.is_relaxed(vertex) for part in parts):
            break
    return vertex


def penalties(searches: Sequence[CutSearch]) -> Floats:
    """Those of a hard limit's slack, to be tried in turn."""
    prices = [family.price for search in searches for family in search.problem.families.values()]
    dearest = searches[0].block.scale * max((price for price in prices if price < math.inf), default=0)
    return PENALTIES * max(1, 10 * dearest / PENALTIES[0])


def cut_loop(
    searches: Sequence[CutSearch],
    clock: Clock,
    links: Sequence[LinkingRows] = (),
    until_stuck: bool = False,
    least_rise: float = 0.0,
) -> Vertex:
    """Go on until nothing changes or, if asked, until slack remains that no control can take up.

    With a `least_rise`, cuts may still be missing at the end: the last ones raised the objective by less than this
    part. That objective is a lower bound all the same.
    """
    parts: list[CutSearch | LinkingRows] = [*searches, *links]
    program, objective = searches[0].block.program, -math.inf
    is_settled = all(search.rounds for search in searches)
    # From a cold start rounds are so cheap that fans of cuts cost more than they save, as they do in many blocks.
    takes_fans = is_settled and len(searches) == 1
    for rounds in range(1, MAX_ROUNDS + 1):
        if rounds > QUIET_ROUNDS or not takes_fans:
            log.info("round %d, watching %d limits", rounds, sum(len(search.block.monitored) for search in searches))
        try:
            vertex = program.solve(clock)
        except Unbounded:
            for search in searches:
                search.block.box_outputs()
            vertex = program.solve(clock)
        if until_stuck and len(parts) == 1:
            searches[0].coarsen(vertex)
        refined = sum(part.refine(vertex, is_settled and takes_fans) for part in parts)
        is_flat = abs(vertex.objective - objective) < least_rise * abs(vertex.objective)
        objective = vertex.objective
        if refined and is_settled and rounds % 4 and not is_flat:
            continue  # once nothing was missing, small refinements seldom change that
        is_stuck = bool(refined) and until_stuck and any(part.is_relaxed(vertex) for part in parts)
        is_settled = not sum(search.grow(vertex, may_end=not refined or is_flat) for search in searches)
        if is_settled and (not refined or is_stuck or is_flat):
            return program.padded(vertex) if refined else vertex
    raise SolverError(f"the cutting planes did not converge in {MAX_ROUNDS} rounds")
