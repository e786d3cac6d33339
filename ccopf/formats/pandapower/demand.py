"""The power of the elements that an OPF does not dispatch."""

import numpy as np

from ccopf.arrays import Bools, Complexes, Floats, sum_by
from ccopf.formats.pandapower.network import Network


def fixed_demand(network: Network) -> Complexes:
    """MW + j·MVAr that is taken at each row of the bus table."""
    count = len(network["bus"])
    total = np.zeros(count, dtype=complex)
    for element in ("load", "storage", "sgen", "motor", "ward", "xward"):
        sign = -1 if element == "sgen" else 1
        taken = sign * power_of(network, element) * is_fixed(network, element)
        bus = network.buses(element)
        total += sum_by(bus, taken.real, count) + 1j * sum_by(bus, taken.imag, count)
    return total


def is_fixed(network: Network, element: str) -> Bools:
    """In service, and not dispatched."""
    if element in ("load", "storage", "sgen"):
        return network.in_service(element) & ~network.flags(element, "controllable")
    return network.in_service(element)


def power_of(network: Network, element: str) -> Complexes:
    """MW + j·MVAr that each element takes, or for an sgen gives, when it is in service and not dispatched."""
    if element in ("ward", "xward"):
        return network.numbers(element, "ps_mw") + 1j * network.numbers(element, "qs_mvar")
    scaling = network.numbers(element, "scaling")
    if element == "motor":
        shaft = network.numbers(element, "pn_mech_mw") * network.numbers(element, "loading_percent") / 100
        electric = scaling * shaft * 100 / network.numbers(element, "efficiency_percent")
        lag = np.arccos(np.minimum(network.numbers(element, "cos_phi"), 1))
        return electric + 1j * np.abs(electric) * np.tan(lag)
    if element == "sgen":
        active, reactive = _within_limits(network, "p_mw"), _within_limits(network, "q_mvar")
    else:
        active, reactive = network.numbers(element, "p_mw"), network.numbers(element, "q_mvar")
    return np.asarray(scaling * (active + 1j * reactive), dtype=complex)


def warn_of_clipping(network: Network) -> None:
    for column in ("p_mw", "q_mvar"):
        is_clipped = _within_limits(network, column) != network.numbers("sgen", column)
        caveat = f"{column} is outside min_{column} to max_{column}, and is moved inside, as in pandapower's OPF"
        network.warn("sgen", is_clipped & is_fixed(network, "sgen"), caveat)


def _within_limits(network: Network, column: str) -> Floats:
    lowest = network.numbers("sgen", f"min_{column}", -np.inf)
    highest = network.numbers("sgen", f"max_{column}", np.inf)
    return np.clip(network.numbers("sgen", column), lowest, highest)
