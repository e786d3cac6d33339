"""The generator series: each unit's limits and status, period by period."""

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ccopf.arrays import Bools, Floats
from ccopf.errors import InputError, excerpt
from ccopf.network.case import Case
from ccopf.network.grid import positions
from ccopf.network.names import row_name
from ccopf.tables.case_names import CaseNames
from ccopf.tables.cells import listed
from ccopf.tables.columns import Column, Holds, Table
from ccopf.tables.headings import split_energy_unit, words
from ccopf.tables.identified import listed_units
from ccopf.tables.long_layout import PLAIN_VALUE, Element, LongLayout
from ccopf.tables.numbers import read_numbers
from ccopf.tables.plausibility import FEWEST_SAMPLES, LARGE_PLANT_MW, gap_codes
from ccopf.tables.series.figures import SeriesColumn
from ccopf.tables.series.resampling import RowShares
from ccopf.tables.sheet import Sheet, TableSource
from ccopf.tables.timed import Heading, TimedTable, Vocabulary, read_timed_table
from ccopf.tables.times.time_columns import time_role
from ccopf.uncertainty.season import UnitSeries
from ccopf.uncertainty.wind import Farms

_CURE = "head each column with a unit's row or name and p_min, p_max, set_point_min, set_point_max or status: '3 p_max'"
_HOLDS = {
    "p_min": Holds.LOWER_LIMIT,
    "p_max": Holds.UPPER_LIMIT,
    "set_point_min": Holds.LOWER_LIMIT,
    "set_point_max": Holds.UPPER_LIMIT,
    "in_service": Holds.FLAG,
}
_FIELD_OF = {field.replace("_", ""): field for field in _HOLDS} | {"status": "in_service"}
_ROW = re.compile(r"(?:generator|gen|unit|row|g)? ?(\d{1,9})(?:\.0)?")
_FIELD = f"(?P<field>{'|'.join(field.replace('_', ' ?') for field in (*_HOLDS, 'status'))})"
_HEADINGS = (re.compile(f"(?P<unit>.+?) ?{_FIELD}"), re.compile(f"{_FIELD} ?(?P<unit>.+)"))
_LOW_AND_HIGH = (
    ("p_min", "p_max"),
    ("set_point_min", "set_point_max"),
    ("set_point_min", "p_max"),
    ("p_min", "set_point_max"),
)


def open_generator_series(source: TableSource, case: Case) -> TimedTable:
    names = CaseNames(case, "generator")

    by_id = defaultdict[str, list[int]](list)
    for row, unit_id in enumerate(case.origins.generator_id):
        by_id[words(f"{case.generators.bus[row]} {unit_id}")].append(row)

    def find(label: str, _: str = "") -> Element | None:
        """By its name, its bus and id as in "101 G1", or its row."""
        rows, found = names.find(label) or by_id.get(words(label), []), _ROW.fullmatch(label.lower().replace("_", " "))
        if found and rows and rows != [int(found[1]) - 1]:
            return None  # the name of one unit and the row of another
        if found:
            return int(found[1]) - 1, ""
        return (rows[0], "") if len(rows) == 1 else None

    def identify(heading: str) -> Heading | None:
        label, unit = split_energy_unit(heading)
        readings = [(heading, "p_max", ""), (label if unit else "", "p_max", unit)]
        for pattern in _HEADINGS:
            if found := pattern.fullmatch(label):
                readings.append((found["unit"], _FIELD_OF[found["field"].replace(" ", "")], unit))
        for text, field, unit in readings:
            if not time_role(text) and (element := find(text)):
                return Heading(element[0], field, unit)
        return None

    def field_of(label: str) -> str | None:
        return "p_max" if PLAIN_VALUE.fullmatch(label) else _FIELD_OF.get(label.replace(" ", ""))

    return read_timed_table(
        source, Vocabulary("generator series", identify, _CURE, LongLayout("unit", find, field_of), True)
    )


def meaning(heading: Heading) -> str:
    return f"{heading.element + 1} {heading.quantity.replace('in_service', 'status')}"


def read_generator_figures(
    table: TimedTable, case: Case, farms: Farms, shares: RowShares
) -> tuple[TimedTable, Floats, list[str]]:
    """The table's columns that count, their figures in MW with NaN for an empty cell, and any warnings."""
    table, notes = _dispatched_columns(table, case, farms)
    if not table.columns:
        return table, np.zeros((len(table.sheet.rows), 0)), notes
    kinds = {str(c): Column(str(c), _HOLDS[field]) for c, field in zip(table.columns, table.quantities, strict=True)}

    def read(sheet: Sheet) -> Floats:
        if "in_service" not in table.quantities:
            with suppress(InputError):  # the quick way, unless a cell holds a word such as none
                return read_numbers(sheet, table.columns, gaps=("",))
        # The units are converted below, so these headings must not show one. Messages still quote the file's own.
        header = [f"column {column}" for column in range(len(sheet.header))]
        unitless = replace(sheet, header=header, theirs={text: sheet.written(at) for at, text in enumerate(header)})
        figures = Table(unitless, kinds, {name: int(name) for name in kinds}, ()).numbers()
        return np.column_stack([figures[name] for name in kinds])

    headings = [heading._replace(unit=heading.unit.replace("mva", "mw")) for heading in table.headings]
    table = replace(table, headings=headings)
    values = table.in_mw(table.numbers(read))
    notes += _check_sizes(table, values, case)
    if shares.resampled == "averaged" and (is_empty := np.isnan(values)).any():
        # An empty cell is the case's figure, for its part of a period. A period that has only those stays empty.
        has_figure = np.zeros_like(is_empty)
        pairs, columns = np.nonzero((shares.means(1.0 * ~is_empty) > 0)[shares.period])
        has_figure[shares.row[pairs], columns] = True
        own = np.array([getattr(case.generators, field)[unit] for unit, field, _, _ in table.headings], dtype=float)
        values = np.where(is_empty & has_figure, own, values)
    return table, values, notes


def unit_series(columns: list[SeriesColumn], case: Case, is_wanted: Bools) -> tuple[tuple[UnitSeries, ...], list[str]]:
    by_unit: dict[int, dict[str, SeriesColumn]] = {}
    for column in columns:
        by_unit.setdefault(column.heading.element, {})[column.heading.quantity] = column
    idle: dict[tuple[str, str], list[int]] = {}
    for unit, own in by_unit.items():
        if "in_service" in own:
            own["in_service"] = _whole_status(own["in_service"], row_name(case, False, unit), is_wanted)
        if why := _check_unit(case, unit, own, is_wanted):
            idle.setdefault((next(iter(own.values())).table.sheet.source, why), []).append(unit + 1)
    notes = [f"{source}, {listed_units(case, rows)}: {why.format(rows[0])}" for (source, why), rows in idle.items()]

    series = []
    for field in _HOLDS:
        if units := [column.heading.element for column in columns if column.heading.quantity == field]:
            values = np.column_stack([by_unit[unit][field].values for unit in units])
            series.append(UnitSeries(field, np.array(units), values))
    return tuple(series), notes


def _whole_status(column: SeriesColumn, name: str, is_wanted: Bools) -> SeriesColumn:
    rounded = column.values.round()
    if (mixed := np.flatnonzero(is_wanted & (np.abs(column.values - rounded) > 1e-9))).size:
        raise InputError(
            f"{column.row_place(mixed[0])}: the status of {name} changes within "
            f"period {mixed[0] + 1}; give it one for the whole period"
        )
    return replace(column, values=rounded)


def _dispatched_columns(table: TimedTable, case: Case, farms: Farms) -> tuple[TimedTable, list[str]]:
    """The table without the units that are farms, and any warnings."""
    sheet, units, count = table.sheet, table.elements, int((~case.is_store).sum())
    vocabulary = "generator gen unit row g p set point setpoint min max mx mn pmin pmax status in service"
    _refuse_unclear_names(table, case)
    table.refuse_mistyped(vocabulary, f"is not understood; {_CURE}")
    if absent := np.flatnonzero((units < 0) | (units >= count)).tolist():
        raise InputError(
            f"{sheet.source}, column {table.quoted(absent[0])}: {case.name} has no generator {units[absent[0]] + 1}; "
            f"give a row of its generator table, from 1 to {count}"
        )
    table.refuse_twice("give the same figure")
    is_farm, notes = np.isin(units, farms.generator), table.left_out()
    if names := listed([table.quoted(at) for at in np.flatnonzero(is_farm).tolist()]):
        notes.append(f"{sheet.source}, column {names}: this unit is a farm of the wind table; left out")
    return table.without(is_farm), notes


def _refuse_unclear_names(table: TimedTable, case: Case) -> None:
    """A name that fits several units, and a heading with a field such as p_max, were surely meant for a unit."""
    names = CaseNames(case, "generator")
    for heading in (*table.sheet.names(table.unknown), *table.strangers):
        label = split_energy_unit(heading)[0]
        found = next(filter(None, (pattern.fullmatch(label) for pattern in _HEADINGS)), None)
        name = found["unit"] if found else label
        if names.find(name) or (found and found["field"] != "status"):
            raise InputError(f"{table.sheet.source}, column {excerpt(heading)}: {names.fault(name)}")


def _check_sizes(table: TimedTable, values: Floats, case: Case) -> list[str]:
    size = np.maximum(np.abs(case.generators.p_max), np.abs(case.generators.p_min))[table.elements]
    finite = np.where(np.isfinite(values), values, np.nan)
    is_code = gap_codes(finite) & (np.abs(finite) > 2 * size)
    table.refuse(is_code, "{} marks a gap; empty the cell to keep the case's figure, or write none")

    is_upper = np.char.endswith(table.quantities, "max")
    is_in_doubt = is_upper & ~table.states_unit
    in_kw = is_in_doubt & (size > 0) & ((finite > 300 * size).sum(axis=0) > len(values) / 2)
    fault = "{} is hundreds of times the unit's size, so it looks like kW; give MW, or put (kW) in the heading"
    table.refuse(in_kw & (finite > 300 * size), fault)
    peak = np.nan_to_num(finite).max(axis=0)
    in_per_unit = is_in_doubt & (size >= LARGE_PLANT_MW) & np.isfinite(size) & (peak <= 1) & (finite > 0)
    fault = (
        "{} and the rest of the column look like shares of the unit's size; give them in MW, under a heading with (MW)"
    )
    table.refuse(in_per_unit & (in_per_unit.sum(axis=0) >= FEWEST_SAMPLES), fault)
    notes = table.note(in_per_unit, "at most 1 MW; if it is a share of the unit's size, give it in MW")
    is_large = is_upper & (size > 0) & (finite > 3 * size)
    return notes + table.note(is_large, "over 3 times the unit's Pmax in the case, and used as it is")


def _check_unit(case: Case, unit: int, own: dict[str, SeriesColumn], is_wanted: Bools) -> str:
    """Refuse a unit with no output to give in a period that it runs. If its `own` columns have no effect, say why."""

    def figure(field: str) -> Floats:
        given = own[field].values if field in own else np.full(len(is_wanted), np.nan)
        return np.where(np.isnan(given), getattr(case.generators, field)[unit], given)

    if not case.buses.in_service[positions(case.buses.number, case.generators.bus[[unit]])[0]]:
        return "its bus is isolated, so its columns have no effect"
    runs = figure("in_service") == 1
    if not runs.any() and "in_service" not in own:
        return "it is out of service, so its columns have no effect; a column such as '{} status' switches it on"
    for low_name, high_name in _LOW_AND_HIGH:
        low, high = figure(low_name), figure(high_name)
        is_empty = runs & is_wanted & ((low > high) | (low == np.inf) | (high == -np.inf))
        if is_empty.any():
            row = int(np.argmax(is_empty))
            column = own.get(high_name) or own.get(low_name) or next(iter(own.values()))
            raise InputError(
                f"{column.row_place(row)}: {row_name(case, False, unit)} has {low_name} {low[row]:g} and {high_name} "
                f"{high[row]:g}, which leave it no output; lower the first, raise the second, or give it status 0"
            )
    return ""
