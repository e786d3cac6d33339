"""How the units at a bus share its reactive output, in per unit.

A unit with a fixed power factor gives Q in proportion to its P. Each other one gives its own set point, plus a
fixed share of what the bus needs beyond the sum of those set points.
"""

from dataclasses import dataclass

import numpy as np

from ccopf.ac.physics.network import AcNetwork
from ccopf.arrays import Bools, Floats, Ints, sum_by
from ccopf.network.case import Capability
from ccopf.network.cost import Cost
from ccopf.network.grid import Grid, best_in_group, shares_of_range


@dataclass(frozen=True, eq=False)
class ReactiveSplit:
    """With every set point in the `middle` of its range, a bus's units reach their limits together.

    The bus's limit then stands for theirs. That will not do where a unit has a capability curve or a reactive cost,
    or a range that is open on one side. There the set points are decisions, and each unit has a limit of its own.
    """

    share: Floats
    middle: Floats
    is_separate: Bools  # whether a unit answers for its own reactive limits, in place of its bus
    decided: Ints  # the units whose set point is a decision
    lower: Floats  # infinite where the bus's limits, or the unit's on P, already say as much
    upper: Floats


def share_reactive(network: AcNetwork) -> ReactiveSplit:
    grid, fixed_pf = network.grid, network.is_fixed_pf
    units, at, base = grid.generators, grid.generator_bus, grid.case.base_mva
    q_min, q_max = units.q_min / base, units.q_max / base

    share = np.zeros(grid.generator_count)
    share[~fixed_pf] = shares_of_range(at[~fixed_pf], q_min[~fixed_pf], q_max[~fixed_pf])
    share *= network.has_reactive_choice[at]

    has_range = ~fixed_pf & (q_max > q_min)
    needs_own_limit = np.isinf(q_min) != np.isinf(q_max)
    needs_own_limit[capability_of(grid).generator] = True
    needs_own_limit[priced_units(grid)] = True
    has_several = sum_by(at, 1.0 * has_range, grid.bus_count) > 1
    is_split = has_several[at] & np.isin(at, at[has_range & needs_own_limit])

    # The bus's total is given, so one unit there takes the rest.
    is_decided = is_split & has_range
    is_decided[best_in_group(at, share)] = False
    has_own_limit = (is_split & has_range) | _q_binds_before_p(grid)
    return ReactiveSplit(
        share=share,
        middle=np.where(fixed_pf, 0.0, _middle(q_min, q_max)),
        is_separate=fixed_pf | is_split,
        decided=np.flatnonzero(is_decided),
        lower=np.where(has_own_limit, q_min, -np.inf),
        upper=np.where(has_own_limit, q_max, np.inf),
    )


def capability_of(grid: Grid) -> Capability:
    """The sides that belong to units in service, with those units' positions in place of their rows."""
    sides = grid.case.capability
    if sides is None:
        return Capability(np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros(0), np.zeros(0))
    kept = np.isin(sides.generator, grid.generator_row)
    unit = np.searchsorted(grid.generator_row, sides.generator[kept])
    return Capability(unit, sides.on_p[kept], sides.on_q[kept], sides.bound[kept])


def reactive_cost_of(grid: Grid) -> Cost | None:
    """Of the units in service."""
    return grid.case.reactive_cost.of(grid.generator_row) if grid.case.reactive_cost else None


def priced_units(grid: Grid) -> Ints:
    """Those whose cost depends on their reactive output."""
    cost = reactive_cost_of(grid)
    if cost is None:
        return np.zeros(0, dtype=np.int64)
    return np.union1d(np.flatnonzero((cost.quadratic != 0) | (cost.linear != 0)), cost.piece_owner)


def _q_binds_before_p(grid: Grid) -> Bools:
    """Whether a unit with a fixed power factor could pass its limits on Q while it keeps those on P."""
    units = grid.generators
    with np.errstate(invalid="ignore"):
        q_range = units.q_per_p * np.array([units.p_min, units.p_max])  # NaN, and so no, for any other unit
    return ((q_range < units.q_min - grid.tolerance_mw) | (q_range > units.q_max + grid.tolerance_mw)).any(axis=0)


def _middle(lower: Floats, upper: Floats) -> Floats:
    """Of a range with an open side, the point nearest to zero."""
    is_finite = np.isfinite(lower) & np.isfinite(upper)
    centre = (np.where(is_finite, lower, 0) + upper) / 2
    return np.where(is_finite, centre, np.clip(0, lower, upper))
