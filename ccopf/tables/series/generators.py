"""The generator series: each unit's limits and status, period by period."""

import re
from dataclasses import dataclass

import numpy as np

from ccopf.arrays import Floats
from ccopf.errors import InputError, excerpt
from ccopf.network.case import Case
from ccopf.network.grid import positions
from ccopf.tables.cells import listed
from ccopf.tables.columns import Column, Holds, Table
from ccopf.tables.headings import split_unit
from ccopf.tables.series.table import SeriesTable, gap_marks, note_cells, read_series_table, refuse_cell
from ccopf.tables.sheet import Sheet, TableSource
from ccopf.uncertainty.season import UnitSeries
from ccopf.uncertainty.wind import Farms

_CURE = "head each column with a generator's row and p_min, p_max, set_point_min, set_point_max or status: '3 p_max'"
_FIELD_OF = {
    "pmin": "p_min",
    "pmax": "p_max",
    "setpointmin": "set_point_min",
    "setpointmax": "set_point_max",
    "status": "in_service",
    "inservice": "in_service",
}
_HOLDS = {
    "p_min": Holds.LOWER_LIMIT,
    "p_max": Holds.UPPER_LIMIT,
    "set_point_min": Holds.LOWER_LIMIT,
    "set_point_max": Holds.UPPER_LIMIT,
    "in_service": Holds.FLAG,
}
_ROW = r"(?:generator|gen|unit|row|g)?(?P<row>\d{1,9})"
_FIELD = f"(?P<field>{'|'.join(_FIELD_OF)})"
_HEADINGS = (re.compile(_ROW + _FIELD), re.compile(_FIELD + _ROW))
_LOW_AND_HIGH = (
    ("p_min", "p_max"),
    ("set_point_min", "set_point_max"),
    ("set_point_min", "p_max"),
    ("p_min", "set_point_max"),
)


@dataclass(frozen=True)
class _UnitHeading:
    unit: int  # the 0-based row of the case
    field: str


def open_generator_series(source: TableSource) -> SeriesTable:
    return read_series_table(source, "generator series", lambda heading: _identify(heading) is not None, _CURE)


def read_generator_figures(table: SeriesTable, case: Case, farms: Farms) -> tuple[tuple[UnitSeries, ...], list[str]]:
    sheet = table.sheet
    found, notes = _columns(table, case, farms)
    if not found:
        return (), notes
    columns = list(found.values())
    kinds = {str(column): Column(str(column), _HOLDS[heading.field]) for heading, column in found.items()}
    figures = Table(sheet, kinds, {name: int(name) for name in kinds}, ()).numbers()
    values = np.column_stack([figures[name] for name in kinds])

    units = np.array([heading.unit for heading in found])
    fields = np.array([heading.field for heading in found])
    notes += _check_sizes(sheet, columns, values, case, list(found))
    idle: dict[str, list[int]] = {}
    for unit in dict.fromkeys(units.tolist()):
        own = {str(fields[at]): values[:, at] for at in np.flatnonzero(units == unit)}
        if why := _check_unit(sheet, case, unit, own):
            idle.setdefault(why, []).append(unit + 1)
    notes += [f"{sheet.source}, generator {listed(rows)}: {why.format(rows[0])}" for why, rows in idle.items()]
    present = [field for field in _HOLDS if field in fields]
    return tuple(UnitSeries(field, units[fields == field], values[:, fields == field]) for field in present), notes


def _identify(heading: str) -> _UnitHeading | None:
    label = split_unit(heading)[0]
    if len(re.findall(r"\d+", label)) != 1:
        return None
    for pattern in _HEADINGS:
        if found := pattern.fullmatch(label.replace(" ", "")):
            return _UnitHeading(int(found["row"]) - 1, _FIELD_OF[found["field"]])
    return None


def _columns(table: SeriesTable, case: Case, farms: Farms) -> tuple[dict[_UnitHeading, int], list[str]]:
    sheet, count = table.sheet, len(case.generators.bus)
    for column in table.unknown:
        # A heading with a number in it was surely meant for some unit.
        if re.search(r"\d", sheet.header[column]) and not sheet.header[column].startswith("Unnamed"):
            raise InputError(f"{sheet.source}: the column {excerpt(sheet.header[column])} is not understood; {_CURE}")

    found: dict[_UnitHeading, int] = {}
    notes, of_farms = table.left_out(table.unknown), []
    for column in table.figures:
        heading, name = _identify(sheet.header[column]), excerpt(sheet.header[column])
        assert heading is not None
        if not 0 <= heading.unit < count:
            raise InputError(
                f"{sheet.source}, column {name}: {case.name} has no generator {heading.unit + 1}; give a row of its "
                f"generator table, from 1 to {count}"
            )
        if heading in found:
            both = f"{excerpt(sheet.header[found[heading]])} and {name}"
            raise InputError(f"{sheet.source}: the columns {both} give the same figure; remove one")
        if heading.unit in farms.generator:
            of_farms.append(name)
        else:
            found[heading] = column
    if of_farms:
        notes.append(f"{sheet.source}, column {listed(of_farms)}: this unit is a farm of the wind table; left out")
    return found, notes


def _check_sizes(
    sheet: Sheet, columns: list[int], values: Floats, case: Case, headings: list[_UnitHeading]
) -> list[str]:
    units = [heading.unit for heading in headings]
    size = np.maximum(np.abs(case.generators.p_max), np.abs(case.generators.p_min))[units]
    finite = np.where(np.isfinite(values), values, np.nan)
    is_mark = gap_marks(finite, size) & (np.abs(finite) > 2 * size)
    refuse_cell(sheet, columns, is_mark, "{} marks a gap; empty the cell to keep the case's figure, or write none")

    is_upper = np.array([heading.field.endswith("max") for heading in headings])
    in_kw = is_upper & (size > 0) & ((finite > 300 * size).sum(axis=0) > len(values) / 2)
    fault = "{} is hundreds of times the unit's size, so it looks like kW; give MW, or put (kW) in the heading"
    refuse_cell(sheet, columns, in_kw & (finite > 300 * size), fault)
    peak = np.nan_to_num(finite).max(axis=0)
    in_per_unit = is_upper & (size >= 20) & np.isfinite(size) & (peak <= 1) & (finite > 0)
    if len(values) >= 3:
        fault = "{} and the rest of the column look like shares of the unit's size; give them in MW"
        refuse_cell(sheet, columns, in_per_unit & (in_per_unit.sum(axis=0) >= 3), fault)
    notes = note_cells(sheet, columns, in_per_unit, "at most 1 MW; if it is a share of the unit's size, give it in MW")
    is_large = is_upper & (size > 0) & (finite > 3 * size)
    return notes + note_cells(sheet, columns, is_large, "over 3 times the unit's Pmax in the case, and used as it is")


def _check_unit(sheet: Sheet, case: Case, unit: int, own: dict[str, Floats]) -> str:
    """Refuse a unit with no output to give in a period that it runs. If its `own` columns have no effect, say why."""

    def figure(field: str) -> Floats:
        given = own.get(field, np.full(len(sheet.rows), np.nan))
        return np.where(np.isnan(given), getattr(case.generators, field)[unit], given)

    if not case.buses.in_service[positions(case.buses.number, case.generators.bus[[unit]])[0]]:
        return "its bus is isolated, so its columns have no effect"
    runs = figure("in_service") == 1
    if not runs.any() and "in_service" not in own:
        return "it is out of service, so its columns have no effect; a column such as '{} status' switches it on"
    for low_name, high_name in _LOW_AND_HIGH:
        low, high = figure(low_name), figure(high_name)
        is_empty = runs & ((low > high) | (low == np.inf) | (high == -np.inf))
        if is_empty.any():
            row = int(np.argmax(is_empty))
            raise InputError(
                f"{sheet.place(row)}: generator {unit + 1} has {low_name} {low[row]:g} and {high_name} {high[row]:g}, "
                "which leave it no output; lower the first, raise the second, or give it status 0"
            )
    return ""
