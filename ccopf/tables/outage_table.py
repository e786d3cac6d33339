"""The contingency table: a row for each element that fails. Rows with one name fail together."""

import numpy as np

from ccopf.arrays import Bools, Ints
from ccopf.errors import InputError, did_you_mean, excerpt
from ccopf.network.case import Case
from ccopf.network.contingencies import Contingencies
from ccopf.network.names import row_name
from ccopf.tables.case_names import names_as_rows
from ccopf.tables.cells import listed
from ccopf.tables.columns import BUS, Column, Holds, Table, read_table, without_totals
from ccopf.tables.elements import case_rows
from ccopf.tables.headings import garbled_name, words
from ccopf.tables.identified import BRANCH_IDS, UNIT_ID, branches_by_buses, units_by_id, with_bus_numbers
from ccopf.tables.sheet import TableSource

_COLUMNS = (
    Column("name", Holds.TEXT, "contingency contingencyname outage label"),
    Column("kind", Holds.TEXT, "type elementtype"),
    Column("row", Holds.NUMBER, "rownumber rowno"),
)
_IDENTIFIERS = (*BRANCH_IDS, BUS, UNIT_ID)
_BY_IDS = "from_bus, to_bus, circuit for a branch, and bus, id for a unit"
_IS_BRANCH = {"branch": True, "branches": True, "generator": False, "generators": False, "gen": False}
# In a pandapower network these have tables and indices of their own, which are not the case's rows.
_KINDS_OF_BRANCH = ("line", "transformer", "trafo")


def read_outage_table(source: TableSource, case: Case) -> tuple[Contingencies, list[str]]:
    table = with_bus_numbers(_read_rows(source), case)
    is_branch = _is_branch(table, case)
    row = _case_rows(table, is_branch, case)

    given = table.texts("name")
    # An empty name could mean "as above", as under a merged cell, or an outage on its own.
    fault = "the name is empty; give every row one, the same for rows that fail together"
    table.refuse((np.array(given) == "") & any(given), "name", fault)
    names = given if any(given) else [row_name(case, *element) for element in zip(is_branch, row, strict=True)]
    number = {name: position for position, name in enumerate(dict.fromkeys(names))}
    owner = np.array([number[name] for name in names])
    order = np.argsort(owner, kind="stable")

    notes = _spelled_apart(list(number)) if any(given) else ["no row has a name, so each fails alone"]
    if unread := listed([excerpt(heading) for heading in table.unknown], 10):
        notes.insert(0, f"the column(s) {unread} are not read; every row counts as an outage")
    sheet = table.sheet
    warnings = [*sheet.warnings, *garbled_name(sheet.source, number), *(f"{sheet.source}: {note}" for note in notes)]
    return Contingencies(tuple(number), owner[order], is_branch[order], row[order]), warnings


def _read_rows(source: TableSource) -> Table:
    table = read_table(source, "contingency", _COLUMNS + _IDENTIFIERS)
    if "row" in table and "" not in table.cells("row"):  # the buses are then only labels
        table = table.without(*(column.name for column in _IDENTIFIERS))
    required = [] if "from_bus" in table or "bus" in table else ["kind", "row"]
    # Without names every row fails alone, so another column, which may be meant to group them, is no detail.
    for name in [*required, "name"] if table.unknown else required:
        if name not in table:
            near = [heading for heading in table.unknown if did_you_mean(words(heading[:100]), [name])]
            hint = f"did you mean {excerpt(near[0])} for it? " if near else ""
            raise table.sheet.lacks(f"column {name}", f"{hint}head the columns name, kind, row; or name, {_BY_IDS}")
    return without_totals(table, ["kind", "from_bus", "bus"], "outage", "add a row for each element that fails")


def _is_branch(table: Table, case: Case) -> Bools:
    known = _IS_BRANCH | dict.fromkeys(_KINDS_OF_BRANCH if not case.conventions.has_element_tables else (), True)
    texts = table.texts("kind")
    kinds = [words(text[:100]) for text in texts]
    for row, (start, bus) in enumerate(zip(table.cells("from_bus"), table.cells("bus"), strict=True)):
        if start != "" and bus != "":
            raise InputError(f"{table.place(row)}: it names both a branch and a unit; give each a row of its own")
        if not kinds[row] and (start != "" or bus != ""):
            kinds[row] = "generator" if start == "" else "branch"
    for row, kind in enumerate(kinds):
        if kind not in known:
            hint = did_you_mean(kind, ("branch", "generator"))
            fault = f"{excerpt(texts[row])} is not a kind of element" if texts[row] else "the cell is empty"
            cure = "give branch or generator, with its row in the case"
            raise InputError(f"{table.place(row, 'kind')}: {fault}; {hint}{cure}")
    return np.array([known[kind] for kind in kinds])


def _case_rows(table: Table, is_branch: Bools, case: Case) -> Ints:
    """0-based rows of the case."""
    has_buses = np.where(is_branch, table.texts("from_bus"), table.texts("bus")) != ""
    table.refuse_empty("row", rows=~has_buses)
    kinds = np.where(is_branch, "branch", "generator").tolist()
    values = names_as_rows(table, case, "row", kinds).numbers()
    given = values["row"]
    branches = case_rows(table, "branch", np.where(is_branch, given, np.nan), len(case.branches.tap), case, "row")
    units = case_rows(table, "generator", np.where(is_branch, np.nan, given), len(case.generators.bus), case, "row")
    if not has_buses.any():
        return np.where(is_branch, branches, units)
    branches = branches_by_buses(table, case, branches, values, is_branch & has_buses)
    units = units_by_id(table, case, units, values["bus"], ~is_branch & has_buses)
    return np.where(is_branch, branches, units)


def _spelled_apart(names: list[str]) -> list[str]:
    """Names that differ only in case or spacing may have been meant to fail together."""
    first_with: dict[str, str] = {}
    for name in names:
        earlier = first_with.setdefault("".join(name.casefold().split()), name)
        if earlier != name:
            both = f"{excerpt(earlier)} and {excerpt(name)}"
            return [f"{both} are separate contingencies; spell them alike if they fail together"]
    return []
