"""Solves a season in blocks of periods.

Within a block each solve starts from the last, and each block starts cold. An optimum need not be unique, so that is
what makes a run give the same dispatches whether it is serial, parallel or resumed.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccopf.dc.algorithms.warm import WarmSolver
from ccopf.dc.model.build import without_margins
from ccopf.dc.model.exposure import expose
from ccopf.dc.model.solution import Relaxation, WarmStart
from ccopf.dc.solve import attempt
from ccopf.errors import OutOfTime, SolverError
from ccopf.solvers.clock import Clock
from ccopf.study.series import outcome
from ccopf.study.series.inputs import SeasonInputs
from ccopf.study.series.learner import Learner
from ccopf.study.series.least_unsafe import give_way, solve_for_system, stretch
from ccopf.study.series.periods import Period, Periods
from ccopf.study.series.records import Block, Record, join

log = logging.getLogger(__name__)

BLOCK_PERIODS = 24


@dataclass(eq=False)
class SeriesJob:
    """What all blocks share. Each worker makes its own factorisation, and only a run in one process learns."""

    inputs: SeasonInputs

    @cached_property
    def periods(self) -> Periods:
        return Periods(self.inputs)

    @cached_property
    def learner(self) -> Learner | None:
        return Learner(self.inputs) if self.inputs.delay else None

    @property
    def has_baseline(self) -> bool:
        return self.inputs.options.formulation != "deterministic"

    @property
    def is_search(self) -> bool:
        """Whether the margins come from a search, whose end may depend on where it starts."""
        return self.inputs.options.calibrate or self.inputs.options.system_epsilon is not None


def solve_block(job: SeriesJob, start: int) -> Block:
    """A learning run must solve or recall its blocks in order."""
    own, baseline, security = [], [], None
    solver, baseline_solver = WarmSolver(), WarmSolver()
    for index in range(start, min(start + BLOCK_PERIODS, len(job.inputs.season))):
        log.info("period %d", job.inputs.season.period[index])
        if index == start or job.is_search:
            job.periods.forget_screens()
        period = job.periods.at(index)
        if period.request.security is not security:  # other units pick up, so other limits exist
            solver, baseline_solver, security = WarmSolver(), WarmSolver(), period.request.security
        if job.learner:
            job.learner.begin(index)
        own.append(_guarded(_learned if job.learner else _plain, job, period, solver))
        if job.learner:
            job.learner.end(index, own[-1], index)
        if job.has_baseline:
            baseline.append(_guarded(_deterministic, job, period, baseline_solver))
    return Block(start, join(own), join(baseline) if baseline else None)


Solve = Callable[[SeriesJob, Period, WarmSolver, Clock], Record]


def _guarded(solve: Solve, job: SeriesJob, period: Period, solver: WarmSolver) -> Record:
    try:
        return solve(job, period, solver, Clock(job.inputs.options.time_limit or math.inf))
    except SolverError as error:
        cause = "time_limit" if isinstance(error, OutOfTime) else "solver"
        return outcome.no_dispatch(period, "failed", cause, str(error))


def _plain(job: SeriesJob, period: Period, solver: WarmSolver, clock: Clock) -> Record:
    request = period.request
    answer = attempt(request, clock) if job.is_search else solver.optimise(period.problem, request.solver, clock)
    return outcome.describe(answer, period, clock)


def _deterministic(job: SeriesJob, period: Period, solver: WarmSolver, clock: Clock) -> Record:
    answer = solver.optimise(without_margins(period.problem), "auto", clock)
    if isinstance(answer, Relaxation):
        return outcome.no_dispatch(period, "infeasible")
    return outcome.record_of(answer, period)


def _learned(job: SeriesJob, period: Period, solver: WarmSolver, clock: Clock) -> Record:
    learner, exposure = job.learner, period.request.exposure
    assert learner is not None
    request = replace(period.request, exposure=expose(exposure.network, learner.wind(exposure.siting.wind)))
    if job.is_search:
        factors = np.full(period.limits.count, learner.system_factor)
        answer, share = solve_for_system(request, learner.system_factor, clock)
    else:
        problem, factors, share = request.problem(), learner.factors, 1.0
        ratings, numbers = period.limits.in_problem(problem)
        answer = solver.optimise(stretch(problem, ratings, factors[numbers]), request.solver, clock)
        if isinstance(answer, Relaxation):
            answer, share = give_way(problem, ratings, factors[numbers], WarmStart(answer.warm_start.keys), clock)

    record = outcome.describe(answer, replace(period, request=request), clock)
    if record.figures.status[0] != "optimal":
        return record
    in_force = factors[record.bindings.limit[record.bindings.is_at_risk]]
    largest = np.array([in_force.max() if len(in_force) else np.nan])
    return replace(record, figures=replace(record.figures, margin_share=np.array([share]), margin_factor=largest))
