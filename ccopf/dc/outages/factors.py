"""Outage distribution factors: after an outage, a flow is what it was plus a factor times each thing that is lost.

A lost generator's output moves to the units that pick it up. A lost branch acts as if it stayed, with a transfer
between its ends that is just what it then carries. With H the lost branches' own answer to such transfers, that
transfer is (I − H)⁻¹ times what they would carry without it.

Where an outage takes only a share S of a branch's circuits, the transfer is that share of the flow, and so
(I − S·H)⁻¹·S times it. The branch's own flow is then that of all its circuits, each loaded like those that are left,
which is what its rating is of.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ccopf.arrays import Floats, Ints, ratio, sum_by
from ccopf.dc.network import DcNetwork
from ccopf.errors import InputError
from ccopf.network.contingencies import Outages, pick_up_range


@dataclass(frozen=True, eq=False)
class Loss:
    """Outages that each take the same number of branches and the same number of generators."""

    network: DcNetwork
    outage: Ints  # which they are, ascending
    branches: Ints  # a row an outage
    generators: Ints
    share: Floats  # of each of those branches' circuits

    @property
    def width(self) -> int:
        return self.branches.shape[1] + self.generators.shape[1]

    def pick_up(self, unit: Ints, outage: Ints) -> Floats:
        """The part of each lost generator's output, along a last axis, that this unit picks up in this outage."""
        pool, total = self._pools
        return self._pool_range(pool[outage], unit[..., None]) * ratio(1, total[outage])

    def columns(self, outages: Ints) -> tuple[Floats, Floats]:
        """The factors of every branch in these outages (branch × outage × thing lost), and their `mixing`."""
        places = (self.width * outages[:, None] + np.arange(self.width)).ravel()
        injections = (self._sources @ self._transfers[:, places]).toarray(order="C")
        answer = self.network.transfer(injections).reshape(-1, len(outages), self.width)
        mixing = self._mixing(answer[self.branches[outages], np.arange(len(outages))[:, None]], self.share[outages])
        return _mix(answer, mixing), mixing

    def rows(self, branches: Ints, mixing: Floats) -> Floats:
        """The factors of these branches in every outage, given the `mixing` of all."""
        ptdf = self.network.ptdf(branches, np.arange(self.network.grid.bus_count))
        answer = (self._transfers.T @ (self._sources.T @ ptdf.T)).T
        return _mix(answer.reshape(len(branches), -1, self.width), mixing)

    def _mixing(self, own: Floats, share: Floats) -> Floats:
        """For each outage, the matrix from what is lost to the transfers that stand for its loss."""
        count = self.branches.shape[1]
        mixing = np.tile(np.eye(self.width), (len(own), 1, 1))
        own = share[:, :, None] * own
        carried = np.concatenate([share[:, :, None] * np.eye(count), own[:, :, count:]], axis=2)
        try:
            mixing[:, :count] = np.linalg.solve(np.eye(count) - own[:, :, :count], carried)
        except np.linalg.LinAlgError:
            raise InputError(
                f"{self.network.grid.case.name}: after one of the outages the reactances cancel, so the flows are "
                "undetermined; check the branches with negative x"
            ) from None
        return mixing

    # Those who pick up form a pool: an island's units of unlimited range if any is left, or else all its others.

    def _pool_range(self, pool: Ints, unit: Ints) -> Floats:
        grid, span = self.network.grid, pick_up_range(self.network.grid)[unit]
        island, is_unlimited = np.divmod(pool, 2)
        weight = np.where(is_unlimited, np.isinf(span), np.where(np.isinf(span), 0, span))
        return weight * (grid.generator_island[unit] == island)

    @cached_property
    def _own_pool(self) -> Ints:
        grid = self.network.grid
        return 2 * grid.generator_island + np.isinf(pick_up_range(grid))

    @cached_property
    def _pools(self) -> tuple[Ints, Floats]:
        """For each lost generator, its pool and the range that is left in it."""
        grid, lost = self.network.grid, self.generators
        ranges = self._pool_range(self._own_pool, np.arange(grid.generator_count))
        whole = sum_by(self._own_pool, ranges, 2 * grid.island_count)

        def left_in(pool: Ints) -> Floats:
            return whole[pool] - self._pool_range(pool[:, :, None], lost[:, None, :]).sum(axis=2)

        limited = 2 * grid.generator_island[lost]
        pool = limited + (left_in(limited + 1) > 0)
        return pool, left_in(pool)

    @cached_property
    def _sources(self) -> sparse.csc_array:
        """The injections at the buses of each bus alone, and then of each pool."""
        grid = self.network.grid
        ranges = self._pool_range(self._own_pool, np.arange(grid.generator_count))
        pools = sparse.csc_array(
            (ranges, (grid.generator_bus, self._own_pool)), (grid.bus_count, 2 * grid.island_count)
        )
        return sparse.hstack([sparse.eye_array(grid.bus_count), pools], format="csc")

    @cached_property
    def _transfers(self) -> sparse.csc_array:
        """A column for each thing lost: 1 MW of its transfer, in terms of `_sources`."""
        grid, lost = self.network.grid, self.generators
        column = np.arange(len(self.outage) * self.width).reshape(-1, self.width)
        of_branch, of_unit = np.split(column, [self.branches.shape[1]], axis=1)
        pool, total = self._pools
        still_counted = self._pool_range(pool[:, :, None], lost[:, None, :]) * ratio(1, total)[:, :, None]
        entries = [
            np.broadcast_arrays(*entry)
            for entry in (
                (1.0, grid.from_bus[self.branches], of_branch),
                (-1.0, grid.to_bus[self.branches], of_branch),
                (-1.0, grid.generator_bus[lost], of_unit),
                (ratio(1, total), grid.bus_count + pool, of_unit),
                (-still_counted, grid.generator_bus[lost][:, None, :], of_unit[:, :, None]),  # in their pool
            )
        ]
        values, rows, columns = (np.concatenate([entry[part].ravel() for entry in entries]) for part in range(3))
        return sparse.csc_array((values, (rows, columns)), (self._sources.shape[1], column.size))


def group_losses(network: DcNetwork, outages: Outages) -> list[Loss]:
    """The outages that are held, by how many things they take."""
    counts = np.column_stack([np.diff(outages.branches.indptr), np.diff(outages.generators.indptr)])
    is_used = outages.is_held & counts.any(axis=1)
    found = []
    for shape in np.unique(counts[is_used], axis=0):
        members = np.flatnonzero(is_used & (counts == shape).all(axis=1))
        branches = outages.branches[members].indices.reshape(len(members), shape[0])
        generators = outages.generators[members].indices.reshape(len(members), shape[1])
        share = outages.branches[members].data.reshape(branches.shape)
        found.append(Loss(network, members, branches.astype(np.int64), generators.astype(np.int64), share))
    return found


def _mix(answer: Floats, mixing: Floats) -> Floats:
    if mixing.shape[1] == 1:
        answer *= mixing[:, 0]
        return answer
    return np.einsum("lki,kij->lkj", answer, mixing)
