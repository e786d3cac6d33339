"""The joint chance constraint in the user's terms: the system's risk, its allocation, or why no dispatch holds D."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from ccopf.arrays import Floats, Ints
from ccopf.dc.joint.aloe import Estimate
from ccopf.dc.joint.bounds import bonferroni_cost, lower_bound
from ccopf.dc.joint.estimators import FINE, REPORT_STREAM, ROUGH
from ccopf.dc.joint.half_spaces import find_half_spaces
from ccopf.dc.joint.replay import HistoryReplay
from ccopf.dc.joint.search import JointSolution
from ccopf.dc.joint.sides import LimitsAtDispatch
from ccopf.dc.model.limits.outages import OutageFamily
from ccopf.dc.model.limits.rows import Rows
from ccopf.dc.model.margins.sampled import PastErrors
from ccopf.dc.model.margins.sided import groups_of, groups_of_rating, groups_of_total
from ccopf.dc.model.solution import Solution
from ccopf.errors import SolverError
from ccopf.results.diagnosis import Diagnosis, least_epsilon
from ccopf.results.kinds import KINDS
from ccopf.results.outcome import Columns, Outcome
from ccopf.solvers.clock import Clock
from ccopf.uncertainty.history import History

CAUSE = "system_risk"
HIGHEST = 0.999  # of the D that are tried
CLOSENESS = 1.02  # each try is a whole search, whose own samples blur the edge about this much
log = logging.getLogger(__name__)


def system_risk(solution: Solution, history: History | None = None, seed: int = 0) -> Estimate:
    """P(some limit fails) on this history or, without one, under the model, by samples that no search draws."""
    limits = _limits_under_bias(solution)
    if not solution.problem.quantities.exposure.siting.is_uncertain.any():
        is_broken = float(np.minimum(*limits.room(solution.problem.rows)).min(initial=0) < 0)
        return Estimate(is_broken, is_broken, is_broken)
    if history:
        return HistoryReplay(PastErrors(solution.problem.quantities, history)).rate(limits)
    budget = FINE if isinstance(solution, JointSolution) else ROUGH
    half_spaces = find_half_spaces(limits, budget.accuracy)
    estimate = budget.estimate(half_spaces.union, np.random.default_rng([seed, REPORT_STREAM]))
    return replace(estimate, high=min(estimate.high + half_spaces.left_out, 1.0))


def with_system_risk(outcome: Outcome, solution: Solution, history: History | None, seed: int) -> Outcome:
    log.info("estimating the system's risk")
    risk = system_risk(solution, history, seed)
    figures = replace(outcome.figures, system_risk=risk.value, system_risk_low=risk.low, system_risk_high=risk.high)
    return replace(outcome, figures=figures)


def with_bounds(outcome: Outcome, solution: JointSolution, system_epsilon: float, clock: Clock) -> Outcome:
    """With the lower bound and Bonferroni's cost. Both rest on the Gaussian, so a calibrated dispatch has neither."""
    bound, bonferroni, warnings = solution.each_limit_cost, None, outcome.warnings
    if bound is None:
        return outcome
    log.info("bounding the cost")
    try:
        if solution.margins:
            bound = lower_bound(solution.problem, system_epsilon, bound, clock, solution.warm_start)
        bonferroni = bonferroni_cost(solution.problem, system_epsilon, clock, solution.warm_start)
    except SolverError as error:
        warnings += (f"Bonferroni's cost is not known, and the lower bound may be loose: {error}",)
    cost = solution.objective
    bound = min(bound, cost)  # they can cross by the solver's tolerance
    gap = (cost - bound) / (abs(cost) or 1)
    figures = replace(outcome.figures, cost_lower_bound=bound, gap=gap, bonferroni_cost=bonferroni)
    return replace(outcome, figures=figures, warnings=warnings)


def with_allowed_risks(outcome: Outcome, solution: JointSolution, system_epsilon: float) -> Outcome:
    """With the risk that each limit was given; after outages, that of each of its pairs."""
    problem, tables = solution.problem, dict[str, Columns]()
    listed = _allowed(solution, problem.rows, system_epsilon)
    for kind in KINDS:
        if kind.in_mw and not kind.is_optional and kind.table in outcome.columns:
            tables[kind.table] = {"allowed_risk": listed[problem.rows_of(kind)[0]]}
    for number, family in problem.families.items():
        if isinstance(family, OutageFamily):
            table = family.kind.table
            allowed = _allowed_after_outages(solution, number, family, len(tables[table]["allowed_risk"]))
            tables[table]["outage_allowed_risk"] = np.minimum(allowed, min(family.epsilon, system_epsilon))
    return outcome.with_columns(**tables)


def _allowed(solution: JointSolution, rows: Rows, system_epsilon: float) -> Floats:
    cap = np.minimum(rows.epsilon, system_epsilon)
    if solution.margins is None:
        return cap
    upper, lower = groups_of(rows, np.arange(len(rows)), rows.at(solution.state)[1])
    above = ndtr(-solution.margins.tau(upper)) * np.isfinite(rows.upper)
    below = ndtr(-solution.margins.tau(lower)) * np.isfinite(rows.lower)
    return np.minimum(above + below, cap)


def _allowed_after_outages(solution: JointSolution, number: int, family: OutageFamily, count: int) -> Floats:
    """The most that any of an element's pairs was given. Those that see only the total error are in its groups."""
    margins, problem = solution.margins, solution.problem
    if margins is None:
        return np.ones(count)

    def of_both(groups: tuple[Ints, Ints]) -> Floats:
        return ndtr(-margins.tau(groups[0])) + ndtr(-margins.tau(groups[1]))

    if family.kind.noun == "generator":
        return of_both(groups_of_total(problem.grid.generator_island))
    found = of_both(groups_of_rating(problem.keys_of(number, np.arange(count))))
    limits = _limits_under_bias(solution)
    max_deviation = margins.default * problem.quantities.std(limits.state)
    for rows in problem.near(limits.state, max_deviation, solution.widening):
        if problem.family_of(rows) is family:
            np.maximum.at(found, problem.members_of(rows.rating), _allowed(solution, rows, 1.0))
    return found


def _limits_under_bias(solution: Solution) -> LimitsAtDispatch:
    """Under the errors' own mean, also where the plan knew nothing of it."""
    quantities, alpha = solution.problem.quantities, solution.full_alpha
    with_bias = quantities if quantities.knows_bias else replace(quantities, knows_bias=True)
    expected = solution.output + alpha * (quantities.total_bias - with_bias.total_bias)
    return LimitsAtDispatch(solution.problem, with_bias.state(expected, alpha), solution.widening)


def diagnose_system(system_epsilon: float, is_feasible: Callable[[float], bool]) -> Diagnosis:
    """For a problem in which each limit can hold its own ε."""
    least, is_finished = least_epsilon(is_feasible, system_epsilon, CLOSENESS, HIGHEST)
    message = (
        "Each limit alone can hold its own ε, but no dispatch was found that keeps the chance of any failing to "
        f"{_percent(system_epsilon)}."
    )
    if least:
        so_far = "" if is_finished else " before the search was cut short"
        message += f" The smallest --system-epsilon for which one was found{so_far} is {_percent(least)}."
    elif is_finished:
        message += f" No --system-epsilon up to {_percent(HIGHEST)} helps."
    else:
        message += " The search for a --system-epsilon that has one did not finish."
    cure = f"--system-epsilon {least:g} gets a dispatch, with --epsilon as it is." if least else None
    return Diagnosis(CAUSE, message, (), None, is_finished, True, cure, least)


def with_no_system_epsilon(of_each_limit: Diagnosis) -> Diagnosis:
    """For a problem in which the limits cannot even hold their own ε."""
    addition = (
        "So no --system-epsilon helps. What follows is about --epsilon, the cap on each limit, and holds without "
        "--system-epsilon."
    )
    return replace(of_each_limit, message=f"{of_each_limit.message} {addition}")


def _percent(probability: float) -> str:
    return f"{100 * probability:.6g}%"
