"""Each node's voltage limits, from its buses and from the units there."""

import numpy as np

from ccopf.arrays import Floats
from ccopf.formats.pandapower.network import Network
from ccopf.formats.pandapower.topology import Topology

LOWEST, HIGHEST = 0.0, 2.0  # p.u., where the network gives no limit


def voltage_limits(network: Network, topology: Topology) -> tuple[Floats, Floats]:
    low, high = _of_buses(network, topology)
    node_of = topology.bus_node

    # An inner node has the limits of the bus beside it.
    for inner, element, column in ((topology.star_node, "trafo3w", "hv_bus"), (topology.xward_node, "xward", "bus")):
        beside = node_of[network.buses(element, column)]
        low[inner], high[inner] = low[beside], high[beside]
    caveat = "as in pandapower's OPF, the inner voltage is free within its bus's limits, and is not held at vm_pu"
    network.warn("xward", network.in_service("xward"), caveat)

    is_running = network.in_service("gen")
    node = node_of[network.buses("gen")][is_running]
    np.maximum.at(low, node, network.numbers("gen", "min_vm_pu", LOWEST)[is_running])
    np.minimum.at(high, node, network.numbers("gen", "max_vm_pu", np.inf)[is_running])
    return _hold_set_points(network, topology, low, high)


def _of_buses(network: Network, topology: Topology) -> tuple[Floats, Floats]:
    node = topology.bus_node
    bus_low = network.numbers("bus", "min_vm_pu", LOWEST)
    bus_high = network.numbers("bus", "max_vm_pu", HIGHEST)
    low, high = topology.vm_min.copy(), topology.vm_max.copy()
    low[node], high[node] = bus_low, bus_high
    np.maximum.at(low, node, bus_low)
    np.minimum.at(high, node, bus_high)
    is_narrowed = (low[node] != bus_low) | (high[node] != bus_high)
    caveat = "switches fuse it with a bus of tighter voltage limits, which hold; pandapower keeps one bus's only"
    network.warn("bus", is_narrowed & topology.is_live[node], caveat)
    return low, high


def _hold_set_points(network: Network, topology: Topology, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """A unit that is not controllable holds its vm_pu, whatever the limits. A gen has the last word."""
    held = np.full(len(low), np.nan)
    for element in ("ext_grid", "gen"):
        node = topology.bus_node[network.buses(element)]
        set_point = network.numbers(element, "vm_pu")
        holds = ~network.flags(element, "controllable", element == "gen")
        holds &= network.in_service(element) & topology.is_live[node]
        network.warn(element, holds & np.isnan(set_point), "vm_pu is empty, so the voltage is not held")
        holds &= ~np.isnan(set_point)

        is_outside = (set_point < low[node] - 1e-9) | (set_point > high[node] + 1e-9)
        caveat = "it is not controllable, so it holds its vm_pu outside the bus's limits, as in pandapower's OPF"
        network.warn(element, holds & is_outside, caveat)
        earlier = held[node]
        held[node[holds]] = set_point[holds]
        disagrees = (np.abs(earlier - set_point) > 1e-9) | (np.abs(held[node] - set_point) > 1e-9)
        network.warn(element, holds & disagrees, "another unit there holds another vm_pu; only the last one counts")
    is_free = np.isnan(held)
    return np.where(is_free, low, held), np.where(is_free, high, held)
