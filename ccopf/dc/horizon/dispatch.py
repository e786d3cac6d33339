"""The exact dispatch of a given commitment, in which the units that are off are out of service."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ccopf.arrays import Bools, Floats
from ccopf.chance.limits import Margin
from ccopf.dc.horizon.model import Horizon
from ccopf.dc.horizon.program import PlanProgram, energy_leeway, switching_costs
from ccopf.dc.horizon.totals import TotalErrors, gaussian_totals
from ccopf.dc.horizon.units import units_of, with_running
from ccopf.dc.model.limits.rows import Rows
from ccopf.dc.model.margins.rule import ScaledMargin
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Solution, WarmStart
from ccopf.dc.solve import Request
from ccopf.solvers.clock import Clock
from ccopf.solvers.highs import Vertex

LONE_FIXES = 2  # rounds in which a store's mode is fixed only where it wastes energy; after them, in every period


@dataclass(frozen=True, eq=False)
class Proposal:
    """A commitment to dispatch. The rest only saves time, or breaks ties."""

    on: Bools
    warm_starts: Sequence[WarmStart] | None = None  # over the controls of those that run
    is_discharging: Bools | None = None
    is_searched: bool = False  # then a relaxation gives the lower bound, and the dispatch need not
    least_rise: float = 0.0  # above 0 for a rough dispatch, which may miss its limits a little


@dataclass(frozen=True, eq=False)
class PlanDispatch:
    proposal: Proposal
    requests: tuple[Request, ...]
    program: PlanProgram
    vertex: Vertex
    solutions: tuple[Solution, ...]
    holds: bool  # whether every limit does
    lower_bound: float  # $, for this commitment: the cost if the stores could charge and discharge at once

    @property
    def cost(self) -> float:
        horizon = self.program.horizon
        running = horizon.hours * sum(solution.objective for solution in self.solutions)
        return running + float(switching_costs(horizon, self.proposal.on).sum())


class PeriodModels(Protocol):
    """States a plan's problems under one model of the errors."""

    horizon: Horizon

    def stated(self, requests: Sequence[Request]) -> tuple[list[Problem], TotalErrors, float]:
        """These periods' problems, their total errors, and the cost that no dispatch changes, in $/h summed."""

    def dispatch(self, proposal: Proposal, clock: Clock, margin_share: Floats | None = None) -> PlanDispatch:
        """Given the share of its margins that each period keeps, limits give way by as little as they can."""


class GaussianPeriods:
    def __init__(self, horizon: Horizon) -> None:
        self.horizon = horizon
        self.totals: TotalErrors = gaussian_totals(horizon)

    def stated(self, requests: Sequence[Request]) -> tuple[list[Problem], TotalErrors, float]:
        return [self.horizon.adapt(t, request.problem()) for t, request in enumerate(requests)], self.totals, 0.0

    def dispatch(self, proposal: Proposal, clock: Clock, margin_share: Floats | None = None) -> PlanDispatch:
        requests = tuple(with_running(*pair) for pair in zip(self.horizon.requests, proposal.on, strict=True))
        return dispatch(self.horizon, proposal, requests, self.stated(requests)[0], self.totals, clock, margin_share)


def dispatch(
    horizon: Horizon,
    proposal: Proposal,
    requests: tuple[Request, ...],
    problems: Sequence[Problem],
    totals: TotalErrors,
    clock: Clock,
    margin_share: Floats | None = None,
) -> PlanDispatch:
    units = units_of(horizon, problems)
    warm_starts = proposal.warm_starts or [WarmStart()] * len(problems)
    problems = [problem.including(start.keys) for problem, start in zip(problems, warm_starts, strict=True)]
    if margin_share is not None:
        problems = [_with_share(*pair) for pair in zip(problems, margin_share.tolist(), strict=True)]
        units = replace(units, factor=units.factor * margin_share[:, None])
    program = PlanProgram(horizon, problems, units, totals, np.zeros(units.place.shape[1], dtype=bool))
    if program.stores and proposal.is_searched:
        program.links["energy"].spare = energy_leeway(horizon)
    for search, warm_start in zip(program.searches, warm_starts, strict=True):
        search.start(warm_start)
    program.least_rise = proposal.least_rise
    return _solved(program, proposal, requests, clock, margin_share)


def redispatch(
    found: PlanDispatch, problems: dict[int, Problem], clock: Clock, margin_share: Floats | None
) -> PlanDispatch:
    """In the same program. These periods' problems are those of their solutions, with other margins."""
    program = found.program
    for period, problem in problems.items():
        program.searches[period].move_to(problem)
    if program.stores:
        modes = program.stores.mode_column.ravel()
        program.program.set_bounds(modes, 0.0 * modes, 0.0 * modes + 1)
    return _solved(program, found.proposal, found.requests, clock, margin_share)


def _solved(
    program: PlanProgram, proposal: Proposal, requests: tuple[Request, ...], clock: Clock, margin_share: Floats | None
) -> PlanDispatch:
    def solved() -> Vertex:
        return program.optimum(clock) if margin_share is None else program.least_slack(clock)

    vertex = solved()
    lower_bound = program.dollars(vertex.objective) if program.holds(vertex) else np.inf
    fixes, stores = 0, program.stores
    while stores and (is_wasting := stores.is_wasting(vertex.value, program.tolerance)).any():
        is_fixed = is_wasting if fixes < LONE_FIXES else is_wasting | is_wasting.any(axis=0)
        mode = stores.is_discharging(vertex.value) if proposal.is_discharging is None else proposal.is_discharging
        program.program.set_bounds(stores.mode_column[is_fixed], 1.0 * mode[is_fixed], 1.0 * mode[is_fixed])
        vertex, fixes = solved(), fixes + 1
    solutions = tuple(search.solution(vertex) for search in program.searches)
    return PlanDispatch(proposal, requests, program, vertex, solutions, program.holds(vertex), lower_bound)


def _with_share(problem: Problem, share: float) -> Problem:
    def rule(rows: Rows) -> Margin:
        return ScaledMargin(problem.rule(rows), np.full(len(rows), share))

    return problem if share == 1 else replace(problem, rule=rule)
