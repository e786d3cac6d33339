"""The interface table: limits on weighted sums of branch flows, with a row for each term."""

import numpy as np

from ccopf.arrays import Floats, Ints
from ccopf.errors import InputError, excerpt
from ccopf.network.case import Case, Interfaces
from ccopf.network.grid import build_grid
from ccopf.tables.case_names import names_as_rows
from ccopf.tables.columns import BRANCH, EPSILON, Column, Holds, Table, read_table, without_totals
from ccopf.tables.elements import branch_rows, refuse_repeats
from ccopf.tables.headings import name_key
from ccopf.tables.identified import BRANCH_IDS, without_idle_ids
from ccopf.tables.sheet import TableSource

MAX_TERMS = 100_000

_COLUMNS = (
    Column("name", Holds.TEXT, "interface interfacename flowgate", may_repeat=True),
    BRANCH,
    Column("weight", Holds.NUMBER, "coefficient"),
    Column("min_mw", Holds.LOWER_LIMIT, "minimum lower"),
    Column("max_mw", Holds.UPPER_LIMIT, "maximum upper"),
    EPSILON,
    *BRANCH_IDS,
)


def read_interfaces(source: TableSource, case: Case) -> tuple[Interfaces, list[str]]:
    """The interfaces, in the order in which their names first come, and any warnings.

    Apply the branch table to the case first, as it settles which branches are in service.
    """
    table = names_as_rows(without_idle_ids(_read_rows(source), case), case, "branch")
    values = table.numbers()
    table.refuse(values["branch"] < 0, "branch", "{} is no row; to reverse a branch, give it the weight -1")
    branch = branch_rows(table, values, case, either_way=False)

    names = table.texts("name")
    numbers: dict[str, int] = {}
    owner = np.array([numbers.setdefault(name_key(name), len(numbers)) for name in names])
    labels = tuple(names[row] for row in np.unique(owner, return_index=True)[1].tolist())
    refuse_repeats(table, np.arange(len(table)), branch, case, "branch", groups=owner)

    grid = build_grid(case)
    island = np.full(len(case.branches.tap), np.nan)
    island[grid.branch_row] = grid.branch_island
    apart = "the branches of {name} lie in different islands; give each island an interface of its own"
    is_dead = np.isnan(_agreed(table, owner, island[branch], apart))
    twice = "{first:g} and {other:g}; give it once, for the whole interface"
    low, high, epsilon = (
        _agreed(table, owner, values[column], f"{{name}} has {column} {twice}")
        for column in ("min_mw", "max_mw", "epsilon")
    )
    low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
    weight = np.nan_to_num(values["weight"], nan=1.0)
    # A branch that is named by its buses counts from the first to the second.
    is_reversed = np.isnan(values["branch"]) & (case.fused_buses(values["from_bus"]) != case.branches.from_bus[branch])
    weight = np.where(is_reversed, -weight, weight)

    has_no_flow = (low > high) | (high == -np.inf)
    for is_faulty, fault in (
        (is_dead, "every branch of {name} is out of service; remove the interface"),
        (has_no_flow, "{name} has min_mw {low:g} and max_mw {high:g}, which leave no flow; correct one"),
        (np.isinf(low) & np.isinf(high), "{name} has no limit; give its min_mw, its max_mw or both"),
        (np.bincount(owner, weight != 0) == 0, "every weight of {name} is 0, so it limits nothing; correct them"),
    ):
        if is_faulty.any():
            at = int(np.argmax(is_faulty))
            text = fault.format(name=excerpt(labels[at]), low=low[at], high=high[at])
            raise InputError(f"{table.place(int(np.argmax(owner == at)))}: {text}")

    order = np.argsort(owner, kind="stable")
    notes = table.note(np.isnan(island[branch]), "the branch is out of service, so it adds nothing to its interface")
    return Interfaces(labels, low, high, epsilon, owner[order], branch[order], weight[order]), table.warnings() + notes


def _read_rows(source: TableSource) -> Table:
    table = read_table(source, "interface", _COLUMNS, MAX_TERMS)
    for required in (["name"], ["branch", "from_bus"], ["max_mw", "min_mw"]):
        table.require(*required, cure="head the columns name, branch, weight, min_mw, max_mw")
    table = without_totals(table, ["branch", "from_bus"], "interface", "add a row for each branch of each")
    table.refuse_empty("name")
    return table


def _agreed(table: Table, owner: Ints, values: Floats, fault: str) -> Floats:
    """Each interface's figure, or NaN. Any of its rows may give it, and those that do must agree."""
    given = np.flatnonzero(~np.isnan(values))
    interfaces, first = np.unique(owner[given], return_index=True)
    agreed = np.full(owner.max() + 1, np.nan)
    agreed[interfaces] = values[given[first]]
    if (differing := given[~np.isclose(values[given], agreed[owner[given]], rtol=1e-12, atol=0)]).size:
        other = differing[0]
        row = given[owner[given] == owner[other]][0]
        text = fault.format(name=excerpt(table.texts("name")[row]), first=values[row], other=values[other])
        raise InputError(f"{table.sheet.source}, {table.sheet.places([row, other])}: {text}")
    return agreed
