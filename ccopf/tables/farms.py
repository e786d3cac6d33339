"""The wind table: a row a farm."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from ccopf.arrays import Floats, Ints
from ccopf.choices import MAX_FARMS
from ccopf.errors import InputError
from ccopf.network.case import Case
from ccopf.tables.columns import BUS, GENERATOR, STATUS, Column, Holds, Table, read_table, without_totals
from ccopf.tables.farm_sites import find_sites, with_unit_rows
from ccopf.tables.headings import garbled_name
from ccopf.tables.identified import UNIT_ID, without_idle_ids
from ccopf.tables.sheet import TableSource
from ccopf.uncertainty.wind import Farms

_COLUMNS = (
    Column("name", Holds.TEXT, "farm farmname windfarm windfarmname", may_repeat=True),
    BUS,
    GENERATOR,
    UNIT_ID,
    Column("sgen", Holds.WHOLE, "sgenindex"),
    Column("forecast_mw", Holds.POWER, "forecastpower windforecast"),
    Column("std_mw", Holds.POWER, "stddev stdev sd sigma σ standarddeviation stddeviation errorstd"),
    Column("bias_mw", Holds.POWER),
    Column("capacity_mw", Holds.POWER, "installedcapacity nameplate nameplatecapacity ratedpower"),
    STATUS,
)
_KEYS = ("bus", "generator", "sgen")
_MOMENTS = ("std_mw", "bias_mw")
# Of a result's wind.csv, which is a wind table too.
_RESULT_COLUMNS = ("uncertainty_cost", "curtailed_mw", "baseline_curtailed_mw", "baseline_cap_mw")
_TOTAL = re.compile(r"(grand )?totals?:?|sum(me)?:?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class FarmTable:
    farms: Farms
    std_mw: Floats
    bias_mw: Floats
    warnings: tuple[str, ...]
    stated_std_mw: Floats | None = None  # NaN where the table gives none; a history is checked against these
    stated_bias_mw: Floats | None = None
    case: Case | None = None  # the case that was given, without the units that are farms


def read_farms(
    source: TableSource, needs_std: bool = True, case: Case | None = None, needs_forecast: bool = True
) -> FarmTable:
    """The farms in service.

    Without `needs_std`, the errors' mean and deviation come from elsewhere, and are 0 here.
    Without `needs_forecast`, a forecast may be NaN. The `case` is needed where a farm is one of its units.
    """
    table = _read_rows(source, needs_std, needs_forecast, case)
    sites = find_sites(table, case)
    # A farm out of service needs no figures. If it is a unit of the case, that unit has still left the dispatch.
    in_service = table.flags("status") != 0
    if not in_service.any():
        raise InputError(f"{table.sheet.source}: every farm is out of service; set a status to 1, or use --no-wind")
    names = np.array(_names(table, sites.bus), dtype=object)[in_service].tolist()
    table = table.only(in_service)
    values, notes = _figures(table, needs_std)

    given, default = values["forecast_mw"], sites.forecast_mw[in_service]
    if needs_forecast:
        table.refuse_empty("forecast_mw", rows=np.isnan(default) & (sites.generator[in_service] < 0))
        fault = "the unit has no finite Pmax to take as its forecast; give forecast_mw"
        table.refuse(np.isnan(given) & np.isnan(default), "forecast_mw", fault)
    forecast = np.where(np.isnan(given), default, given)
    _check_figures(table, forecast, values)
    own_capacity = sites.capacity_mw[in_service]
    notes += table.note(forecast > own_capacity, "the forecast is above the sgen's size in the network")
    farms = Farms(
        name=tuple(names),
        bus=sites.bus[in_service],
        forecast_mw=forecast,
        place=tuple(table.place(row) for row in range(len(table))),
        capacity_mw=np.where(np.isnan(values["capacity_mw"]), own_capacity, values["capacity_mw"]),
        generator=sites.generator[in_service],
        sgen=sites.sgen[in_service],
    )

    std, bias = values["std_mw"], values["bias_mw"]
    warnings = (*table.warnings(), *sites.warnings, *notes, *_doubts(table, farms, std))
    none = np.zeros(len(table))
    model_std, model_bias = (std, np.nan_to_num(bias)) if needs_std else (none, none)
    return FarmTable(farms, model_std, model_bias, warnings, std, bias, sites.case)


def _read_rows(source: TableSource, needs_std: bool, needs_forecast: bool, case: Case | None) -> Table:
    table = without_idle_ids(read_table(source, "wind", _COLUMNS, MAX_FARMS), case)
    if any(key in table for key in _KEYS):
        table = with_unit_rows(without_totals(table, _KEYS, "farm", "add a row for each, or use --no-wind"), case)
    table = replace(table, unknown=tuple(text for text in table.unknown if text not in _RESULT_COLUMNS))
    cure = "head the columns bus, forecast_mw" + ", std_mw" * needs_std
    table.require(*_KEYS, cure=cure)
    if needs_forecast and not any(name in table for name in ("generator", "sgen", "id")):
        table.require("forecast_mw", cure=cure)
    if needs_std:
        table.require("std_mw", cure=f"{cure}, or give --errors")

    if len(table) > MAX_FARMS:
        raise InputError(f"{table.sheet.source} has {len(table):,} farms, over the limit of {MAX_FARMS:,}; merge some")
    return table


def _figures(table: Table, needs_std: bool) -> tuple[dict[str, Floats], list[str]]:
    sizes = ("forecast_mw", "capacity_mw")
    if needs_std:
        table.refuse_empty("std_mw")
        if any(table.texts("bias_mw")):
            table.refuse_empty("bias_mw")
    try:
        return table.numbers(sizes + _MOMENTS), []
    except InputError as error:
        if needs_std:
            raise
        values = table.numbers(sizes) | {name: np.full(len(table), np.nan) for name in _MOMENTS}
        return values, [f"{error}. Until then, the history is not checked against std_mw and bias_mw"]


def _check_figures(table: Table, forecast: Floats, values: dict[str, Floats]) -> None:
    is_total = len(table) > 1 and _TOTAL.fullmatch(table.texts("name")[-1])
    if is_total and np.isclose(forecast[-1], forecast[:-1].sum(), rtol=1e-3):
        raise InputError(f"{table.place(len(table) - 1)}: this row sums the others, but has a bus; remove it")
    std, capacity = values["std_mw"], values["capacity_mw"]
    table.refuse(values["forecast_mw"] < 0, "forecast_mw", "{} is a negative forecast; give 0 or more")
    table.refuse(forecast < 0, "", "the unit's output in the case is negative; give forecast_mw")
    table.refuse(std < 0, "std_mw", "{} is a negative standard deviation; give 0 or more")
    table.refuse(capacity < 0, "capacity_mw", "{} is a negative capacity; give the farm's largest output")
    for name, size in (("forecast", forecast), ("deviation", std), ("bias", np.abs(values["bias_mw"]))):
        fault = f"the farm's {name} is above its capacity of {{}}; correct one of them, and check their units"
        table.refuse(size > 1.001 * capacity, "capacity_mw", fault)


def _names(table: Table, buses: Ints) -> list[str]:
    names, seen = [], Counter[int]()
    for given, bus in zip(table.texts("name"), buses.tolist(), strict=True):
        seen[bus] += 1
        names.append(given or f"wind_{bus}" + (f"_{seen[bus]}" if seen[bus] > 1 else ""))
    return names


def _doubts(table: Table, farms: Farms, std: Floats) -> list[str]:
    """What is allowed, but is more often a slip."""
    found = garbled_name(table.sheet.source, farms.name)

    pairs = list(zip(farms.name, farms.bus.tolist(), strict=True))
    counts = Counter(pairs)
    is_repeated = np.array([counts[pair] > 1 for pair in pairs])
    found += table.note(is_repeated, "a name and its bus are listed again, and each row counts as a farm")

    is_share = (std >= 0.02) & (std < 1) & (std < 0.01 * farms.forecast_mw)
    if is_share.all():
        found += table.note(is_share, "std_mw is under 1% of the forecast; if it is a share of it, convert it to MW")
    if (farms.forecast_mw <= 1).all():
        is_per_unit = (farms.forecast_mw > 0) & (farms.capacity_mw >= 20)
        found += table.note(is_per_unit, "no forecast is above 1 MW; if they are in per unit, convert them to MW")
    return found
