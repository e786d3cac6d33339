"""The problem at given caps, and the solve that refits its margins until every limit holds on the samples."""

import logging
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ccopf.arrays import Floats, Ints, ratio, take, top_in_groups
from ccopf.dc.algorithms.choice import optimise
from ccopf.dc.algorithms.warm import WarmSolver, suits
from ccopf.dc.bounded.draws import REPORT_STREAM, CappedWind, Draws
from ccopf.dc.bounded.margins import ANY_SPLIT, BoundedRule, Level, own_epsilon
from ccopf.dc.bounded.tails import count_passing, sees_only_total
from ccopf.dc.model.build import PenaltyPrices, Promise, build_problem
from ccopf.dc.model.exposure import expose
from ccopf.dc.model.limits.rows import Rows, stack_tables
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.quantities import State
from ccopf.dc.model.solution import Relaxation, Solution, WarmStart
from ccopf.dc.outages.screen import Security
from ccopf.errors import SolverError
from ccopf.results.kinds import GENERATOR
from ccopf.solvers.clock import Clock

log = logging.getLogger(__name__)

MAX_ROUNDS = 40
FREE_ROUNDS = 3  # after them margins get room to spare, which grows, so that the rounds end
NEAR = 0.25  # in deviations: a row with less room than this beyond its margin is fitted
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
            problem = _fitted_near(problem, problem.quantities.state(closest.output, closest.alpha))
            continue
        if not model.has_margins:
            return BoundedSolution(**_fields(answer), model=model, wind=wind, start=LastSolve(None, answer.warm_start))
        log.info("fitting the margins to the bounded wind, round %d", rounds + 1)
        warm_start, fit = answer.warm_start, refit(answer, rounds)
        if fit.holds:
            ended = LastSolve(np.where(wind.is_capped, wind.cap_mw, np.inf), warm_start, fit.near, fit.share)
            found = BoundedSolution(**_fields(answer), model=model, wind=wind, start=ended).with_state(answer.state)
            assert isinstance(found, BoundedSolution)
            best = found if best is None or found.objective < best.objective else best
            if rounds >= FREE_ROUNDS or fit.gain <= NEGLIGIBLE_GAIN * abs(answer.objective - answer.penalty):
                return best
        elif best and rounds > FREE_ROUNDS:
            return best
        problem = fit.problem
    raise SolverError(f"the margins for bounded wind still left limits above epsilon after {MAX_ROUNDS} rounds")


def _fields(solution: Solution) -> dict[str, Any]:
    return {part.name: getattr(solution, part.name) for part in fields(Solution)}


@dataclass(frozen=True, eq=False)
class Refit:
    problem: Problem  # with its margins fitted at the dispatch
    holds: bool  # whether the dispatch keeps every limit on the samples
    gain: float  # $/h that the new margins should save
    near: Ints  # the keys of the flows that were fitted
    share: Floats  # of each of those


def refit(solution: Solution, rounds: int = 0) -> Refit:
    """Test a dispatch on the samples, and fit the margins there. Count the `rounds` of this from 0."""
    assert solution.duals is not None
    weight, state = solution.duals.widening, solution.state
    problem = solution.problem
    passing, allowed = _passing(problem, problem.rows, state, solution.widening)
    if (passing <= allowed).all() or rounds == 0:
        problem = problem.listing(_unlisted_failing(problem, state, solution.widening))
    rule, rows, widening = _rule_of(problem), problem.rows, problem.for_all_rows(solution.widening)
    more = (0, len(rows) - len(passing))
    fails, weight = np.pad(passing > allowed, more, constant_values=True), np.pad(weight, more)

    mean, share = rows.at(state)
    std, is_total = rows.spread.std(share), sees_only_total(rule.wind.grid, rows)
    excess = problem.limits.excess(mean, share, NEAR * std + widening) - widening
    is_near = (std > 0) & (np.pad(passing > allowed / 2, more) | (excess > -NEAR * std))
    index = np.flatnonzero(fails | (is_near & (~is_total | (rounds >= FREE_ROUNDS))))
    fitted = rule.quantiles(rows, index, share[index])

    lower, upper = problem.limits.bounds(index)
    has = np.column_stack([upper - mean[index], mean[index] - lower]) + widening[index, None]
    needs = fitted.room * np.where(is_total[index], share[index], 1)[:, None, None]
    lacks = (needs - has[:, :, None]).max(axis=1)
    least = lacks.min(axis=1)
    cuts = replace(problem, rule=rule.with_fit(fitted)).limits.cuts(index, mean[index], share[index])
    new_excess = cuts.excess(mean[index], share[index]) - widening[index]
    is_held = (fails[index] & (is_total[index] | (new_excess < least / 2))) | (rounds >= FREE_ROUNDS)
    split = np.where(is_held & (fitted.split == ANY_SPLIT), lacks.argmin(axis=1), fitted.split)
    spare = fitted.spare
    if rounds >= FREE_ROUNDS:
        spare = spare + np.where(fails[index], np.maximum(new_excess, 0) / 2, 0)
        spare = np.maximum(spare, 2e-4 * 2.0 ** (rounds - FREE_ROUNDS) * std[index]) * ~is_total[index]
    fitted = replace(fitted, split=split, spare=spare)
    flows = take(fitted, ~is_total[index])
    gain = float(weight[index] @ np.maximum(-new_excess, 0))
    return Refit(replace(problem, rule=rule.with_fit(fitted)), not fails.any(), gain, flows.key, flows.share)


def _rule_of(problem: Problem) -> BoundedRule:
    assert isinstance(problem.rule, BoundedRule)
    return problem.rule


def _fitted_near(problem: Problem, state: State) -> Problem:
    """For a dispatch that breaks some limits."""
    rule, rows = _rule_of(problem), problem.rows
    mean, share = rows.at(state)
    room = NEAR * rows.spread.std(share)
    index = np.flatnonzero((problem.limits.excess(mean, share, room) > -room) & (room > 0))
    index = index[~sees_only_total(rule.wind.grid, rows)[index]]
    return replace(problem, rule=rule.with_fit(rule.quantiles(rows, index, share[index])))


def _passing(problem: Problem, rows: Rows, state: State, widening: Floats) -> tuple[Floats, Ints]:
    """How many samples pass each row, and how many may."""
    rule, (mean, share) = _rule_of(problem), rows.at(state)
    spare = (problem.by_rating(widening) + problem.granted)[rows.rating] + 2 * problem.tolerance
    allowed = rule.allowances(rows)[1]
    up, down = rows.upper + spare - mean, mean - rows.lower + spare
    return count_passing(rule.wind, rows, share, up, down, 1.0 * allowed), allowed


def _unlisted_failing(problem: Problem, state: State, widening: Floats) -> list[Rows]:
    """Each rating's worst unlisted rows that too many samples pass."""
    if not problem.large_families:
        return []
    least = min(family.epsilon for family in problem.large_families.values())
    least = min(least, float(_rule_of(problem).level(problem.rows).min(initial=1)))
    found, rates = [], []
    for rows in problem.near(state, problem.quantities.std(state) / np.sqrt(0.8 * least), widening):
        passing, allowed = _passing(problem, rows, state, widening)
        failing = np.flatnonzero((passing > allowed) & ~np.isin(rows.key, problem.rows.key))
        found.append(rows.take(failing))
        rates.append(passing[failing] / (allowed[failing] + 1))
    if not found:
        return []
    rows = stack_tables(found)
    return [rows.take(top_in_groups(rows.rating, np.concatenate(rates), 3))]
