"""Any case in MATPOWER's tables, with its own dispatch, voltages and names in place of a result's."""

import numpy as np
import pandas as pd

from ccopf.arrays import Floats
from ccopf.formats.matpower.names import NAME_FIELDS
from ccopf.formats.matpower.writer import matpower_tables
from ccopf.network.case import Case, DcLines, Place


def converted_tables(case: Case) -> tuple[dict[str, Floats], list[str]]:
    """The fields of a MATPOWER struct, and a warning for each thing that it cannot hold."""
    units, buses, running = case.generators, case.buses, np.flatnonzero(case.running_units)
    dispatch = pd.DataFrame({"generator": running + 1, "p_mw": units.own_mw[running]})
    none = pd.DataFrame()
    tables, warnings = matpower_tables(case, dispatch, pd.DataFrame({"bus": buses.number}), none, none)

    gen = tables["gen"][: len(units.bus)]
    own_mvar = np.where(np.isnan(units.q_per_p), units.own_mvar, units.q_per_p * units.own_mw)
    _fill(gen, {1: units.own_mw, 2: own_mvar, 5: units.own_vm, 20: units.own_alpha})
    _fill(tables["bus"], {7: buses.own_vm, 8: buses.own_va_deg})
    if case.dc_lines is not None and "dcline" in tables:
        warnings += _schedule_links(tables["dcline"], case.dc_lines)
    if lacking := np.isnan(units.own_mw[running]).sum():
        warnings.append(f"{lacking} running unit(s) have no output of their own, so their Pg is 0")
    if case.cost is not None and (idle := len(units.bus) - len(running)):
        warnings.append(f"the costs of {idle} unit(s) that are out of service are left out")
    if netted := np.count_nonzero(buses.netted_mw):
        warnings.append(f"at {netted} bus(es), fixed generation or exchange is part of Pd, and will count as load")
    return tables, warnings


def case_names(case: Case, generator_rows: int) -> dict[str, list[str]]:
    """MATPOWER's lists of names. An element has its identifier, and then any name that this does not hold."""
    place, origins = case.place or Place(), case.origins
    units = _joined(origins.generators, place.generator_name)
    lists = (place.bus_name, units, place.generator_fuel, _joined(origins.branches, place.branch_name))
    rows = (0, generator_rows, generator_rows, 0)  # the writer may have added units
    return {
        field: [*names, *[""] * (count - len(names))]
        for field, names, count in zip(NAME_FIELDS, lists, rows, strict=True)
        if names
    }


def _joined(labels: tuple[str, ...], names: tuple[str, ...]) -> tuple[str, ...]:
    if not (labels and names):
        return labels or names
    return tuple(label if name in label else f"{label}: {name}" for label, name in zip(labels, names, strict=True))


def _fill(table: Floats, columns: dict[int, Floats]) -> None:
    """Set these 0-based columns, where the case has a figure."""
    for at, values in columns.items():
        table[:, at] = np.where(np.isnan(values), table[:, at], values)


def _schedule_links(table: Floats, links: DcLines) -> list[str]:
    received_mw = links.own_mw * (1 - links.loss_share) - links.loss_mw
    _fill(table, {2: 1.0 * links.in_service, 3: links.own_mw, 4: received_mw})
    _fill(table, {5: -links.own_from_mvar, 6: -links.own_to_mvar})
    table[:, 11:15] = table[:, [5, 5, 6, 6]]  # the reactive limits hold each converter there
    if not links.in_service.any():
        return []
    schedule = "without their schedules" if np.isnan(links.own_mw).any() else "at their schedules"
    return [
        f"{links.in_service.sum()} DC line(s) are in the dcline table, {schedule}; "
        "MATPOWER leaves them out without toggle_dcline, and ccopf without --dc-lines"
    ]
