"""The generators and branches of a case that a table's rows name."""

from collections.abc import Sequence

import numpy as np

from ccopf.arrays import Floats, Ints
from ccopf.errors import InputError
from ccopf.network.case import Case
from ccopf.tables.columns import Column, Holds, Table, read_table, without_totals
from ccopf.tables.sheet import TableSource

# Optional beside a branch's row, to catch a table that was made for another version of the case.
ENDS = (Column("from_bus", Holds.WHOLE, "fbus"), Column("to_bus", Holds.WHOLE, "tbus"))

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
    key_names = [column.name for column in keys]
    table.require(*key_names, cure=f"add one that gives each {what}'s row in the case, from 1")
    table.require(*(column.name for column in changes), cure="add one, or the table changes nothing")
    return without_totals(table, key_names, what, "add a row for each that is to change")


def case_rows(table: Table, name: str, numbers: Floats, count: int, case: Case, column: str = "") -> Ints:
    """The 0-based rows of the case for a column of 1-based ones; -1 for an empty cell."""
    fault = f"{case.name} has no {name} {{}}; give a row of its {name} table, from 1 to {count}"
    table.refuse((numbers < 1) | (numbers > count) | (numbers % 1 > 0), column or name, fault)
    return np.nan_to_num(numbers).astype(np.int64) - 1


def branch_rows(table: Table, values: dict[str, Floats], case: Case, either_way: bool) -> Ints:
    """The 0-based branch of each row. Any buses that the row gives must be that branch's."""
    table.refuse_empty("branch")
    rows = case_rows(table, "branch", values["branch"], len(case.branches.tap), case)
    ends = np.array([case.branches.from_bus[rows], case.branches.to_bus[rows]])
    stated = np.array([case.fused_buses(values[column.name]) for column in ENDS])
    fits = (np.isnan(stated) | (stated == ends)).all(axis=0)
    is_reversed = (np.isnan(stated) | (stated == ends[::-1])).all(axis=0)
    if (wrong := np.flatnonzero(~fits & ~(is_reversed & either_way))).size:
        row = int(wrong[0])
        cure = "correct the row, counting the case's branches from 1"
        if is_reversed[row]:
            cure = "give its buses in that order, with a negative weight for the flow the other way"
        raise InputError(
            f"{table.place(row)}: branch {rows[row] + 1} runs from bus {ends[0, row]} to bus {ends[1, row]}; {cure}"
        )
    return rows


def refuse_repeats(
    table: Table, rows: Ints, elements: Ints, name: str, counted_from: int = 1, groups: Ints | int = 0
) -> None:
    """Refuse two of these `rows` of the table for one of the case's 0-based `elements`, in one of any `groups`."""
    keys = np.column_stack(np.broadcast_arrays(groups, elements))
    _, first, same = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    earliest = rows[first[same.ravel()]]
    if (again := np.flatnonzero(earliest != rows)).size:
        places, number = table.sheet.places([earliest[again[0]], rows[again[0]]]), elements[again[0]] + counted_from
        raise InputError(f"{table.sheet.source}, {places}: two rows are for {name} {number}; keep one")


def check_unit_buses(table: Table, case: Case, units: Ints, buses: Floats) -> None:
    """A row that gives both a generator and a bus must give that generator's own."""
    rows = np.flatnonzero((units >= 0) & ~np.isnan(buses))
    wrong = rows[case.generators.bus[units[rows]] != case.fused_buses(buses[rows])]
    if wrong.size:
        row, unit = wrong[0], units[wrong[0]]
        raise InputError(
            f"{table.place(row)}: generator {unit + 1} is at bus {case.generators.bus[unit]}, not {buses[row]:.0f}; "
            "correct one of them, counting the case's generators from 1"
        )
