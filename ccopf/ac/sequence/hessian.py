"""The second derivative of the AC powers, made convex branch by branch."""

import numpy as np
from scipy import sparse

from ccopf.ac.physics.network import AcNetwork
from ccopf.arrays import Complexes, Floats


def branch_coordinates(network: AcNetwork) -> sparse.csr_array:
    """From a state to each branch's angle difference, from voltage and to voltage."""
    grid, count = network.grid, network.grid.bus_count
    columns = np.column_stack([grid.from_bus, grid.to_bus, count + grid.from_bus, count + grid.to_bus]).ravel()
    rows = (3 * np.arange(grid.branch_count)[:, None] + [0, 0, 1, 2]).ravel()
    values = np.tile([1.0, -1.0, 1.0, 1.0], grid.branch_count)
    return sparse.csr_array((values, (rows, columns)), (3 * grid.branch_count, 2 * count))


def convex_hessian(
    network: AcNetwork, state: Floats, on_buses: Complexes, on_ends: Complexes, damping: float, cross_weight: float
) -> sparse.csr_array:
    """Of Σ (price of P)·P + (price of Q)·Q, each price pair given as a complex number.

    A rise in both voltages of a branch has cross terms that largely cancel over the grid, so making each
    branch convex overstates them. `cross_weight`, from 0 to 1, is the weight that they keep.

    `damping` adds a proximal term in the measure of a linearisation's error: a branch's admittance times the
    square of the change in the voltage across it, and the square of the change in each voltage.
    """
    grid, (ff, ft, tf, tt) = network.grid, network.two_port
    coordinates = branch_coordinates(network)
    angle, v_from, v_to = (coordinates @ state).reshape(-1, 3).T
    at_from, at_to = np.split(on_ends + on_buses[network.ends.bus], 2)
    # A branch adds own_from·v_from² + own_to·v_to² + v_from·v_to·Re(mutual).
    mutual = (np.conj(at_from * ft) + at_to * tf) * np.exp(1j * angle)
    value, slope = mutual.real, -mutual.imag
    blocks = np.array(
        [
            [-v_from * v_to * value, v_to * slope, v_from * slope],
            [v_to * slope, 2 * (at_from * ff).real, value],
            [v_from * slope, value, 2 * (at_to * tt).real],
        ]
    ).transpose(2, 0, 1)
    level = np.array([[0, 0, 0], [0, 0.5, 0.5], [0, 0.5, 0.5]])
    cross = level @ blocks @ (np.eye(3) - level)
    values, vectors = np.linalg.eigh(blocks - (1 - cross_weight) * (cross + cross.transpose(0, 2, 1)))
    blocks = (vectors * np.maximum(values, 0)[:, None]) @ vectors.transpose(0, 2, 1)
    blocks += damping * np.abs(ft)[:, None, None] * np.array([[1, 0, 0], [0, 1, -1], [0, -1, 1]])

    count = grid.branch_count
    by_branch = sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1)), (3 * count, 3 * count))
    shunts = np.maximum(2 * (on_buses * network.shunt).real, 0) + damping
    return coordinates.T @ by_branch.tocsr() @ coordinates + sparse.diags_array(np.r_[0 * shunts, shunts])
