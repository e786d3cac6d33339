"""The models that the benchmarks time ccopf against. None of them uses ccopf's solvers."""

from typing import Any

import clarabel
import highspy
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import ndtri

from ccopf.arrays import Floats
from ccopf.formats.cases import find_case
from ccopf.formats.matpower.files import m_tables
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
    import cvxpy as cp

    grid, base = build_grid(case), case.base_mva
    cost, farms = grid.cost(), grid.placement(locate(wind.farms, grid))
    b_bus, b_from, shift, demand, lower, upper = dc_matrices(grid)
    units, reference = grid.placement(grid.generator_bus), grid.reference[0]
    others = np.delete(np.arange(grid.bus_count), reference)
    root = wind.root / base
    total = root.sum(axis=0)
    total_std = np.linalg.norm(total)
    angles = splu(b_bus[others][:, others].tocsc()).solve((farms @ root)[others])
    wind_flows = b_from[:, others] @ angles

    p, alpha = cp.Variable(grid.generator_count), cp.Variable(grid.generator_count, nonneg=True)
    theta, response, std = cp.Variable(grid.bus_count), cp.Variable(grid.bus_count), cp.Variable(grid.branch_count)
    # A variable for each branch's share keeps its cone sparse, and scaling the cost spares iterations.
    carried = cp.Variable((grid.branch_count, 1))
    constraints = [
        b_bus @ theta == units @ p + farms @ wind.farms.forecast_mw / base - demand,
        (b_bus @ response)[others] == (units @ alpha)[others],
        theta[reference] == 0,
        response[reference] == 0,
        cp.sum(alpha) == 1,
        carried[:, 0] == b_from @ response,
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
    return base * float(cp.Problem(cp.Minimize(objective / base), constraints).solve(solver=cp.CLARABEL))


def plain_dc_opf(case: Case, solver: str, time_limit: float) -> float | None:
    """The cost with no wind, as one sparse LP or QP in outputs and angles, given straight to the solver."""
    grid, base = build_grid(case), case.base_mva
    cost, (b_bus, b_from, shift, demand, lower, upper) = grid.cost(), dc_matrices(grid)
    free, units = np.delete(np.arange(grid.bus_count), grid.reference), grid.generator_count
    rows = sparse.block_array(
        [[grid.placement(grid.generator_bus), -b_bus[:, free]], [None, b_from[:, free]]], format="csc"
    )
    low, high = np.r_[demand, lower - shift], np.r_[demand, upper - shift]
    least = np.r_[grid.generators.p_min / base, np.full(len(free), -np.inf)]
    most = np.r_[grid.generators.p_max / base, np.full(len(free), np.inf)]
    slope, curvature = (np.pad(v, (0, len(free))) for v in (cost.linear, 2 * base * cost.quadratic))
    hessian = sparse.csc_array(sparse.diags_array(curvature))
    hessian.eliminate_zeros()
    if solver == "clarabel":
        both, count = sparse.vstack([rows, sparse.eye_array(units, len(slope))], format="csr"), grid.bus_count
        low, high = np.r_[low, least[:units]], np.r_[high, most[:units]]
        tops, floors = (count + np.flatnonzero(np.isfinite(bound[count:])) for bound in (high, low))
        matrix = sparse.vstack([both[:count], both[tops], -both[floors]], format="csc")
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.time_limit, settings.max_threads = False, time_limit, 1
        cones = [clarabel.ZeroConeT(count), clarabel.NonnegativeConeT(len(tops) + len(floors))]
        found = clarabel.DefaultSolver(
            hessian, slope, matrix, np.r_[demand, high[tops], -low[floors]], cones, settings
        ).solve()
        return base * found.obj_val + cost.constant.sum() if "Solved" in str(found.status) else None
    highs, model = highspy.Highs(), highspy.HighsModel()
    for name, value in (("output_flag", False), ("time_limit", time_limit), ("threads", 1)):
        highs.setOptionValue(name, value)
    lp = model.lp_
    lp.num_row_, lp.num_col_ = rows.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_, lp.row_lower_, lp.row_upper_ = slope, least, most, low, high
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = rows.indptr, rows.indices, rows.data
    if hessian.nnz:
        square = model.hessian_
        square.dim_, square.start_, square.index_, square.value_ = (
            len(slope),
            hessian.indptr,
            hessian.indices,
            hessian.data,
        )
    highs.passModel(model)
    highs.run()
    is_solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return base * highs.getObjectiveValue() + cost.constant.sum() if is_solved else None


def pypower_case(name: str) -> dict[str, Any]:
    path = find_case(name)
    tables = m_tables(path.read_text(encoding="utf-8"), path)
    case: dict[str, Any] = {key: np.array(tables[key], dtype=float) for key in ("bus", "gen", "branch", "gencost")}
    case["gen"] = np.pad(case["gen"], ((0, 0), (0, max(21 - case["gen"].shape[1], 0))))
    return case | {"version": "2", "baseMVA": float(np.ravel(tables["baseMVA"])[0])}


def pandapower_net(name: str) -> Any:
    from pandapower.converter.pypower import from_ppc

    return from_ppc(pypower_case(name))
