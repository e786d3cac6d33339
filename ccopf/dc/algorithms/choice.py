"""Picks a solver for a DC problem, checks its answer, and tells infeasibility from failure."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ccopf.arrays import Ints
from ccopf.chance.formulations import FORMULATIONS
from ccopf.chance.limits import GaussianMargin
from ccopf.dc.algorithms import conic, cutting_planes, nlp
from ccopf.dc.algorithms.cutting_planes import NO_SWITCH, SwitchThreshold
from ccopf.dc.algorithms.interior import search as interior
from ccopf.dc.algorithms.optimality import check_optimal
from ccopf.dc.algorithms.price_cap import cap_prices
from ccopf.dc.algorithms.screening import close_rows
from ccopf.dc.fleet import fleet_adequacy
from ccopf.dc.merit import reach_mw
from ccopf.dc.model.margins.rule import GaussianRule
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Relaxation, Solution, WarmStart, misses_sums
from ccopf.errors import InputError, OutOfTime, SolverError
from ccopf.solvers.clock import Clock

log = logging.getLogger(__name__)

Answer = TypeVar("Answer")
LARGE_GRID = 500  # buses. Below it the simplex method is quick in any case, and its answers are exact corners
CROWD = 60  # limits, beyond one for every ten controls
COLD_START = WarmStart()


def optimise(problem: Problem, solver: str, clock: Clock, warm_start: WarmStart = COLD_START) -> Solution | Relaxation:
    """The optimum or, as proof that there is none, the least relaxation."""
    if _fleet_falls_short(problem):
        return Relaxation(problem, None, warm_start)
    problem = problem.including(warm_start.keys)
    failure = SolverError("the problem is on the very edge of feasibility; change epsilon slightly")
    try:
        answer = _with_capped_prices(problem, solver, clock, warm_start)
        if answer is not None:
            return answer
    except OutOfTime:
        raise
    except SolverError as error:
        failure = error
    # Solvers also break down on problems that are merely infeasible, so their word is never the proof.
    relaxation = relax(problem, "highs" if solver == "highs" else "auto", clock, warm_start)
    if relaxation.is_needed:
        return relaxation
    raise failure


def relax(problem: Problem, solver: str, clock: Clock, warm_start: WarmStart = COLD_START) -> Relaxation:
    """The least total widening of the hard limits that admits a dispatch."""
    if _fleet_falls_short(problem):
        return Relaxation(problem, None, warm_start)
    hard = problem.only(lambda family: family.price == math.inf).including(warm_start.keys)
    if solver == "highs":
        return cutting_planes.relax(hard, clock, warm_start)
    return _dense_or_sparse(cutting_planes.relax, conic.relax, hard, clock, warm_start)


def check(solution: Solution) -> Solution:
    """Hold a solver's answer against the model itself, and against its own duals."""
    problem, grid, response = solution.problem, solution.problem.grid, solution.problem.response
    if (np.abs(solution.output) >= 0.9 * reach_mw(problem)).any():
        raise InputError(
            f"{grid.case.name}: the problem is unbounded. The cost has no lower bound, because generators with "
            "infinite limits can trade without end; give them a finite Pmin and Pmax in the gen table"
        )
    excess = problem.excess(solution.state, solution.widening).max(initial=0)
    imbalance, shares = misses_sums(problem, solution.output, solution.alpha)
    if ties := response.ties:
        tied = ties.on_output @ solution.output + ties.on_alpha @ solution.alpha
        imbalance = max(imbalance, (tied - ties.upper).max(), (ties.lower - tied).max())
    if not (excess <= grid.tolerance_mw and imbalance <= 10 * grid.tolerance_mw and shares <= 1e-6):
        raise SolverError(
            f"{solution.solver} returned a dispatch that misses a limit by {excess:.2g} MW and the balance by "
            f"{imbalance:.2g} MW; look for figures of extreme size in the case"
        )
    assert solution.duals is not None
    check_optimal(solution, solution.duals)
    return solution


def _fleet_falls_short(problem: Problem) -> bool:
    return bool((fleet_adequacy(problem).excess > problem.grid.tolerance_mw / 10).any())


def _with_capped_prices(
    problem: Problem, solver: str, clock: Clock, warm_start: WarmStart
) -> Solution | Relaxation | None:
    """Raise the cap until the optimum uses no option that is capped."""
    capped = cap_prices(problem)
    while capped:
        answer = _by_name(capped.problem, solver, clock, warm_start)
        if not isinstance(answer, Solution):
            return answer and replace(answer, problem=capped.restored(answer.problem))
        if solution := capped.at_true_prices(answer):
            return check(solution)
        capped = capped.raised()
    return _by_name(problem, solver, clock, warm_start)


def _by_name(problem: Problem, solver: str, clock: Clock, warm_start: WarmStart) -> Solution | Relaxation | None:
    if solver == "auto":
        return _by_crowd(problem, clock, warm_start)
    if solver == "highs":
        return _by_highs(problem, clock, warm_start)
    if solver == "clarabel":
        return _by_clarabel(problem, clock, problem.find(warm_start.keys))
    return _by_ipopt(problem, clock, warm_start)


def _by_highs(
    problem: Problem, clock: Clock, warm_start: WarmStart, crowd: SwitchThreshold = NO_SWITCH
) -> Solution | None:
    solution = cutting_planes.optimise(problem, clock, warm_start, crowd)
    return solution and check(solution)


def _by_clarabel(problem: Problem, clock: Clock, monitored: Ints) -> Solution | None:
    solution = conic.optimise(problem, clock, monitored)
    return solution and check(solution)


def _by_ipopt(problem: Problem, clock: Clock, warm_start: WarmStart) -> Solution | None:
    """Start with the limits that are near their bounds under `split`. It saves most of the passes, all cold."""
    rough = optimise(replace(problem, rule=GaussianRule(FORMULATIONS["split"])), "auto", clock, warm_start)
    if isinstance(rough, Relaxation):
        raise SolverError("Ipopt was not started, as even the split relaxation has no solution")
    problem = replace(rough.problem, rule=problem.rule)
    solution = nlp.optimise(problem, clock, close_rows(problem, rough.state, 0.1))
    return solution and check(solution)


def _by_crowd(problem: Problem, clock: Clock, warm_start: WarmStart) -> Solution | Relaxation | None:
    """Start with the simplex method, and move to an interior-point one if too many limits turn out to matter.

    Only the simplex method starts warm, but its pivots grow in number and in work with the limits that bind.
    """
    if problem.grid.bus_count < LARGE_GRID or not interior.suits(problem):
        return _dense_or_sparse(_by_highs, _by_clarabel, problem, clock, warm_start)
    at_start = CROWD + problem.controls.count / 10  # an interior step's work grows with all the controls
    try:
        return _by_highs(problem, clock, warm_start, SwitchThreshold(2 * at_start, at_start))
    except cutting_planes.SwitchSolver as crowded:
        monitored = crowded.monitored
    try:
        if solution := interior.optimise(problem, clock, monitored):
            return check(solution)
        if (relaxation := relax(problem, "auto", clock, warm_start)).is_needed:
            return relaxation
    except OutOfTime:
        raise
    except SolverError as error:
        log.info("trying another solver: %s", error)
    return _dense_or_sparse(_by_highs, _by_clarabel, problem, clock, warm_start)


def _dense_or_sparse(
    dense: Callable[[Problem, Clock, WarmStart, SwitchThreshold], Answer],
    sparse: Callable[[Problem, Clock, Ints], Answer],
    problem: Problem,
    clock: Clock,
    warm_start: WarmStart,
) -> Answer:
    """Start with dense rows, and move to the cone program, whose work grows only with the grid, if they are many."""
    may_move = isinstance(problem.limits.margin, GaussianMargin)
    try:
        return dense(
            problem,
            clock,
            warm_start,
            SwitchThreshold(max(250, problem.grid.bus_count / 20)) if may_move else NO_SWITCH,
        )
    except cutting_planes.SwitchSolver as crowded:
        grown, monitored = crowded.problem, crowded.monitored
    try:
        return sparse(grown, clock, monitored)
    except OutOfTime:
        raise
    except SolverError:
        return dense(grown, clock, warm_start, NO_SWITCH)
