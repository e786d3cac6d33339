"""What a network holds for pandapower's contingency analysis that a study of outages here leaves out."""

import numpy as np

from ccopf.formats.pandapower import saved
from ccopf.formats.pandapower.demand import is_fixed, power_of
from ccopf.formats.pandapower.network import Network, quietly
from ccopf.formats.pandapower.topology import EMERGENCY_COLUMNS, RATED, emergency_ratings
from ccopf.network.case import Case

_UNHELD = (("bus", "min_vm_nminus1_pu"), ("bus", "max_vm_nminus1_pu"), ("line", "max_temperature_degree_celsius"))


def fixed_sources(case: Case) -> int:
    """How many units feed in without being dispatched. They are netted into the load, so they cannot fail."""
    if (network := _network(case)) is None:
        return 0
    feeds = (("sgen", power_of(network, "sgen").real > 0), ("storage", power_of(network, "storage").real < 0))
    return sum(int(np.count_nonzero(is_fixed(network, element) & gives)) for element, gives in feeds)


def unheld_limits(case: Case) -> list[str]:
    if (network := _network(case)) is None:
        return []
    notes = []
    if given := [column for element, column in _UNHELD if column in network[element].dropna(axis=1, how="all")]:
        notes.append(f"outages are studied on the DC model, which cannot hold {' or '.join(given)}")

    # A folder of format 2 has these in its network, but not in its branches.
    has_circuits = any((network.numbers(element, "parallel") > 1).any() for element in RATED)
    has_limits = any((emergency_ratings(network, element) > 0).any() for element in RATED)
    if (
        (has_circuits or has_limits)
        and (case.branches.circuits == 1).all()
        and np.isnan(case.branches.rate_c_mva).all()
    ):
        notes.append(
            f"this result keeps neither parallel nor {EMERGENCY_COLUMNS[0]}, so parallel circuits fail together and "
            "the normal limits hold; solve again from the network"
        )
    return notes


def _network(case: Case) -> Network | None:
    if not (case.origins and case.origins.network_json):
        return None
    with quietly():
        return saved.load(case.origins.network_json, case.name)
