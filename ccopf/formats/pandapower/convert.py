"""Puts a Case together from a network's tables."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ccopf.arrays import Bools, Ints, sum_by
from ccopf.errors import InputError, printable
from ccopf.formats.pandapower import saved
from ccopf.formats.pandapower.checks import check
from ccopf.formats.pandapower.costs import has_reactive_costs, read_cost, warn_of_misplaced_costs, warn_of_unused_costs
from ccopf.formats.pandapower.curves import apply_characteristics
from ccopf.formats.pandapower.demand import fixed_demand, is_fixed, power_of, warn_of_clipping
from ccopf.formats.pandapower.network import PANDAPOWER, Network, from_net, quietly, require_pandapower
from ccopf.formats.pandapower.place import read_place
from ccopf.formats.pandapower.topology import Topology, check_pandapower, read_topology
from ccopf.formats.pandapower.units import DispatchableUnits, read_links, read_units
from ccopf.formats.pandapower.voltages import voltage_limits
from ccopf.network.case import Buses, Case, Generators, Origins
from ccopf.network.grid import connected_parts, positions


def case_from_net(given: Any, source: str = "the pandapower network") -> Case:
    """The case of a pandapower network, which is left as it is. `source` names it in messages."""
    require_pandapower(f"reading {source}")
    try:
        with quietly():
            return _convert(from_net(given, source))
    except InputError:
        raise
    except Exception as error:  # pandapower reports a faulty network with many types
        check_pandapower(source)
        raise InputError(
            f"{source}: pandapower cannot build its grid ({type(error).__name__}: {printable(str(error)[:200])}); "
            "run pandapower.diagnostic on it"
        ) from error


def _convert(network: Network) -> Case:
    check(network)
    apply_characteristics(network)
    warn_of_clipping(network)
    units = read_units(network)
    is_slack = _slack_units(network, units)
    topology = read_topology(network, units.bus[is_slack])
    _warn_of_dead_parts(network, topology, units)

    unit_node = topology.bus_node[units.bus]
    unit_node[units.element == "xward"] = topology.xward_node
    generators = Generators(
        bus=topology.number[unit_node],
        in_service=units.in_service & topology.is_live[unit_node],
        p_min=units.p_min,
        p_max=units.p_max,
        q_min=units.q_min,
        q_max=units.q_max,
        own_mw=units.own_mw,
        own_mvar=units.own_mvar,
        own_vm=units.own_vm,
    )
    index, number = network["bus"].index.tolist(), topology.number[topology.bus_node].tolist()
    origins = Origins(
        generators=tuple(units.labels.tolist()),
        branches=topology.branch_labels,
        bus_aliases=tuple(sorted((bus, node) for bus, node in zip(index, number, strict=True) if bus != node)),
        dc_lines=tuple(network.labels("dcline")),
        network_json=saved.dump(network),
    )
    case = Case(
        name=network.name or "pandapower",
        base_mva=network.sn_mva,
        buses=_buses(network, topology, unit_node[is_slack]),
        generators=generators,
        branches=topology.branches,
        cost=None,
        origins=origins,
        conventions=PANDAPOWER,
        place=read_place(network, topology, origins),
        dc_lines=read_links(network, topology) if origins.dc_lines else None,
    )
    case = _with_costs(case, network)
    return replace(case, warnings=tuple(network.warnings))


def _slack_units(network: Network, units: DispatchableUnits) -> Bools:
    """The slack units. An island without one is left out."""
    is_running = units.in_service & network.in_service("bus")[units.bus]
    if (is_running & units.is_slack).any():
        return is_running & units.is_slack
    is_gen = is_running & (units.element == "gen")
    if not is_gen.any():
        raise InputError(f"{network.source} has no ext_grid or gen in service; add one, or switch one on")
    network.warnings.append(
        f"{network.source}: no ext_grid or slack gen is in service, so every island with a gen is kept; "
        "pandapower would keep none"
    )
    return is_gen


def _warn_of_dead_parts(network: Network, topology: Topology, units: DispatchableUnits) -> None:
    is_dead = network.in_service("bus") & ~topology.is_live[topology.bus_node]
    reason = "no path to an ext_grid or a slack gen"
    is_cut_off = units.in_service & is_dead[units.bus]
    cure = "set slack=True on a gen there to keep that island"
    network.warn_of(units.labels[is_cut_off].tolist(), f"cut off, with {reason}, and left out as in pandapower; {cure}")
    for element in ("load", "motor", "storage", "sgen", "ward", "xward"):
        is_cut_off = is_fixed(network, element) & is_dead[network.buses(element)]
        total = power_of(network, element).real[is_cut_off].sum()
        network.warn(element, is_cut_off, f"{total:g} MW of {element} has {reason} and is left out, as in pandapower")


def _buses(network: Network, topology: Topology, slack_nodes: Ints) -> Buses:
    count = len(topology.number)
    demand = fixed_demand(network) * topology.is_live[topology.bus_node]
    vm_min, vm_max = voltage_limits(network, topology)
    return Buses(
        number=topology.number,
        in_service=topology.is_live,
        is_reference=np.isin(np.arange(count), _first_in_each_island(topology, slack_nodes)),
        load_mw=sum_by(topology.bus_node, demand.real, count),
        load_mvar=sum_by(topology.bus_node, demand.imag, count),
        shunt_mw=topology.shunt_mw,
        shunt_mvar=topology.shunt_mvar,
        vm_min=vm_min,
        vm_max=vm_max,
        area=_regions(network, topology, "area"),
        zone=_regions(network, topology, "zone"),
        base_kv=topology.base_kv,
        is_inner=~np.isin(np.arange(count), topology.bus_node),
    )


def _first_in_each_island(topology: Topology, nodes: Ints) -> Ints:
    """pandapower's OPF, too, lets only one slack of an island hold its angle."""
    branches, count = topology.branches, len(topology.number)
    start = positions(topology.number, branches.from_bus)
    end = positions(topology.number, branches.to_bus)
    is_closed = branches.in_service & topology.is_live[start] & topology.is_live[end]
    island = connected_parts(start[is_closed], end[is_closed], count)
    return nodes[np.unique(island[nodes], return_index=True)[1]]


def _regions(network: Network, topology: Topology, column: str) -> Ints:
    """The buses' zones or areas where they are whole numbers, with 0 for the rest; or all 1."""
    given = pd.to_numeric(network["bus"].get(column, pd.Series([], dtype=float)), errors="coerce")
    values = given.to_numpy(float, na_value=np.nan)
    is_whole = (values == np.round(values)) & (np.abs(values) < 1e15)
    if not is_whole.any():
        return np.ones(len(topology.number), dtype=np.int64)
    regions = np.zeros(len(topology.number), dtype=np.int64)
    regions[topology.bus_node[is_whole]] = values[is_whole]
    return regions


def _with_costs(case: Case, network: Network) -> Case:
    """A fault in the costs only matters once someone optimises."""
    if not (len(network["poly_cost"]) or len(network["pwl_cost"])):
        fault = f"{network.source} has no poly_cost or pwl_cost, so there is no cost to minimise; add them"
        return replace(case, cost_fault=fault)

    origins = case.origins
    warn_of_unused_costs(network, origins.generators + origins.dc_lines)
    is_running = case.generators.in_service
    warn_of_misplaced_costs(network, origins.generators, is_running)
    try:
        if case.dc_lines is not None:
            case = replace(case, dc_line_cost=read_cost(network, origins.dc_lines, case.dc_lines.in_service, "p"))
        case = replace(case, cost=read_cost(network, origins.generators, is_running, "p"))
    except InputError as error:
        case = replace(case, cost_fault=str(error))
    if has_reactive_costs(network):
        try:
            case = replace(case, reactive_cost=read_cost(network, origins.generators, is_running, "q"))
        except InputError as error:
            network.warnings.append(f"{error}. Until then, all reactive costs are left out")
    return case
