"""What the outages mean for a solved dispatch: each limit's worst outage, and each outage's worst limit and price."""

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ccopf.arrays import Floats, Ints, ratio, sum_by
from ccopf.dc.model.limits.outages import OutageFamily
from ccopf.dc.model.limits.rows import Rows
from ccopf.dc.model.margins.robust import RobustMargin
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.quantities import State
from ccopf.dc.model.solution import Solution
from ccopf.dc.outages.screen import Security
from ccopf.network.contingencies import Outages, cut_off
from ccopf.network.grid import Grid
from ccopf.results.kinds import BRANCH_AFTER_OUTAGE
from ccopf.results.outcome import Columns, Outcome, worst

log = logging.getLogger(__name__)

NEGLIGIBLE_RISK = 1e-6  # of ε. On a large grid, a pair that is provably below it counts as having no risk
EVERY_PAIR = 100_000  # up to this many pairs, each is worked out


@dataclass(frozen=True, eq=False)
class _Worst:
    """For each of some things, its worst partner so far. Among equal risks, that is the one with the least room."""

    partner: Ints
    risk: Floats
    score: Floats

    @staticmethod
    def none(count: int) -> "_Worst":
        return _Worst(np.full(count, -1), np.zeros(count), np.full(count, -np.inf))

    def add(self, thing: Ints, partner: Ints, risk: Floats, score: Floats) -> None:
        np.maximum.at(self.score, thing, score)
        best = np.flatnonzero(score == self.score[thing])
        self.partner[thing[best]], self.risk[thing[best]] = partner[best], risk[best]


def bought_rating(solution: Solution) -> Floats:
    """The MW by which each branch's emergency rating is widened."""
    problem = solution.problem
    rows = problem.rows_of(BRANCH_AFTER_OUTAGE)[0]
    widening = np.zeros(problem.grid.branch_count)
    widening[problem.members_of(problem.rows.rating[rows])] = solution.widening[rows]
    return widening


def outage_table(grid: Grid, outages: Outages, p_mw: Floats, status_if_held: str, figures: Columns) -> Columns:
    """A row an outage: its name and status, these figures, and what it cuts off."""
    at_buses = sum_by(grid.generator_bus, p_mw, grid.bus_count)
    load, generation = cut_off(grid, outages.branches, np.column_stack([grid.buses.load_mw, at_buses])).T
    left_out = [outages.is_splitting, outages.is_uncovered, ~outages.is_held]
    status = np.select(left_out, ["splitting", "uncovered", "unmodelled"], status_if_held)
    table: Columns = {"contingency": np.array(outages.name, dtype=object), "status": status.astype(object)}
    return table | figures | {"cut_off_load_mw": load, "cut_off_generation_mw": generation}


def with_widening(outcome: Outcome, solution: Solution, security: Security) -> Outcome:
    """With what each branch has bought, and the shadow prices of the pairs, summed by branch and by outage."""
    problem, grid, outages = solution.problem, solution.problem.grid, security.outages
    shadow = solution.duals.widening if solution.duals else np.full(len(problem.rows), np.nan)
    widening, of_branches, of_outages = (
        bought_rating(solution),
        np.zeros(grid.branch_count),
        np.zeros(len(outages.name)),
    )
    for family in problem.families.values():
        if isinstance(family, OutageFamily):
            rows, members = problem.rows_of(family.kind)
            element, outage = family.pair(members)
            of_outages += sum_by(outage, shadow[rows], len(of_outages))
            if family.kind == BRANCH_AFTER_OUTAGE:
                of_branches += sum_by(element, shadow[rows], grid.branch_count)

    table = outage_table(grid, outages, outcome.columns["generators"]["p_mw"], "secured", {"shadow_price": of_outages})
    lines = {"emergency_limit_mw": security.emergency_mw, "widening_mw": widening, "outage_shadow_price": of_branches}
    figures = replace(outcome.figures, total_widening_mw=float(widening.sum()))
    return replace(outcome.with_columns(branches=lines, outages=table), figures=figures)


def with_risks(outcome: Outcome, solution: Solution, state: State, security: Security) -> Outcome:
    """With each limit's worst outage, and each outage's worst limit."""
    log.info("finding each limit's worst outage")
    problem, grid, outages = solution.problem, solution.problem.grid, security.outages
    count = len(outages.name)
    of_limits = {"branch": _Worst.none(grid.branch_count), "generator": _Worst.none(grid.generator_count)}
    of_outages = {element: _Worst.none(count) for element in of_limits}
    worst_case = 0.0
    for rows in problem.near(state, _reach(problem, state, count), solution.widening):
        family = problem.family_of(rows)
        if isinstance(family, OutageFamily):
            element, outage = family.pair(problem.members_of(rows.key))
            risks, score, robust_risk = _pair_risks(solution, state, rows)
            of_limits[family.kind.noun].add(element, outage, risks, score)
            of_outages[family.kind.noun].add(outage, element, risks, score)
            worst_case = max(worst_case, robust_risk)

    names = np.array([*outages.name, None], dtype=object)
    lines, units = ({"worst_outage": names[found.partner], "outage_risk": found.risk} for found in of_limits.values())
    highest = np.maximum(of_outages["branch"].risk, of_outages["generator"].risk)
    table: Columns = {
        "worst_branch": np.append(grid.branch_row + 1.0, np.nan)[of_outages["branch"].partner],
        "risk": np.where(outages.is_held, highest, np.nan),
    }
    is_robust = isinstance(problem.limits.margin, RobustMargin)
    figures = replace(
        outcome.figures, max_outage_risk=worst(highest), max_worst_case_outage_risk=worst_case if is_robust else None
    )
    return replace(outcome.with_columns(branches=lines, generators=units, outages=table), figures=figures)


def _reach(problem: Problem, state: State, outages: int) -> Floats:
    if problem.quantities.count * outages <= EVERY_PAIR:
        return np.full(problem.quantities.count, 1e30)
    epsilon = min((family.epsilon for family in problem.large_families.values()), default=0.5)
    negligible = -ndtri(NEGLIGIBLE_RISK * epsilon) * problem.quantities.std(state)
    # A limit that binds with no deviation has no risk, but its outage is worth naming.
    reach = negligible + 10 * problem.grid.tolerance_mw
    return reach + problem.reach(state) if isinstance(problem.limits.margin, RobustMargin) else reach


def _pair_risks(solution: Solution, state: State, rows: Rows) -> tuple[Floats, Floats, float]:
    """Each pair's risk, a score that ranks them even where that is 0, and the highest risk over a robust set."""
    problem = solution.problem
    spare = problem.by_rating(solution.widening)[rows.rating] + problem.grid.tolerance_mw
    lower, upper = rows.lower - spare, rows.upper + spare
    mean, share = rows.at(state)
    std = rows.spread.std(share)
    risks = solution.risk(rows, lower, upper, mean, share)
    room = np.minimum(upper - mean, mean - lower)
    score = np.where(risks > 1e-15, risks, -np.maximum(ratio(room, std + problem.grid.tolerance_mw), 0))
    margin = problem.rule(rows) if isinstance(problem.limits.margin, RobustMargin) else None
    robust_risk = worst(margin.worst_risk(lower, upper, mean, share)) if isinstance(margin, RobustMargin) else 0.0
    return risks, score, robust_risk
