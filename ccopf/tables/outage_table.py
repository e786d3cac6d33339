"""The contingency table: a row for each element that fails. Rows with one name fail together."""

import re

import numpy as np

from ccopf.arrays import Bools, Ints
from ccopf.errors import InputError, did_you_mean, excerpt
from ccopf.network.case import Case
from ccopf.network.contingencies import Contingencies
from ccopf.tables.headings import plain_name, words
from ccopf.tables.numbers import read_numbers
from ccopf.tables.sheet import Sheet, TableSource, read_sheet, text_of, without_summaries

_COLUMN_OF = {
    **dict.fromkeys(("name", "contingency", "contingency name", "outage", "label"), "name"),
    **dict.fromkeys(("kind", "type", "element type"), "kind"),
    **dict.fromkeys(("row", "row number", "row no"), "row"),
}
_IS_BRANCH = {"branch": True, "branches": True, "generator": False, "generators": False, "gen": False}
# In a pandapower network these have tables and indices of their own, which are not the case's rows.
_KINDS_OF_BRANCH = ("line", "transformer", "trafo")
# A run of accents is the text of another code page.
_GARBLED = re.compile(r"[\xa1-\xff]{3}|[\u0192\ufffd]")


def element_name(is_branch: bool, row: int) -> str:
    """Such as "branch 17", from a 0-based row."""
    return f"{'branch' if is_branch else 'generator'} {row + 1}"


def read_outage_table(source: TableSource, case: Case) -> tuple[Contingencies, list[str]]:
    sheet = read_sheet(source, "contingency", lambda cells: len({_identify(cell) for cell in cells} - {""}))
    at = _find_columns(sheet)
    sheet = without_summaries(sheet, range(len(sheet.header)), key=at["kind"])
    if not sheet.rows:
        raise InputError(f"{sheet.source} lists no outage; add a row for each element that fails")
    is_branch = np.array([_is_branch(sheet, line, at["kind"], case) for line in range(len(sheet.rows))])
    row = _rows(sheet, at["row"], is_branch, case)

    given = [plain_name(text_of(cells[at["name"]])) if "name" in at else "" for cells in sheet.rows]
    if any(given) and not all(given):
        # It could mean "as above", as under a merged cell, or an outage on its own.
        place = sheet.place(given.index(""), at["name"])
        raise InputError(f"{place}: the name is empty; give every row one, the same for rows that fail together")
    names = given if any(given) else list(map(element_name, is_branch, row))
    number = {name: position for position, name in enumerate(dict.fromkeys(names))}
    owner = np.array([number[name] for name in names])
    order = np.argsort(owner, kind="stable")
    listed = Contingencies(tuple(number), owner[order], is_branch[order], row[order])
    warnings = [*sheet.warnings, *_unread_columns(sheet, at), *_doubtful_names(sheet, listed.name)]
    if not any(given):
        warnings.append(f"{sheet.source}: no row has a name, so each fails alone")
    return listed, warnings


def _identify(heading: str) -> str:
    return _COLUMN_OF.get(words(heading[:100]), "")


def _find_columns(sheet: Sheet) -> dict[str, int]:
    at: dict[str, int] = {}
    for column, heading in enumerate(sheet.header):
        key = _identify(heading)
        if key in at:
            both = f"{excerpt(sheet.header[at[key]])} and {excerpt(heading)}"
            raise InputError(f"{sheet.source}: the columns {both} both give the {key}; remove one")
        if key:
            at[key] = column
    others = {words(heading[:100]): heading for heading in sheet.header if heading and not _identify(heading)}
    for key in ("kind", "row", "name"):
        # Without names every row fails alone, so another column, which may be meant to group them, is no detail.
        if key in at or (key == "name" and not others):
            continue
        near = [heading for heading in others if did_you_mean(heading, [key])]
        hint = f"did you mean {excerpt(others[near[0]])} for it? " if near else ""
        raise InputError(
            f"{sheet.source} has no column {key}: its header reads {excerpt(', '.join(sheet.header), 70)}; "
            f"{hint}head the columns name, kind, row"
        )
    return at


def _is_branch(sheet: Sheet, line: int, column: int, case: Case) -> bool:
    text = text_of(sheet.rows[line][column])
    kind = words(text[:100])
    if kind in _IS_BRANCH:
        return _IS_BRANCH[kind]
    if kind in _KINDS_OF_BRANCH and not case.conventions.has_element_tables:
        return True
    hint = did_you_mean(kind, ("branch", "generator"))
    fault = f"{excerpt(text)} is not a kind of element" if text else "the cell is empty"
    raise InputError(f"{sheet.place(line, column)}: {fault}; {hint}give branch or generator, with its row in the case")


def _rows(sheet: Sheet, column: int, is_branch: Bools, case: Case) -> Ints:
    """0-based rows of the case."""
    given = read_numbers(sheet, [column], unit="")[:, 0]
    count = np.where(is_branch, len(case.branches.tap), len(case.generators.bus))
    unknown = (given < 1) | (given > count) | (given != np.round(given))
    if unknown.any():
        line = int(np.argmax(unknown))
        kind = "branch" if is_branch[line] else "generator"
        raise InputError(
            f"{sheet.place(line, column)}: {case.name} has no {kind} {given[line]:.12g}; "
            f"give a row of its {kind} table, from 1 to {count[line]}"
        )
    return given.astype(np.int64) - 1


def _unread_columns(sheet: Sheet, at: dict[str, int]) -> list[str]:
    unread = [excerpt(heading) for column, heading in enumerate(sheet.header) if heading and column not in at.values()]
    if not unread:
        return []
    return [f"{sheet.source}: the column(s) {', '.join(unread[:10])} are not read; every row counts as an outage"]


def _doubtful_names(sheet: Sheet, names: tuple[str, ...]) -> list[str]:
    garbled = [name for name in names if _GARBLED.search(name)]
    notes = [f"the name {excerpt(name)} looks garbled; save the file as UTF-8" for name in garbled[:1]]
    # Names that differ only in case or spacing may have been meant to fail together.
    first_with: dict[str, str] = {}
    for name in names:
        earlier = first_with.setdefault("".join(name.casefold().split()), name)
        if earlier != name:
            both = f"{excerpt(earlier)} and {excerpt(name)}"
            notes.append(f"{both} are separate contingencies; spell them alike if they fail together")
            break
    return [f"{sheet.source}: {note}" for note in notes]
