"""The probability that some limit fails under bounded wind, and the search for a dispatch that keeps it to D.

The search gives each group of limits its own ε: in proportion to what its margin costs, and scaled until D just holds.
A rating's rows are a group, and so are all the rows of an island that see only Ω.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np

from ccopf.arrays import Floats, Ints, Lookup, ratio
from ccopf.dc.bounded.draws import CHECK_STREAM, REPORT_STREAM, CappedWind
from ccopf.dc.bounded.model import NEGLIGIBLE_RISK, BoundedModel, BoundedSolution, LastSolve, solve_at
from ccopf.dc.bounded.search import ANY_DISPATCH, LEAST_GAIN, choose_caps
from ccopf.dc.bounded.tails import count_passing, moves_of, sees_only_total
from ccopf.dc.joint.aloe import Estimate
from ccopf.dc.joint.sides import LimitsAtDispatch
from ccopf.dc.model.limits.rows import Rows
from ccopf.dc.model.solution import Relaxation
from ccopf.network.grid import Grid
from ccopf.solvers.clock import Clock
from ccopf.uncertainty.binomial import upper_bound

log = logging.getLogger(__name__)

REACH = 6.0  # deviations. A row with more room is looked at only if a pilot sample shows that it fails
MAX_ROUNDS, SHARING_ROUNDS = 20, 5
CAP_ROUNDS = (0, 2, 5)  # in which the caps move. They also do in a few that find no dispatch
PATIENCE = 4  # rounds that bring the risk no lower
LEAST_PART = 2e-3  # of D: the ε of a group whose margin costs nothing
CLOSE_ENOUGH = 0.98  # of the failures that are allowed
EASING = 3.0  # the factor on the ε of the groups that admit no dispatch


def count_failing(solution: BoundedSolution, wind: CappedWind) -> int:
    """The samples in which some limit fails."""
    problem, quantities = solution.problem, solution.problem.quantities
    with_bias, alpha = replace(quantities, knows_bias=True), solution.full_alpha
    state = with_bias.state(solution.output + alpha * (quantities.total_bias - with_bias.total_bias), alpha)
    limits, fails = LimitsAtDispatch(problem, state, solution.widening), np.zeros(wind.draws.count, dtype=bool)

    def add(rows: Rows) -> None:
        share, std, (up, down) = rows.terms @ state.share, limits.std(rows), limits.room(rows)
        room, floor = np.minimum(up, down), np.full(len(rows), NEGLIGIBLE_RISK * wind.draws.count)
        index = np.flatnonzero(room < REACH * std)
        is_far = room >= REACH * std
        far = count_passing(wind, rows, share, np.where(is_far, up, np.inf), np.where(is_far, down, np.inf), floor)
        index = np.union1d(index, np.flatnonzero(far))
        is_total = sees_only_total(wind.grid, rows)[index] & (std[index] > 0)
        for island in np.unique(rows.island[index[is_total]]):
            at, total = index[is_total & (rows.island[index] == island)], wind.total(island[None])[0]
            fails[(-total > (up[at] / share[at]).min()) | (total > (down[at] / share[at]).min())] = True
        index = index[~is_total]
        for part, moves in moves_of(wind, rows, index, share[index]):
            fails[((moves > up[index[part], None]) | (moves < -down[index[part], None])).any(axis=0)] = True

    add(problem.rows)
    for rows in limits.unlisted(REACH * quantities.std(state)):
        add(rows)
    return int(fails.sum())


def estimate_system_risk(solution: BoundedSolution) -> Estimate:
    wind = solution.unseen
    if wind.draws.pools_loads:
        wind = solution.wind.on(wind.draws.others(solution.least_epsilon, REPORT_STREAM, pools_loads=False))
    rate, history = count_failing(solution, wind) / wind.draws.count, wind.draws.history
    samples = history.effective_samples(rate) if history else wind.draws.count
    return Estimate(rate, 1 - float(upper_bound(1 - rate, samples, 0.975)), float(upper_bound(rate, samples, 0.975)))


def total_group(island: Ints) -> Ints:
    """That of these islands' rows that see only Ω. Any other group has its rating's number."""
    return -2 - island


@dataclass(frozen=True, eq=False)
class GroupLevels:
    """Each row's ε: its group's, or its own if that is smaller."""

    grid: Grid
    usual: float
    groups: Ints
    epsilon: Floats  # of each of those

    def __call__(self, rows: Rows) -> Floats:
        return np.minimum(self.of(self.groups_of(rows)), rows.epsilon)

    def of(self, groups: Ints) -> Floats:
        given = Lookup(self.groups, self.epsilon)[groups]
        return np.where(given > 0, given, self.usual)

    def groups_of(self, rows: Rows) -> Ints:
        return np.where(sees_only_total(self.grid, rows) & (rows.rating >= 0), total_group(rows.island), rows.rating)


def hold_system_epsilon(
    model: BoundedModel, system_epsilon: float, clock: Clock, start: LastSolve, least_gain: float = LEAST_GAIN
) -> BoundedSolution | Relaxation:
    """A relaxation is no proof, but only the end of the search. `least_gain` is as for `choose_caps`."""
    best = _allocate(model, system_epsilon, clock, start, least_gain)
    is_warm = start.cap_mw is not None
    if isinstance(best, Relaxation) or model.penalties.curtail_cost is None or is_warm or least_gain == ANY_DISPATCH:
        return best
    uncapped: BoundedSolution | Relaxation = best
    if best.wind.is_capped.any():
        without_caps = replace(model, penalties=replace(model.penalties, curtail_cost=None))
        uncapped = _allocate(without_caps, system_epsilon, clock, start, least_gain)
    if isinstance(uncapped, Relaxation):
        return replace(best, uncapped_cost=None)
    return replace(min(best, uncapped, key=lambda found: found.objective), uncapped_cost=uncapped.objective)


def _allocate(
    model: BoundedModel, level: float, clock: Clock, start: LastSolve, least_gain: float
) -> BoundedSolution | Relaxation:
    # Margins do better on the samples that they were fitted to, so D is counted on others.
    draws = model.draws.others(level, CHECK_STREAM, pools_loads=False)
    allowed = int(draws.allowances(np.full(1, level), np.full(1, level))[0][0])
    levels = GroupLevels(draws.exposure.grid, level, np.zeros(0, dtype=np.int64), np.zeros(0))
    parts, floors, scale = Lookup(), Lookup(), level
    held: list[BoundedSolution] = []
    fewest, idle, searches = draws.count + 1, 0, 0
    for rounds in range(MAX_ROUNDS):
        log.info("allocating the risk, round %d", rounds + 1)
        at_levels = replace(model, level=levels)
        if rounds in CAP_ROUNDS:
            answer = choose_caps(at_levels, clock, start, least_gain, may_restart=not rounds)
        else:
            answer = solve_at(at_levels, model.capped(start.cap_mw), clock, start)
            if isinstance(answer, Relaxation) and searches < len(CAP_ROUNDS):
                answer, searches = choose_caps(at_levels, clock, start, least_gain, may_restart=False), searches + 1
        if isinstance(answer, Relaxation):
            if not rounds:
                return answer
            eased = _eased(levels, answer, level)
            failure, floors = answer, floors + Lookup(eased.keys, eased.values - floors[eased.keys])
            if not len(eased.keys):
                scale *= EASING
        else:
            start, failing = answer.start, count_failing(answer, answer.wind.on(draws))
            is_settled = rounds >= SHARING_ROUNDS
            if failing <= allowed:
                held.append(answer)
                if not rounds or least_gain == ANY_DISPATCH or (is_settled and failing >= CLOSE_ENOUGH * allowed):
                    break
            failure = Relaxation(answer.problem, np.zeros(len(answer.problem.rows)), answer.warm_start)
            idle = idle + 1 if is_settled and failing > 0.99 * fewest else 0
            fewest = min(fewest, failing) if is_settled else fewest
            if idle >= PATIENCE:
                break
            if rounds:
                change = np.clip(0.99 * allowed / max(failing, 1), 0.2, 3)
                scale *= change**2 if is_settled and not held else change
            if not is_settled:
                parts = _shared_by_price(parts, levels, answer)
        groups = np.union1d(parts.keys, floors.keys)
        epsilon = np.maximum(scale * np.maximum(parts[groups], LEAST_PART), floors[groups])
        levels = GroupLevels(levels.grid, min(scale * LEAST_PART, level), groups, np.minimum(epsilon, level))
    return min(held, key=lambda found: found.objective) if held else failure


def _shared_by_price(last: Lookup, levels: GroupLevels, solution: BoundedSolution) -> Lookup:
    """Each group's part of the risk. Prices jump as limits start and stop binding, so it goes half of the way."""
    rows = solution.problem.rows
    assert solution.duals is not None
    price = solution.duals.widening * rows.spread.std(rows.terms @ solution.state.share)
    prices = Lookup.of(levels.groups_of(rows)[price > 0], price[price > 0])
    groups = np.union1d(last.keys, prices.keys)
    parts = ratio(prices[groups], prices.values.sum())
    if len(last.keys):
        parts = np.sqrt(
            np.maximum(parts, np.maximum(last[groups] / 10, LEAST_PART)) * np.maximum(last[groups], LEAST_PART)
        )
    return Lookup(groups, ratio(parts, parts.sum()))


def _eased(levels: GroupLevels, found: Relaxation, most: float) -> Lookup:
    """A larger ε for the groups that fall short; or else for those that stand in their way. None if all have theirs."""
    problem, rows = found.problem, found.problem.rows
    now = levels(rows)
    can_rise = now < np.minimum(rows.epsilon, most)
    at = np.flatnonzero(can_rise & (~problem.is_shared if found.shortfall is None else found.shortfall > 0))
    if not len(at):
        at = np.flatnonzero(can_rise & (~problem.is_shared | np.isin(rows.key, found.warm_start.keys)))
    groups, first = np.unique(levels.groups_of(rows)[at], return_index=True)
    return Lookup(groups, np.minimum(EASING * now[at[first]], most))
