"""A pypowsybl network to a case, with a warning for what could change the answer and is left out."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ccopf.arrays import Complexes, take
from ccopf.errors import InputError, printable
from ccopf.formats.powsybl.branches import BASE_MVA, as_branches, branch_table
from ccopf.formats.powsybl.injections import NO_REAL_LIMIT, as_generators, demand, read_links, shunt_mvar, unit_table
from ccopf.formats.powsybl.nodes import Nodes, read_nodes
from ccopf.network.case import Buses, Case, Conventions, Origins, Place, no_costs
from ccopf.network.grid import build_grid, positions

POWSYBL = Conventions("PowSyBl", unrated="none has a permanent limit", labels_loads=True)


def is_network(source: object) -> bool:
    return any(kind.__name__ == "Network" and kind.__module__.startswith("pypowsybl") for kind in type(source).__mro__)


def case_from_network(
    network: Any, source: str = "the pypowsybl network", name: str = "", notes: Sequence[str] = ()
) -> Case:
    """The network is left as it is. `source` names it in messages."""
    per_unit, network.per_unit = network.per_unit, False
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Column", DeprecationWarning)  # its tables warn of columns that we skip
            case, islands = _with_islands(_case(network, source, name or network.id))
            caveats = [*notes, *islands, *_caveats(network, case)]
    finally:
        network.per_unit = per_unit
    return replace(case, warnings=tuple(f"{source}: {printable(text)}" for text in caveats))


def _case(network: Any, source: str, name: str) -> Case:
    if len(network.get_dc_nodes()):
        raise InputError(f"{source} has a detailed DC grid, which ccopf does not model; give its links as HVDC lines")
    if not (network.get_generators()["bus_id"] != "").any():
        raise InputError(f"{source} has no generator in service; check that it is a whole grid, with its topology")
    boundary = network.get_boundary_lines(all_attributes=True)
    unpaired = boundary[~boundary["paired"]]
    three_windings = network.get_3_windings_transformers(all_attributes=True)
    nodes = read_nodes(network, unpaired, three_windings)
    branches = branch_table(network, nodes, boundary, three_windings)
    units = unit_table(network, nodes, unpaired)
    links, link_labels = read_links(network, nodes)
    buses = _buses(network, nodes, *demand(network, nodes, unpaired))

    labels = nodes.table["label"]
    figures: list[tuple[Any, Any]] = [
        (branches["label"], branches[["z", "y1", "y2", "rho", "alpha"]].to_numpy(complex).sum(axis=1)),
        (units["label"], units["target_p"].to_numpy(float)),
        ("a load or shunt at bus " + labels, buses.load_mw + buses.load_mvar + buses.shunt_mvar),
        (link_labels, links.loss_mw if links else []),
    ]
    for names, values in figures:
        if (lacking := np.flatnonzero(~np.isfinite(values))).size:
            element = printable(list(names)[lacking[0]])
            raise InputError(f"{source}: {element} lacks a set point, a tap position or an impedance; give it")

    is_kept = nodes.fused == np.arange(len(nodes.fused))
    return Case(
        name=name,
        base_mva=BASE_MVA,
        buses=take(buses, is_kept),
        generators=as_generators(units, nodes, network),
        branches=as_branches(branches, nodes, network.get_loading_limits()),
        cost=None,
        cost_fault=no_costs(source),
        origins=Origins(
            generators=tuple(units["label"]),
            branches=tuple(branches["label"]),
            bus_aliases=tuple((row + 1, int(nodes.fused[row]) + 1) for row in np.flatnonzero(~is_kept).tolist()),
            dc_lines=link_labels,
            generator_id=tuple(units.index.str.strip()),
            circuit=tuple(branches.index.str.strip()),
            bus_id=tuple(nodes.table.index.str.strip()),
            bus_label=tuple(labels),
        ),
        dc_lines=links,
        place=Place(bus_name=tuple(labels[is_kept]), generator_fuel=_fuels(units["energy_source"])),
        conventions=POWSYBL,
    )


def _fuels(sources: pd.Series) -> tuple[str, ...]:
    fuels = tuple(source.lower() if isinstance(source, str) and source != "OTHER" else "" for source in sources)
    return fuels if any(fuels) else ()


def _buses(network: Any, nodes: Nodes, consumed: Complexes, netted: Complexes) -> Buses:
    """One for each node. The file's slack buses are the references."""
    table = nodes.table
    low, high, vm = table[["low", "high", "v_mag"]].to_numpy(float).T / nodes.kv
    electrical = network.get_bus_breaker_view_buses()["bus_id"]
    slack = electrical.index[electrical.isin(network.get_extensions("slackTerminal")["bus_id"])]
    return Buses(
        number=np.arange(len(table)) + 1,
        in_service=table["is_live"].to_numpy(bool),
        is_reference=table.index.isin(slack),
        load_mw=(consumed + netted).real.copy(),
        load_mvar=(consumed + netted).imag.copy(),
        shunt_mw=np.zeros(len(table)),
        shunt_mvar=shunt_mvar(network, nodes),
        vm_min=np.where(low > 0, low, 0.9),
        vm_max=np.where(high > 0, high, 1.1),
        base_kv=nodes.kv,
        netted_mw=netted.real.copy(),
        netted_mvar=netted.imag.copy(),
        is_inner=table["is_star"].to_numpy(bool),
        own_vm=vm,
        own_va_deg=table["v_angle"].to_numpy(float),
    )


def _with_islands(case: Case) -> tuple[Case, list[str]]:
    """An island that nothing feeds is dead. Each other gets one reference: a slack bus, or that with most capacity."""
    grid, buses = build_grid(case), case.buses
    feeding = grid.generators.bus
    if case.dc_lines is not None:
        feeding = np.r_[feeding, case.dc_lines.from_bus[case.live_links], case.dc_lines.to_bus[case.live_links]]
    is_fed = np.isin(grid.island, grid.island[positions(grid.buses.number, feeding)])
    in_service = np.isin(buses.number, grid.buses.number[is_fed])
    is_reference = in_service & np.isin(buses.number, grid.buses.number[grid.reference])

    notes = []
    if len(dead := np.flatnonzero(~in_service & (buses.load_mw != 0))) and case.place:
        notes.append(
            f"{len(dead):,} bus(es) with {buses.load_mw[dead].sum():,.1f} MW of load have no path to a generator, "
            f"and are left out (first: {case.place.bus_name[dead[0]]})"
        )
    if is_reference.sum() > 1:
        notes.append(f"it has {is_reference.sum()} synchronous islands; all are kept, and each must balance")
    return replace(case, buses=replace(buses, in_service=in_service, is_reference=is_reference)), notes


def _caveats(network: Any, case: Case) -> list[str]:
    def regulating(table: pd.DataFrame) -> int:
        return int(table["regulating"].sum())

    units, branches = case.generators, case.branches
    boundary, shunts = network.get_boundary_lines(), network.get_shunt_compensators(all_attributes=True)
    lists = {
        "held as the file has them, and not adjusted": {
            "phase shifter(s)": regulating(network.get_phase_tap_changers()),
            "tap changer(s)": regulating(network.get_ratio_tap_changers()),
            "switched shunt(s)": regulating(shunts),
            "static VAr compensator(s)": len(network.get_static_var_compensators()),
            "VSC converter(s), as to their MVAr": len(network.get_vsc_converter_stations()),
            "battery(ies)": len(network.get_batteries()),
            "exchange(s) over a boundary line": (boundary["connected"] & ~boundary["paired"]).sum(),
        },
        "left out": {
            "emulation(s) of an AC line by an HVDC link, which keeps its set point": (
                network.get_extensions("hvdcAngleDroopActivePowerControl")["enabled"].sum()
            ),
            "operator's range(s) of an HVDC link": len(network.get_extensions("hvdcOperatorActivePowerRange")),
            "conductance(s) of a shunt": (shunts["connected"] & (shunts["g"] > 0)).sum(),
            "limit(s) on an angle": len(network.get_voltage_angle_limits()),
            "overload management system(s)": len(network.get_overload_management_systems()),
            "area interchange target(s)": network.get_areas()["interchange_target"].notna().sum(),
            "closed switch(es) between buses, which become one bus": len(case.origins.bus_aliases),
            "branch(es) from a bus to itself": (branches.in_service & (branches.from_bus == branches.to_bus)).sum(),
        },
    }
    found = [
        f"{lead}: {', '.join(listed)}"
        for lead, counts in lists.items()
        if (listed := [f"{count:,} {what}" for what, count in counts.items() if count])
    ]
    is_unlimited = case.running_units & (np.maximum(units.p_max, -units.p_min) >= NO_REAL_LIMIT)
    if is_unlimited.any():
        found.append(
            f"{is_unlimited.sum():,} unit(s) have a limit of {NO_REAL_LIMIT:,.0f} MW or more in size, which is no "
            f"real limit; give theirs in --generators (first: {case.origins.generators[np.argmax(is_unlimited)]})"
        )
    return found
