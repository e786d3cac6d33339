"""The generator series: each unit's limits and status, period by period."""

import re
from collections import defaultdict

import numpy as np

from ccopf.arrays import Floats
from ccopf.errors import InputError
from ccopf.network.case import Case
from ccopf.network.grid import positions
from ccopf.network.names import row_name
from ccopf.tables.cells import listed
from ccopf.tables.columns import Column, Holds, Table
from ccopf.tables.headings import split_unit, words
from ccopf.tables.identified import listed_units
from ccopf.tables.plausibility import FEWEST_SAMPLES, LARGE_PLANT_MW, gap_codes
from ccopf.tables.sheet import Sheet
from ccopf.tables.timed import Heading, TimedTable, Vocabulary
from ccopf.uncertainty.season import UnitSeries
from ccopf.uncertainty.wind import Farms

_CURE = "head each column with a generator's row and p_min, p_max, set_point_min, set_point_max or status: '3 p_max'"
_HOLDS = {
    "p_min": Holds.LOWER_LIMIT,
    "p_max": Holds.UPPER_LIMIT,
    "set_point_min": Holds.LOWER_LIMIT,
    "set_point_max": Holds.UPPER_LIMIT,
    "in_service": Holds.FLAG,
}
_FIELD_OF = {field.replace("_", ""): field for field in _HOLDS} | {"status": "in_service"}
_ROW = r"(?:generator|gen|unit|row|g)?(?P<row>\d{1,9})"
_FIELD = f"(?P<field>{'|'.join(_FIELD_OF)})"
_HEADINGS = (re.compile(_ROW + _FIELD), re.compile(_FIELD + _ROW))
_LOW_AND_HIGH = (
    ("p_min", "p_max"),
    ("set_point_min", "set_point_max"),
    ("set_point_min", "p_max"),
    ("p_min", "set_point_max"),
)


def _identify(heading: str) -> Heading | None:
    label, unit = split_unit(heading)
    if len(re.findall(r"\d+", label)) != 1:
        return None
    for pattern in _HEADINGS:
        if found := pattern.fullmatch(label.replace(" ", "")):
            return Heading(int(found["row"]) - 1, _FIELD_OF[found["field"]], unit)
    return None


def generator_vocabulary(case: Case) -> Vocabulary:
    """Where units have ids, a heading may also be such as "101 G1 p_max", or "unit G1 at bus 101 p_max"."""
    units = defaultdict[str, set[int]](set)
    for row, unit_id in enumerate(case.origins.generator_id):
        for label in (f"{case.generators.bus[row]} {unit_id}", case.origins.generators[row]):
            units[words(label)].add(row)

    def identify(heading: str) -> Heading | None:
        label, unit = split_unit(heading)
        parts = label.split()
        for at in range(1, len(parts) if units else 0):
            found, field = units.get(" ".join(parts[:at]), ()), _FIELD_OF.get("".join(parts[at:]))
            if len(found) == 1 and field:
                return Heading(min(found), field, unit)
        return _identify(heading)

    return Vocabulary("generator series", identify, _CURE)


def read_generator_figures(table: TimedTable, case: Case, farms: Farms) -> tuple[tuple[UnitSeries, ...], list[str]]:
    table, notes = _dispatched_columns(table, case, farms)
    if not table.columns:
        return (), notes
    sheet, units, fields = table.sheet, table.elements, table.quantities
    kinds = {
        str(column): Column(str(column), _HOLDS[field]) for column, field in zip(table.columns, fields, strict=True)
    }
    figures = Table(sheet, kinds, {name: int(name) for name in kinds}, ()).numbers()
    values = np.column_stack([figures[name] for name in kinds])

    notes += _check_sizes(table, values, case)
    idle: dict[str, list[int]] = {}
    for unit in dict.fromkeys(units.tolist()):
        own = {str(fields[at]): values[:, at] for at in np.flatnonzero(units == unit)}
        if why := _check_unit(sheet, case, unit, own):
            idle.setdefault(why, []).append(unit + 1)
    notes += [f"{sheet.source}, {listed_units(case, rows)}: {why.format(rows[0])}" for why, rows in idle.items()]
    present = [field for field in _HOLDS if field in fields]
    return tuple(UnitSeries(field, units[fields == field], values[:, fields == field]) for field in present), notes


def _dispatched_columns(table: TimedTable, case: Case, farms: Farms) -> tuple[TimedTable, list[str]]:
    """The table without the units that are farms, and any warnings."""
    sheet, units, count = table.sheet, table.elements, len(case.generators.bus)
    table.refuse_numbered_unknown(f"is not understood; {_CURE}")
    if absent := np.flatnonzero((units < 0) | (units >= count)).tolist():
        raise InputError(
            f"{sheet.source}, column {table.quoted(absent[0])}: {case.name} has no generator {units[absent[0]] + 1}; "
            f"give a row of its generator table, from 1 to {count}"
        )
    table.refuse_twice("give the same figure")
    is_farm, notes = np.isin(units, farms.generator), sheet.left_out(sheet.names(table.unknown))
    if names := listed([table.quoted(at) for at in np.flatnonzero(is_farm).tolist()]):
        notes.append(f"{sheet.source}, column {names}: this unit is a farm of the wind table; left out")
    return table.without(is_farm), notes


def _check_sizes(table: TimedTable, values: Floats, case: Case) -> list[str]:
    size = np.maximum(np.abs(case.generators.p_max), np.abs(case.generators.p_min))[table.elements]
    finite = np.where(np.isfinite(values), values, np.nan)
    is_code = gap_codes(finite) & (np.abs(finite) > 2 * size)
    table.refuse(is_code, "{} marks a gap; empty the cell to keep the case's figure, or write none")

    is_upper = np.char.endswith(table.quantities, "max")
    in_kw = is_upper & (size > 0) & ((finite > 300 * size).sum(axis=0) > len(values) / 2)
    fault = "{} is hundreds of times the unit's size, so it looks like kW; give MW, or put (kW) in the heading"
    table.refuse(in_kw & (finite > 300 * size), fault)
    peak = np.nan_to_num(finite).max(axis=0)
    in_per_unit = is_upper & (size >= LARGE_PLANT_MW) & np.isfinite(size) & (peak <= 1) & (finite > 0)
    fault = "{} and the rest of the column look like shares of the unit's size; give them in MW"
    table.refuse(in_per_unit & (in_per_unit.sum(axis=0) >= FEWEST_SAMPLES), fault)
    notes = table.note(in_per_unit, "at most 1 MW; if it is a share of the unit's size, give it in MW")
    is_large = is_upper & (size > 0) & (finite > 3 * size)
    return notes + table.note(is_large, "over 3 times the unit's Pmax in the case, and used as it is")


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
                f"{sheet.place(row)}: {row_name(case, False, unit)} has {low_name} {low[row]:g} and {high_name} "
                f"{high[row]:g}, which leave it no output; lower the first, raise the second, or give it status 0"
            )
    return ""
