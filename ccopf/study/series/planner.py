"""Decides periods one by one, each as `ccopf solve` would, or with the margins that have been learned."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from ccopf.dc.algorithms.warm import WarmSolver
from ccopf.dc.joint.rolling import RollingAllocation
from ccopf.dc.model.build import without_margins
from ccopf.dc.model.exposure import expose
from ccopf.dc.model.solution import Relaxation, Solution
from ccopf.dc.outages.screen import Security
from ccopf.dc.solve import Request, attempt
from ccopf.errors import OutOfTime, SolverError
from ccopf.options.declared import Options
from ccopf.solvers.clock import Clock
from ccopf.study.series import outcome
from ccopf.study.series.bounded import BoundedSolver
from ccopf.study.series.learner import Learner
from ccopf.study.series.least_unsafe import give_way, solve_for_system, stretch
from ccopf.study.series.periods import Period
from ccopf.study.series.records import Record
from ccopf.uncertainty.wind import Wind


class Planner(Protocol):
    """Decides the periods of one block. It is asked for them in order, and each is scored before the next."""

    @property
    def needs_warm_up(self) -> bool:
        """Whether it is to be asked for the block's kept periods too, as they steer it among equal optima."""

    def own(self, period: Period) -> Record: ...

    def baseline(self, period: Period) -> Record: ...


def is_search(options: Options) -> bool:
    """Whether the margins come from a search, whose end may depend on where it starts."""
    return (options.calibrate and not options.bounded) or options.system_epsilon is not None


def starts_afresh(options: Options) -> bool:
    """Whether that search starts from nothing in every period."""
    return is_search(options) and (options.calibrate or options.bounded or options.formulation == "deterministic")


def with_wind(period: Period, wind: Wind) -> Period:
    exposure = expose(period.request.exposure.network, wind)
    return replace(period, request=replace(period.request, exposure=exposure))


class PeriodPlanner:
    def __init__(self, options: Options, learner: Learner | None) -> None:
        self._given, self._learner, self._is_search = options, learner, is_search(options)
        self._start_cold(None)

    def _start_cold(self, security: Security | None) -> None:
        self._solver, self._baseline_solver, self._security = WarmSolver(), WarmSolver(), security
        self._system = RollingAllocation()
        self._bounded, self._bounded_baseline = (BoundedSolver(self._learner is not None) for _ in range(2))

    @property
    def needs_warm_up(self) -> bool:
        return not starts_afresh(self._given)

    def own(self, period: Period) -> Record:
        if period.request.security is not self._security:  # other units pick up, so other limits exist
            self._start_cold(period.request.security)
        learner, exposure = self._learner, period.request.exposure
        if learner is None:
            return self._guarded(self._plain, period)
        lessons, outlook = learner.learn_before(period.index), learner.outlook(period.index)
        record = self._guarded(self._learned, with_wind(period, learner.wind(exposure.siting.wind, outlook)))
        return replace(record, lessons=lessons, outlooks=outlook)

    def baseline(self, period: Period) -> Record:
        return self._guarded(self._deterministic, period)

    def _guarded(self, solve: Callable[[Period, Clock], Record], period: Period) -> Record:
        try:
            return solve(period, Clock(self._given.time_limit or math.inf))
        except SolverError as error:
            cause = "time_limit" if isinstance(error, OutOfTime) else "solver"
            return outcome.no_dispatch(period, "failed", cause, str(error))

    def _plain(self, period: Period, clock: Clock) -> Record:
        if self._is_search:
            return outcome.describe(self._searched(period.request, clock), period, clock)
        if self._given.bounded:
            return outcome.describe(self._bounded.optimise(period, clock), period, clock)
        return outcome.describe(self._solver.optimise(period.problem, period.request.solver, clock), period, clock)

    def _searched(self, request: Request, clock: Clock) -> Solution | Relaxation:
        if starts_afresh(self._given):
            return attempt(request, clock)
        assert request.system_epsilon is not None
        return self._system.allocate(request.problem(), request.system_epsilon, request.seed, request.solver, clock)

    def _deterministic(self, period: Period, clock: Clock) -> Record:
        answer: Solution | Relaxation
        if self._given.bounded:
            answer = self._bounded_baseline.deterministic(period, clock)
        else:
            answer = self._baseline_solver.optimise(without_margins(period.problem), "auto", clock)
        if isinstance(answer, Relaxation):
            return outcome.no_dispatch(period, "infeasible")
        return outcome.record_of(answer, period)

    def _learned(self, period: Period, clock: Clock) -> Record:
        learner, request = self._learner, period.request
        assert learner is not None
        if self._is_search:
            factors = np.full(period.limits.count, learner.system_factor)
            answer, share = solve_for_system(request, learner.system_factor, lambda each: self._searched(each, clock))
        elif self._given.bounded:
            factors = learner.factors
            answer, share = self._bounded.learned(period, factors, clock)
        else:
            problem, factors, share = period.problem, learner.factors, 1.0
            ratings, numbers = period.limits.in_problem(problem)
            answer = self._solver.attempt(stretch(problem, ratings, factors[numbers]), request.solver, clock)
            if isinstance(answer, Relaxation):
                answer, share = give_way(problem, ratings, factors[numbers], answer, self._solver, clock)

        record = outcome.describe(answer, period, clock)
        if record.decision.status[0] != "optimal":
            return record
        in_force = factors[record.bindings.limit[record.bindings.is_at_risk]]
        largest = np.array([in_force.max() if len(in_force) else np.nan])
        return outcome.with_figures(record, margin_share=np.array([share]), margin_factor=largest)
