"""The generator table's cost columns, laid over the case's costs."""

import re
from dataclasses import replace

import numpy as np

from ccopf.arrays import Bools, Floats
from ccopf.errors import InputError, excerpt
from ccopf.formats.matpower.gencost import PIECEWISE, costs_of_rows
from ccopf.network.case import Case
from ccopf.network.cost import Cost, join_costs
from ccopf.tables.identified import listed_units
from ccopf.tables.units import UnitRows

COST_COLUMNS = ("cost_quadratic", "cost_linear", "cost_fixed")


def apply_costs(units: UnitRows, case: Case, was_running: Bools, running: Bools) -> tuple[Case, list[str]]:
    """A cell replaces one coefficient of a polynomial cost. `cost_linear` replaces the whole of a piecewise one."""
    quadratic, linear, fixed = (units.values[name] for name in COST_COLUMNS)
    units.refuse(quadratic < 0, "cost_quadratic", "{} makes the cost nonconvex; give 0 or more")
    is_priced = ~np.isnan([quadratic, linear, fixed]).all(axis=0)
    has_points = np.array(units.texts("cost_points")) != ""
    units.refuse(has_points & is_priced, "cost_points", "it is the unit's whole cost; empty its other cost cells")
    if case.cost is None and not (is_priced | has_points).any():
        return case, []
    cost = case.cost or _no_cost(units, case, running & ~is_priced & ~has_points)
    cost, point_notes = _with_points(units, cost, has_points)

    is_piecewise = np.isin(np.arange(len(running)), cost.piece_owner)
    is_unknown = running & ~was_running & ~has_cost(cost) & ~has_points & np.isnan(linear) & np.isnan(quadratic)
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
    return replace(case, cost=cost, cost_fault=""), point_notes + notes


def _with_points(units: UnitRows, cost: Cost, has_points: Bools) -> tuple[Cost, list[str]]:
    """`cost_points` replaces the whole of a unit's cost."""
    if not has_points.any():
        return cost, []
    source, texts = units.table.sheet.source, units.texts("cost_points")
    rows, places = {}, [""] * len(texts)
    for unit in np.flatnonzero(has_points).tolist():
        place = units.place(unit, "cost_points")
        pairs = [pair.split(":") for pair in re.split(r"[\s;,|]+", re.sub(r" ?: ?", ":", texts[unit])) if pair]
        try:
            points = [float(figure) for mw, dollars in pairs for figure in (mw, dollars)]
        except ValueError:
            raise InputError(
                f"{place}: {excerpt(texts[unit])} is no list of MW:$/h pairs; write it as 0:0 100:2000 150:3500.5"
            ) from None
        rows[unit], places[unit] = [PIECEWISE, 0, 0, len(pairs), *points], place.removeprefix(f"{source}, ")
    new, notes = costs_of_rows(rows, places, source, has_points)
    own_row = np.arange(len(texts))
    # Each unit takes its row of the old costs, or of the new ones that follow them.
    both, chosen = join_costs([cost, new]), own_row + len(texts) * has_points
    kept = np.flatnonzero(np.isin(both.piece_owner, chosen))
    kept = kept[np.argsort(both.piece_owner[kept] % len(texts), kind="stable")]
    pieces = both.piece_owner[kept] % len(texts), both.piece_slope[kept], both.piece_intercept[kept]
    return Cost(both.quadratic[chosen], both.linear[chosen], both.constant[chosen], *pieces), notes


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
