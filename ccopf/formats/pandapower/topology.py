"""Nodes and branches. pandapower works out the impedances, and what its switches fuse and cut off.

Closed switches fuse buses into one node. Open switches, three-winding transformers and extended wards add nodes.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ccopf.arrays import Bools, Floats, Ints
from ccopf.errors import InputError
from ccopf.formats.pandapower.checks import BUS_COLUMNS
from ccopf.formats.pandapower.network import NO_LIMIT, Network, from_net, quietly, to_net
from ccopf.network.case import Branches

RATED = ("line", "trafo", "trafo3w")
# pandapower's run_contingency reads the first spelling, and its get_element_limits the second.
EMERGENCY_COLUMNS = ("max_loading_percent_nminus1", "max_loading_nminus1_percent")
_PASSIVE = ("bus", *RATED, "impedance", "switch", "shunt", "ward", "xward")
_LOOK_UPS = ("trafo_characteristic_table", "shunt_characteristic_table")


@dataclass(frozen=True, eq=False)
class Topology:
    number: Ints  # of each node
    is_live: Bools
    base_kv: Floats
    shunt_mw: Floats
    shunt_mvar: Floats
    vm_min: Floats  # pandapower's own, which only count for the nodes that it adds
    vm_max: Floats
    bus_node: Ints  # for each row of the bus table
    star_node: Ints  # for each trafo3w
    xward_node: Ints
    branches: Branches
    branch_labels: tuple[str, ...]


def read_topology(network: Network, slack_buses: Ints) -> Topology:
    """A node is live if it has a path to one of the slack buses, which are positions in the bus table."""
    from pandapower.pypower import idx_brch, idx_bus

    net = _passive_net(network, slack_buses)
    bus, branch = _pypower_tables(net)
    lookups = net._pd2ppc_lookups

    # A bus that is fused into another leaves an unused row behind.
    ends = branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].astype(np.int64)
    bus_row = lookups["bus"][: len(net.bus)]
    used = np.union1d(bus_row, ends)
    bus = bus[used]
    bus_node = np.searchsorted(used, bus_row)

    def added_by(element: str) -> Ints:
        helpers = lookups["aux"].get(element, np.zeros(0, dtype=np.int64))
        return np.searchsorted(used, lookups["bus"][helpers])

    number = _numbers(network["bus"].index.to_numpy(), bus_node, len(used))
    labels = _branch_labels(network, net, len(branch))
    return Topology(
        number=number,
        is_live=bus[:, idx_bus.BUS_TYPE] != idx_bus.NONE,
        base_kv=bus[:, idx_bus.BASE_KV],
        shunt_mw=bus[:, idx_bus.GS],
        shunt_mvar=bus[:, idx_bus.BS],
        vm_min=bus[:, idx_bus.VMIN],
        vm_max=bus[:, idx_bus.VMAX],
        bus_node=bus_node,
        star_node=added_by("trafo3w"),
        xward_node=added_by("xward"),
        branches=_branches(network, branch, number[np.searchsorted(used, ends)], labels),
        branch_labels=tuple(labels.tolist()),
    )


def check_pandapower(source: str) -> None:
    """`read_topology` calls private parts of pandapower. If it fails on a sound network, those have changed."""
    import pandapower

    try:
        with quietly():
            net = pandapower.create_empty_network()
            start, end, beyond = pandapower.create_buses(net, 3, vn_kv=110)
            pandapower.create_line_from_parameters(net, start, end, 1, 0.1, 0.4, 0, 1)
            pandapower.create_switch(net, end, beyond, "b", z_ohm=1)
            read_topology(from_net(net, source), np.array([0]))
    except Exception as error:
        raise InputError(
            f"{source} cannot be read with pandapower {pandapower.__version__}, whose inner workings are not those "
            f'that ccopf knows ({type(error).__name__}); upgrade ccopf, or run pip install "pandapower~=3.5.2"'
        ) from error


def full_rating(network: Network, element: str) -> Floats:
    """The MVA of 100% loading at 1 p.u. A trafo3w has three: all the hv windings, then the mv, then the lv."""
    if element == "trafo3w":
        return np.concatenate([network.numbers(element, f"sn_{side}_mva") for side in ("hv", "mv", "lv")])
    factor = network.numbers(element, "df") * network.numbers(element, "parallel")
    if element == "trafo":
        return factor * network.numbers(element, "sn_mva")
    kilovolts = network.numbers("bus", "vn_kv")[network.buses(element, "from_bus")]
    return factor * np.sqrt(3) * kilovolts * network.numbers(element, "max_i_ka")


def _passive_net(network: Network, slack_buses: Ints) -> Any:
    """The grid without its units and loads. Buses are numbered from 0, as pandapower allots memory by index."""
    tables = {name: network[name].copy() for name in (*_PASSIVE, *_LOOK_UPS) if len(network[name])}
    tables["bus"].index = pd.RangeIndex(len(network["bus"]))
    for element, table in tables.items():
        for column in BUS_COLUMNS.get(element, ()):
            table[column] = network.buses(element, column)
        if element in RATED:  # without the column, a power flow's conversion makes up a rating
            table["max_loading_percent"] = _loading_limits(network, element)
    if "switch" in tables:
        other = network.numbers("switch", "element", 0).astype(np.int64)
        joins_buses = tables["switch"]["et"] == "b"
        tables["switch"]["element"] = np.where(joins_buses, network.buses("switch", "element").clip(0), other)
    if "xward" in tables:
        tables["xward"]["vm_pu"] = 1.0
    slack = {"bus": np.unique(slack_buses), "vm_pu": 1.0, "va_degree": 0.0, "slack_weight": 1.0, "in_service": True}
    return to_net(replace(network, tables=tables | {"ext_grid": pd.DataFrame(slack)}))


def _pypower_tables(net: Any) -> tuple[Floats, Floats]:
    """The bus and branch tables. The public `to_ppc` would drop whatever is out of service."""
    from pandapower.auxiliary import _init_rundcpp_options
    from pandapower.pd2ppc import _pd2ppc

    _init_rundcpp_options(
        net,
        trafo_model="t",
        trafo_loading="current",
        recycle=None,
        check_connectivity=True,
        switch_rx_ratio=2,
        trafo3w_losses="hv",
    )
    net._options["numba"] = False  # compiling takes longer than it saves
    ppc, _ = _pd2ppc(net)
    return ppc["bus"].real, ppc["branch"].real


def _loading_limits(network: Network, element: str) -> Floats:
    percent = network.numbers(element, "max_loading_percent", 0)
    is_limited = network.in_service(element) & (percent != 0)
    fault = "max_loading_percent is negative; give a positive one, or none"
    network.refuse(element, is_limited & (percent < 0), fault)
    if element == "line":
        rating = full_rating(network, element)
        network.refuse(element, is_limited & (rating < 0), "max_i_ka or df is negative; give a positive one")
        network.warn(element, is_limited & ~(rating > 0), "max_i_ka or df is empty or 0, so there is no limit")
    return percent


def emergency_ratings(network: Network, element: str) -> Floats:
    """In MVA, in the order of `full_rating`; NaN where the normal limit holds after an outage too."""
    given = np.array([network.limits(element, column, 0) for column in EMERGENCY_COLUMNS])
    for column, percent in zip(EMERGENCY_COLUMNS, given, strict=True):
        fault = f"{column} is negative; give a positive one, or none"
        network.refuse(element, network.in_service(element) & (percent < 0), fault)
    differ = (given > 0).all(axis=0) & (given[0] != given[1]) & network.in_service(element)
    network.warn(element, differ, f"{' and '.join(EMERGENCY_COLUMNS)} differ; the lower holds after an outage")
    full = full_rating(network, element)
    percent = np.resize(np.fmin(*np.where(given > 0, given, np.nan)), len(full))
    return np.where(full > 0, full, np.nan) * percent / 100


def _numbers(index: Ints, bus_node: Ints, count: int) -> Ints:
    """A node takes the lowest index of its buses. Those with none follow the highest index."""
    unset = np.iinfo(np.int64).max
    number = np.full(count, unset)
    np.minimum.at(number, bus_node, index)
    is_added = number == unset
    number[is_added] = index.max() + 1 + np.arange(is_added.sum())
    return number


def _branch_labels(network: Network, net: Any, count: int) -> np.ndarray:
    labels = np.empty(count, dtype=object)
    for element, (start, stop) in net._pd2ppc_lookups["branch"].items():
        names = np.array(network.labels(element), dtype=object)
        if element == "switch":  # those with an impedance
            names = names[net._impedance_bb_switches]
            caveat = "z_ohm is split with R/X = 2, as in runopp and rundcpp; rundcopp alone takes 0.5"
            network.warn_of(names.tolist(), caveat)
        labels[start:stop] = np.resize(names, stop - start)
    return labels


def _branches(network: Network, branch: Floats, ends: Ints, labels: np.ndarray) -> Branches:
    from pandapower.pypower import idx_brch as at

    is_closed = branch[:, at.BR_STATUS] != 0
    physics = branch[:, [at.BR_R, at.BR_X, at.BR_B, at.BR_G, at.TAP, at.SHIFT]]
    is_sound = np.abs(physics) < NO_LIMIT
    if (is_broken := is_closed & ~is_sound.all(axis=1)).any():
        raise InputError(
            f"{network.source}, {labels[np.argmax(is_broken)]}: its data give no finite impedance or ratio; "
            "check its ratings and its tap changer"
        )
    resistance, reactance, charging, conductance, tap, shift = np.where(is_sound, physics, 0.0).T.copy()

    differences = branch[:, [at.BR_R_ASYM, at.BR_X_ASYM, at.BR_G_ASYM, at.BR_B_ASYM]]
    is_lopsided = is_closed & (np.abs(differences) > 1e-12).any(axis=1)
    caveat = "its two ends differ, and the AC equations use the from end's values at both"
    network.warn_of(labels[is_lopsided].tolist(), caveat)

    rating = branch[:, at.RATE_A]
    count = len(branch)
    kind = np.array([label.partition(" ")[0] for label in labels], dtype=str)
    emergency, circuits = np.full(count, np.nan), np.ones(count)
    for element in RATED:
        emergency[kind == element] = emergency_ratings(network, element)
    for element in ("line", "trafo"):
        circuits[kind == element] = np.maximum(network.numbers(element, "parallel"), 1)
    return Branches(
        from_bus=ends[:, 0],
        to_bus=ends[:, 1],
        in_service=is_closed,
        resistance=resistance,
        reactance=np.where(np.abs(reactance) < 1 / NO_LIMIT, 0.0, reactance),
        charging=charging,
        conductance=conductance,
        tap=np.where(tap == 0, 1.0, tap),
        shift_deg=shift,
        rating_mva=np.where((rating > 0) & (rating < NO_LIMIT), rating, np.inf),
        angle_min_deg=np.full(count, -np.inf),
        angle_max_deg=np.full(count, np.inf),
        limits_current=np.ones(count, dtype=bool),
        rate_c_mva=emergency,
        circuits=circuits,
    )
