"""A table's columns that name a unit by `bus` and `id`, or a branch by `from_bus`, `to_bus` and `circuit`."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from ccopf.arrays import Bools, Floats, Ints
from ccopf.errors import InputError, did_you_mean, excerpt
from ccopf.network.case import Case
from ccopf.network.identifiers import Identifiers
from ccopf.network.names import row_name
from ccopf.tables.cells import listed
from ccopf.tables.columns import Column, Holds, Table
from ccopf.tables.headings import plain_name
from ccopf.tables.numbers import is_number

UNIT_ID = Column("id", Holds.TEXT, "unitid machineid machid genid generatorid")
BRANCH_IDS = (
    Column("from_bus", Holds.WHOLE, "fbus frombusnumber ibus"),
    Column("to_bus", Holds.WHOLE, "tbus tobusnumber jbus"),
    Column("third_bus", Holds.WHOLE, "lastbus lastbusnumber kbus"),
    Column("circuit", Holds.TEXT, "ckt circuitid cktid"),
)


def without_idle_ids(table: Table, case: Case | None) -> Table:
    """In a case with no identifiers of its own, an id is only a label, and so is a circuit beside a branch's row."""
    if not (case and case.origins.generator_id):
        table = table.without("id")
    if not (case and case.origins.circuit) and "branch" in table and "" not in table.cells("branch"):
        table = table.without("circuit")
    return with_bus_numbers(table, case)


def with_bus_numbers(table: Table, case: Case | None) -> Table:
    """Where the file has no bus numbers, a table may give a bus by its identifier or its name."""
    if not (case and case.origins.bus_id):
        return table
    count, numbers = len(case.origins.bus_id), defaultdict[str, set[int]](set)
    for names in (case.origins.bus_id, case.origins.bus_label):
        for number, name in zip(case.fused_buses(np.arange(1, count + 1)).tolist(), names, strict=True):
            numbers[plain_name(name).upper()].add(number)
    rows = [list(row) for row in table.sheet.rows]
    for column in ("bus", "from_bus", "to_bus", "third_bus"):
        for row, text in enumerate(table.texts(column)):
            found = numbers.get(text.upper(), set())
            if not text or (not found and is_number(text)):
                continue
            if text.isdecimal() and 1 <= int(text) <= count:  # a name that is also another bus's number
                found = found | set(case.fused_buses(np.array([int(text)])).tolist())
            if len(found) != 1:
                fault = f"fits bus {listed(sorted(found))}" if found else f"is no bus of {case.name}"
                hint = "" if found else did_you_mean(text[:100], case.origins.bus_label)
                raise InputError(f"{table.place(row, column)}: {excerpt(text)} {fault}; {hint}give its identifier")
            rows[row][table.at[column]] = float(min(found))
    return replace(table, sheet=replace(table.sheet, rows=rows))


def units_by_id(table: Table, case: Case, units: Ints, buses: Floats, wanted: Bools) -> Ints:
    """The 0-based `units`, filled in for the `wanted` rows of the table. One that is there already must agree."""
    known, ids, units = Identifiers(case), table.texts("id"), units.copy()
    for row in np.flatnonzero(wanted).tolist():
        if np.isnan(buses[row]) and units[row] < 0:
            raise InputError(f"{table.place(row, 'id')}: an id names a unit only with its bus; give that too")
        bus = int(case.generators.bus[units[row]] if np.isnan(buses[row]) else buses[row])
        found = known.units(bus, ids[row] or None)
        if units[row] in found:
            continue
        place, there = table.place(row), listed([excerpt(known.unit_ids[unit]) for unit in known.units(bus)])
        if not there:
            raise InputError(f"{place}: {case.name} has no unit at bus {bus}; correct or remove the row")
        if not found:
            raise InputError(f"{place}: no unit at bus {bus} has the id {excerpt(ids[row])}; give one of {there}")
        units[row] = _only(table, row, case, False, found, units[row])
    return units


def branches_by_buses(table: Table, case: Case, branches: Ints, values: dict[str, Floats], wanted: Bools) -> Ints:
    """Likewise for branches. `values` has the table's numbers."""
    known, circuits, branches = Identifiers(case), table.texts("circuit"), branches.copy()
    for name in ("from_bus", "to_bus"):
        table.refuse(wanted & np.isnan(values[name]), name, "name the branch by from_bus and to_bus, or by its row")
    for row in np.flatnonzero(wanted).tolist():
        start, end = int(values["from_bus"][row]), int(values["to_bus"][row])
        third = int(values["third_bus"][row]) if values["third_bus"][row] > 0 else None
        found = known.branches(start, end, circuits[row] or None, third)
        if branches[row] in found:
            continue
        between = f"between bus {start} and bus {end}" + (f" and bus {third}" if third else "")
        there = listed([excerpt(known.circuits[branch]) for branch in known.branches(start, end, None, third)])
        if not there:
            raise InputError(f"{table.place(row)}: {case.name} has no branch {between}; correct or remove the row")
        if not found:
            fault = f"no branch {between} has the circuit {excerpt(circuits[row])}; give one of {there}"
            raise InputError(f"{table.place(row)}: {fault}")
        branches[row] = _only(table, row, case, True, found, branches[row])
    return branches


def _only(table: Table, row: int, case: Case, is_branch: bool, found: list[int], given: int) -> int:
    names = listed([row_name(case, is_branch, element) for element in found])
    if given >= 0:
        other = row_name(case, is_branch, given)
        raise InputError(f"{table.place(row)}: it names both {other} and {names}; correct one of them")
    if len(found) > 1:
        cure = "circuit" if is_branch else "id"
        rows = listed([element + 1 for element in found])
        raise InputError(f"{table.place(row)}: it fits {names}; give the {cure}, or the row in the case ({rows})")
    return found[0]


def listed_units(case: Case, rows: list[int]) -> str:
    """The first few of these 1-based rows, for a message."""
    if case.origins.generator_id:
        return listed([row_name(case, False, row - 1) for row in rows])
    return f"generator {listed(rows)}"
