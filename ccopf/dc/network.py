"""MATPOWER's DC network: flow = (θ_from − θ_to − shift) / (x · tap), in MW."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ccopf.arrays import Floats, Ints, weighted_rows
from ccopf.errors import InputError
from ccopf.network.factor import Factor, SingularMatrix
from ccopf.network.grid import IDEAL_LINK_REACTANCE, Grid


@dataclass(frozen=True, eq=False)
class DcNetwork:
    grid: Grid
    susceptance: Floats  # MW per radian
    incidence: sparse.csr_array  # branch × bus: +1 at the from end, −1 at the to end
    flow_matrix: sparse.csr_array  # angles to flows, with the reference buses' columns zeroed
    factor: Factor  # of the bus susceptance matrix, with each reference bus held at angle zero
    shift_flow: Floats  # what the phase shifters add to the flows at equal angles
    demand: Floats  # load and shunt conductance at each bus
    withdrawal: Floats  # that, with what the phase shifters draw
    by_angle: Floats  # the least and the most flow that each branch's angle limits allow
    lower: Floats  # the flow interval that the rating and the angle limits leave
    upper: Floats

    def transfer(self, injection: Floats) -> Floats:
        """PTDF · injection, for one injection or one in each column. The references take the imbalance."""
        return self.flow_matrix @ self.factor.solve(injection)

    def transfer_from(self, placement: sparse.csr_array, injections: Floats) -> Floats:
        """The same for columns of injections at a few buses, to which `placement` takes them."""
        return self.flow_matrix @ self.factor.solve_over(placement @ injections)

    def flows(self, generation: Floats) -> Floats:
        """The power flow for this generation at each bus, with load and phase shifts."""
        return self.transfer(generation - self.withdrawal) + self.shift_flow

    def idle_angles(self) -> Floats:
        """The angles with no load or generation, which a transformer's vector group can put 150° apart."""
        angles = self.factor.solve(self.demand - self.withdrawal)
        angles[self.grid.reference] = 0
        return angles

    def ptdf(self, branches: Ints, buses: Ints) -> Floats:
        """A block of the PTDF, at the price of one solve for each branch."""
        return self.factor.solve_over(self.flow_matrix[branches].T.toarray(order="C"))[buses].T

    def ptdf_of(self, on_branches: sparse.csr_array) -> Floats:
        """What 1 MW at each bus adds to these weighted sums of flows: a row a bus, and a column a sum."""
        return self.factor.solve_over((on_branches @ self.flow_matrix).T.toarray(order="C"))

    def weighted_ptdf(self, weights: Floats) -> Floats:
        """PTDFᵀ · weights, at each bus."""
        matrix = self.flow_matrix
        return self.factor.solve(weighted_rows(weights, matrix) if weights.ndim == 1 else matrix.T @ weights)


def build_dc(grid: Grid) -> DcNetwork:
    branches, count = grid.branches, grid.branch_count
    reactance = np.where(branches.reactance == 0, IDEAL_LINK_REACTANCE, branches.reactance)
    susceptance = grid.case.base_mva / (reactance * branches.tap)
    shift_flow = -susceptance * np.radians(branches.shift_deg)

    ends = np.column_stack([grid.from_bus, grid.to_bus]).ravel()
    signs = np.tile([1.0, -1.0], count)
    is_free = np.ones(grid.bus_count)
    is_free[grid.reference] = 0

    def by_branch(values: Floats) -> sparse.csr_array:
        return sparse.csr_array((values, ends.copy(), 2 * np.arange(count + 1)), (count, grid.bus_count))

    flow_matrix = by_branch(signs * is_free[ends] * np.repeat(susceptance, 2))
    laplacian = by_branch(signs * is_free[ends]).T @ flow_matrix + sparse.diags_array(1 - is_free)
    try:
        factor = Factor(laplacian)
    except SingularMatrix as error:
        raise InputError(
            f"{grid.case.name}: the reactances of the branch table cancel, so the flows are undetermined; "
            "check the branches with negative x"
        ) from error

    # A negative reactance turns the angle interval round.
    at_limits = susceptance * np.radians([branches.angle_min_deg, branches.angle_max_deg])
    by_angle = np.array([at_limits.min(axis=0), at_limits.max(axis=0)]) + shift_flow
    incidence, demand = by_branch(signs), grid.buses.load_mw + grid.buses.shunt_mw
    return DcNetwork(
        grid=grid,
        susceptance=susceptance,
        incidence=incidence,
        flow_matrix=flow_matrix,
        factor=factor,
        shift_flow=shift_flow,
        demand=demand,
        withdrawal=demand + incidence.T @ shift_flow,
        by_angle=by_angle,
        lower=np.maximum(-branches.rating_mva, by_angle[0]),
        upper=np.minimum(branches.rating_mva, by_angle[1]),
    )
