"""Who takes a share α of the errors, and the reserve that a share needs."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from ccopf.ac.physics.network import AcNetwork
from ccopf.arrays import Bools, Floats, ratio
from ccopf.errors import InputError
from ccopf.network.grid import Grid, response_groups, shares_by_range
from ccopf.network.names import reference_name
from ccopf.uncertainty.siting import Siting


@dataclass(frozen=True, eq=False)
class Participation:
    """α is a decision in each island with uncertain errors: one for each response group, and for each other unit."""

    is_uncertain: Bools  # of each unit's island
    members: sparse.csr_array  # a row a unit, and a column a decision
    most: Floats  # of each decision, for its members' caps on reserve
    by_range: Floats  # of each unit: its α where that is no decision
    reserve_mw: Floats  # of each unit, for an α of 1

    @property
    def fixed(self) -> Floats:
        """α where it is no decision, and 0 where it is one."""
        return np.where(self.is_uncertain, 0.0, self.by_range)

    def fixed_at(self, alpha: Floats) -> "Participation":
        """With no decision left."""
        return Participation(self.is_uncertain & False, self.members[:, :0], self.most[:0], alpha, self.reserve_mw)


def participation(network: AcNetwork, siting: Siting, epsilon: Floats) -> Participation:
    """`epsilon` is each unit's own."""
    grid, units = network.grid, network.grid.generators
    is_uncertain = siting.is_uncertain[grid.generator_island]
    # A unit with no range takes no share, but as a member it still holds its group back.
    can_respond = units.responds & ((units.p_max > units.p_min) | network.is_slack | (units.response_group >= 0))
    _check_someone_responds(grid, is_uncertain, can_respond)

    responders = np.flatnonzero(can_respond & is_uncertain)
    decisions, decision = np.unique(response_groups(grid)[responders], return_inverse=True)
    shape = (grid.generator_count, len(decisions))
    members = sparse.csr_array((np.ones(len(responders)), (responders, decision)), shape)

    reserve_mw = -ndtri(epsilon / 2) * siting.total_std[grid.generator_island]
    most = np.full(len(decisions), np.inf)
    np.minimum.at(most, decision, ratio(units.max_reserve_mw, reserve_mw, np.inf)[responders])
    by_range = shares_by_range(grid, can_respond) * siting.has_wind[grid.generator_island]
    return Participation(is_uncertain, members, most, by_range, reserve_mw)


def _check_someone_responds(grid: Grid, is_uncertain: Bools, can_respond: Bools) -> None:
    island = grid.generator_island
    if (idle := np.setdiff1d(island[is_uncertain], island[can_respond])).size:
        raise InputError(
            f"{grid.case.name}: no unit responds to the errors in the island of {reference_name(grid, idle[0])}; "
            "let one with Pmax above Pmin respond there"
        )
