"""Solves a run of similar problems in one linear program, each from the basis at which the last one ended.

A problem that does not suit this, or that it finds no optimum of, goes to `choice.optimise`. So only that ever calls
a problem infeasible.
"""

import logging

import numpy as np

from ccopf.dc.algorithms.choice import COLD_START, optimise
from ccopf.dc.algorithms.cutting_planes import CutSearch, SwitchSolver, SwitchThreshold, find_optimum
from ccopf.dc.algorithms.optimality import check
from ccopf.dc.algorithms.period_block import PeriodBlock, cost_scale, empty_program
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Relaxation, Solution
from ccopf.errors import OutOfTime, SolverError
from ccopf.solvers.clock import Clock

log = logging.getLogger(__name__)

MAX_MONITORED = 250
MAX_RESPONDERS = 200
MAX_ENTRIES = 150_000  # monitored limits × controls; beyond, it pays to bring the controls in one by one
LEAST_STD = 100  # σ_Ω in violation tolerances; with less, α has next to no cost that a later period could scale


def suits(problem: Problem) -> bool:
    """Whether it has few enough responders, bounded controls with no side constraints, and listed, hard limits."""
    response = problem.response
    total_std = problem.quantities.exposure.siting.total_std[response.is_decided]
    return bool(
        response.ties is None
        and problem.controls.count > 0
        and response.is_allowed.sum() <= MAX_RESPONDERS
        and not problem.large_families
        and np.isinf(problem.price).all()
        and np.isfinite(problem.output_bounds).all()
        and (total_std > LEAST_STD * problem.grid.tolerance_mw).all()
    )


class WarmSolver:
    """For problems on one network, with the same outages. The same problems in the same order get the same answers."""

    def __init__(self) -> None:
        self._last: Problem | None = None
        self._warm_start = COLD_START
        self._search: CutSearch | None = None
        self._is_too_congested = False

    def optimise(self, problem: Problem, solver: str, clock: Clock) -> Solution | Relaxation:
        if self._last is not None and not _is_alike(self._last, problem):
            self._search, self._warm_start = None, COLD_START
        search, self._search, self._last = self._search, None, problem  # a search that fails is not used again
        if solver in ("auto", "highs") and not self._is_too_congested and suits(problem):
            try:
                if search:
                    search.block.move_to(problem)
                search = search or _with_all_controls(problem)
                if vertex := find_optimum([search], clock):
                    solution = check(search.solution(vertex), is_strict=True)
                    search.block.drop_cuts(vertex)
                    self._search = search
                    return solution
            except SwitchSolver:
                self._is_too_congested = True
            except OutOfTime:
                raise
            except SolverError as error:
                log.debug("starting cold: %s", error)
        answer = optimise(problem, solver, clock, self._warm_start)
        if isinstance(answer, Solution):
            self._warm_start = answer.warm_start
        return answer


def _with_all_controls(problem: Problem) -> CutSearch:
    block, controls = (
        PeriodBlock(empty_program(problem), problem, cost_scale(problem)),
        np.arange(problem.controls.count),
    )
    block.add_outputs(controls)
    block.add_shares(controls)
    return CutSearch(block, SwitchThreshold(min(MAX_MONITORED, MAX_ENTRIES / len(controls))))


def _is_alike(first: Problem, second: Problem) -> bool:
    """Whether they have the same columns at the same costs. A farm with no forecast cannot be curtailed, say."""

    def traits(problem: Problem) -> list[bytes]:
        arrays = [problem.grid.generator_row, problem.response.is_decided, problem.response.is_allowed]
        arrays += [*(part.element for part in problem.controls.sets), *vars(problem.controls.cost).values()]
        return [array.tobytes() for array in arrays]

    return traits(first) == traits(second)
