"""The flows after an outage, from the grid without what failed. None of the optimiser's outage factors is used.

The quantities are the branches' flows and then the generators' outputs. Before the outage, the angles also solve the
rebuilt grid if each lost branch's flow is drawn at its from bus and fed in at its to bus. Taking that away again, and
moving each lost unit's output to the others, is one more power flow of the rebuilt grid for each lost element.

Factorising that grid for every outage is slow. So for the loss of one branch a candidate comes from the intact grid,
and is taken only if it balances every bus with the branch really removed. Otherwise the grid is factorised again.

A branch that keeps some of its circuits counts as all of them, each loaded like those that are left: its rating is of
them all.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ccopf.arrays import Bools, Floats, Ints, ratio, sum_by
from ccopf.dc.network import DcNetwork
from ccopf.errors import InputError, excerpt
from ccopf.network.contingencies import Outages, pick_up_range

# Grids are too sparse to gain from supernodes, and their matrices have a symmetric pattern.
_SPARSE_LU = {"diag_pivot_thresh": 0.001, "relax": 1, "panel_size": 1, "options": {"SymmetricMode": True}}
MOST_MISMATCH = 1e-10  # of the buses' balances in norm, for each MW that the lost branch carried


@dataclass(frozen=True, eq=False)
class Change:
    """After the outage, the quantities q become q + moves · q[lost]."""

    lost: Ints
    moves: Floats  # a row a quantity, a column a lost one
    applies: Bools  # which quantities have a limit: not one that is gone, nor a unit that picks nothing up


@dataclass(frozen=True, eq=False)
class BranchLosses:
    """Outages of one branch each. After outage k, the flows f become f + flows[:, k] · scale[k] · f[branch[k]]."""

    outage: Ints
    branch: Ints
    flows: Floats
    scale: Floats
    is_gone: Bools  # whether the branch has no circuit left, and so no limit


def takes_one_branch(outages: Outages) -> Bools:
    return (np.diff(outages.branches.indptr) == 1) & (np.diff(outages.generators.indptr) == 0)


def branch_losses(network: DcNetwork, outages: Outages, which: Ints) -> BranchLosses:
    """Of these outages of one branch each, those whose candidate flows pass the test of the buses' balances."""
    grid, column = network.grid, np.arange(len(which))
    entry = outages.branches.indptr[which]
    branch, lost_share = outages.branches.indices[entry].astype(np.int64), outages.branches.data[entry]
    start, end = grid.from_bus[branch], grid.to_bus[branch]
    injection = np.zeros((grid.bus_count, len(which)))
    injection[start, column] += 1
    injection[end, column] -= 1
    flows = network.flow_matrix @ network.factor.solve_over(injection)

    # Without the lost circuits, these flows should be those of a smaller transfer between the branch's ends.
    own = flows[branch, column]
    transfer = 1 - lost_share * own
    flows[branch, column] = (1 - lost_share) * own
    mismatch = network.incidence.T @ flows
    mismatch[start, column] -= transfer
    mismatch[end, column] += transfer
    flows[branch, column] = own

    is_proven = np.sqrt(np.einsum("ij,ij->j", mismatch, mismatch)) < MOST_MISMATCH * np.abs(transfer)
    is_proven &= np.abs(transfer) > 1e-6  # or else the rest of the grid may carry no transfer at all
    kept = slice(None) if is_proven.all() else is_proven
    scale, is_gone = ratio(lost_share, transfer), lost_share == 1
    return BranchLosses(which[kept], branch[kept], flows[:, kept], scale[kept], is_gone[kept])


class Rebuilder:
    """All outages share the order of the buses and the pattern of the matrix."""

    def __init__(self, network: DcNetwork) -> None:
        self.grid, self.susceptance = network.grid, network.susceptance
        self.pick_up_range = pick_up_range(self.grid)
        self._arrange(np.arange(self.grid.bus_count))
        ordered = splu(self._matrix(self.susceptance), permc_spec="MMD_AT_PLUS_A", **_SPARSE_LU)
        self._arrange(ordered.perm_c.astype(np.int64))
        self.intact = self._factorise(self.susceptance)

    def change(self, outages: Outages, outage: int) -> Change:
        grid = self.grid
        branches, units = _row(outages.branches, outage), _row(outages.generators, outage)
        lost_share = outages.branches.data[outages.branches.indptr[outage] : outages.branches.indptr[outage + 1]]
        susceptance = self.susceptance.copy()
        susceptance[branches] *= 1 - lost_share
        try:
            factor = self._factorise(susceptance) if len(branches) else self.intact
        except RuntimeError:
            raise InputError(
                f"{grid.case.name}: after the outage {excerpt(outages.name[outage])} the reactances cancel, so the "
                "flows are undetermined; check the branches with negative x, or leave that outage out"
            ) from None

        injection = np.zeros((grid.bus_count, len(branches) + len(units)), order="F")
        shares = np.zeros((grid.generator_count, injection.shape[1]))
        for column, branch in enumerate(branches):
            injection[self.start[branch], column] += lost_share[column]
            injection[self.end[branch], column] -= lost_share[column]
        for column, unit in enumerate(units, len(branches)):
            shares[:, column] = self._pick_up(unit, units)
            injection[:, column] = sum_by(self.unit_bus, shares[:, column], grid.bus_count)
            injection[self.unit_bus[unit], column] -= 1
        injection[self.reference] = 0

        angles = factor.solve(injection)
        flows = np.where(susceptance == 0, 0, self.susceptance)[:, None] * (angles[self.start] - angles[self.end])
        lost = np.concatenate([branches, grid.branch_count + units])
        applies = np.concatenate([np.ones(grid.branch_count, dtype=bool), shares.any(axis=1)])
        applies[branches] = lost_share < 1
        return Change(lost, np.vstack([flows, shares]), applies)

    def _pick_up(self, unit: int, lost: Ints) -> Floats:
        """The share of this unit's output that each of the others takes."""
        island = self.grid.generator_island
        weight = np.where(island == island[unit], self.pick_up_range, 0.0)
        weight[lost] = 0
        if np.isinf(weight).any():
            weight = 1.0 * np.isinf(weight)
        return ratio(weight, weight.sum())

    def _arrange(self, place: Ints) -> None:
        """Put each bus at this place, and find what each branch adds to each entry of the susceptance matrix."""
        grid, size = self.grid, self.grid.bus_count
        self.start, self.end = place[grid.from_bus], place[grid.to_bus]
        self.unit_bus, self.reference = place[grid.generator_bus], place[grid.reference]

        row = np.concatenate([self.start, self.end, self.start, self.end])
        column = np.concatenate([self.start, self.end, self.end, self.start])
        sign = np.repeat([1.0, 1.0, -1.0, -1.0], grid.branch_count)
        branch = np.tile(np.arange(grid.branch_count), 4)
        is_free = ~(np.isin(row, self.reference) | np.isin(column, self.reference))

        keys = (column * size + row)[is_free]
        held_keys = self.reference * size + self.reference  # a reference bus has the equation θ = 0
        entries = np.union1d(keys, held_keys)
        terms = (np.searchsorted(entries, keys), branch[is_free])
        self.assembly = sparse.csr_array((sign[is_free], terms), (len(entries), grid.branch_count))
        self.held = 1.0 * np.isin(entries, held_keys)
        self.indices = (entries % size).astype(np.int32)
        self.starts = np.searchsorted(entries, np.arange(size + 1) * size).astype(np.int32)

    def _matrix(self, susceptance: Floats) -> sparse.csc_array:
        size = self.grid.bus_count
        return sparse.csc_array((self.assembly @ susceptance + self.held, self.indices, self.starts), (size, size))

    def _factorise(self, susceptance: Floats) -> SuperLU:
        return splu(self._matrix(susceptance), permc_spec="NATURAL", **_SPARSE_LU)


def _row(matrix: sparse.csr_array, row: int) -> Ints:
    return matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]].astype(np.int64)
