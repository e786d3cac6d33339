"""The part of a case that is in service, with positions in place of bus numbers, split into islands."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ccopf.arrays import Bools, Floats, Ints, ratio, sum_by, take
from ccopf.errors import InputError
from ccopf.network.case import Branches, Buses, Case, Generators
from ccopf.network.cost import Cost

IDEAL_LINK_REACTANCE = 1e-6  # p.u., in place of x = 0
VIOLATION_PU = 1e-6  # a limit counts as violated when it is passed by more than this


@dataclass(frozen=True, eq=False)
class Grid:
    case: Case
    buses: Buses
    generators: Generators
    branches: Branches
    generator_row: Ints  # 0-based, in the case
    branch_row: Ints
    generator_bus: Ints
    from_bus: Ints
    to_bus: Ints
    island: Ints  # of each bus
    reference: Ints  # the reference bus of each island

    @property
    def bus_count(self) -> int:
        return len(self.island)

    @property
    def generator_count(self) -> int:
        return len(self.generator_row)

    @property
    def branch_count(self) -> int:
        return len(self.branch_row)

    @property
    def island_count(self) -> int:
        return len(self.reference)

    @property
    def generator_island(self) -> Ints:
        return self.island[self.generator_bus]

    @property
    def branch_island(self) -> Ints:
        return self.island[self.from_bus]

    @property
    def tolerance_mw(self) -> float:
        return VIOLATION_PU * self.case.base_mva

    def cost(self) -> Cost:
        return self._cost

    @cached_property
    def _cost(self) -> Cost:
        if self.case.cost is None:
            raise InputError(self.case.cost_fault)
        return self.case.cost.of(self.generator_row)

    def placement(self, buses: Ints) -> sparse.csr_array:
        """The matrix that sums quantities onto the buses where they sit."""
        count = len(buses)
        return sparse.csc_array((np.ones(count), buses, np.arange(count + 1)), (self.bus_count, count)).tocsr()


def positions(numbers: Ints, wanted: Ints) -> Ints:
    """Where each wanted number stands in `numbers`, or -1."""
    order = np.argsort(numbers, kind="stable")
    found = order[np.minimum(np.searchsorted(numbers, wanted, sorter=order), len(numbers) - 1)]
    return np.where(numbers[found] == wanted, found, -1)


def build_grid(case: Case) -> Grid:
    """Drop what is out of service or attached to an isolated bus, and find the islands."""
    buses = take(case.buses, case.buses.in_service)
    if not len(buses.number):
        raise InputError(f"{case.name}: every bus is isolated (type 4); set the types of those in service")
    at = positions(buses.number, case.generators.bus)
    start = positions(buses.number, case.branches.from_bus)
    end = positions(buses.number, case.branches.to_bus)
    running = np.flatnonzero(case.generators.in_service & (at >= 0))
    closed = np.flatnonzero(case.branches.in_service & (start >= 0) & (end >= 0))
    generators, at, start, end = take(case.generators, running), at[running], start[closed], end[closed]

    count = len(buses.number)
    island = connected_parts(start, end, count)
    # An island without a reference takes the bus with the most generation.
    capacity = sum_by(at, np.clip(generators.p_max, 1e-9, 1e12), count)
    reference = best_in_group(island, np.where(buses.is_reference, np.inf, capacity))
    branches = take(case.branches, closed)
    return Grid(case, buses, generators, branches, running, closed, at, start, end, island, reference)


def adjacency(start: Ints, end: Ints, count: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(start)), (start, end)), (count, count))


def connected_parts(start: Ints, end: Ints, count: int) -> Ints:
    """The part that each of `count` buses is in, when branches join `start` to `end`."""
    return connected_components(adjacency(start, end, count), directed=False)[1].astype(np.int64)


def best_in_group(group: Ints, merit: Floats) -> Ints:
    """For each group that occurs, in order, its member of highest merit; of equals, the first."""
    order = np.lexsort((-merit, group))
    return order[np.unique(group[order], return_index=True)[1]]


def shares_of_range(group: Ints, lower: Floats, upper: Floats) -> Floats:
    """Shares that sum to 1 in each group, in proportion to upper − lower. Unlimited members take all."""
    groups = int(group.max(initial=0)) + 1
    span = upper - lower
    unlimited = np.isinf(span).astype(float)
    span = np.where(sum_by(group, unlimited, groups)[group] > 0, unlimited, span)
    span = np.where(sum_by(group, span, groups)[group] > 0, span, 1.0)
    return ratio(span, sum_by(group, span, groups)[group])


def response_groups(grid: Grid) -> Ints:
    """A number for each unit, which only the members of one response group have in common."""
    given = grid.generators.response_group
    return np.where(given >= 0, grid.generator_count + given, np.arange(grid.generator_count))


def shares_by_range(grid: Grid, responds: Bools | None = None) -> Floats:
    """α in proportion to Pmax − Pmin among the units that respond, and equal within each response group."""
    units = grid.generators
    able = np.flatnonzero(units.responds if responds is None else responds)
    island, alpha = grid.generator_island[able], np.zeros(grid.generator_count)
    share = shares_of_range(island, units.p_min[able], units.p_max[able])
    _, group = np.unique(response_groups(grid)[able] * grid.island_count + island, return_inverse=True)
    alpha[able] = (np.bincount(group, share) / np.bincount(group))[group]
    return alpha


def grid_warnings(grid: Grid) -> list[str]:
    """Caveats that follow from the topology and the ratings."""
    found = []
    if grid.branch_count and not np.isfinite(grid.branches.rating_mva).any():
        angles = np.isfinite([grid.branches.angle_min_deg, grid.branches.angle_max_deg]).any()
        effect = "only angle limits can put a line at risk" if angles else "no line can be at risk"
        found.append(f"no branch has a rating ({grid.case.conventions.unrated}), so {effect}")
    references = np.bincount(grid.island[grid.buses.is_reference], minlength=grid.island_count)
    chosen = grid.buses.number[grid.reference]
    powered = np.isin(np.arange(grid.island_count), grid.generator_island)
    if (lacking := chosen[(references == 0) & powered]).size:
        found.append(f"{len(lacking)} island(s) have no reference bus; using bus {_listed(grid.case, lacking)}")
    if (several := chosen[references > 1]).size:
        found.append(
            f"{len(several)} island(s) have several reference buses; only bus {_listed(grid.case, several)} holds "
            "its angle, whereas MATPOWER would hold them all"
        )
    return [f"{grid.case.name}: {text}" for text in found]


def _listed(case: Case, numbers: Ints) -> str:
    return ", ".join(map(case.bus_label, numbers[:5])) + (", …" if len(numbers) > 5 else "")
