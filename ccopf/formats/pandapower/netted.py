"""What a case's bus loads hide of the pandapower network behind it."""

import numpy as np

from ccopf.arrays import Bools, Complexes, Ints, sum_by
from ccopf.formats.pandapower import saved
from ccopf.formats.pandapower.demand import is_fixed, power_of
from ccopf.formats.pandapower.sgens import node_numbers
from ccopf.network.case import Case
from ccopf.network.grid import positions

_DRAWS = {"sgen": -1, "storage": 1, "ward": 1, "xward": 1}


def demand_that_is_no_load(case: Case) -> Complexes:
    """The part of each bus's load, in MW + j·MVAr, that is fixed generation, storage or an equivalent of other grids.

    It is 0 for a case that is no pandapower network.
    """
    count = len(case.buses.number)
    total = np.zeros(count, dtype=complex)
    if case.origins is None or not case.origins.network_json:
        return total
    network = saved.load(case.origins.network_json, case.name)
    for element, sign in _DRAWS.items():
        if (counts := is_fixed(network, element)).any():
            power = sign * power_of(network, element)[counts]
            buses = network[element]["bus"].to_numpy(np.int64)[counts]
            at = positions(case.buses.number, node_numbers(case.origins, buses))
            total += sum_by(at, power.real, count) + 1j * sum_by(at, power.imag, count)
    return total * case.buses.in_service


def sgens_in_service(case: Case, indices: Ints) -> Bools:
    if case.origins is None or not case.origins.network_json:
        return np.zeros(len(indices), dtype=bool)
    network = saved.load(case.origins.network_json, case.name)
    return np.isin(indices, network["sgen"].index[network.in_service("sgen")])
