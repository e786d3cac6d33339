"""The load series: MW at buses, in areas or in total, or a factor on the case's load."""

import re
from dataclasses import dataclass

import numpy as np

from ccopf.arrays import Bools, Floats, Ints, sum_by
from ccopf.errors import InputError, excerpt
from ccopf.formats.pandapower.stored import demand_that_is_no_load
from ccopf.network.case import Case
from ccopf.network.grid import positions
from ccopf.tables.headings import mw_per_unit, split_unit
from ccopf.tables.history import GAPS
from ccopf.tables.numbers import read_numbers
from ccopf.tables.series.table import SeriesTable, gap_marks, note_cells, read_series_table, refuse_cell
from ccopf.tables.sheet import Sheet, TableSource
from ccopf.uncertainty.season import LoadSeries

OTHER_UNIT = 30  # a load this many times off the case's is in another unit
_CURE = "head each column with a bus number or as in area 2, or give one column total or scale"
_HEADINGS = {
    "bus": re.compile(r"(?:bus|node)? ?(\d{1,15})(?: 0)?"),
    "area": re.compile(r"area ?(\d{1,15})"),
    "total": re.compile(r"total|system|system total"),
    "scale": re.compile(r"scale|scaling|(?:scale |scaling )?factor|multiplier"),
}


@dataclass(frozen=True)
class _LoadHeading:
    kind: str
    number: int  # of the bus or the area
    unit: str


def open_load_series(source: TableSource) -> SeriesTable:
    return read_series_table(source, "load series", lambda heading: _identify(heading) is not None, _CURE)


def read_load_figures(table: SeriesTable, case: Case) -> tuple[LoadSeries, list[str]]:
    sheet, columns = table.sheet, list(table.figures)
    _refuse_slips(table)
    headings = [heading for column in columns if (heading := _identify(sheet.header[column]))]
    values = read_numbers(sheet, columns, gaps=GAPS)
    refuse_cell(sheet, columns, np.isnan(values), "the load is missing; fill it in, or remove the period")
    sizes = np.array([_unit_size(sheet, column, heading) for column, heading in zip(columns, headings, strict=True)])
    notes = table.left_out(table.unknown)
    if (at := _sum_column(headings, values * sizes)) is not None:
        notes.append(f"{sheet.source}: the column {excerpt(sheet.header[columns[at]])} sums the others; left out")
        del columns[at], headings[at]
        values, sizes = np.delete(values, at, axis=1), np.delete(sizes, at)

    netted = demand_that_is_no_load(case)
    consumed = case.buses.load_mw - netted.real
    owner, first = _owners(sheet, columns, headings, case)
    in_case = sum_by(owner[owner >= 0], consumed[owner >= 0], len(columns))
    is_scale = headings[0].kind == "scale"
    is_spread = np.array([heading.kind != "bus" for heading in headings])
    is_mark = gap_marks(values, np.abs(in_case[first]) * (not is_scale)) & ((values > 0) | (values <= -999))
    refuse_cell(sheet, columns, is_mark, "{} marks a gap; fill it in, or remove the period")
    refuse_cell(sheet, columns, (values < 0) & is_spread & (in_case >= 0), "{} is negative; give 0 or more")
    values = values * sizes
    if is_scale:
        notes += _check_scale(sheet, columns, values)
    else:
        notes += _check_sizes(sheet, columns, values, in_case, is_spread)
    notes += _buses_apart(sheet, columns, headings, case) + _dispatchable_loads(sheet, case, is_spread)

    # Buses that closed switches fuse are one bus of the case, with the sum of their loads.
    for at in np.flatnonzero(first != np.arange(len(first))).tolist():
        values[:, first[at]] += values[:, at]
    return LoadSeries(values, is_scale, owner, netted.real.copy(), netted.imag.copy()), notes


def _identify(heading: str) -> _LoadHeading | None:
    if re.fullmatch(r"[-+].*|\d*[.,]\d*[1-9]\d*|\d+[.,]00+", heading):  # a figure, and no bus number
        return None
    label, unit = split_unit(heading)
    bare = " ".join(re.sub(r"\b(load|demand|pd|at)\b", "", label).split())
    if label in ("load", "demand"):
        bare = "total"
    for kind, pattern in _HEADINGS.items():
        if found := pattern.fullmatch(bare):
            return _LoadHeading(kind, int(found[1]) if found.groups() else 0, unit)
    return None


def _refuse_slips(table: SeriesTable) -> None:
    """A heading with a number in it was surely meant as some load."""
    for column in table.unknown:
        heading = table.sheet.header[column]
        if re.search(r"\d", heading) and not heading.startswith("Unnamed"):
            raise InputError(f"{table.sheet.source}: the column {excerpt(heading)} names no load; {_CURE}")


def _unit_size(sheet: Sheet, column: int, heading: _LoadHeading) -> float:
    if heading.kind != "scale":
        return mw_per_unit(sheet, column, heading.unit)
    if heading.unit.replace(".", "") not in ("", "pu", "%", "pct", "percent"):
        raise InputError(f"{sheet.source}, column {excerpt(sheet.header[column])}: a scale has no unit; head it total")
    return 0.01 if heading.unit in ("%", "pct", "percent") else 1.0


def _sum_column(headings: list[_LoadHeading], values: Floats) -> int | None:
    """A total that a spreadsheet keeps beside its parts."""
    for at, heading in enumerate(headings):
        others = values.sum(axis=1) - values[:, at]
        if heading.kind == "total" and len(headings) > 1 and np.allclose(values[:, at], others, rtol=1e-3):
            return at
    return None


def _owners(sheet: Sheet, columns: list[int], headings: list[_LoadHeading], case: Case) -> tuple[Ints, Ints]:
    """The column of each bus, or -1; and for each column the first that is for the same bus of the case."""
    buses = case.buses
    fused = positions(
        buses.number, case.fused_buses(np.array([h.number for h in headings], dtype=float)).astype(np.int64)
    )
    owner, first = np.full(len(buses.number), -1), np.arange(len(columns))
    seen: set[tuple[str, int]] = set()
    for at, heading in enumerate(headings):
        name = excerpt(sheet.header[columns[at]])
        if heading.kind == "bus":
            members = fused[at : at + 1][fused[at : at + 1] >= 0]
        else:
            members = np.flatnonzero(buses.in_service & ((buses.area == heading.number) | (heading.kind != "area")))
        if not len(members):
            raise InputError(
                f"{sheet.source}, column {name}: {case.name} has no {heading.kind} {heading.number}; "
                "correct the heading, or remove the column"
            )
        rival = int(owner[members].max())
        if rival < 0:
            owner[members] = at
        elif heading.kind == headings[rival].kind == "bus" and ("bus", heading.number) not in seen:
            first[at] = rival
        else:
            raise InputError(
                f"{sheet.source}: the columns {excerpt(sheet.header[columns[rival]])} and {name} both set the load at "
                f"bus {buses.number[members[np.argmax(owner[members])]]}; remove one"
            )
        seen.add((heading.kind, heading.number))
    return owner, first


def _check_scale(sheet: Sheet, columns: list[int], values: Floats) -> list[str]:
    if np.median(values) > 10:
        fault = "{} times the case's load is no scale; head percentages scale (%), and MW total"
        refuse_cell(sheet, columns, values > 10, fault)
    return note_cells(sheet, columns, (values > 10) | (values == 0), "the scale is 0 or above 10, and is used as it is")


def _check_sizes(sheet: Sheet, columns: list[int], values: Floats, in_case: Floats, is_spread: Bools) -> list[str]:
    if (empty := np.flatnonzero(is_spread & (in_case == 0) & values.any(axis=0))).size:
        raise InputError(
            f"{sheet.source}, column {excerpt(sheet.header[columns[empty[0]]])}: the case has no load there to "
            "spread it by; give a column for each bus"
        )
    is_loaded = in_case != 0
    usual, expected = np.median(np.abs(values[:, is_loaded]).sum(axis=1)), np.abs(in_case).sum()
    found = f"{sheet.source}: its loads come to about {usual:,.2f} where the case has {expected:,.1f} MW"
    if usual > 10 * OTHER_UNIT * expected:
        raise InputError(f"{found}, so they look like kW; give them in MW, or put (kW) in the headings")
    if usual > 0 and OTHER_UNIT * np.abs(values).sum(axis=1).max() < expected:
        raise InputError(f"{found}, so they look like per unit or GW; give them in MW, or one column scale")
    is_odd = is_loaded & (np.abs(values) > OTHER_UNIT * np.abs(in_case))
    notes = note_cells(sheet, columns, is_odd, f"over {OTHER_UNIT} times the case's load, and used as it is")
    return notes + note_cells(sheet, columns, is_loaded & is_spread & (values == 0), "no load at all; is it a gap?")


def _buses_apart(sheet: Sheet, columns: list[int], headings: list[_LoadHeading], case: Case) -> list[str]:
    isolated = set(case.buses.number[~case.buses.in_service].tolist())
    fused = {bus for pair in case.origins.bus_aliases for bus in pair}
    notes = []
    for buses, remark in (
        (isolated, "the bus is isolated, so its load plays no part"),
        (fused, "closed switches fuse this bus with others, so the columns given for them set the load of them all"),
    ):
        found = [c for c, h in zip(columns, headings, strict=True) if h.kind == "bus" and h.number in buses]
        if found:
            more = f" (and {len(found) - 1} more)" if len(found) > 1 else ""
            notes.append(f"{sheet.source}, column {excerpt(sheet.header[found[0]])}{more}: {remark}")
    return notes


def _dispatchable_loads(sheet: Sheet, case: Case, is_spread: Bools) -> list[str]:
    units = case.generators
    count = (units.in_service & (units.p_min < 0) & (units.p_max <= 0)).sum()
    if not count or not is_spread.any():
        return []
    return [f"{sheet.source}: the case's {count} dispatchable load(s) keep their size; a generator series can set it"]
