"""The models that the benchmarks time ccopf against. None of them uses ccopf's solvers."""

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.special import ndtri

from ccopf.arrays import Floats
from ccopf.network.case import Case
from ccopf.network.grid import Grid, build_grid
from ccopf.uncertainty.wind import Wind, locate


def dc_matrices(grid: Grid) -> tuple[sparse.csr_array, sparse.csr_array, Floats, Floats, Floats, Floats]:
    """In p.u.: Bbus, Bf, the phase shifts' flows, the demand with their injections, and the flow bounds."""
    branches, base = grid.branches, grid.case.base_mva
    b = 1 / (np.where(branches.reactance == 0, 1e-6, branches.reactance) * branches.tap)
    incidence = (grid.placement(grid.from_bus) - grid.placement(grid.to_bus)).T.tocsr()
    b_from = sparse.diags_array(b) @ incidence
    shift = -b * np.radians(branches.shift_deg)
    demand = (grid.buses.load_mw + grid.buses.shunt_mw) / base + incidence.T @ shift
    by_angle = b * np.radians([branches.angle_min_deg, branches.angle_max_deg]) + shift
    lower = np.maximum(-branches.rating_mva / base, by_angle.min(axis=0))
    upper = np.minimum(branches.rating_mva / base, by_angle.max(axis=0))
    return (incidence.T @ b_from).tocsr(), b_from.tocsr(), shift, demand, lower, upper


def textbook(case: Case, wind: Wind, epsilon: float = 0.05) -> float:
    """The cost of `soc` in CVXPY and Clarabel: angles for flows and response, a cone over all farms a branch."""
    grid, base = build_grid(case), case.base_mva
    cost, farms = grid.cost(), grid.placement(locate(wind.farms, grid))
    b_bus, b_from, shift, demand, lower, upper = dc_matrices(grid)
    units, reference = grid.placement(grid.generator_bus), grid.reference[0]
    others = np.delete(np.arange(grid.bus_count), reference)
    root = wind.root / base
    total = root.sum(axis=0)
    total_std = np.linalg.norm(total)
    angles = sparse.linalg.splu(b_bus[others][:, others].tocsc()).solve((farms @ root)[others])
    wind_flows = b_from[:, others] @ angles

    p, alpha = cp.Variable(grid.generator_count), cp.Variable(grid.generator_count, nonneg=True)
    theta, response, std = (cp.Variable(grid.bus_count), cp.Variable(grid.bus_count), cp.Variable(grid.branch_count))
    carried = cp.reshape(b_from @ response, (grid.branch_count, 1), order="F")
    constraints = [
        b_bus @ theta == units @ p + farms @ wind.farms.forecast_mw / base - demand,
        (b_bus @ response)[others] == (units @ alpha)[others],
        theta[reference] == 0,
        response[reference] == 0,
        cp.sum(alpha) == 1,
        cp.SOC(std, wind_flows - carried @ total[None], axis=1),
    ]
    one_sided, centred = -ndtri(epsilon), -ndtri(epsilon / 2)
    for mean, sigma, low, high in (
        (b_from @ theta + shift, std, lower, upper),
        (p, total_std * alpha, grid.generators.p_min / base, grid.generators.p_max / base),
    ):
        constraints += [mean + one_sided * sigma <= high, mean - one_sided * sigma >= low]
        constraints += [2 * centred * sigma <= high - low]
    objective = base * cost.linear @ p + cost.constant.sum()
    if cost.quadratic.any():
        objective += base**2 * cost.quadratic @ (cp.square(p) + total_std**2 * cp.square(alpha))
    return float(cp.Problem(cp.Minimize(objective), constraints).solve(solver=cp.CLARABEL))
