"""The generator table's cost columns, laid over the case's costs."""

from dataclasses import replace

import numpy as np

from ccopf.arrays import Bools, Floats
from ccopf.errors import InputError
from ccopf.network.case import Case
from ccopf.network.cost import Cost
from ccopf.tables.identified import listed_units
from ccopf.tables.units import UnitRows

COST_COLUMNS = ("cost_quadratic", "cost_linear", "cost_fixed")


def apply_costs(units: UnitRows, case: Case, was_running: Bools, running: Bools) -> tuple[Case, list[str]]:
    """A cell replaces one coefficient of a polynomial cost. `cost_linear` replaces the whole of a piecewise one."""
    quadratic, linear, fixed = (units.values[name] for name in COST_COLUMNS)
    units.refuse(quadratic < 0, "cost_quadratic", "{} makes the cost nonconvex; give 0 or more")
    is_priced = ~np.isnan([quadratic, linear, fixed]).all(axis=0)
    if case.cost is None and not is_priced.any():
        return case, []
    cost = case.cost or _no_cost(units, case, running & ~is_priced)

    is_piecewise = np.isin(np.arange(len(running)), cost.piece_owner)
    is_unknown = running & ~was_running & ~has_cost(cost) & np.isnan(linear) & np.isnan(quadratic)
    fault = (
        "this switches on a unit whose cost was not read from the case, so it would run for free; give its "
        "cost_linear here, with any cost_quadratic and cost_fixed, or set its status in the case"
    )
    units.refuse(is_unknown, "status", fault)

    fault = "the unit's cost is piecewise linear and has no such coefficient; give cost_linear to replace the curve"
    for name in ("cost_quadratic", "cost_fixed"):
        units.refuse(is_piecewise & np.isnan(linear) & ~np.isnan(units.values[name]), name, fault)
    is_replaced = is_piecewise & is_priced
    notes = units.note(is_replaced, "the cost columns replace the whole of the unit's piecewise-linear cost")

    def overlay(given: Floats, old: Floats) -> Floats:
        return np.where(np.isnan(given), np.where(is_replaced, 0.0, old), given)

    kept = ~is_replaced[cost.piece_owner]
    cost = Cost(
        quadratic=overlay(quadratic, cost.quadratic),
        linear=overlay(linear, cost.linear),
        constant=overlay(fixed, cost.constant),
        piece_owner=cost.piece_owner[kept],
        piece_slope=cost.piece_slope[kept],
        piece_intercept=cost.piece_intercept[kept],
    )
    fault = "this switches on a unit whose cost in the case is not convex; give its cost_linear and cost_quadratic"
    units.refuse(running & ~was_running & ~is_convex(cost), "status", fault)
    return replace(case, cost=cost, cost_fault=""), notes


def has_cost(cost: Cost) -> Bools:
    """A reader leaves 0 for a unit that is out of service, if its cost cannot be used."""
    is_piecewise = np.isin(np.arange(len(cost.linear)), cost.piece_owner)
    return is_piecewise | (cost.quadratic != 0) | (cost.linear != 0) | (cost.constant != 0)


def is_convex(cost: Cost) -> Bools:
    owner, slope = cost.piece_owner, cost.piece_slope
    falls = (np.diff(owner) == 0) & (np.diff(slope) < -1e-9 * np.abs(slope[1:]))
    is_finite = np.isfinite(cost.quadratic + cost.linear + cost.constant)
    return is_finite & (cost.quadratic >= 0) & ~np.isin(np.arange(len(is_finite)), owner[1:][falls])


def _no_cost(units: UnitRows, case: Case, unpriced: Bools) -> Cost:
    """What the table builds on where the case has no usable costs. It must then price every unit that runs."""
    if rows := (np.flatnonzero(unpriced) + 1).tolist():
        raise InputError(
            f"{units.table.sheet.source} gives no cost for {listed_units(case, rows)}, and the "
            f"case cannot ({case.cost_fault.split(';')[0]}); give each unit in service a cost_linear, 0 if it is free"
        )
    zeros, none = np.zeros(len(unpriced)), np.zeros(0)
    return Cost(zeros, zeros, zeros, none.astype(np.int64), none, none)
