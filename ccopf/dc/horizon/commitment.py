"""Which units run: u, with starts v and stops w, their minimum times, and the limits of a unit that may be off.

The rows for minimum times are Rajan and Takriti's (2005), and the start-up and shut-down limits those of Gentile,
Morales-España and Ramos (2017). Each set is the convex hull of its own rule.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccopf.arrays import Bools, Floats, Ints
from ccopf.dc.algorithms.period_block import NONE
from ccopf.dc.horizon.coupled import Intervals
from ccopf.dc.horizon.linear import ONE, Linear, require
from ccopf.dc.horizon.model import Horizon
from ccopf.dc.horizon.units import Units, switches
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.response import SideConstraints
from ccopf.network.case import Generators
from ccopf.network.fleet import whole_periods
from ccopf.solvers.highs import LinearProgram


@dataclass(frozen=True, eq=False)
class UnitColumns:
    """What each unit does in each period."""

    output: Linear  # expected
    alpha: Linear
    on: Linear
    start: Linear
    stop: Linear  # in the first period in which it is off


def known_switching(on: Bools, hours_before: Floats) -> Ints:
    """The columns of u, v and w, if the commitment is known."""
    return np.where([on, *switches(on, hours_before)], ONE, NONE)


def allowed_states(horizon: Horizon, units: Units, fleet: Generators, may_stop: Bools) -> tuple[Bools, Bools]:
    """Where each unit must run and where it may, by its status and by what it did before the plan."""
    hours, period = horizon.before.hours, np.arange(len(units.place))[:, None]
    stays_on = np.maximum(whole_periods(fleet.min_up_h - hours, horizon.hours), ~may_stop) * (hours > 0)
    stays_off = whole_periods(fleet.min_down_h + hours, horizon.hours) * (hours < 0)
    is_unbroken = np.logical_and.accumulate(units.is_available)
    return (period < stays_on) & is_unbroken, (period >= stays_off) & units.is_available


def add_minimum_times(
    program: LinearProgram, horizon: Horizon, fleet: Generators, at: Ints, columns: Ints, copies: Ints
) -> None:
    """For the switchable units `at`, whose u, v and w have these columns."""
    on, start, stop = (Linear.of(table[:, at]) for table in columns)
    hours, is_first = horizon.before.hours[at], np.arange(len(columns[0]))[:, None] == 0
    change = on - on.earlier() - Linear.constant((is_first & (hours > 0)) * copies)
    require(program, change * ~(is_first & np.isnan(hours)) - start + stop, lower=0)

    def recent(events: Linear, duration_h: Floats) -> Linear:
        periods = whole_periods(duration_h[at], horizon.hours)
        lags = range(1, min(periods.max(), len(is_first)))
        return sum((events.earlier(lag) * (lag < periods) for lag in lags), events)

    require(program, recent(start, fleet.min_up_h) - on)
    require(program, recent(stop, fleet.min_down_h) + on - Linear.constant(copies))


def with_switching_limits(problem: Problem, top: Floats) -> Problem:
    """With each generator's output at most `top`, as in its first period on or its last."""
    upper = problem.rows.upper.copy()
    upper[: len(top)] = np.minimum(upper[: len(top)], top)
    return replace(problem, rows=replace(problem.rows, upper=upper))


def without_own_limits(problem: Problem, controls: Ints, p_max: Floats, copies: Ints) -> Problem:
    """These generators keep only the bounds 0 and Pmax. Their other rules depend on u, and are written below."""
    response, is_kept = problem.response, np.ones(len(problem.rows), dtype=bool)
    is_kept[controls] = False
    lower, upper, ties = response.lower.copy(), response.upper.copy(), response.ties
    max_alpha = response.max_alpha.copy()
    lower[controls], upper[controls], max_alpha[controls] = 0, copies * p_max, copies * max_alpha[controls]
    if ties:
        stays = np.flatnonzero((abs(ties.on_output) + abs(ties.on_alpha))[:, controls].sum(axis=1) == 0)
        ties = SideConstraints(ties.on_output[stays], ties.on_alpha[stays], ties.lower[stays], ties.upper[stays])
    response = replace(
        response, lower=lower, upper=upper, max_alpha=max_alpha, ties=ties if ties and len(ties.lower) else None
    )
    return replace(problem, response=response, rows=problem.rows.take(is_kept))


def own_limits(
    problems: Sequence[Problem], units: Units, operation: UnitColumns, is_decided: Bools, may_be_brief: Bools
) -> Intervals:
    """Pmin·u ≤ x ≤ Pmax·u, less what a start or a coming stop takes off the top.

    A unit that may run for one period alone can have both at once, and needs two intervals for that.
    """
    on, start, stop = operation.on, operation.start, operation.stop.earlier(-1)
    for_start, for_stop = units.p_max - units.startup, units.p_max - units.shutdown
    is_double = is_decided & may_be_brief & (for_start > 0) & (for_stop > 0)
    period, unit = (np.concatenate(pair) for pair in zip(np.nonzero(is_decided), np.nonzero(is_double), strict=True))
    at, is_second = (period, unit), np.arange(len(unit)) >= is_decided.sum()
    both = np.minimum(for_start, for_stop)[at] * is_double[at]
    taken = start[at] * (for_start[at] - both * is_second) + stop[at] * (for_stop[at] - both * ~is_second)
    margins = [problem.rule(problem.rows.take(np.arange(problem.grid.generator_count))) for problem in problems]

    def tangents(index: Ints, offset: Floats, c: Floats, half_width: Floats) -> tuple[Floats, Floats]:
        a, gradient = np.where(offset < 0, -1.0, 1.0), np.zeros(c.shape)
        for t in np.unique(period[index[c[:, 0] > 0]]):
            here = np.flatnonzero((period[index] == t) & (c[:, 0] > 0))
            support = margins[t].support(units.place[t, unit[index[here]]], offset[here], c[here, 0])
            a[here], gradient[here, 0] = support.on_offset, support.on_share
        return a, gradient

    lower, upper = on[at] * units.p_min[at], on[at] * units.p_max[at] - taken
    return Intervals(period, unit, operation.output[at], lower, upper, operation.alpha[at], tangents)


def add_response_rules(
    program: LinearProgram, problems: Sequence[Problem], units: Units, operation: UnitColumns, is_decided: Bools
) -> None:
    """A switchable unit's bounds on its set point and its share, and its response group's equal shares."""
    on, alpha, fleet = operation.on, operation.alpha, problems[0].grid.case.generators
    responds = alpha.columns[..., 0] != NONE
    set_point = operation.output + alpha * units.table([problem.quantities.total_bias for problem in problems])
    for sign, name in ((1, "set_point_max"), (-1, "set_point_min")):
        bound = units.table([getattr(problem.grid.generators, name) for problem in problems])
        at = is_decided & np.isfinite(bound)
        require(program, (set_point[at] - on[at] * bound[at]) * sign)

    # The unit's own limit implies α ≤ most·u, unless its range has room for more than that.
    most = np.minimum(units.table([problem.response.max_alpha for problem in problems]), 1)
    reserve = units.table([problem.response.reserve_mw for problem in problems])
    at = is_decided & responds & ((most < 1) | (units.p_max - units.p_min > reserve * units.factor / 2))
    require(program, alpha[at] - on[at] * most[at])

    group = np.where(responds, fleet.response_group, -1)
    at = (group >= 0) & np.isin(group, group[is_decided])
    if at.any():
        shape = (len(group), group.max() + 1)
        columns = program.add_columns(np.zeros(shape[0] * shape[1]), 0, 1).reshape(shape)
        common = Linear.of(columns[np.nonzero(at)[0], group[at]])
        require(program, alpha[at] - common)
        require(program, common - alpha[at] + on[at], upper=1)


def add_one_responder(program: LinearProgram, problems: Sequence[Problem], units: Units, on: Linear) -> None:
    """Where there is wind but α is no decision, some unit that responds must still run."""
    can_respond = (units.table([problem.response.fixed_alpha for problem in problems]) > 0) & (on.columns[..., 0] >= 0)
    for island in np.unique(units.island[can_respond]):
        here = can_respond & (units.island == island)
        require(program, (on * here).total()[here.any(axis=1)], lower=1, upper=np.inf)
