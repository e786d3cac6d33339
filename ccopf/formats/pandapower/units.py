"""The units and links that an OPF dispatches. A consumer is a generator whose output is minus what it takes."""

from dataclasses import dataclass

import numpy as np

from ccopf.arrays import Bools, Floats, Ints, stack, take
from ccopf.formats.pandapower.network import Network
from ccopf.formats.pandapower.topology import Topology
from ccopf.network.case import DcLines

CONSUMERS = ("load", "storage")
UNIT_TABLES = ("ext_grid", "gen", "sgen", *CONSUMERS, "xward")


@dataclass(frozen=True, eq=False)
class DispatchableUnits:
    element: np.ndarray  # the name of its table
    index: Ints
    bus: Ints  # a position in the bus table
    in_service: Bools
    is_slack: Bools
    p_min: Floats
    p_max: Floats
    q_min: Floats
    q_max: Floats
    own_mw: Floats  # as in a power flow, but 0 for an ext_grid
    own_mvar: Floats
    own_vm: Floats

    @property
    def labels(self) -> np.ndarray:
        return np.array([f"{name} {index}" for name, index in zip(self.element, self.index, strict=True)], dtype=str)


def read_units(network: Network) -> DispatchableUnits:
    return stack(*(_units_of(network, element) for element in UNIT_TABLES))


def read_links(network: Network, topology: Topology) -> DcLines:
    """The dcline table, as pandapower's OPF has it: (1 + loss_percent/100) · received = sent − loss_mw."""
    start = topology.bus_node[network.buses("dcline", "from_bus")]
    end = topology.bus_node[network.buses("dcline", "to_bus")]
    has_live_ends = topology.is_live[start] & topology.is_live[end]
    caveat = "an end has no path to an ext_grid or a slack gen, so the link cannot run"
    network.warn("dcline", network.in_service("dcline") & ~has_live_ends, caveat)
    is_running = network.in_service("dcline") & has_live_ends

    fixed_loss = network.numbers("dcline", "loss_mw")
    sent_per_received = 1 + network.numbers("dcline", "loss_percent") / 100
    network.refuse("dcline", sent_per_received <= 0, "loss_percent is −100 or less; correct it")

    # The sign of p_mw sets the direction, and max_p_mw bounds the power at both ends.
    capacity = network.limits("dcline", "max_p_mw", np.inf)
    is_forward = network.numbers("dcline", "p_mw") > 0
    lowest = np.where(is_forward, 0.0, -capacity)
    highest = np.where(is_forward, capacity, 0.0)
    p_min = np.maximum(lowest, fixed_loss + sent_per_received * lowest)
    p_max = np.minimum(highest, fixed_loss + sent_per_received * highest)
    network.refuse("dcline", is_running & (p_min > p_max), "max_p_mw does not cover the losses; correct one of them")

    caveat = (
        "p_mw is not positive, so as in pandapower's OPF the link can only run from its to_bus to its from_bus, "
        "and any loss_percent is then a gain; to avoid both, let it run forward with a positive p_mw"
    )
    network.warn("dcline", is_running & ~is_forward, caveat)
    caveat = f"loss_mw is taken in MW; pandapower's OPF multiplies it by the network's sn_mva of {network.sn_mva:g}"
    network.warn("dcline", is_running & (fixed_loss != 0) & (network.sn_mva != 1), caveat)
    return DcLines(
        from_bus=topology.number[start],
        to_bus=topology.number[end],
        in_service=is_running,
        p_min=p_min,
        p_max=p_max,
        loss_mw=fixed_loss / sent_per_received,
        loss_share=1 - 1 / sent_per_received,
    )


def _units_of(network: Network, element: str) -> DispatchableUnits:
    count = len(network[element])
    is_unit = np.ones(count, dtype=bool)
    if element in ("sgen", *CONSUMERS):
        is_unit = network.flags(element, "controllable")
    is_running = is_unit & network.in_service(element)

    p_min, p_max = _range(network, element, "p_mw")
    q_min, q_max = _range(network, element, "q_mvar")
    if element == "gen":
        p_min, p_max = _hold_fixed_gens(network, p_min, p_max)
    if element == "xward":  # its inner source gives only reactive power
        p_min, p_max = np.zeros(count), np.zeros(count)
    is_empty = (p_min > p_max) | (p_min == np.inf) | (p_max == -np.inf)
    network.refuse(element, is_running & is_empty, "min_p_mw leaves no output up to max_p_mw; correct one of them")
    caveat = "min_q_mvar is above max_q_mvar, so the AC equations will refuse the network"
    network.warn(element, is_running & (q_min > q_max), caveat)
    scaling = network.numbers(element, "scaling", 1)
    if element in CONSUMERS:
        scaling = -scaling
        p_min, p_max = -p_max, -p_min
        q_min, q_max = -q_max, -q_min

    units = DispatchableUnits(
        element=np.full(count, element),
        index=network[element].index.to_numpy(np.int64),
        bus=network.buses(element),
        in_service=is_running,
        is_slack=network.flags("gen", "slack") if element == "gen" else np.full(count, element == "ext_grid"),
        p_min=p_min,
        p_max=p_max,
        q_min=q_min,
        q_max=q_max,
        own_mw=scaling * network.numbers(element, "p_mw", 0),
        own_mvar=scaling * network.numbers(element, "q_mvar", 0),
        own_vm=network.numbers(element, "vm_pu"),
    )
    return take(units, is_unit)


def _range(network: Network, element: str, quantity: str) -> tuple[Floats, Floats]:
    return network.limits(element, f"min_{quantity}", -np.inf), network.limits(element, f"max_{quantity}", np.inf)


def _hold_fixed_gens(network: Network, p_min: Floats, p_max: Floats) -> tuple[Floats, Floats]:
    is_fixed = ~network.flags("gen", "controllable", True)
    is_running = is_fixed & network.in_service("gen")
    output = network.numbers("gen", "p_mw")
    fault = "it is not controllable, so it needs a p_mw; give a finite number"
    network.refuse("gen", is_running & ~np.isfinite(output), fault)
    is_scaled = (network.numbers("gen", "scaling", 1) != 1) & (output != 0)
    caveat = "as in pandapower's OPF, a gen that is not controllable gives p_mw whatever its scaling"
    network.warn("gen", is_running & is_scaled, caveat)
    output = np.where(np.isfinite(output), output, 0.0)
    return np.where(is_fixed, output, p_min), np.where(is_fixed, output, p_max)
