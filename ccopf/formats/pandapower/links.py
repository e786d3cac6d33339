"""The dcline table, as pandapower's OPF has it: (1 + loss_percent/100) · received = sent − loss_mw."""

import numpy as np

from ccopf.formats.pandapower.network import Network
from ccopf.formats.pandapower.topology import Topology
from ccopf.network.case import DcLines


def read_links(network: Network, topology: Topology) -> DcLines:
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
