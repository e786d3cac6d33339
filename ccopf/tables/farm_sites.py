"""Where each farm of the wind table is: at a bus, or in the place of one of the case's units."""

from dataclasses import dataclass, replace

import numpy as np

from ccopf.arrays import Bools, Floats, Ints
from ccopf.formats.pandapower.network import PANDAPOWER
from ccopf.formats.pandapower.stored import sgens_in_service, take_sgens
from ccopf.network.case import Case
from ccopf.tables.case_names import CaseNames, names_as_rows
from ccopf.tables.columns import Table
from ccopf.tables.elements import refuse_repeats, unit_rows
from ccopf.tables.numbers import is_number


@dataclass(frozen=True, eq=False)
class Sites:
    """An entry a row of the table."""

    bus: Ints
    generator: Ints  # the 0-based row of the case; -1 for none
    sgen: Ints  # the index in a pandapower network; -1 for none
    forecast_mw: Floats  # the default; NaN for none
    capacity_mw: Floats  # likewise
    case: Case | None  # without the units that are farms
    warnings: tuple[str, ...] = ()


def with_unit_rows(table: Table, case: Case | None) -> Table:
    """The units' rows in place of their names. Beside a bus, other names, such as a turbine's make, are only labels."""
    filled = [text for text in table.texts("generator") if text]
    has_names = bool(case and filled and any(map(CaseNames(case, "generator").find, filled)))
    if "bus" not in table or not filled or has_names or any(map(is_number, filled)):
        return names_as_rows(table, case, "generator") if case else table
    return table.without("generator")


def find_sites(table: Table, case: Case | None) -> Sites:
    none = np.full(len(table), np.nan)
    keys = table.numbers([name for name in ("bus", "generator", "sgen") if name in table])
    bus, generator, sgen = (keys.get(name, none) for name in ("bus", "generator", "sgen"))
    table.refuse_empty(next(iter(keys)), rows=np.isnan(generator) & np.isnan(sgen))

    no_unit = np.full(len(table), -1)
    sites = Sites(np.nan_to_num(bus).astype(np.int64), no_unit, no_unit, none, none, case)
    if case is None:
        table.refuse(np.isnan(bus), "", "this farm is a unit of a case, but there is no case; give its bus")
        return sites
    units = unit_rows(table, generator, bus, case)
    sites = _take_generators(table, sites, case, units)
    if not np.isnan(sgen).all():
        sites = _take_sgens(table, sites, case, sgen, bus)
    is_unit = sites.generator >= 0
    refuse_repeats(table, np.flatnonzero(is_unit), sites.generator[is_unit], case, "generator")
    return sites


def _take_generators(table: Table, sites: Sites, case: Case, units: Ints) -> Sites:
    generators, is_unit = case.generators, units >= 0
    if not is_unit.any():
        return sites
    p_max = generators.p_max[units]
    is_load = (generators.p_min[units] < 0) & (p_max <= 0)
    key = "generator" if "generator" in table else "id"
    table.refuse(is_unit & is_load, key, "generator {} is a load, so it cannot be a farm; correct the row")

    running = generators.in_service.copy()
    running[units[is_unit]] = False
    own_mw = np.where(np.isin(np.arange(len(running)), units) & ~generators.in_service, np.nan, generators.own_mw)
    return replace(
        sites,
        bus=np.where(is_unit, generators.bus[units], sites.bus),
        generator=units,
        forecast_mw=np.where(is_unit & np.isfinite(p_max), p_max, np.nan),
        case=replace(case, generators=replace(generators, in_service=running, own_mw=own_mw)),
        warnings=_switched_on(table, is_unit & ~generators.in_service[units]),
    )


def _take_sgens(table: Table, sites: Sites, case: Case, numbers: Floats, stated_bus: Floats) -> Sites:
    is_sgen = ~np.isnan(numbers)
    if case.conventions != PANDAPOWER:
        table.refuse(is_sgen, "sgen", f"{case.name} is no pandapower network, so has no sgen; give generator or bus")
        return sites

    rows, indices = np.flatnonzero(is_sgen), numbers[is_sgen].astype(np.int64)
    refuse_repeats(table, rows, indices, case, "sgen")
    bus, forecast, capacity = sites.bus.copy(), sites.forecast_mw.copy(), sites.capacity_mw.copy()
    without, bus[rows], forecast[rows], capacity[rows] = take_sgens(sites.case or case, indices)
    table.refuse(is_sgen & (bus < 0), "sgen", f"{case.name} has no sgen {{}}; give an index of its sgen table")
    is_elsewhere = is_sgen & ~np.isnan(stated_bus) & (case.fused_buses(stated_bus) != bus)
    table.refuse(is_elsewhere, "bus", "the sgen is not at bus {}; correct one of them")

    # A controllable sgen is one of the case's generators too.
    unit_of = {label: unit for unit, label in enumerate(case.origins.generators)}
    generator = sites.generator.copy()
    generator[rows] = [unit_of.get(f"sgen {index}", -1) for index in indices]
    is_other = (sites.generator >= 0) & (generator != sites.generator)
    table.refuse(is_other, "sgen", "the row's generator is not this sgen; keep one of the two")

    was_off = np.zeros(len(table), dtype=bool)
    was_off[rows] = ~sgens_in_service(case, indices)
    warnings = sites.warnings + _switched_on(table, was_off & (sites.generator < 0))
    # A size that is just the present output is that hour's limit, and no nameplate.
    capacity = np.where(capacity > forecast, capacity, np.nan)
    sgen = np.where(is_sgen, numbers, -1).astype(np.int64)
    return Sites(bus, generator, sgen, forecast, capacity, without, warnings)


def _switched_on(table: Table, was_off: Bools) -> tuple[str, ...]:
    remark = "the unit is out of service in the case, but produces as a farm; give it status 0 here if it should not"
    return tuple(table.note(was_off & np.isnan(table.flags("status")), remark))
