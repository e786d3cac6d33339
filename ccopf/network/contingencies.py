"""A list of outages to withstand, and what the grid's topology says of each."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order
from scipy.sparse.linalg import splu

from ccopf.arrays import Bools, Floats, Ints, sum_by
from ccopf.network.case import Case
from ccopf.network.grid import Grid, adjacency, best_in_group, connected_parts


@dataclass(frozen=True, eq=False)
class Contingencies:
    """`name` has an entry a contingency, and the other fields one for each element that fails in one.

    An entry takes one circuit, so a branch of several may stand more than once in a contingency.
    """

    name: tuple[str, ...]
    owner: Ints  # ascending
    is_branch: Bools  # or else a generator
    row: Ints  # 0-based, in the case
    is_dead_end: Bools | None = None  # see `with_dead_ends`
    is_unmodelled: Bools | None = None  # of each contingency: the list asks for what we cannot do. It has no elements


@dataclass(frozen=True, eq=False)
class Outages:
    """Contingencies on a grid. The two matrices have a row a contingency, and the share of each element that it takes.

    That share is 1, unless some of a branch's circuits are left.
    """

    name: tuple[str, ...]
    branches: sparse.csr_array
    generators: sparse.csr_array
    is_splitting: Bools
    is_uncovered: Bools  # it takes a unit whose output no other can pick up
    is_unmodelled: Bools | bool = False

    @property
    def is_held(self) -> Bools:
        """The others are left out."""
        return ~(self.is_splitting | self.is_uncovered | self.is_unmodelled)


def find_outages(grid: Grid, listed: Contingencies) -> Outages:
    """An element that is already out of service drops out of its contingency."""

    def taken(is_kind: Bools, rows_in_service: Ints, circuits: Floats) -> sparse.csr_array:
        is_live = is_kind & np.isin(listed.row, rows_in_service)
        at = np.searchsorted(rows_in_service, listed.row[is_live])
        shape = (len(listed.name), len(rows_in_service))
        shares = sparse.csr_array((np.ones(len(at)), (listed.owner[is_live], at)), shape)
        shares.data = np.minimum(shares.data / circuits[shares.indices], 1)
        return shares

    is_opened = listed.is_branch if listed.is_dead_end is None else listed.is_branch & ~listed.is_dead_end
    branches = taken(is_opened, grid.branch_row, grid.branches.circuits)
    generators = taken(~listed.is_branch, grid.generator_row, np.ones(grid.generator_count))
    is_splitting = cut_off(grid, branches, np.ones((grid.bus_count, 1)))[:, 0] > 0.5
    is_uncovered = _is_uncovered(grid, generators) & ~is_splitting
    is_unmodelled = False if listed.is_unmodelled is None else listed.is_unmodelled
    return Outages(listed.name, branches, generators, is_splitting, is_uncovered, is_unmodelled)


def among_running(outages: Outages, grid: Grid, running: Ints) -> Outages:
    """The same outages on this grid, which has only the `running` of their generators."""
    generators = outages.generators[:, running]
    return replace(outages, generators=generators, is_uncovered=_is_uncovered(grid, generators) & ~outages.is_splitting)


def with_dead_ends(grid: Grid, listed: Contingencies, is_empty: Bools) -> Contingencies:
    """Buses with nothing on them, such as a star point, are no island when an outage cuts them off.

    One of the lost branches then stays in the equations as a dead end. It carries nothing, so the flows are those
    of its loss, and the angles behind it stay determined.
    """
    outages = find_outages(grid, listed)
    lost = _wholly(outages.branches)
    is_dead_end = np.zeros(len(listed.row), dtype=bool)
    sizes = np.diff(outages.branches.indptr) + np.diff(outages.generators.indptr)
    for outage in np.flatnonzero(outages.is_splitting & (sizes > 1)):
        branches = lost.indices[lost.indptr[outage] : lost.indptr[outage + 1]]
        part = _parts_without(grid, branches)
        if len(np.union1d(part[~is_empty], part[grid.reference])) > grid.island_count:
            continue
        dead_ends = []
        for branch in branches:
            start, end = part[grid.from_bus[branch]], part[grid.to_bus[branch]]
            if start != end:
                part[part == end] = start
                dead_ends.append(grid.branch_row[branch])
        # An outage of dead ends alone does nothing but cut buses off.
        if len(dead_ends) < sizes[outage]:
            is_dead_end |= (listed.owner == outage) & listed.is_branch & np.isin(listed.row, dead_ends)
    return replace(listed, is_dead_end=is_dead_end) if is_dead_end.any() else listed


def first_winding(case: Case) -> Ints:
    """For each branch row, the first row of its three-winding transformer, or else its own."""
    labels = case.origins.branches
    if not labels:
        return np.arange(len(case.branches.tap))
    _, first, same = np.unique(labels, return_index=True, return_inverse=True)
    return first[same]


def pick_up_range(grid: Grid) -> Floats:
    """The weight with which each unit picks up a lost one's output: Pmax − Pmin, or 0 if it does not respond."""
    units = grid.generators
    return np.where(units.responds, units.p_max - units.p_min, 0.0)


def emergency_limits(grid: Grid | Case, rating: str | float) -> Floats:
    """What each branch may carry after an outage, in MW. `rating` is the column A, B or C, or a factor on rateA."""
    branches = grid.branches
    case = grid if isinstance(grid, Case) else grid.case
    if isinstance(rating, str):
        column = {"A": branches.rating_mva, "B": branches.rate_b_mva, "C": branches.rate_c_mva}[rating]
        # MATPOWER writes 0 for none. A user's limit_mw ends the limit on the current, and so this exception too.
        holds_as_given = case.conventions.emergency_as_given & branches.limits_current & (column > 0)
        limits = np.where(holds_as_given, column, np.fmax(column, branches.rating_mva))
    else:
        limits = rating * branches.rating_mva
    return np.where(np.isnan(branches.emergency_mw), limits, branches.emergency_mw)


def cut_off(grid: Grid, lost: sparse.csr_array, at_buses: Floats) -> Floats:
    """For each row of lost branches, the sum of each column of `at_buses` over the buses that it cuts off.

    Those are the buses outside the largest part that is left of their island.
    """
    lost = _wholly(lost)
    sizes = np.diff(lost.indptr)
    sums = np.zeros((len(sizes), at_buses.shape[1]))
    single = np.flatnonzero(sizes == 1)
    if len(single):
        sums[single] = _behind_bridges(grid, at_buses)[lost.indices[lost.indptr[single]]]
    for outage in np.flatnonzero(sizes > 1):
        part = _parts_without(grid, lost.indices[lost.indptr[outage] : lost.indptr[outage + 1]])
        main_part = part[best_in_group(grid.island, sum_by(part, 1.0 * ~grid.buses.is_inner, len(part))[part])]
        sums[outage] = at_buses[part != main_part[grid.island]].sum(axis=0)
    return sums


def _wholly(lost: sparse.csr_array) -> sparse.csr_array:
    """Only the branches that have no circuit left."""
    return sparse.csr_array(lost >= 1)


def _parts_without(grid: Grid, branches: Ints) -> Ints:
    """The connected part that each bus is in."""
    is_left = np.ones(grid.branch_count, dtype=bool)
    is_left[branches] = False
    return connected_parts(grid.from_bus[is_left], grid.to_bus[is_left], grid.bus_count)


def _behind_bridges(grid: Grid, at_buses: Floats) -> Floats:
    """For each branch that alone holds its island together, the sums over its smaller side; 0 for the others.

    In a depth-first tree, every other branch joins a bus to one of its ancestors. So a branch is a bridge exactly
    when no second branch leaves the subtree below it.
    """
    count = grid.bus_count
    root = np.full(grid.island_count, count)  # one more bus, which joins the islands into one tree
    links = adjacency(np.r_[grid.from_bus, root], np.r_[grid.to_bus, grid.reference], count + 1)
    order, parent = depth_first_order(links + links.T, count)
    rank = np.argsort(order)
    from_is_lower = rank[grid.from_bus] > rank[grid.to_bus]
    lower = np.where(from_is_lower, grid.from_bus, grid.to_bus)
    upper = np.where(from_is_lower, grid.to_bus, grid.from_bus)
    leaving = np.bincount(lower, minlength=count) - np.bincount(upper, minlength=count)

    # A subtree's sum is its top bus's value plus its children's sums.
    children = adjacency(parent[:count], np.arange(count), count + 1)[:count, :count]
    values = np.column_stack([leaving, np.ones(count), at_buses])
    subtree = splu(sparse.csc_array(sparse.eye_array(count) - children)).solve(values)
    below = subtree[lower]
    above = subtree[grid.reference][grid.branch_island] - below
    is_bridge = (parent[lower] == upper) & (np.round(below[:, 0]) == 1)
    smaller = np.where((below[:, 1] <= above[:, 1])[:, None], below, above)
    return np.where(is_bridge[:, None], smaller[:, 2:], 0.0)


def _is_uncovered(grid: Grid, lost: sparse.csr_array) -> Bools:
    units, island = grid.generators, grid.generator_island
    can_pick_up = 1.0 * (pick_up_range(grid) > 0)
    has_output = 1.0 * ((units.p_min != 0) | (units.p_max != 0))
    shape = (grid.generator_count, grid.island_count)
    in_island = sparse.csr_array((np.ones(len(island)), (np.arange(len(island)), island)), shape)
    responders = sum_by(island, can_pick_up, grid.island_count)
    lost_responders = (lost * can_pick_up @ in_island).toarray()
    lost_output = (lost * has_output @ in_island).toarray()
    return np.asarray(((lost_output > 0) & (lost_responders == responders)).any(axis=1))
