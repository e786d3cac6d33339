"""The interface table: limits on weighted sums of branch flows, with a row for each term."""

import numpy as np

from ccopf.arrays import Floats, Ints
from ccopf.errors import InputError, excerpt
from ccopf.network.case import Case, Interfaces
from ccopf.network.grid import build_grid
from ccopf.tables.columns import BRANCH, EPSILON, Column, Holds, Table, read_table, without_totals
from ccopf.tables.elements import ENDS, branch_rows, refuse_repeats
from ccopf.tables.headings import name_key
from ccopf.tables.sheet import TableSource

MAX_TERMS = 100_000

_COLUMNS = (
    Column("name", Holds.TEXT, "interface interfacename flowgate"),
    BRANCH,
    Column("weight", Holds.NUMBER, "coefficient"),
    Column("min_mw", Holds.LOWER_LIMIT, "minimum lower"),
    Column("max_mw", Holds.UPPER_LIMIT, "maximum upper"),
    EPSILON,
    *ENDS,
)


def read_interfaces(source: TableSource, case: Case) -> tuple[Interfaces, list[str]]:
    """The interfaces, in the order in which their names first come, and any warnings.

    Apply the branch table to the case first, as it settles which branches are in service.
    """
    table = _read_rows(source)
    values = table.numbers()
    table.refuse(values["branch"] < 0, "branch", "{} is no row; to reverse a branch, give it the weight -1")
    branch = branch_rows(table, values, case, either_way=False)

    names = table.texts("name")
    numbers: dict[str, int] = {}
    owner = np.array([numbers.setdefault(name_key(name), len(numbers)) for name in names])
    order = np.argsort(owner, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(owner[order])) + 1)

    grid = build_grid(case)
    island = np.full(len(case.branches.tap), -1)
    island[grid.branch_row] = grid.branch_island
    limits = []
    for rows in members:
        name = excerpt(names[rows[0]])
        refuse_repeats(table, rows, branch[rows], "branch")
        _check_island(table, name, rows, island[branch[rows]])
        limits.append(_limits(table, name, rows, values))

    low, high, epsilon = np.array(limits).T
    weight = np.nan_to_num(values["weight"], nan=1.0)
    labels = tuple(names[rows[0]] for rows in members)
    notes = table.note(island[branch] < 0, "the branch is out of service, so it adds nothing to its interface")
    return Interfaces(labels, low, high, epsilon, owner[order], branch[order], weight[order]), table.warnings() + notes


def _read_rows(source: TableSource) -> Table:
    table = read_table(source, "interface", _COLUMNS, MAX_TERMS)
    for required in (["name"], ["branch"], ["max_mw", "min_mw"]):
        table.require(*required, cure="head the columns name, branch, weight, min_mw, max_mw")
    table = without_totals(table, "branch")
    if not len(table):
        raise InputError(f"{table.sheet.source} lists no interface; add a row for each branch of each")
    table.refuse_empty("name")
    return table


def _check_island(table: Table, name: str, rows: Ints, island: Ints) -> None:
    live = np.flatnonzero(island >= 0)
    if not live.size:
        raise InputError(f"{table.place(rows[0])}: every branch of {name} is out of service; remove the interface")
    if (apart := live[island[live] != island[live[0]]]).size:
        raise InputError(
            f"{table.sheet.source}, {table.sheet.places(rows[[live[0], apart[0]]])}: the branches of {name} lie in "
            "different islands; give each island an interface of its own"
        )


def _limits(table: Table, name: str, rows: Ints, values: dict[str, Floats]) -> tuple[float, float, float]:
    """An interface's least and greatest flow, and its ε. Any of its rows may give each."""

    def agreed(column: str, default: float) -> float:
        given = rows[~np.isnan(values[column][rows])]
        figures = values[column][given]
        if (other := np.flatnonzero(~np.isclose(figures, figures[:1], rtol=1e-12, atol=0))).size:
            raise InputError(
                f"{table.sheet.source}, {table.sheet.places(given[[0, other[0]]])}: {name} has {column} "
                f"{figures[0]:g} and {figures[other[0]]:g}; give it once, for the whole interface"
            )
        return float(figures[0]) if given.size else default

    low, high = agreed("min_mw", -np.inf), agreed("max_mw", np.inf)
    place = table.place(rows[0])
    if low > high or high == -np.inf:
        raise InputError(f"{place}: {name} has min_mw {low:g} and max_mw {high:g}, which leave no flow; correct one")
    if np.isinf([low, high]).all():
        raise InputError(f"{place}: {name} has no limit; give its min_mw, its max_mw or both")
    if (values["weight"][rows] == 0).all():
        raise InputError(f"{place}: every weight of {name} is 0, so it limits nothing; correct them")
    return low, high, agreed("epsilon", np.nan)
