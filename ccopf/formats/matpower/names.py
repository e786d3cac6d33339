"""The names and coordinates in a MATPOWER case. They only label a report, so any that do not fit are passed over."""

import re
from collections.abc import Container, Mapping
from typing import Any

import numpy as np

from ccopf.arrays import Floats
from ccopf.network.case import Case, Place

NAME_FIELDS = ("bus_name", "gen_name", "genfuel", "branch_name")
_COORDINATE_FIELDS = ("bus_xy", "bus_coords")
_LONGEST = 200  # characters
_TOKEN = re.compile(r"""'((?:[^'\n]|'')*+)'|"((?:[^"\n]|"")*+)"|%[^\n]*+|\.\.\.[^\n]*+\n|[;\n}]""")


def read_place(tables: Mapping[str, Any], case: Case) -> Place | None:
    buses, units, branches = len(case.buses.number), len(case.generators.bus), len(case.branches.tap)
    counts = zip(NAME_FIELDS, (buses, units, units, branches), strict=True)
    bus, unit, fuel, branch = (_names(tables.get(field), count) for field, count in counts)
    given = (_coordinates(tables.get(field), buses) for field in _COORDINATE_FIELDS)
    xy = next((found for found in given if found is not None), None)
    return Place(bus, unit, fuel, branch, xy) if bus or unit or fuel or branch or xy is not None else None


def names_in_text(text: str, assigned: Container[str] = NAME_FIELDS) -> dict[str, list[str]]:
    """The lists of names in a .m file, which its interpreter does not keep. Of several columns, the first.

    Only the fields that the interpreter `assigned` count. One that the file mentions again may have been changed, and
    is left out.
    """
    found = {}
    for field in NAME_FIELDS:
        if field not in assigned or text.count(f".{field}") != 1:
            continue
        at = text.index(f".{field}")
        opening = re.compile(rf"[ \t]*\w+\.{field}\s*=\s*\{{").match(text, text.rfind("\n", 0, at) + 1)
        if opening:
            rows = _cell_rows(text, opening.end())
            found[field] = rows[0] if len(rows) == 1 else [row[0] for row in rows]
            if field == "gen_name":
                found |= _fuels(text[: opening.start()], rows)
    return found


def _fuels(before: str, rows: list[list[str]]) -> dict[str, list[str]]:
    """The units' fuels, if the line before their names heads a column so, as in `%column_names% name type fuel`."""
    mark, *headings = before.rstrip().rpartition("\n")[2].split() or [""]
    if mark != "%column_names%" or "fuel" not in headings or any(len(row) != len(headings) for row in rows):
        return {}
    return {"genfuel": [row[headings.index("fuel")] for row in rows]}


def _cell_rows(text: str, start: int) -> list[list[str]]:
    rows: list[list[str]] = [[]]
    for token in _TOKEN.finditer(text, start):
        if token[0] == "}":
            break
        if token[0] in ";\n":
            rows.append([])
        elif token[0][0] in "'\"":
            quote = token[0][0]
            rows[-1].append(token[0][1:-1].replace(quote * 2, quote))
    return [row for row in rows if row]


def _names(given: Any, count: int) -> tuple[str, ...]:
    """From a list, or from a cell array as SciPy reads one."""
    if isinstance(given, np.ndarray) and given.ndim:
        given = list(given[:, 0] if given.ndim == 2 and len(given) == count and given.size else given.ravel())
    if not isinstance(given, list | tuple) or len(given) != count:
        return ()
    cells = [cell.item() if isinstance(cell, np.ndarray) and cell.size == 1 else cell for cell in given]
    names = tuple(" ".join(cell[:_LONGEST].split()) if isinstance(cell, str) else "" for cell in cells)
    return names if any(names) else ()


def _coordinates(given: Any, count: int) -> Floats | None:
    try:
        xy = np.array(given, dtype=float)
    except (TypeError, ValueError):
        return None
    return xy if xy.shape == (count, 2) else None
