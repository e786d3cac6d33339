"""How the errors reach each branch: two numbers a branch, however many farms.

With W a flow's sensitivity to the sources of error, and t the share of the response that it carries, the flow
deviates by (W − t·1)ᵀω. Splitting Wᵀω into a part along the total error Ω and a part independent of it gives

    σ² = (σ_Ω·t − c)² + r².
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ccopf.arrays import BLOCK_NUMBERS, Floats, Ints, blocks
from ccopf.dc.network import DcNetwork
from ccopf.network.grid import Grid
from ccopf.uncertainty.siting import Siting, site
from ccopf.uncertainty.wind import Wind

KEPT_NUMBERS = 20_000_000  # a table of branches × sources up to this size is kept; a larger one is never formed
# Fresh memory costs more than the sums that are done in it, so the errors go through the network in small blocks.
BLOCK_SCORES, CACHED_NUMBERS = 24, 60_000
LOOK_UP_COST = 30  # of one covariance on its own, in entries of a whole table of them


@dataclass(frozen=True, eq=False)
class Exposure:
    """All that the DC model needs of a network and its errors. It depends on no ε and no price."""

    network: DcNetwork
    siting: Siting
    aligned: Floats  # c of each branch
    residual: Floats  # r of each branch

    @property
    def grid(self) -> Grid:
        return self.network.grid

    def sensitivity(self, on_branches: sparse.csr_array) -> Floats:
        """W of these weighted sums of flows: a row a sum, and a column a source."""
        count = self.siting.wind.source_count
        if self._is_small and ("_sensitivity" in vars(self) or 2 * on_branches.shape[0] > count):
            return on_branches @ self._sensitivity
        return self.network.ptdf_of(on_branches)[self.siting.bus].T

    def farm_sensitivity(self, on_branches: sparse.csr_array) -> Floats:
        """The farms' columns of that."""
        return on_branches @ self._farm_sensitivity

    def residual_of(self, on_branches: sparse.csr_array) -> Floats:
        """r of these weighted sums of flows."""
        branch, weight = on_branches.indices, on_branches.data
        sizes = np.diff(on_branches.indptr)
        owner = np.repeat(np.arange(len(sizes)), sizes)
        variance = (weight * self.residual[branch]) ** 2
        if variance.any():
            for step in range(1, sizes.max()):  # each pair of terms in a sum, once
                first = np.flatnonzero(owner[:-step] == owner[step:])
                second = first + step
                covariance = self._covariance(branch[first], branch[second])
                variance[first] += 2 * weight[first] * weight[second] * covariance
        return np.sqrt(np.maximum(np.bincount(owner, variance, len(sizes)), 0))

    @property
    def _is_small(self) -> bool:
        return self.grid.branch_count * self.siting.wind.source_count <= KEPT_NUMBERS

    @cached_property
    def _farm_sensitivity(self) -> Floats:
        return self.network.transfer(self.grid.placement(self.siting.farm_bus).toarray())

    @cached_property
    def _sensitivity(self) -> Floats:
        if not self.siting.wind.loads:
            return self._farm_sensitivity
        return self.network.transfer(self.grid.placement(self.siting.bus).toarray())

    @cached_property
    def _residual_root(self) -> Floats:
        """What each independent standard error term adds to each flow, once Ω is known."""
        placement, root = self.grid.placement(self.siting.bus), self.siting.residual_root(slice(None))
        return np.ascontiguousarray(self.network.transfer_from(placement, root))

    def _covariance(self, first: Ints, second: Ints) -> Floats:
        """Of the residuals of these pairs of branches."""
        count, found = self.grid.branch_count, np.empty(len(first))
        leading, place = np.unique(first, return_inverse=True)
        if self._is_small and LOOK_UP_COST * len(first) < len(leading) * count:
            root = self._residual_root
            for part in blocks(len(first), BLOCK_NUMBERS // 16 // root.shape[1]):
                found[part] = np.einsum("ij,ij->i", root[first[part]], root[second[part]])
            return found
        for part in blocks(len(leading), BLOCK_NUMBERS // count):
            here = np.flatnonzero((place >= part.start) & (place < part.stop))
            found[here] = self._covariance_with_all(leading[part])[place[here] - part.start, second[here]]
        return found

    def _covariance_with_all(self, branches: Ints) -> Floats:
        if self._is_small:
            return self._residual_root[branches] @ self._residual_root.T
        siting, wind = self.siting, self.siting.wind
        weights = self.network.ptdf(branches, siting.bus)
        with_sources = wind.from_scores(wind.on_scores(weights))
        is_own_island = self.grid.branch_island[branches, None] == siting.island
        with_sources -= is_own_island * np.outer(self.aligned[branches], siting.aligned)
        return self.network.transfer_from(self.grid.placement(siting.bus), with_sources.T).T


def expose(network: DcNetwork, wind: Wind) -> Exposure:
    grid = network.grid
    siting = site(grid, wind)
    variance = np.zeros(grid.branch_count)
    placement = grid.placement(siting.bus)
    for block in blocks(wind.source_count, max(BLOCK_SCORES, CACHED_NUMBERS // grid.bus_count)):
        flows = network.transfer_from(placement, siting.residual_root(block))
        variance += np.einsum("ij,ij->i", flows, flows)
    aligned = network.transfer(siting.at_buses(siting.aligned))
    return Exposure(network, siting, aligned, np.sqrt(variance))
