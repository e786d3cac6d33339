"""The generators and branches of a case that a table's rows name."""

from collections.abc import Sequence

import numpy as np

from ccopf.arrays import Floats, Ints
from ccopf.errors import InputError
from ccopf.network.case import Case
from ccopf.network.identifiers import branch_buses
from ccopf.network.names import row_name
from ccopf.tables.columns import Column, Table, read_table, without_totals
from ccopf.tables.identified import branches_by_buses, units_by_id
from ccopf.tables.sheet import TableSource

_SPARE_ROWS = 10_000  # so that a few rows too many get a message of their own, and not one about size


def read_changes(
    source: TableSource,
    what: str,
    keys: Sequence[Column],
    changes: Sequence[Column],
    count: int,
    checks: Sequence[Column] = (),
) -> Table:
    """A table in which one of the `keys` names some of the case's `count` elements, and the `changes` set figures."""
    table = read_table(source, what, [*keys, *changes, *checks], count + _SPARE_ROWS)
    by = "from_bus, to_bus and circuit" if what == "branch" else "bus and id"
    key_names = [column.name for column in keys]
    table.require(*key_names, cure=f"add one that gives each {what}'s row in the case, from 1, or name it by {by}")
    table.require(*(column.name for column in changes), cure="add one, or the table changes nothing")
    return without_totals(table, key_names, what, "add a row for each that is to change")


def case_rows(table: Table, name: str, numbers: Floats, count: int, case: Case, column: str = "") -> Ints:
    """The 0-based rows of the case for a column of 1-based ones; -1 for an empty cell."""
    fault = f"{case.name} has no {name} {{}}; give a row of its {name} table, from 1 to {count}"
    table.refuse((numbers < 1) | (numbers > count) | (numbers % 1 > 0), column or name, fault)
    return np.nan_to_num(numbers).astype(np.int64) - 1


def branch_rows(table: Table, values: dict[str, Floats], case: Case, either_way: bool) -> Ints:
    """The 0-based branch of each row, by its row in the case or by its buses. Where both are given they must agree."""
    if "from_bus" not in table:
        table.refuse_empty("branch")
    given = case_rows(table, "branch", values["branch"], len(case.branches.tap), case)
    has_circuit = np.array(table.texts("circuit")) != ""
    rows = branches_by_buses(table, case, given, values, wanted=(given < 0) | has_circuit)
    ends = branch_buses(case)[:2, rows]
    stated = np.array([case.fused_buses(values[name]) for name in ("from_bus", "to_bus")])
    fits = (np.isnan(stated) | (stated == ends)).all(axis=0)
    is_reversed = (np.isnan(stated) | (stated == ends[::-1])).all(axis=0)
    if (wrong := np.flatnonzero((given >= 0) & ~fits & ~(is_reversed & either_way))).size:
        row = int(wrong[0])
        cure = "correct the row, counting the case's branches from 1"
        if is_reversed[row]:
            cure = "give its buses in that order, with a negative weight for the flow the other way"
        raise InputError(
            f"{table.place(row)}: branch {rows[row] + 1} runs from bus {ends[0, row]} to bus {ends[1, row]}; {cure}"
        )
    return rows


def refuse_repeats(table: Table, rows: Ints, elements: Ints, case: Case, kind: str, groups: Ints | int = 0) -> None:
    """Refuse two of these `rows` of the table for one of the case's 0-based `elements`, in one of any `groups`."""
    keys = np.column_stack(np.broadcast_arrays(groups, elements))
    _, first, same = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    earliest = rows[first[same.ravel()]]
    if (again := np.flatnonzero(earliest != rows)).size:
        places, element = table.sheet.places([earliest[again[0]], rows[again[0]]]), elements[again[0]]
        name = f"sgen {element}" if kind == "sgen" else row_name(case, kind == "branch", element)
        raise InputError(f"{table.sheet.source}, {places}: two rows are for {name}; keep one")


def unit_rows(table: Table, numbers: Floats, buses: Floats, case: Case) -> Ints:
    """The 0-based unit of each row, by its row in the case or its bus and id, which must agree; -1 for none."""
    units = case_rows(table, "generator", numbers, len(case.generators.bus), case)
    rows = np.flatnonzero((units >= 0) & ~np.isnan(buses))
    wrong = rows[case.generators.bus[units[rows]] != case.fused_buses(buses[rows])]
    if wrong.size:
        row, unit = wrong[0], units[wrong[0]]
        raise InputError(
            f"{table.place(row)}: generator {unit + 1} is at bus {case.generators.bus[unit]}, not {buses[row]:.0f}; "
            "correct one of them, counting the case's generators from 1"
        )
    return units_by_id(table, case, units, buses, wanted=np.array(table.texts("id")) != "")
