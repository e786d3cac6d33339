"""Takes static generators out of a case, so that they can be its wind farms."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ccopf.arrays import Floats, Ints, sum_by
from ccopf.formats.pandapower import saved
from ccopf.formats.pandapower.demand import is_fixed, power_of
from ccopf.network.case import Case, Origins
from ccopf.network.grid import positions


def take_sgens(case: Case, indices: Ints) -> tuple[Case, Ints, Floats, Floats]:
    """The case without these sgens, and each one's bus number, default forecast in MW and capacity in MW.

    A fixed sgen is netted into its bus's load, so take it before the loads are scaled. Its forecast is what it gave.
    A controllable one is a unit, which is switched off. Its forecast is its max_p_mw, if it has one. The capacity is
    sn_mva, or else max_p_mw, or NaN. An index that the network lacks gets bus −1 and NaN for both.
    """
    bus = np.full(len(indices), -1, dtype=np.int64)
    forecast, capacity = np.full(len(indices), np.nan), np.full(len(indices), np.nan)
    if case.origins is None or not case.origins.network_json:
        return case, bus, forecast, capacity
    network = saved.load(case.origins.network_json, case.name)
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
    own_bus = sgen["bus"].to_numpy(np.int64)
    bus[exists] = node_numbers(case.origins, own_bus)[row[exists]]
    forecast[exists] = output[row[exists]]
    capacity[exists] = size[row[exists]]

    is_taken = sgen.index.isin(indices)
    node = positions(case.buses.number, node_numbers(case.origins, own_bus))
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


def node_numbers(origins: Origins, buses: Ints) -> Ints:
    """The case's number for each of these bus indices, which differs where switches fuse buses."""
    return pd.Series(buses).map(dict(origins.bus_aliases)).fillna(pd.Series(buses)).to_numpy(np.int64)


def _add(load: Floats, node: Ints, injected: Floats) -> Floats:
    """Rounding must not leave a speck of load at a bus that has none."""
    added = sum_by(node, injected, len(load))
    return np.where(np.abs(load + added) < 1e-12 * np.abs(added), 0.0, load + added)
