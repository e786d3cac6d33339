"""The cheapest dispatch found whose limits each hold ε on past errors, with an allowance for sampling error.

The allowance is set limit by limit, as a level of confidence. A limit's level is raised for as long as the
extra confidence is worth its price, so one dear line does not hold all the others down.
"""

import logging
from dataclasses import replace

import numpy as np

from ccopf.arrays import Bools, Floats, Ints, Lookup, sum_by, top_in_groups
from ccopf.dc.algorithms.choice import optimise
from ccopf.dc.model.limits.rows import stack_tables
from ccopf.dc.model.margins.empirical import SLOPES, EmpiricalRule, gaussian_factors, hull_factors, splits
from ccopf.dc.model.margins.sampled import CONFIDENCE_LEVELS, USUAL_LEVEL, PastErrors, SampledTails
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Relaxation, Solution, WarmStart
from ccopf.errors import SolverError, suppress_failure
from ccopf.solvers.clock import Clock
from ccopf.uncertainty.history import History

log = logging.getLogger(__name__)

FAILURE_COST = 0.05  # what a limit above ε is taken to cost, as a share of the dispatch's cost
FREE_ROUNDS = 2  # at the same levels, in which margins may shrink; after them they only grow, and cannot cycle
SAMPLE_NOISE = 0.01  # in deviations: the most of a failure that is put down to the samples' noise
MAX_ROUNDS = 80


def calibrate(
    problem: Problem, history: History, clock: Clock, warm_start: WarmStart, solver: str = "auto"
) -> Solution | Relaxation:
    """Solve, refit the margins of the limits that are near to the samples at that dispatch, and repeat."""
    past = PastErrors(problem.quantities, history)
    margins = _Margins(past, problem)
    if problem.large_families:
        # Most of the limits that will matter are those that matter to the fitted Gaussian.
        margins.extend(problem.including(optimise(problem, "auto", clock, warm_start).warm_start.keys))
    warm_start, steady_rounds = WarmStart(warm_start.keys), 0
    near: SampledTails | None = None
    fallback: Solution | None = None
    for rounds in range(1, MAX_ROUNDS + 1):
        log.info("calibration, round %d", rounds)
        answer = optimise(margins.applied(), solver, clock, warm_start)
        if isinstance(answer, Solution):
            warm_start = replace(answer.warm_start, keys=np.union1d(warm_start.keys, answer.warm_start.keys))
            answer = _with_failing_on_samples(answer, margins)
            near = past.sample(answer, margins.allowances)
            holds = not margins.fails(near).any()
            fallback = answer if holds else fallback
            wanted = margins.cheapest_levels(answer, near)
            if holds and steady_rounds >= 1 and margins.was_raised.all() and (wanted == margins.level).all():
                return answer
            margins.was_raised[:] = True
        else:
            warm_start = WarmStart(warm_start.keys)
            margins.extend(margins.problem.including(answer.warm_start.keys))
            wanted = np.maximum(margins.level - _rows_to_lower(margins, answer, warm_start), 0)
            if (wanted == margins.level).all():
                # Margins fitted at another dispatch may be all that stands in the way.
                closest = _closest(margins.applied(), answer, clock) if steady_rounds < FREE_ROUNDS else None
                if closest is None:
                    return fallback or answer
                closest = replace(closest, problem=replace(closest.problem, granted=Lookup()))
                margins.extend(closest.problem)
                near, wanted = past.sample(closest, margins.allowances), margins.level

        steady_rounds = steady_rounds + 1 if (wanted == margins.level).all() else 0
        margins.move_to(wanted)
        if near is not None:
            margins.refit(near, steady_rounds)
    raise SolverError(f"calibration still found limits above epsilon after {MAX_ROUNDS} rounds")


class _Margins:
    """Each listed row's confidence level and margin factors, as the search goes on."""

    def __init__(self, past: PastErrors, problem: Problem) -> None:
        self.past = past
        self.level = np.zeros(0, dtype=np.int64)
        self.was_raised = np.zeros(0, dtype=bool)  # after the first rise, a row's level can only fall
        self.factors: Floats = np.zeros((0, len(SLOPES)))
        self.extend(problem)

    def extend(self, problem: Problem) -> None:
        """Take on the same problem with more rows listed. They start at the lowest level."""
        new = np.arange(len(self.level), len(problem.rows))
        self.problem, self.allowances = problem, self.past.allowance_table(problem.rows.epsilon)
        self.level, self.was_raised = np.pad(self.level, (0, len(new))), np.pad(self.was_raised, (0, len(new)))
        self.factors = np.concatenate([self.factors, self._first_guess(new)])

    def applied(self) -> Problem:
        return replace(self.problem, rule=EmpiricalRule(self.problem.rows.key, self.factors.copy()))

    def allowed(self, index: Ints) -> Ints:
        """How many samples may pass these rows."""
        return self.allowances[index, self.level[index]]

    def fails(self, near: SampledTails) -> Bools:
        return near.shortfall(self.allowed(near.index)) * near.std > self.problem.tolerance

    def cheapest_levels(self, solution: Solution, near: SampledTails) -> Ints:
        """For each row, the level at which its margin and its chance of failing cost the least together."""
        assert solution.duals is not None
        group, price = self._groups(), solution.duals.widening[near.index] * near.std
        by_level = self.allowances[near.index].T
        margin_costs = [sum_by(group[near.index], price * near.shortfall(allowed), len(group)) for allowed in by_level]
        failure_cost = FAILURE_COST * (abs(solution.objective - solution.penalty) or 1)
        best = np.argmin(np.array(margin_costs) + failure_cost * (1 - CONFIDENCE_LEVELS[:, None]), axis=0)[group]
        return np.where(self.was_raised, np.clip(best, self.level - 1, self.level), best)

    def move_to(self, level: Ints) -> None:
        moved, self.level = np.flatnonzero(level != self.level), level
        self.factors[moved] = self._first_guess(moved)

    def refit(self, near: SampledTails, steady_rounds: int) -> None:
        fitted, current = near.factors(self.allowed(near.index)), self.factors[near.index]
        if steady_rounds >= FREE_ROUNDS:
            grows, spare = self.fails(near), 5e-4 * 2.0 ** (steady_rounds - FREE_ROUNDS)
            if steady_rounds >= FREE_ROUNDS + 2:
                # Each solve shifts every row's samples a little. Where many bind, one would always fail in turn.
                worst = near.shortfall(self.allowed(near.index))[grows].max(initial=0)
                spare = max(spare, 2 * min(worst, SAMPLE_NOISE))
                grows[:] = True
            fitted = np.where(grows[:, None], np.maximum(current, fitted + spare), current)
        self.factors[near.index] = fitted

    def _groups(self) -> Ints:
        """The controls of an island all see its total error, so those with one ε share a level."""
        rows, own = self.problem.rows, np.flatnonzero(~self.problem.is_shared)
        kinds = np.column_stack([rows.island[own], rows.epsilon[own]])
        _, first, kind = np.unique(kinds, axis=0, return_index=True, return_inverse=True)
        group = np.arange(len(rows))
        group[own] = own[first][kind.ravel()]
        return group

    def _first_guess(self, index: Ints) -> Floats:
        """From the total error's own tails for a control, and from a Gaussian's for any other row."""
        allowed, is_own = self.allowed(index), ~self.problem.is_shared[index]
        factors = np.empty((len(index), len(SLOPES)))
        for count in np.unique(allowed[~is_own]).tolist():
            factors[allowed == count] = gaussian_factors((count + 1) / self.past.count)
        if is_own.any():
            _, first, own = np.unique(self._groups()[index[is_own]], return_index=True, return_inverse=True)
            one_each, passing = index[is_own][first], allowed[is_own][first]
            tails = self.past.tails(self.problem.rows, one_each, np.ones(len(first)), passing.max() + 1)
            factors[is_own] = hull_factors(*splits(*tails, passing))[own]
        return factors


def _with_failing_on_samples(solution: Solution, margins: _Margins) -> Solution:
    """List each rating's worst unlisted row that too many samples pass. Until then it has no margin."""
    problem, past = solution.problem, margins.past
    margins.extend(problem)
    if not problem.large_families:
        return solution
    # A row may fail as often as a listed one of its rating, or its near copies would be listed one by one.
    loosest = np.zeros(len(problem.rows))
    np.maximum.at(loosest, problem.rating_group, margins.allowed(np.arange(len(loosest))))
    of_rating, widening, state = problem.by_rating(loosest), problem.by_rating(solution.widening), solution.state
    fewest = min(past.allowances(family.epsilon)[USUAL_LEVEL] for family in problem.large_families.values())
    found, counts = [], []
    for rows in problem.near(state, past.chebyshev_bound(problem.quantities.std(state), fewest), solution.widening):
        allowed = np.maximum(past.allowance_table(rows.epsilon)[:, USUAL_LEVEL], of_rating[rows.rating])
        passing = past.violations(rows, state, widening[rows.rating] + 2 * problem.tolerance, allowed)
        failing = np.flatnonzero((passing > allowed) & ~np.isin(rows.key, problem.rows.key))
        found.append(rows.take(failing))
        counts.append(passing[failing])
    if found:
        rows = stack_tables(found)
        margins.extend(problem.listing([rows.take(top_in_groups(rows.rating, np.concatenate(counts), 1))]))
    return solution.on(margins.problem)


def _rows_to_lower(margins: _Margins, found: Relaxation, warm_start: WarmStart) -> Ints:
    """The rows whose level must fall: those that are violated, or else every limit that has mattered."""
    problem, to_lower = margins.problem, 0 * margins.level
    if found.shortfall is not None:
        to_lower[problem.find(found.problem.rows.key[found.shortfall > 0])] = 1
        to_lower *= margins.level > 0
    if not to_lower.any():
        to_lower[~problem.is_shared] = 1
        to_lower[problem.find(np.union1d(warm_start.keys, found.warm_start.keys))] = found.shortfall is not None
    return to_lower


def _closest(problem: Problem, found: Relaxation, clock: Clock) -> Solution | None:
    """The optimum with the violated limits widened just enough, which gives a dispatch to fit margins at."""
    if found.shortfall is None:
        return None
    room = (found.shortfall * 1.01 + 100 * problem.grid.tolerance_mw) * found.problem.is_shared
    widened = problem.widened(found.problem.by_rating(room))
    with suppress_failure():  # it is all but infeasible by design
        answer = optimise(widened, "highs", clock, WarmStart(found.warm_start.keys))
        return answer if isinstance(answer, Solution) else None
    return None
