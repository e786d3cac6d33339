"""Costs, capability curves and interfaces in MATPOWER's terms, and a list of what its format has no place for."""

import re
from collections.abc import Sequence

import numpy as np

from ccopf.arrays import Bools, Floats
from ccopf.errors import excerpt
from ccopf.formats.matpower.gencost import PIECEWISE, POLYNOMIAL
from ccopf.network.case import Case, Interfaces
from ccopf.network.contingencies import emergency_limits, first_winding
from ccopf.network.cost import Cost
from ccopf.network.fleet import has_ramp
from ccopf.network.grid import IDEAL_LINK_REACTANCE, best_in_group

_SHORTEST_PIECE = 1e-6  # MW; the slope of a shorter one would be rounding noise
_OPEN_END = 100.0  # MW; how far a curve is drawn where no limit ends it. Its last piece goes on from there
_NO_Q_LIMIT = 1e6  # MVAr


def cost_rows(parts: Sequence[tuple[Cost, Floats, Floats]], free_rows: int) -> Floats:
    """A gencost table. Each part is a cost with its units' limits, and is followed by rows that cost nothing."""
    rows: list[list[float]] = []
    for cost, low, high in parts:
        coefficients = np.column_stack([cost.quadratic, cost.linear, cost.constant]).tolist()
        own = [[POLYNOMIAL, 0, 0, 3, *three] for three in coefficients]
        for unit in np.unique(cost.piece_owner):
            pieces = slice(*np.searchsorted(cost.piece_owner, [unit, unit + 1]))
            slope = cost.piece_slope[pieces] + cost.linear[unit]
            intercept = cost.piece_intercept[pieces] + cost.constant[unit]
            points = _points(slope, intercept, low[unit], high[unit])
            own[unit] = [PIECEWISE, 0, 0, len(points), *points.ravel()]
        rows += own + [[POLYNOMIAL, 0, 0, 3, 0, 0, 0]] * free_rows
    width = max(map(len, rows), default=7)
    return np.array([row + [0] * (width - len(row)) for row in rows], dtype=float).reshape(-1, width)


def _points(slope: Floats, intercept: Floats, low: float, high: float) -> Floats:
    """The (MW, $/h) corners of the highest of these lines, over at least the range from low to high."""
    kinks = _kinks(slope, intercept)
    if not np.isfinite(low):
        low = min([*kinks, high, 0.0]) - _OPEN_END
    if not np.isfinite(high) or high - low < _SHORTEST_PIECE:
        high = max([*kinks, low]) + _OPEN_END
    mw = [low]
    for kink in kinks:
        if mw[-1] + _SHORTEST_PIECE < kink < high - _SHORTEST_PIECE:
            mw.append(kink)
    mw.append(high)
    return np.column_stack([mw, (np.outer(mw, slope) + intercept).max(axis=1)])


def _kinks(slope: Floats, intercept: Floats) -> list[float]:
    """Where the highest line changes, from left to right."""
    kinks = []
    line = np.lexsort((-intercept, slope))[0]  # the highest at the far left
    while (steeper := np.flatnonzero(slope - slope[line] > 1e-12 * np.abs(slope).max())).size:
        crossing = (intercept[line] - intercept[steeper]) / (slope[steeper] - slope[line])
        kinks.append(float(crossing.min()))
        line = steeper[np.argmin(crossing)]
    return kinks


def capability_columns(case: Case, p_mw: Floats, q_mvar: Floats) -> tuple[Floats, list[str]]:
    """Pc1, Pc2, Qc1min, Qc1max, Qc2min and Qc2max: one sloped side above, and one below."""
    units, sides = case.generators, case.capability
    columns = np.zeros((len(units.bus), 6))
    if sides is None or not len(sides.generator):
        return columns, []
    first_mw = np.where(np.isfinite(units.p_min), units.p_min, np.minimum(units.p_max, 0) - _OPEN_END)
    has_range = np.isfinite(units.p_max) & (units.p_max > first_mw)
    ends_mw = np.column_stack([first_mw, np.where(has_range, units.p_max, first_mw + _OPEN_END)])

    # A side that is not sloped repeats the unit's plain limit.
    box = np.clip(np.column_stack([units.q_min, units.q_max]), -_NO_Q_LIMIT, _NO_Q_LIMIT)
    columns[sides.generator] = np.hstack([ends_mw, box, box])[sides.generator]

    room = sides.bound - sides.on_p * p_mw[sides.generator] - sides.on_q * q_mvar[sides.generator]
    written = 0
    for is_side, pair in ((sides.on_q < 0, [2, 4]), (sides.on_q > 0, [3, 5])):
        candidates = np.flatnonzero(is_side)
        side = candidates[best_in_group(sides.generator[candidates], -room[candidates])]
        unit = sides.generator[side]
        q_at_ends = (sides.bound[side, None] - sides.on_p[side, None] * ends_mw[unit]) / sides.on_q[side, None]
        columns[unit[:, None], pair] = q_at_ends
        written += len(side)
    if written == len(sides.generator):
        return columns, []
    return columns, [
        f"{len(sides.generator) - written} side(s) of capability curves are left out: MATPOWER holds one above and "
        "one below for each unit, so those nearest the dispatch are written"
    ]


def interface_tables(interfaces: Interfaces) -> tuple[dict[str, Floats], list[str]]:
    """mpc.if.map and mpc.if.lims, which hold only sums and differences of flows."""
    is_held = np.ones(len(interfaces.name), dtype=bool)
    is_held[interfaces.owner[~np.isin(interfaces.weight, (-1, 0, 1))]] = False
    warnings = []
    if not is_held.all():
        first = excerpt(interfaces.name[int(np.argmin(is_held))])
        warnings.append(
            f"{(~is_held).sum()} interface(s) are left out, as mpc.if has no weights but ±1 (first: {first})"
        )
    is_term = is_held[interfaces.owner] & (interfaces.weight != 0)
    if not is_term.any():
        return {}, warnings

    # Those that came from mpc.if keep their numbers.
    given = [re.fullmatch(r"(?:interface )?([1-9][0-9]{0,8})", name) for name in interfaces.name]
    number = np.array([int(found[1]) for found in given if found])
    if len(set(number.tolist())) < len(given):
        number = np.arange(1, len(given) + 1)
        warnings.append("mpc.if has no names, so the interfaces are numbered from 1 in their order")
    signed_row = (interfaces.branch + 1) * interfaces.weight
    held = np.unique(interfaces.owner[is_term])
    tables = {
        "if.map": np.column_stack([number[interfaces.owner], signed_row])[is_term],
        "if.lims": np.column_stack([number, interfaces.min_mw, interfaces.max_mw])[held],
    }
    return tables, warnings


def not_held(case: Case, is_ac: bool) -> list[str]:
    """A warning for each part of the case that the export leaves out or changes."""
    units, branches = case.generators, case.branches
    has_set_point_bounds = np.isfinite(units.set_point_min) | np.isfinite(units.set_point_max)
    has_reactive_range = (units.q_min != 0) | (units.q_max != 0)
    keeps_power_factor = ~np.isnan(units.q_per_p)
    gains_power_factor = units.is_matpower_load & has_reactive_range & ~keeps_power_factor
    conductance = (
        "is moved into the Gs of its buses, where a DC power flow counts it as load" if is_ac else "is left out"
    )
    of_units = (
        (case.is_store, "the store is written as a generator, without its energy"),
        (has_ramp(units), "the ramp limit is left out"),
        (units.min_up_h + units.min_down_h > 0, "the minimum times are left out"),
        (units.startup_cost + units.shutdown_cost > 0, "the costs of starting and stopping are left out"),
        (~units.responds, "not responding shows only as APF = 0"),
        (units.response_group >= 0, "the response group is left out"),
        (has_set_point_bounds, "the bounds on the set point are left out"),
        (np.isfinite(units.max_reserve_mw), "the cap on reserve is left out"),
        (units.reserve_cost != 0, "the cost of reserve is left out"),
        (~np.isnan(units.epsilon), "its own ε is left out"),
        (keeps_power_factor & (units.q_per_p != 0) & ~units.is_matpower_load, "the fixed power factor is left out"),
        (gains_power_factor, "MATPOWER's AC OPF will take it for a load of fixed power factor, which it is not"),
        (_is_mixed(case.cost, len(units.bus)), "the quadratic term beside its piecewise-linear cost is left out"),
        (_is_mixed(case.reactive_cost, len(units.bus)), "the quadratic term of its reactive cost is left out"),
    )
    end_shunts = np.array([branches.from_shunt, branches.to_shunt])
    of_branches = (
        (branches.reactance == 0, f"x = 0 is written as the {IDEAL_LINK_REACTANCE:g} p.u. that ccopf uses for it"),
        ((branches.conductance != 0) | (end_shunts.real != 0).any(axis=0), f"the conductance to ground {conductance}"),
        ((end_shunts.imag != 0).any(axis=0), "the susceptance at its ends is written as the buses' Bs"),
        (branches.limits_current & np.isfinite(branches.rating_mva), "the current limit is written as MVA at 1 p.u."),
        (~np.isnan(branches.emergency_mw), "the emergency limit is written as rateC"),
        (~np.isnan(branches.epsilon), "its own ε is left out"),
    )
    # MATPOWER knows only rows, so an outage in the export is not that of the same equipment.
    is_winding = np.bincount(first_winding(case))[first_winding(case)] > 1
    is_tighter = np.isnan(branches.emergency_mw) & (emergency_limits(case, "C") < branches.rating_mva)
    of_outages = (
        (branches.circuits > 1, "the parallel circuits are one row, so an outage of it takes them all"),
        (is_winding, "a three-winding transformer is three rows; list them under one name to make it fail whole"),
        (is_tighter, "the limit after an outage is written as rateC, which is read as no less than rateA"),
    )
    warnings = [
        f"{which.sum()} {kind} (first: row {np.argmax(which) + 1}): {what}"
        for kind, findings in (("branch(es)", of_outages), ("generator(s)", of_units), ("branch(es)", of_branches))
        for which, what in findings
        if which.any()
    ]
    if case.interfaces is not None and not np.isnan(case.interfaces.epsilon).all():
        warnings.append("the interfaces' own ε is left out")
    if case.cost is None:
        warnings.append("the case has no usable costs, so there is no gencost")
    return warnings


def _is_mixed(cost: Cost | None, count: int) -> Bools:
    """The units with both a quadratic term and pieces, which no row of gencost can have."""
    if cost is None:
        return np.zeros(count, dtype=bool)
    return (cost.quadratic != 0) & np.isin(np.arange(count), cost.piece_owner)
