"""Solves a run of similar problems, each from where the last one ended.

The warm master covers the ordinary ones. Any other, and any that it finds no optimum of, goes to `choice.optimise`,
so only that ever calls a problem infeasible.
"""

import logging

import numpy as np

from ccopf.arrays import Floats, Ints, largest
from ccopf.dc.algorithms.choice import COLD_START, optimise
from ccopf.dc.algorithms.optimality import check_optimal
from ccopf.dc.algorithms.warm_master import WarmMaster
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Relaxation, Solution, misses_sums
from ccopf.errors import OutOfTime, SolverError
from ccopf.solvers.clock import Clock
from ccopf.solvers.highs import Vertex

log = logging.getLogger(__name__)

MAX_ROUNDS = 200
NEW_LIMITS = 25  # in a round, beyond doubling
FAN_SIDE, FAN_CUTS = 12, 40  # the most cuts on each side of a point, for one limit and for all
MAX_WATCHED = 250
MAX_RESPONDERS = 200
MAX_ENTRIES = 150_000  # watched limits × controls; beyond, it pays to bring the controls in one by one
LEAST_STD = 100  # σ_Ω in violation tolerances; a share is held as a multiple of it


class WarmSolver:
    """For problems on one network, with the same outages. The same problems in the same order get the same answers."""

    def __init__(self) -> None:
        self._last: Problem | None = None
        self._hint = COLD_START
        self._master: WarmMaster | None = None
        self._is_crowded = False

    def optimise(self, problem: Problem, solver: str, clock: Clock) -> Solution | Relaxation:
        if self._last is not None and not _is_alike(self._last, problem):
            self._master, self._hint = None, COLD_START
        self._last = problem
        if solver in ("auto", "highs") and not self._is_crowded and _is_ordinary(problem):
            try:
                return self._warm(problem, clock)
            except OutOfTime:
                self._master = None
                raise
            except SolverError as error:
                log.debug("starting cold: %s", error)
        self._master = None
        answer = optimise(problem, solver, clock, self._hint)
        if isinstance(answer, Solution):
            self._hint = answer.warm_start
        return answer

    def _warm(self, problem: Problem, clock: Clock) -> Solution:
        master = self._master
        if master is not None:
            master.move_to(problem)
        else:
            # A tenth of what counts as a violation, so that the risk is at most ε.
            master = self._master = WarmMaster(problem, min(problem.grid.tolerance_mw / 10, 1e-5))

        is_settled = bool(len(master.monitored))
        for _ in range(MAX_ROUNDS):
            vertex = master.program.solve(clock)
            output, alpha = master.dispatch(vertex)
            refined = _add_cuts(master, vertex, alpha) + master.costs.refine(vertex, master.tolerance / 10)
            if refined and is_settled:
                continue  # once no limit was missing, small refinements seldom change that
            solution = Solution(problem, output, alpha, np.zeros(len(problem.rows)), None, "highs")
            mean, share = problem.rows.at(solution.state)
            excess = problem.limits.excess(mean, share)
            is_settled = not self._add_limits(master, excess, mean, share)
            if is_settled and not refined:
                _check(problem, output, alpha, excess)
                check_optimal(solution, master.duals(vertex))
                master.drop_idle(vertex)
                return solution
        raise SolverError(f"the cutting planes did not converge in {MAX_ROUNDS} rounds")

    def _add_limits(self, master: WarmMaster, excess: Floats, mean: Floats, share: Floats) -> int:
        """Watch the worst of the limits that fail."""
        problem = master.problem
        is_missing = (excess > master.tolerance) & problem.is_shared
        is_missing[master.monitored] = False
        failing = np.flatnonzero(is_missing)
        if not len(failing):
            return 0
        size = problem.rows.size[failing] + problem.response.unit * 1e-3
        worst = failing[largest(excess[failing] / size, NEW_LIMITS + len(master.monitored))]
        if len(master.monitored) + len(worst) > min(MAX_WATCHED, MAX_ENTRIES / problem.controls.count):
            self._is_crowded = True
            raise SolverError("too many limits matter for dense rows")
        master.watch(worst)
        master.add_cuts(worst, mean[worst], share[worst])
        return len(worst)


def _add_cuts(master: WarmMaster, vertex: Vertex, alpha: Floats) -> int:
    """Cut each limit that fails at the master's point, and at a fan of shares as far out as its nearest cut.

    One cut would only halve the distance to the optimum, and a round costs more than many rows.
    """
    own = master.problem.own_row[alpha > 0]
    index: Ints = np.concatenate([own[own >= 0], master.monitored])
    mean, share = master.point(vertex, index)
    failing = np.flatnonzero(master.problem.limits.cuts(index, mean, share).excess(mean, share) > master.tolerance)
    if not len(failing):
        return 0
    index, mean, share = index[failing], mean[failing], share[failing]
    side = min(FAN_SIDE, FAN_CUTS // len(index)) if master.problem.response.is_decided.any() else 0
    fan = np.arange(-side, side + 1) / (side + 1)
    shares = share[:, None] + master.distance_to_cuts(index, share)[:, None] * fan
    master.add_cuts(np.repeat(index, len(fan)), np.repeat(mean, len(fan)), shares.ravel())
    return len(failing)


def _check(problem: Problem, output: Floats, alpha: Floats, excess: Floats) -> None:
    """Stricter than `choice.check`, since a cold solve can still mend what rounding has built up."""
    grid, (imbalance, shares) = problem.grid, misses_sums(problem, output, alpha)
    if not (excess.max(initial=0) <= problem.tolerance and imbalance <= grid.tolerance_mw and shares <= 1e-7):
        raise SolverError("the warm model has lost its accuracy")


def _is_ordinary(problem: Problem) -> bool:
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


def _is_alike(first: Problem, second: Problem) -> bool:
    """Whether they have the same columns at the same costs. A farm with no forecast cannot be curtailed, say."""
    controls = zip(first.controls.sets, second.controls.sets, strict=True)
    costs = zip(vars(first.controls.cost).values(), vars(second.controls.cost).values(), strict=True)
    return (
        np.array_equal(first.grid.generator_row, second.grid.generator_row)
        and all(np.array_equal(one.element, other.element) for one, other in controls)
        and all(np.array_equal(one, other) for one, other in costs)
        and np.array_equal(first.response.is_decided, second.response.is_decided)
        and np.array_equal(first.response.is_allowed, second.response.is_allowed)
    )
