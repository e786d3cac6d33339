"""The units' costs in PSS/E's optimal power flow data, a .rop file. Its sections go by position."""

import math
import os
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from ccopf.errors import InputError, excerpt
from ccopf.formats.matpower.gencost import PIECEWISE, POLYNOMIAL, costs_of_rows
from ccopf.formats.psse.statements import Statement, counted, read_statements
from ccopf.network.case import Case
from ccopf.network.identifiers import Identifiers
from ccopf.network.names import row_name
from ccopf.network.redispatch import SAME_MW, own_outputs

Record = list[Statement]  # its first line, and any points of its curve

_UNITS, _TABLES = "generator dispatch", "active power dispatch"
_LINEAR, _QUADRATIC, _POLYNOMIAL = "piecewise linear cost", "piecewise quadratic cost", "polynomial cost"
_SECTIONS = (
    *("bus voltage", "adjustable shunt", "bus load", "adjustable load", _UNITS, _TABLES, "generator reserve"),
    *("reactive capability", "adjustable reactance", _LINEAR, _QUADRATIC, _POLYNOMIAL),
)


def apply_rop(source: Any, case: Case) -> tuple[Case, list[str]]:
    """The case with these costs. A unit that the file does not dispatch stays at its Pg, as in PSS/E."""
    if not isinstance(source, str | os.PathLike):
        raise InputError("--costs takes the path of a .rop file; give a table of costs as --generators")
    name, sections, ids = os.fspath(source), _sections(read_statements(source)), Identifiers(case)
    tables, curves = (
        _numbered(sections[_TABLES]),
        {1: _numbered(sections[_POLYNOMIAL]), 2: _numbered(sections[_LINEAR])},
    )
    units, is_running = case.generators, case.running_units
    rows: dict[int, list[float]] = {}
    places, used, strangers, other_limits = [""] * len(is_running), set(), [], []
    for (record,) in sections[_UNITS]:
        found = ids.units(int(_number(record, 0)), (*record.words, "")[1] or "1")
        if not found:
            strangers.append(record)
            continue
        unit, number = found[0], _number(record, 3)
        if number not in tables:
            raise record.error(f"there is no active power dispatch table {number:g}; add it, or correct the number")
        if unit in rows or number in used:
            raise record.error("an earlier record has this unit or its table; give each unit one table of its own")
        used.add(number)
        (table,) = tables[number]
        curve = curves.get(int(_number(table, 4, 1)), {}).get(_number(table, 6))
        if curve is None:
            raise table.error("its cost is no polynomial (type 1) or piecewise linear (2) table of the file; give one")
        rows[unit], places[unit] = _gencost_row(curve, _number(table, 3, 1)), f"line {curve[0].line}"
        limits = units.p_max[unit], units.p_min[unit]
        stated = [_number(table, at, limit) for at, limit in enumerate(limits, 1)]
        if is_running[unit] and not np.allclose(stated, limits, rtol=SAME_MW, atol=SAME_MW):
            other_limits.append(row_name(case, False, unit))
    if not rows:
        raise InputError(f"{name} gives no cost for any unit of {case.name}; check that it is this case's .rop file")

    cost, warnings = costs_of_rows(rows, places, name, is_running)
    is_held = is_running & ~np.isin(np.arange(len(is_running)), [*rows]) & (units.p_min < units.p_max)
    if is_held.any():
        output = np.clip(own_outputs(case), units.p_min, units.p_max)
        low, high = (np.where(is_held, output, bound) for bound in (units.set_point_min, units.set_point_max))
        responds, must_run = units.responds & ~is_held, units.must_run | is_held
        units = replace(units, set_point_min=low, set_point_max=high, responds=responds, must_run=must_run)
    read = (_UNITS, _TABLES, _LINEAR, _QUADRATIC, _POLYNOMIAL)
    unread = [
        f"{part} data at line {found[0][0].line}" for part, found in sections.items() if found and part not in read
    ]
    held = [row_name(case, False, unit) for unit in np.flatnonzero(is_held).tolist()]
    notes = [
        *counted("unit(s) have no cost, so they stay at their Pg and do not respond", held),
        *counted(f"record(s) name no unit of {case.name}, and are left out", strangers),
        *counted("unit(s) have other limits here than in the case, whose own are kept", other_limits),
        *counted("section(s) hold no costs, and are not applied", unread),
    ]
    return replace(case, generators=units, cost=cost, cost_fault=""), warnings + [f"{name}: {note}" for note in notes]


def _sections(statements: list[Statement]) -> dict[str, list[Record]]:
    if not statements[0].match("[01]"):
        raise statements[0].error("a .rop file begins with the code 0 or 1; give a table of costs as --generators")
    rest = iter(statements[1:])

    def records(section: str) -> Iterator[Record]:
        for first in rest:
            if first.match("0(?: .*)?|Q"):
                return
            count = _number(first, 2) if section in (_LINEAR, _QUADRATIC) else 0
            if section == _QUADRATIC:  # the third field is then the curve's constant
                count = _number(first, 3)
            if section == _LINEAR and count < 2:
                raise first.error("a piecewise linear cost needs two points or more; add one")
            yield [first, *islice(rest, max(int(count), 0))]
        if not statements[-1].match("Q"):
            raise statements[-1].error(f"the file ends in its {section} data, so it is cut off; get the whole file")

    sections = {section: list(records(section)) for section in _SECTIONS}
    return sections | {"constraint": [[each] for each in rest if not each.match("0(?: .*)?|Q")]}


def _numbered(records: list[Record]) -> dict[float, Record]:
    found: dict[float, Record] = {}
    for record in records:
        if found.setdefault(_number(record[0], 0), record) is not record:
            raise record[0].error("an earlier table has this number; give each its own")
    return found


def _number(statement: Statement, at: int, default: float | None = None) -> float:
    text = statement.words[at] if at < len(statement.words) else ""
    if not text and default is not None:
        return default
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not abs(value) < 1e15:
        raise statement.error(f"field {at + 1} is {excerpt(text) if text else 'missing'}; give a number")
    return value


def _gencost_row(curve: Record, fuel_cost: float) -> list[float]:
    head, *points = curve
    if points:
        figures = [figure for point in points for figure in (_number(point, 0), fuel_cost * _number(point, 1))]
        return [PIECEWISE, 0, 0, len(points), *figures]
    constant, linear, quadratic, exponential = (fuel_cost * _number(head, at, 0) for at in range(2, 6))
    if exponential:
        raise head.error("the cost has an exponential term; fit a quadratic or pieces")
    return [POLYNOMIAL, 0, 0, 3, quadratic, linear, constant]
