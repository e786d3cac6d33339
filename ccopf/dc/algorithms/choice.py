"""Picks a solver for a DC problem, checks its answer, and tells infeasibility from failure."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

from ccopf.arrays import Ints
from ccopf.chance.formulations import FORMULATIONS
from ccopf.dc.algorithms import conic, cutting_planes, nlp
from ccopf.dc.algorithms.cut_search import NO_SWITCH, SwitchSolver, SwitchThreshold
from ccopf.dc.algorithms.interior import search as interior
from ccopf.dc.algorithms.optimality import check
from ccopf.dc.algorithms.price_cap import Capped, rising_caps
from ccopf.dc.algorithms.screening import close_rows
from ccopf.dc.fleet import fleet_adequacy
from ccopf.dc.model.margins.rule import GaussianRule
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Relaxation, Solution, WarmStart
from ccopf.errors import OutOfTime, SolverError, suppress_failure
from ccopf.solvers.clock import Clock

Answer = TypeVar("Answer")
LARGE_GRID = 500  # buses. Below it the simplex method is quick in any case, and its answers are exact corners
SWITCH_LIMITS = 60  # with more that matter, beyond one for every ten controls, the interior-point method is quicker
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
    if suits_interior(hard):
        with suppress_failure():
            return interior.relax(hard, clock, hard.find(warm_start.keys))
    return _dense_or_sparse(
        lambda grown, threshold: cutting_planes.relax(grown, clock, warm_start, threshold),
        lambda grown, monitored: conic.relax(grown, clock, monitored),
        hard,
    )


def switch_threshold(problem: Problem) -> SwitchThreshold:
    """At which `auto` leaves the simplex method."""
    if not suits_interior(problem):
        return _to_cones(problem)
    at_start = SWITCH_LIMITS + problem.controls.count / 10  # an interior step's work grows with all the controls
    return SwitchThreshold(2 * at_start, at_start)


def suits_interior(problem: Problem) -> bool:
    return problem.grid.bus_count >= LARGE_GRID and interior.suits(problem)


def _to_cones(problem: Problem) -> SwitchThreshold:
    return SwitchThreshold(max(250, problem.grid.bus_count / 20)) if conic.suits(problem) else NO_SWITCH


def _fleet_falls_short(problem: Problem) -> bool:
    return bool((fleet_adequacy(problem).excess > problem.grid.tolerance_mw / 10).any())


def _with_capped_prices(
    problem: Problem, solver: str, clock: Clock, warm_start: WarmStart
) -> Solution | Relaxation | None:
    """Raise the cap until the optimum uses no option that is capped."""
    caps = list(rising_caps(problem))
    if caps and caps[0].is_sweeping and problem.grid.bus_count >= LARGE_GRID:
        with suppress_failure():
            return _Attempt(clock, warm_start).by_name(problem, solver)
    for capped in caps:
        answer = _Attempt(clock, warm_start, capped).by_name(capped.problem, solver)
        if not isinstance(answer, Solution):
            return answer and replace(answer, problem=capped.restored(answer.problem))
        if answer.problem.quantities is problem.quantities:  # it holds at the true prices
            return answer
    return _Attempt(clock, warm_start).by_name(problem, solver)


@dataclass(frozen=True, eq=False)
class _Attempt:
    """Each algorithm, followed by the check of its answer. An answer that fails may send `auto` to another."""

    clock: Clock
    warm_start: WarmStart
    capped: Capped | None = None

    def by_name(self, problem: Problem, solver: str) -> Solution | Relaxation | None:
        if solver == "auto":
            return self.by_congestion(problem)
        if solver == "highs":
            return self.by_highs(problem, NO_SWITCH)
        if solver == "clarabel":
            return self.by_clarabel(problem, problem.find(self.warm_start.keys))
        return self.by_ipopt(problem)

    def by_highs(self, problem: Problem, threshold: SwitchThreshold) -> Solution | None:
        return self.checked(cutting_planes.optimise(problem, self.clock, self.warm_start, threshold))

    def by_clarabel(self, problem: Problem, monitored: Ints) -> Solution | None:
        return self.checked(conic.optimise(problem, self.clock, monitored))

    def by_ipopt(self, problem: Problem) -> Solution | None:
        """Start with the limits that are near their bounds under `split`. It saves most of the passes, all cold."""
        split = replace(problem, rule=GaussianRule(FORMULATIONS["split"]))
        rough = optimise(split, "auto", self.clock, self.warm_start)
        if isinstance(rough, Relaxation):
            raise SolverError("Ipopt was not started, as even the split relaxation has no solution")
        problem = replace(rough.problem, rule=problem.rule)
        return self.checked(nlp.optimise(problem, self.clock, close_rows(problem, rough.state, 0.1)))

    def by_congestion(self, problem: Problem) -> Solution | Relaxation | None:
        """Start with the simplex method, and move to an interior-point one if too many limits turn out to matter.

        Only the simplex method starts warm, but its pivots grow in number and in work with the limits that bind.
        """
        if suits_interior(problem):
            try:
                return self.by_highs(problem, switch_threshold(problem))
            except SwitchSolver as switch:
                monitored = switch.monitored
            with suppress_failure():
                if solution := self.checked(interior.optimise(problem, self.clock, monitored)):
                    return solution
                if (relaxation := relax(problem, "auto", self.clock, self.warm_start)).is_needed:
                    return relaxation
        return _dense_or_sparse(self.by_highs, self.by_clarabel, problem)

    def checked(self, solution: Solution | None) -> Solution | None:
        """At the true prices, unless it uses an option whose price is capped."""
        if solution and self.capped:
            solution = self.capped.at_true_prices(solution) or solution
        return solution and check(solution)


def _dense_or_sparse(
    dense: Callable[[Problem, SwitchThreshold], Answer], sparse: Callable[[Problem, Ints], Answer], problem: Problem
) -> Answer:
    """Start with dense rows, and move to the cone program, whose work grows only with the grid, if they are many."""
    try:
        return dense(problem, _to_cones(problem))
    except SwitchSolver as switch:
        grown, monitored = switch.problem, switch.monitored
    with suppress_failure():
        return sparse(grown, monitored)
    return dense(grown, NO_SWITCH)
