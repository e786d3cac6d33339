"""A lower bound on the cost of holding the system-wide ε, D, and the cost of Bonferroni's equal allocation."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ccopf.chance.formulations import FORMULATIONS
from ccopf.dc.algorithms.choice import optimise
from ccopf.dc.model.limits.outages import OutageFamily
from ccopf.dc.model.margins.rule import GaussianRule
from ccopf.dc.model.margins.sided import SidedRule, groups_of_total
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Solution, WarmStart
from ccopf.solvers.clock import Clock

SPLITS = 3  # of D between the total error's two tails


def each_limit_at(problem: Problem, epsilon: float) -> Problem:
    """With each limit held at this ε, or at its own if that is smaller."""
    return replace(problem, rule=GaussianRule(FORMULATIONS["exact"], epsilon))


def lower_bound(
    problem: Problem, system_epsilon: float, each_limit_cost: float, clock: Clock, warm_start: WarmStart
) -> float:
    """No dispatch that holds D costs less.

    Each limit must hold D. Besides, the limits that fail as an island's total error rises never fail together with
    those that do as it falls, so their risks add up to at most D. Every way to split D between the two lies within one
    of a few convex problems, and the cheapest of those is a bound.
    """
    if system_epsilon >= 0.5:
        return each_limit_cost
    island = problem.quantities.exposure.siting.total_std.argmax(axis=0, keepdims=True)
    tails = np.concatenate(groups_of_total(island))
    costs = []
    for split in range(SPLITS):
        risks = system_epsilon * np.array([split + 1, SPLITS - split]) / SPLITS
        rule = SidedRule(0.0, system_epsilon).with_tau(tails, -ndtri(risks))
        answer = optimise(replace(problem, rule=rule), "auto", clock, warm_start)
        if isinstance(answer, Solution):
            if answer.objective <= each_limit_cost + 1e-9 * abs(each_limit_cost):
                return each_limit_cost
            costs.append(answer.objective)
            warm_start = answer.warm_start
    return min(costs, default=each_limit_cost)


def bonferroni_cost(problem: Problem, system_epsilon: float, clock: Clock, warm_start: WarmStart) -> float | None:
    """Of giving every limit an equal part of D. None if no dispatch does."""
    answer = optimise(each_limit_at(problem, system_epsilon / max(count_limits(problem), 1)), "auto", clock, warm_start)
    return answer.objective if isinstance(answer, Solution) else None


def count_limits(problem: Problem) -> int:
    """Those that have a bound, with each pair of limit and outage as one."""
    rows, grid, count = problem.rows, problem.grid, 0
    for family in problem.families.values():
        if not isinstance(family, OutageFamily):
            at = problem.rows_of(family.kind)[0]
            count += int((np.isfinite(rows.lower[at]) | np.isfinite(rows.upper[at])).sum())
        elif family.kind.noun == "branch":
            count += int(np.isfinite(family.security.emergency_mw).sum() * family.security.outages.is_held.sum())
        else:
            count += grid.generator_count * sum(len(loss.outage) for loss in family.security.generator_losses)
    return count
