"""How the wind errors reach each limit: two numbers a branch, however many farms.

Limits are numbered generators first, then branches. With W the limit's sensitivity to the farms and t the
share of the response that it carries, it deviates by (W − t·1)ᵀω. A generator has W = 0 and t = α; a branch
has t = PTDF·α. Splitting Wᵀω into a part along the total error Ω and a part independent of it gives

    σ² = (σ_Ω·t − c)² + r².
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccopf.arrays import Bools, Floats, Ints, blocks, ratio, sum_by
from ccopf.network.dc import DcNetwork
from ccopf.network.grid import Grid
from ccopf.uncertainty.wind import Wind, locate

BLOCK_NUMBERS = 4_000_000


@dataclass(frozen=True, eq=False)
class Spread:
    """σ_Ω, c and r of each limit."""

    total: Floats
    aligned: Floats
    residual: Floats

    def std(self, share: Floats) -> Floats:
        return np.sqrt((self.total * share - self.aligned) ** 2 + self.residual**2)

    def tangent(self, index: Ints, share: Floats) -> tuple[Floats, Floats]:
        """σ and dσ/dt of these limits. At σ = 0 the slope is the one to the right, where α lies."""
        total = self.total[index]
        along = total * share - self.aligned[index]
        std = np.hypot(along, self.residual[index])
        return std, total * ratio(along, std, 1.0)


@dataclass(frozen=True, eq=False)
class Siting:
    """The wind as a grid sees it."""

    grid: Grid
    wind: Wind
    bus: Ints  # of each farm
    island: Ints  # of each farm
    has_wind: Bools  # of each island
    total_mean: Floats  # μ_Ω of each island
    total_std: Floats  # σ_Ω of each island
    aligned: Floats  # Cov(ω, Ω) / σ_Ω of each farm
    residual_root: Floats  # a root of the errors' covariance once each island's Ω is known

    def at_buses(self, values: Floats) -> Floats:
        return sum_by(self.bus, values, self.grid.bus_count)


def site(grid: Grid, wind: Wind) -> Siting:
    bus = locate(wind.farms, grid)
    island = grid.island[bus]
    windy, member = np.unique(island, return_inverse=True)
    totals = (member == np.arange(len(windy))[:, None]) @ wind.root
    std = np.linalg.norm(totals, axis=1)
    std[std < 1e-12 * wind.std_mw.sum()] = 0  # errors that cancel exactly
    direction = ratio(totals, std[:, None])[member]
    aligned = np.einsum("ij,ij->i", wind.root, direction)
    count = grid.island_count
    return Siting(
        grid=grid,
        wind=wind,
        bus=bus,
        island=island,
        has_wind=np.isin(np.arange(count), windy),
        total_mean=sum_by(island, wind.mean_mw, count),
        total_std=sum_by(windy, std, count),
        aligned=aligned,
        residual_root=wind.root - aligned[:, None] * direction,
    )


@dataclass(frozen=True, eq=False)
class Exposure:
    """All that the DC model needs of a network and its wind. It does not depend on ε."""

    network: DcNetwork
    siting: Siting
    island: Ints  # of each limit
    lower: Floats
    upper: Floats
    spread: Spread

    @cached_property
    def sensitivity(self) -> Floats:
        """W of every branch, a column a farm. The Gaussian model never forms it."""
        return self.network.transfer(self.siting.grid.placement(self.siting.bus).toarray())

    def weights(self, index: Ints, share: Floats, rows: Floats | None = None) -> Floats:
        """W − t·1 of these limits, over the farms of their own islands. `rows` are the branches' W."""
        siting, generators = self.siting, self.siting.grid.generator_count
        is_branch = index >= generators
        weights = np.zeros((len(index), siting.wind.count))
        weights[is_branch] = self.sensitivity[index[is_branch] - generators] if rows is None else rows
        return (weights - share[:, None]) * (self.island[index, None] == siting.island)


def expose(network: DcNetwork, wind: Wind) -> Exposure:
    grid = network.grid
    siting = site(grid, wind)
    placement = grid.placement(siting.bus)
    variance = np.zeros(grid.branch_count)
    for block in blocks(wind.count, BLOCK_NUMBERS // (grid.bus_count + grid.branch_count)):
        flows = network.transfer(placement @ siting.residual_root[:, block])
        variance += np.einsum("ij,ij->i", flows, flows)

    island = np.concatenate([grid.generator_island, grid.branch_island])
    none = np.zeros(grid.generator_count)
    spread = Spread(
        total=siting.total_std[island],
        aligned=np.concatenate([none, network.transfer(siting.at_buses(siting.aligned))]),
        residual=np.concatenate([none, np.sqrt(variance)]),
    )
    lower = np.concatenate([grid.generators.p_min, network.lower])
    upper = np.concatenate([grid.generators.p_max, network.upper])
    return Exposure(network, siting, island, lower, upper, spread)
