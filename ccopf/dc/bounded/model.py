"""The problem at given caps, and the solve that refits its margins until every limit holds on the samples."""

import logging
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np

from ccopf.arrays import Floats, Ints, ratio
from ccopf.dc.algorithms.choice import optimise
from ccopf.dc.algorithms.warm import WarmSolver, suits
from ccopf.dc.bounded.draws import REPORT_STREAM, CappedWind, Draws
from ccopf.dc.bounded.fitting import FREE_ROUNDS, all_fits, fitted_near, refit
from ccopf.dc.bounded.margins import BoundedRule, Level, own_epsilon
from ccopf.dc.bounded.tails import count_passing
from ccopf.dc.model.build import PenaltyPrices, Promise, build_problem
from ccopf.dc.model.exposure import expose
from ccopf.dc.model.limits.rows import Rows
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Relaxation, Solution, WarmStart
from ccopf.dc.outages.screen import Security
from ccopf.errors import SolverError
from ccopf.results.kinds import GENERATOR
from ccopf.solvers.clock import Clock

log = logging.getLogger(__name__)

MAX_ROUNDS = 40
NEGLIGIBLE_GAIN = 2e-5  # of the cost
NEGLIGIBLE_RISK = 1e-3  # on a large grid, a row that provably has less is not looked at


@dataclass(frozen=True, eq=False)
class LastSolve:
    """Where a similar problem ended."""

    cap_mw: Floats | None = None  # infinite for a farm that was not capped
    warm_start: WarmStart = field(default_factory=WarmStart)
    fitted: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))  # the keys of the flows that were near
    share: Floats = field(default_factory=lambda: np.zeros(0))  # of each of those


FROM_NOTHING = LastSolve()


@dataclass(frozen=True, eq=False)
class BoundedModel:
    """One period under bounded wind, at any caps."""

    draws: Draws
    promise: Promise
    penalties: PenaltyPrices
    security: Security | None = None
    solver: str = "auto"
    level: Level = own_epsilon
    warm: WarmSolver | None = None  # a season's, which keeps its linear program from one solve to the next
    is_rough: bool = False  # then each near flow's margin is fitted once, and the caller must test the dispatch

    @property
    def capacity_mw(self) -> Floats:
        return self.draws.wind.farms.capacity_mw

    @property
    def has_margins(self) -> bool:
        return self.promise.formulation != "deterministic"

    def capped(self, cap_mw: Floats | None = None) -> CappedWind:
        if cap_mw is None or self.penalties.curtail_cost is None:
            return CappedWind(self.draws, self.capacity_mw)
        is_off = cap_mw < 100 * self.draws.exposure.grid.tolerance_mw  # solvers cannot tell a smaller error from none
        return CappedWind(self.draws, np.minimum(np.where(is_off, 0, cap_mw), self.capacity_mw))

    def planned_mw(self, wind: CappedWind) -> Floats:
        return wind.expected_mw if self.promise.knows_bias else wind.scheduled_mw

    def curtailment_cost(self, wind: CappedWind) -> float:
        return (self.penalties.curtail_cost or 0.0) * float(wind.curtailed_mw.sum())

    def problem(self, wind: CappedWind, start: LastSolve = FROM_NOTHING, curtails: bool = False) -> Problem:
        """Its generators' margins hold at any dispatch. Its flows' are a first guess until `refit` has seen them."""
        exposure = expose(self.draws.exposure.network, wind.moments)
        penalties = self.penalties if curtails else replace(self.penalties, curtail_cost=None)  # beside the caps
        problem = build_problem(exposure, self.promise, penalties, self.security)
        if not self.has_margins:
            return problem
        problem, rule = problem.including(start.fitted), BoundedRule(wind, self.level)
        at = np.flatnonzero(np.isin(problem.rows.key, start.fitted))
        if len(at):
            order = np.argsort(start.fitted)
            share = start.share[order[np.searchsorted(start.fitted, problem.rows.key[at], sorter=order)]]
            rule = rule.with_fit(rule.quantiles(problem.rows, at, share))
        # The price is for half the width of the band, as under a Gaussian. The most that a unit may hold is each way.
        reserve, response = reserve_each_way(wind, problem), problem.response
        price, most = np.zeros(problem.controls.count), np.full(problem.controls.count, np.inf)
        units, columns = problem.grid.generators, problem.controls.columns("generator")
        price[columns], most[columns] = units.reserve_cost, units.max_reserve_mw
        band = reserve.mean(axis=0)
        response = replace(
            response, reserve_mw=band, price=price * band, max_alpha=ratio(most, reserve.max(axis=0), np.inf)
        )
        return replace(problem, rule=rule, response=response)


def reserve_ranks(wind: CappedWind, problem: Problem) -> Ints:
    """How many samples lie beyond each generator's reserve on each side: half of its ε."""
    return (problem.rows.epsilon[problem.rows_of(GENERATOR)[0]] / 2 * wind.draws.count).astype(np.int64)


def reserve_each_way(wind: CappedWind, problem: Problem) -> Floats:
    """Two rows: the MW above its set point, and below, that each control holds for α = 1."""
    columns, rank = problem.controls.columns("generator"), reserve_ranks(wind, problem)
    siting, found = problem.quantities.exposure.siting, np.zeros((2, problem.controls.count))
    islands, own = np.unique(siting.island), problem.island[columns]
    totals = np.sort(wind.total(islands), axis=1) + siting.total_mean[islands, None]
    row = np.minimum(np.searchsorted(islands, own), len(islands) - 1)
    found[:, columns] = np.maximum([-totals[row, rank], totals[row, -1 - rank]], 0) * siting.has_wind[own]
    return found


@dataclass(frozen=True, eq=False)
class BoundedSolution(Solution):
    """Its cost includes the curtailment, which is no control of its problem."""

    model: BoundedModel
    wind: CappedWind
    start: LastSolve  # for a similar problem
    uncapped_cost: float | None = None  # with no caps, if that was tried and has a dispatch

    @property
    def objective(self) -> float:
        return super().objective + self.model.curtailment_cost(self.wind)

    @property
    def penalty(self) -> float:
        return super().penalty + self.model.curtailment_cost(self.wind)

    @property
    def has_capped_reserve(self) -> bool:
        """Whether some unit holds all the reserve that it may."""
        return bool((self.alpha > 0.999 * self.problem.response.max_alpha).any())

    @property
    def least_epsilon(self) -> float:
        return min(self.problem.rows.epsilon.min(initial=1), self.model.promise.epsilon_outage or 1)

    @cached_property
    def unseen(self) -> CappedWind:
        """The wind under its caps, in samples that the search did not use."""
        return self.wind.on(self.wind.draws.others(self.least_epsilon, REPORT_STREAM))

    def risk(self, rows: Rows, lower: Floats, upper: Floats, mean: Floats, share: Floats) -> Floats:
        wind = self.unseen
        floor = np.full(len(rows), NEGLIGIBLE_RISK * wind.draws.count)
        return count_passing(wind, rows, share, upper - mean, mean - lower, floor) / wind.draws.count


def solve_at(model: BoundedModel, wind: CappedWind, clock: Clock, start: LastSolve) -> BoundedSolution | Relaxation:
    """At these caps. A relaxation is of margins that were fitted where the limits come nearest to holding."""
    problem, warm_start = model.problem(wind, start), start.warm_start
    best: BoundedSolution | None = None
    lacking = np.inf
    for rounds in range(MAX_ROUNDS):
        if model.warm and suits(problem):
            answer = model.warm.optimise(problem, model.solver, clock)
        else:
            answer = optimise(problem, model.solver, clock, warm_start)
        if isinstance(answer, Relaxation):
            last, lacking = lacking, 0 if answer.shortfall is None else answer.shortfall.sum()
            closest = answer.warm_start
            if best or not model.has_margins or not 0 < lacking < 0.99 * last:
                return best or answer
            assert closest.output is not None and closest.alpha is not None
            problem, warm_start = problem.including(closest.keys), WarmStart(closest.keys)
            problem = fitted_near(problem, problem.quantities.state(closest.output, closest.alpha))
            continue
        if not model.has_margins:
            return with_caps(answer, model, wind, LastSolve(None, answer.warm_start))
        log.info("fitting the margins to the bounded wind, round %d", rounds + 1)
        warm_start, fit = answer.warm_start, refit(answer, rounds)
        is_enough = model.is_rough and np.isin(fit.near, all_fits(problem)[0]).all()
        if fit.holds or is_enough:
            ended = LastSolve(np.where(wind.is_capped, wind.cap_mw, np.inf), warm_start, fit.near, fit.share)
            found = with_caps(answer, model, wind, ended)
            best = found if best is None or found.objective < best.objective else best
            is_negligible = fit.gain <= NEGLIGIBLE_GAIN * abs(answer.objective - answer.penalty)
            if is_enough or is_negligible or rounds >= FREE_ROUNDS:
                return best
        elif best and rounds > FREE_ROUNDS:
            return best
        problem = fit.problem
    raise SolverError(f"the margins for bounded wind still left limits above epsilon after {MAX_ROUNDS} rounds")


def with_caps(
    solution: Solution, model: BoundedModel, wind: CappedWind, end: LastSolve = FROM_NOTHING
) -> BoundedSolution:
    """For a solution of the model's problem under this wind."""
    parts = (getattr(solution, part.name) for part in fields(Solution))
    found = BoundedSolution(*parts, model=model, wind=wind, start=end)  # type: ignore[misc]
    found.with_state(solution.state)
    return found
