"""MATPOWER's tables to a Case. The column numbers of that format end here and in its extras."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ccopf.arrays import Floats
from ccopf.errors import InputError
from ccopf.formats.matpower.extras import add_extras, load_power_factors
from ccopf.formats.matpower.gencost import read_costs
from ccopf.formats.matpower.names import read_place
from ccopf.formats.matpower.table import MAX_MAGNITUDE, MatpowerTable, is_given, read_table
from ccopf.network.case import Branches, Buses, Case, Generators, no_costs
from ccopf.network.grid import positions

_LEFT_OUT = {
    "branchdc": "its DC grid is",
    "dcbranch": "its DC grid is",
    "storage": "its storage units are",
    "switch": "its switches are",
    "reserves": "its reserve zones are",
    "softlims": "its soft limits are",
    "A": "its extra constraints are",
    "N": "its extra costs are",
    "user_constraints": "its nonlinear constraints are",
    "userfcn": "its callback functions are",
    "bus3p": "its three-phase part is",
}


def case_from_tables(tables: Mapping[str, Any], name: str = "case", source: str = "the case dict") -> Case:
    """Check and name the columns of a MATPOWER struct or a PYPOWER dict. `source` names it in messages."""
    base = read_table(tables, "baseMVA", source, 1).data
    if base.size != 1 or not 1e-6 <= base.item() < MAX_MAGNITUDE:
        raise InputError(f"{source}: baseMVA must be one positive number, such as 100")
    bus = read_table(tables, "bus", source, 13)
    gen = read_table(tables, "gen", source, 10)
    branch = read_table(tables, "branch", source, 11)
    warnings = [
        f"{what} left out: ccopf does not model the {key!r} table"
        for key, what in _LEFT_OUT.items()
        if is_given(tables, key)
    ]
    # Without a version, MATPOWER takes a short gen table for version 1, which has no angle limits.
    version = str(np.ravel(tables["version"])[0]) if np.size(tables.get("version", [])) else ""
    is_version_2 = not version.startswith("1") if version else gen.data.shape[1] >= 21
    if not is_version_2 and branch.data.shape[1] == 13:
        warnings.append("read as format version 1, so without angle limits; set version = '2' to use them")

    buses = _buses(bus)
    generators = _generators(gen, buses)
    branches = _branches(branch, buses, has_angles=is_version_2 and branch.data.shape[1] >= 13)
    case = Case(name, base.item(), buses, generators, branches, cost=None)
    case = replace(case, place=read_place(tables, case))
    try:
        if not is_given(tables, "gencost"):
            raise InputError(no_costs(source, "gencost table"))
        gencost = read_table(tables, "gencost", source, 4).data
        cost, caveats = read_costs(gencost, case.running_units, source)
        starts, stops = gencost[: len(generators.bus), 1:3].T.copy()
        case = replace(case, cost=cost, generators=replace(generators, startup_cost=starts, shutdown_cost=stops))
        warnings += caveats
    except InputError as error:
        case = replace(case, cost_fault=str(error))
    case = replace(case, warnings=tuple(f"{source}: {text}" for text in warnings))
    return add_extras(case, tables, source, is_version_2)


def _buses(table: MatpowerTable) -> Buses:
    if not len(table.data):
        raise InputError(f"{table.source}: the bus table is empty; add the buses")
    number, kind = table.whole(1, "the bus number"), table.whole(2, "the bus type")
    repeated = positions(number, number) != np.arange(len(number))
    table.refuse(repeated, "bus {} appears twice; give each bus its own number", number)
    table.refuse((kind < 1) | (kind > 4), "the bus type is {}; use 1, 2, 3 or 4", kind)
    return Buses(
        number=number,
        in_service=kind != 4,
        is_reference=kind == 3,
        load_mw=table.number(3, "Pd"),
        load_mvar=table.number(4, "Qd"),
        shunt_mw=table.number(5, "Gs"),
        shunt_mvar=table.number(6, "Bs"),
        vm_min=table.limit(13, "Vmin"),
        vm_max=table.limit(12, "Vmax"),
        area=table.label_or_zero(7),
        zone=table.label_or_zero(11),
        base_kv=table.size_or_zero(10),
        own_vm=table.if_given(8),
        own_va_deg=table.if_given(9),
    )


def _generators(table: MatpowerTable, buses: Buses) -> Generators:
    running = table.number(8, "the status") > 0
    p_max, p_min = table.limit(9, "Pmax"), table.limit(10, "Pmin")
    empty = (p_min > p_max) | (p_min == np.inf) | (p_max == -np.inf)
    table.refuse(running & empty, "Pmin is {}, which leaves no output up to Pmax; correct one of them", p_min)
    q_max, q_min = table.limit(4, "Qmax"), table.limit(5, "Qmin")
    units = Generators(table.bus(1, "bus", buses), running, p_min, p_max, q_min, q_max)
    return replace(
        units,
        q_per_p=load_power_factors(units),
        own_mw=table.if_given(2),
        own_mvar=table.if_given(3),
        own_vm=table.if_given(6),
        own_alpha=table.if_given(21),
    )


def _branches(table: MatpowerTable, buses: Buses, has_angles: bool) -> Branches:
    closed = table.number(11, "the status") != 0
    rating, tap, reactance = table.limit(6, "rateA"), table.number(9, "the tap ratio"), table.number(4, "x")
    table.refuse(closed & (rating < 0), "rateA is {}; give a positive rating, or 0 for none", rating)
    table.refuse((tap != 0) & (np.abs(tap) < 1e-6), "the tap ratio is {}; give one near 1, or 0 for none", tap)
    low: Floats = np.zeros(len(tap))
    high = low
    if has_angles:
        low, high = table.limit(12, "angmin"), table.limit(13, "angmax")
        crossed = (low > high) | (low == np.inf) | (high == -np.inf)
        table.refuse(closed & crossed, "angmin is {}, which leaves no angle up to angmax; correct one of them", low)
    unlimited = (low == 0) & (high == 0)
    return Branches(
        from_bus=table.bus(1, "the from bus", buses),
        to_bus=table.bus(2, "the to bus", buses),
        in_service=closed,
        resistance=table.number(3, "r"),
        reactance=np.where(np.abs(reactance) < 1 / MAX_MAGNITUDE, 0.0, reactance),
        charging=table.number(5, "b"),
        conductance=np.zeros(len(tap)),
        tap=np.where(tap == 0, 1.0, tap),
        shift_deg=table.number(10, "the phase shift"),
        rating_mva=np.where(rating == 0, np.inf, rating),
        angle_min_deg=np.where(unlimited | (low <= -360), -np.inf, low),
        angle_max_deg=np.where(unlimited | (high >= 360), np.inf, high),
        rate_b_mva=table.size_or_zero(7),
        rate_c_mva=table.size_or_zero(8),
    )
