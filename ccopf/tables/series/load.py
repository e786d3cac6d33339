"""The load series: MW at buses, in areas or in total, or a factor on the case's load."""

import re

import numpy as np

from ccopf.arrays import Bools, Floats, Ints, sum_by
from ccopf.errors import InputError
from ccopf.formats.pandapower.stored import demand_that_is_no_load
from ccopf.network.case import Case
from ccopf.network.grid import positions
from ccopf.tables.headings import mw_per_unit, split_unit
from ccopf.tables.plausibility import IN_KW, OTHER_UNIT, gap_codes
from ccopf.tables.sheet import Sheet
from ccopf.tables.timed import Heading, TimedTable, Vocabulary
from ccopf.uncertainty.season import LoadSeries

_CURE = "head each column with a bus number or as in area 2, or give one column total or scale"
_HEADINGS = {
    "bus": re.compile(r"(?:bus|node)? ?(\d{1,15})(?: 0)?"),
    "area": re.compile(r"area ?(\d{1,15})"),
    "total": re.compile(r"total|system|system total"),
    "scale": re.compile(r"scale|scaling|(?:scale |scaling )?factor|multiplier"),
}


def _identify(heading: str) -> Heading | None:
    if re.fullmatch(r"[-+].*|\d*[.,]\d*[1-9]\d*|\d+[.,]00+", heading):  # a figure, and no bus number
        return None
    label, unit = split_unit(heading)
    bare = " ".join(re.sub(r"\b(load|demand|pd|at)\b", "", label).split())
    if label in ("load", "demand"):
        bare = "total"
    for kind, pattern in _HEADINGS.items():
        if found := pattern.fullmatch(bare):
            return Heading(int(found[1]) if found.groups() else 0, kind, unit)
    return None


LOAD_SERIES = Vocabulary("load series", _identify, _CURE, takes_any_number=True)


def read_load_figures(table: TimedTable, case: Case) -> tuple[LoadSeries, list[str]]:
    sheet = table.sheet
    table.refuse_numbered_unknown(f"names no load; {_CURE}")
    values = table.numbers()
    table.refuse(np.isnan(values), "the load is missing; fill it in, or remove the period")
    sizes = np.array([_unit_size(table, at) for at in range(len(table.columns))])
    notes = sheet.left_out(sheet.names(table.unknown))
    if (is_sum := _sums_the_others(table, values * sizes)).any():
        notes.append(f"{sheet.source}: the column {table.quoted(int(np.argmax(is_sum)))} sums the others; left out")
        table, values, sizes = table.without(is_sum), values[:, ~is_sum], sizes[~is_sum]

    netted = demand_that_is_no_load(case)
    consumed = case.buses.load_mw - netted.real
    owner, first = _owners(table, case)
    in_case = sum_by(owner[owner >= 0], consumed[owner >= 0], len(table.columns))
    is_scale = table.quantities[0] == "scale"
    is_spread = table.quantities != "bus"
    is_code = gap_codes(values, usual_mw=np.abs(in_case[first]) * (not is_scale)) & ((values > 0) | (values <= -999))
    table.refuse(is_code, "{} marks a gap; fill it in, or remove the period")
    table.refuse((values < 0) & is_spread & (in_case >= 0), "{} is negative; give 0 or more")
    values = values * sizes
    if is_scale:
        notes += _check_scale(table, values)
    else:
        notes += _check_sizes(table, values, in_case, is_spread)
    notes += _buses_apart(table, case) + _dispatchable_loads(sheet, case, is_spread)

    # Buses that closed switches fuse are one bus of the case, with the sum of their loads.
    for at in np.flatnonzero(first != np.arange(len(first))).tolist():
        values[:, first[at]] += values[:, at]
    return LoadSeries(values, is_scale, owner, netted.real.copy(), netted.imag.copy()), notes


def _unit_size(table: TimedTable, at: int) -> float:
    _, kind, unit = table.headings[at]
    if kind != "scale":
        return mw_per_unit(table.sheet, table.columns[at], unit)
    if unit.replace(".", "") not in ("", "pu", "%", "pct", "percent"):
        raise InputError(f"{table.sheet.source}, column {table.quoted(at)}: a scale has no unit; head it total")
    return 0.01 if unit in ("%", "pct", "percent") else 1.0


def _sums_the_others(table: TimedTable, values: Floats) -> Bools:
    """The column of a total that a spreadsheet keeps beside its parts, if there is one."""
    others = values.sum(axis=1, keepdims=True) - values
    is_sum = (table.quantities == "total") & np.isclose(values, others, rtol=1e-3).all(axis=0)
    return is_sum & (np.cumsum(is_sum) == 1) & (len(is_sum) > 1)


def _owners(table: TimedTable, case: Case) -> tuple[Ints, Ints]:
    """The column of each bus, or -1; and for each column the first that is for the same bus of the case."""
    buses = case.buses
    fused = positions(buses.number, case.fused_buses(table.elements).astype(np.int64))
    owner, first = np.full(len(buses.number), -1), np.arange(len(table.columns))
    seen: set[tuple[str, int]] = set()
    for at, (number, kind, _) in enumerate(table.headings):
        if kind == "bus":
            members = fused[at : at + 1][fused[at : at + 1] >= 0]
        else:
            members = np.flatnonzero(buses.in_service & ((buses.area == number) | (kind != "area")))
        if not len(members):
            raise InputError(
                f"{table.sheet.source}, column {table.quoted(at)}: {case.name} has no {kind} {number}; "
                "correct the heading, or remove the column"
            )
        rival = int(owner[members].max())
        if rival < 0:
            owner[members] = at
        elif kind == table.headings[rival].quantity == "bus" and ("bus", number) not in seen:
            first[at] = rival
        else:
            raise InputError(
                f"{table.sheet.source}: the columns {table.quoted(rival)} and {table.quoted(at)} both set the load at "
                f"bus {buses.number[members[np.argmax(owner[members])]]}; remove one"
            )
        seen.add((kind, number))
    return owner, first


def _check_scale(table: TimedTable, values: Floats) -> list[str]:
    if np.median(values) > 10:
        fault = "{} times the case's load is no scale; head percentages scale (%), and MW total"
        table.refuse(values > 10, fault)
    return table.note((values > 10) | (values == 0), "the scale is 0 or above 10, and is used as it is")


def _check_sizes(table: TimedTable, values: Floats, in_case: Floats, is_spread: Bools) -> list[str]:
    if (empty := np.flatnonzero(is_spread & (in_case == 0) & values.any(axis=0))).size:
        raise InputError(
            f"{table.sheet.source}, column {table.quoted(empty[0])}: the case has no load there to "
            "spread it by; give a column for each bus"
        )
    is_loaded = in_case != 0
    usual, expected = np.median(np.abs(values[:, is_loaded]).sum(axis=1)), np.abs(in_case).sum()
    found = f"{table.sheet.source}: its loads come to about {usual:,.2f} where the case has {expected:,.1f} MW"
    if usual > 10 * OTHER_UNIT * expected:
        raise InputError(f"{found}, {IN_KW}")
    if usual > 0 and OTHER_UNIT * np.abs(values).sum(axis=1).max() < expected:
        raise InputError(f"{found}, so they look like per unit or GW; give them in MW, or one column scale")
    is_odd = is_loaded & (np.abs(values) > OTHER_UNIT * np.abs(in_case))
    notes = table.note(is_odd, f"over {OTHER_UNIT} times the case's load, and used as it is")
    return notes + table.note(is_loaded & is_spread & (values == 0), "no load at all; is it a gap?")


def _buses_apart(table: TimedTable, case: Case) -> list[str]:
    isolated = set(case.buses.number[~case.buses.in_service].tolist())
    fused = {bus for pair in case.origins.bus_aliases for bus in pair}
    notes = []
    for buses, remark in (
        (isolated, "the bus is isolated, so its load plays no part"),
        (fused, "closed switches fuse this bus with others, so the columns given for them set the load of them all"),
    ):
        found = [at for at, (number, kind, _) in enumerate(table.headings) if kind == "bus" and number in buses]
        if found:
            more = f" (and {len(found) - 1} more)" if len(found) > 1 else ""
            notes.append(f"{table.sheet.source}, column {table.quoted(found[0])}{more}: {remark}")
    return notes


def _dispatchable_loads(sheet: Sheet, case: Case, is_spread: Bools) -> list[str]:
    units = case.generators
    count = (units.in_service & (units.p_min < 0) & (units.p_max <= 0)).sum()
    if not count or not is_spread.any():
        return []
    return [f"{sheet.source}: the case's {count} dispatchable load(s) keep their size; a generator series can set it"]
