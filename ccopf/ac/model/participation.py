"""Who takes a share α of the errors, and the reserve that a share needs."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from ccopf.ac.physics.network import AcNetwork
from ccopf.arrays import Bools, Floats, Ints, ratio, sum_by
from ccopf.errors import InputError
from ccopf.network.grid import Grid, shares_of_range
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
    decisions, decision = np.unique(_group(grid)[responders], return_inverse=True)
    shape = (grid.generator_count, len(decisions))
    members = sparse.csr_array((np.ones(len(responders)), (responders, decision)), shape)

    reserve_mw = -ndtri(epsilon / 2) * siting.total_std[grid.generator_island]
    most = np.full(len(decisions), np.inf)
    np.minimum.at(most, decision, ratio(units.max_reserve_mw, reserve_mw, np.inf)[responders])
    by_range = _by_range(grid, np.flatnonzero(can_respond)) * siting.has_wind[grid.generator_island]
    return Participation(is_uncertain, members, most, by_range, reserve_mw)


def _group(grid: Grid) -> Ints:
    """A number for each unit, which only the members of one response group have in common."""
    given = grid.generators.response_group
    return np.where(given >= 0, grid.generator_count + given, np.arange(grid.generator_count))


def _by_range(grid: Grid, able: Ints) -> Floats:
    """Shares in proportion to Pmax − Pmin. A group's members split theirs evenly."""
    units, island = grid.generators, grid.generator_island[able]
    share = shares_of_range(island, units.p_min[able], units.p_max[able])
    _, team, size = np.unique(_group(grid)[able] * grid.island_count + island, return_inverse=True, return_counts=True)
    alpha = np.zeros(grid.generator_count)
    alpha[able] = (sum_by(team, share, len(size)) / size)[team]
    return alpha


def _check_someone_responds(grid: Grid, is_uncertain: Bools, can_respond: Bools) -> None:
    island = grid.generator_island
    if (idle := np.setdiff1d(island[is_uncertain], island[can_respond])).size:
        bus = grid.buses.number[grid.reference[idle[0]]]
        raise InputError(
            f"{grid.case.name}: no unit responds to the errors in the island of bus {bus}; "
            "let one with Pmax above Pmin respond there"
        )
