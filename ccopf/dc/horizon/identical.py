"""Identical units. The relaxation has one for each group, whose u counts those that run.

That loses nothing where no ramp or start-up limit can bind: those that run share alike, and they take turns to start
and stop (Knueven, Ostrowski and Watson, 2018). It shrinks the program, and spares the search all their permutations.
"""

from collections.abc import Sequence

import numpy as np

from ccopf.arrays import Bools, Floats, Ints
from ccopf.dc.horizon.commitment import allowed_states
from ccopf.dc.horizon.model import Horizon
from ccopf.dc.horizon.pick_up import losses_of_units
from ccopf.dc.horizon.units import Units
from ccopf.dc.model.problem import Problem

SAME_COLUMNS = ("bus", "responds", "set_point_min", "set_point_max", "max_reserve_mw", "reserve_cost")
SAME_COLUMNS_OF_FLEET = ("min_up_h", "min_down_h", "startup_cost", "shutdown_cost")


def first_of_kind(horizon: Horizon, problems: Sequence[Problem], units: Units, switchable: Bools) -> Ints:
    """For each generator of the case, the first that is identical to it."""
    every, fleet, before = np.arange(len(switchable)), problems[0].grid.case.generators, horizon.before
    if any(map(losses_of_units, problems)):
        return every
    ramp = horizon.hours * np.minimum(fleet.ramp_up_mw_per_h, fleet.ramp_down_mw_per_h)
    was = np.where(before.hours < 0, np.nan, before.p_mw)
    is_free = ramp >= np.fmax(units.p_max.max(axis=0), was) - np.fmin(units.p_min.min(axis=0), was)
    is_free &= (np.minimum(units.startup, units.shutdown) >= units.p_max).all(axis=0)
    is_free &= switchable & (fleet.response_group < 0) & units.is_available.all(axis=0)
    # A limit on a sum of outputs can tell units apart.
    is_free &= ~units.table([_is_in_sums(problem) for problem in problems]).any(axis=0)

    traits = [
        np.where(is_free, -1, every),
        np.sign(before.hours),
        units.p_min,
        units.p_max,
        units.epsilon,
        units.factor,
    ]
    traits += [
        *allowed_states(horizon, units, fleet, is_free),
        *(getattr(fleet, name) for name in SAME_COLUMNS_OF_FLEET),
    ]
    traits += [units.table([getattr(problem.grid.generators, name) for problem in problems]) for name in SAME_COLUMNS]
    traits += [_cost_terms(problem, place) for problem, place in zip(problems, units.place, strict=True)]
    _, first, kind = np.unique(
        np.nan_to_num(np.vstack(traits), nan=0.5), axis=1, return_index=True, return_inverse=True
    )
    return first[kind.ravel()]


def in_turn(running: Floats, first: Ints, hours_before: Floats) -> Bools:
    """Which units run, given how many of each kind do. The one that has waited longest starts or stops next."""
    count = np.round(running[:, first]).astype(np.int64)
    size, place = np.bincount(first)[first], np.tril(first[:, None] == first, -1).sum(axis=1)
    before = np.where(np.isnan(hours_before), count[0], size * (hours_before > 0))
    stopped = np.cumsum(np.maximum(-np.diff(count, axis=0, prepend=before[None]), 0), axis=0)
    return np.asarray((place - stopped) % size < count)


def _is_in_sums(problem: Problem) -> Floats:
    terms = problem.quantities.on_controls(problem.rows.terms[problem.grid.generator_count :])
    return 1.0 * np.isin(np.arange(problem.controls.count), terms.indices)


def _cost_terms(problem: Problem, place: Ints) -> Floats:
    """A column for each generator of the case."""
    cost = problem.controls.cost
    rank = np.arange(len(cost.piece_owner)) - np.searchsorted(cost.piece_owner, cost.piece_owner)
    pieces = np.full((2, rank.max(initial=0) + 1, len(cost.linear)), np.inf)
    pieces[:, rank, cost.piece_owner] = cost.piece_slope, cost.piece_intercept
    return np.vstack([cost.quadratic, cost.linear, cost.constant, *pieces])[:, place]
