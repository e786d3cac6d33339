"""Tests a dispatch on the samples of bounded wind, and fits the flows' margins there."""

from dataclasses import dataclass, replace

import numpy as np

from ccopf.arrays import Bools, Floats, Ints, take, top_in_groups
from ccopf.dc.bounded.margins import ANY_SPLIT, BoundedRule
from ccopf.dc.bounded.tails import count_passing, sees_only_total
from ccopf.dc.model.limits.rows import Rows, stack_tables
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.quantities import State
from ccopf.dc.model.solution import Solution

FREE_ROUNDS = 3  # after them margins get room to spare, which grows, so that the rounds end
NEAR = 0.25  # in deviations: a row with less room than this beyond its margin is fitted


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


def fitted_near(problem: Problem, state: State) -> Problem:
    """For a dispatch that breaks some limits."""
    mean, share = problem.rows.at(state)
    room = NEAR * problem.rows.spread.std(share)
    return fitted_at(problem, state, np.flatnonzero((problem.limits.excess(mean, share, room) > -room) & (room > 0)))


def fitted_at(problem: Problem, state: State, index: Ints) -> Problem:
    """With the margins of the flows among these rows fitted at this dispatch."""
    rule, rows = _rule_of(problem), problem.rows
    index = index[_is_sampled_flow(problem)[index]]
    return replace(problem, rule=rule.with_fit(rule.quantiles(rows, index, (rows.terms @ state.share)[index])))


def unfitted(problem: Problem, index: Ints) -> Ints:
    """Those of these rows whose margin is still a guess."""
    return index[(_is_sampled_flow(problem) & ~np.isin(problem.rows.key, _rule_of(problem).fitted.key))[index]]


def all_fits(problem: Problem) -> tuple[Ints, Floats]:
    """The keys of the flows that have been fitted, and the share of each."""
    fitted = _rule_of(problem).fitted
    is_flow = np.isin(fitted.key, problem.rows.key[_is_sampled_flow(problem)])
    return fitted.key[is_flow], fitted.share[is_flow]


def _is_sampled_flow(problem: Problem) -> Bools:
    """The rows that need a fit of their own: the errors can move them, and not through their total alone."""
    spread = problem.rows.spread
    return (spread.total + spread.residual > 0) & ~sees_only_total(problem.grid, problem.rows)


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
