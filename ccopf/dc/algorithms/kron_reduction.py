"""Kron reduction: a smaller DC network that acts the same between the buses that are kept."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ccopf.arrays import Bools, Floats, Ints
from ccopf.dc.network import DcNetwork

MAX_DEGREE = 4  # eliminating a bus joins all its neighbours to each other


@dataclass(frozen=True, eq=False)
class Reduced:
    """Its angles are scaled so that a typical link has a susceptance of 1."""

    network: DcNetwork
    free: Ints  # the buses that remain, but for the references
    incidence: sparse.csr_array  # link × free bus
    susceptance: Floats  # of each link
    typical: float  # MW per radian

    def flows(self, on_branches: sparse.csr_array) -> sparse.csr_array:
        """From the angles to these weighted sums of the monitored branches' flows."""
        return (on_branches @ self.network.flow_matrix)[:, self.free] / self.typical


def reduce_network(network: DcNetwork, injected: Ints, monitored: Ints) -> Reduced:
    """Around the buses where power is injected, and the ends of the monitored branches."""
    grid = network.grid
    keep = np.zeros(grid.bus_count, dtype=bool)
    keep[np.r_[injected, grid.from_bus[monitored], grid.to_bus[monitored], grid.reference]] = True
    buses, matrix, _ = kron_reduce(network, keep)
    is_free = ~np.isin(buses, grid.reference)
    links = sparse.triu(matrix, 1, format="coo")
    ends = sparse.eye_array(len(buses), format="csr")[:, is_free]
    typical = float(np.median(np.abs(links.data))) if links.nnz else 1.0
    return Reduced(network, buses[is_free], ends[links.row] - ends[links.col], -links.data / typical, typical)


def kron_reduce(network: DcNetwork, keep: Bools) -> tuple[Ints, sparse.csr_array, sparse.csr_array]:
    """The buses that remain, their B matrix, and the matrix from their angles to those of all buses.

    Those that are too well connected to go remain too.
    """
    matrix = sparse.csr_array(network.incidence.T @ sparse.diags_array(network.susceptance) @ network.incidence)
    buses, to_angles = np.arange(len(keep)), sparse.eye_array(len(keep), format="csr")
    tie_break = np.random.default_rng(0).permutation(len(keep)) / len(keep)
    while True:
        links, pivot = matrix.tocoo(), matrix.diagonal()
        degree = np.diff(matrix.indptr) - 1
        # Negative reactances can leave a pivot that is too small to divide by.
        is_stable = np.abs(pivot) > 0.2 * abs(matrix).sum(axis=1)
        rank = np.where(~keep[buses] & is_stable & (degree <= MAX_DEGREE), degree + tie_break[buses], np.inf)
        # Buses that are not neighbours can go at the same time.
        goes = np.isfinite(rank)
        goes[links.row[rank[links.col] < rank[links.row]]] = False
        if goes.sum() <= len(buses) / 100:
            return buses, matrix, to_angles
        rows = matrix[~goes]
        coupling = rows[:, goes]
        following = -(sparse.diags_array(1 / pivot[goes]) @ coupling.T)  # the angles that go, from those that stay
        matrix = rows[:, ~goes] + coupling @ following
        to_angles = to_angles[:, ~goes] + to_angles[:, goes] @ following
        buses = buses[~goes]
