"""What a study asks of the pandapower network that a case keeps: its sgens, its netted demand, its other limits."""

from dataclasses import replace

import numpy as np

from ccopf.arrays import Bools, Complexes, Floats, Ints, sum_by
from ccopf.formats.pandapower import saved
from ccopf.formats.pandapower.demand import is_fixed, power_of
from ccopf.formats.pandapower.network import Network, from_net, quietly
from ccopf.formats.pandapower.topology import EMERGENCY_COLUMNS, RATED, emergency_ratings
from ccopf.network.case import Case
from ccopf.network.grid import positions

_DRAWS = {"sgen": -1, "storage": 1, "ward": 1, "xward": 1}
_UNHELD = (("bus", "min_vm_nminus1_pu"), ("bus", "max_vm_nminus1_pu"), ("line", "max_temperature_degree_celsius"))


def stored_network(case: Case) -> Network | None:
    """A fresh copy. None for a case of another format, or from a folder of format 1."""
    if not case.origins.network_json:
        return None
    with quietly():
        entries = saved.content_of(case.origins.network_json).items()
        return from_net(
            {key: saved.frame_of(item) if saved.is_frame(item) else item for key, item in entries}, case.name
        )


def take_sgens(case: Case, indices: Ints) -> tuple[Case, Ints, Floats, Floats]:
    """The case without these sgens, which become farms, and each one's bus number, forecast and capacity in MW.

    A fixed sgen is netted into its bus's load, so take it before the loads are scaled. Its forecast is what it gave.
    A controllable one is a unit, which is switched off. Its forecast is its max_p_mw, if it has one. The capacity is
    sn_mva, or else max_p_mw, or NaN. An index that the network lacks gets bus −1 and NaN for both.
    """
    bus = np.full(len(indices), -1, dtype=np.int64)
    forecast, capacity = np.full(len(indices), np.nan), np.full(len(indices), np.nan)
    if (network := stored_network(case)) is None:
        return case, bus, forecast, capacity
    sgen = network["sgen"]
    row = sgen.index.get_indexer(indices)
    exists = row >= 0
    if not exists.any():
        return case, bus, forecast, capacity

    power = power_of(network, "sgen")
    most = network.limits("sgen", "max_p_mw", np.inf)
    output = np.where(network.flags("sgen", "controllable") & np.isfinite(most), most, power.real)
    size = network.numbers("sgen", "sn_mva", most)
    size = np.where(np.isfinite(size) & (size >= output), size, np.nan)
    own_bus = case.fused_buses(sgen["bus"].to_numpy(np.int64))
    bus[exists] = own_bus[row[exists]]
    forecast[exists] = output[row[exists]]
    capacity[exists] = size[row[exists]]

    is_taken = sgen.index.isin(indices)
    node = positions(case.buses.number, own_bus)
    injected = power * (is_taken & is_fixed(network, "sgen") & case.buses.in_service[node])
    buses = replace(
        case.buses,
        load_mw=_add(case.buses.load_mw, node, injected.real),
        load_mvar=_add(case.buses.load_mvar, node, injected.imag),
    )
    is_unit = np.isin(case.origins.generators, np.array(network.labels("sgen"))[is_taken])
    generators = replace(case.generators, in_service=case.generators.in_service & ~is_unit)

    # The stored tables follow, so that neither an export nor a second call counts these again.
    sgen.loc[is_taken, "in_service"] = False
    origins = replace(case.origins, network_json=saved.dump(network))
    return replace(case, buses=buses, generators=generators, origins=origins), bus, forecast, capacity


def sgens_in_service(case: Case, indices: Ints) -> Bools:
    if (network := stored_network(case)) is None:
        return np.zeros(len(indices), dtype=bool)
    return np.isin(indices, network["sgen"].index[network.in_service("sgen")])


def demand_that_is_no_load(case: Case) -> Complexes:
    """The part of each bus's load, in MW + j·MVAr, that is fixed generation, storage or a ward equivalent."""
    if (network := stored_network(case)) is None:
        return case.buses.netted_mw + 1j * case.buses.netted_mvar
    count = len(case.buses.number)
    total = np.zeros(count, dtype=complex)
    for element, sign in _DRAWS.items():
        if (counts := is_fixed(network, element)).any():
            power = sign * power_of(network, element)[counts]
            buses = network[element]["bus"].to_numpy(np.int64)[counts]
            at = positions(case.buses.number, case.fused_buses(buses))
            total += sum_by(at, power.real, count) + 1j * sum_by(at, power.imag, count)
    return total * case.buses.in_service


def fixed_sources(case: Case) -> int:
    """How many units feed in without being dispatched. They are netted into the load, so they cannot fail."""
    if (network := stored_network(case)) is None:
        return 0
    feeds = (("sgen", power_of(network, "sgen").real > 0), ("storage", power_of(network, "storage").real < 0))
    return sum(int(np.count_nonzero(is_fixed(network, element) & gives)) for element, gives in feeds)


def unheld_limits(case: Case) -> list[str]:
    if (network := stored_network(case)) is None:
        return []
    notes = []
    if given := [column for element, column in _UNHELD if column in network[element].dropna(axis=1, how="all")]:
        notes.append(f"outages are studied on the DC model, which cannot hold {' or '.join(given)}")

    # A folder of format 2 has these in its network, but not in its branches.
    has_circuits = any((network.numbers(element, "parallel") > 1).any() for element in RATED)
    has_limits = any((emergency_ratings(network, element) > 0).any() for element in RATED)
    keeps_neither = (case.branches.circuits == 1).all() and np.isnan(case.branches.rate_c_mva).all()
    if (has_circuits or has_limits) and keeps_neither:
        notes.append(
            f"this result keeps neither parallel nor {EMERGENCY_COLUMNS[0]}, so parallel circuits fail together and "
            "the normal limits hold; solve again from the network"
        )
    return notes


def _add(load: Floats, node: Ints, injected: Floats) -> Floats:
    """Rounding must not leave a tiny load at a bus that has none."""
    added = sum_by(node, injected, len(load))
    return np.where(np.abs(load + added) < 1e-12 * np.abs(added), 0.0, load + added)
