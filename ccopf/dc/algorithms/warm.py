"""Solves a run of similar problems in one linear program, each from the basis at which the last one ended.

A problem that does not suit this, or on which it fails, goes to `choice.py`. Only that ever proves a problem
infeasible.
"""

import numpy as np

from ccopf.dc.algorithms.choice import COLD_START, optimise, relax, suits_interior, switch_threshold
from ccopf.dc.algorithms.cut_search import CutSearch, SwitchSolver, SwitchThreshold
from ccopf.dc.algorithms.cutting_planes import cut_loop, penalties
from ccopf.dc.algorithms.optimality import check
from ccopf.dc.algorithms.period_block import PeriodBlock, cost_scale, empty_program
from ccopf.dc.model.limits.outages import OutageFamily
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Relaxation, Solution, WarmStart
from ccopf.errors import suppress_failure
from ccopf.solvers.clock import Clock

MAX_ENTRIES = 150_000  # monitored limits × controls; beyond, it pays to start cold with few of either
MAX_RESPONDERS = 200  # with more, it pays to bring the controls in as their prices ask
LEAST_STD = 100  # σ_Ω in violation tolerances; with less, α has next to no cost that a later period could scale


def suits(problem: Problem) -> bool:
    """Whether it has bounded controls with no side constraints."""
    response = problem.response
    total_std = problem.quantities.exposure.siting.total_std[response.is_decided]
    return bool(
        response.ties is None
        and problem.controls.count > 0
        and np.isfinite(problem.output_bounds).all()
        and (total_std > LEAST_STD * problem.grid.tolerance_mw).all()
    )


class WarmSolver:
    """For problems on one network. The same problems in the same order get the same answers."""

    def __init__(self, warm_start: WarmStart = COLD_START) -> None:
        self._warm_start, self._is_too_congested = warm_start, False
        self._traits: list[object] = []
        self._search: CutSearch | None = None

    def optimise(self, problem: Problem, solver: str, clock: Clock) -> Solution | Relaxation:
        """As `choice.optimise`."""
        answer = self._warm(problem, solver, clock)
        if isinstance(answer, Relaxation):
            proof = relax(problem, solver, clock, WarmStart(answer.warm_start.keys))
            answer = proof if proof.is_needed else None
        return answer or self._cold(problem, solver, clock)

    def attempt(self, problem: Problem, solver: str, clock: Clock) -> Solution | Relaxation:
        """Quicker where there is no dispatch, but then its relaxation is only rough, and no proof."""
        return self._warm(problem, solver, clock) or self._cold(problem, solver, clock)

    def _cold(self, problem: Problem, solver: str, clock: Clock) -> Solution | Relaxation:
        answer = optimise(problem, solver, clock, self._warm_start)
        if isinstance(answer, Solution):
            self._warm_start = answer.warm_start
        return answer

    def _warm(self, problem: Problem, solver: str, clock: Clock) -> Solution | Relaxation | None:
        last, self._traits = self._traits, _traits(problem)
        if last and last != self._traits:
            self._search, self._warm_start = None, COLD_START
        if solver not in ("auto", "highs") or self._is_too_congested or not suits(problem):
            return None
        search, self._search = self._search, None  # a search that fails is not used again
        with suppress_failure():
            try:
                if search:
                    search.move_to(problem.listing_first(search.problem.rows.key))
                search = search or _started(problem, self._warm_start)
                search.set_penalty(penalties([search])[1])  # high enough that slack seldom stands in for a dispatch
                vertex = cut_loop([search], clock, until_stuck=True)
            except SwitchSolver:
                self._is_too_congested = True
                return None
            is_relaxed = search.is_relaxed(vertex)
            answer = search.relaxation(vertex) if is_relaxed else check(search.solution(vertex), is_strict=True)
            search.thin_out(vertex)
            self._search = search
            return answer
        return None


def _started(problem: Problem, warm_start: WarmStart) -> CutSearch:
    block = PeriodBlock(empty_program(problem), problem, cost_scale(problem))
    if problem.response.is_allowed.sum() > MAX_RESPONDERS:
        search = CutSearch(block, switch_threshold(problem))
        search.start(warm_start)
        return search
    block.add_outputs(controls := np.arange(problem.controls.count))
    block.add_shares(controls)
    most = 2 * switch_threshold(problem).monitored if suits_interior(problem) else MAX_ENTRIES / len(controls)
    return CutSearch(block, SwitchThreshold(most))


def _traits(problem: Problem) -> list[object]:
    """Its columns, costs and outages, which the next must share. A farm with no forecast cannot be curtailed, say."""
    arrays = [problem.grid.generator_row, problem.response.is_decided, problem.response.is_allowed]
    arrays += [*(part.element for part in problem.controls.sets), *vars(problem.controls.cost).values()]
    is_priced = {number: family.price < np.inf for number, family in problem.families.items()}
    securities = [family.security for family in problem.families.values() if isinstance(family, OutageFamily)]
    return [*(array.tobytes() for array in arrays), is_priced, securities]
