"""The load series: MW at buses, in areas or in total, or a factor on the case's load."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ccopf.arrays import Bools, Floats, Ints, sum_by
from ccopf.errors import InputError
from ccopf.formats.pandapower.stored import demand_that_is_no_load
from ccopf.network.case import Case
from ccopf.network.grid import positions
from ccopf.tables.case_names import CaseNames
from ccopf.tables.cells import listed
from ccopf.tables.farm_columns import quantity_of
from ccopf.tables.headings import split_energy_unit, words
from ccopf.tables.long_layout import PLAIN_VALUE, Element, LongLayout
from ccopf.tables.plausibility import IN_KW, OTHER_UNIT, gap_codes
from ccopf.tables.renaming import LEAVE_OUT
from ccopf.tables.series.figures import SeriesColumn, note_missing_actuals
from ccopf.tables.sheet import Sheet, TableSource
from ccopf.tables.timed import Heading, TimedTable, Vocabulary, read_timed_table
from ccopf.tables.times.time_columns import time_role
from ccopf.uncertainty.season import LoadSeries, Season

_CURE = "head each column with a bus number or as in area 2, or give one column total or scale"
_HEADINGS = {
    "": re.compile(r"(\d{1,15})(?: 0)?"),  # a bus, or else an area
    "bus": re.compile(r"(?:bus|node) ?(\d{1,15})(?: 0)?"),
    "area": re.compile(r"area ?(\d{1,15})"),
    "total": re.compile(r"total|system|system ?total|total(?:load|demand)"),
    "scale": re.compile(r"scale|scaling|(?:scale |scaling )?factor|multiplier"),
}
_LOAD = re.compile(r"\b(load|demand|pd|at|day ahead)\b")
_IN_PERCENT = ("%", "pct", "percent")


def open_load_series(source: TableSource, case: Case, is_actuals: bool) -> TimedTable:
    buses, areas, names = set(case.buses.number.tolist()), set(case.buses.area.tolist()), CaseNames(case, "bus")
    buses |= {bus for bus, _ in case.origins.bus_aliases}

    def kind_of_number(number: int, heading: str) -> str:
        """In a long table, the `heading` of its column must say that it is a bus or an area."""
        if "bus" in heading or "node" in heading:
            return "bus"
        if re.search("area|zone|region", heading):
            return "area" if number in areas or number not in buses or "area" in heading else "bus"
        if heading:
            return ""
        return "area" if number in areas and number not in buses else "bus"

    def find(label: str, heading: str = "") -> Element | None:
        if re.fullmatch(r"[-+].*|\d*[.,]\d*[1-9]\d*|\d+[.,]00+", label):  # a figure, and no bus number
            return None
        for kind, pattern in _HEADINGS.items():
            if found := pattern.fullmatch(words(label)):
                number = int(found[1]) if found.groups() else 0
                kind = kind or kind_of_number(number, heading.lower())
                return (number, kind) if kind else None
        rows = [] if time_role(label) else names.find(label)
        return (int(case.buses.number[rows[0]]), "bus") if len(rows) == 1 else None

    def identify(heading: str) -> Heading | None:
        label, unit = split_energy_unit(heading)
        if not unit and (found := find(heading)):
            return Heading(found[0], "", "", found[1])
        if not any(map(str.isalpha, heading)) or heading.startswith(("-", "+")):
            return None
        bare, quantity = _without_load(label)
        found = find(bare) if bare else find("total" if quantity or label in ("load", "demand") else "")
        return Heading(found[0], quantity, unit, found[1]) if found else None

    def find_label(label: str, heading: str) -> Element | None:
        return find(label, heading) or (find(_without_load(words(label))[0], heading) if label[:1].isalpha() else None)

    def quantity(label: str) -> str | None:
        bare, quantity = _without_load(label)
        return quantity if PLAIN_VALUE.fullmatch(bare) or bare in ("totaldemand", "consumption") else None

    layout = LongLayout("zone", find_label, quantity)
    return read_timed_table(source, Vocabulary("load series", identify, _CURE, layout, True, is_actuals))


def _without_load(label: str) -> tuple[str, str]:
    """The words that say whose load it is, and forecast or actual if they say that too."""
    rest, quantity = [], ""
    for word in _LOAD.sub("", label).split():
        if not quantity and quantity_of(word) in ("forecast", "actual"):
            quantity = quantity_of(word)
        else:
            rest.append(word)
    return " ".join(rest), quantity


def meaning(heading: Heading) -> str:
    """As a heading of ours."""
    whose = f"{heading.kind} {heading.element}" if heading.kind in ("bus", "area") else heading.kind
    return f"{whose} actual" if heading.quantity == "actual" else whose


def read_load_figures(table: TimedTable, case: Case) -> tuple[TimedTable, Floats, list[str]]:
    """The table's columns that count, their figures in MW or as a scale with NaN for a gap, and any warnings."""
    table.refuse_mistyped("bus node area zone region load demand forecast actual", f"names no load; {_CURE}")
    given = table.numbers()
    table.refuse(
        np.isnan(given) & (table.quantities == "forecast"), "the load is missing; fill it in, or remove the period"
    )
    values, notes = _converted(table, given), table.left_out()
    is_sum = np.zeros(len(table.columns), dtype=bool)
    is_code = np.zeros(values.shape, dtype=bool)
    for quantity in ("forecast", "actual"):
        is_own = table.quantities == quantity
        if values[:, is_own].size:
            is_sum[is_own] = _sums_the_others(table.without(~is_own), values[:, is_own])
            is_own &= ~is_sum
            is_code[:, is_own], more = _check(table.without(~is_own), given[:, is_own], values[:, is_own], case)
            notes += more
    for at in np.flatnonzero(is_sum).tolist():
        notes.append(f"{table.sheet.source}: the column {table.quoted(at)} sums the others; left out")
    notes += note_missing_actuals(table, given, is_code)
    return table.without(is_sum), np.where(is_code, np.nan, values)[:, ~is_sum], notes


def with_loads(season: Season, columns: list[SeriesColumn], case: Case) -> tuple[Season, list[str]]:
    forecasts = [column for column in columns if column.heading.quantity == "forecast"]
    actuals = {
        column.heading._replace(quantity="forecast").key: column for column in columns if column not in forecasts
    }
    for key in actuals.keys() - {column.heading.key for column in forecasts}:
        whose = meaning(actuals[key].heading._replace(quantity="forecast"))
        raise InputError(
            f"{actuals[key].place}: --load-series has no forecast for {whose} to go with this actual; head "
            'actuals as their forecasts are, or dispatch on this column, as with --column "Actual load=total"'
        )
    owner, first = _owners([column.heading for column in forecasts], [column.place for column in forecasts], case)
    netted = demand_that_is_no_load(case)

    def series(parts: list[SeriesColumn]) -> LoadSeries:
        values = np.column_stack([column.values for column in parts])
        # Buses that closed switches fuse are one bus of the case, with the sum of their loads.
        for at in np.flatnonzero(first != np.arange(len(first))).tolist():
            values[:, first[at]] += values[:, at]
        return LoadSeries(values, parts[0].heading.kind == "scale", owner, netted.real.copy(), netted.imag.copy())

    season = replace(season, load=series(forecasts))
    if not actuals:
        return season, []
    # A load without a column of actuals is left out, so that a later run can add one.
    is_given = np.array([column.heading.key in actuals for column in forecasts])
    kept = np.unique(first[is_given])
    actual = series([actuals.get(column.heading.key, column) for column in forecasts])
    actual = replace(actual, values=actual.values[:, kept], column=positions(kept, owner))
    notes = []
    if lacking := [column.place for column in forecasts if column.heading.key not in actuals]:
        notes.append(
            f"{listed(lacking, 2)}: there is no actual, so this load is replayed at its forecast, with any error that "
            "--load-std draws"
        )
    return replace(season, actual_load=actual), notes


def _converted(table: TimedTable, values: Floats) -> Floats:
    is_scale = _kinds(table) == "scale"
    converted = values.copy()
    converted[:, ~is_scale] = table.without(is_scale).in_mw(values[:, ~is_scale])
    for at in np.flatnonzero(is_scale).tolist():
        unit = table.headings[at].unit
        if unit.replace(".", "") not in ("", "pu", *_IN_PERCENT):
            raise InputError(f"{table.sheet.source}, column {table.quoted(at)}: a scale has no unit; head it total")
        converted[:, at] *= 0.01 if unit in _IN_PERCENT else 1
    return converted


def _kinds(table: TimedTable) -> NDArray[np.str_]:
    return np.array([heading.kind for heading in table.headings], dtype=str)


def _check(table: TimedTable, given: Floats, values: Floats, case: Case) -> tuple[Bools, list[str]]:
    """Of a table's forecasts, or of its actuals: the cells that mark a gap, and any warnings."""
    consumed = case.buses.load_mw - demand_that_is_no_load(case).real
    places = [f"{table.sheet.source}, column {table.quoted(at)}" for at in range(len(table.columns))]
    owner, first = _owners(table.headings, places, case)
    in_case = sum_by(owner[owner >= 0], consumed[owner >= 0], len(table.columns))
    is_scale, is_spread = table.headings[0].kind == "scale", _kinds(table) != "bus"
    is_code = gap_codes(given, usual_mw=np.abs(in_case[first]) * (not is_scale)) & ((given > 0) | (given <= -999))
    table.refuse(is_code & (table.quantities == "forecast"), "{} marks a gap; fill it in, or remove the period")
    values = np.where(is_code, np.nan, values)
    table.refuse((values < 0) & is_spread & (in_case >= 0), "{} is negative; give 0 or more")
    if np.isnan(values).any(axis=1).all():
        return is_code, []
    notes = _check_scale(table, values) if is_scale else _check_sizes(table, values, in_case, is_spread)
    return is_code, notes + _buses_apart(table, case) + _dispatchable_loads(table.sheet, case, is_spread)


def _sums_the_others(table: TimedTable, values: Floats) -> Bools:
    """The column of a total that a spreadsheet keeps beside its parts, if there is one."""
    others = values.sum(axis=1, keepdims=True) - values
    is_sum = (_kinds(table) == "total") & (np.isclose(values, others, rtol=1e-3) | np.isnan(others)).all(axis=0)
    return is_sum & (np.cumsum(is_sum) == 1) & (len(is_sum) > 1)


def _owners(headings: list[Heading], places: list[str], case: Case) -> tuple[Ints, Ints]:
    """The column of each bus, or -1; and for each column the first that is for the same bus of the case."""
    buses = case.buses
    numbers = np.array([heading.element for heading in headings], dtype=np.int64)
    fused = positions(buses.number, case.fused_buses(numbers))
    owner, first = np.full(len(buses.number), -1), np.arange(len(headings))
    seen: set[tuple[str, int]] = set()
    for at, (number, _, _, kind) in enumerate(headings):
        if kind == "bus":
            members = fused[at : at + 1][fused[at : at + 1] >= 0]
        else:
            members = np.flatnonzero(buses.in_service & ((buses.area == number) | (kind != "area")))
        if not len(members):
            raise InputError(
                f"{places[at]}: {case.name} has no {kind} {number}; correct the heading, or remove the column"
            )
        rival = int(owner[members].max())
        if rival < 0:
            owner[members] = at
        elif kind == headings[rival].kind == "bus" and ("bus", number) not in seen:
            first[at] = rival
        else:
            raise InputError(
                f"{places[rival]} and {places[at]} both set the load at bus "
                f"{buses.number[members[np.argmax(owner[members])]]}; {LEAVE_OUT}"
            )
        seen.add((kind, number))
    return owner, first


def _check_scale(table: TimedTable, values: Floats) -> list[str]:
    if np.nanmedian(values) > 10:
        fault = "{} times the case's load is no scale; head percentages scale (%), and MW total"
        table.refuse(values > 10, fault)
    return table.note((values > 10) | (values == 0), "the scale is 0 or above 10, and is used as it is")


def _check_sizes(table: TimedTable, values: Floats, in_case: Floats, is_spread: Bools) -> list[str]:
    if (empty := np.flatnonzero(is_spread & (in_case == 0) & np.nan_to_num(values).any(axis=0))).size:
        raise InputError(
            f"{table.sheet.source}, column {table.quoted(empty[0])}: the case has no load there to "
            "spread it by; give a column for each bus"
        )
    is_loaded = in_case != 0
    sizes = np.abs(values[~np.isnan(values).any(axis=1)])
    usual, expected = np.median(sizes[:, is_loaded].sum(axis=1)), np.abs(in_case).sum()
    found = f"{table.sheet.source}: its loads come to about {usual:,.2f} where the case has {expected:,.1f} MW"
    is_in_doubt = not table.states_unit.all()
    if usual > 10 * OTHER_UNIT * expected and is_in_doubt:
        raise InputError(f"{found}, {IN_KW}")
    is_tiny = usual > 0 and OTHER_UNIT * sizes.sum(axis=1).max() < expected
    if is_tiny and is_in_doubt:
        raise InputError(
            f"{found}, so they look like per unit or GW; put (MW) or (GW) in the headings, or give a scale"
        )
    is_odd = is_loaded & (np.abs(values) > OTHER_UNIT * np.abs(in_case))
    notes = [f"{found}, and are used as they are"] if is_tiny else []
    notes += table.note(is_odd, f"over {OTHER_UNIT} times the case's load, and used as it is")
    return notes + table.note(is_loaded & is_spread & (values == 0), "no load at all; is it a gap?")


def _buses_apart(table: TimedTable, case: Case) -> list[str]:
    isolated = set(case.buses.number[~case.buses.in_service].tolist())
    fused = {bus for pair in case.origins.bus_aliases for bus in pair}
    notes = []
    for buses, remark in (
        (isolated, "the bus is isolated, so its load plays no part"),
        (fused, "closed switches fuse this bus with others, so the columns given for them set the load of them all"),
    ):
        found = [at for at, (number, _, _, kind) in enumerate(table.headings) if kind == "bus" and number in buses]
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
