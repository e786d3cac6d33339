"""Finds the pairs of branch and outage that can matter, without ever holding all of them.

One pass over the factors keeps the strong pairs: those in which the outage can move the flow by more than a set part
of the branch's rating. A weak pair can only fail on a branch that is within that part of its rating already. Such
branches are few, and their factors are worked out again when they are needed.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ccopf.arrays import BLOCK_NUMBERS, Floats, Ints, blocks, stack, take, top_in_groups
from ccopf.dc.network import DcNetwork
from ccopf.dc.outages.factors import Loss, group_losses
from ccopf.network.contingencies import Outages

log = logging.getLogger(__name__)

STRONG = 0.1  # of a branch's emergency rating
GROWTH = 1.5  # an outage is scanned again when what it takes has grown by about this factor
SCAN_NUMBERS = 1_000_000  # factors at a time, to stay in the cache
PAIRS_AT_ONCE = 200_000


@dataclass(frozen=True, eq=False)
class Pairs:
    branch: Ints
    outage: Ints  # of the screen's own
    factors: Floats  # a column for each thing lost


@dataclass(frozen=True, eq=False)
class Loading:
    """A dispatch, as far as a screen needs it."""

    flow: Floats  # the mean, of each branch
    room: Floats  # the largest mean flow that is surely within its emergency rating
    lost: Floats  # the mean of each thing that each outage takes
    lost_reach: Floats  # and the room that its errors need

    def excess(self, pairs: Pairs) -> Floats:
        """The most by which each pair can pass its rating."""
        moved = np.einsum("ij,ij->i", pairs.factors, self.lost[pairs.outage])
        reach = np.einsum("ij,ij->i", np.abs(pairs.factors), self.lost_reach[pairs.outage])
        return np.abs(self.flow[pairs.branch] + moved) + reach - self.room[pairs.branch]


class Screen:
    """It depends on no wind and no ε, so a sweep or a season scans the factors only once."""

    def __init__(self, loss: Loss, emergency_mw: Floats) -> None:
        self.loss, self._emergency_mw = loss, emergency_mw
        count, none = len(loss.outage), np.zeros(0, dtype=np.int64)
        self._scanned_for = np.full((count, loss.width), -1.0)  # the most MW of each thing lost
        self._mixing = np.zeros((count, loss.width, loss.width))
        self._strong = Pairs(none, none, np.zeros((0, loss.width)))

    def pairs(self, branch: Ints, outage: Ints) -> Pairs:
        """Those of these pairs whose outage is one of this screen's."""
        is_mine = np.isin(outage, self.loss.outage)
        branch, outage = branch[is_mine], np.searchsorted(self.loss.outage, outage[is_mine])
        outages, place = np.unique(outage, return_inverse=True)
        factors = np.empty((len(branch), self.loss.width))
        for part in self._blocks(len(outages)):
            here = (place >= part.start) & (place < part.stop)
            factors[here] = self.loss.columns(outages[part])[0][branch[here], place[here] - part.start]
        return Pairs(branch, outage, factors)

    def likely(self, loading: Loading, closeness: float, count: int) -> Pairs:
        """Each branch's worst strong pairs."""
        self._scan(loading)
        strong, excess = self._strong, loading.excess(self._strong)
        close = np.flatnonzero(excess > -closeness * self._emergency_mw[strong.branch])
        return take(strong, close[top_in_groups(strong.branch[close], excess[close], count)])

    def near(self, loading: Loading) -> Iterator[Pairs]:
        """Every pair that the bound cannot clear."""
        self._scan(loading)
        is_rated = np.isfinite(self._emergency_mw)
        is_loaded = is_rated & (
            np.abs(loading.flow) + STRONG * np.where(is_rated, self._emergency_mw, 0) > loading.room
        )
        strong = take(self._strong, ~is_loaded[self._strong.branch] & (loading.excess(self._strong) > 0))
        for part in blocks(len(strong.branch), PAIRS_AT_ONCE):
            yield take(strong, part)
        loaded = np.flatnonzero(is_loaded)
        for part in blocks(len(loaded), BLOCK_NUMBERS // 8 // max(self._scanned_for.size, len(loading.flow))):
            yield self._near_on(loaded[part], loading)

    def _near_on(self, branches: Ints, loading: Loading) -> Pairs:
        factors = self.loss.rows(branches, self._mixing)
        after = loading.flow[branches, None] + np.einsum("lkj,kj->lk", factors, loading.lost)
        reach = np.einsum("lkj,kj->lk", np.abs(factors), loading.lost_reach)
        at, outage = np.nonzero(np.abs(after) + reach > loading.room[branches, None])
        return self._surviving(Pairs(branches[at], outage, factors[at, outage]))

    def _scan(self, loading: Loading) -> None:
        """Find the strong pairs of the outages that now take more than they were scanned for."""
        size = np.abs(loading.lost) + loading.lost_reach
        outages = np.flatnonzero((size > self._scanned_for).any(axis=1))
        if not len(outages):
            return
        ample = GROWTH * size[outages] + np.median(size)  # so that small flows do not cause scans as they change
        self._scanned_for[outages] = np.maximum(self._scanned_for[outages], ample)
        found = [take(self._strong, ~np.isin(self._strong.outage, outages))]
        threshold = STRONG * self._emergency_mw[:, None]
        for part in self._blocks(len(outages)):
            log.info("screening outage %d of %d", part.start + 1, len(outages))
            block = outages[part]
            factors, self._mixing[block] = self.loss.columns(block)
            effect = np.einsum("lkj,kj->lk", np.abs(factors), self._scanned_for[block])
            branch, at = np.divmod(np.flatnonzero(effect > threshold), len(block))
            found.append(self._surviving(Pairs(branch, block[at], factors[branch, at])))
        self._strong = stack(*found)

    def _surviving(self, pairs: Pairs) -> Pairs:
        """A branch that is itself lost has no limit, unless some of its circuits are left."""
        is_lost = (pairs.branch[:, None] == self.loss.branches[pairs.outage]) & (self.loss.share[pairs.outage] == 1)
        return take(pairs, ~is_lost.any(axis=1))

    def _blocks(self, outages: int) -> list[slice]:
        grid = self.loss.network.grid
        return blocks(outages, max(SCAN_NUMBERS // (max(grid.branch_count, grid.bus_count) * self.loss.width), 8))


@dataclass(frozen=True, eq=False)
class Security:
    """The outages that a dispatch must survive, with the ratings that then apply."""

    outages: Outages
    emergency_mw: Floats  # of each branch
    screens: tuple[Screen, ...]

    @property
    def generator_losses(self) -> list[Loss]:
        return [screen.loss for screen in self.screens if screen.loss.generators.size]


def secure(network: DcNetwork, outages: Outages, emergency_mw: Floats) -> Security:
    screens = tuple(Screen(loss, emergency_mw) for loss in group_losses(network, outages))
    return Security(outages, emergency_mw, screens)
